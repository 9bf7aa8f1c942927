"""A recording's folder: its names, its description, and reading it. docs/recordings.md gives the format."""

import json
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from shutterwise.core import InputError, PixelFormat

from ..camera import CameraInfo
from . import table
from .footage import Footage, Picture
from .text import read_text
from .video import VideoFile

FORMAT, VERSION = "shutterwise-recording", 1
DESCRIPTION, RAW, DENOISED, LOST = "recording.json", "raw.mkv", "denoised.mkv", "lost.csv"
FILES = (DESCRIPTION, RAW, DENOISED, LOST, table.FILE_NAME)


def read_versioned_json(path: Path, format_name: str, version: int) -> dict[str, Any]:
    """The contents of one of our JSON files, unless it is of another kind or from a later release."""
    try:
        contents = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged: {error.msg} on line {error.lineno}") from None
    if (
        not isinstance(contents, dict)
        or contents.get("format") != format_name
        or not isinstance(contents.get("format_version"), int)
    ):
        raise InputError(f"{path} is not a {format_name} file")
    if contents["format_version"] > version:
        raise InputError(f"{path} has format version {contents['format_version']}, which needs a newer Shutterwise")
    return contents


class Recording(Footage):
    """The raw frames of a recording, with their facts. `description` is `recording.json`; `rows` is `frames.csv`."""

    def __init__(self, path: Path | str, pixel_format: PixelFormat | None = None) -> None:
        path = Path(path)
        self.description = read_versioned_json(path / DESCRIPTION, FORMAT, VERSION)
        recorded = self.description.get("pixel_format")
        super().__init__(path, pixel_format or (PixelFormat.parse(str(recorded)) if recorded else None))
        self._use_rows(table.read_rows(path / table.FILE_NAME))
        self.frame_count = len(self.rows)
        self._raw = VideoFile(path / RAW, None) if self.rows else None
        if not self.description.get("complete"):
            self.warn(f"{path} was interrupted; it holds the {self.frame_count} frames that were written")

    @property
    def camera(self) -> CameraInfo:
        """The one that made the recording."""
        camera = self.description.get("camera")
        facts = camera if isinstance(camera, dict) else {}
        spec, name, serial = (str(facts.get(key, "")) for key in ("spec", "name", "serial"))
        return CameraInfo(spec, name, serial, bool(facts.get("linear")))

    def denoised(self) -> Footage:
        """The denoised stream, in RGB where the raw one is Bayer. After a crash it may hold fewer frames."""
        return VideoFile(
            self.path / DENOISED,
            self._stated_format and self._stated_format.viewable
            if self.description.get("denoised_codec") != "h264"
            else None,
        )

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
            self.warn(f"{self._raw.path} holds more frames than the {len(self.rows)} that {table.FILE_NAME} lists")
