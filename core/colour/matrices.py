"""Colour matrices: between a camera's RGB, CIE XYZ and linear sRGB."""

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .sensor import Matrix, checked_gains, checked_matrix

D50, D65 = (0.3457, 0.3585), (0.3127, 0.3290)  # as chromaticities (x, y)
_SRGB_PRIMARIES = (0.64, 0.33), (0.30, 0.60), (0.15, 0.06)
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def xyz_of(chromaticity: tuple[float, float]) -> Floats:
    x, y = chromaticity
    return np.array([x / y, 1, (1 - x - y) / y])


def xyz_to_srgb(white: Floats) -> Floats:
    """The matrix for colours seen under a light of this XYZ, which comes out as white."""
    primaries = np.transpose([xyz_of(primary) for primary in _SRGB_PRIMARIES])
    from_srgb = primaries * np.linalg.solve(primaries, xyz_of(D65))
    adapted = np.linalg.solve(_BRADFORD, (_BRADFORD @ xyz_of(D65) / (_BRADFORD @ white))[:, None] * _BRADFORD)
    return np.asarray(np.linalg.solve(from_srgb, adapted))


def temperature_k(white: Floats) -> float:
    """The correlated colour temperature of a light's XYZ, by McCamy's formula."""
    x, y = (white[:2] / white.sum()).tolist()
    slope = min(max((x - 0.3320) / (y - 0.1858), -1.0), 1.2)
    return float(np.polyval((-449, 3525, -6823.3, 5520.33), slope))


def as_balance_and_matrix(to_srgb: Floats) -> tuple[tuple[float, float], Matrix]:
    """The same colours in two steps: gains that make grey grey, and a matrix that leaves it so."""
    grey = np.linalg.lstsq(to_srgb, np.ones(3))[0] if np.isfinite(to_srgb).all() else np.zeros(3)
    if grey.min() <= 0:
        raise InputError("by this colour matrix, no light that a sensor can see is grey")
    return checked_gains(grey[1] / grey[::2]), checked_matrix(to_srgb * grey)
