"""One open webcam: what it grants of what is asked, its frames, and putting it back as it was."""

import sys
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from shutterwise.core import PixelFormat, Range

from ..camera import CameraError
from ..control.clock import FrameClock, Stamp
from ..control.device import Capture
from ..options import CameraOptions
from .backends import MACOS_PERMISSION, open_capture

_FAILURES_BEFORE_LOSS, _SILENCE_BEFORE_LOSS_S = 10, 3.0
_TIMED_FRAMES, _WAITING_S = 6, 0.002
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
            why = "it is not connected, is in use, or is not permitted"
            hint = f". {MACOS_PERMISSION[:-1]}" if sys.platform == "darwin" else ""
            raise CameraError(f"webcam {number} cannot be opened: {why}{hint}")
        self._capture, self._backend = opened
        self._faults, self._notify, self.clock, self._failures = faults, notify, FrameClock(Counter()), 0
        self._unchecked_size = options.size
        rate_hz = self._choose_stream(options)
        self._capture.set(cv2.CAP_PROP_BUFFERSIZE, 2)  # more would go stale, and one halves the rate
        self.period_s = 1 / (rate_hz if 1 <= rate_hz <= 1000 else _USUAL_RATE_HZ)
        if options.frame_rate_hz and abs(options.frame_rate_hz * self.period_s - 1) > _RATE_TOLERANCE:
            notify(f"The webcam gives {1 / self.period_s:.4g} frames/s, not {options.frame_rate_hz:g}.")
        self._gain_before = self._gain = self._capture.get(cv2.CAP_PROP_GAIN)
        self._exposure_us, self._is_manual = 0.0, False
        self._exposures_us: Range | None = None
        self._gains: Range | None = None
        if self._backend.exposures_us:
            self._is_manual = any(self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, mode) for mode in self._backend.manuals)
            self._exposures_us = self._find_exposures(self._backend.exposures_us)
            self._gains = self._find_gains() if self._gain_before >= 0 else None

    @property
    def time_source(self) -> str:
        return "fit" if self._backend.reads_back else "arrival"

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
        """Wait for the next frame, however long OpenCV does: with V4L2, ten seconds."""
        asked_s = time.perf_counter()
        whole, pixels = self._capture.read()
        fetched_s = time.perf_counter()
        if not whole or pixels is None or not pixels.size:
            self._failures += 1
            self._faults["empty frames"] += 1
            self.clock.lose(None, "camera")
            if self._failures >= _FAILURES_BEFORE_LOSS or fetched_s - asked_s > _SILENCE_BEFORE_LOSS_S:
                raise Lost("it sends no frames")
            time.sleep(self.period_s)
            return None
        self._failures = 0
        if (size := self._unchecked_size) and size != pixels.shape[1::-1]:
            self._notify(f"The webcam gives {pixels.shape[1]}x{pixels.shape[0]}, not {size[0]}x{size[1]}.")
        self._unchecked_size = None
        stamped_ns = round(self._capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6) if self._backend.reads_back else 0
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if pixels.ndim == 3 else np.ascontiguousarray(pixels)
        stamp = Stamp(None, stamped_ns if stamped_ns > 0 else None, fetched_s, fetched_s - asked_s > _WAITING_S)
        return Capture(pixels, PixelFormat.of(pixels), *self.clock.place(stamp), stamp=stamp)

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
        return (
            not self._backend.reads_back or self._capture.get(cv2.CAP_PROP_AUTO_EXPOSURE) not in self._backend.manuals
        )

    def _choose_stream(self, options: CameraOptions) -> float:
        """Take MJPEG only if it gives more: plain frames denoise better, but are slow at HD. Returns the rate."""
        plain, wanted_hz = self._capture.get(cv2.CAP_PROP_FOURCC), options.frame_rate_hz or _USUAL_RATE_HZ
        has_size, rate_hz = self._ask_for(options, None)
        is_enough = has_size and rate_hz >= (1 - _RATE_TOLERANCE) * wanted_hz
        if is_enough or plain == _MJPEG or not self._backend.takes_format:
            return rate_hz
        has_size_then, compressed_hz = self._ask_for(options, _MJPEG)
        if (has_size_then, min(compressed_hz, wanted_hz) / (1 + _RATE_TOLERANCE)) <= (has_size, rate_hz):
            return self._ask_for(options, plain)[1]
        self._notify("The webcam compresses its frames, since it is too slow or too small without that.")
        return compressed_hz

    def _ask_for(self, options: CameraOptions, code: float | None) -> tuple[bool, float]:
        """Whether the size is granted, and the rate. V4L2 wants the format first; DirectShow forgets it unless last."""
        capture, wanted_hz = self._capture, options.frame_rate_hz or _USUAL_RATE_HZ
        sides = dict(zip((cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT), options.size or (), strict=False))
        if code and self._backend.tells_rate:
            capture.set(cv2.CAP_PROP_FOURCC, code)
        for name, value in sides.items():
            capture.set(name, value)
        if options.frame_rate_hz or capture.get(cv2.CAP_PROP_FPS) < wanted_hz:
            capture.set(cv2.CAP_PROP_FPS, wanted_hz)
        if code and not self._backend.tells_rate:
            capture.set(cv2.CAP_PROP_FOURCC, code)
        has_size, stated_hz = (
            all(capture.get(name) == value for name, value in sides.items()),
            capture.get(cv2.CAP_PROP_FPS),
        )
        if self._backend.tells_rate:
            return has_size, stated_hz
        timed_hz = self._timed_rate_hz()
        return has_size, stated_hz if abs(timed_hz - stated_hz) < 2 * _RATE_TOLERANCE * stated_hz else timed_hz

    def _timed_rate_hz(self) -> float:
        times_s = [time.perf_counter() for _ in range(_TIMED_FRAMES) if self._capture.read()[0]]
        return 1 / max(float(np.median(np.diff(times_s))), 1e-6) if len(times_s) > 1 else 0.0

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
