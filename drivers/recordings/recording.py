"""Reading a recording. docs/recordings.md gives the format."""

from collections.abc import Generator
from contextlib import closing
from functools import cached_property
from itertools import islice
from pathlib import Path

from shutterwise.core import PixelFormat
from shutterwise.core.toning import Light

from ..camera import CameraInfo
from ..files import table
from ..files.facts import Facts
from ..files.footage import Footage, Picture
from ..files.names import DENOISED, FRAMES, RAW
from ..files.video import VideoFile
from .description import read_description, recorded_colour
from .h264 import RestoredVideo, read_tones
from .lock import is_locked
from .recipe import DenoisingRow, read_denoising
from .status import finish_command


class Recording(Footage):
    """The raw frames of a recording, with their facts. `description` is `recording.json`; `rows` is `frames.csv`."""

    def __init__(self, path: Path | str, pixel_format: PixelFormat | None = None) -> None:
        path = Path(path)
        self.description = read_description(path)
        recorded = self.description.get("pixel_format")
        super().__init__(path, pixel_format or (PixelFormat.parse(str(recorded)) if recorded else None))
        self.facts = Facts(light=Light.of_camera(self.camera.linear, recorded_colour(self.description, path)))
        self._use_rows(table.read_rows(path / FRAMES), path / FRAMES)
        self.frame_count = len(self.rows)
        if not self._has_row_times and (rate_hz := self.description.get("frame_rate_hz")):
            self.frame_rate_hz = rate_hz
        self._raw = VideoFile(path / RAW, None) if self.rows else None
        if not self.description.get("complete"):
            self._warn_unfinished(f"was interrupted; it holds the {self.frame_count} frames that were written")
        elif self.description.get("denoised_complete") is False:
            self._warn_unfinished("lacks some of its denoised frames")

    @property
    def camera(self) -> CameraInfo:
        """The one that made the recording."""
        camera = self.description.get("camera")
        facts = camera if isinstance(camera, dict) else {}
        spec, name, serial = (str(facts.get(key, "")) for key in ("spec", "name", "serial"))
        return CameraInfo(spec, name, serial, bool(facts.get("linear")))

    @cached_property
    def denoising(self) -> list[DenoisingRow]:
        """`denoised.csv`: how each frame of the denoised stream was made. Empty in format version 1."""
        return read_denoising(self.path)

    def denoised(self) -> Footage:
        """The denoised stream, in RGB where the raw one is Bayer. An unfinished one may hold fewer frames."""
        if self.description.get("denoised_codec") == "h264":
            return self._restored(8)
        return VideoFile(self.path / DENOISED, self._stated_format and self._stated_format.viewable)

    def denoised_as_measured(self) -> Footage:
        """The same, but in the raw stream's depth and units even if it is H.264."""
        if self.description.get("denoised_codec") == "h264" and self._stated_format:
            return self._restored(self._stated_format.bits)
        return self.denoised()

    def _restored(self, bits: int) -> Footage:
        raw_white = self._stated_format.white_level if self._stated_format else 255
        return RestoredVideo(self.path / DENOISED, read_tones(self.path), raw_white, bits)

    def _warn_unfinished(self, how: str) -> None:
        if is_locked(self.path):
            self.warn(f"{self.path} is still being written; it holds {self.frame_count} frames so far")
        else:
            self.warn(f"{self.path} {how}. `{finish_command(self.path)}` makes it whole")

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        if self._raw is None:
            return
        position = start
        with closing(self._raw._pictures(start)) as pictures:
            # A crash can fall between a frame and its row.
            for picture in islice(pictures, max(len(self.rows) - start, 0)):
                position += 1
                yield picture
            extra = sum(1 for _ in islice(pictures, 2))
        if position < len(self.rows):
            self.warn(f"{self._raw.path} ends after {position} of {len(self.rows)} frames")
        elif extra > (not self.description.get("complete")):
            self.warn(f"{self._raw.path} holds more frames than the {len(self.rows)} that {FRAMES} lists")
