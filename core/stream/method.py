"""What every denoising method is, and how its parameters are given."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from ..arrays import BlockMap, Planes
from ..colour.detail import Balance
from ..errors import InputError
from ..planes.layer import Output
from .events import EventRestorer
from .frame_window import Context, FrameWindow
from .held_frame import HeldFrame

Item = TypeVar("Item")
_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def between(default: Any, low: float, high: float) -> Any:
    """A number among the parameters. It must be whole if the limits are."""
    return field(default=default, metadata={"limits": (low, high)})


def one_of(*choices: Any) -> Any:
    """A parameter whose default is the first choice."""
    return field(default=choices[0], metadata={"choices": choices})


class BytesAPixel(NamedTuple):
    """Of memory, once the window is full, as measured for each kind of frame."""

    mono: float
    rgb: float
    bayer: float


@dataclass(frozen=True)
class Parameters(ABC):
    @property
    @abstractmethod
    def memory(self) -> BytesAPixel:
        """What the method takes with these."""

    @property
    def allow_a_step_above(self) -> bool:
        """Whether an `effort_cut` of -1 does more than one of 0."""
        return False

    @classmethod
    def of(cls, method: str, given: Mapping[str, object]) -> Self:
        """From values or their text, by name."""
        known, values = {item.name: item.metadata for item in fields(cls)}, {}
        for spelling, value in given.items():
            if (name := spelling.strip().lower().replace("-", "_")) not in known:
                raise InputError(f"method {method} has no parameter {spelling!r}; it has {', '.join(known) or 'none'}")
            values[name] = _converted(name, value, **known[name])
        return cls(**values)


@dataclass(frozen=True)
class BlurParameters(Parameters):
    deblur: bool = one_of(True, False)  # mind the blur that follows from a frame's motion and exposure


def _converted(
    name: str, value: object, limits: tuple[float, float] | None = None, choices: tuple[Any, ...] = ()
) -> Any:
    text = str(value).strip().lower()
    if limits is None:
        options = _FLAGS if isinstance(choices[0], bool) else {str(choice): choice for choice in choices}
        if text not in options:
            raise InputError(f"{name} must be {' or '.join(str(choice).lower() for choice in choices)}, not {value!r}")
        return options[text]
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    whole = isinstance(limits[0], numbers.Integral)
    if not limits[0] <= number <= limits[1] or (whole and not number.is_integer()):
        kind = "whole number" if whole else "number"
        raise InputError(f"{name} must be a {kind} from {limits[0]:g} to {limits[1]:g}, not {value!r}")
    return int(number) if whole else number


class Result(NamedTuple):
    """`weights` is the share that came from other frames, for cells of `weight_px` pixels of the main layer."""

    layers: Sequence[Planes] | Output  # or what the method has made of them already
    weights: BlockMap
    weight_px: int = 1
    balance: Balance | None = None  # of the layers, if that may not be the layout's


class Method(ABC):
    """`denoise` is called for each frame in turn, once `delay` later ones are in `window` or the stream has ended.

    The next frame may be added to the window meanwhile. Nothing further back than `reach` frames affects a result.
    """

    parameter_type: ClassVar[type[Parameters]]
    demosaics: ClassVar[bool] = False  # whether it works on a `DemosaicedLayout` of a mosaic
    needs_restraint = True  # unless it weighs every change against the noise, whatever its parameters
    deepest_effort_cut: ClassVar[int] = 0
    events: EventRestorer | None = None  # puts back the brief ones that its results have lost
    window: FrameWindow
    delay: int
    reach: int
    lead = 0  # frames by which its merging runs ahead of its results

    @abstractmethod
    def __init__(self, context: Context, look_ahead: int, parameters: Any) -> None: ...

    @abstractmethod
    def denoise(self, held: HeldFrame, effort_cut: int) -> Result: ...

    def rebalance(self, old: Balance, new: Balance) -> None:
        """Take all that it keeps of earlier frames into the new space. Only one that `demosaics` is asked to."""
        raise NotImplementedError

    def effort_cut_for(self, wanted: int) -> int:
        """The nearest that it has. -1 is a step above full effort."""
        return min(max(wanted, 0), self.deepest_effort_cut)

    def prepared_around(
        self, held: HeldFrame, known: dict[int, Item], prepare: Callable[[HeldFrame], Item]
    ) -> dict[int, Item]:
        """By number, for the frames within reach of `held`: what is `known` of each, or else what `prepare` makes."""
        frames = map(self.window.frames.get, range(held.number - self.reach, held.number + self.delay + 1))
        return {other.number: known.get(other.number) or prepare(other) for other in frames if other}
