"""Which row of `frames.csv` belongs to which frame of `raw.mkv`. Both have the frame's time, and that decides."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels

from ..files import names, table
from ..files.matroska import TICK_NS
from ..files.table import FrameRow
from .description import Description

_NEAR = 0.1  # of the time between frames: a spreadsheet keeps only fifteen digits


def rows_of(folder: Path) -> list[FrameRow]:
    """The rows in the order in which they were written, though a spreadsheet may have sorted them otherwise."""
    rows = table.read_rows(folder / names.FRAMES)
    indices, times_ns = {row.index for row in rows}, {row.timestamp_ns for row in rows}
    if None in indices | times_ns or len(indices) < len(rows):
        return rows
    by_index = sorted(rows, key=lambda row: row.index or 0)
    times = [row.timestamp_ns or 0 for row in by_index]
    return by_index if times == sorted(times) else rows


def first_time_ns(description: Description, rows: Sequence[FrameRow]) -> int:
    """The timestamp of the frame whose time in the video is zero."""
    stated: int | None = description.get("first_timestamp_ns")
    return stated if stated is not None else (rows[0].timestamp_ns or 0) if rows else 0


def pair(
    folder: Path, description: Description, rows: Sequence[FrameRow], times_ns: Sequence[int], has_gaps: bool
) -> dict[int, int]:
    """The number of the row of each frame that has one, by the frame's number. `times_ns` are the video's.

    Rows whose times a spreadsheet has rounded go by their order, unless the video `has_gaps`.
    """
    count = min(len(rows), len(times_ns))
    in_order = dict(enumerate(range(count)))
    if not count:
        return in_order
    frames = np.array(times_ns, float)
    pairs = _nearest(frames, _as_written(rows, first_time_ns(description, rows)))
    if len(pairs) == count:
        return pairs
    if not has_gaps and len(rows) == len(frames) == description.get("frame_count"):
        return in_order  # nothing is missing, so it is the times that were changed
    if not any(row.timestamp_ns is None or row.time_rounding_ns > TICK_NS for row in rows):
        return pairs
    if has_gaps:
        raise InputError(f"{folder / names.RAW} is damaged, and {names.FRAMES} has no times to tell its frames by")
    return in_order


def _as_written(rows: Sequence[FrameRow], first_ns: int) -> Pixels:
    """The video keeps whole ticks, and moves a time that does not advance on by one."""
    ticks = np.rint([((row.timestamp_ns or 0) - first_ns) / TICK_NS for row in rows])
    steps = np.arange(len(ticks))
    return np.asarray(TICK_NS * (np.maximum.accumulate(np.maximum(ticks - steps, 0)) + steps))


def _nearest(frames: Pixels, rows: Pixels) -> dict[int, int]:
    """Pairs of times that are near, and nearer to one another than to any other. Both lists rise."""

    def nearest_in(times: Pixels, wanted: Pixels) -> Pixels:
        return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)

    steps = [np.median(np.diff(times)) for times in (frames, rows) if len(times) > 1]
    its_row = nearest_in(rows, frames)
    is_mutual = nearest_in(frames, rows)[its_row] == np.arange(len(frames))
    is_near = np.abs(rows[its_row] - frames) <= _NEAR * min(steps, default=TICK_NS)
    return {int(frame): int(its_row[frame]) for frame in np.flatnonzero(is_mutual & is_near)}
