"""The sensor's frames on their way to the disk. They have their own thread and queue, and wait for nothing else."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from pathlib import Path

from shutterwise.core import Frame, InputError

from ..budget import Share
from ..camera import GapFinder, Loss
from ..channel import Channel
from ..files import names, table
from ..files.disk import GrowingFile, cause_of, keep_reserve, sync
from ..files.encoders import FastLosslessVideo, HuffYuv
from ..files.replacing import discard
from ..notices import Notice, Severity
from .description import Description, now, write_description
from .losses import Losses
from .recipe import Setup, note_setup
from .sparing import Sparing

_SYNC_S = 2.0
_LAST_PICTURES = 16  # a disk that fills keeps room for the denoised frames that are still on their way


class RawStream:
    """The writer. Every frame that `add` gets before `end` is written or listed as lost, as is every skipped index.

    `description` belongs to this object's thread until `drained` is set. If that says to keep only the denoised
    stream, a frame waits here for `note_picture`, and then as a rule gets only its row.
    """

    def __init__(self, folder: Path, description: Description, notify: Callable[[str], None]) -> None:
        self._folder, self._description, self._notify = folder, description, notify
        self.losses, self.drained = Losses(folder), threading.Event()
        self.accepted = self.written = self.last_time_ns = 0
        self.first: Frame | None = None
        self.failure: str | None = None
        self.is_sealed = False
        self._refusal = "disk"  # the reason for frames that come after a failure
        self._queue: Channel[tuple[Frame, Setup]] = Channel(Share.RAW_WRITER)
        self._changed, self._gaps = self._queue.changed, GapFinder()
        self._writing: Frame | None = None
        self._setup: Setup | None = None
        self._video: FastLosslessVideo | None = None
        self._sparing, self._newest_ns, self._kept = None, 0, 0
        if description["keep"] == "denoised":
            self._sparing = Sparing(description["frame_rate_hz"], merges=bool(description["sensor_rate_hz"]))
        write_description(folder, description)  # first, since it is the mark by which the others are known
        with ExitStack() as files:
            self._rows = files.enter_context(closing(GrowingFile(folder / names.FRAMES)))
            self._rows.append(table.HEADER.encode())
            self._index_range = files.enter_context(closing(GrowingFile(folder / names.INDEX_RANGE)))
            self._files = files.pop_all()
        self._thread = threading.Thread(target=self._run, name="shutterwise-raw", daemon=True)
        self._thread.start()

    @property
    def is_ended(self) -> bool:
        return self._queue.is_closed

    @property
    def is_behind(self) -> bool:
        return self._queue.held_bytes > self._queue.limit_bytes / 2

    @property
    def waiting(self) -> int:
        with self._changed:
            return len(self._queue) + (self._writing is not None)

    def add(self, frame: Frame, setup: Setup, wait: bool) -> bool:
        """Whether the frame was accepted. One for which there is no room is lost, unless `wait`."""
        with self._changed:
            while wait and self._is_well_filled(frame) and not (self.failure or self.is_ended):
                self._changed.wait()
            if self.is_ended:
                return False
            first = self.first = self.first or frame
            if (frame.pixels.shape, frame.pixel_format) != (first.pixels.shape, first.pixel_format):
                self._fail("the camera's size or pixel format changed", "format")
            if self.failure or not self._queue.offer((frame, setup), frame.pixels.nbytes):
                self.lose(Loss.of(frame, self._refusal))
                return False
            self._advance(frame)
            self.accepted, self._newest_ns = self.accepted + 1, frame.timestamp_ns
            return True

    def note_picture(self, frame: Frame | None) -> None:
        if self._sparing:
            with self._changed:
                self._sparing.note_picture(frame)
                self._changed.notify_all()

    def lose(self, loss: Loss) -> None:
        with self._changed:
            if loss.indices and not self.is_ended:
                self._advance(loss)
                self._list(loss)

    def end(self, failure: str | None = None) -> None:
        with self._changed:
            if failure and not self.is_ended:
                self._fail(failure, self._refusal)
            self._queue.close()

    def drop_queue(self, reason: str) -> None:
        with self._changed:
            for frame, _ in self._queue.drop():
                self._list(Loss.of(frame, reason))

    def seal(self) -> None:
        """Say in the folder that the raw stream is complete, once it is `drained`."""
        self._thread.join()
        self.losses.write()
        if not self.written:
            discard(self._folder / names.RAW)
        facts = {"frame_count": self.written, "lost_frames": sum(self.losses.counts.values())}
        self._description |= {"complete": True, **facts, "denoised_complete": False}
        if self.failure:
            self._description["ended_early"] = self.failure
        write_description(self._folder, self._description)
        self.is_sealed = True
        discard(self._folder / names.INDEX_RANGE)

    def _is_well_filled(self, frame: Frame) -> bool:
        """A source that can wait does so long before the disk counts as behind."""
        return not self._queue.has_room(frame.pixels.nbytes + 3 * self._queue.held_bytes)

    def _is_due(self) -> bool:
        """Whether a frame can be written now. None waits for its picture so long that the disk would seem behind."""
        if not self._sparing or not (oldest := self._queue.oldest()):
            return bool(self._queue)
        is_pressed = not self._queue.has_room(oldest[0].pixels.nbytes + 4 * self._queue.held_bytes)
        return is_pressed or self._sparing.can_tell(oldest[0], self._newest_ns)

    def _has_work(self) -> bool:
        return self._is_due() or bool(self.losses.unwritten) or (self.is_ended and not self._queue)

    def _advance(self, next_one: Frame | Loss) -> None:
        if gap := self._gaps.gap_before(next_one):
            self._list(gap)

    def _list(self, loss: Loss) -> None:
        if not self.losses.counts:
            text = f"Frames are being lost; {self._folder / names.LOST} lists them."
            self._notify(Notice(text, Severity.ERROR, "recorder"))
        self.losses.add(loss.indices, loss.reason)
        self._changed.notify_all()

    def _fail(self, failure: str, refusal: str) -> None:
        if not self.failure:
            self.failure, self._refusal = failure, refusal
        self._changed.notify_all()

    def _run(self) -> None:
        try:
            with self._files:
                self._write_all()
        except Exception as error:
            reason = "format" if isinstance(error, InputError) else "disk"
            with self._changed:
                self._fail(cause_of(error), reason)
                if frame := self._writing:
                    self._writing = None
                    self._list(Loss.of(frame, reason))
                self.drop_queue(reason)
        finally:
            self.drained.set()

    def _write_all(self) -> None:
        synced, synced_s = 0, time.perf_counter()
        while True:
            with self._changed:
                self._changed.wait_for(self._has_work, _SYNC_S)
                if self.is_ended and not self._queue:
                    break
                frame, setup = (self._queue.get(0) if self._is_due() else None) or (None, None)
                is_needed = not (frame and self._sparing) or self._sparing.needs(frame)
                self._writing, indices = frame, self._gaps.indices
            # These two come first, so that after a kill it is known which frames were in memory.
            self.losses.write()
            if indices:
                self._index_range.put(0, f"{indices[0]:20} {indices[-1]:20}\n".encode())
            if frame and setup:
                self._write(frame, setup, is_needed)
            if synced < self.written and time.perf_counter() - synced_s >= _SYNC_S:  # against a power cut
                self._sync()
                synced, synced_s = self.written, time.perf_counter()
        self._rows.sync()

    def _sync(self) -> None:
        if self._video:
            self._video.file.sync()
        if self._sparing:
            with suppress(FileNotFoundError):
                sync(*(self._folder / name for name in (names.DENOISED, names.DENOISING, names.TONES)))
        self._rows.sync()

    def _write(self, frame: Frame, setup: Setup, is_needed: bool) -> None:
        assert self.first
        picture_bytes = frame.pixels.nbytes * (3 if frame.pixel_format.is_bayer else 1)
        keep_reserve(self._folder, 2 * frame.pixels.nbytes + _LAST_PICTURES * picture_bytes)
        if setup is not self._setup:
            height, width = frame.pixels.shape[:2]
            facts = {"pixel_format": frame.pixel_format.name, "white_level": frame.white_level}
            self._description |= {**facts, "width": width, "height": height}
            self._description["started"] = self._description["started"] if self._setup else now()
            self._description.setdefault("colour", asdict(frame.colour))
            self._description.setdefault("first_timestamp_ns", int(self.first.timestamp_ns))
            note_setup(self._description, frame.index, setup, self._setup)
            write_description(self._folder, self._description)
            self._setup = setup
        if self._video is None and is_needed:
            codec = HuffYuv(frame.pixels.shape, frame.pixel_format, self._description["frame_rate_hz"], names.RAW_TITLE)
            self._video = self._files.enter_context(closing(FastLosslessVideo(self._folder / names.RAW, codec)))
        time_ns = frame.timestamp_ns - self.first.timestamp_ns
        if self._video and is_needed:
            self._video.write(frame.pixels, time_ns)
        try:
            self._rows.append(table.format_row(frame, None).encode())
        except OSError:
            if self._video:
                self._video.file.keep(self._kept)
            raise
        self._kept += is_needed
        with self._changed:
            self.written, self.last_time_ns, self._writing = self.written + 1, time_ns, None
