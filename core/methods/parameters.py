"""How a method's parameters are declared, and read from what a user gives."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from ..errors import InputError
from ..wording import YES_OR_NO


def between(default: Any, low: float, high: float) -> Any:
    """A number among the parameters. It must be whole if the limits are."""
    return field(default=default, metadata={"limits": (low, high)})


def one_of(*choices: Any) -> Any:
    """A parameter whose default is the first choice."""
    return field(default=choices[0], metadata={"choices": choices})


class BytesAPixel(NamedTuple):
    """The memory that a pixel takes once the window is full, as measured for each kind of frame."""

    mono: float
    rgb: float
    bayer: float


@dataclass(frozen=True)
class Parameters(ABC):
    @property
    @abstractmethod
    def memory(self) -> BytesAPixel:
        """What the method takes with these."""

    @classmethod
    def of(cls, method: str, given: Mapping[str, object]) -> Self:
        """Parameters from values or their text, by name."""
        known, values = {item.name: item.metadata for item in fields(cls)}, {}
        for spelling, value in given.items():
            if (name := spelling.strip().lower().replace("-", "_")) not in known:
                raise InputError(f"method {method} has no parameter {spelling!r}; it has {', '.join(known) or 'none'}")
            values[name] = _converted(name, value, **known[name])
        return cls(**values)


@dataclass(frozen=True)
class MergeParameters(Parameters):
    """Those that `live` and `best` share."""

    deblur: bool = one_of(True, False)  # mind the blur that follows from a frame's motion and exposure
    restart: bool = field(default=False, kw_only=True, metadata={"choices": (False, True)})  # see `Epochs`


def _converted(
    name: str, value: object, limits: tuple[float, float] | None = None, choices: tuple[Any, ...] = ()
) -> Any:
    text = str(value).strip().lower()
    if limits is None:
        options = YES_OR_NO if isinstance(choices[0], bool) else {str(choice): choice for choice in choices}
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
