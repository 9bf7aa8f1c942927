"""Method `live`: merge the near frames and the canvas into a frame, then filter it at the variance that is left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...analysis.analyser import Analyser
from ...analysis.cleaning import SensorCleaner
from ...analysis.flicker import Flicker
from ...analysis.records import Analysed
from ...analysis.window import Context, FrameWindow
from ...arrays import BlockMap, Floats, Planes
from ...colour.detail import Balance
from ...finishing import sharpening
from ...finishing.events import EventRestorer
from ...finishing.finisher import Finisher
from ...finishing.sharpening import Sharpening
from ...motion.blur import MotionBlur
from ...motion.tracking import blocks_at_half_size
from ...planes.demosaic import rebalance
from ...planes.kernels import MARGIN
from ...planes.layer import Output
from ...vectors.bands import BANDS
from ...vectors.jit import aligned_zeros
from ..learned.features import Estimate
from ..learned.stage import LearnedStage
from ..method import Method, Rendered
from ..parameters import BytesAPixel, MergeParameters, one_of
from . import tuning
from .activity import Activity
from .band import FIRST_BLOCK, Band, copy_lines
from .canvas import Canvas
from .canvases import HEAD_START_FRAMES, Canvases
from .clean_frame import CleanFrames
from .efforts import EFFORTS, NOWHERE, UNDELAYED_EFFORTS, Effort
from .local_motion import LocalMotion
from .merge import NO_HISTORY, NO_PLANES
from .merger import Blur, Merger, Neighbour, Sources, rigid_map

Deliver: TypeAlias = Callable[[Band, tuple[int, int]], None]
_COLOUR_ACTIVITY = 0.25
_OTHER_NEIGHBOURS = 2  # than the next frames: the history and a clean frame


@dataclass(frozen=True)
class LiveParameters(MergeParameters):
    learned: str = one_of("auto", "on", "off")  # the step above full effort: when `effort_cut` asks, always or never

    @property
    def memory(self) -> BytesAPixel:
        return BytesAPixel(290, 525, 410) if self.learned == "on" else BytesAPixel(115, 310, 180)


class Draft(NamedTuple):
    """A frame that has been merged and filtered as a whole, and waits for its last touches."""

    estimate: Estimate
    weights: BlockMap
    blur_left: MotionBlur | None
    activity: BlockMap
    onsets_px: Floats | None
    balance: Balance


class _Plan(NamedTuple):
    """How to make a frame. `combine(layer, deliver, blur_left)` merges and filters a layer, and returns the weights."""

    combine: Callable[[int, Deliver, MotionBlur | None], BlockMap]
    blur_left: MotionBlur | None
    activity: BlockMap
    onsets_px: Floats | None  # or none, if events are left alone
    is_camera_still: bool


class Live(Method):
    """The method. Each frame leaves a *history*, its merge with the past, which stands for all frames so far."""

    parameter_type = LiveParameters
    demosaics = True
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
        self.delay, self.reach, self._learned = look_ahead, HEAD_START_FRAMES, parameters.learned
        self._efforts = EFFORTS if look_ahead else UNDELAYED_EFFORTS
        self.window = FrameWindow(context, past, look_ahead, own_slots=3, restarts=parameters.restart)
        self.analyser = Analyser(
            self.window, max(past, self.reach), SensorCleaner(context, parameters.restart), Flicker()
        )
        *self._history_slots, clean_slot = self.window.own_slots
        self._motion, self._events = LocalMotion(self.window), EventRestorer(context.layout, context.workers)
        most_neighbours = max(len(effort.future) for effort in (*EFFORTS, *efforts)) + _OTHER_NEIGHBOURS
        self._mergers = [Merger(self.window, layer, most_neighbours) for layer in range(len(context.layout.layers))]
        self._colour = [aligned_zeros(*layer.shape) for layer in context.layout.layers[1:]]  # a mosaic's result
        self._history_slot = NO_HISTORY  # of the frame before
        self._canvases = Canvases(self.window, look_ahead, parameters.deblur)
        self._clean_frames = CleanFrames(self.window, clean_slot)

    def effort_cut_for(self, wanted: int) -> int:
        cut = min(max(wanted, -1 if self._learned == "auto" else 0), self.deepest_effort_cut)
        return -1 if cut == 0 and self._learned == "on" else cut

    def add(self, analysed: Analysed, effort_cut: int) -> None:
        with self.window.context.stopwatch("canvas"):
            self._canvases.add(analysed, self._efforts[max(effort_cut, 0)])

    def render(self, analysed: Analysed, effort_cut: int) -> Rendered:
        if effort_cut < 0:
            draft = self.draft(analysed, self._efforts[0], self._estimate)
            with self.window.context.stopwatch("network"):
                layers = self.stage.corrected(analysed, self.window.layers_in(analysed.slot), draft.estimate, ())
            return self.finished(analysed, draft, layers)
        plan, layout = self._plan(analysed, self._efforts[effort_cut]), self.window.context.layout
        output, finish = layout.new_output(analysed.white_level, analysed.balance), Finisher(analysed, layout)

        def write(band: Band, rows: tuple[int, int]) -> None:
            first, last = (8 * (row - FIRST_BLOCK) for row in rows)
            finish(0, band.pilot[:, : MARGIN + last - first], first)
            output.write([band.pilot, *self._colour], first, first, min(last, layout.height))

        for colour in self._colour:
            plan.combine(1, lambda band, rows: copy_lines(band.pilot, rows, self._colour[0]), None)
            finish(1, colour)
            layout.layers[1].mirror(colour)
        return self._rendered(analysed, output, plan.combine(0, write, plan.blur_left), plan.onsets_px)

    def rebalance(self, old: Balance, new: Balance) -> None:
        window, layout = self.window, self.window.context.layout
        brightness, colour = (slots.planes[window.own_slots.start :] for slots in window.slots)
        tasks = [partial(canvas.rebalance, old, new) for canvas in self._canvases]
        tasks += [partial(rebalance, *each, old, new, layout.scale) for each in zip(brightness, colour, strict=True)]
        window.context.workers.run(tasks)

    def new_estimate(self) -> Estimate:
        layers = self.window.context.layout.layers
        result, merged = ([aligned_zeros(*layer.shape) for layer in layers] for _ in range(2))
        left = [np.ones((layer.planes, *layer.grid, BANDS), np.float32) for layer in layers]
        return Estimate(result, merged, left, aligned_zeros(1, *layers[0].shape[1:]))

    def draft(self, analysed: Analysed, effort: Effort, into: Estimate) -> Draft:
        """Merge and filter a frame into whole planes, for a network to correct. It takes the place of `render`."""
        plan, into.shown[:] = self._plan(analysed, effort, into.shown), 0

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
        estimate = into._replace(is_camera_still=plan.is_camera_still)
        return Draft(estimate, weights, plan.blur_left, plan.activity, plan.onsets_px, analysed.balance)

    def finished(self, analysed: Analysed, draft: Draft, layers: Sequence[Planes]) -> Rendered:
        """The last touches, in place on `layers`, which hold the draft's result."""
        layout = self.window.context.layout
        if draft.blur_left is not None:
            how = Sharpening(
                (layout.height, layout.width), draft.blur_left, rigid_map(draft.activity), analysed.noise.variance[0]
            )
            sharpening.sharpen(layers[0], 0, how, 0, layout.height, sharpening.new_scratch(*layers[0].shape[::2]))
        finish = Finisher(analysed, layout)
        for number, planes in enumerate(layers):
            finish(number, planes)
        with self.window.context.stopwatch("output"):
            output = layout.output_of(layers, analysed.white_level, draft.balance)
        return self._rendered(analysed, output, draft.weights, draft.onsets_px)

    def _rendered(self, analysed: Analysed, output: Output, weights: BlockMap, onsets_px: Floats | None) -> Rendered:
        with self.window.context.stopwatch("output"):
            pixels, demosaiced = output.finish()
            if onsets_px is not None:
                self._events.restore(analysed, pixels, demosaiced, weights, onsets_px)
        return Rendered(pixels, demosaiced, weights, 8, analysed.noise.sigma)

    @cached_property
    def stage(self) -> LearnedStage:
        return LearnedStage("live", 0, self.window.context)

    @cached_property
    def _estimate(self) -> Estimate:
        return self.new_estimate()

    def _plan(self, analysed: Analysed, effort: Effort, shown: Planes = NO_PLANES) -> _Plan:
        epochs, canvas = self.window.epochs, self._canvases.of(analysed)
        activity, place, cleanest = self._activity(analysed, canvas), canvas.place_again(analysed), 1.0
        past, future = list[Neighbour](), list[Neighbour]()
        # At the start of an epoch, it was the last one's canvas that said where to look.
        self._motion.forget_up_to(analysed.number - (0 if epochs.begins_at(analysed.number) else 2))
        if max(each.level.max() for each in activity) >= min((effort.history, *effort.future)):
            past, future = self._near_frames(analysed, effort, canvas, activity[0])
        only_on_canvas = {*range(analysed.number + len(future) + 1, canvas.newest + 1)}
        if clean := self._clean_frames.best_for(analysed, self.delay, canvas, place):
            only_on_canvas.discard(clean.number)
            future, cleanest = [*future, clean.neighbour], clean.variance
        leaves_history = effort.history < NOWHERE and not epochs.begins_at(analysed.number + 1)
        history_slot = self._history_slot = self._history_slots[analysed.number % 2] if leaves_history else NO_HISTORY
        for slots in self.window.slots if epochs.begins_at(analysed.number) else ():
            slots.planes[self._history_slots] = 0  # a warp may graze what has been left there

        def combine(layer: int, deliver: Deliver, blur_left: MotionBlur | None) -> BlockMap:
            view = canvas.view(layer, place, only_on_canvas)
            sources = Sources(past, future, view, activity[layer], cleanest, history_slot)
            blur = Blur(canvas.blurs.inflation(analysed.number, layer), blur_left)
            return self._mergers[layer].combine(
                analysed, sources, effort, blur, deliver, shown if place.is_locked and not layer else NO_PLANES
            )

        onsets_px = canvas.onsets_px(analysed) if effort.keeps_events else None
        return _Plan(combine, canvas.blurs.left_in(analysed.number), activity[0].level, onsets_px, place.is_locked)

    def _activity(self, analysed: Analysed, canvas: Canvas) -> list[Activity]:
        """Each layer's activity. Colour alone says less, since errors of demosaicing change from frame to frame too."""
        main, *colours = (canvas.activity(analysed, layer) for layer in range(len(self._mergers)))
        for level, *_ in colours:
            np.maximum(blocks_at_half_size(main.level, level.shape), _COLOUR_ACTIVITY * level, out=level)
        return [main, *colours]

    def _near_frames(
        self, analysed: Analysed, effort: Effort, canvas: Canvas, activity: Activity
    ) -> tuple[list[Neighbour], list[Neighbour]]:
        """The history and the next frames, with the motion of each block to them."""
        frames, ahead = self.window.frames, effort.future[: min(self.delay, canvas.newest - analysed.number)]
        moving = activity.moving(effort.local_motion)
        past: list[Neighbour] = []
        future: list[Neighbour] = []

        def align_past() -> None:
            if effort.history < NOWHERE and (previous := frames.get(analysed.number - 1)):
                slot = previous.slot if self._history_slot == NO_HISTORY else self._history_slot
                past.append(Neighbour.along(self._motion.back(analysed, moving), slot, tuning.HISTORY, effort.history))

        def align_future() -> None:
            between = (frames[analysed.number + distance] for distance in range(1, len(ahead)))
            later = (canvas.activity(other, 0).moving(effort.local_motion) for other in between)
            where = [moving, *later][: len(ahead)]
            for (other, motion), least_activity in zip(self._motion.onward(analysed, where), ahead, strict=True):
                future.append(Neighbour.along(motion, other.slot, tuning.NEAR, least_activity))

        self.window.context.workers.run([align_future, align_past])
        return past, future
