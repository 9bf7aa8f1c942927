"""What a denoising method is."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from ..analysis.analyser import Analyser
from ..analysis.records import Analysed
from ..analysis.window import Context, FrameWindow
from ..arrays import BlockMap, Pixels
from ..colour.detail import Balance
from .parameters import Parameters


class Rendered(NamedTuple):
    """A denoised frame in its own format, and as RGB if it is a mosaic that the method has demosaiced."""

    pixels: Pixels
    demosaiced: Pixels | None
    weights: BlockMap  # the share that came from other frames, for cells of `weight_px` pixels of the main layer
    weight_px: int
    sigma: float


class Method(ABC):
    """The temporal stage. Its `analyser` fills its `window`, and may add the next frame during any of these calls.

    Each frame is given to `add` in turn; and to `render` once `delay` later ones have been, or the stream has ended.
    Nothing further back than `reach` frames affects an epoch's results.
    """

    parameter_type: ClassVar[type[Parameters]]
    demosaics: ClassVar[bool] = False  # whether it works on a `DemosaicedLayout` of a mosaic
    deepest_effort_cut: ClassVar[int] = 0
    window: FrameWindow
    analyser: Analyser
    delay: int
    reach: int
    lead = 0  # frames by which its merging runs ahead of its results

    @abstractmethod
    def __init__(self, context: Context, look_ahead: int, parameters: Any) -> None: ...

    @abstractmethod
    def add(self, analysed: Analysed, effort_cut: int) -> None:
        """Take a frame into the temporal state."""

    @abstractmethod
    def render(self, analysed: Analysed, effort_cut: int) -> Rendered:
        """Make the picture for the moment of this frame."""

    def rebalance(self, old: Balance, new: Balance) -> None:
        """Take all that it keeps of earlier frames into the new space. Only one that `demosaics` is asked to."""
        raise NotImplementedError

    def effort_cut_for(self, wanted: int) -> int:
        """The nearest that it has. -1 is a step above full effort."""
        return min(max(wanted, 0), self.deepest_effort_cut)
