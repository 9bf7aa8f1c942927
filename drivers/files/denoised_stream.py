"""A recording's denoised stream: written live as far as time allows, and completed from the raw one afterwards."""

import queue
import threading
from array import array
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import av
import numpy as np

from shutterwise.core import Denoised, Frame, ShutterwiseError
from shutterwise.core.frame import Pixels

from .encoders import EncodedVideo, FastLosslessVideo
from .footage import Footage
from .video import VideoFile, open_video

CODECS = ("lossless", "h264")
_QUEUE_BYTES = 150_000_000
_CONTEXT_FRAMES = 8  # that are denoised on either side of a gap, to lend it their detail


def stretches_around(missing: Sequence[int], count: int) -> list[range]:
    """The runs of frames to denoise so that each of the rising positions `missing` has its context."""
    stretches: list[range] = []
    for position in missing:
        start, stop = max(position - _CONTEXT_FRAMES, 0), min(position + _CONTEXT_FRAMES + 1, count)
        if stretches and start <= stretches[-1].stop:
            start = stretches.pop().start
        stretches.append(range(start, stop))
    return stretches


Video: TypeAlias = FastLosslessVideo | EncodedVideo


class DenoisedStream:
    """Frames are named by their position in the raw stream."""

    def __init__(self, path: Path, codec: str, frame_rate_hz: float) -> None:
        self._path, self._codec, self._frame_rate_hz = path, codec, frame_rate_hz
        self._queue: queue.SimpleQueue[tuple[int, Denoised, int] | None] = queue.SimpleQueue()
        self._video: Video | None = None
        self._present = array("q")
        self._broken = False
        self._thread = threading.Thread(target=self._write_live, name="shutterwise-denoised", daemon=True)
        self._thread.start()

    def offer(self, position: int, result: Denoised, time_ns: int) -> None:
        """Never waits: what does not fit now is made again by `complete`."""
        if not self._broken and self._queue.qsize() * 2 * result.pixels.nbytes <= _QUEUE_BYTES:
            self._queue.put((position, result, time_ns))

    def stop(self) -> None:
        """Write what has been offered, and take no more."""
        self._queue.put(None)
        self._thread.join()

    def close(self) -> None:
        video, self._video = self._video, None
        if video:
            video.close()

    def complete(
        self,
        raw: Footage,
        times_ns: Sequence[int],
        denoise: Callable[[Iterator[Frame]], Iterator[Denoised]],
        progress: Callable[[int, int], None],
    ) -> Iterator[tuple[int, float]]:
        """Make the file match `raw` frame for frame. Yields the position and sigma of each frame that is added."""
        count = raw.frame_count or 0
        while isinstance(self._video, FastLosslessVideo) and self._present and self._present[-1] >= count:
            self._present.pop()  # its raw frame never reached the disk
            self._video.file.take_back()
        # An H.264 encoder that failed may have lost frames that it had taken.
        present = np.array([] if self._broken and self._codec != "lossless" else self._present, np.int64)
        is_present = np.isin(np.arange(count), present)
        # Frames that are missing at the end are simply added. Anything else takes a new file.
        appends = 0 < len(present) <= count and present[-1] == len(present) - 1
        draft = self._path.with_name(self._path.name + ".partial")
        with ExitStack() as stack:
            stack.callback(draft.unlink, missing_ok=True)
            if not appends:
                self.close()
            new = stack.enter_context(closing(_made_again(raw, is_present, denoise)))
            old = stack.enter_context(closing(self._written_live()))
            for position in range(len(present) if appends else 0, count):
                if self._video is None:
                    with closing(raw.frames()) as frames:
                        self._video = self._open(draft, next(frames))
                if not is_present[position]:
                    result = next(new)
                    self._video.write(result.frame.pixel_format.demosaic(result.pixels), times_ns[position])
                    yield position, result.sigma
                elif isinstance(self._video, FastLosslessVideo):
                    self._video.file.write(memoryview(next(old)), times_ns[position])
                else:
                    self._video.write(next(old), times_ns[position])
                progress(position + 1, count)
            old.close()
            self.close()
            if not appends:
                self._path.unlink(missing_ok=True)
                if count:
                    draft.replace(self._path)

    def _open(self, path: Path, example: Frame) -> Video:
        shown = Frame(example.pixel_format.demosaic(example.pixels), example.pixel_format.viewable)
        if self._codec == "lossless":
            return FastLosslessVideo(path, shown.pixels.shape, shown.pixel_format, self._frame_rate_hz)
        return EncodedVideo(path, "matroska", shown, self._frame_rate_hz, lossless=False, live=True)

    def _write_live(self) -> None:
        try:
            while item := self._queue.get():
                position, result, time_ns = item
                self._video = self._video or self._open(self._path, result.frame)
                self._video.write(result.frame.pixel_format.demosaic(result.pixels), time_ns)
                self._present.append(position)
        except (OSError, av.FFmpegError, ShutterwiseError):
            self._broken = True  # `complete` tries again, and reports what is still wrong then

    def _written_live(self) -> Generator[Any, None, None]:
        """Lossless frames as packets, which can be copied; others as pixels."""
        if self._codec == "lossless":
            with open_video(self._path) as container:
                yield from container.demux(video=0)
        else:
            with closing(VideoFile(self._path, None).frames()) as frames:
                yield from (frame.pixels for frame in frames)


def _made_again(
    raw: Footage,
    is_present: Pixels,
    denoise: Callable[[Iterator[Frame]], Iterator[Denoised]],
) -> Generator[Denoised, None, None]:
    for stretch in stretches_around(np.flatnonzero(~is_present).tolist(), len(is_present)):
        with closing(raw.frames(stretch.start)) as frames:
            for position, result in zip(stretch, denoise(islice(frames, len(stretch))), strict=True):
                if not is_present[position]:
                    yield result
