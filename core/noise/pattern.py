"""Fixed pattern: what a sensor adds to the same column, row or pixel of every frame; and taking it out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Pixels
from ..frame import PixelFormat
from ..planes.kernels import unclipped
from ..vectors.jit import kernel, single

NO_PIXELS = np.zeros((0, 0), np.float32)
_STEPS, _WIDEST = 127, 12  # stored pixels have so many values either way, and reach so many times their usual size


class Sampling(NamedTuple):
    unit: int  # samples to a pixel
    step: int  # pixels to the next of the same colour

    @classmethod
    def of(cls, pixel_format: PixelFormat) -> Self:
        return cls(3 if pixel_format.layout == "RGB" else 1, 2 if pixel_format.is_bayer else 1)

    def colours(self, rows: Floats) -> list[Floats]:
        """Views of each colour's samples; a mosaic has two greens."""
        across = self.unit * self.step
        return [rows[y :: self.step, x::across] for y in range(self.step) for x in range(across)]


@dataclass(frozen=True, eq=False)
class Pattern:
    """The sum of three float32 parts, for a frame laid out as `as_rows` does it."""

    columns: Floats  # [parity of the row, sample]; it has two rows only for a mosaic
    rows: Floats
    pixels: Floats = field(default_factory=lambda: NO_PIXELS)  # [row, sample], or empty

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def __hash__(self) -> int:
        return hash(self.rows.tobytes())

    @property
    def pixel_step(self) -> float:
        """A power of two, in which the largest pixel is one signed byte."""
        return float(2 ** np.ceil(np.log2(float(np.abs(self.pixels).max(initial=1e-30)) / _STEPS)))

    def as_stored(self) -> Self:
        """The pattern with pixels in whole steps. What lies beyond their reach is a hot pixel, and is mended as one."""
        if not len(self.pixels):
            return self
        widest = _WIDEST * np.abs(self.pixels).mean()
        limited = replace(self, pixels=self.pixels.clip(-widest, widest))
        return replace(self, pixels=np.rint(limited.pixels / limited.pixel_step) * np.float32(limited.pixel_step))

    def fits(self, sampling: Sampling, height: int, width: int) -> bool:
        parts, samples = (self.columns, self.rows, self.pixels), width * sampling.unit
        shapes = (sampling.step, samples), (height,), (height, samples) if len(self.pixels) else (0, 0)
        return all(part.shape == shape and np.isfinite(part).all() for part, shape in zip(parts, shapes, strict=True))

    def in_rows(self, first: int, last: int) -> Floats:
        summed: Floats = self.columns[np.arange(first, last) % len(self.columns)] + self.rows[first:last, None]
        return summed + self.pixels[first:last] if len(self.pixels) else summed


class Term(NamedTuple):
    """A sample holds its `pattern` times `constant + slope * sample`."""

    pattern: Pattern
    constant: float
    slope: float = 0.0


@kernel
def subtract_term(
    source: Pixels, clipping: tuple[float, ...], columns: Floats, rows: Floats, pixels: Floats, constant: float,
    slope: float, first: int, out: Floats,
) -> None:  # fmt: skip
    """Subtract from rows that start at `first`. Samples at a limit show no pattern, and go beyond it by `clipping`."""
    black, white, below, above = clipping
    for y in range(len(out)):
        samples, by_column, by_row, result = source[y], columns[(first + y) % len(columns)], rows[first + y], out[y]
        by_pixel, share = (pixels[first + y], single(1)) if len(pixels) else (by_column, single(0))
        for x in range(np.uintp(len(result))):
            value = unclipped(samples[x], clipping)
            pattern = (by_column[x] + by_row + share * by_pixel[x]) * (constant + slope * value)
            result[x] = value if (value == black - below) | (value == white + above) else value - pattern


def take_out(terms: Sequence[Term], rows: Pixels, clipping: Sequence[float], out: Floats, first: int = 0) -> None:
    """Subtract one or more terms from `as_rows` of a frame, or of its rows from `first` on, into `out`."""
    black, white, below, above = clipping
    for pattern, constant, slope in terms:
        limits = tuple(map(single, (black, white, below, above)))
        parts = (pattern.columns, pattern.rows, pattern.pixels)
        subtract_term(rows, limits, *parts, single(constant), single(slope), first, out)
        rows, black, white, below, above = out.view(), black - below, white + above, 0, 0
        rows.flags.writeable = False
