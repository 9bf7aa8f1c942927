"""One open webcam: what it grants of what is asked, its frames, and putting it back as it was."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from shutterwise.core import PixelFormat, Range

from ..camera import CameraError
from ..control.clock import FrameClock
from ..control.device import Capture
from ..options import CameraOptions
from .backends import open_capture

_FAILURES_BEFORE_LOSS = 10
_USUAL_RATE_HZ, _RATE_TOLERANCE = 30.0, 0.05
_MJPEG = cv2.VideoWriter.fourcc(*"MJPG")
_LEAST_GAINS, _MOST_GAIN = (0, 1, 16, 32, 64), 255


class Lost(CameraError):
    pass


class WebcamDevice:
    """A `Device`."""

    gain_is_db = False

    def __init__(
        self, number: int, options: CameraOptions, faults: Counter[str], notify: Callable[[str], None]
    ) -> None:
        if not (opened := open_capture(number)):
            raise CameraError(f"webcam {number} cannot be opened: it is not connected, is in use, or is not permitted")
        self._capture, self._backend = opened
        self._faults, self._notify, self.clock, self._failures = faults, notify, FrameClock(Counter()), 0
        self._unchecked_size = options.size
        self._choose_stream(options)
        self._capture.set(cv2.CAP_PROP_BUFFERSIZE, 2)  # more would go stale, and one halves the rate
        rate_hz = self._capture.get(cv2.CAP_PROP_FPS)
        self.period_s = 1 / (rate_hz if 1 <= rate_hz <= 1000 else _USUAL_RATE_HZ)
        if options.frame_rate_hz and abs(options.frame_rate_hz * self.period_s - 1) > _RATE_TOLERANCE:
            notify(f"The webcam gives {1 / self.period_s:.4g} frames/s, not {options.frame_rate_hz:g}.")
        self._gain_before = self._gain = self._capture.get(cv2.CAP_PROP_GAIN)
        self._exposure_us, self._is_manual = 0.0, False
        self._exposures_us: Range | None = None
        self._gains: Range | None = None
        if self._backend.exposures_us:
            self._is_manual = self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, self._backend.manual)
            self._exposures_us = self._find_exposures(self._backend.exposures_us)
            self._gains = self._find_gains() if self._gain_before >= 0 else None

    def exposure_range_us(self) -> Range | None:
        return self._exposures_us

    def gain_range(self) -> Range | None:
        return self._gains

    def write_exposure(self, exposure_us: float) -> float:
        assert self._backend.exposures_us
        exposure_us = (self._exposures_us or self._backend.exposures_us).snap(exposure_us)
        if self._capture.set(cv2.CAP_PROP_EXPOSURE, self._backend.to_property(exposure_us)):
            held = self._capture.get(cv2.CAP_PROP_EXPOSURE) if self._backend.reads_back else 0
            self._exposure_us, self._is_manual = 100 * held if held > 0 else exposure_us, True
        return self._exposure_us

    def write_gain(self, gain: float) -> float:
        if self._capture.set(cv2.CAP_PROP_GAIN, round(gain)):
            self._gain = self._capture.get(cv2.CAP_PROP_GAIN) if self._backend.reads_back else round(gain)
        return self._gain

    def capture(self, timeout_s: float) -> Capture | None:
        """Wait for the next frame, however long: OpenCV has no timeout."""
        whole, pixels = self._capture.read()
        if not whole or pixels is None or not pixels.size:
            self._failures += 1
            self._faults["empty frames"] += 1
            self.clock.lose(None, "camera")
            if self._failures >= _FAILURES_BEFORE_LOSS:
                raise Lost("it sends no frames")
            time.sleep(self.period_s)
            return None
        self._failures = 0
        if (size := self._unchecked_size) and size != pixels.shape[1::-1]:
            self._notify(f"The webcam gives {pixels.shape[1]}x{pixels.shape[0]}, not {size[0]}x{size[1]}.")
        self._unchecked_size = None
        stamped_ns = round(self._capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6) if self._backend.reads_back else 0
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if pixels.ndim == 3 else np.ascontiguousarray(pixels)
        return Capture(pixels, PixelFormat.of(pixels), *self.clock.place(None, max(stamped_ns, 0), time.perf_counter()))

    def restore(self) -> None:
        if self._gains:
            self.write_gain(self._gain_before)
        if self._is_manual and not any(map(self._takes_auto, self._backend.autos)):
            self._notify("The webcam would not go back to auto exposure, and stays in manual until it is unplugged.")
        self._is_manual = False

    def close(self) -> None:
        self.restore()
        self._capture.release()

    def _takes_auto(self, value: float) -> bool:
        if not self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, value):
            return False
        return not self._backend.reads_back or self._capture.get(cv2.CAP_PROP_AUTO_EXPOSURE) != self._backend.manual

    def _choose_stream(self, options: CameraOptions) -> None:
        """Take MJPEG only if it gives more. Plain frames denoise better, but over USB 2 they are slow at HD."""
        plain = self._capture.get(cv2.CAP_PROP_FOURCC)
        granted = self._ask_for(options)
        if granted < (True, 1 - _RATE_TOLERANCE) and plain != _MJPEG and self._capture.set(cv2.CAP_PROP_FOURCC, _MJPEG):
            if self._ask_for(options) > granted:
                self._notify("The webcam compresses its frames, since it is too slow or too small without that.")
            else:
                self._capture.set(cv2.CAP_PROP_FOURCC, plain)
                self._ask_for(options)

    def _ask_for(self, options: CameraOptions) -> tuple[bool, float]:
        """Whether the size is granted, and which share of the rate."""
        sides = dict(zip((cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT), options.size or (), strict=False))
        for name, value in sides.items():
            self._capture.set(name, value)
        wanted_hz = options.frame_rate_hz or _USUAL_RATE_HZ
        if options.frame_rate_hz or self._capture.get(cv2.CAP_PROP_FPS) < wanted_hz:
            self._capture.set(cv2.CAP_PROP_FPS, wanted_hz)
        has_size = all(self._capture.get(name) == value for name, value in sides.items())
        return has_size, min(self._capture.get(cv2.CAP_PROP_FPS) / wanted_hz, 1)

    def _find_exposures(self, possible: Range) -> Range | None:
        """Find the range by trial, as OpenCV does not tell it. V4L2 clamps to it; Windows refuses what is outside."""
        trials_us = [possible.minimum * 2**stop for stop in range(14)]
        trials_us = [*(trial_us for trial_us in trials_us if trial_us < 1e6 * self.period_s), 1e6 * self.period_s]
        taken_us = [exposure_us for exposure_us in map(self.write_exposure, trials_us) if exposure_us]
        return replace(possible, minimum=min(taken_us), maximum=max(taken_us)) if taken_us else None

    def _find_gains(self) -> Range | None:
        def refuses(gain: int) -> bool:
            return not self._capture.set(cv2.CAP_PROP_GAIN, gain)

        if (least := next((gain for gain in _LEAST_GAINS if not refuses(gain)), None)) is None:
            return None
        most = least + bisect_left(range(least, _MOST_GAIN + 1), True, key=refuses) - 1
        return Range(self.write_gain(least), self.write_gain(most), step=1)
