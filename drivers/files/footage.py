"""What every kind of file input has in common."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from shutterwise.core import Frame, InputError, PixelFormat
from shutterwise.core.arrays import Pixels
from shutterwise.core.samples import has_swapped_bytes

from ..options import MAX_PIXELS
from .table import FrameRow

DEFAULT_FRAME_RATE_HZ = 30.0


class Picture(NamedTuple):
    """A frame as a file holds it. `bits` is given where the file says that it uses fewer than the type has."""

    pixels: Pixels
    name: str
    alpha: Pixels | None = None
    timestamp_ns: int | None = None
    bits: int | None = None


def check_size(width: int, height: int, name: object) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{name} is {width}x{height}, above the limit of {MAX_PIXELS // 10**6} megapixels")


def split_alpha(pixels: Pixels, name: object) -> tuple[Pixels, Pixels | None]:
    """Grey or RGB in a type that frames have, and the alpha channel if there is one."""
    if pixels.dtype.kind == "f":
        pixels = pixels.astype(np.float32, copy=False)
    elif pixels.dtype.kind != "u" or pixels.itemsize > 2:
        raise InputError(f"{name} holds {pixels.dtype} values; 8-bit, unsigned 16-bit and floating point can be read")
    pixels = np.atleast_3d(pixels.astype(pixels.dtype.newbyteorder("="), copy=False))
    if pixels.shape[2] > 4:
        raise InputError(f"{name} has {pixels.shape[2]} channels; grey and RGB can be read, with or without alpha")
    alpha = np.ascontiguousarray(pixels[..., -1]) if pixels.shape[2] in (2, 4) else None
    return np.ascontiguousarray(pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]), alpha


class Footage(ABC):
    """Frames on disk. Iterating reads them one at a time from the start; `frames(start)` from anywhere.

    `frame_count` is None where the file does not say. `warnings` grows as damage is met.
    """

    def __init__(self, path: Path, pixel_format: PixelFormat | None) -> None:
        self.path, self._stated_format = path, pixel_format
        self.frame_count: int | None = None
        self.frame_rate_hz = DEFAULT_FRAME_RATE_HZ
        self.rows: list[FrameRow] = []
        self.warnings: list[str] = []

    @abstractmethod
    def _pictures(self, start: int) -> Generator[Picture, None, None]: ...

    def __iter__(self) -> Iterator[Frame]:
        return self.frames()

    def frames(self, start: int = 0) -> Generator[Frame, None, None]:
        first: Picture | None = None
        with closing(self._pictures(start)) as pictures:
            for position, picture in enumerate(pictures, start):
                if first is None and picture.pixels.dtype == np.uint16 and has_swapped_bytes(picture.pixels):
                    self.warn(
                        f"{picture.name} looks like static, but is a picture with its bytes swapped: "
                        "check the byte order in the program that wrote it."
                    )
                first = first or picture
                if (picture.pixels.shape, picture.pixels.dtype) != (first.pixels.shape, first.pixels.dtype):
                    raise InputError(f"{picture.name} is {_describe(picture)}, but {first.name} is {_describe(first)}")
                yield self._frame(picture, position)
        if first is None and start == 0 and self.frame_count != 0:
            raise InputError(f"{self.path} holds no frame that can be read")

    def count_frames(self) -> int:
        """Exactly, which may take a pass over the file."""
        return self.frame_count or 0

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _use_rows(self, rows: list[FrameRow]) -> None:
        self.rows = rows
        steps_ns = np.diff([row.timestamp_ns for row in rows if row.timestamp_ns is not None])
        if len(steps_ns) and (typical_ns := float(np.median(steps_ns))) > 0:
            self.frame_rate_hz = 1e9 / typical_ns

    def _frame(self, picture: Picture, position: int) -> Frame:
        plain = PixelFormat.of(picture.pixels)
        pixel_format = self._stated_format or PixelFormat(plain.layout, picture.bits or plain.bits)
        pixel_format.check(picture.pixels)
        if pixel_format.bits == 32 and not np.isfinite(picture.pixels).all():
            raise InputError(f"{picture.name} holds NaN or infinite values")
        if 8 < pixel_format.bits < 16 and (peak := int(picture.pixels.max())) > pixel_format.white_level:
            raise InputError(
                f"{picture.name} holds {peak}, too high for {pixel_format.name}: use {pixel_format.layout}16"
            )
        row = self.rows[position] if position < len(self.rows) else FrameRow()
        times_ns = row.timestamp_ns, picture.timestamp_ns, round(position * 1e9 / self.frame_rate_hz)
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
        )


def _describe(picture: Picture) -> str:
    return f"{picture.pixels.shape[1]}x{picture.pixels.shape[0]} {PixelFormat.of(picture.pixels).name}"
