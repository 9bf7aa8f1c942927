"""Denoised frames as YUV4MPEG2 on a pipe, which FFmpeg, ffplay, mpv and GStreamer know by its first bytes."""

import errno
import math
import os

from shutterwise.core import Denoised
from shutterwise.core.arrays import Pixels
from shutterwise.core.toning import Toner
from shutterwise.drivers.files.clock import as_fraction
from shutterwise.drivers.files.disk import cause_of
from shutterwise.drivers.files.metadata import VideoTags
from shutterwise.drivers.files.video_frames import as_yuv, yuv_format
from shutterwise.drivers.playback import light_of

from ..commands.console import wait_until_writable
from .pipeline import Pipeline

_WAITING_FRAMES = 4
_TAGS = VideoTags()  # the format cannot name a matrix, and FFmpeg takes BT.601
_COLOURS = {"yuv420p": "420jpeg", "yuv444p": "444"}  # the colour samples lie midway between the pixels


class StreamWriter:
    """An output that writes pictures to a pipe, until it has written `most_frames` or the reader has gone.

    `failure` says why it has, unless it has simply closed its end.
    """

    def __init__(self, descriptor: int, pipeline: Pipeline, most_frames: int | None = None) -> None:
        self._descriptor, self._look, self._most_frames = descriptor, pipeline.settings.look, most_frames or math.inf
        self._rate = as_fraction(1e6 / pipeline.camera.limits.frame_period_us)
        self._toner = Toner(light_of(pipeline.camera))
        self._size: tuple[int, int] | None = None
        self.written, self.has_no_reader = 0, False
        self.failure: str | None = None
        self.subscription = pipeline.subscribe(picture=self._take, backlog=_WAITING_FRAMES, name="stream")

    @property
    def is_full(self) -> bool:
        return self.written + self.subscription.missed >= self._most_frames

    def _take(self, result: Denoised) -> None:
        try:
            self._write_picture(self._toner.tone(result.frame, self._look).render(result.picture))
            self.written += 1
        except Exception as error:
            is_closed_on_windows = os.name == "nt" and getattr(error, "errno", None) == errno.EINVAL
            is_closed = is_closed_on_windows or isinstance(error, BrokenPipeError | ConnectionResetError)
            self.has_no_reader, self.failure = True, None if is_closed else cause_of(error)
        if self.has_no_reader or self.is_full:
            self.subscription.cancel()

    def _write_picture(self, pixels: Pixels) -> None:
        if self._size is None:
            width, height = self._size = pixels.shape[1], pixels.shape[0]
            colour = _COLOURS[yuv_format(width, height, _TAGS)]
            rate = f"{self._rate.numerator}:{self._rate.denominator}"
            self._write(f"YUV4MPEG2 W{width} H{height} F{rate} Ip A1:1 C{colour} XCOLORRANGE=LIMITED\n".encode())
        planes = as_yuv(pixels, yuv_format(*self._size, _TAGS), _TAGS).reformat(*self._size).to_ndarray()
        self._write(b"FRAME\n" + planes.tobytes())

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
            except BlockingIOError:
                wait_until_writable(self._descriptor)
