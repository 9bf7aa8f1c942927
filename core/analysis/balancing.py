"""Which gains a stream of mosaics is demosaiced with. They stand still until the picture clearly asks for others."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..colour.detail import Balance, measure_detail
from ..colour.sensor import SensorColour
from ..frame import Frame
from ..planes.layout import DemosaicedLayout
from .curving import Curver, NoiseLine

_EVERY_FRAMES = 4
_MEMORY = 6  # measurements
_ROWS, _OTHER_LIGHT = 24, 0.01  # a change in `_mean_colour` that is looked into at once
# These are natural logarithms of gains. A move costs the time of some frames, so they move seldom.
_STEP, _FIRST_TOLERANCE, _TOLERANCE = 0.06, 0.05, 0.1
_BY_CHANCE = 3.0  # standard errors
_BLACK_STEPS = 256  # to white


class Balancing(NamedTuple):
    """How a mosaic is to be demosaiced."""

    balance: Balance = Balance()
    saturation: float = math.inf  # if the sensor is known to clip below white
    colour_noise: Floats = np.ones(3)  # `Detail.noise`, for frames whose noise is measured


class Balancer:
    """Chooses the gains. It starts from what is `stated`, which holds until the picture contradicts it."""

    def __init__(self, layout: DemosaicedLayout, stated: SensorColour) -> None:
        self._layout, self._stated, self._start = layout, stated, Balance.stated_by(stated)
        self._saturation = self._darkest = math.inf
        self._balance, self._noise = self._start, np.ones(3)
        self._logs: Floats = np.zeros(3)  # of the gains that suit the picture, over those at the start
        self._count = self._measured_number = 0
        self._mean_colour: Floats = np.zeros((2, 2))
        self._curver = Curver(layout.first_white_level)

    @property
    def balancing(self) -> Balancing:
        curver, black = self._curver, self._balance.black_level
        if self._stated.black_level is None:
            black = max(black, curver.least_black)
        return Balancing(self._balance._replace(black_level=black, curve=curver.curve), self._saturation, self._noise)

    def restart(self, frame: Frame, number: int) -> None:
        """Measure the gains from this frame alone, whatever came before."""
        self._balance, self._logs, self._noise = self._start, np.zeros(3), np.ones(3)
        self._count, self._saturation, self._curver = 0, math.inf, Curver(self._layout.first_white_level)
        self._measure(frame, number, _mean_colour(frame), _FIRST_TOLERANCE)

    def follow(self, frame: Frame, number: int) -> None:
        """Measure a frame if it is time to. Those that are no later than the last one measured are passed over."""
        if number <= self._measured_number:
            return
        mean_colour = _mean_colour(frame)
        if np.abs(mean_colour - self._mean_colour).max() > _OTHER_LIGHT:
            self._count = min(self._count, 1)
        elif number < self._measured_number + _EVERY_FRAMES:
            return
        self._measure(frame, number, mean_colour, _TOLERANCE)

    def follow_noise(self, line: NoiseLine) -> None:
        """Lost texture passes for noise in the light, which would put the line's start too high."""
        self._curver.follow(
            line._replace(start=min(line.start, self._darkest)), self._balance, self._stated.black_level
        )

    def _measure(self, frame: Frame, number: int, mean_colour: Floats, tolerance: float) -> None:
        white = self._layout.white_level(frame.pixels)
        seen, error, noise, saturation, self._darkest = measure_detail(
            frame.pixels, frame.pixel_format.layout, white, self._stated, self._balance
        )
        if saturation < math.inf or (self._saturation < math.inf and frame.pixels.max() > self._saturation):
            self._saturation = saturation
        logs = np.log(seen.gains / self._start.gains)
        has_jumped = np.abs(logs - self._logs).max() > _TOLERANCE + _BY_CHANCE * error
        self._count = 1 if has_jumped else min(self._count + 1, _MEMORY)
        self._logs = self._logs + (logs - self._logs) / self._count
        self._noise = self._noise + (noise - self._noise) / self._count
        self._measured_number, self._mean_colour = number, mean_colour
        tolerance += error / math.sqrt(self._count)
        if np.abs(self._logs - np.log(self._balance.gains / self._start.gains)).max() > tolerance:
            red, _, blue = (self._start.gains * np.exp(_STEP * np.rint(self._logs / _STEP))).tolist()
            black, step = self._stated.black_level, white / _BLACK_STEPS
            self._balance = Balance(red, blue, step * round(seen.black_level / step) if black is None else black)


def _mean_colour(frame: Frame) -> Floats:
    """The mean colour: each site's share in the light of a few rows."""
    rows, columns = (side // 2 for side in frame.pixels.shape)
    quads = frame.pixels[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2)[:: rows // _ROWS + 1]
    sums = np.abs(quads.sum(axis=0, dtype=np.float32).sum(axis=1, dtype=float))
    return np.asarray(sums / (sums.sum() + 1e-30))
