"""Reading video files through FFmpeg's libraries."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Disposition

from shutterwise.core import InputError, PixelFormat
from shutterwise.core.toning import Light

from . import matroska
from .facts import Facts, VideoTags
from .footage import Footage, Picture, check_size
from .formats import READ
from .video_frames import picture_of, tags_of

_NO_VIDEOS = ("tty", "bin", "xbin", "adf", "idf", "fits")  # FFmpeg draws text, and rescales FITS
_STORED_WHOLE = ("avi", "nut", "mov,mp4,m4a,3gp,3g2,mj2")  # where a packet is marked only if the file ends in it
_MISSING_S = 0.25  # sound often outlasts the picture by a little


def open_video(path: Path) -> InputContainer:
    """Local files only, whatever the name looks like or a playlist inside it asks for."""
    try:
        container = av.open(f"file:{path}", options={"protocol_whitelist": "file"}, metadata_errors="replace")
    except av.FFmpegError as error:
        raise InputError(f"cannot read {path} as video: {error.strerror}. These can be read: {READ}") from None
    if (
        not container.streams.video
        or container.streams.video[0].codec_context is None
        or container.format.name in _NO_VIDEOS
    ):
        container.close()
        raise InputError(f"{path} holds no video that can be read. These can: {READ}")
    return container


class VideoFile(Footage):
    """Grey stays grey and depth is kept. YUV becomes full-range RGB, and the picture is turned upright."""

    def __init__(self, path: Path, pixel_format: PixelFormat | None) -> None:
        super().__init__(path, pixel_format)
        self.video_path = path
        with open_video(path) as container:
            stream = container.streams.video[0]
            check_size(stream.width, stream.height, path)
            if rate := stream.average_rate or stream.guessed_rate:
                self.frame_rate_hz = float(rate)
            self._duration_s = _stated_duration_s(container)
            self.frame_count = stream.frames or round(self._duration_s * self.frame_rate_hz) or None
            self.has_sound, self.start_s = (
                bool(container.streams.audio),
                max(container.start_time or 0, 0) / av.time_base,
            )
            others = (*container.streams.video[1:], *container.streams.subtitles)
            if count := sum(not other.disposition & Disposition.attached_pic for other in others):
                self.warn(f"{path} has {count} more streams of video or subtitles, which are left out")

    @cached_property
    def facts(self) -> Facts:
        with open_video(self.video_path) as container:
            if (first := next(self._decoded(container), None)) is None:
                return Facts()
            tags, kind = tags_of(first, container.streams.video[0]), first.format
        is_mosaic = kind.is_bayer or bool(self._stated_format and self._stated_format.is_bayer)
        is_graded = not is_mosaic and (tags.matrix is not None or max(part.bits for part in kind.components) <= 8)
        light = Light(is_mosaic, is_graded)
        return Facts(interval_s=1 / self.frame_rate_hz, light=light, video=VideoTags() if is_mosaic else tags)

    @cached_property
    def times(self) -> list[int]:
        """Each frame's time in the stream's own units, from one pass that decodes nothing."""
        with suppress(InputError, OSError):
            if contents := matroska.scan(self.video_path):
                return contents.ticks.tolist()
        with open_video(self.video_path) as container:
            return sorted(
                packet.pts for packet in self._packets(container) if packet.pts is not None and not packet.is_discard
            )

    def count_frames(self) -> int:
        return len(self.times) or sum(1 for _ in self._pictures(0))

    def _packets(self, container: InputContainer) -> Iterator[av.Packet]:  # type: ignore[type-arg]
        try:
            yield from container.demux(video=0)
        except av.FFmpegError as error:
            self.warn(f"{self.video_path} is damaged and was read as far as it goes: {error.strerror}")

    def _decoded(self, container: InputContainer) -> Iterator[av.VideoFrame]:
        for packet in self._packets(container):
            if packet.is_corrupt and container.format.name in _STORED_WHOLE:
                self.warn(f"{self.video_path} is cut short inside a frame, which is left out")
                continue
            try:
                for frame in packet.decode():
                    if frame.is_corrupt:
                        self.warn(f"{self.video_path} has damaged frames, whose missing parts FFmpeg has guessed")
                    yield frame
            except av.FFmpegError:
                self.warn(f"{self.video_path} has damaged frames, which were left out")

    def _decoded_from(self, container: InputContainer, start: int) -> Iterator[av.VideoFrame]:
        """Without an index, a seek may land beyond the frame: go further and further back until it does not."""
        wanted, back = self.times[start], 0
        while True:
            container.seek(self.times[start - back] if back < start else 0, stream=container.streams.video[0])
            frames = self._decoded(container)
            first = next(frames, None)
            if back >= start or (first and (first.pts or 0) <= wanted):
                return (frame for frame in chain([first] if first else [], frames) if (frame.pts or 0) >= wanted)
            back = 2 * back + 8

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        with open_video(self.video_path) as container:
            seeks = 0 < start < len(self.times)
            frames = self._decoded_from(container, start) if seeks else self._decoded(container)
            position, end_s = start if seeks else 0, 0.0
            for frame in frames:
                check_size(frame.width, frame.height, self.video_path)
                time_s = position / self.frame_rate_hz if frame.pts is None else frame.time
                end_s = time_s + max(float((frame.duration or 0) * (frame.time_base or 0)), 1 / self.frame_rate_hz)
                if position >= start:
                    yield picture_of(frame, f"frame {position} of {self.video_path}", round(time_s * 1e9))
                position += 1
            if (
                0
                < end_s
                < self._duration_s - min(_MISSING_S, 1.5 / self.frame_rate_hz if len(container.streams) == 1 else 1)
            ):
                self.warn(f"{self.video_path} is cut short: it holds {end_s:.2f} s of {self._duration_s:.2f} s")


def _stated_duration_s(container: InputContainer) -> float:
    stream = container.streams.video[0]
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    try:
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
    except (KeyError, ValueError):
        return (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0.0
    return 3600 * hours + 60 * minutes + seconds
