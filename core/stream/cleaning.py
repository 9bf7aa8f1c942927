"""Takes out of a frame what is not noise and not picture: impulses, clipping, fixed pattern and hot pixels."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..arrays import Floats, Pixels
from ..noise.calibration import Calibration
from ..noise.clipping import CLIPPED_SIGMAS, depth_of_zeros
from ..noise.outliers import Outliers
from ..noise.pattern import Sampling, Term, take_out
from ..noise.pattern_evidence import TILE_PX, Evidence, compare_strip
from ..noise.pattern_learner import PatternLearner
from ..planes.kernels import as_rows
from ..planes.layout import Clipping, Layout
from .held_frame import HeldFrame
from .pattern_pairs import PatternPairs

_EAGER_FRAMES, _EAGER_SWEEPS = 3, 24  # before any pattern has been found, and after
_PROBE_EVERY_FRAMES, _LEARN_EVERY_FRAMES = 16, 4


class Cleaner:
    """For `plain` and `prefilter`, see `FrameWindow`."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None,
        plain: bool,
        prefilter: Callable[[Pixels, float], Pixels] | None,
    ) -> None:
        self._layout, self._calibration, self._plain, self._prefilter = layout, calibration, plain, prefilter
        self._outliers = Outliers(layout.pixel_format, calibration.hot_pixels if calibration else ())
        height, width = layout.frame_shape[:2]
        self._sampling = Sampling.of(layout.pixel_format)
        self._shape = height, width * self._sampling.unit
        self._learns = not plain and min(height, width) >= 2 * TILE_PX
        self._learner = PatternLearner(self._shape, self._sampling)
        self._pairs = PatternPairs(layout, self._sampling.step)
        self._watched = 0
        self._rooms: dict[int, Floats] = {}  # by slot

    @property
    def has_learnt(self) -> bool:
        return len(self._outliers.found_hot) > 0 or self._learner.is_found

    def clean(self, held: HeldFrame, sigmas: Sequence[float]) -> None:
        """Into `held.samples`, by the `sigmas` at black, grey and white."""
        pixels, white, (dark, middle, bright) = held.frame.pixels, held.white_level, sigmas
        if not self._plain:
            pixels = self._outliers.without_impulses(pixels, white, middle)
        if self._prefilter:
            pixels = self._prefilter(pixels, white)
        held.is_much_changed, clipping = pixels is not held.frame.pixels, Clipping(0, white)
        if not self._layout.is_float and (self._prefilter or not self._plain):
            clipping = clipping._replace(below=depth_of_zeros(pixels, dark), above=CLIPPED_SIGMAS * bright)
        if terms := self._terms(held):
            if (room := self._rooms.get(held.slot)) is None:
                room = self._rooms[held.slot] = np.empty(self._shape, np.float32)
            take_out(terms, as_rows(pixels), clipping, room)
            pixels, clipping, held.is_much_changed = room.reshape(pixels.shape), Clipping(0, white), True
        held.samples = pixels if self._plain else self._outliers.without_hot(pixels, pixels is not held.frame.pixels)
        held.clipping = clipping

    def watch(self, held: HeldFrame, frames: Mapping[int, HeldFrame]) -> None:
        """Learn from the newest of the `frames`, once its noise and motion are known."""
        if not self._plain:
            self._outliers.watch(held.frame.pixels, held.white_level, held.sigma)
        if not self._learns:
            return
        self._pairs.follow(held, frames)
        self._watched += 1
        if self._is_due(held) and (pair := self._pairs.choose(held, frames, self._learner.looks)):
            own, other, model = pair
            sigma = max(own.sigma, self._layout.least_variance**0.5 / self._layout.scale)
            white = np.inf if self._layout.is_float else own.white_level

            def compare(top: int) -> Evidence:
                rows = as_rows(own.frame.pixels)[top : top + TILE_PX]
                strip = rows.astype(np.float32)
                take_out(self._terms(own), rows, Clipping(0, own.white_level), strip, top)
                return compare_strip(strip, top, as_rows(other.samples), model, self._sampling, white, sigma)

            self._learner.look(compare, model, own.frame.gain_db, sigma)

    def _is_due(self, held: HeldFrame) -> bool:
        if self._outliers.found_impulses:
            return False
        if self._learner.is_found:
            return self._learner.sweeps_since_found < _EAGER_SWEEPS or held.number % _LEARN_EVERY_FRAMES == 0
        is_eager = self._watched <= _EAGER_FRAMES or self._learner.is_on_the_scent
        return is_eager or held.number % _PROBE_EVERY_FRAMES == 0

    def _terms(self, held: HeldFrame) -> list[Term]:
        calibrated = (
            self._calibration.pattern_terms(held.frame.gain_db) if self._calibration and not self._plain else []
        )
        return calibrated + self._learner.terms(held.frame.gain_db)
