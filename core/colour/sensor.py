"""What a camera, a file or a calibration states of its sensor's levels and colours."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError

Matrix: TypeAlias = tuple[float, ...]  # 3x3, row by row
IDENTITY: Matrix = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
MIN_COLOUR_GAIN, MAX_COLOUR_GAIN = 0.1, 10.0
LARGEST_ENTRY, _LEAST_DETERMINANT = 16.0, 1e-3


def checked_gains(gains: Any) -> tuple[float, float]:
    values = _numbers(gains)
    if len(values) != 2 or not all(MIN_COLOUR_GAIN <= gain <= MAX_COLOUR_GAIN for gain in values):
        raise InputError(
            f"a balance is gains for red and blue from {MIN_COLOUR_GAIN:g} to {MAX_COLOUR_GAIN:g}, not {gains}"
        )
    return values[0], values[1]


def checked_matrix(matrix: Any) -> Matrix:
    """A valid matrix, from nine numbers or three rows."""
    values = _numbers(matrix)
    if len(values) != 9 or not all(abs(value) <= LARGEST_ENTRY for value in values):
        raise InputError(
            f"a colour matrix is nine numbers from {-LARGEST_ENTRY:g} to {LARGEST_ENTRY:g}, row by row, not {matrix}"
        )
    if abs(np.linalg.det(np.reshape(values, (3, 3)))) < _LEAST_DETERMINANT:
        raise InputError(f"the colour matrix {matrix_text(values)} would lose a colour: its rows depend on each other")
    return values


def matrix_text(matrix: Matrix) -> str:
    """The matrix as the command line takes it."""
    return ",".join(f"{round(value, 3) + 0:g}" for value in matrix)


def _numbers(values: Any) -> tuple[float, ...]:
    try:
        return () if isinstance(values, str) else tuple(np.asarray(values, float).ravel().tolist())
    except (TypeError, ValueError):
        return ()


@dataclass(frozen=True, kw_only=True)
class SensorColour:
    """What is known of a sensor's values; `None` where nothing is.

    `black_level` is the value for no light, and `white_level` the one at which it saturates. `balance` holds the gains
    of red and blue that make grey grey. `matrix` leads from RGB so balanced to linear sRGB, row by row.
    """

    black_level: float | None = None
    white_level: float | None = None
    balance: tuple[float, float] | None = None
    matrix: Matrix | None = None

    def __post_init__(self) -> None:
        for name in ("black_level", "white_level"):
            if (level := getattr(self, name)) is not None:
                if len(values := _numbers(level)) != 1 or not math.isfinite(values[0]):
                    raise InputError(f"the {name.replace('_', ' ')} must be a finite number, not {level!r}")
                object.__setattr__(self, name, values[0])
        if self.white_level is not None and self.white_level <= (self.black_level or 0):
            raise InputError(f"the white level of {self.white_level:g} must lie above the black level")
        object.__setattr__(self, "balance", None if self.balance is None else checked_gains(self.balance))
        object.__setattr__(self, "matrix", None if self.matrix is None else checked_matrix(self.matrix))

    def over(self, other: "SensorColour") -> "SensorColour":
        """This, with what this leaves open taken from the `other`."""
        return SensorColour(**vars(other) | {name: value for name, value in vars(self).items() if value is not None})


UNKNOWN = SensorColour()
