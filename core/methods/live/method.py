"""Method `live`: merge the near frames and the canvas into a frame, then filter it at the variance that is left."""

from typing import NamedTuple

from ...motion.tracking import rigid_offsets
from ...stream.frame_window import EPOCH_FRAMES, Context, FrameWindow, HeldFrame
from ...stream.method import Method, Parameters, Result
from . import tuning
from .canvas import Canvas
from .fetch import CANVAS
from .merger import Merger, Neighbour


class Effort(NamedTuple):
    """The least unrest at which each kind of work is done. In calmer places the canvas does well enough alone."""

    history: float
    future: tuple[float, ...]  # for each of the next frames
    local_motion: float
    thorough_filter: float
    filter_step: int  # 0 leaves the pilot as the result


EFFORTS = [Effort(0.15, (0.15, 0.15), 0.15, 0.15, 2)]
_HEAD_START_FRAMES = 8  # of an epoch's canvas, so that the restart does not show


class Live(Method):
    """Each frame leaves a *history*, its merge with the past, which stands for all frames so far in the next merge."""

    demosaics = True
    deepest_effort_cut = len(EFFORTS) - 1

    def __init__(self, context: Context, look_ahead: int, parameters: Parameters) -> None:
        self.delay, self.reach = look_ahead, _HEAD_START_FRAMES
        self.window = FrameWindow(context, 1, look_ahead, reach=self.reach, spare_slots=2)
        most_neighbours = max(len(effort.future) for effort in EFFORTS) + 2
        self._mergers = [Merger(self.window, layer, most_neighbours) for layer in range(len(context.layout.layers))]
        self._canvases: dict[int, Canvas] = {}  # by epoch
        self._spare_canvases: list[Canvas] = []

    def denoise(self, held: HeldFrame, effort_cut: int) -> Result:
        effort, grid = EFFORTS[effort_cut], self.window.context.layout.grid
        canvas = self._fill_canvases(held)
        unrest = [canvas.unrest(held, layer) for layer in range(len(self._mergers))]
        held.moving = unrest[0] >= effort.local_motion
        past, future = self._near_frames(held, effort, canvas)
        beyond, (to_canvas, gain) = held.number + len(future), canvas.placements[held.number]
        offsets = rigid_offsets(to_canvas, grid)
        future.append(Neighbour(CANVAS, offsets, None, 1 / gain, canvas.level_doubt(held), tuning.FROM_CANVAS))
        planes = []
        for layer, merger in enumerate(self._mergers):
            view, history_slot = canvas.view(layer, beyond), self._history_slot(held.number)
            merger.combine(held, past, future, unrest=unrest[layer], canvas=view, history_slot=history_slot)
            if effort.filter_step:
                planes.append(merger.filter(effort.filter_step, effort.thorough_filter, first_plane=min(layer, 1)))
            else:
                planes.append(merger.merged.pilot)
        return Result(planes, self._mergers[0].weights(held), 8)

    def _history_slot(self, number: int) -> int:
        return self.window.length + number % 2

    def _near_frames(self, held: HeldFrame, effort: Effort, canvas: Canvas) -> tuple[list[Neighbour], list[Neighbour]]:
        window, ahead = self.window, effort.future[: self.delay]
        past: list[Neighbour] = []
        future: list[Neighbour] = []

        def align_past() -> None:
            for previous, motion in window.follow(held, -1, 1):
                slot = self._history_slot(previous.number) if held.number % EPOCH_FRAMES else previous.slot
                past.append(Neighbour.along(motion, slot, tuning.HISTORY, effort.history))

        def align_future() -> None:
            for number in range(held.number + 1, held.number + len(ahead)):
                if other := window.frames.get(number):
                    other.moving = canvas.unrest(other, 0) >= effort.local_motion
            for (other, motion), least_unrest in zip(window.follow(held, 1, len(ahead)), ahead, strict=False):
                future.append(Neighbour.along(motion, other.slot, tuning.NEAR, least_unrest))

        if held.number % EPOCH_FRAMES == 0:
            held.motions.pop(1, None)  # the last epoch's canvas said where to look for it
        window.context.workers.run([align_future, align_past])
        return past, future

    def _fill_canvases(self, held: HeldFrame) -> Canvas:
        """With the frames up to the look-ahead. Near an epoch's end, those go into the next one's canvas too."""
        epoch, last = held.number // EPOCH_FRAMES, held.number + self.delay
        if ended := self._canvases.pop(epoch - 1, None):
            self._spare_canvases.append(ended)
        with self.window.context.stopwatch("canvas"):
            for number in range(epoch, (last + _HEAD_START_FRAMES) // EPOCH_FRAMES + 1):
                if not (canvas := self._canvases.get(number)):
                    canvas = self._canvases[number] = self._blank_canvas()
                    canvas.newest = max(number * EPOCH_FRAMES - _HEAD_START_FRAMES, held.number) - 1
                while canvas.newest < last and (other := self.window.frames.get(canvas.newest + 1)):
                    canvas.add(other)
        return self._canvases[epoch]

    def _blank_canvas(self) -> Canvas:
        if not self._spare_canvases:
            return Canvas(self.window)
        (canvas := self._spare_canvases.pop()).clear()
        return canvas
