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
from .residual_check import restrain

Item = TypeVar("Item")


class Estimated(NamedTuple):
    """A paper's result, with the `weights` of `Rendered`, and the `sigma` if it has measured that in its own way."""

    planes: Planes
    weights: BlockMap
    weight_px: int = 1
    sigma: float | None = None
    checks_residual: bool = True


class ReferenceMethod(Method):
    """A method that keeps no temporal state, but draws on all frames within reach for each result."""

    def __init__(self, context: Context, reach: int, delay: int, cleaner: Cleaner | None = None) -> None:
        self.reach, self.delay, self._layout, self._workers = reach, delay, context.layout, context.workers
        self.window = FrameWindow(context, reach, delay)
        self.analyser = Analyser(self.window, reach, cleaner or Cleaner())

    @abstractmethod
    def estimate(self, analysed: Analysed) -> Estimated: ...

    def add(self, analysed: Analysed, effort_cut: int) -> None:
        pass

    def render(self, analysed: Analysed, effort_cut: int) -> Rendered:
        found, context = self.estimate(analysed), self.window.context
        with context.stopwatch("output"):
            if found.checks_residual:
                restrain(context, analysed, self.window.planes_of(analysed), found.planes)
            output = self._layout.output_of([found.planes], analysed.white_level, analysed.balance)
        sigma = analysed.noise.sigma if found.sigma is None else found.sigma
        return Rendered(*output.finish(), found.weights, found.weight_px, sigma)

    def prepared_around(
        self, analysed: Analysed, known: dict[int, Item], prepare: Callable[[Analysed], Item]
    ) -> dict[int, Item]:
        """What is `known` of each frame within reach, or else what `prepare` makes of it; by their numbers."""
        frames = map(self.window.frames.get, range(analysed.number - self.reach, analysed.number + self.delay + 1))
        return {other.number: known.get(other.number) or prepare(other) for other in frames if other}
