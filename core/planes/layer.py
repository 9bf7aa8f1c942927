"""Planes of one size that are denoised together."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Pixels, Planes
from .kernels import MARGIN, mirror_margins, padded


class Output(NamedTuple):
    """A frame that is made from planes band by band, on any threads.

    `write(layers, top, first, last)` makes the picture's rows `first` to `last`. The main layer need only start at line
    `top`; any other is whole, with its margins. `finish()` gives the frame in its own format, and as RGB if it is a
    mosaic and the planes hold more than that.
    """

    write: Callable[[Sequence[Planes], int, int, int], None]
    finish: Callable[[], tuple[Pixels, Pixels | None]]


class Layer:
    """Planes of one size. `basis[plane, channel]` makes its planes from colour channels."""

    def __init__(self, height: int, width: int, basis: Floats) -> None:
        self.height, self.width, self.planes = height, width, len(basis)
        self.basis: Floats = basis.astype(np.float32)
        self.to_channels: Floats = np.linalg.inv(basis).astype(np.float32)
        self.shape = (self.planes, padded(height), padded(width))
        self.grid = (self.shape[1] // 8, self.shape[2] // 8)

    def mirror(self, planes: Planes) -> None:
        mirror_margins(planes, (self.height, self.width))

    def picture(self, planes: Planes) -> Floats:
        """A view without the margins."""
        return planes[:, MARGIN : MARGIN + self.height, MARGIN : MARGIN + self.width]

    def channels_of(self, planes: Planes) -> Floats:
        """The channels: back from the colour basis, still in working units."""
        return np.asarray(np.einsum("cp,pyx->cyx", self.to_channels, planes))

    def planes_of(self, channels: Floats) -> Planes:
        """Planes from channels in working units and without margins."""
        planes = np.zeros(self.shape, np.float32)
        self.picture(planes)[:] = np.einsum("pc,cyx->pyx", self.basis, channels)
        return planes
