"""From the bytes that a GenICam camera sends to an array, value for value."""

import re
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core import PixelFormat
from shutterwise.core.arrays import Pixels

from .camera import CameraError

_SENSOR = re.compile(r"(Mono|Bayer(?:RG|GR|GB|BG))(?:(8|10|12|14|16)|(10|12)(p|Packed))")
_MIPI = re.compile(r"(R|SRGGB|SGRBG|SGBRG|SBGGR)(10|12)_CSI2P")  # libcamera's names, as on a Raspberry Pi
_MIPI_LAYOUTS = {"R": "Mono", "SRGGB": "BayerRG", "SGRBG": "BayerGR", "SGBRG": "BayerGB", "SBGGR": "BayerBG"}
_ORDERS = {"RGB8": (3, [0, 1, 2]), "BGR8": (3, [2, 1, 0]), "RGBa8": (4, [0, 1, 2]), "BGRa8": (4, [2, 1, 0])}
# Where the first Y, Cb and Cr lie among the four bytes of two pixels.
_YUV = {"YUV422_8_UYVY": (1, 0, 2), "YCbCr422_8_CbYCrY": (1, 0, 2), "YUV422_8": (0, 1, 3), "YCbCr422_8": (0, 1, 3)}
_OLDER_NAMES = {
    "RGB8Packed": "RGB8",
    "BGR8Packed": "BGR8",
    "RGBA8Packed": "RGBa8",
    "BGRA8Packed": "BGRa8",
    "YUV422Packed": "YUV422_8_UYVY",
    "YUV422_YUYV_Packed": "YUV422_8",
}


class Geometry(NamedTuple):
    width: int
    height: int
    padding_bytes: int = 0  # after each line


class ShortBuffer(ValueError):
    """Raised when there are fewer bytes than the picture needs."""


def standard_name(name: str) -> str:
    return _OLDER_NAMES.get(name, name)


def is_supported(name: str) -> bool:
    name = standard_name(name)
    return bool(_SENSOR.fullmatch(name)) or name in _ORDERS or name in _YUV


def spelled(name: str) -> str | None:
    """The standard name of a format that is stored otherwise than as a plain array, from any letter case."""
    sensors = (packing for short in _MIPI_LAYOUTS for packing in _packings(short))
    names = {known.lower(): standard_name(known) for known in (*sensors, *_ORDERS, *_YUV, *_OLDER_NAMES)}
    return names.get(name.strip().lower())


def parse_format(name: str) -> PixelFormat:
    """A pixel format by its name; or by that of a camera's packed or YUV format, for what it becomes."""
    if packed := spelled(name):
        return decode(packed, np.zeros(16, np.uint8), Geometry(4, 1))[1]
    return PixelFormat.parse(name)


def packings_like(name: str) -> list[str]:
    """All packings for this format's kind of sensor; none unless it is packed."""
    return next((_packings(short) for short in _MIPI_LAYOUTS if name in _packings(short)), [])


def _packings(short: str) -> list[str]:
    forms = (f"{_MIPI_LAYOUTS[short]}{{}}p", f"{_MIPI_LAYOUTS[short]}{{}}Packed", f"{short}{{}}_CSI2P")
    return [form.format(bits) for bits in (10, 12) for form in forms]


def frame_bytes(name: str, width: int, height: int) -> int:
    """The size of a frame of a format that `spelled` knows, with no padding."""
    if match := _MIPI.fullmatch(name):
        group_pixels = 8 // (int(match[2]) - 8)
        return -(-width * height // group_pixels) * (group_pixels + 1)
    if match := _SENSOR.fullmatch(name):
        return -(-width * height * (12 if match[4] == "Packed" else int(match[3])) // 8)
    return _ORDERS[name][0] * width * height if name in _ORDERS else width // 2 * 4 * height


def has_two_bytes(name: str) -> bool:
    """Whether each sample has them to itself, so that their order matters."""
    return bool((match := _SENSOR.fullmatch(name)) and match[2] not in (None, "8"))


def refuse(name: str) -> CameraError:
    return CameraError(
        f"the pixel format {name} is not supported: use Mono or Bayer in 8 to 16 bits (10 and 12 also packed), "
        "RGB8, BGR8, RGBa8 or YUV 4:2:2"
    )


def decode(name: str, data: Pixels, geometry: Geometry) -> tuple[Pixels, PixelFormat]:
    """A new array from the bytes `data`, with values in the low bits."""
    name = standard_name(name)
    if match := _SENSOR.fullmatch(name):
        bits = int(match[2] or match[3])
        if match[4]:
            return _unpack(data, geometry, bits, pairs=match[4] == "Packed"), PixelFormat(match[1], bits)
        lines = _lines(data, geometry, geometry.width * (1 if bits == 8 else 2)).copy()
        return lines if bits == 8 else lines.view("<u2"), PixelFormat(match[1], bits)
    if match := _MIPI.fullmatch(name):
        return _unpack_mipi(name, data, geometry, int(match[2])), PixelFormat(_MIPI_LAYOUTS[match[1]], int(match[2]))
    if name in _ORDERS:
        size, order = _ORDERS[name]
        pixels = _lines(data, geometry, geometry.width * size).reshape(geometry.height, -1, size)
        return cv2.merge([cv2.extractChannel(pixels, channel) for channel in order]), PixelFormat("RGB", 8)
    if name in _YUV:
        lines, (y, blue, red) = _lines(data, geometry, geometry.width // 2 * 4), _YUV[name]
        planes = lines[:, y::2], lines[:, red::4].repeat(2, axis=1), lines[:, blue::4].repeat(2, axis=1)
        return cv2.cvtColor(np.dstack(planes), cv2.COLOR_YCrCb2RGB), PixelFormat(
            "RGB", 8
        )  # full range, as cameras send it
    raise refuse(name)


def _lines(data: Pixels, geometry: Geometry, line_bytes: int) -> Pixels:
    stride = line_bytes + geometry.padding_bytes
    if len(data) < stride * geometry.height - geometry.padding_bytes:
        raise ShortBuffer
    return np.lib.stride_tricks.as_strided(data, (geometry.height, line_bytes), (stride, 1), writeable=False)


def _unpack(data: Pixels, geometry: Geometry, bits: int, pairs: bool) -> Pixels:
    """Unpack samples: GigE Vision's `pairs` of pixels in three bytes, or else a stream of bits, low ones first."""
    # Without padding, a line may begin in the middle of a byte.
    runs = geometry if geometry.padding_bytes else Geometry(geometry.width * geometry.height, 1)
    group_pixels, group_bytes = (4, 5) if bits == 10 and not pairs else (2, 3)
    lines = _lines(data, runs, -(-runs.width * group_bytes // group_pixels))
    groups = np.pad(lines, ((0, 0), (0, -lines.shape[1] % group_bytes))).reshape(runs.height, -1, group_bytes)
    byte = [groups[..., place].astype(np.uint16) for place in range(group_bytes)]
    if pairs:
        low = bits - 8
        values = [byte[0] << low | byte[1] & (2**low - 1), byte[2] << low | byte[1] >> 4 & (2**low - 1)]
    else:
        starts = [divmod(pixel * bits, 8) for pixel in range(group_pixels)]
        values = [(byte[place] | byte[place + 1] << 8) >> shift & (2**bits - 1) for place, shift in starts]
    pixels = np.stack(values, axis=-1).reshape(runs.height, -1)[:, : runs.width]
    return np.ascontiguousarray(pixels).reshape(geometry.height, geometry.width)


def _unpack_mipi(name: str, data: Pixels, geometry: Geometry, bits: int) -> Pixels:
    """The high bytes of four or two pixels, and then one byte with the low bits of them all."""
    low, size = bits - 8, frame_bytes(name, geometry.width, geometry.height)
    if len(data) < size:
        raise ShortBuffer
    groups = data[:size].reshape(-1, 8 // low + 1).astype(np.uint16)
    values = groups[:, :-1] << low | groups[:, -1:] >> np.arange(0, 8, low, dtype=np.uint16) & (2**low - 1)
    return np.asarray(values.ravel()[: geometry.width * geometry.height].reshape(geometry.height, geometry.width))
