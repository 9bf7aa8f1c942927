"""Reading a recording. docs/recordings.md gives the format."""

from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from shutterwise.core import Frame, InputError, PixelFormat
from shutterwise.core.stacking.moments import shown_among, spans_of
from shutterwise.core.toning import Light
from shutterwise.core.wording import counted

from ..camera import CameraInfo
from ..files.footage import Footage, Picture
from ..files.metadata import Metadata
from ..files.names import DENOISED, DESCRIPTION, FRAMES, RAW
from ..files.table import FrameRow
from ..files.video import VideoFile
from .description import is_whole, read_description, recorded_colour
from .h264 import RestoredVideo, read_tones
from .lock import is_locked
from .losses import read_losses
from .pairing import pair, rows_of
from .recipe import DenoisingRow, read_denoising
from .status import finish_command


class PictureFrames(NamedTuple):
    """The positions of the raw frames that make a picture, and of the one that it stands for."""

    merged: range
    shown: int


class Recording(Footage):
    """The raw frames of a recording, with their facts.

    `description` is `recording.json`. `rows` are those of `frames.csv` whose frames are there. The `segments` of a take
    that has them are read as one. If it kept only its denoised stream, that is its frames, and it does not `has_raw`.
    """

    has_raw = True
    segments: "Sequence[Recording]" = ()

    def __new__(cls, path: Path | str | None = None, *others: object, **named: object) -> "Recording":
        from .joined import SegmentedRecording
        from .pictures_only import PicturesOnly

        stated = read_description(Path(path)) if cls is Recording and path is not None else {}
        kind = PicturesOnly if stated.get("keep") == "denoised" else cls
        return super().__new__(SegmentedRecording if stated.get("segment_s") else kind)

    def __init__(self, path: Path | str, pixel_format: PixelFormat | None = None, *, _is_checked: bool = True) -> None:
        path, self._asked_format, self._is_checked = Path(path), pixel_format, _is_checked
        self.description = read_description(path)
        recorded = self.description.get("pixel_format")
        super().__init__(path, pixel_format or (PixelFormat.parse(str(recorded)) if recorded else None))
        self.facts = Metadata(light=Light.of_camera(self.camera.linear, recorded_colour(self.description, path)))
        self.files.add(path / DESCRIPTION, path / FRAMES)
        self._raw: VideoFile | None = None
        self._positions: list[int] = []  # in the video, of the frames that have rows
        self._use_rows(self._open(), path / FRAMES)
        self.frame_count = len(self.rows)
        if not (self._has_row_times and self.facts.interval_s) and (rate_hz := self.description.get("frame_rate_hz")):
            self.frame_rate_hz, self.facts = rate_hz, replace(self.facts, interval_s=1 / rate_hz)
        for file in list(self.files):  # the tables have been read, and completing rewrites them
            if file.name != RAW or not self.description.get("complete"):
                self.files.let_grow(file)
        if not self.description.get("complete"):
            self._warn_unfinished(f"was interrupted; it holds the {counted(self.frame_count)} that had been written")
        elif self.description.get("denoised_complete") is False:
            self._warn_unfinished("lacks some of its denoised frames")
        if not self.warnings and self.frame_count < (stated := self._stated_count()):
            self.warn(f"{path} holds only {self.frame_count} of the {stated} frames that were recorded")

    @property
    def camera(self) -> CameraInfo:
        """The one that made the recording."""
        camera = self.description.get("camera")
        facts = camera if isinstance(camera, dict) else {}
        spec, name, serial = (str(facts.get(key, "")) for key in ("spec", "name", "serial"))
        return CameraInfo(spec, name, serial, bool(facts.get("linear")), str(facts.get("time_source", "")))

    @cached_property
    def denoising(self) -> list[DenoisingRow]:
        """`denoised.csv`: how each frame of the denoised stream was made. Empty in format version 1."""
        return read_denoising(self.path)

    @cached_property
    def losses(self) -> list[tuple[range, str]]:
        """`lost.csv`: runs of indices, each with its reason."""
        return read_losses(self.path)

    def settings_at(self, index: int) -> dict[str, Any]:
        """The settings under which the frame with this index was captured, as `description` has them."""
        settings = dict(self.description.get("settings") or {})
        for change in self.description.get("setting_changes") or ():
            settings |= change["settings"] if change["index"] <= index else {}
        return settings

    @property
    def picture_rate_hz(self) -> float | None:
        return self.description.get("frame_rate_hz") if self.description.get("sensor_rate_hz") else None

    @cached_property
    def picture_frames(self) -> list[PictureFrames]:
        """For each picture of a whole denoised stream. Unless the sensor ran faster, each raw frame has one."""
        if not (rate_hz := self.picture_rate_hz) or not self.rows:
            return [PictureFrames(range(position, position + 1), position) for position in range(len(self.rows))]
        times_ns = [row.timestamp_ns or 0 for row in self.rows] if self._has_row_times else self._times_ns()
        made: set[int | None] = set()  # live, a picture may have had fewer frames, or some from outside the take
        with suppress(InputError):
            made.update(row.index for row in self.denoising)
        pictures = []
        for span in spans_of(times_ns, rate_hz):
            middle = span[shown_among(times_ns[span.start : span.stop])]
            pictures.append(PictureFrames(span, next((at for at in span if self.rows[at].index in made), middle)))
        return pictures

    def denoised(self) -> Footage:
        """The denoised stream, in RGB where the raw one is Bayer. An unfinished one may hold fewer frames."""
        if self.description.get("keep") == "raw":
            raise InputError(f"{self.path} has no denoised stream, since it keeps only raw")
        if self.description.get("denoised_codec") == "h264":
            return self._restored(8)
        viewable = self._stated_format and self._stated_format.viewable
        return self._growing(VideoFile(self.path / DENOISED, viewable, self._is_checked))

    def denoised_as_measured(self) -> Footage:
        """The same, but in the raw stream's depth and units even if it is H.264."""
        if self.description.get("denoised_codec") == "h264" and self._stated_format:
            return self._restored(self._stated_format.bits)
        return self.denoised()

    def _restored(self, bits: int) -> Footage:
        raw_white = self._stated_format.white_level if self._stated_format else 255
        return self._growing(RestoredVideo(self.path / DENOISED, read_tones(self.path), raw_white, bits))

    def _growing(self, stream: Footage) -> Footage:
        if not is_whole(self.description):
            stream.files.let_grow(stream.path)
        return stream

    def _open(self) -> list[FrameRow]:
        rows = rows_of(self.path)
        self._raw = VideoFile(self.path / RAW, None, self._is_checked) if rows else None
        return self._paired(self._raw, rows) if self._raw else []

    def _stated_count(self) -> int:
        return self.description.get("frame_count") or 0

    def _with_raw(self, positions: range) -> Sequence[int]:
        """Those of them whose raw frames are there."""
        return positions

    def _blank(self) -> Frame:
        """A frame that has the size and the format of the raw ones."""
        return self.first_frame()

    def _paired(self, raw: VideoFile, rows: list[FrameRow]) -> list[FrameRow]:
        self.files.add(raw.path)
        self.warnings = raw.warnings
        times_ns, has_gaps = raw.times_ns() or [0] * raw.count_frames(), bool(raw.contents and raw.contents.damage)
        pairs = pair(self.path, self.description, rows, times_ns, has_gaps)
        self._positions = list(pairs)
        if lacking := len(rows) - len(pairs):
            first = min({*range(len(rows))} - {*pairs.values()})
            self.warn(
                f"{raw.path} ends after {len(pairs)} of {len(rows)} frames"
                if first == len(pairs)
                else f"{raw.path} lacks {lacking} of its {len(rows)} frames, the first with index {rows[first].index}"
            )
        # A crash can fall between a frame and its row, and a take that is running adds both all the time.
        if len(times_ns) - len(pairs) > (not self.description.get("complete")) and not is_locked(self.path):
            self.warn(f"{raw.path} holds more frames than the {len(pairs)} that {FRAMES} lists; they are left out")
        return [rows[number] for number in pairs.values()]

    def _times_ns(self) -> list[int]:
        """The times of its frames in the videos."""
        times_ns = self._raw.times_ns() if self._raw else []
        return [times_ns[position] for position in self._positions]

    def _warn_unfinished(self, how: str) -> None:
        if is_locked(self.path):
            self.warn(f"{self.path} is still being written; it holds {counted(self.frame_count or 0)} so far")
        else:
            self.warn(f"{self.path} {how}. `{finish_command(self.path)}` makes it whole")

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        if self._raw and start < len(self._positions):
            wanted = set(self._positions)
            with closing(self._raw._pictures(self._positions[start])) as pictures:
                for position, picture in enumerate(pictures, self._positions[start]):
                    if position in wanted:
                        yield picture
