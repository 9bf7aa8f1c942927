"""Webcams through OpenCV, whose `set` and `get` may both lie: control counts only once brightness has followed it."""

import logging
import math
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from shutterwise.core import Frame, Limits, PixelFormat, Range

from .camera import Camera, CameraError, CameraInfo
from .control.clock import FrameClock
from .control.device import Capture
from .control.stream import ControlledStream
from .options import CameraOptions
from .resuming import FrameQueue

_FAILURES_BEFORE_LOSS = 10
_RETRY_S = 1.0
_PROBED_NUMBERS = 4
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Backend:
    """What `CAP_PROP_AUTO_EXPOSURE` takes for manual and auto, and the exposures on offer, if any."""

    api: int
    manual: float = 0
    auto: float = 1
    exposures_us: Range | None = None
    reads_back: bool = False

    def to_property(self, exposure_us: float) -> int:
        """Whole stops count in log2 of seconds, and V4L2 in tenths of a millisecond."""
        doubling = self.exposures_us and self.exposures_us.doubling
        return round(math.log2(exposure_us / 1e6) if doubling else exposure_us / 100)


_STOPS = Range(1e6 / 2**13, 1e6 / 2, doubling=True)
BACKENDS = {
    "linux": (Backend(cv2.CAP_V4L2, manual=1, auto=3, exposures_us=Range(100, 1e6, step=100), reads_back=True),),
    "win32": (Backend(cv2.CAP_MSMF, exposures_us=_STOPS), Backend(cv2.CAP_DSHOW, exposures_us=_STOPS)),
    "darwin": (Backend(cv2.CAP_AVFOUNDATION),),
}
# OpenCV reads this when it first opens a device; without it, Media Foundation takes many seconds to do so.
os.environ.setdefault("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", "0")


def _open_capture(number: int) -> tuple[cv2.VideoCapture, Backend] | None:
    level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        for backend in BACKENDS.get(sys.platform, (Backend(cv2.CAP_ANY),)):
            if (capture := cv2.VideoCapture(number, backend.api)).isOpened():
                return capture, backend
        return None
    finally:
        cv2.utils.logging.setLogLevel(level)


def _linux_names() -> dict[int, str]:
    """Of the first node of each video device; the others carry metadata."""
    devices = (
        device
        for device in Path("/sys/class/video4linux").glob("video*")
        if (device / "index").read_text().strip() == "0"
    )
    return {int(device.name[5:]): (device / "name").read_text(errors="replace").strip() for device in devices}


def find_webcams() -> dict[int, str]:
    """Names by number."""
    if sys.platform == "linux":
        return dict(sorted(_linux_names().items()))
    names = {}
    for number in range(_PROBED_NUMBERS):
        if opened := _open_capture(number):
            opened[0].release()
            names[number] = f"Webcam {number}"
    return names


class _Lost(CameraError):
    pass


class _WebcamDevice:
    """A `Device`."""

    gain_is_db = False

    def __init__(self, number: int, options: CameraOptions, faults: Counter[str]) -> None:
        if not (opened := _open_capture(number)):
            raise CameraError(f"webcam {number} cannot be opened: it is not connected, is in use, or is not permitted")
        self._capture, self._backend = opened
        self._faults, self.clock, self._failures = faults, FrameClock(Counter()), 0
        wanted = (
            (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FPS),
            (*(options.size or (0, 0)), options.frame_rate_hz),
        )
        for name, value in zip(*wanted, strict=True):
            if value:
                self._capture.set(name, value)
        self._capture.set(cv2.CAP_PROP_BUFFERSIZE, 2)  # more would go stale, and one halves the rate
        rate_hz = self._capture.get(cv2.CAP_PROP_FPS)
        self.period_s = 1 / (rate_hz if 1 <= rate_hz <= 1000 else 30)
        self._gain_before = self._capture.get(cv2.CAP_PROP_GAIN)
        self._gains: Range | None = None
        if self._backend.exposures_us:
            self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, self._backend.manual)
            if self._gain_before >= 0:
                self._gains = Range(self.write_gain(0), self.write_gain(255), step=1)

    def exposure_range_us(self) -> Range | None:
        return self._backend.exposures_us

    def gain_range(self) -> Range | None:
        return self._gains

    def write_exposure(self, exposure_us: float) -> float:
        assert self._backend.exposures_us
        exposure_us = self._backend.exposures_us.snap(exposure_us)
        self._capture.set(cv2.CAP_PROP_EXPOSURE, self._backend.to_property(exposure_us))
        held = self._capture.get(cv2.CAP_PROP_EXPOSURE) if self._backend.reads_back else 0
        return 100 * held if held > 0 else exposure_us

    def write_gain(self, gain: float) -> float:
        self._capture.set(cv2.CAP_PROP_GAIN, round(gain))
        return self._capture.get(cv2.CAP_PROP_GAIN) if self._backend.reads_back else round(gain)

    def capture(self, timeout_s: float) -> Capture | None:
        """Waits for the next frame, however long: OpenCV has no timeout."""
        whole, pixels = self._capture.read()
        if not whole or pixels is None or not pixels.size:
            self._failures += 1
            self._faults["empty frames"] += 1
            self.clock.lose(None, "camera", time.perf_counter())
            if self._failures >= _FAILURES_BEFORE_LOSS:
                raise _Lost("it sends no frames")
            time.sleep(self.period_s)
            return None
        self._failures = 0
        stamped_ns = round(self._capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6) if self._backend.reads_back else 0
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if pixels.ndim == 3 else np.ascontiguousarray(pixels)
        return Capture(pixels, PixelFormat.of(pixels), *self.clock.place(None, max(stamped_ns, 0), time.perf_counter()))

    def restore(self) -> None:
        if self._gains:
            self._capture.set(cv2.CAP_PROP_GAIN, self._gain_before)
        if self._backend.exposures_us:
            self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, self._backend.auto)

    def close(self) -> None:
        self.restore()
        self._capture.release()


class Webcam(Camera):
    """A thread reads all the time and keeps only the newest frames, so none is stale."""

    def __init__(self, number: int = 0, options: CameraOptions | None = None) -> None:
        name = _linux_names().get(number) or f"Webcam {number}"
        super().__init__(CameraInfo(f"webcam:{number}", name), Limits())
        self._number, self._options = number, options or CameraOptions()
        self._frames = FrameQueue(3, self._losses.append)
        self._closing = threading.Event()
        self._request: tuple[float, float] | None = None
        self._thread = threading.Thread(
            target=self._run, args=[self._connect(self.notify)], name="shutterwise-webcam", daemon=True
        )
        self._thread.start()

    def read(self, timeout_s: float = 1.0) -> Frame | None:
        return self._frames.get(timeout_s)

    def request(self, exposure_us: float, gain_db: float) -> None:
        if self.limits.exposure_us is None:
            super().request(exposure_us, gain_db)
        self._request = exposure_us, gain_db
        self._stream.request(exposure_us, gain_db)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _connect(self, notify: Callable[[str], None]) -> _WebcamDevice:
        device = _WebcamDevice(self._number, self._options, self.faults)
        try:
            self._stream = ControlledStream(device, self.faults, notify, needs_proof=True)
        except BaseException:
            device.close()
            raise
        self.limits = self._stream.limits()
        if self.limits.exposure_us is None:
            device.restore()  # its own auto exposure is better than none
        elif self._request:
            self._stream.request(*self._request)
        return device

    def _run(self, device: _WebcamDevice) -> None:
        try:
            self._keep_reading(device)
        except Exception as error:
            _logger.exception("The webcam's thread failed")
            self._frames.fail(CameraError(f"{self.info.name} failed: {str(error) or repr(error)}"))

    def _keep_reading(self, device: _WebcamDevice | None) -> None:
        while device:
            try:
                while not self._closing.is_set():
                    frame = self._stream.read(0)
                    for loss in self._stream.take_losses():
                        self._frames.lose(loss)
                    if frame:
                        self._frames.put(frame)
            except (_Lost, cv2.error):
                self._frames.note_absence(self.limits.frame_period_us)
                self.faults["disconnections"] += 1
                self.notify(f"{self.info.name} was lost. Capture resumes when it is back.")
            finally:
                device.close()
            device = self._reconnect()

    def _reconnect(self) -> _WebcamDevice | None:
        while not self._closing.wait(_RETRY_S):
            try:
                device = self._connect(lambda text: None)
            except CameraError:
                continue
            self.notify(f"{self.info.name} is back.")
            return device
        return None
