"""Method `live`: merge the aligned neighbours, then filter spatially at the variance that is left."""

from typing import NamedTuple

from ...motion.tracking import is_still
from ...stream.frame_window import EPOCH_FRAMES, Context, FrameWindow, HeldFrame
from ...stream.method import Method, Parameters, Result
from .merger import Merger, Reach


class Effort(NamedTuple):
    past: int
    future: int
    checks_motion: bool
    wiener: bool


EFFORTS = (Effort(5, 8, True, True), Effort(3, 3, True, True), Effort(1, 1, False, True), Effort(1, 0, False, False))
_LONGEST_PAST = EFFORTS[0].past


class Live(Method):
    """Each frame leaves a history, its merge with the past, which later stands for that frame and all before it."""

    deepest_effort_cut = len(EFFORTS) - 1

    def __init__(self, context: Context, look_ahead: int, parameters: Parameters) -> None:
        self.delay, self.reach = look_ahead, _LONGEST_PAST
        self.window = FrameWindow(context, _LONGEST_PAST, look_ahead, spare_slots=_LONGEST_PAST + 1)
        self._merger = Merger(self.window, _LONGEST_PAST + look_ahead)

    def denoise(self, held: HeldFrame, effort_cut: int) -> Result:
        effort = EFFORTS[effort_cut]
        # A history that is not resampled loses nothing, so a still camera's last one stands for the whole past.
        still = -1 in held.links and is_still(held.links[-1].model, self.window.context.layout.grid)
        past = 1 if still and held.number % EPOCH_FRAMES else effort.past
        history = self._history_slot(held.number - past) if past <= held.number % EPOCH_FRAMES else None
        reach = Reach(past, min(effort.future, self.delay), effort.checks_motion, history)
        self._merger.combine(held, self._merger.align(held, reach), self._history_slot(held.number))
        # With few frames to merge, more depends on the spatial filter and there is more time for it.
        step = 2 if self.delay <= 1 and effort_cut == 0 else 4
        planes = self._merger.filter(step) if effort.wiener else self._merger.merged.pilot
        return Result(planes, self._merger.weights(held), 8)

    def _history_slot(self, number: int) -> int:
        return self.window.length + number % (_LONGEST_PAST + 1)
