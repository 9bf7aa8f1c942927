"""A video as one of the files in a folder."""

from collections.abc import Generator
from pathlib import Path

import numpy as np

from shutterwise.core import InputError, PixelFormat

from ..footage import Picture
from ..video import VideoFile
from .stack import Counts, Damaged, Stack, Warn


class Clip(Stack):
    def __init__(self, path: Path, pixel_format: PixelFormat | None, warn: Warn) -> None:
        try:
            self._video, self._warn = VideoFile(path, pixel_format), warn
        except InputError as error:
            raise Damaged(str(error)) from None
        if not (count := self._video.count_frames()):
            raise Damaged(f"{path} holds no frame that can be read")
        super().__init__(Counts(count), self._video.facts)
        self.use_times(np.array(self._video.times_ns(), np.int64))
        if self._video.has_sound:
            warn(f"the sound of the videos in {path.parent} is left out: denoise them one by one to keep it")

    def pictures(self, plane: int, channel: int, start: int) -> Generator[Picture, None, None]:
        for picture in self._video._pictures(start):
            for warning in self._video.warnings:
                self._warn(warning)
            yield picture
