"""What a camera says of its colours. Setting it up turns its matrix off, and perhaps its balance: we apply those."""

from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from shutterwise.core import InputError, PixelFormat, SensorColour
from shutterwise.core.arrays import Floats
from shutterwise.core.colour.matrices import as_balance_and_matrix

from .nodes import Nodes, Value

# Each of these turns the matrix off on some camera.
MATRIX_OFF: dict[str, Value] = {
    "LightSourcePreset": "Off",
    "BslLightSourcePreset": "Off",
    "LightSourceSelector": "Off",
    "ColorTransformationMode": "Off",
    "ColorTransformationEnable": False,
}
_ALIKE = 0.01


class FoundColour(NamedTuple):
    """A camera's colours as found. `ratios` of red, green and blue are `None` unless somebody has chosen them."""

    matrix: Floats | None
    ratios: Floats | None


def read_colour(nodes: Nodes) -> FoundColour:
    """Read them before anything is turned off. It leaves the matrix from RGB to RGB selected."""
    is_automatic = nodes.read("BalanceWhiteAuto") == "Continuous"  # its last gains are from another day
    ratios, had_processing = _ratios(nodes), nodes.read("IspEnable")
    if (matrix := _matrix(nodes)) is None and nodes.change("IspEnable", True):  # FLIR's are hidden without it
        nodes.change("ColorTransformationEnable", True)
        matrix = _matrix(nodes)
        nodes.change("ColorTransformationEnable", False)
        nodes.change("IspEnable", bool(had_processing))
    return FoundColour(matrix, None if is_automatic or _are_even(ratios) else ratios)


def stated_colour(nodes: Nodes, found: FoundColour, pixel_format: PixelFormat) -> SensorColour:
    """What is left to do to its frames, as it is set now."""
    levels = SensorColour(black_level=_black_level(nodes, pixel_format))
    if pixel_format.layout == "Mono":
        return levels
    # The camera applies its ratios to a mosaic too, so gains are needed only if a preset has taken them with it.
    gains = found.ratios if found.ratios is None or _are_even(_ratios(nodes)) else np.ones(3)
    switches = [nodes.read(name) == value for name, value in MATRIX_OFF.items() if nodes.takes(name, value)]
    is_ours = pixel_format.is_bayer or (bool(switches) and all(switches))
    with suppress(InputError):  # numbers that are no matrix, or no gains, are not used
        extra, matrix = as_balance_and_matrix(found.matrix) if found.matrix is not None and is_ours else ((1, 1), None)
        balance = None if gains is None else tuple(gains[::2] / gains[1] * extra)
        return SensorColour(balance=balance, matrix=matrix).over(levels)
    return levels


def _matrix(nodes: Nodes) -> Floats | None:
    if nodes.choices("ColorTransformationSelector") and not nodes.change("ColorTransformationSelector", "RGBtoRGB"):
        return None
    entries = [f"Gain{row}{column}" for row, column in product(range(3), repeat=2)]
    values = nodes.read_each("ColorTransformationValueSelector", entries, "ColorTransformationValue")
    return None if None in values or np.allclose(values, np.eye(3).ravel(), atol=_ALIKE) else np.reshape(values, (3, 3))


def _ratios(nodes: Nodes) -> Floats:
    values = nodes.read_each("BalanceRatioSelector", ("Red", "Green", "Blue"), "BalanceRatio", "BalanceRatioAbs")
    return np.array([value or 1.0 for value in values])


def _are_even(ratios: Floats) -> bool:
    return bool(np.ptp(ratios) < _ALIKE)


def _black_level(nodes: Nodes, pixel_format: PixelFormat) -> float | None:
    """The black level, if its unit is stated: makers count it in steps of their own."""
    if nodes.read("BlackLevelSelector") not in (None, "All") or (level := nodes.read("BlackLevel")) is None:
        return None
    depth = str(nodes.read("BslSensorBitDepth") or "").removeprefix("Bpp")
    steps = {
        "%": pixel_format.white_level / 100,
        "DN": 2.0 ** (pixel_format.bits - int(depth)) if depth.isdigit() else 1,
    }
    black = level * steps.get(nodes.unit("BlackLevel"), np.nan)
    return black if 0 <= black < pixel_format.white_level else None
