"""A recording's denoised stream: written live as far as time allows, and completed from the raw one afterwards."""

import queue
import threading
from array import array
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path

import av
import numpy as np

from shutterwise.core import Denoised, Frame, ShutterwiseError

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


class DenoisedStream:
    """Frames are named by their position in the raw stream."""

    def __init__(self, path: Path, codec: str, frame_rate_hz: float) -> None:
        self._path, self._codec, self._frame_rate_hz = path, codec, frame_rate_hz
        self._queue: queue.SimpleQueue[tuple[int, Denoised, int] | None] = queue.SimpleQueue()
        self._present = array("q")
        self._broken = False
        self._thread = threading.Thread(target=self._write_live, name="shutterwise-denoised", daemon=True)
        self._thread.start()

    def offer(self, position: int, result: Denoised, time_ns: int) -> None:
        """Never waits: what does not fit now is made again by `complete`."""
        if not self._broken and self._queue.qsize() * 2 * result.pixels.nbytes <= _QUEUE_BYTES:
            self._queue.put((position, result, time_ns))

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()

    def _open(self, path: Path, example: Frame) -> FastLosslessVideo | EncodedVideo:
        shown = Frame(example.pixel_format.demosaic(example.pixels), example.pixel_format.viewable)
        if self._codec == "lossless":
            return FastLosslessVideo(path, shown.pixels.shape, shown.pixel_format, self._frame_rate_hz)
        return EncodedVideo(path, "matroska", shown, self._frame_rate_hz, lossless=False, live=True)

    def _write_live(self) -> None:
        try:
            with ExitStack() as stack:
                video = None
                while item := self._queue.get():
                    position, result, time_ns = item
                    video = video or stack.enter_context(closing(self._open(self._path, result.frame)))
                    video.write(result.frame.pixel_format.demosaic(result.pixels), time_ns)
                    self._present.append(position)
        except (OSError, av.FFmpegError, ShutterwiseError):
            self._broken = True  # `complete` tries again, and reports what is still wrong then

    def complete(
        self,
        raw: Footage,
        times_ns: Sequence[int],
        denoise: Callable[[Iterator[Frame]], Iterator[Denoised]],
        progress: Callable[[int, int], None],
    ) -> Iterator[tuple[int, float]]:
        """Make the file match `raw` frame for frame. Yields the position and sigma of each frame that is added."""
        count = raw.frame_count or 0
        # An H.264 encoder that failed may have lost frames that it had taken.
        present = np.array([] if self._broken and self._codec != "lossless" else self._present, np.int64)
        if np.array_equal(present, np.arange(count)):
            return
        is_present = np.isin(np.arange(count), present)
        stretches = stretches_around(np.flatnonzero(~is_present).tolist(), count)
        draft = self._path.with_name(self._path.name + ".partial")

        def made_again() -> Generator[Denoised, None, None]:
            for stretch in stretches:
                with closing(raw.frames(stretch.start)) as frames:
                    for position, result in zip(stretch, denoise(islice(frames, len(stretch))), strict=True):
                        progress(position, count)
                        if not is_present[position]:
                            yield result

        try:
            if count:
                with closing(raw.frames()) as frames:
                    first = next(frames)
                with (
                    closing(self._open(draft, first)) as video,
                    closing(made_again()) as new,
                    closing(self._copier(video)) as copy,
                ):
                    for position in range(count):
                        if is_present[position]:
                            next(copy)(times_ns[position])
                            progress(position + 1, count)
                        else:
                            result = next(new)
                            video.write(first.pixel_format.demosaic(result.pixels), times_ns[position])
                            yield position, result.sigma
                draft.replace(self._path)
            else:
                self._path.unlink(missing_ok=True)
        finally:
            with suppress(OSError):
                draft.unlink(missing_ok=True)
        progress(count, count)

    def _copier(self, video: FastLosslessVideo | EncodedVideo) -> Generator[Callable[[int], None], None, None]:
        """For each frame of the live file, a function that writes it to `video` at a given time."""
        if isinstance(video, FastLosslessVideo):
            with open_video(self._path) as container:
                for packet in container.demux(video=0):
                    yield partial(video.file.write, memoryview(packet))
        else:
            with closing(VideoFile(self._path, None).frames()) as frames:
                for frame in frames:
                    yield partial(video.write, frame.pixels)
