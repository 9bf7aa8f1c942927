"""Method `live`: merge the near frames and the canvas into a frame, then filter it at the variance that is left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import BlockMap, Planes
from ...colour.detail import Balance
from ...motion.blur import Smear
from ...motion.tracking import blocks_at_half_size, rigid_offsets
from ...planes.demosaic import rebalance
from ...planes.kernels import MARGIN
from ...stream import sharpening
from ...stream.events import EventRestorer
from ...stream.finishing import Finisher
from ...stream.frame_window import EPOCH_FRAMES, Context, FrameWindow
from ...stream.held_frame import HeldFrame
from ...stream.method import BlurParameters, BytesAPixel, Method, Result, one_of
from ...stream.sharpening import Sharpening
from ...vectors.bands import BANDS
from ...vectors.jit import aligned_zeros
from ..learned.features import Estimate
from ..learned.stage import LearnedStage
from . import tuning
from .band import FIRST_BLOCK, Band, copy_lines
from .canvas import Canvas, Sheets
from .clean_frame import CleanFrames
from .efforts import EFFORTS, FOR_THE_NETWORK, NOWHERE, Effort
from .fetch import CANVAS
from .merge import NO_HISTORY
from .merger import Blur, Merger, Neighbour, rigid_map

Deliver: TypeAlias = Callable[[Band, tuple[int, int]], None]
_COLOUR_UNREST = 0.5
_OTHER_NEIGHBOURS = 4  # than the next frames
_HEAD_START_FRAMES = 8  # of an epoch's canvas, so that it does not start from nothing


@dataclass(frozen=True)
class LiveParameters(BlurParameters):
    learned: str = one_of("auto", "on", "off")  # the step above full effort: when `effort_cut` asks, always or never

    @property
    def allow_a_step_above(self) -> bool:
        return self.learned == "auto"

    @property
    def memory(self) -> BytesAPixel:
        return BytesAPixel(245, 475, 320) if self.learned == "on" else BytesAPixel(115, 310, 180)


class Draft(NamedTuple):
    """A frame that has been merged and filtered as a whole, and waits for its last touches."""

    estimate: Estimate
    weights: BlockMap
    blur_left: Smear | None
    unrest: BlockMap
    balance: Balance


class _Plan(NamedTuple):
    """`combine(layer, deliver, blur_left)` merges and filters a layer, and returns the weights."""

    combine: Callable[[int, Deliver, Smear | None], BlockMap]
    blur_left: Smear | None
    unrest: BlockMap


class Live(Method):
    """Each frame leaves a *history*, its merge with the past, which stands for all frames so far in the next merge."""

    parameter_type = LiveParameters
    demosaics, needs_restraint = True, False
    deepest_effort_cut = len(EFFORTS) - 1

    def __init__(
        self,
        context: Context,
        look_ahead: int,
        parameters: LiveParameters,
        past: int = 1,
        efforts: Sequence[Effort] = (),
    ) -> None:
        """The window holds so many `past` frames. `efforts` are any, beside its own, that `draft` will be given."""
        self.delay, self.reach, self._deblurs = look_ahead, _HEAD_START_FRAMES, parameters.deblur
        self._learned = parameters.learned
        self.events = EventRestorer(context.layout, context.workers)
        self.window = FrameWindow(context, past, look_ahead, reach=self.reach, spare_slots=3)
        most_neighbours = max(len(effort.future) for effort in (*EFFORTS, *efforts)) + _OTHER_NEIGHBOURS
        self._mergers = [Merger(self.window, layer, most_neighbours) for layer in range(len(context.layout.layers))]
        self._colour = [aligned_zeros(*layer.shape) for layer in context.layout.layers[1:]]  # a mosaic's result
        self._history_slot = NO_HISTORY  # of the frame before
        self._canvases: dict[int, Canvas] = {}  # by epoch
        self._sheets, self._clean_frames = Sheets(context.layout), CleanFrames(self.window, self.window.length + 2)

    def effort_cut_for(self, wanted: int) -> int:
        cut = min(max(wanted, -1 if self._learned == "auto" else 0), self.deepest_effort_cut)
        return -1 if cut == 0 and self._learned == "on" else cut

    def denoise(self, held: HeldFrame, effort_cut: int) -> Result:
        if effort_cut < 0:
            stage, estimate = self._for_the_network
            draft = self.draft(held, FOR_THE_NETWORK, estimate)
            with self.window.context.stopwatch("network"):
                stage.correct(held, self.window.layers_of(held), estimate, (), estimate.result)
            return self.finished(held, draft, estimate.result)
        plan, layout = self._plan(held, EFFORTS[effort_cut]), self.window.context.layout
        output, finish = layout.new_output(held.white_level), Finisher(held, layout)

        def write(band: Band, rows: tuple[int, int]) -> None:
            first, last = (8 * (row - FIRST_BLOCK) for row in rows)
            finish(0, band.pilot[:, : MARGIN + last - first], first)
            output.write([band.pilot, *self._colour], first, first, min(last, layout.height))

        for colour in self._colour:
            plan.combine(1, lambda band, rows: copy_lines(band.pilot, rows, self._colour[0]), None)
            finish(1, colour)
            layout.layers[1].mirror(colour)
        return Result(output, plan.combine(0, write, plan.blur_left), 8)

    def rebalance(self, old: Balance, new: Balance) -> None:
        window, layout = self.window, self.window.context.layout
        brightness, colour = (slots.planes[window.length :] for slots in window.slots)
        tasks = [partial(canvas.rebalance, old, new) for canvas in self._canvases.values()]
        tasks += [partial(rebalance, *each, old, new, layout.scale) for each in zip(brightness, colour, strict=True)]
        window.context.workers.run(tasks)

    def new_estimate(self) -> Estimate:
        layers = self.window.context.layout.layers
        result, merged = ([aligned_zeros(*layer.shape) for layer in layers] for _ in range(2))
        return Estimate(result, merged, [np.ones((layer.planes, *layer.grid, BANDS), np.float32) for layer in layers])

    def draft(self, held: HeldFrame, effort: Effort, into: Estimate) -> Draft:
        """In place of `denoise`."""
        plan = self._plan(held, effort)

        def keep(layer: int, band: Band, rows: tuple[int, int]) -> None:
            copy_lines(band.merged, rows, into.merged[layer])
            copy_lines(band.pilot, rows, into.result[layer])
            left = into.left[layer]
            left[:, slice(*rows)] = band.variance[0, :, FIRST_BLOCK : FIRST_BLOCK + rows[1] - rows[0], : left.shape[2]]

        for number, layer in reversed(list(enumerate(self.window.context.layout.layers))):
            weights, left = plan.combine(number, partial(keep, number), None), into.left[number]
            layer.mirror(into.result[number])
            layer.mirror(into.merged[number])
            left[:, :FIRST_BLOCK], left[:, -1] = left[:, FIRST_BLOCK, None], left[:, -2]
            left[:, :, :FIRST_BLOCK], left[:, :, -1] = left[:, :, FIRST_BLOCK, None], left[:, :, -2]
        return Draft(into, weights, plan.blur_left, plan.unrest, self.window.context.layout.balance)

    def finished(self, held: HeldFrame, draft: Draft, layers: Sequence[Planes]) -> Result:
        """The last touches, in place on `layers`, which hold the draft's result."""
        layout = self.window.context.layout
        if draft.blur_left is not None:
            how = Sharpening((layout.height, layout.width), draft.blur_left, rigid_map(draft.unrest), held.variance[0])
            sharpening.sharpen(layers[0], 0, how, 0, layout.height, sharpening.new_room(*layers[0].shape[::2]))
        finish = Finisher(held, layout)
        for number, planes in enumerate(layers):
            finish(number, planes)
        return Result(layers, draft.weights, 8, draft.balance)

    @cached_property
    def _for_the_network(self) -> tuple[LearnedStage, Estimate]:
        return LearnedStage("live", 0, self.window.context), self.new_estimate()

    def _plan(self, held: HeldFrame, effort: Effort) -> _Plan:
        canvas = self._fill_canvases(held, effort)
        unrest = self._unrest(held, canvas)
        held.moving = unrest[0] >= effort.local_motion
        past, future = self._near_frames(held, effort, canvas)
        place, only_on_canvas = canvas.place_again(held), {*range(held.number + len(future) + 1, canvas.newest + 1)}
        if clean := self._clean_frames.best_for(held, self.delay, canvas, place):
            only_on_canvas.discard(clean[0])
            future.append(clean[1])
        offsets = rigid_offsets(place.to_canvas, self.window.context.layout.grid)
        future.append(Neighbour(CANVAS, offsets, None, 1 / place.gain, canvas.level_doubt(held), tuning.FROM_CANVAS))
        history_slot = NO_HISTORY
        if effort.history < NOWHERE and (held.number + 1) % EPOCH_FRAMES:
            history_slot = self.window.length + held.number % 2
        self._history_slot = history_slot

        def combine(layer: int, deliver: Deliver, blur_left: Smear | None) -> BlockMap:
            return self._mergers[layer].combine(
                held, past, future, effort.filtering, deliver, unrest=unrest[layer],
                canvas=canvas.view(layer, only_on_canvas), history_slot=history_slot,
                second_lattice=effort.second_lattice, colour_lattice=effort.colour_lattice,
                blur=Blur(canvas.smears.doubts(held.number, layer), blur_left),
            )  # fmt: skip

        return _Plan(combine, canvas.smears.left_in(held.number), unrest[0])

    def _unrest(self, held: HeldFrame, canvas: Canvas) -> list[BlockMap]:
        """For each layer. Colour alone says less, since errors of demosaicing change from frame to frame too."""
        main = canvas.unrest(held, 0)
        return [main] + [
            np.maximum(blocks_at_half_size(main, colour.grid), _COLOUR_UNREST * canvas.unrest(held, 1))
            for colour in self.window.context.layout.layers[1:]
        ]

    def _near_frames(self, held: HeldFrame, effort: Effort, canvas: Canvas) -> tuple[list[Neighbour], list[Neighbour]]:
        window, ahead = self.window, effort.future[: self.delay]
        past: list[Neighbour] = []
        future: list[Neighbour] = []

        def align_past() -> None:
            if effort.history < NOWHERE and (previous := window.frames.get(held.number - 1)):
                slot = previous.slot if self._history_slot == NO_HISTORY else self._history_slot
                past.append(Neighbour.along(window.motion_back(held), slot, tuning.HISTORY, effort.history))

        def align_future() -> None:
            for number in range(held.number + 1, held.number + len(ahead)):
                if other := window.frames.get(number):
                    other.moving = canvas.unrest(other, 0) >= effort.local_motion
            found = window.follow(held, 1, len(ahead), is_far=False)
            for (other, motion), least_unrest in zip(found, ahead, strict=False):
                future.append(Neighbour.along(motion, other.slot, tuning.NEAR, least_unrest))

        if held.number % EPOCH_FRAMES == 0:  # the last epoch's canvas said where to look for these
            for other in (held, window.frames.get(held.number - 1, held)):
                other.motions.pop(1, None)
        window.context.workers.run([align_future, align_past])
        return past, future

    def _fill_canvases(self, held: HeldFrame, effort: Effort) -> Canvas:
        """With the frames up to the look-ahead. Near an epoch's end, those go into the next one's canvas too."""
        epoch, last = held.number // EPOCH_FRAMES, held.number + self.delay
        if ended := self._canvases.pop(epoch - 1, None):
            ended.close()
        with self.window.context.stopwatch("canvas"):
            for number in range(epoch, (last + _HEAD_START_FRAMES) // EPOCH_FRAMES + 1):
                if not (canvas := self._canvases.get(number)):
                    first = max(number * EPOCH_FRAMES - _HEAD_START_FRAMES, held.number)
                    canvas = self._canvases[number] = Canvas(self.window, self._sheets, first, self._deblurs)
                while canvas.newest < last and (other := self.window.frames.get(canvas.newest + 1)):
                    canvas.add(other, only_place=other.number % effort.canvas_stride > 0)
        return self._canvases[epoch]
