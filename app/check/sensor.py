"""Whether a camera's values are proportional to exposure and gain, and how noisy they are."""

import math
from itertools import islice

import cv2
import numpy as np

from shutterwise.core import Denoiser, Frame, Range
from shutterwise.core.arrays import Floats
from shutterwise.core.samples import RangeInUse
from shutterwise.drivers import Camera
from shutterwise.drivers.control.stream import GAIN_UNIT

from ..calibration.calibrating import frames_at
from .report import Grade, Report

_SHARES = (1, 1 / 16, 3 / 4, 1 / 8, 1 / 2, 1 / 4)  # of the brightest exposure; mixed, so that a drift is no curve
_CELLS, _NOISE_FRAMES = 16, 6
_CLIPPED, _LEAST_SOUND = 0.9, 0.5  # a share of white, and the share of the cells that must stay below it
_LEAST_SPAN = 0.01  # of white
_MOST_BEND, _MOST_GAIN_ERROR_DB = 0.03, 1.0
_GAIN_STEP_DB = 12.0  # with much more, noise is cut off at black and raises the mean


class SensorCheck:
    def __init__(self, camera: Camera, report: Report, burst_frames: int, patience_s: float) -> None:
        self._camera, self._report, self._burst_frames, self._patience_s = camera, report, burst_frames, patience_s
        self._exposures_us, self._gains_db = camera.limits.exposure_us, camera.limits.gain_db or Range(0, 0)
        self._range, self._white = RangeInUse(), 1
        self._bright_us = self._exposures_us.maximum if self._exposures_us else 0.0

    def check_linearity(self) -> None:
        if not (exposures := self._exposures_us):
            self._report.find(Grade.NOTE, "Linearity", "not measured, since exposure cannot be set.")
            return
        sound = self._find_bright_exposure(exposures)
        ladder_us = np.array([exposures.snap(share * self._bright_us) for share in _SHARES])
        levels = np.array([self._levels(step_us, self._gains_db.minimum, sound) for step_us in ladder_us.tolist()])
        means = levels.mean(axis=1)
        rows = sorted(zip(ladder_us.tolist(), means.tolist(), strict=True))
        self._report.add("Level by exposure", (f"{step_us:9.0f} us  {level:.2f}" for step_us, level in rows))
        if np.ptp(ladder_us) == 0 or np.ptp(means) < _LEAST_SPAN * self._white:
            self._report.find(Grade.NOTE, "Linearity", "not measured: the picture is too dark or too bright.")
            return
        slope, black = np.polyfit(ladder_us, means, 1)
        bend = float(np.abs(means - black - slope * ladder_us).max() / np.ptp(means))
        uncertainty = float(2 * levels.std(axis=1, ddof=1).max() / math.sqrt(self._burst_frames) / np.ptp(means))
        if bend > _MOST_BEND + uncertainty:
            text = f"{bend:.0%} off a straight line: look for a gamma or a LUT that is still on."
            self._report.find(Grade.NOTE, "Linearity", text)
        elif uncertainty > _MOST_BEND:
            self._report.find(Grade.NOTE, "Linearity", "not measured: the light flickers, or the scene moves.")
        else:
            text = f"within {bend:.1%} of a straight line, from a black level of {black:.1f}."
            self._report.find(Grade.OK, "Linearity", text)
            self._check_gain(exposures, sound, float(slope), float(black))

    def check_noise(self) -> None:
        """Report the noise by the denoiser's own measure, at one brightness as far as the exposures allow."""
        parts = []
        for gain_db in sorted({self._gains_db.minimum, self._gains_db.maximum}):
            exposure_us = self._bright_us / 2 / 10 ** ((gain_db - self._gains_db.minimum) / 20)
            frames = self._frames(exposure_us, gain_db, _NOISE_FRAMES)
            with Denoiser() as denoiser:
                sigma = np.median([result.sigma for result in denoiser.run(frames)])
            parts.append(f"{sigma:.3g}" + (f" at {gain_db:.0f} dB" if self._camera.limits.gain_db else ""))
        self._report.find(Grade.OK, "Noise", f"a sigma of {' and '.join(parts)}, where white is {self._white}.")

    def _check_gain(self, exposures: Range, sound: np.ndarray, slope: float, black: float) -> None:
        """Report whether the gain is true. A gain that is not in dB was itself measured in this way."""
        step_db = min(self._gains_db.maximum - self._gains_db.minimum, _GAIN_STEP_DB)
        exposure_us = exposures.snap(self._bright_us / 2 / 10 ** (step_db / 20))
        if not step_db or GAIN_UNIT in self._camera.describe() or exposure_us * 10 ** (step_db / 20) > self._bright_us:
            return
        signal = self._levels(exposure_us, self._gains_db.minimum + step_db, sound).mean() - black
        real_db = 20 * math.log10(max(signal / (slope * exposure_us), 1))
        grade = Grade.NOTE if abs(real_db - step_db) > _MOST_GAIN_ERROR_DB else Grade.OK
        self._report.find(grade, "Gain", f"{step_db:.1f} dB more make the picture {real_db:.1f} dB brighter.")

    def _find_bright_exposure(self, exposures: Range) -> np.ndarray:
        """Shorten the exposure until enough cells do not clip, and return those."""
        while True:
            (frame,) = self._frames(self._bright_us, self._gains_db.minimum, 1)
            sound = _cells(frame.pixels > _CLIPPED * self._white) < 0.01
            if sound.mean() >= _LEAST_SOUND or self._bright_us <= 16 * exposures.minimum:
                return sound if sound.any() else ~sound
            self._bright_us = exposures.snap(self._bright_us / 2)

    def _levels(self, exposure_us: float, gain_db: float, sound: np.ndarray) -> Floats:
        frames = self._frames(exposure_us, gain_db, self._burst_frames)
        return np.array([_cells(frame.pixels)[sound].mean() for frame in frames])

    def _frames(self, exposure_us: float, gain_db: float, count: int) -> list[Frame]:
        settings = (self._exposures_us.snap(exposure_us), gain_db) if self._exposures_us else None
        frames = list(islice(frames_at(self._camera, settings, self._patience_s), count))
        for frame in frames:
            self._white = self._range.white_level(frame.pixels, frame.pixel_format)
        return frames


def _cells(values: np.ndarray) -> Floats:
    cells = cv2.resize(values.astype(np.float32), (_CELLS, _CELLS), interpolation=cv2.INTER_AREA)
    return np.asarray(np.atleast_3d(cells).mean(axis=2))
