"""Writing frames as video: fast and lossless for recordings, or through FFmpeg for files to pass on."""

from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np
from av.bitstream import BitStreamFilterContext
from av.video.reformatter import ColorRange

from shutterwise.core import Frame, InputError, PixelFormat
from shutterwise.core.arrays import Pixels

from .audio import AudioCopier, Sound
from .clock import Clock, as_fraction
from .decoding import open_video
from .matroska import Contents, MatroskaWriter, describe_track
from .metadata import UNSPECIFIED, VideoTags
from .retouching import ROOM, state_aspect, state_tick
from .video_frames import as_yuv, av_format, with_fields, yuv_format

_BT_709 = 1
_TOP_FIRST, _BOTTOM_FIRST = 2, 3  # FFmpeg's field orders


class HuffYuv:
    """An encoder of FFmpeg's HuffYUV, which docs/performance.md compares with FFV1. Values are stored unscaled."""

    def __init__(
        self,
        shape: tuple[int, ...],
        pixel_format: PixelFormat,
        frame_rate_hz: float,
        title: str,
        is_clean: bool = False,
    ) -> None:
        if pixel_format.bits > 16:
            raise InputError("floating-point frames cannot be recorded: use `shutterwise denoise` with a .tif output")
        colour = pixel_format.layout == "RGB"
        bits = pixel_format.bits if colour or pixel_format.bits == 8 else 16  # the codec has no grey in between
        self._array_format, self._white_level = av_format(colour, bits), pixel_format.white_level
        self._codec = av.VideoCodecContext.create("ffvhuff", "w")
        self._codec.height, self._codec.width = shape[:2]
        self._codec.pix_fmt = self._array_format
        self._codec.time_base, self._codec.thread_count = Fraction(1, 1000), 1
        # A Huffman table for each frame saves a quarter of the size, but at 16 bits takes five times as long.
        # The built-in table suits clean 8-bit pictures: they grow a little, and take less time.
        self._codec.options = {"context": str(int(bits < 16 and not (is_clean and bits == 8)))}
        self._codec.open()
        self.track = describe_track((shape[1], shape[0]), frame_rate_hz, b"FFVH", self._codec.extradata or b"", title)
        self._count = 0

    def encode(self, pixels: Pixels) -> memoryview:
        is_packed = not self._array_format.startswith("gbr")  # and so needs no copy
        if not is_packed and (peak := int(pixels.max())) > self._white_level:  # grey has room for anything
            raise InputError(f"a frame holds {peak}, too high for its pixel format: use RGB16")
        to_frame = av.VideoFrame.from_numpy_buffer if is_packed else av.VideoFrame.from_ndarray
        frame = to_frame(np.ascontiguousarray(pixels), self._array_format)
        frame.pts, self._count = self._count, self._count + 1
        (packet,) = self._codec.encode(frame)
        return memoryview(packet)


class FastLosslessVideo:
    """A new file at `path`; or more frames for the one there, if its `contents` are given."""

    def __init__(self, path: Path, codec: HuffYuv, contents: Contents | None = None) -> None:
        self._codec = codec
        self.file = MatroskaWriter.resume(path, contents) if contents else MatroskaWriter.create(path, codec.track)

    def write(self, pixels: Pixels, time_ns: int) -> None:
        self.file.write(self._codec.encode(pixels), time_ns)

    def close(self) -> None:
        self.file.close()


class EncodedVideo:
    """A video being written: FFV1 if `lossless`, else H.264 of frames fit to show. `live` survives a crash."""

    def __init__(
        self,
        path: Path,
        container: str,
        first: Frame,
        frame_rate_hz: float,
        *,
        lossless: bool,
        live: bool = False,
        tags: VideoTags | None = None,
        sound: Sound | None = None,
    ) -> None:
        self._path, self._lossless, self._format = path, lossless, first.pixel_format
        self._tags = tags = tags or VideoTags()
        self._has_alpha = lossless and first.alpha is not None
        self._needs_aspect = container == "matroska" and tags.pixel_aspect not in (None, 1)
        options = {"flush_packets": "1", "cluster_time_limit": "250"} if live else {}
        rate = as_fraction(frame_rate_hz)
        self.clock = Clock(container, rate, may_be_retouched=not (live or sound))
        if container == "mp4":  # or it would choose its own, and cut the video off at a whole millisecond
            ticks_hz = self.clock.tick_s.denominator
            options = {"video_track_timescale": str(ticks_hz), "movie_timescale": str(ticks_hz)}
        self._container = av.open(f"file:{path}", "w", container, container_options=options)
        codec = (
            {"preset": "ultrafast", "tune": "zerolatency", "crf": "18", "g": "30"}
            if live
            else {"preset": "faster", "crf": "16"}
        )
        self._stream = (
            self._container.add_stream("ffv1", rate, {"level": "3", "g": "1"})
            if lossless
            else self._container.add_stream("libx264", rate, codec)
        )
        context = self._stream.codec_context
        context.height, context.width = first.pixels.shape[:2]
        context.time_base = self._stream.time_base = self.clock.written_tick_s
        if lossless:
            name = av_format(self._format.layout == "RGB" or self._has_alpha, self._format.bits, self._has_alpha)
            context.pix_fmt, context.color_range = {"rgb24": "bgr0", "rgba": "bgra"}.get(name, name), ColorRange.JPEG
            if min(context.width, context.height) < 32:
                context.options["level"] = "1"  # level 3 cuts a frame into slices, for which this is too small
        else:
            self._tags = tags = replace(tags, matrix=_BT_709) if tags.matrix is None else tags
            context.pix_fmt = yuv_format(context.width, context.height, tags, self._format.bits)
            context.color_range = tags.yuv_range or ColorRange.MPEG
            wanted = {
                # Without this, x264 would not state the range.
                "videoformat=component": (tags.yuv_range, tags.matrix) == (ColorRange.MPEG, UNSPECIFIED),
                "bff=1": tags.top_field_first is False,
                "subme=1": live,  # motion finer than a pixel saves a third of the size, and so costs no time
            }
            if any(wanted.values()):
                context.options["x264-params"] = ":".join(filter(wanted.get, wanted))
            context.colorspace = tags.matrix or UNSPECIFIED
        self._state_tags()
        self._audio = AudioCopier(sound, self._container) if sound else None

    def _state_tags(self) -> None:
        context, tags = self._stream.codec_context, self._tags
        context.color_primaries, context.color_trc = tags.primaries, tags.transfer
        if tags.pixel_aspect:
            context.sample_aspect_ratio = tags.pixel_aspect
        if self._needs_aspect:
            self._stream.metadata["title"] = ROOM
        if tags.top_field_first is not None:
            context.field_order = _TOP_FIRST if tags.top_field_first else _BOTTOM_FIRST
            context.options["flags"] = "+ildct+ilme"

    def write(self, pixels: Pixels, time_ns: int, alpha: Pixels | None = None) -> None:
        frame = self._lossless_frame(pixels, alpha) if self._lossless else self._lossy_frame(pixels)
        frame.pts, frame.time_base = self.clock.ticks(time_ns), self.clock.written_tick_s
        self._encode(frame)
        if self._audio:
            self._audio.copy_until(time_ns / 1e9)

    def copy_start(self, other: Path, count: int) -> bool:
        """Begin with the first `count` frames of a `live` H.264 file as they are, if it was encoded just like this."""
        self._container.start_encoding()
        with open_video(other) as container:
            stream = container.streams.video[0]
            parameter_sets = (self._stream.codec_context.extradata or b"").split(b"\0\0\0\1")[1:]
            if not parameter_sets or not all(
                part in (stream.codec_context.extradata or b"") for part in parameter_sets
            ):
                return False
            as_an_encoder_gives_them = BitStreamFilterContext("h264_mp4toannexb", stream)
            for stored in islice(container.demux(stream), count):
                for packet in as_an_encoder_gives_them.filter(stored):
                    packet.stream = self._stream
                    self.clock.note(packet.pts or 0)
                    self._container.mux(packet)
        return True

    def close(self) -> None:
        try:
            self._encode(None)
            if self._audio:
                self._audio.finish()
        finally:
            self._container.close()
        if self._needs_aspect and self._tags.pixel_aspect and self.clock.has_ticked:
            state_aspect(self._path, self._tags.pixel_aspect * self._stream.width / self._stream.height)
        if self.clock.tick_s != self.clock.written_tick_s and self.clock.has_ticked:
            state_tick(self._path, int(self.clock.tick_s * 10**9))

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self.clock.period_ticks
            self._container.mux(packet)

    def _lossless_frame(self, pixels: Pixels, alpha: Pixels | None) -> av.VideoFrame:
        if self._has_alpha:
            opaque = np.full(pixels.shape[:2], self._format.white_level, pixels.dtype)
            pixels = np.dstack([*[pixels] * (3 if pixels.ndim == 2 else 1), opaque if alpha is None else alpha])
        frame = av.VideoFrame.from_ndarray(pixels, av_format(pixels.ndim == 3, self._format.bits, self._has_alpha))
        return frame if self._tags.top_field_first is None else with_fields(frame, self._tags)

    def _lossy_frame(self, pixels: Pixels) -> av.VideoFrame:
        if pixels.dtype == np.uint16:
            pixels = (pixels * np.float32(65535 / self._format.white_level) + 0.5).astype(np.uint16)
        return as_yuv(pixels, str(self._stream.codec_context.pix_fmt), self._tags)
