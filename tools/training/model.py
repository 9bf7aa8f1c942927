"""The network in PyTorch, and its error in the picture. `core/methods/learned/network.py` runs the same without."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from shutterwise.core.methods.learned.features import IS_COLOUR, IS_MOSAIC, MERGED, count_features, gates_for, pairs_for
from shutterwise.core.methods.learned.kernels import DIRECT_OUTPUTS, PAIR_GAIN, USUAL_SIZE

from .tiled import TiledConvolution


class LevelShape(NamedTuple):
    width: int
    blocks: tuple[int, int]  # before and after the deeper levels
    second_side: int  # of each block's second convolution


class Shape(NamedTuple):
    """Work on the finest level, and on each cell by itself, gains most for its cost."""

    stem_width: int
    levels: tuple[LevelShape, ...]


SHAPES = {
    "live": Shape(16, (LevelShape(16, (2, 2), 1), LevelShape(32, (1, 0), 3))),
    "best": Shape(64, (LevelShape(48, (2, 2), 1), LevelShape(64, (1, 1), 3), LevelShape(96, (1, 0), 3))),
}
# Each colour for one unit of each plane, over that of the first: in RGB's orthonormal basis, and in a mosaic's layers.
_ROOT_2, _ROOT_6 = math.sqrt(2), math.sqrt(6)
_FROM_RGB = torch.tensor([[1, _ROOT_6 / 2, 1 / _ROOT_2], [1, 0, -_ROOT_2], [1, -_ROOT_6 / 2, 1 / _ROOT_2]])
_TO_DIFFERENCES = torch.tensor([[_ROOT_6 / 2, 3 / _ROOT_2], [-_ROOT_6 / 2, 3 / _ROOT_2]])  # of red and blue from green


class _Convolution(nn.Module):  # type: ignore[misc]
    """Of [example, y, x, channel]. One of 3x3 rectifies, unless it adds what was `skipped`. 2x2 halves the size."""

    def __init__(self, side: int, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = (side * side * inputs) ** -0.5
        self.weight = nn.Parameter(torch.empty(side, side, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, values: Tensor, skipped: Tensor | None = None) -> Tensor:
        if len(self.weight) == 3:
            return TiledConvolution.apply(values, self.weight.flatten(0, 1), self.bias, skipped)
        cells = _in_squares(values).flatten(3) if len(self.weight) == 2 else values
        out = functional.linear(cells, self.weight.flatten(0, 2).T, self.bias)
        return out if skipped is None else out + skipped

    def of_planes(self, planes: Tensor) -> Tensor:
        """From [example, channel, y, x], which spares a copy."""
        weights = self.weight[0].expand(len(planes), -1, -1)
        return torch.baddbmm(self.bias, planes.flatten(2).mT, weights).unflatten(1, planes.shape[2:])

    def to_planes(self, values: Tensor) -> Tensor:
        weights = self.weight[0].mT.expand(len(values), -1, -1)
        return torch.baddbmm(self.bias[:, None], weights, values.flatten(1, 2).mT).unflatten(2, values.shape[1:3])


def _in_squares(values: Tensor) -> Tensor:
    """A view as [example, y, x, row of the square, both its cells' channels]."""
    count, height, width, channels = values.shape
    return values.view(count, height // 2, 2, width // 2, 2 * channels).transpose(2, 3)


class _Block(nn.Module):  # type: ignore[misc]
    def __init__(self, width: int, second_side: int) -> None:
        super().__init__()
        self.first, self.second = _Convolution(3, width, width), _Convolution(second_side, width, width)

    def forward(self, values: Tensor) -> Tensor:
        return self.second(self.first(values), values)


class _Level(nn.Module):  # type: ignore[misc]
    def __init__(self, own: LevelShape, *deeper: LevelShape) -> None:
        super().__init__()
        self.before, self.after = (
            nn.Sequential(*(_Block(own.width, own.second_side) for _ in range(count))) for count in own.blocks
        )
        self.deeper = _Level(*deeper) if deeper else None
        if deeper:
            self.down = _Convolution(2, own.width, deeper[0].width)
            self.up = _Convolution(1, deeper[0].width, 4 * own.width)

    def forward(self, values: Tensor) -> Tensor:
        values = self.before(values)
        if self.deeper:
            coarse = self.up(self.deeper(self.down(values))).unflatten(3, (2, -1)).transpose(2, 3)
            values = (values.view(coarse.shape) + coarse).reshape(values.shape)
        return self.after(values)


class Model(nn.Module):  # type: ignore[misc]
    def __init__(self, shape: Shape, neighbours: int) -> None:
        super().__init__()
        self._gates, self._pairs = gates_for(neighbours)[0], pairs_for(neighbours)
        inputs, width = count_features(neighbours) + len(self._pairs), shape.levels[0].width
        sizes = {"direct": (inputs, width), "first": (inputs, shape.stem_width), "second": (shape.stem_width, width)}
        self.stem = nn.ModuleDict({name: _Convolution(1, *size) for name, size in sizes.items()})
        self.body = _Level(*shape.levels)
        self.head = _Convolution(1, width, DIRECT_OUTPUTS + 1 + len(self._gates))
        nn.init.zeros_(self.head.weight)

    def outputs(self, features: Tensor) -> Tensor:
        """Both as [example, channel, y, x]."""
        terms = (
            features[:, a : a + 4].abs() - USUAL_SIZE if a == b else features[:, a : a + 4] * features[:, b : b + 4]
            for a, b in self._pairs
        )
        inputs = torch.cat([features, *(PAIR_GAIN * four.sum(1, keepdim=True) for four in terms)], 1)
        direct, inner = (self.stem[name].of_planes(inputs) for name in ("direct", "first"))
        return self.head.to_planes(self.body(self.stem["second"](functional.relu(inner), direct)))

    def forward(self, features: Tensor) -> Tensor:
        """The correction of each plane at a cell's four pixels, as [example, plane, pixel, y, x]."""
        brightness, colours, colour_gate, gates = self.outputs(features).split([4, 8, 1, len(self._gates)], 1)
        offered = torch.stack([features[:, first : first + 4] for _, first in self._gates], 1)
        merged_colours = features[:, MERGED + 4 : MERGED + 12]
        planes = brightness + (gates[:, :, None] * offered).sum(1), colours + colour_gate * merged_colours
        return torch.cat(planes, 1).unflatten(1, (3, 4))


def in_colours(planes: Tensor, features: Tensor) -> Tensor:
    """What those corrections do to red, green and blue, in the same shape."""
    is_colour, is_mosaic = (
        features[:, channel, :1, :1, None, None].reshape(-1, 1, 1, 1, 1) for channel in (IS_COLOUR, IS_MOSAIC)
    )
    brightness, colours = planes[:, :1], planes[:, 1:] * is_colour
    of_rgb = torch.einsum("cp,npkyx->nckyx", _FROM_RGB[:, 1:], colours)
    red, blue = torch.einsum("dp,npyx->dnyx", _TO_DIFFERENCES, colours.mean(2))
    # Red sites are at the top left of a cell, and blue ones at the bottom right.
    red, blue = _enlarged(red), _enlarged(blue.flip(1, 2)).flip(1, 2, 3)
    green = -0.25 * (red + blue)
    return brightness + torch.where(is_mosaic > 0, torch.stack([green + red, green, green + blue], 1), of_rgb)


def _enlarged(sites: Tensor) -> Tensor:
    """Bilinearly from the top left pixel of each cell to all four."""
    across = (sites + torch.cat([sites[..., 1:], sites[..., -1:]], -1)) / 2
    both = torch.stack([sites, across], 1)
    return torch.cat([both, (both + torch.cat([both[:, :, 1:], both[:, :, -1:]], 2)) / 2], 1)
