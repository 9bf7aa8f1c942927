"""What every kind of file input has in common."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core import Frame, InputError, PixelFormat
from shutterwise.core.arrays import Pixels
from shutterwise.core.samples import SWAPPED_BYTES, check_values, has_swapped_bytes, looks_like_a_mosaic
from shutterwise.core.spread import Spread

from ..options import MAX_PIXELS
from .metadata import Metadata, Place
from .stamps import FilesInUse
from .table import FrameRow

DEFAULT_FRAME_RATE_HZ = 30.0
_SAMPLES = 16
_MOST_WARNINGS = 100
_EXACT_IN_FLOAT = 2**24
_HARDLY_TINTED = 0.04
_COARSE = 0.05  # of the time between frames


class Picture(NamedTuple):
    """A frame as a file holds it. `bits` is given if it uses fewer than the type has, and `layout` for a mosaic."""

    pixels: Pixels
    name: str
    alpha: Pixels | None = None
    timestamp_ns: int | None = None
    bits: int | None = None
    layout: str | None = None
    file: Path | None = None


def check_size(width: int, height: int, name: object) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{name} is {width}x{height}, above the limit of {MAX_PIXELS // 10**6} megapixels")


def add_warning(warnings: list[str], text: str) -> None:
    """Add a warning, once. A folder of a million bad files does not get a million."""
    if len(warnings) < _MOST_WARNINGS and text not in warnings:
        warnings.append(text)
    elif len(warnings) == _MOST_WARNINGS and text not in warnings:
        warnings.append("further warnings are not shown")


def stored_type(dtype: np.dtype[np.generic] | None) -> str | None:
    """The name of a type of whole numbers that frames hold as floating point."""
    return (
        dtype.name if dtype is not None and (dtype.kind == "i" or (dtype.kind == "u" and dtype.itemsize > 2)) else None
    )


def split_alpha(pixels: Pixels, name: object) -> tuple[Pixels, Pixels | None]:
    """Grey or RGB in a type that frames have, and the alpha channel if there is one."""
    if pixels.dtype.kind == "b":
        pixels = pixels * np.uint8(255)
    elif pixels.dtype.kind != "u" or pixels.itemsize > 2:
        with np.errstate(over="ignore"):  # what is too large is refused as infinite
            pixels = pixels.astype(np.float32, copy=False)
    pixels = np.atleast_3d(pixels.astype(pixels.dtype.newbyteorder("="), copy=False))
    if pixels.shape[2] > 4:
        raise InputError(f"{name} has {pixels.shape[2]} channels; grey and RGB can be read, with or without alpha")
    alpha = np.ascontiguousarray(pixels[..., -1]) if pixels.shape[2] in (2, 4) else None
    return np.ascontiguousarray(pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]), alpha


class Footage(ABC):
    """Frames on disk. Iterating reads them one at a time from the start; `frames(start)` from anywhere.

    `frame_count` is None where the file does not say. `warnings` grows as damage is met. Of a file with several
    channels, Z planes or positions, these are the frames of the first; `series` has them all. `files` are those that
    it is read from: one that changes after opening is an error.
    """

    def __init__(self, path: Path, pixel_format: PixelFormat | None) -> None:
        self.path, self._stated_format = path, pixel_format
        self.frame_count: int | None = None
        self.frame_rate_hz = DEFAULT_FRAME_RATE_HZ
        self.rows: list[FrameRow] = []
        self.warnings: list[str] = []
        self.place, self.files, self._has_row_times = Place(), FilesInUse(), True

    @cached_property
    def facts(self) -> Metadata:
        return Metadata()

    @property
    def series(self) -> Sequence["Footage"]:
        """One series for each position, Z plane and channel, in that order. Its `place` has those three numbers."""
        return [self]

    @abstractmethod
    def _pictures(self, start: int) -> Generator[Picture, None, None]: ...

    def __iter__(self) -> Iterator[Frame]:
        return self.frames()

    def frames(self, start: int = 0) -> Generator[Frame, None, None]:
        with closing(self._unchecked_frames(start)) as frames:
            for frame, name in frames:
                check_values(frame, name)
                if self.facts.stored_type and np.abs(frame.pixels).max() > _EXACT_IN_FLOAT:
                    self.warn(f"{self.path} holds values beyond {_EXACT_IN_FLOAT}, which are rounded to 24 bits")
                yield frame

    def _unchecked_frames(self, start: int) -> Generator[tuple[Frame, str], None, None]:
        """Frames, each with its name. Their values are checked last, since a crop may leave the bad ones out."""
        first: Picture | None = None
        with closing(self._pictures(start)) as pictures:
            try:
                for position, picture in enumerate(pictures, start):
                    self.files.check(picture.file)
                    if first is None:
                        self._look_at(first := picture)
                    if (kind := _describe(picture)) != _describe(first):
                        raise InputError(f"{picture.name} is {kind}, but {first.name} is {_describe(first)}")
                    yield self._frame(picture, position), picture.name
            except Exception:
                self.files.check(*self.files)  # which may be the cause
                raise
        self.files.check(*self.files)
        if first is None and start == 0 and self.frame_count != 0:
            raise InputError(f"{self.path} holds no frame that can be read")

    def _look_at(self, picture: Picture) -> None:
        if picture.pixels.dtype == np.uint16 and has_swapped_bytes(picture.pixels):
            self.warn(f"{picture.name} {SWAPPED_BYTES}")
        elif not (self._stated_format or picture.layout) and looks_like_a_mosaic(picture.pixels):
            mono = _own_format(picture).name
            self.warn(
                f"{self.path} is taken as mono, but has a 2x2 pattern like a colour or polarisation camera's, which "
                f"denoising washes out. --pixel-format {mono.replace('Mono', 'BayerRG')} keeps it, with --keep-mosaic "
                f"unless it is colour; --pixel-format {mono} says that it is no mosaic"
            )

    def first_frame(self) -> Frame:
        with closing(self.frames()) as frames:
            if (first := next(frames, None)) is None:
                raise InputError(f"{self.path} holds no frames")
        return first

    def count_frames(self) -> int:
        """The exact number of frames, which may take a pass over the file."""
        return self.frame_count or 0

    def warn(self, text: str) -> None:
        add_warning(self.warnings, text)

    @property
    def picture_rate_hz(self) -> float | None:
        """The rate at which its frames are to be merged into pictures, if they were filmed for that."""
        return None

    @property
    def states_rate(self) -> bool:
        """Whether the file states a rate. If not, `frame_rate_hz` and the frames' times are a default."""
        return bool(self.facts.interval_s or self.facts.playback_hz)

    def _use_rows(self, rows: list[FrameRow], table: Path) -> None:
        self.rows = rows
        timed = [row for row in rows if row.timestamp_ns is not None]
        times_ns = np.array([(row.timestamp_ns or 0) - (timed[0].timestamp_ns or 0) for row in timed], float)
        if len(timed) < 2:
            return
        step_ns, rounding_ns = float(np.median(np.diff(times_ns))), max(row.time_rounding_ns for row in timed)
        is_bunched = np.diff(times_ns).min() <= 0 and any(row.timestamp_ns for row in timed)
        if is_bunched or (rounding_ns > _COARSE * step_ns and np.ptp(np.diff(times_ns)) > 0):
            step_ns, self._has_row_times = float(np.polyfit(range(len(timed)), times_ns, 1)[0]), False
            self.warn(f"the times in {table} are rounded or out of order, so they are not used; frames follow evenly")
        if step_ns >= 1:
            self.frame_rate_hz, self.facts = 1e9 / step_ns, replace(self.facts, interval_s=step_ns / 1e9)

    def _as_grey(self, picture: Picture, stated: PixelFormat) -> Picture:
        """The mosaic in a colour picture. Programs store it as three equal parts, which codecs part a little."""
        if (picture.pixels == picture.pixels[..., :1]).all():
            return picture._replace(pixels=picture.pixels[..., 0].copy())
        tints = np.ptp(cv2.blur(picture.pixels.astype(np.float32), (8, 8)), axis=2)
        if tints.mean() > _HARDLY_TINTED * picture.pixels.max():
            return picture
        self.warn(f"{self.path} is stored as colour, which has changed its values: its grey is taken as {stated.name}")
        return picture._replace(pixels=cv2.cvtColor(picture.pixels, cv2.COLOR_RGB2GRAY))

    def _frame(self, picture: Picture, position: int) -> Frame:
        pixel_format = self._stated_format or _own_format(picture)
        if pixel_format.layout != "RGB" and picture.pixels.ndim == 3:
            picture = self._as_grey(picture, pixel_format)
        row = self.rows[position] if position < len(self.rows) else FrameRow()
        times_ns = (
            row.timestamp_ns if self._has_row_times else None,
            picture.timestamp_ns,
            round(position * 1e9 / self.frame_rate_hz),
        )
        return Frame(
            picture.pixels,
            pixel_format,
            index=position if row.index is None else row.index,
            timestamp_ns=next(time_ns for time_ns in times_ns if time_ns is not None),
            host_time_ns=row.host_time_ns or 0,
            exposure_us=row.exposure_us,
            gain_db=row.gain_db,
            settings_source="unknown" if row.exposure_us is None and row.gain_db is None else row.settings_source,
            motion_px=row.motion_px,
            alpha=picture.alpha,
            colour=self.facts.light.colour,
            device_id=row.device_id,
            device_time_ns=row.device_time_ns,
            utc_ns=row.utc_ns,
            is_synchronised=None if row.synchronised is None else bool(row.synchronised),
        )


def spread_of(sources: Sequence[Footage]) -> Spread:
    """The spread of a few frames from all over them."""

    def samples() -> Iterator[Frame]:
        for source in sources:
            places = np.linspace(0, max(source.count_frames() - 1, 0), max(_SAMPLES // len(sources), 2))
            for position in sorted(set(map(round, places.tolist()))):
                with closing(source.frames(position)) as frames:
                    yield from islice(frames, 1)

    return Spread.over(samples())


def _own_format(picture: Picture) -> PixelFormat:
    plain = PixelFormat.of(picture.pixels)
    return PixelFormat(picture.layout or plain.layout, picture.bits or plain.bits)


def _describe(picture: Picture) -> str:
    return f"{picture.pixels.shape[1]}x{picture.pixels.shape[0]} {_own_format(picture).name}"
