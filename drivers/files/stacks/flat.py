"""Files whose frames lie one after another, uncompressed: SER, NumPy, and those with no header at all."""

import math
import struct
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from shutterwise.core import InputError, PixelFormat
from shutterwise.core.arrays import Pixels
from shutterwise.core.samples import has_swapped_bytes, roughness
from shutterwise.core.wording import counted

from ... import pixel_formats
from ..footage import Picture, check_size, split_alpha, stored_type
from ..metadata import Metadata
from .stack import Damaged, NumberedStack, Read, Warn, check_planes, stacks_of

_SER_HEADER = struct.Struct("<18x6i136x")  # any program's name; colour, byte order, width, height, bits, frames
_SER_LAYOUTS = {0: "Mono", 8: "BayerRG", 9: "BayerGR", 10: "BayerGB", 11: "BayerBG", 100: "RGB", 101: "BGR"}
_SER_TICK_NS, _SER_2000 = 100, 630_822_816_000_000_000  # its clock starts in the year 1
_SMOOTHER = 2


class NeedsGeometry(InputError):
    """A file with no header, whose size and pixel format were not stated."""


def _reader(path: Path, offset: int, frame_bytes: int, decode: Callable[[Pixels, str], Picture]) -> Read:
    def read(numbers: Iterable[int]) -> Generator[Picture, None, None]:
        with path.open("rb") as file:
            for number in numbers:
                file.seek(offset + number * frame_bytes)
                if len(data := np.fromfile(file, np.uint8, frame_bytes)) < frame_bytes:
                    raise Damaged(f"{path} ends inside frame {number}")
                yield decode(data, f"frame {number} of {path}")._replace(file=path)

    return read


def open_headerless(path: Path, size: tuple[int, int] | None, name: str | None, warn: Warn) -> list[NumberedStack]:
    """Open bare frames. Low bytes come first, and lines have no padding."""
    if not (size and name):
        raise NeedsGeometry(f"{path} has no header: state its frames, as in --size 1440x1080 --pixel-format Mono12")
    if min(size) < 1:
        raise InputError(f"the size must be above zero, not {size[0]}x{size[1]}")
    check_size(*size, path)
    pixel_format = pixel_formats.parse_format(name)
    if packed := pixel_formats.spelled(name):
        frame_bytes = pixel_formats.frame_bytes(packed, *size)
    else:
        frame_bytes = math.prod(size) * pixel_format.dtype.itemsize * (3 if pixel_format.layout == "RGB" else 1)

    def decode(data: Pixels, title: str) -> Picture:
        if packed:
            return Picture(pixel_formats.decode(packed, data, pixel_formats.Geometry(*size))[0], title)
        return Picture(split_alpha(data.view(pixel_format.dtype).reshape(*size[::-1], -1), title)[0], title)

    count, rest = divmod(path.stat().st_size, frame_bytes)
    if rest:
        warn(f"{path} has {rest} bytes beyond {counted(count)} of {frame_bytes}: it is cut short, or not of that size")
    if packed and count and (other := _smoother_packing(path, packed, size)):
        warn(f"{path} looks like static as {name}, but like a picture with --pixel-format {other}")
    return stacks_of(path, [("T", count)], count, _reader(path, 0, frame_bytes, decode), Metadata(), warn)


def _smoother_packing(path: Path, name: str, size: tuple[int, int]) -> str | None:
    data, rough = np.fromfile(path, np.uint8, 2 * math.prod(size)), {}
    for packing in pixel_formats.packings_like(name):
        with suppress(pixel_formats.ShortBuffer):
            pixels, its_format = pixel_formats.decode(packing, data, pixel_formats.Geometry(*size))
            rough[packing] = roughness(pixels) / its_format.white_level
    best = min(rough, key=rough.__getitem__, default=name)
    return best if rough and _SMOOTHER * rough[best] < rough[name] else None


def open_ser(path: Path, warn: Warn) -> list[NumberedStack]:
    """Open SER. FFmpeg's reader knows neither its frames' times, nor that programs disagree about its byte order."""
    with path.open("rb") as file:
        header = file.read(_SER_HEADER.size)
    if len(header) < _SER_HEADER.size:
        raise Damaged(f"{path} has no SER header")
    colour, order_flag, width, height, bits, stated = _SER_HEADER.unpack(header)
    if min(width, height) < 1 or not 1 <= bits <= 16 or stated < 0:
        raise Damaged(f"the SER header of {path} is damaged")
    if (layout := _SER_LAYOUTS.get(colour)) is None:
        raise InputError(f"{path} has SER's colour code {colour}; mono, RGB and Bayer mosaics of RGB can be read")
    check_size(width, height, path)
    # The specification says that 1 is little-endian, but the programs that made the format known write 0 for that.
    shape = (height, width, 3 if len(layout) == 3 else 1)
    dtype = np.dtype("u1" if bits <= 8 else "<>"[order_flag != 0] + "u2")
    frame_bytes = math.prod(shape) * dtype.itemsize
    present = (path.stat().st_size - len(header)) // frame_bytes
    check_planes(count := stated or present, path)  # a capture that crashed has not counted them
    if present and bits > 8:
        first = np.fromfile(path, dtype, math.prod(shape), offset=len(header)).astype(np.uint16).reshape(height, -1)
        is_swapped = has_swapped_bytes(first)
        if is_swapped or (is_swapped is None and first.max() >= 2**bits > first.byteswap().max()):
            dtype = dtype.newbyteorder()

    def decode(data: Pixels, title: str) -> Picture:
        pixels = split_alpha(data.view(dtype).reshape(shape)[..., :: -1 if layout == "BGR" else 1], title)[0]
        return Picture(pixels, title, layout=layout if layout.startswith("Bayer") else None)

    read = _reader(path, len(header), frame_bytes, decode)
    stacks = stacks_of(path, [("T", count)], present, read, Metadata(), warn)
    if stacks and present >= count:
        ticks = np.fromfile(path, "<i8", count, offset=len(header) + count * frame_bytes)
        is_dated = len(ticks) and abs(int(ticks[0]) - _SER_2000) < 2**62 // _SER_TICK_NS
        stacks[0].use_times((ticks - (_SER_2000 if is_dated else ticks[:1])) * _SER_TICK_NS)
    return stacks


def open_npy(path: Path, stated: PixelFormat | None, warn: Warn) -> list[NumberedStack]:
    """Open an array, unpickling nothing. Rows and columns are its last axes, but for one of at most four places."""
    try:
        with path.open("rb") as file:
            is_first_version = np.lib.format.read_magic(file) == (1, 0)
            read_header = (
                np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
            )
            (shape, is_fortran, dtype), offset = read_header(file), file.tell()
    except Exception as error:  # a damaged header can raise nearly anything
        raise Damaged(f"cannot read {path} as a NumPy array: {error}") from None
    if dtype.kind not in "buif" or len(shape) < 2 or min(shape) < 1:
        raise InputError(f"{path} is an array of {dtype} with the shape {shape}, which is no picture")
    frame_axes = 3 if len(shape) > 2 and shape[-1] <= 4 else 2
    leading, frame_shape = shape[:-frame_axes], (*shape[-frame_axes:], 1)[:3]
    check_size(frame_shape[1], frame_shape[0], path)
    is_rgb = frame_shape[2] == 3 and (stated is None or stated.layout == "RGB")
    if is_rgb and stated is None:
        warn(f"the last axis of {path} is taken as RGB; --pixel-format {_mono_name(dtype)} takes it as three channels")
    channels, frame_bytes = 1 if is_rgb else frame_shape[2], math.prod(frame_shape) * dtype.itemsize
    present = min((path.stat().st_size - offset) // frame_bytes, math.prod(leading))
    if is_fortran and present < math.prod(leading):
        raise Damaged(f"{path} is cut short, and in Fortran order no frame of it is whole")

    def read(numbers: Iterable[int]) -> Generator[Picture, None, None]:
        for number, channel in (divmod(number, channels) for number in numbers):
            if is_fortran:  # mapped anew each time, so that what has been read does not stay in memory
                values = np.memmap(path, dtype, "r", offset, shape, "F")[
                    np.unravel_index(number, leading) if leading else ()
                ]
            else:
                values = np.fromfile(path, dtype, math.prod(frame_shape), offset=offset + number * frame_bytes)
            values, title = np.array(values).reshape(frame_shape), f"frame {number} of {path}"
            yield Picture(split_alpha(values if is_rgb else values[..., channel], title)[0], title, file=path)

    axes = [*(("Q", size) for size in leading), ("C", channels)]
    return stacks_of(path, axes, present * channels, read, Metadata(stored_type=stored_type(dtype)), warn)


def _mono_name(dtype: np.dtype[np.generic]) -> str:
    return PixelFormat.of(split_alpha(np.zeros((1, 1), dtype), "")[0]).name
