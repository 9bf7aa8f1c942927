"""A device's frames, each boiled down to a few levels that depend little on where things are in the picture."""

from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core.arrays import Floats, Pixels
from shutterwise.core.samples import RangeInUse, least_white_level

from .device import Capture, Device

# Of the picture's cells, from the darkest to the brightest. A lamp spoils the top bands and black the bottom ones.
BAND_EDGES = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1])
MIDDLE_BAND = 3
_CELLS, _SAMPLES = 16, 256  # along a side
_CLIPPED = 0.9
_LEAST_CONTRAST = 0.03  # of white: below this the camera may be looking at its lens cap
_LONGEST_S, _MOST_PERIODS = 8.0, 300  # for all the looks together, whichever is longer


class OutOfTime(Exception):
    """Raised when too few whole frames have come."""


class Reading(NamedTuple):
    """A frame's levels, in its own units. It `has_contrast` if it shows a scene, apart from what is clipped."""

    capture: Capture
    bands: Floats
    clipped: Floats  # the share of each band
    has_contrast: bool


class Readings:
    def __init__(self, device: Device) -> None:
        self._device, self._range, self._peak = device, RangeInUse(), 0.0
        self._deadline_s = self._device.clock.now_s() + max(_LONGEST_S, _MOST_PERIODS * device.period_s)
        self.white = self.least_white = 255.0  # the second is for a sensor that has no more bits than it has shown
        self.last_number = -1

    def next(self) -> Reading:
        capture = None
        while not capture:
            if self._device.clock.now_s() > self._deadline_s:
                raise OutOfTime
            capture = self._device.capture(0.05)
        self.last_number, self.white = capture.number, self._range.white_level(capture.pixels, capture.pixel_format)
        samples = _sampled(capture.pixels)
        self._peak = max(self._peak, float(samples.max()))
        self.least_white = least_white_level(self._peak) if capture.pixel_format.bits == 16 else self.white
        cells, clipped = _cells(samples), _cells((samples > _CLIPPED * self.white).astype(np.float32))
        sound = cells[clipped == 0]
        contrast = np.ptp(np.quantile(sound, [0.2, 0.8])) if len(sound) > len(cells) / 5 else 0
        members = np.split(np.argsort(cells), (BAND_EDGES[1:-1] * len(cells)).astype(int))
        levels, shares = (np.array([values[band].mean() for band in members]) for values in (cells, clipped))
        return Reading(capture, levels, shares, bool(contrast > _LEAST_CONTRAST * self.white))

    def first_after(self, time_s: float) -> tuple[Reading, int]:
        """The first reading after that time, and the number of the first frame that came after it, whole or not."""
        while True:
            earlier = self.last_number
            if (late_s := (reading := self.next()).capture.arrival_s - time_s) > 0:
                return reading, max(reading.capture.number - int(late_s / self._device.period_s), earlier + 1)

    def settled(self, delay_frames: int) -> Reading:
        """The first in which all that has been written so far must show."""
        reading, first = self.first_after(self._device.clock.now_s())
        while reading.capture.number < first + delay_frames:
            reading = self.next()
        return reading

    def is_fresh(self, reading: Reading) -> bool:
        """Whether it is clear which frame comes after a write that is made now."""
        return self._device.clock.now_s() - reading.capture.arrival_s < self._device.period_s / 2


def _sampled(pixels: Pixels) -> Floats:
    step = max(pixels.shape[:2]) // _SAMPLES | 1  # odd, to meet every colour of a mosaic
    samples = pixels[::step, ::step].astype(np.float32)
    return samples.mean(axis=2) if samples.ndim == 3 else samples


def _cells(samples: Floats) -> Floats:
    return cv2.resize(samples, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA).ravel()
