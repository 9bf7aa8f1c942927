"""A DNG file's levels and colours, as version 1.4 of its specification has them."""

from contextlib import suppress

import numpy as np
from tifffile import TiffPage

from shutterwise.core import SensorColour
from shutterwise.core.arrays import Floats, Pixels
from shutterwise.core.colour.matrices import D50, D65, as_balance_and_matrix, temperature_k, xyz_of, xyz_to_srgb

MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
FRAME_RATE = 51044
_BLACK_REPEAT, _BLACK, _BLACK_ACROSS, _BLACK_DOWN, _WHITE = range(50713, 50718)
_ANALOG_BALANCE, _NEUTRAL, _WHITE_XY = range(50727, 50730)
# Of the first and the second illuminant.
_COLOUR_MATRICES, _CALIBRATIONS, _FORWARD_MATRICES = (50721, 50722), (50723, 50724), (50964, 50965)
_ILLUMINANTS = 50778, 50779
# By Exif's number for a light source.
_TEMPERATURES_K = {
    1: 5500, 2: 4150, 3: 2850, 4: 5500, 9: 5500, 10: 6500, 11: 7500, 12: 6400, 13: 5050, 14: 4150, 15: 3525, 16: 2925,
    17: 2856, 18: 4874, 19: 6774, 20: 5500, 21: 6500, 22: 7500, 23: 5000, 24: 3200,
}  # fmt: skip
_ROUNDS = 30


def numbers(page: TiffPage, code: int) -> Floats:
    """A tag's, from this page or the file's first."""
    if (tag := page.tags.get(code) or page.parent.pages.first.tags.get(code)) is None:
        return np.zeros(0)
    values = np.ravel(bytearray(tag.value) if isinstance(tag.value, bytes) else tag.value).astype(float)
    if "RATIONAL" not in tag.dtype_name:
        return values
    if len(values) < 2 * tag.count:  # tifffile reads only half of a long list of these
        page.parent.filehandle.seek(tag.valueoffset)
        values = page.parent.filehandle.read_array(page.parent.byteorder + tag.dataformat[-1], 2 * tag.count)
    return np.asarray(values[::2] / np.where(values[1::2], values[1::2], 1))


def colour_of(page: TiffPage) -> SensorColour:
    """What is malformed is left out, and takes nothing else with it."""
    colour = SensorColour(black_level=0)
    with suppress(*MALFORMED):
        colour = SensorColour(black_level=sum(float(part.mean()) for part in _black_parts(page) if len(part)))
    with suppress(*MALFORMED):
        colour = SensorColour(black_level=colour.black_level, white_level=numbers(page, _WHITE)[0])
    with suppress(*MALFORMED):
        red, green, blue = numbers(page, _NEUTRAL).tolist()
        colour = SensorColour(balance=(green / red, green / blue)).over(colour)
    with suppress(*MALFORMED), np.errstate(all="raise"):
        colour = _from_matrices(page).over(colour)
    return colour


def has_uneven_black(page: TiffPage) -> bool:
    with suppress(*MALFORMED):
        return any(np.ptp(part) >= 1 for part in _black_parts(page) if len(part))
    return False


def with_even_black(page: TiffPage, values: Pixels) -> Pixels:
    """The active area as [y, x, sample], with each sample's black level moved to the mean of all."""
    if not has_uneven_black(page):
        return values
    (height, width, samples), (pattern, across, down) = values.shape, _black_parts(page)
    rows, columns = (numbers(page, _BLACK_REPEAT).astype(int).tolist() or (1, 1))[:2]
    excess = np.zeros(values.shape, np.float32)
    if len(pattern) > 1:
        tile = (pattern - pattern.mean()).reshape(rows, columns, samples)
        excess += tile[np.arange(height) % rows][:, np.arange(width) % columns]
    for deltas, shape in ((across, (1, width, 1)), (down, (height, 1, 1))):
        excess += (deltas - deltas.mean()).reshape(shape) if len(deltas) else 0
    if values.dtype.kind == "f":
        return np.asarray(values - excess)
    white = min([*numbers(page, _WHITE), np.iinfo(values.dtype).max, 2**page.bitspersample - 1])
    return np.where(values >= white, values, np.rint(values - excess).clip(0, white)).astype(values.dtype)


def _black_parts(page: TiffPage) -> list[Floats]:
    return [numbers(page, code) for code in (_BLACK, _BLACK_ACROSS, _BLACK_DOWN)]


def _from_matrices(page: TiffPage) -> SensorColour:
    """The matrices of two illuminants are mixed for the light, which in turn is found by them. With none, daylight."""
    neutral, chromaticity = numbers(page, _NEUTRAL), numbers(page, _WHITE_XY)
    white = xyz_of((chromaticity[0], chromaticity[1]) if len(chromaticity) else D65)
    analog = numbers(page, _ANALOG_BALANCE)
    if not any(len(numbers(page, code)) for code in _COLOUR_MATRICES):
        return SensorColour()
    for _ in range(_ROUNDS):
        share = _share_of_the_first(page, temperature_k(white))
        to_own = np.diag(analog if len(analog) else np.ones(3)) @ _mixed(page, _CALIBRATIONS, share)
        from_xyz = _mixed(page, _COLOUR_MATRICES, share)
        white = np.linalg.solve(to_own @ from_xyz, neutral) if len(neutral) else white
    if white.min() <= 0:
        raise ValueError("by these matrices, the white point is no light")
    if not any(len(numbers(page, code)) for code in _FORWARD_MATRICES):
        to_srgb = xyz_to_srgb(white) @ np.linalg.inv(to_own @ from_xyz)
    else:
        forward = _mixed(page, _FORWARD_MATRICES, share)
        forward = forward * (xyz_of(D50) / forward.sum(axis=1))[:, None]
        to_srgb = xyz_to_srgb(xyz_of(D50)) @ (forward / (from_xyz @ white)) @ np.linalg.inv(to_own)
    balance, matrix = as_balance_and_matrix(to_srgb)
    return SensorColour(balance=balance if len(chromaticity) and not len(neutral) else None, matrix=matrix)


def _share_of_the_first(page: TiffPage, kelvin: float) -> float:
    first, second = (1 / _TEMPERATURES_K.get(int(numbers(page, code).sum()), 5000) for code in _ILLUMINANTS)
    return min(max((1 / kelvin - second) / (first - second), 0), 1) if first != second else 1.0


def _mixed(page: TiffPage, codes: tuple[int, int], share: float) -> Floats:
    given = [values.reshape(3, 3) for code in codes if len(values := numbers(page, code))] or [np.eye(3)]
    return np.asarray(share * given[0] + (1 - share) * given[-1])
