"""Denoised frames as YUV4MPEG2 on a pipe, which FFmpeg, ffplay, mpv and GStreamer know by its first bytes."""

import errno
import os
import threading
from collections.abc import Callable

import av
import numpy as np

from shutterwise.core import Denoised, Look
from shutterwise.core.toning import Toner
from shutterwise.drivers import Camera
from shutterwise.drivers.files.clock import as_fraction
from shutterwise.drivers.files.disk import cause_of
from shutterwise.drivers.files.facts import VideoTags
from shutterwise.drivers.files.video_frames import as_yuv, yuv_format
from shutterwise.drivers.playback import light_of

from .console import wait_until_writable
from .ring import RingBuffer

_WAITING_FRAMES = 4
_PATIENCE_S = 2.0  # at the end, with a reader that takes nothing more
_TAGS = VideoTags()  # the format cannot name a matrix, and FFmpeg takes BT.601
_COLOURS = {"yuv420p": "420jpeg", "yuv444p": "444"}  # the colour samples lie midway between the pixels


class StreamWriter:
    """A camera never waits for the reader: the oldest frames make way, and are counted. A file does wait.

    `ended` is set once the reader has gone. `failure` says why, unless it has simply closed its end.
    """

    def __init__(self, descriptor: int, camera: Camera, look: Look, most_frames: int | None = None) -> None:
        self._descriptor, self._look, self._most_frames = descriptor, look, most_frames
        self._rate = as_fraction(1e6 / camera.limits.frame_period_us)
        self._toner, self._waits = Toner(light_of(camera)), not camera.is_live
        self._ring: RingBuffer[Denoised] = RingBuffer(_WAITING_FRAMES)
        self.offered = self.written = 0
        self.ended = threading.Event()
        self.failure: str | None = None
        # A daemon, since nothing can end a write that a stalled reader holds up.
        self._thread = threading.Thread(target=self._run, name="shutterwise-stream", daemon=True)
        self._thread.start()

    @property
    def is_full(self) -> bool:
        return self.offered == self._most_frames

    @property
    def dropped(self) -> int:
        return self._ring.dropped

    def offer(self, result: Denoised) -> None:
        if not (self.is_full or self.ended.is_set()):
            self._ring.put(result, self._waits)
            self.offered += 1

    def let_go(self) -> None:
        """Nobody waits for the reader from now on."""
        self._ring.close()

    def close(self, is_interrupted: Callable[[], bool]) -> None:
        self._ring.close()
        written = -1
        while self._thread.is_alive() and (written != self.written or (self._waits and not is_interrupted())):
            written = self.written
            self._thread.join(_PATIENCE_S)

    def _run(self) -> None:
        size = None
        try:
            while result := self._ring.get():
                pixels = self._toner.tone(result.frame, self._look).render(result.picture)
                if size is None:
                    size = pixels.shape[1], pixels.shape[0]
                    colour = _COLOURS[yuv_format(*size, _TAGS)]
                    rate = f"F{self._rate.numerator}:{self._rate.denominator}"
                    self._write(
                        f"YUV4MPEG2 W{size[0]} H{size[1]} {rate} Ip A1:1 C{colour} XCOLORRANGE=LIMITED\n".encode()
                    )
                self._write(_packed(as_yuv(pixels, yuv_format(*size, _TAGS), _TAGS).reformat(*size)))
                self.written += 1
        except (BrokenPipeError, ConnectionResetError):
            pass
        except Exception as error:
            is_closed_on_windows = os.name == "nt" and getattr(error, "errno", None) == errno.EINVAL
            self.failure = None if is_closed_on_windows else cause_of(error)
        finally:
            self.ended.set()
            self._ring.close()

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
            except BlockingIOError:
                wait_until_writable(self._descriptor)


def _packed(frame: av.VideoFrame) -> bytes:
    return b"FRAME\n" + np.ascontiguousarray(frame.to_ndarray()).tobytes()
