"""One frame that is far cleaner than the rest, as those are that a camera takes while it rests.

The canvas holds it too, but resampled twice, which costs detail near the pixel pitch that it has to lend.
"""

from typing import NamedTuple

from ...analysis.records import Analysed
from ...analysis.window import FrameWindow
from ...arrays import Affine
from ...motion.matching import inverse
from ...motion.tracking import register_to_picture, rigid_offsets
from . import tuning
from .canvas import Canvas
from .merger import Neighbour
from .placing import Placement

_WORTH_IT = 0.15  # of the noise variance of the frame that is due
_AGEING = 1.3  # what each frame of distance counts for, as a factor on variance
_LONGEST_KEPT_FRAMES = 8


class CleanFrame(NamedTuple):
    number: int
    neighbour: Neighbour
    variance: float  # as a share of that of the frame that is due


class _Candidate(NamedTuple):
    number: int
    slot: int
    variance: float


class CleanFrames:
    """Finds the best in the look-ahead, and keeps the best of the past in a `slot` of its own."""

    def __init__(self, window: FrameWindow, slot: int) -> None:
        self._window, self._slot = window, slot
        self._kept: _Candidate | None = None

    def best_for(self, analysed: Analysed, look_ahead: int, canvas: Canvas, place: Placement) -> CleanFrame | None:
        """The cleanest frame, if it is worth merging. Call it for every frame in turn."""
        coming = (self._window.frames.get(analysed.number + distance) for distance in range(1, look_ahead + 1))
        candidates = [_candidate(other) for other in coming if other] + self._from_the_past(analysed)
        best = min(candidates, key=lambda candidate: _cost(candidate, analysed), default=None)
        if (
            best is None
            or best.variance > _WORTH_IT * _candidate(analysed).variance
            or best.number not in canvas.placements
        ):
            return None
        to_canvas, gain, *_ = canvas.placements[best.number]
        guess: Affine = inverse(to_canvas) @ place.to_canvas
        model, _ = register_to_picture(
            analysed.view, self._window.slots[0].planes[best.slot, 0], gain / place.gain, guess
        )
        gain_variance = tuning.gain_variance(gain / place.gain)
        offsets = rigid_offsets(model, self._window.context.layout.grid)
        neighbour = Neighbour(best.slot, offsets, None, gain / place.gain, gain_variance, tuning.CLEAN)
        return CleanFrame(best.number, neighbour, best.variance / _candidate(analysed).variance)

    def _from_the_past(self, analysed: Analysed) -> list[_Candidate]:
        """A frame is copied before it leaves the window, if noise is rising so that it may be wanted."""
        if self._kept and (
            analysed.number - self._kept.number > _LONGEST_KEPT_FRAMES or self._window.epochs.begins_at(analysed.number)
        ):
            self._kept = None
        if previous := self._window.frames.get(analysed.number - 1):
            new = _candidate(previous)
            rising = _candidate(analysed).variance > _AGEING * new.variance
            if rising and (not self._kept or _cost(new, analysed) < _cost(self._kept, analysed)):
                for slots in self._window.slots:
                    slots.planes[self._slot] = slots.planes[new.slot]
                    slots.variance[self._slot] = slots.variance[new.slot]
                self._kept = new._replace(slot=self._slot)
        return [self._kept] if self._kept else []


def _candidate(analysed: Analysed) -> _Candidate:
    return _Candidate(analysed.number, analysed.slot, float(analysed.view.noise[0]))


def _cost(candidate: _Candidate, analysed: Analysed) -> float:
    """How poor a candidate is. Below a certain noise only nearness counts: a nearer frame shows more of the scene."""
    floor = tuning.CLEAN_ENOUGH * _candidate(analysed).variance
    return float((candidate.variance + floor) * _AGEING ** abs(candidate.number - analysed.number))
