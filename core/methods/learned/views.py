"""Weights that see a picture another way round, with no change to the picture itself."""

from collections.abc import Callable, Mapping

import numpy as np

from ...arrays import Floats
from .channels import DIRECT_OUTPUTS, fine_features, reordered, signed_features

_TRANSPOSED_CELL = (0, 2, 1, 3)


def mirrored(weights: Mapping[str, Floats], axes: tuple[int, ...]) -> dict[str, Floats]:
    """Weights that make of a picture what these make of its mirror image along the `axes`, mirrored back."""
    return _moved(weights, lambda taps: np.flip(taps, axes))


def transposed_negative(weights: Mapping[str, Floats], neighbours: int) -> dict[str, Floats]:
    """The same for a picture's transposed negative, which keeps a mosaic's pattern. The errors made on it differ."""
    other = _moved(weights, lambda taps: taps.swapaxes(0, 1))
    for key in ("stem.direct.weight", "stem.first.weight"):
        other[key] = other[key][:, :, reordered(other[key].shape[2], fine_features(neighbours), _TRANSPOSED_CELL)]
        other[key][:, :, signed_features(neighbours)] *= -1
    for key in ("head.weight", "head.bias"):
        other[key] = other[key][..., reordered(other[key].shape[-1], range(0, DIRECT_OUTPUTS, 4), _TRANSPOSED_CELL)]
        other[key][..., :DIRECT_OUTPUTS] *= -1
    return other


def _moved(weights: Mapping[str, Floats], move: Callable[[Floats], Floats]) -> dict[str, Floats]:
    """`move` gets each convolution's taps as [y, x, ...]."""

    def moved(key: str, values: Floats) -> Floats:
        if ".up." in key:  # its outputs are [y, x, channel] of four cells
            by_cell = np.moveaxis(values.reshape(-1, 2, 2, values.shape[-1] // 4), 0, 2)
            return np.moveaxis(move(by_cell), 2, 0).reshape(values.shape)
        return move(values) if values.ndim == 4 else values

    return {key: moved(key, values) for key, values in weights.items()}
