"""Stacks as footage: a time series for each position, Z plane and channel."""

from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import islice, product
from pathlib import Path

import numpy as np

from shutterwise.core import InputError, PixelFormat

from ..footage import Footage, Picture
from ..metadata import Place
from ..stamps import FilesInUse
from ..table import FrameRow, read_listing
from .stack import Damaged, Stack, Warn


class _Series(Footage):
    def __init__(self, whole: "Hyperstack", stack: Stack, place: Place, times: int) -> None:
        super().__init__(whole.path, whole._stated_format)
        self.place, self.facts, self.frame_count, self.warnings = place, stack.facts, times, whole.warnings
        self.frame_rate_hz = (
            1 / self.facts.interval_s if self.facts.interval_s else self.facts.playback_hz or self.frame_rate_hz
        )
        self._stack, self.files = stack, whole.files
        if stack.table:
            self._use_rows(whole._rows_in(stack.table, stack.counts.times), stack.table)

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        times_ns = np.asarray(self._stack.times_ns)
        with closing(self._stack.pictures(self.place.plane, self.place.channel, start)) as pictures:
            for position, picture in enumerate(islice(pictures, max((self.frame_count or 0) - start, 0)), start):
                yield picture._replace(timestamp_ns=int(times_ns[position] - times_ns[0]) if len(times_ns) else None)


class Hyperstack(Footage):
    """All series of some stacks. Its own frames are those of the first of its `series`."""

    def __init__(
        self,
        path: Path,
        pixel_format: PixelFormat | None,
        stacks: Sequence[Stack],
        warnings: list[str],
        files: FilesInUse,
    ) -> None:
        super().__init__(path, pixel_format)
        self.warnings, self.files = warnings, files
        self._tables: dict[Path, list[FrameRow]] = {}
        if not stacks:
            raise InputError(f"{path} holds no frame that is whole{': ' + warnings[-1] if warnings else ''}")
        self._series = [
            _Series(self, stack, Place(position, plane, channel), times)
            for position, stack in enumerate(stacks)
            for times in [_whole_times(stack, self.warn)]
            for plane, channel in product(range(stack.counts.planes), range(stack.counts.channels))
        ]
        first = self._series[0]
        self.facts, self.rows, self._has_row_times = first.facts, first.rows, first._has_row_times
        self.frame_count, self.frame_rate_hz = first.frame_count, first.frame_rate_hz

    @property
    def series(self) -> Sequence[Footage]:
        return self._series

    def _rows_in(self, table: Path, count: int) -> list[FrameRow]:
        if table not in self._tables:
            self.files.add(table)
            self._tables[table] = read_listing(table)
        if len(rows := self._tables[table]) != count:
            raise InputError(f"{table} has {len(rows)} rows, but there are {count} images")
        return rows

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        if len(self._series) > 1:
            self.warn(
                f"{self.path} holds {len(self._series)} channels, planes or positions, and this is only the first"
            )
        return self._series[0]._pictures(start)


def _whole_times(stack: Stack, warn: Warn) -> int:
    """The number of time points, up to the last whose planes can all be decoded."""
    damage = None
    for time in reversed(range(stack.counts.times)):
        try:
            for plane, channel in product(range(stack.counts.planes), range(stack.counts.channels)):
                with closing(stack.pictures(plane, channel, time)) as pictures:
                    next(pictures)
        except Damaged as error:
            damage = error
        else:
            if damage:
                warn(f"only the first {time + 1} of {stack.counts.times} frames are whole: {damage}")
            return time + 1
    raise InputError(str(damage))
