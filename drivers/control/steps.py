"""Judges a control that was stepped up and down: whether the picture followed, and how many frames later.

Each delay sorts the frames into those taken at the high value and those at the low one. The true delay leaves the least
scatter within the two groups, however much of it flicker, motion and noise leave anyway.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shutterwise.core.arrays import Floats

LONGEST_DELAY_FRAMES = 15
# These are logarithms of likelihood ratios.
_PROOF, _RESPONSE, _HINT, _NONE = 30.0, 15.0, 6.0, -1000.0  # against no response at all
_FEW_STEPS = 4  # fewer may match by chance, and count only with proof
_CLEAR_LEAD = 5.0  # over the next best delay
_REFUTATION = 10.0  # over what the frames say of themselves
_LEAST_RESPONSE = 0.001  # of white
_TELLING_RISE = 1.25  # a factor that speaks for a response, however unsteady the picture
_LEAST_SCATTER = 0.02  # of a band's range

_Labels = NDArray[np.bool_]


class Verdict(NamedTuple):
    """A verdict. `responds` is None where it might; `bands` marks those that did. `reports_fit` may be None too."""

    responds: bool | None
    delay_frames: int
    is_clear: bool
    bands: _Labels
    has_reports: bool
    reports_fit: bool | None
    reported_delay_frames: int | None


@dataclass
class Steps:
    """The control starts at `start`. `writes` holds the first frame after each write, and the value read back."""

    start: float
    writes: list[tuple[int, float]] = field(default_factory=list)
    _numbers: list[int] = field(default_factory=list)
    _bands: list[Floats] = field(default_factory=list)
    _reports: list[float] = field(default_factory=list)

    def add_frame(self, number: int, bands: Floats, reported: float | None) -> None:
        self._numbers.append(number)
        self._bands.append(bands)
        self._reports.append(np.nan if reported is None else reported)

    def judge(self, white: float) -> Verdict:
        bands, reports = np.array(self._bands), np.array(self._reports)
        values = np.array([self.start, *(value for _, value in self.writes)])
        firsts, middle = [first for first, _ in self.writes], (values.min() + values.max()) / 2
        labels = [
            values[np.searchsorted(firsts, np.array(self._numbers) - delay, "right")] > middle
            for delay in range(LONGEST_DELAY_FRAMES + 1)
        ]
        evidence = np.array([_evidence(bands, is_high, white) for is_high in labels])  # [delay, band]
        delay, band = map(int, np.unravel_index(evidence.argmax(), evidence.shape))
        second, best = np.sort(evidence[:, band])[-2:]
        reports_fit = reported_delay = None
        if (known := ~np.isnan(reports)).any():
            said_high = np.where(known, reports > middle, labels[delay])
            shortfall = best - _evidence(bands, said_high, white)[band]
            reports_fit = True if shortfall < 1 else False if shortfall > _REFUTATION else None
            if said_high[known].any() and not said_high[known].all():
                reported_delay = int(np.argmin([(is_high != said_high)[known].sum() for is_high in labels]))
        responds: bool | None = bool(best > (_PROOF if len(firsts) < _FEW_STEPS else _RESPONSE))
        if not responds and best > _NONE:
            high, low = (bands[labels[delay] == is_high, band].mean() for is_high in (True, False))
            responds = None if best > _HINT or high > _TELLING_RISE * low else False
        is_clear, responding = bool(best - second > _CLEAR_LEAD), evidence[delay] > best / 3
        return Verdict(responds, delay, is_clear, responding, bool(known.any()), reports_fit, reported_delay)


def _evidence(bands: Floats, is_high: _Labels, white: float) -> Floats:
    """The evidence, for each band, that the frames so marked are the brighter ones."""
    high, low = bands[is_high], bands[~is_high]
    if min(len(high), len(low)) < 2:
        return np.full(bands.shape[1], _NONE)
    floor = np.maximum(_LEAST_SCATTER * np.ptp(bands, axis=0), _LEAST_RESPONSE * white / 5) ** 2
    # Without a response, a level either scatters or drifts, and a drift may by chance keep time with the steps.
    unexplained = np.minimum(bands.var(axis=0), np.mean(np.diff(bands, axis=0) ** 2, axis=0))
    evidence = len(bands) / 2 * np.log(unexplained + floor)
    for group in (high, low):
        evidence -= len(group) / 2 * np.log(group.var(axis=0) + floor)
    return np.where(high.mean(axis=0) - low.mean(axis=0) > _LEAST_RESPONSE * white, evidence, _NONE)
