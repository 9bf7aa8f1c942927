"""Fitting frames into an output that holds fewer kinds of value than they have."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from shutterwise.core import Frame, PixelFormat
from shutterwise.core.look import Tone
from shutterwise.core.no_data import marked
from shutterwise.core.toning import fits_unit_range

from .footage import Footage

_WHITE = 65535


class SixteenBits:
    """Stores floating-point frames as (value - offset) * factor, with one scale that holds all of the `sources`."""

    def __init__(self, sources: Sequence[Footage]) -> None:
        low, high = math.inf, -math.inf
        for frame in (frame for source in sources for frame in source):
            values = frame.pixels if (marks := marked(frame.pixels)) is None else frame.pixels[~marks]
            low, high = min(low, float(values.min())), max(high, float(values.max()))
        self._source, self._offset = sources[0], min(low, 0.0)
        span = (high - self._offset) or 1.0
        if sources[0].facts.stored_type and span <= _WHITE:
            self._factor = 1.0
        elif fits_unit_range(low, high):
            self._offset, self._factor = 0.0, _WHITE
        else:
            self._factor = float(f"{0.98 * _WHITE / span:.3g}")  # a round one, with some room above

    def __str__(self) -> str:
        return (
            f"16 bits hold (value + {abs(self._offset):g}) * {self._factor:g}"
            if self._offset
            else f"16 bits hold value * {self._factor:g}"
        )

    def __call__(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            values = np.rint((frame.pixels.astype(float) - self._offset) * self._factor)
            if values.min() < 0 or values.max() > _WHITE:
                self._source.warn("some values lie beyond what the 16 bits hold, and are clipped: .tif keeps them")
            alpha = None if frame.alpha is None else np.rint(frame.alpha.clip(0, 1) * _WHITE).astype(np.uint16)
            pixel_format = PixelFormat(frame.pixel_format.layout, 16)
            yield replace(
                frame, pixels=values.clip(0, _WHITE).astype(np.uint16), pixel_format=pixel_format, alpha=alpha
            )


def rendered(frames: Iterable[Frame], tone: Tone) -> Iterator[Frame]:
    for frame in frames:
        pixels = tone.render(frame.pixels)
        yield replace(frame, pixels=pixels, pixel_format=PixelFormat.of(pixels), alpha=None)
