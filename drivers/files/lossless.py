"""Decodes the lossless streams of recordings. Each frame is found by itself, and checked."""

from collections.abc import Callable, Generator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import av

from . import matroska
from .decoding import Slot, open_video

CHECKED_BYTES = 200_000_000  # a file up to this size is checked as it is opened, and its damaged frames are left out


class LosslessDecoder:
    """Decodes by number. In a large file damage shows only when read; frames have numbers by then, so one stands in."""

    def __init__(self, path: Path, contents: matroska.Contents, warn: Callable[[str], None]) -> None:
        self._path, self.contents, self._warn = path, contents, warn
        self.times = contents.ticks
        if contents.damage:
            warn(f"{path} has damaged frames, which are left out")

    def slots(self, start: int) -> Generator[Slot, None, None]:
        with open_video(self._path) as container, self._path.open("rb") as file:
            codec, before = container.streams.video[0].codec_context, None
            for position in range(start, len(self.times)):
                if not (frame := self._frame(file, codec, position)):
                    self._warn(f"frame {position} of {self._path} is damaged: its neighbour stands in for it")
                    others = (*range(position - 1, -1, -1), *range(position + 1, len(self.times)))
                    frame = before or next(filter(None, (self._frame(file, codec, other) for other in others)), None)
                if not frame:
                    return
                yield Slot(self.times[position], before := frame)

    def _frame(self, file: BinaryIO, codec: av.VideoCodecContext, position: int) -> av.VideoFrame | None:
        if packet := matroska.read_packet(file, self.contents.places[position], self.times[position]):
            with suppress(av.FFmpegError):
                return next(iter(codec.decode(av.Packet(packet))), None)
        return None
