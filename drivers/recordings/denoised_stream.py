"""A recording's denoised stream, written live as far as time allows. `completing.py` makes the rest."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from shutterwise.core import Denoised, Frame, PixelFormat
from shutterwise.core.denoised import bytes_of
from shutterwise.core.toning import Light, Toner

from ..budget import Share
from ..channel import Channel
from ..files import names
from ..files.disk import GrowingFile, cause_of, keep_reserve
from ..files.encoders import EncodedVideo, FastLosslessVideo, HuffYuv
from . import h264
from .description import Description
from .recipe import HEADER, DenoisingRow, Setup, format_rows

CODECS = ("lossless", "h264")
Video: TypeAlias = FastLosslessVideo | EncodedVideo
_NICENESS = 5


def as_shown(raw: Frame) -> Frame:
    """A blank frame of the size and format that the denoised stream has."""
    shape = (*raw.pixels.shape, 3) if raw.pixel_format.is_bayer else raw.pixels.shape
    return Frame(np.zeros(shape, raw.pixels.dtype), raw.pixel_format.viewable)


def lossless_codec(shown: Frame, frame_rate_hz: float) -> HuffYuv:
    return HuffYuv(shown.pixels.shape, shown.pixel_format, frame_rate_hz, "Denoised", is_clean=True)


def new_video(path: Path, shown: Frame, codec: str, frame_rate_hz: float) -> Video:
    if codec == "h264":
        rendered = Frame(blank := shown.pixels.astype(np.uint8), PixelFormat.of(blank))
        return EncodedVideo(path, "matroska", rendered, frame_rate_hz, lossless=False, live=True)
    return FastLosslessVideo(path, lossless_codec(shown, frame_rate_hz))


def give_way() -> None:
    """Lower this thread's priority, and that of those it starts. Only Linux gives each thread its own."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)


class DenoisedStream:
    """The writer. Of its `count` frames, `eased` had less than full effort. `sigmas` is the sum of their noise.

    `on_written` gets the raw frame of each, and None at the end.
    """

    def __init__(
        self, folder: Path, description: Description, light: Light, notify: Callable[[str], None],
        on_written: Callable[[Frame | None], None],
    ) -> None:  # fmt: skip
        self._folder, self._notify, self._on_written = folder, notify, on_written
        self._codec, self._frame_rate_hz = description["denoised_codec"], description["frame_rate_hz"]
        self._toner = Toner(light)
        self.drained, self.count, self.eased, self.sigmas = threading.Event(), 0, 0, 0.0
        self._queue: Channel[tuple[Denoised, int, Setup]] = Channel(Share.OUTPUTS)
        self._thread = threading.Thread(target=self._run, name="shutterwise-denoised", daemon=True)
        self._thread.start()

    def offer(self, result: Denoised, time_ns: int, setup: Setup) -> None:
        """Queue a result, and never wait: what does not fit now is made again later."""
        if not self._queue.is_closed:
            self._queue.offer((result, time_ns, setup), bytes_of(result))

    def end(self) -> None:
        """Write what has been offered, and close."""
        self._queue.close()

    def abandon(self) -> None:
        self.end()
        self._queue.drop()

    def join(self) -> None:
        self._thread.join()

    def _run(self) -> None:
        give_way()
        try:
            with ExitStack() as files:
                self._write_all(files)
        except Exception as error:
            self._notify(f"Denoised frames cannot be written ({cause_of(error)}); they are made from raw afterwards.")
        finally:
            self._queue.close()
            self._queue.drop()
            self._on_written(None)
            self.drained.set()

    def _write_all(self, files: ExitStack) -> None:
        video = rows = tones = tone = None
        while item := self._queue.get():
            result, time_ns, setup = item
            picture = result.picture
            keep_reserve(self._folder, picture.nbytes)
            if video is None or rows is None:
                rows = files.enter_context(closing(GrowingFile(self._folder / names.DENOISING)))
                rows.append(HEADER.encode())
                path, shown = self._folder / names.DENOISED, as_shown(result.frame)
                video = files.enter_context(closing(new_video(path, shown, self._codec, self._frame_rate_hz)))
            if isinstance(video, EncodedVideo):
                if tones is None:
                    tones = files.enter_context(closing(GrowingFile(self._folder / names.TONES)))
                    tones.append(h264.HEADER.encode())
                if tone != (tone := self._toner.tone(result.frame, setup.look)):
                    tones.append(h264.format_tone(time_ns, tone).encode())
                picture = tone.render(picture)
            video.write(picture, time_ns)
            rows.append(format_rows([DenoisingRow.of(result, setup.recipe, live=True)]).encode())
            self.eased += result.effort_cut > 0
            self.count, self.sigmas = self.count + 1, self.sigmas + result.sigma
            self._on_written(result.frame)
