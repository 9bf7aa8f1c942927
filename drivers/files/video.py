"""Reading video files through FFmpeg's libraries."""

from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from fractions import Fraction
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from statistics import median_low

import av
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition

from shutterwise.core import PixelFormat
from shutterwise.core.toning import Light

from . import lossless, matroska
from .decoding import Decoder, open_video
from .footage import Footage, Picture, check_size
from .metadata import Metadata, VideoTags
from .video_frames import has_super_whites, picture_of, tags_of

_MISSING_S = 0.25  # sound often outlasts the picture by a little
_FFMPEGS_GUESS_HZ = 25
_EXACT_RATES_HZ = (0.01, 1000)  # beyond them FFmpeg rounds or limits what a file states
_SAMPLED_PACKETS = 20


class VideoFile(Footage):
    """A video. Grey stays grey and depth is kept. YUV becomes full-range RGB, and the picture is turned upright.

    `contents` is given for a recording's lossless stream. If small and `is_checked`, it is checked on opening.
    """

    def __init__(self, path: Path, pixel_format: PixelFormat | None, is_checked: bool = True) -> None:
        super().__init__(path, pixel_format)
        self.files.add(path)
        with open_video(path) as container:
            stream = container.streams.video[0]
            check_size(stream.width, stream.height, path)
            rate = _rate_hz(container)
            self.frame_rate_hz = rate or self.frame_rate_hz
            is_bare = Flags.no_timestamps in Flags(container.format.flags) or container.format.name.endswith("_pipe")
            self._states_rate = bool(rate) and not (is_bare and rate == _FFMPEGS_GUESS_HZ)
            self.tick_s, self._duration_s = stream.time_base or Fraction(1), _stated_duration_s(container)
            self.frame_count = stream.frames or round(self._duration_s * self.frame_rate_hz) or None
            self.has_sound, self._stream_count = bool(container.streams.audio), len(container.streams)
            self.start_s = max(container.start_time or 0, 0) / av.time_base
            others = (*container.streams.video[1:], *container.streams.subtitles)
            if count := sum(not other.disposition & Disposition.attached_pic for other in others):
                self.warn(f"{path} has {count} more streams of video or subtitles, which are left out")
        self.contents = matroska.scan(path, is_checked and path.stat().st_size <= lossless.CHECKED_BYTES)
        self._decoder: Decoder | lossless.LosslessDecoder = Decoder(path, self.warn)
        if self.contents:
            self._decoder = lossless.LosslessDecoder(path, self.contents, self.warn)
            self.frame_count = len(self.contents.ticks) or None
            if not self.contents.is_closed:
                self.files.let_grow(path)

    @cached_property
    def facts(self) -> Metadata:
        with closing(self._decoder.slots(0)) as slots, open_video(self.path) as container:
            if (first := next((slot.frame for slot in slots), None)) is None:
                return Metadata()
            tags, kind = tags_of(first, container.streams.video[0]), first.format
        is_mosaic = kind.is_bayer or bool(self._stated_format and self._stated_format.is_bayer)
        is_graded = not is_mosaic and (tags.matrix is not None or max(part.bits for part in kind.components) <= 8)
        interval_s = 1 / self.frame_rate_hz if self._states_rate else None
        return Metadata(
            interval_s=interval_s, light=Light(is_mosaic, is_graded), video=VideoTags() if is_mosaic else tags
        )

    @property
    def times(self) -> Sequence[int]:
        """Each frame's time, in `tick_s`. Empty if frames cannot be told by their times."""
        return self._decoder.times

    def times_ns(self) -> list[int]:
        scale = self.tick_s * 10**9
        return [time * scale.numerator // scale.denominator for time in self.times]

    def count_frames(self) -> int:
        return len(self.times) or self._decoded_count

    @cached_property
    def _decoded_count(self) -> int:
        return sum(1 for _ in self._decoder.slots(0))

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        end_s = 0.0
        with closing(self._decoder.slots(start)) as slots:
            for position, (time, frame) in enumerate(slots, start):
                assert frame
                check_size(frame.width, frame.height, self.path)
                if has_super_whites(frame):
                    self.warn(f"{self.path} has highlights above video white, or shadows below black: they are clipped")
                time_s = position / self.frame_rate_hz if time is None else time * self.tick_s
                end_s = time_s + max(float((frame.duration or 0) * self.tick_s), 1 / self.frame_rate_hz)
                picture = picture_of(frame, f"frame {position} of {self.path}", round(time_s * 10**9))
                yield picture._replace(file=self.path)
        if 0 < end_s < self._duration_s - min(_MISSING_S, 1.5 / self.frame_rate_hz if self._stream_count == 1 else 1):
            self.warn(f"{self.path} is cut short: it holds {end_s:.2f} s of {self._duration_s:.2f} s")


def _rate_hz(container: InputContainer) -> float | None:
    stream = container.streams.video[0]
    rate = stream.average_rate or stream.guessed_rate
    if not (rate and _EXACT_RATES_HZ[0] < rate < _EXACT_RATES_HZ[1]) and stream.time_base:
        with suppress(av.FFmpegError):
            times = {packet.pts for packet in islice(container.demux(stream), _SAMPLED_PACKETS)}
            if steps := [later - time for time, later in pairwise(sorted(time for time in times if time is not None))]:
                usual = [step for step in steps if abs(step - median_low(steps)) <= 1]
                measured = len(usual) / (sum(usual) * stream.time_base)
                return float(rate if rate and abs(rate / measured - 1) * sum(usual) <= 1 else measured)
    return float(rate) if rate else None


def _stated_duration_s(container: InputContainer) -> float:
    stream = container.streams.video[0]
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    try:
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
    except (KeyError, ValueError):
        return (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0.0
    return 3600 * hours + 60 * minutes + seconds
