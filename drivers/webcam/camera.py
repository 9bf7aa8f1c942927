"""A webcam as the application sees it: read all the time, and opened again whenever it is lost."""

import threading
from concurrent.futures import Future
from dataclasses import replace

import cv2

from shutterwise.core import Frame, Limits

from ..camera import Camera, CameraError, CameraInfo
from ..control.stream import ControlledStream
from ..notices import link_fault, link_restored
from ..options import CameraOptions
from ..resuming import FrameQueue
from .backends import linux_names
from .device import Lost, WebcamDevice

_RETRY_S = 1.0


class Webcam(Camera):
    """A thread reads all the time and keeps only the newest frames, so none is stale."""

    def __init__(self, number: int = 0, options: CameraOptions | None = None) -> None:
        name = linux_names().get(number) or f"Webcam {number}"
        super().__init__(CameraInfo(f"webcam:{number}", name), Limits())
        self._number, self._options = number, options or CameraOptions()
        self._frames = FrameQueue(3, self._losses.append)
        self._closing = threading.Event()
        self._told: set[str] = set()
        self._request: tuple[float, float] | None = None
        opened: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, args=[opened], name="shutterwise-webcam", daemon=True)
        self._thread.start()
        try:
            opened.result()
        except BaseException:
            self.close()
            raise

    def read(self, timeout_s: float = 1.0) -> Frame | None:
        return self._frames.get(timeout_s)

    def request(self, exposure_us: float, gain_db: float) -> None:
        if self.limits.exposure_us is None:
            super().request(exposure_us, gain_db)
        self._request = exposure_us, gain_db
        self._stream.request(exposure_us, gain_db)

    def describe(self) -> dict[str, str]:
        return {"driver": "OpenCV"} | self._stream.describe()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _notify_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self.notify(text)

    def _connect(self) -> WebcamDevice:
        device = WebcamDevice(self._number, self._options, self.faults, self._notify_once)
        try:
            self._stream = ControlledStream(device, self.faults, self._notify_once, needs_proof=True)
        except BaseException:
            device.close()
            raise
        self.limits, self.info = self._stream.limits(), replace(self.info, time_source=device.time_source)
        if self.limits.exposure_us is None:
            device.restore()  # its own auto exposure is better than none
        elif self._request:
            self._stream.request(*self._request)
        return device

    def _run(self, opened: Future[None]) -> None:
        """DirectShow takes some settings only from the thread that has opened the device."""
        try:
            device = self._connect()
        except BaseException as error:
            opened.set_exception(error)
            return
        opened.set_result(None)
        try:
            self._keep_reading(device)
        except Exception as error:
            self.journal.exception("The webcam's thread failed")
            self._frames.fail(CameraError(f"{self.info.name} failed: {str(error) or repr(error)}"))

    def _keep_reading(self, device: WebcamDevice | None) -> None:
        while device:
            try:
                while not self._closing.is_set():
                    frame = self._stream.read(0)
                    for loss in self._stream.take_losses():
                        self._frames.lose(loss)
                    if frame:
                        self._frames.put(frame)
            except (Lost, cv2.error):
                self._frames.note_absence(self.limits.frame_period_us)
                self.faults["disconnections"] += 1
                self.notify(link_fault(f"{self.info.name} was lost. Capture resumes when it is back."))
            finally:
                device.close()
            device = self._reconnect()

    def _reconnect(self) -> WebcamDevice | None:
        while not self._closing.wait(_RETRY_S):
            try:
                device = self._connect()
            except CameraError:
                continue
            self.notify(link_restored(f"{self.info.name} is back."))
            return device
        return None
