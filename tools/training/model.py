"""The network in PyTorch. `core/methods/learned/network.py` runs the same without."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from shutterwise.core.methods.learned.channels import DIRECT_OUTPUTS, count_features, gates_for, pairs_for
from shutterwise.core.methods.learned.kernels import PAIR_GAIN, USUAL_SIZE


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
    "best": Shape(48, (LevelShape(64, (1, 2), 1), LevelShape(64, (1, 1), 3), LevelShape(96, (1, 0), 3))),
}


class _Convolution(nn.Module):  # type: ignore[misc]
    """Of [example, y, x, channel]. One of 3x3 rectifies, unless it adds what was `skipped`. 2x2 halves the size."""

    def __init__(self, side: int, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = (side * side * inputs) ** -0.5
        self.weight = nn.Parameter(torch.empty(side, side, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, values: Tensor, skipped: Tensor | None = None) -> Tensor:
        if len(self.weight) == 3:
            planes, taps = values.permute(0, 3, 1, 2), self.weight.permute(3, 2, 0, 1)
            out = functional.conv2d(planes, taps, self.bias, padding=1)
            return out.relu_().permute(0, 2, 3, 1) if skipped is None else out.permute(0, 2, 3, 1) + skipped
        cells = _in_squares(values).flatten(3) if len(self.weight) == 2 else values
        out = functional.linear(cells, self.weight.flatten(0, 2).T, self.bias)
        return out if skipped is None else out + skipped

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
        self.neighbours, self._gates, self._pairs = neighbours, gates_for(neighbours), pairs_for(neighbours)
        inputs, width = count_features(neighbours) + len(self._pairs), shape.levels[0].width
        sizes = {"direct": (inputs, width), "first": (inputs, shape.stem_width), "second": (shape.stem_width, width)}
        self.stem = nn.ModuleDict({name: _Convolution(1, *size) for name, size in sizes.items()})
        self.body = _Level(*shape.levels)
        self.head = _Convolution(1, width, 1 + max(gate.output for gate in self._gates))
        nn.init.zeros_(self.head.weight)

    def outputs(self, features: Tensor) -> Tensor:
        """Both as [example, channel, y, x]."""
        terms = (
            features[:, a : a + 4].abs() - USUAL_SIZE if a == b else features[:, a : a + 4] * features[:, b : b + 4]
            for a, b in self._pairs
        )
        inputs = torch.cat([features, *(PAIR_GAIN * four.sum(1, keepdim=True) for four in terms)], 1)
        inputs = inputs.contiguous(memory_format=torch.channels_last).permute(0, 2, 3, 1)
        direct, inner = self.stem["direct"](inputs), self.stem["first"](inputs)
        return self.head.to_planes(self.body(self.stem["second"](functional.relu(inner), direct)))

    def forward(self, features: Tensor) -> Tensor:
        """The correction of each plane at a cell's four pixels, as [example, plane, pixel, y, x]."""
        outputs = self.outputs(features)
        changes = list(outputs[:, :DIRECT_OUTPUTS].split(4, 1))
        shares = outputs[:, DIRECT_OUTPUTS:].split(1, 1)
        for into, output, first, step in self._gates:
            offered = features[:, first : first + 1 + 3 * step]
            changes[into // 4] = torch.addcmul(changes[into // 4], shares[output - DIRECT_OUTPUTS], offered)
        return torch.stack(changes, 1)
