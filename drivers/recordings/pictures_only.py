"""Reading a take that keeps only its denoised stream."""

from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from itertools import islice, takewhile

import cv2
import numpy as np

from shutterwise.core import Frame, InputError

from ..files.footage import Footage, Picture
from ..files.names import DENOISED, FRAMES, RAW
from ..files.table import FrameRow
from ..files.video import VideoFile
from .pairing import first_time_ns, pair, rows_of
from .recording import Recording


class PicturesOnly(Recording):
    """Its frames are the pictures, each with the row of the frame that it shows."""

    has_raw = False

    @property
    def picture_rate_hz(self) -> None:
        return None

    def _open(self) -> list[FrameRow]:
        self._stream: Footage | None = None
        by_index, count = {row.index: row for row in rows_of(self.path)}, 0
        self.files.add(self.path / DENOISED)
        with suppress(InputError):  # a kill may have left nothing of it
            self._stream = self.denoised_as_measured()
            self.warnings, count = self._stream.warnings, self._stream.count_frames()
        self._stated_format = self._stated_format and self._stated_format.viewable
        made = takewhile(lambda made: made.index in by_index, self.denoising[:count])
        return [by_index[each.index] for each in made]

    def _stated_count(self) -> int:
        return len(self.denoising) if self.description.get("sensor_rate_hz") else super()._stated_count()

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        if self._stream and self._stated_format and start < len(self.rows):
            with closing(self._stream._pictures(start)) as pictures:
                for picture in islice(pictures, len(self.rows) - start):
                    is_coloured = self._stated_format.layout == "Mono" and picture.pixels.ndim == 3  # H.264 has no grey
                    yield (
                        picture._replace(pixels=cv2.cvtColor(picture.pixels, cv2.COLOR_RGB2GRAY))
                        if is_coloured
                        else picture
                    )


class RawInWaiting(Recording):
    """The same take, for completing it: it has every row, and the raw frames whose pictures are yet to be made."""

    def _open(self) -> list[FrameRow]:
        rows = rows_of(self.path)
        self._kept: dict[int, int] = {}  # the row of each frame of the video
        with suppress(InputError):
            self._raw = raw = VideoFile(self.path / RAW, None)
            self._kept = pair(self.path, self.description, rows, raw.times_ns(), has_gaps=True)
        self._kept_rows = set(self._kept.values())
        return rows

    def frames(self, start: int = 0) -> Generator[Frame, None, None]:
        first = next((frame for frame, row in self._kept.items() if row >= start), None)
        if self._raw and first is not None:
            with closing(self._raw._pictures(first)) as pictures:
                for frame, picture in enumerate(pictures, first):
                    if frame in self._kept:
                        yield self._frame(picture, self._kept[frame])

    def _with_raw(self, positions: range) -> Sequence[int]:
        return [position for position in positions if position in self._kept_rows]

    def _blank(self) -> Frame:
        if not (stated := self._stated_format):
            raise InputError(f"{self.path} has {FRAMES}, but does not say what its frames are")
        shape = self.description["height"], self.description["width"], *[3] * (stated.layout == "RGB")
        return Frame(np.zeros(shape, stated.dtype), stated)

    def _times_ns(self) -> list[int]:
        first_ns = first_time_ns(self.description, self.rows)
        return [(row.timestamp_ns or 0) - first_ns for row in self.rows]
