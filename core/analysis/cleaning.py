"""Takes out of a frame what is not noise and not picture: impulses, clipping, fixed pattern and hot pixels."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats, Pixels
from ..noise.clipping import CLIPPED_SIGMAS, depth_of_zeros
from ..noise.outliers import MEMORY_FRAMES, Outliers
from ..noise.pattern import Sampling, Term, take_out
from ..noise.pattern_evidence import TILE_PX, Evidence, compare_strip
from ..noise.pattern_learner import PatternLearner
from ..planes.kernels import as_rows
from ..planes.layout import Clipping
from .pattern_pairs import PatternPairs
from .records import Analysed, Cleaned, Entry
from .window import Context

_EAGER_FRAMES, _EAGER_SWEEPS = 3, 24  # before any pattern has been found, and after
_PROBE_EVERY_FRAMES, _LEARN_EVERY_FRAMES, _SPIKES_EVERY_FRAMES = 16, 4, 3


class Cleaner:
    """What the analyser asks of a cleaner. This one leaves frames as they are."""

    @property
    def has_learnt(self) -> bool:
        """Whether it would clean the first frames better now."""
        return False

    def clean(self, entry: Entry, sigmas: Sequence[float]) -> Cleaned:
        """The frame's cleaned samples. `sigmas` are those of its noise at black, grey and white."""
        return Cleaned(entry.frame.pixels, Clipping(0, entry.white_level))

    def watch(self, analysed: Analysed, frames: Mapping[int, Analysed]) -> None:
        """Learn from the newest frame and the `frames` before it, once its noise and motion are known."""


def clipping_of(pixels: Pixels, white_level: float, sigmas: Sequence[float]) -> Clipping:
    """Where samples at black and at white would have been on average, had they not been clipped."""
    if pixels.dtype == np.float32:
        return Clipping(0, white_level)
    return Clipping(0, white_level, depth_of_zeros(pixels, sigmas[0]), CLIPPED_SIGMAS * sigmas[2])


class SensorCleaner(Cleaner):
    """A cleaner that goes by the calibration, and by what it learns from the stream."""

    def __init__(self, context: Context, is_eager: bool = True) -> None:
        """Unless it `is_eager`, it soon looks for hot pixels only now and then, and so remembers more frames."""
        self._is_eager = is_eager
        layout, calibration = self._layout, self._calibration = context.layout, context.calibration
        self._outliers = Outliers(layout.pixel_format, calibration.hot_pixels if calibration else ())
        height, width = layout.frame_shape[:2]
        self._sampling = Sampling.of(layout.pixel_format)
        self._shape = height, width * self._sampling.unit
        self._learns = min(height, width) >= 2 * TILE_PX
        self._learner = PatternLearner(self._shape, self._sampling)
        self._pairs = PatternPairs(layout, self._sampling.step)
        self._watched = 0
        self._buffers: dict[int, Floats] = {}  # by slot

    @property
    def has_learnt(self) -> bool:
        return len(self._outliers.found_hot) > 0 or self._learner.is_found

    def clean(self, entry: Entry, sigmas: Sequence[float]) -> Cleaned:
        own, white = entry.frame.pixels, entry.white_level
        pixels = self._outliers.without_impulses(own, white, sigmas[1])
        clipping = clipping_of(pixels, white, sigmas)
        if terms := self._terms(entry):
            if (buffer := self._buffers.get(entry.slot)) is None:
                buffer = self._buffers[entry.slot] = np.empty(self._shape, np.float32)
            take_out(terms, as_rows(pixels), clipping, buffer)
            pixels, clipping = buffer.reshape(pixels.shape), Clipping(0, white)
        return Cleaned(self._outliers.without_hot(pixels, pixels is not own), clipping, pixels is not own)

    def watch(self, analysed: Analysed, frames: Mapping[int, Analysed]) -> None:
        self._watched += 1
        looks = self._is_eager or self._watched <= MEMORY_FRAMES or analysed.number % _SPIKES_EVERY_FRAMES == 0
        self._outliers.watch(analysed.frame.pixels, analysed.white_level, analysed.noise.sigma, looks)
        if not self._learns:
            return
        self._pairs.follow(analysed, frames)
        if self._is_due(analysed) and (pair := self._pairs.choose(analysed, frames, self._learner.looks)):
            own, other, model = pair
            sigma = max(own.noise.sigma, self._layout.least_variance**0.5 / self._layout.scale)
            white = np.inf if self._layout.is_float else own.white_level

            def compare(top: int) -> Evidence:
                rows = as_rows(own.frame.pixels)[top : top + TILE_PX]
                strip = rows.astype(np.float32)
                take_out(self._terms(own), rows, Clipping(0, own.white_level), strip, top)
                return compare_strip(strip, top, as_rows(other.cleaned.samples), model, self._sampling, white, sigma)

            self._learner.look(compare, model, own.frame.gain_db, sigma)

    def _is_due(self, analysed: Analysed) -> bool:
        if self._outliers.found_impulses:
            return False
        if self._learner.is_found:
            return self._learner.sweeps_since_found < _EAGER_SWEEPS or analysed.number % _LEARN_EVERY_FRAMES == 0
        is_eager = self._watched <= _EAGER_FRAMES or self._learner.is_on_the_scent
        return is_eager or analysed.number % _PROBE_EVERY_FRAMES == 0

    def _terms(self, entry: Entry) -> list[Term]:
        calibrated = self._calibration.pattern_terms(entry.frame.gain_db) if self._calibration else []
        return calibrated + self._learner.terms(entry.frame.gain_db)
