"""Reading the segments of a take as one."""

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import cached_property
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

from shutterwise.core import InputError

from ..files import lossless, names
from ..files.footage import Footage, Picture
from ..files.table import FrameRow
from .description import is_whole
from .recipe import DenoisingRow
from .recording import PictureFrames, Recording
from .segment_names import in_names, missing_from, segments_in
from .streams import size_of


class Joined(Footage):
    """Videos one after another. The times of each count from its `starts_ns`."""

    def __init__(self, path: Path, parts: Sequence[Footage], starts_ns: Sequence[int]) -> None:
        super().__init__(path, parts[0]._stated_format)
        self._parts, self._starts_ns, self._counts = parts, starts_ns, [part.count_frames() for part in parts]
        self.frame_count, self.frame_rate_hz, self.facts = sum(self._counts), parts[0].frame_rate_hz, parts[0].facts
        for part in parts:
            self.files.add_all(part.files)

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        for part, count, start_ns in zip(self._parts, self._counts, self._starts_ns, strict=True):
            if start < count:
                known = len(part.warnings)
                with closing(part._pictures(start)) as pictures:
                    for picture in islice(pictures, count - start):
                        yield picture._replace(timestamp_ns=(picture.timestamp_ns or 0) + start_ns)
                for warning in part.warnings[known:]:
                    self.warn(warning)
            start = max(start - count, 0)


class SegmentedRecording(Recording):
    """Its `description` is that of its first segment with frames, under the take's own."""

    @cached_property
    def denoising(self) -> list[DenoisingRow]:
        return [row for segment in self.segments for row in segment.denoising]

    @cached_property
    def losses(self) -> list[tuple[range, str]]:
        return [run for segment in self.segments for run in segment.losses]

    @cached_property
    def picture_frames(self) -> list[PictureFrames]:
        starts = accumulate((len(segment.rows) for segment in self._filmed), initial=0)
        return [
            PictureFrames(range(start + merged.start, start + merged.stop), start + shown)
            for segment, start in zip(self._filmed, starts, strict=False)
            for merged, shown in segment.picture_frames
        ]

    @property
    def picture_rate_hz(self) -> float | None:
        return self._filmed[0].picture_rate_hz if self._filmed else None

    def settings_at(self, index: int) -> dict[str, Any]:
        begun = [segment for segment in self._filmed if (segment.rows[0].index or 0) <= index] or self._filmed[:1]
        return begun[-1].settings_at(index) if begun else super().settings_at(index)

    def denoised(self) -> Footage:
        return self._joined_denoised([segment.denoised() for segment in self._with_denoised()])

    def denoised_as_measured(self) -> Footage:
        return self._joined_denoised([segment.denoised_as_measured() for segment in self._with_denoised()])

    def _with_denoised(self) -> list[Recording]:
        if not (segments := [segment for segment in self._filmed if (segment.path / names.DENOISED).exists()]):
            raise InputError(f"{self.path} has no denoised stream")
        return segments

    def _joined_denoised(self, streams: list[Footage]) -> Footage:
        starts_ns = [each.description.get("first_timestamp_ns") or 0 for each in self._with_denoised()]
        zero_ns = self.description.get("first_timestamp_ns") or 0
        return Joined(self.path, streams, [start_ns - zero_ns for start_ns in starts_ns])

    def _open(self) -> list[FrameRow]:
        paths, own = segments_in(self.path, self.description), self.description
        is_checked = sum(map(size_of, paths.values())) <= lossless.CHECKED_BYTES
        self.segments = [segment for path in paths.values() if (segment := self._segment(path, is_checked))]
        self._filmed = [segment for segment in self.segments if segment.rows]
        if missing := missing_from(paths, own):
            self.warn(f"{self.path} lacks {in_names(missing)}")
        for segment in self.segments:
            self.files.add_all(segment.files)
        if not self._filmed:
            return []
        first, self.has_raw = self._filmed[0], self._filmed[0].has_raw
        stated = {key: own[key] for key in own if key not in first.description or "complete" in key}
        self.description = first.description | stated
        self.description["frame_count"] = sum(each._stated_count() or len(each.rows) for each in self._filmed)
        self.description["lost_frames"] = sum(each.description.get("lost_frames") or 0 for each in self.segments)
        self.description["setting_changes"] = [
            change for each in self._filmed for change in each.description.get("setting_changes") or ()
        ]
        del self.description["segment"]
        self._stated_format, self.facts = first._stated_format, first.facts
        self._frames = Joined(self.path, self._filmed, [0] * len(self._filmed))
        self._frames.warnings = self.warnings
        return [row for segment in self._filmed for row in segment.rows]

    def _segment(self, path: Path, is_checked: bool) -> Recording | None:
        """One that is open says no more than the take does: that it is unfinished."""
        is_open = path.suffix == names.OPEN and not is_whole(self.description)
        try:
            segment = Recording(path, self._asked_format, _is_checked=is_checked)
        except InputError as error:
            if not is_open:
                self.warn(f"{path.name} is left out: {error}")
            return None
        for warning in () if is_open else segment.warnings:
            self.warn(warning)
        return segment

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        if self._filmed:
            yield from self._frames._pictures(start)
