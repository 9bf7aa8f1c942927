"""Writes a recording. Raw comes first: it has its own thread and queue, and nothing else can hold it up."""

import json
import math
import os
import shutil
import threading
import time
from array import array
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import av

from shutterwise.core import Denoised, Frame, InputError, ShutterwiseError

from ..camera import CameraInfo
from . import recording, table
from .denoised_stream import CODECS, DenoisedStream
from .encoders import FastLosslessVideo

RAW_QUEUE_BYTES = 500_000_000
RESERVE_BYTES = 20_000_000  # stop while there is room to close the files properly
_SIGMA_WAIT_S = 0.45  # a row waits this long for its noise level; one that comes later is filled in at the end
_SYNC_S = 2.0
_LOST_HEADER = "index,reason\n"


@dataclass(frozen=True)
class RecordingStatus:
    """`lost` counts frames that are not in the recording; `lost.csv` lists them. `failure` is why it ended early."""

    path: Path
    frames: int
    lost: int
    seconds: float
    size_bytes: int
    free_bytes: int
    failure: str | None


class Recorder:
    """Give it frames with `add_raw` and their results with `add_denoised`, from one thread each; then `finish`.

    Neither call waits for the disk. `settings` is stored as a record of how the frames were made.
    """

    def __init__(
        self,
        path: Path | str,
        camera: CameraInfo,
        frame_rate_hz: float,
        *,
        settings: dict[str, Any] | None = None,
        denoised_codec: str = "lossless",
        overwrite: bool = False,
    ) -> None:
        if denoised_codec not in CODECS:
            raise InputError(f"unknown codec {denoised_codec!r}: choose from {', '.join(CODECS)}")
        self.path, self._frame_rate_hz = Path(path), frame_rate_hz
        check_folder(self.path, overwrite)
        self._description: dict[str, Any] = {
            "format": recording.FORMAT,
            "format_version": recording.VERSION,
            "software": f"Shutterwise {version('shutterwise')}",
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "complete": False,
            "camera": asdict(camera),
            "pixel_format": None,
            "frame_rate_hz": frame_rate_hz,
            "denoised_codec": denoised_codec,
            "settings": settings or {},
        }
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            for name in recording.FILES:
                (self.path / name).unlink(missing_ok=True)
            self._rows = (self.path / table.FILE_NAME).open("xb", buffering=0)
            self._rows.write(table.HEADER.encode())
            self._describe()
        except OSError as error:
            raise ShutterwiseError(f"cannot record to {self.path}: {error.strerror}") from None
        self._denoised = DenoisedStream(self.path / recording.DENOISED, denoised_codec, frame_rate_hz)
        self._raw: FastLosslessVideo | None = None
        self._changed = threading.Condition()
        self._queue: deque[tuple[Frame, float]] = deque()  # with the time at which it stops waiting for its sigma
        self._queued_bytes = 0
        self._unlisted: list[tuple[range, str]] = []
        self._first: Frame | None = None
        self._last_index = -1
        self._indices, self._times_ns, self._sigmas = array("q"), array("q"), array("d")  # of the accepted frames
        self._answered = 0  # how many of them the denoiser has passed
        self._written = self._lost = 0
        self._rows_lack_sigma = self._closing = False
        self.failure: str | None = None
        self._thread = threading.Thread(target=self._write_raw, name="shutterwise-raw", daemon=True)
        self._thread.start()

    @property
    def accepted(self) -> int:
        """How many frames are in the recording or on their way there."""
        return len(self._indices)

    @property
    def awaits_denoised(self) -> bool:
        """Whether the denoiser has yet to reach the last accepted frame."""
        return self._answered < len(self._indices)

    def add_raw(self, frame: Frame, wait: bool = False) -> None:
        """A frame for which there is no room is listed as lost, unless `wait`. So are those that its index skips."""
        with self._changed:
            while wait and self._queued_bytes > RAW_QUEUE_BYTES // 4 and not self.failure:
                self._changed.wait()
            if self.failure or self._closing:
                return
            first = self._first = self._first or frame
            if (frame.pixels.shape, frame.pixel_format) != (first.pixels.shape, first.pixel_format):
                self.failure = "the camera's size or pixel format changed"
                return
            if frame is not first and frame.index > self._last_index + 1:
                self._lose(range(self._last_index + 1, frame.index), "camera")
            self._last_index = frame.index
            if self._queue and self._queued_bytes + frame.pixels.nbytes > RAW_QUEUE_BYTES:
                self._lose(range(frame.index, frame.index + 1), "disk")
                return
            self._indices.append(frame.index)
            self._times_ns.append(frame.timestamp_ns - first.timestamp_ns)
            self._sigmas.append(math.nan)
            self._queue.append((frame, time.perf_counter() + _SIGMA_WAIT_S))
            self._queued_bytes += frame.pixels.nbytes
            self._changed.notify_all()

    def add_denoised(self, result: Denoised) -> None:
        """Results for frames that are not in the recording are passed over."""
        with self._changed:
            position = self._answered
            while position < len(self._indices) and self._indices[position] < result.frame.index:
                position += 1
            self._answered = position
            if position == len(self._indices) or self._indices[position] != result.frame.index or self._closing:
                return
            self._sigmas[position], self._answered = result.sigma, position + 1
            self._changed.notify_all()
        self._denoised.offer(position, result, self._times_ns[position])

    def status(self) -> RecordingStatus:
        size_bytes = free_bytes = 0
        with suppress(OSError):
            size_bytes = sum(file.stat().st_size for file in self.path.iterdir())
            free_bytes = shutil.disk_usage(self.path).free
        seconds = self._times_ns[self._written - 1] / 1e9 + 1 / self._frame_rate_hz if self._written else 0.0
        return RecordingStatus(self.path, self._written, self._lost, seconds, size_bytes, free_bytes, self.failure)

    def finish(
        self,
        denoise: Callable[[Iterator[Frame]], Iterator[Denoised]],
        progress: Callable[[int, int], None] | None = None,
    ) -> RecordingStatus:
        """Close the files, and give the denoised stream the frames that it lacks by running `denoise` on raw ones.

        `progress(done, total)` hears of that work, and may raise to give it up; the raw stream is whole by then.
        """
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
        self._denoised.stop()
        self._description |= {
            "complete": True,
            "frame_count": self._written,
            "lost_frames": self._lost,
            "denoised_complete": False,
        }
        if self.failure:
            self._description["ended_early"] = self.failure
        try:
            self._describe()
            raw = recording.Recording(self.path)
            for position, sigma in self._denoised.complete(
                raw, self._times_ns, denoise, progress or (lambda done, total: None)
            ):
                self._sigmas[position] = sigma
            if self._rows_lack_sigma:
                self._fill_in_sigmas()
            self._description["denoised_complete"] = True
            self._describe()
        except (OSError, av.FFmpegError) as error:
            reasons = self.failure, f"the denoised stream could not be completed: {error.strerror}"
            self.failure = "; ".join(filter(None, reasons))
        finally:
            with suppress(OSError, av.FFmpegError):
                self._denoised.close()
        return self.status()

    def _lose(self, indices: range, reason: str) -> None:
        self._lost += len(indices)
        self._unlisted.append((indices, reason))
        self._changed.notify_all()

    def _describe(self) -> None:
        _replace_text(self.path / recording.DESCRIPTION, iter([json.dumps(self._description, indent=2), "\n"]))

    def _fill_in_sigmas(self) -> None:
        def lines() -> Iterator[str]:
            with (self.path / table.FILE_NAME).open(encoding="utf-8") as rows:
                yield next(rows)
                for row, sigma in zip(rows, self._sigmas, strict=False):
                    cells = row.split(",")
                    cells[table.COLUMNS.index("sigma")] = table.format_cell(None if math.isnan(sigma) else sigma)
                    yield ",".join(cells)

        _replace_text(self.path / table.FILE_NAME, lines())

    def _next_frame(self) -> Frame | None:
        """Waits for a frame that has its sigma or has waited long enough. None at the end."""
        with self._changed:
            while not self._closing:
                wait_s = self._queue[0][1] - time.perf_counter() if self._queue else None
                if wait_s is not None and (
                    wait_s <= 0 or self._answered > self._written or self._queued_bytes > RAW_QUEUE_BYTES // 8
                ):
                    break
                self._changed.wait(wait_s)
            return self._queue[0][0] if self._queue else None

    def _write_raw(self) -> None:
        synced_s = time.perf_counter()
        try:
            while frame := self._next_frame():
                self._write_frame(frame)
                with self._changed:
                    self._queue.popleft()
                    self._queued_bytes -= frame.pixels.nbytes
                    self._changed.notify_all()
                self._list_lost()
                if self._raw and time.perf_counter() - synced_s > _SYNC_S:  # against a power cut
                    self._raw.file.sync()
                    os.fsync(self._rows.fileno())
                    synced_s = time.perf_counter()
        except Exception as error:
            with self._changed:
                self.failure = getattr(error, "strerror", None) or str(error)
                for frame, _ in self._queue:
                    self._lose(range(frame.index, frame.index + 1), "disk")
                self._queue.clear()
        with suppress(OSError):
            self._list_lost()
        with closing(self._rows):
            if self._raw:
                self._raw.close()

    def _write_frame(self, frame: Frame) -> None:
        if shutil.disk_usage(self.path).free < RESERVE_BYTES + 2 * frame.pixels.nbytes:
            raise ShutterwiseError("the disk is full")
        if self._raw is None:
            height, width = frame.pixels.shape[:2]
            self._description |= {
                "pixel_format": frame.pixel_format.name,
                "white_level": frame.white_level,
                "width": width,
                "height": height,
            }
            self._describe()
            self._raw = FastLosslessVideo(
                self.path / recording.RAW, frame.pixels.shape, frame.pixel_format, self._frame_rate_hz
            )
        sigma = self._sigmas[self._written]
        self._rows_lack_sigma |= math.isnan(sigma)
        row, size_bytes = table.format_row(frame, None if math.isnan(sigma) else sigma).encode(), self._rows.tell()
        self._raw.write(frame.pixels, self._times_ns[self._written])
        try:
            if self._rows.write(row) < len(row):
                raise ShutterwiseError("the disk is full")
        except (OSError, ShutterwiseError):
            self._rows.truncate(size_bytes)
            self._raw.file.take_back()
            raise
        self._written += 1

    def _list_lost(self) -> None:
        with self._changed:
            unlisted, self._unlisted = self._unlisted, []
        if unlisted:
            with (self.path / recording.LOST).open("a", encoding="utf-8") as listing:
                listing.write(_LOST_HEADER if listing.tell() == 0 else "")
                listing.writelines(f"{index},{reason}\n" for indices, reason in unlisted for index in indices)


def check_folder(path: Path, overwrite: bool) -> None:
    """Raise `InputError` if recording to `path` would destroy something unasked."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} exists and is not a folder")
    if not overwrite and (taken := next((name for name in recording.FILES if (path / name).exists()), None)):
        raise InputError(f"{path} already holds {taken}: choose another name, or add --overwrite")


def _replace_text(path: Path, lines: Iterator[str]) -> None:
    """The file is whole at every moment, old or new."""
    draft = path.with_name(path.name + ".partial")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(lines)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
