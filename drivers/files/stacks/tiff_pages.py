"""From a page of a TIFF or DNG file to a picture: upright, with its values as measured, and RGB only if so marked."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels
from shutterwise.core.mosaics import moved_pattern

from ...options import MAX_PIXELS
from ..disk import cause_of
from ..footage import Picture, check_size, split_alpha
from .dng import has_uneven_black, with_even_black
from .stack import Damaged, Warn

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_COLOUR = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.LINEAR_RAW)
RAW = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)  # which decode to RGB
_PATTERNS = {(0, 1, 1, 2): "BayerRG", (1, 0, 2, 1): "BayerGR", (1, 2, 0, 1): "BayerGB", (2, 1, 1, 0): "BayerBG"}
# By the orientation tag: whether to swap rows and columns, and then the steps down and across.
_TURNS = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1), 5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}
_SMOOTH_STEP = 8  # between neighbours in a lookup table, in 255
logging.getLogger("tifffile").addHandler(logging.NullHandler())  # damage is reported in our own words


@contextmanager
def open_tiff(path: Path, **flags: Any) -> Iterator[TiffFile]:
    try:
        tiff = TiffFile(path, **flags)
    except OSError as error:
        raise InputError(f"cannot read {path} as TIFF: {cause_of(error)}") from None
    except Exception as error:  # a damaged header can raise nearly anything
        raise Damaged(f"cannot read {path} as TIFF: {cause_of(error)}") from None
    with tiff:
        if not tiff.pages:
            raise Damaged(f"{path} holds no picture")
        yield tiff


def page_at(tiff: TiffFile, offset: int) -> TiffPage:
    tiff.filehandle.seek(offset)
    return TiffPage(tiff, 1)


def check_page(page: TiffPage, path: Path, warn: Warn) -> None:
    """Refuse what cannot be read, before any memory is taken for it; and tell of what will be changed."""
    check_size(page.imagewidth, page.imagelength, path)
    if max(page.size, int(np.prod(page.chunks, dtype=float))) > 4 * MAX_PIXELS:
        raise InputError(f"{path} has pages or tiles of over {4 * MAX_PIXELS // 10**6} million samples, the limit")
    kind = getattr(page.photometric, "name", page.photometric)
    if page.photometric not in (*_GREY, *_COLOUR, *RAW, PHOTOMETRIC.PALETTE):
        raise InputError(f"{path} has colours of the kind {kind}; grey, RGB, YCbCr, palettes and mosaics can be read")
    if page.dtype is None or page.dtype.kind not in "buif" or page.imagedepth > 1:
        raise InputError(f"{path} holds volumes or complex numbers; planes of whole numbers and floats can be read")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} has the compression {getattr(page.compression, 'name', page.compression)}, which cannot be read"
        )
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        warn(f"{path} stores white as zero: its values are turned round, so that it looks the same")
    if page.photometric in RAW and has_uneven_black(page):
        warn("the DNG black level differs by row, column or colour: the values are shifted so that it is even")
    if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        warn(f"{path} has its colours multiplied by its alpha: they stay so, but outputs do not say it")
    if page.photometric != PHOTOMETRIC.PALETTE and _bits(page) < 8:
        warn(f"{path} has only {_bits(page)} bits: its values are stretched to run to 255")


def channel_samples(page: TiffPage) -> int:
    """How many channels a page holds: more than one if it has several samples that are not colours or alpha."""
    has_alpha = page.extrasamples[:1] in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    is_colour = page.photometric in _COLOUR and page.samplesperpixel in (3, 4) and not page.parent.pages.first.is_lsm
    return 1 if is_colour or (has_alpha and page.samplesperpixel == 2) else page.samplesperpixel


def is_transposed(page: TiffPage) -> bool:
    return bool(_turn(page)[0])


def lookup_table(page: TiffPage) -> Pixels | None:
    """A palette, as 3xN bytes, if it only shows measured values in false colour, as a microscope's program does."""
    if page.photometric != PHOTOMETRIC.PALETTE or (colours := _palette(page)) is None:
        return None
    first, steps = page.parent.pages.first, np.abs(np.diff(colours.astype(int), axis=1))
    is_smooth = colours.shape[1] >= 256 and steps.mean() < _SMOOTH_STEP
    return colours if is_smooth and (first.is_imagej or first.is_ome or first.is_lsm or first.is_stk) else None


def picture_of(page: TiffPage, values: Pixels, sample: int, name: str) -> Picture:
    """The picture of `values` as `page` stores them. `sample` chooses among its `channel_samples`."""
    values = values.reshape(page.shaped)[:, 0]
    values = np.moveaxis(values[..., 0], 0, -1) if len(values) > 1 else values[0]
    values = values[..., sample : sample + 1] if channel_samples(page) > 1 else values
    bits, layout = _bits(page), None
    if page.photometric in RAW:
        values, layout = _sensor_values(page, values, name)
        bits = 16 if "LinearizationTable" in page.tags else bits
    elif page.photometric == PHOTOMETRIC.PALETTE and lookup_table(page) is None:
        values, bits = _painted(page, values), 8
    elif page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        values = cv2.cvtColor(np.ascontiguousarray(values[..., [0, 2, 1]]), cv2.COLOR_YCrCb2RGB)
    elif bits < 8:
        values, bits = (values * (255 / (2**bits - 1)) + 0.5).astype(np.uint8), 8
    upright = _upright(page)
    pixels, alpha = split_alpha(upright(values), name)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels = (2**bits - 1 if values.dtype.kind == "u" and bits <= 16 else 0) - pixels
    known_bits = next((depth for depth in (10, 12, 14) if bits <= depth), None) if pixels.dtype == np.uint16 else None
    return Picture(pixels, name, alpha, bits=known_bits, layout=layout and moved_pattern(layout, values.shape, upright))


def _bits(page: TiffPage) -> int:
    return page.bitspersample if isinstance(page.bitspersample, int) else 8


def _turn(page: TiffPage) -> tuple[int, int, int]:
    """A DNG file has the tag on its first page."""
    tag = page.tags.valueof("Orientation") or page.parent.pages.first.tags.valueof("Orientation")
    return _TURNS.get(tag, (0, 1, 1))


def _upright(page: TiffPage) -> Callable[[Pixels], Pixels]:
    swaps, down, across = _turn(page)
    return lambda values: (values.swapaxes(0, 1) if swaps else values)[::down, ::across]


def _palette(page: TiffPage) -> Pixels | None:
    """A page's palette. Some programs fill only the low byte of its entries."""
    colours = page.colormap
    return None if colours is None else np.asarray(colours >> (8 if colours.max() > 255 else 0), np.uint8)


def _painted(page: TiffPage, values: Pixels) -> Pixels:
    if (colours := _palette(page)) is None:
        raise ValueError("its palette is missing")
    painted = (colours[:1] if (colours == colours[0]).all() else colours).T[values[..., 0].astype(np.intp)]
    return np.dstack([painted, values[..., 1:]])


def _sensor_values(page: TiffPage, values: Pixels, name: str) -> tuple[Pixels, str | None]:
    """A DNG's values: linear, with one black level, and no masked border. The pattern starts at the corner."""
    if (table := page.tags.valueof("LinearizationTable")) is not None:
        values = np.asarray(table, np.uint16).take(values, mode="clip")
    if area := page.tags.valueof("ActiveArea"):
        values = values[area[0] : area[2], area[1] : area[3]]
    values = with_even_black(page, values)
    if page.photometric != PHOTOMETRIC.CFA:
        return values, None
    if (layout := _PATTERNS.get(tuple(page.tags.valueof("CFAPattern", ())))) is None:
        raise InputError(f"{name} has a colour filter array that is no Bayer pattern of red, green and blue")
    return values, layout
