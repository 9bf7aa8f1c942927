"""Single images, TIFF stacks and folders of images."""

import logging
import math
import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import av
import cv2
import numpy as np
import tifffile

from shutterwise.core import InputError, PixelFormat
from shutterwise.core.arrays import Pixels

from . import table
from .footage import Footage, Picture, check_size, split_alpha
from .names import FRAMES

TIFF_SUFFIXES = (".tif", ".tiff")
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp", *TIFF_SUFFIXES)
logging.getLogger("tifffile").addHandler(logging.NullHandler())  # damage is reported in our own words


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """Puts frame_2 before frame_10."""
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name


def read_image(path: Path) -> tuple[Pixels, Pixels | None]:
    """Grey or RGB at the file's depth, and its alpha channel if it has one."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        with _open_tiff(path) as tiff:
            return _read_page(tiff, 0, path)
    try:
        data = np.fromfile(path, np.uint8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    check_size(*_image_size(path, data), path)
    upright = path.suffix.lower() in (".jpg", ".jpeg")  # only without UNCHANGED does OpenCV follow the rotation tag
    flags = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH if upright else cv2.IMREAD_UNCHANGED
    if not data.size or (pixels := cv2.imdecode(data, flags)) is None:
        raise InputError(f"{path} is not an image, or is damaged")
    colour, alpha = split_alpha(pixels, path)
    return (cv2.cvtColor(colour, cv2.COLOR_BGR2RGB) if colour.ndim == 3 else colour), alpha


def _image_size(path: Path, data: Pixels) -> tuple[int, int]:
    """From the header, before any memory is taken for pixels."""
    if data[:4].tobytes() == b"\x89PNG":
        return int.from_bytes(data[16:20].tobytes()), int.from_bytes(data[20:24].tobytes())
    try:
        with path.open("rb") as file, av.open(file, options={"skip_frame": "all"}) as container:
            return container.streams.video[0].width, container.streams.video[0].height
    except (av.FFmpegError, IndexError):
        return 0, 0


@contextmanager
def _open_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    try:
        tiff = tifffile.TiffFile(path)
    except Exception as error:  # a damaged header can raise nearly anything
        raise InputError(f"cannot read {path} as TIFF: {getattr(error, 'strerror', None) or error}") from None
    with tiff:
        if not len(tiff.pages):
            raise InputError(f"{path} holds no picture")
        yield tiff


def _read_page(tiff: tifffile.TiffFile, number: int, path: Path) -> tuple[Pixels, Pixels | None]:
    try:
        page = tiff.pages[number].aspage()
        check_size(page.imagewidth, page.imagelength, path)
        pixels = page.asarray()
        pixels = np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"page {number + 1} of {path} is damaged: {error}") from None
    return split_alpha(pixels, path)


class TiffStack(Footage):
    """Plain, ImageJ or OME. Three channels on pages of their own count as RGB."""

    def __init__(self, path: Path, pixel_format: PixelFormat | None) -> None:
        super().__init__(path, pixel_format)
        self._channel_stride = 0  # pages from one colour to the next
        self._unpaged: tuple[int, np.dtype[np.generic], tuple[int, ...]] | None = None
        with _open_tiff(path) as tiff:
            first = tiff.pages.first
            check_size(first.imagewidth, first.imagelength, path)
            self.frame_count = len(tiff.pages)
            series = tiff.series[0]
            axes = {place: name for place, name in enumerate(series.axes[: -first.ndim]) if series.shape[place] > 1}
            if series.is_truncated and series.dataoffset is not None:  # ImageJ above 4 GB lists only its first page
                self._unpaged = series.dataoffset, series.dtype.newbyteorder(tiff.byteorder), first.shape
                self.frame_count = series.size // first.size
            if len(axes) > 1:  # a single axis is time, whatever the file calls it
                sizes = {name: series.shape[place] for place, name in axes.items()}
                if len(axes) > 2 or sizes.get("C") != 3 or first.ndim > 2:
                    raise InputError(f"{path} has the axes {series.axes} {series.shape}: save one plane over time")
                self.frame_count //= 3
                self._channel_stride = self.frame_count if axes[min(axes)] == "C" else 1
            if interval_s := (tiff.imagej_metadata or {}).get("finterval"):
                self.frame_rate_hz = 1 / interval_s

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        with _open_tiff(self.path) as tiff:
            for position in range(start, self.frame_count or 0):
                if stride := self._channel_stride:
                    pages = [position * (3 if stride == 1 else 1) + channel * stride for channel in range(3)]
                    pixels, alpha = np.dstack([self._page(tiff, page)[0] for page in pages]), None
                else:
                    pixels, alpha = self._page(tiff, position)
                yield Picture(pixels, f"frame {position} of {self.path}", alpha)

    def _page(self, tiff: tifffile.TiffFile, number: int) -> tuple[Pixels, Pixels | None]:
        if self._unpaged is None:
            return _read_page(tiff, number, self.path)
        offset, dtype, shape = self._unpaged
        count = math.prod(shape)
        values = np.fromfile(self.path, dtype, count, offset=offset + number * count * dtype.itemsize)
        if len(values) < count:
            raise InputError(f"{self.path} ends inside page {number + 1}")
        return split_alpha(values.reshape(shape), self.path)


class ImageFolder(Footage):
    """The images of a folder in natural order, with the facts of a `frames.csv` among them. Or one image."""

    def __init__(self, path: Path, pixel_format: PixelFormat | None) -> None:
        super().__init__(path, pixel_format)
        try:
            files = (
                [file for file in path.iterdir() if file.is_file() and file.name[0] != "."] if path.is_dir() else [path]
            )
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        images = sorted((file for file in files if file.suffix.lower() in IMAGE_SUFFIXES), key=natural_order)
        if not images:
            raise InputError(f"{path} holds no images ({', '.join(IMAGE_SUFFIXES)})")
        self._files = self._without_strays(images)
        self.frame_count = len(self._files)
        if listing := next((file for file in files if file.name.lower() == FRAMES), None):
            rows = table.read_rows(listing)
            if len(rows) != len(self._files):
                raise InputError(f"{listing} has {len(rows)} rows, but there are {len(self._files)} images")
            if all(row.index is not None for row in rows):  # a spreadsheet may have sorted them by something else
                rows.sort(key=lambda row: row.index or 0)
            self._use_rows(rows)

    def _without_strays(self, images: list[Path]) -> list[Path]:
        """Among numbered frames, an image with no number in its name is a preview or a plot."""
        numbered = Counter(bool(re.search(r"\d", file.stem)) for file in images)
        if not 0 < numbered[False] < numbered[True]:
            return images
        strays = [file for file in images if not re.search(r"\d", file.stem)]
        self.warn(f"left out for having no frame number: {', '.join(file.name for file in strays)}")
        return [file for file in images if file not in strays]

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        for file in self._files[start:]:
            pixels, alpha = read_image(file)
            yield Picture(pixels, str(file), alpha)
