"""Method `best`: a thorough draft by `live` with a long look-ahead, which a network corrects from the drafts around."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import cv2

from ...analysis.records import Analysed
from ...analysis.window import Context
from ...arrays import Floats, Planes
from ...colour.detail import Balance
from ...vectors.jit import aligned_zeros
from ..learned.features import Aligned, by_cell, size_in_cells
from ..learned.stage import LearnedStage
from ..live.efforts import EVERYWHERE, Effort
from ..live.method import Draft, Live, LiveParameters
from ..live.sheet import RECENT_FRAMES
from ..live.wiener import Thoroughness
from ..method import Method, Rendered
from ..parameters import BytesAPixel, MergeParameters, between, one_of
from .aligning import Aligner

NEAR = 2  # frames on either side that the network sees
_DRAFT_COMES_FIRST = 5  # frames of a short window: with fewer, it misses subjects that move on their own
_THOROUGH = Effort(0.1, (0.1, 0.15, 0.15, 0.15), 0.15, Thoroughness(EVERYWHERE, EVERYWHERE, EVERYWHERE, 1))


@dataclass(frozen=True)
class BestParameters(MergeParameters):
    window: int = between(10, 0, 40)  # later frames that each result draws on; beyond ten, none are of use
    learned: bool = one_of(True, False)

    @property
    def memory(self) -> BytesAPixel:
        return BytesAPixel(800, 1210, 995) if self.learned else BytesAPixel(240, 625, 390)


class Best(Method):
    parameter_type = BestParameters
    demosaics = True

    def __init__(self, context: Context, look_ahead: int, parameters: BestParameters) -> None:
        self._is_learned, self._context = parameters.learned, context
        self._ahead = min(max(parameters.window - _DRAFT_COMES_FIRST, 0), NEAR)
        first_pass = LiveParameters(parameters.deblur, "off", restart=parameters.restart)
        self.delay = min(parameters.window, RECENT_FRAMES + NEAR)
        self._live = Live(context, self.delay - self._ahead, first_pass, NEAR + self._ahead, (_THOROUGH,))
        self.window, self.analyser = self._live.window, self._live.analyser
        self.reach, self.lead = self._live.reach, self._ahead
        self._drafts: dict[int, Draft] = {}
        self._colours: dict[int, Floats | None] = {}  # of each draft and its noisy frame, as [y, x, plane] by cell
        self._steps: dict[tuple[int, int], Floats] = {}  # from a frame to the one on that side
        self._aligner = Aligner(
            context.layout.height + context.layout.height % 2, context.layout.width + context.layout.width % 2
        )
        self._out = [aligned_zeros(*layer.shape) for layer in context.layout.layers]
        self._room = context.layout.new_room()

    def add(self, analysed: Analysed, effort_cut: int) -> None:
        self._live.add(analysed, 0)
        self._make_draft(analysed.number - self._live.delay)

    def render(self, analysed: Analysed, effort_cut: int) -> Rendered:
        draft = self.draft(analysed)
        layers: Sequence[Planes] = self._out
        for out, result in zip(layers, draft.estimate.result, strict=True):
            out[:] = result
        # The frames have been demosaiced anew if the gains have moved since the draft, and no longer match it.
        is_corrected = self._is_learned and draft.balance == analysed.balance and self.stage.trust_in(analysed) > 0
        if is_corrected and (neighbours := self.neighbours(analysed)):
            noisy, estimate = self.window.layers_in(analysed.slot), draft.estimate._replace(result=layers)
            with self._context.stopwatch("network"):
                layers = self.stage.corrected(analysed, noisy, estimate, neighbours)
        return self._live.finished(analysed, draft, layers)

    def draft(self, analysed: Analysed) -> Draft:
        """This frame's draft. At the end of the stream, those of the next few are still to be made."""
        for number in range(analysed.number, analysed.number + self._ahead + 1):
            self._make_draft(number)
        return self._drafts[analysed.number]

    def _make_draft(self, number: int) -> None:
        if number in self._drafts or not (analysed := self.window.frames.get(number)):
            return
        oldest = number - self._ahead - NEAR - 1
        self._colours.pop(oldest, None)
        estimate = old.estimate if (old := self._drafts.pop(oldest, None)) else self._live.new_estimate()
        self._drafts[number] = self._live.draft(analysed, _THOROUGH, estimate)
        self._colours[number] = self._colours_of(estimate.result, self.window.layers_in(analysed.slot))

    def _colours_of(self, *pictures: Sequence[Planes]) -> Floats | None:
        layout = self._context.layout
        if not self._is_learned or len(layout.to_colours) == 1:
            return None
        planes = (plane for layers in pictures for plane in layout.at_full_size(layers, self._room)[1:])
        return cv2.merge([by_cell(plane, size_in_cells(layout)) for plane in planes])

    def rebalance(self, old: Balance, new: Balance) -> None:
        """Pass new gains on. Drafts stay: those from before a change of light are right in the old gains."""
        self._live.rebalance(old, new)

    def neighbours(self, analysed: Analysed) -> list[Aligned]:
        """The frames before and after, and then those beyond. One that is missing has a nearer one as its stand-in.

        A lone frame has none, and keeps its draft: the network would take copies of it for proof of its noise.
        """
        self._steps = {key: step for key, step in self._steps.items() if key[0] >= analysed.number - 1}
        sides: dict[int, list[Aligned]] = {}
        with self._context.stopwatch("motion"):
            self._context.workers.run(partial(self._follow, analysed, side, sides) for side in (-1, 1))
        before, after = sides[-1] or sides[1], sides[1] or sides[-1]
        if not before:
            return []
        return [side[min(distance, len(side) - 1)] for distance in range(NEAR) for side in (before, after)]

    @cached_property
    def stage(self) -> LearnedStage:
        return LearnedStage("best", 2 * NEAR, self._context)

    def _follow(self, analysed: Analysed, side: int, into: dict[int, list[Aligned]]) -> None:
        """Align one side's frames; not those of the last epoch, whose drafts a piece of the stream does not have."""
        into[side], places = [], None
        for number in range(analysed.number + side, analysed.number + side * (NEAR + 1), side):
            if number not in self._drafts or self.window.epochs.of(number) < self.window.epochs.of(analysed.number):
                return
            if self._drafts[number].balance != self._drafts[analysed.number].balance:
                return
            if (key := (number - side, side)) not in self._steps:
                source, target = (
                    self._aligner.inside(self._drafts[each].estimate.result[0][0]) for each in (number - side, number)
                )
                start = self.window.frames[number - side]
                variance = float(start.noise.variance[0].mean())
                self._steps[key] = self._aligner.step(
                    source, target, start.step_to(self.window.frames[number]).model, variance
                )
            places = self._steps[key] if places is None else self._aligner.further(places, self._steps[key])
            into[side].append(self._aligned(analysed, number, places))

    def _aligned(self, analysed: Analysed, number: int, places: Floats) -> Aligned:
        result, noisy = self._drafts[number].estimate.result[0][0], self.window.planes_of(self.window.frames[number])[0]
        return self._aligner.aligned(places, result, noisy, self._colours[number], number - analysed.number)
