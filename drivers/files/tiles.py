"""Several time series side by side, for an output that holds only one."""

import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from shutterwise.core import Frame, InputError

_LONGEST_SIDE_PX = 16_384  # H.264's
CHOOSE = "write .tif or a folder, or choose with --position, --plane and --channel"


def grid_for(count: int, channels: int, tile: tuple[int, ...]) -> tuple[int, int]:
    """Rows and columns. A row holds whole groups of channels."""
    columns = channels * max(round(math.sqrt(count) / channels), 1) if channels > 1 else math.ceil(math.sqrt(count))
    rows = -(-count // columns)
    if max(rows * tile[0], columns * tile[1]) > _LONGEST_SIDE_PX:
        raise InputError(f"{count} series side by side are over the limit of {_LONGEST_SIDE_PX} pixels: {CHOOSE}")
    return rows, columns


def side_by_side(streams: Sequence[Iterable[Frame]], grid: tuple[int, int], folder: Path) -> Iterator[Frame]:
    """The streams as tiles. They are made in turn, and wait in `folder`. Where one has ended, its place is black."""
    with ExitStack() as stack:
        spool, unread = stack.enter_context(tempfile.TemporaryFile(dir=folder)), []
        for frames in streams:
            start = spool.tell()
            for frame in frames:
                pickle.dump(frame, spool, pickle.HIGHEST_PROTOCOL)
            unread.append([start, spool.tell()])
        while any(start < end for start, end in unread):
            tiles = {}
            for number, span in enumerate(unread):
                if span[0] < span[1]:
                    spool.seek(span[0])
                    tiles[number], span[0] = pickle.load(spool), spool.tell()
            yield _tiled(tiles, grid)


def _tiled(tiles: dict[int, Frame], grid: tuple[int, int]) -> Frame:
    first = next(iter(tiles.values()))
    height, width, *colours = first.pixels.shape
    pixels = np.zeros((grid[0], height, grid[1], width, *colours), first.pixels.dtype)
    for number, frame in tiles.items():
        if (frame.pixels.shape, frame.pixel_format) != (first.pixels.shape, first.pixel_format):
            raise InputError(f"series that differ in size or type cannot stand side by side: {CHOOSE}")
        pixels[number // grid[1], :, number % grid[1]] = frame.pixels
    return replace(first, pixels=pixels.reshape(grid[0] * height, grid[1] * width, *colours), alpha=None)
