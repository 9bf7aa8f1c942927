"""What the papers' methods share: a plain window of frames, and a check of what they take out."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ...analysis.analyser import Analyser
from ...analysis.cleaning import Cleaner
from ...analysis.records import Analysed
from ...analysis.window import Context, FrameWindow
from ...arrays import BlockMap, Planes
from ..method import Method, Rendered
from .restraint import restrain

Item = TypeVar("Item")


class Estimated(NamedTuple):
    """A paper's result, with the `weights` of `Rendered`, and the `sigma` if it has measured that in its own way."""

    planes: Planes
    weights: BlockMap
    weight_px: int = 1
    sigma: float | None = None
    needs_restraint: bool = True


class ReferenceMethod(Method):
    """It keeps no temporal state, but draws on all frames within reach for each result."""

    def __init__(self, context: Context, reach: int, delay: int, cleaner: Cleaner | None = None) -> None:
        self.reach, self.delay, self._layout, self._workers = reach, delay, context.layout, context.workers
        self.window = FrameWindow(context, reach, delay)
        self.analyser = Analyser(self.window, reach, cleaner or Cleaner())

    @abstractmethod
    def estimate(self, held: Analysed) -> Estimated: ...

    def add(self, held: Analysed, effort_cut: int) -> None:
        pass

    def render(self, held: Analysed, effort_cut: int) -> Rendered:
        found, context = self.estimate(held), self.window.context
        with context.stopwatch("output"):
            if found.needs_restraint:
                restrain(context, held, self.window.planes_of(held), found.planes)
            output = self._layout.output_of([found.planes], held.white_level, held.balance)
        sigma = held.noise.sigma if found.sigma is None else found.sigma
        return Rendered(*output.finish(), found.weights, found.weight_px, sigma)

    def prepared_around(
        self, held: Analysed, known: dict[int, Item], prepare: Callable[[Analysed], Item]
    ) -> dict[int, Item]:
        """By number, for the frames within reach of `held`: what is `known` of each, or else what `prepare` makes."""
        frames = map(self.window.frames.get, range(held.number - self.reach, held.number + self.delay + 1))
        return {other.number: known.get(other.number) or prepare(other) for other in frames if other}
