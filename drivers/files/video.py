"""Reading video files through FFmpeg's libraries."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange, Interpolation

from shutterwise.core import InputError, PixelFormat
from shutterwise.core.arrays import Pixels

from . import matroska
from .footage import Footage, Picture, check_size, split_alpha

_ACCURATE = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
_MISSING_S = 0.25  # sound often outlasts the picture by a little


def open_video(path: Path) -> InputContainer:
    """Local files only, whatever the name looks like or a playlist inside it asks for."""
    try:
        container = av.open(f"file:{path}", options={"protocol_whitelist": "file"}, metadata_errors="replace")
    except av.FFmpegError as error:
        raise InputError(f"cannot read {path} as video: {error.strerror}") from None
    if not container.streams.video or container.streams.video[0].codec_context is None:
        container.close()
        raise InputError(f"{path} holds no video that can be read")
    return container


def av_format(colour: bool, bits: int, alpha: bool = False) -> str:
    """FFmpeg's name for arrays of this kind."""
    if not colour:
        return "gray" if bits == 8 else f"gray{bits}le"
    return ("rgba" if alpha else "rgb24") if bits == 8 else f"gbr{'a' * alpha}p{bits}le"


class VideoFile(Footage):
    """Grey stays grey and depth is kept. YUV becomes full-range RGB, and a rotation tag is applied."""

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
            try:
                yield from packet.decode()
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
                    pixels, alpha, bits = _to_arrays(frame)
                    yield Picture(pixels, f"frame {position} of {self.video_path}", alpha, round(time_s * 1e9), bits)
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


def _to_arrays(frame: av.VideoFrame) -> tuple[Pixels, Pixels | None, int]:
    kind = frame.format
    depth = max(component.bits for component in kind.components)
    bits = next((bits for bits in (8, 10, 12, 14) if depth <= bits), 16)
    has_alpha = len(kind.components) in (2, 4)
    grey = len(kind.components) <= 2 and not kind.has_palette
    limited_grey = grey and frame.color_range == ColorRange.MPEG
    values = frame.to_ndarray(format=av_format(not grey or has_alpha, bits, has_alpha), interpolation=_ACCURATE)
    pixels, alpha = split_alpha(np.rot90(values, round(frame.rotation / 90)), "the video")
    if grey and pixels.ndim == 3:
        pixels = np.ascontiguousarray(pixels[..., 0])
    if limited_grey:
        step, white = 2 ** (bits - 8), 2**bits - 1
        pixels = np.rint((pixels - 16.0 * step) * (white / (219 * step))).clip(0, white).astype(pixels.dtype)
    return pixels, alpha, bits
