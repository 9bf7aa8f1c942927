"""The network in PyTorch, and its error in the picture. `core/methods/learned/network.py` runs the same without."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from shutterwise.core.methods.learned import stage

WIDTHS = {"live": (16, 32), "best": (48, 64, 96)}
# Each colour for one unit of each plane, over that of the first: in RGB's orthonormal basis, and in a mosaic's layers.
_ROOT_2, _ROOT_6 = math.sqrt(2), math.sqrt(6)
_FROM_RGB = torch.tensor([[1, _ROOT_6 / 2, 1 / _ROOT_2], [1, 0, -_ROOT_2], [1, -_ROOT_6 / 2, 1 / _ROOT_2]])
_TO_DIFFERENCES = torch.tensor([[_ROOT_6 / 2, 3 / _ROOT_2], [-_ROOT_6 / 2, 3 / _ROOT_2]])  # of red and blue from green


class _Block(nn.Module):  # type: ignore[misc]
    def __init__(self, width: int, second_side: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, second_side, padding=second_side // 2)

    def forward(self, values: Tensor) -> Tensor:
        return values + self.second(functional.relu(self.first(values)))


class _Level(nn.Module):  # type: ignore[misc]
    """The finest level's convolutions cost most, so each second one there sees only its own cell."""

    def __init__(self, widths: Sequence[int], second_side: int = 3) -> None:
        super().__init__()
        self.before = _Block(widths[0], second_side)
        self.deeper = _Level(widths[1:]) if widths[1:] else None
        if self.deeper:
            self.down, self.up = nn.Conv2d(widths[0], widths[1], 2, 2), nn.Conv2d(widths[1], 4 * widths[0], 1)
            self.after = _Block(widths[0], second_side)

    def forward(self, values: Tensor) -> Tensor:
        values = self.before(values)
        if not self.deeper:
            return values
        return self.after(values + functional.pixel_shuffle(self.up(self.deeper(self.down(values))), 2))


class Model(nn.Module):  # type: ignore[misc]
    def __init__(self, widths: Sequence[int], neighbours: int) -> None:
        super().__init__()
        self._gates = stage.gates_for(neighbours)
        self.stem = nn.Conv2d(stage.NEIGHBOURS + stage.PER_NEIGHBOUR * neighbours, widths[0], 1)
        self.body = _Level(widths, second_side=1)
        self.head = nn.Conv2d(widths[0], stage.DIRECT_OUTPUTS + 1 + len(self._gates[0]), 1)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def outputs(self, features: Tensor) -> Tensor:
        return self.head(self.body(self.stem(features)))

    def forward(self, features: Tensor) -> Tensor:
        """The correction of each plane at a cell's four pixels, as [example, plane, pixel, y, x]."""
        direct, gates = (
            self.outputs(features)
            .contiguous()
            .split([stage.DIRECT_OUTPUTS, self.head.out_channels - stage.DIRECT_OUTPUTS], 1)
        )
        planes = []
        for own, its_gates in zip(direct.split(4, 1), self._gates, strict=True):
            numbers = [number - stage.DIRECT_OUTPUTS for number, _ in its_gates]
            offered = torch.stack([features[:, first : first + 4] for _, first in its_gates], 1)
            planes.append(own + (gates[:, numbers[0] : numbers[-1] + 1, None] * offered).sum(1))
        return torch.stack(planes, 1)


def in_colours(planes: Tensor, features: Tensor) -> Tensor:
    """What those corrections do to red, green and blue, in the same shape."""
    is_colour, is_mosaic = (
        features[:, channel, :1, :1, None, None].reshape(-1, 1, 1, 1, 1)
        for channel in (stage.IS_COLOUR, stage.IS_MOSAIC)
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
