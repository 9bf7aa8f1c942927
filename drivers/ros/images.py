"""The pictures in `sensor_msgs`' Image and CompressedImage."""

import re
from dataclasses import replace

import cv2
import numpy as np
from rosbags.serde import SerdeError

from shutterwise.core import InputError, PixelFormat
from shutterwise.core.arrays import Pixels

from ..bags.storage import Message
from ..files.footage import check_size
from .messages import COMPRESSED, IMAGE, MOSAICS, types_for

_ALIASES = {"8UC1": "mono8", "8UC3": "bgr8", "8UC4": "bgra8", "uyvy": "yuv422", "yuyv": "yuv422_yuy2"}
_ENCODING = re.compile(r"(mono|rgba?|bgra?|bayer_[rgb]{4})(8|16)")
_YUV = {
    "yuv422": (cv2.COLOR_YUV2RGB_UYVY, cv2.COLOR_RGB2YUV_UYVY),
    "yuv422_yuy2": (cv2.COLOR_YUV2RGB_YUY2, cv2.COLOR_RGB2YUV_YUY2),
}
_JPEG_QUALITY = 95


def _kind(message: Message) -> str:
    return message.kind.replace("sensor_msgs/", "sensor_msgs/msg/").replace("msg/msg/", "msg/")


def is_image(message: Message) -> bool:
    return _kind(message) in (IMAGE, COMPRESSED) and message.encoding in ("cdr", "ros1")


class Image:
    """The picture in a message. Making one raises `InputError`, with the reason, if it is none to denoise."""

    def __init__(self, message: Message) -> None:
        self._message, self._kind, types = message, _kind(message), types_for(message.encoding)
        try:
            self._fields = getattr(types, f"deserialize_{message.encoding}")(message.data, self._kind)
        except (SerdeError, ValueError, IndexError, AssertionError):
            raise InputError("it is damaged") from None
        stamp = self._fields.header.stamp
        self.stamp_ns: int = stamp.sec * 10**9 + stamp.nanosec or message.log_time_ns
        stated = self._fields.encoding if self._kind == IMAGE else self._fields.format
        is_deep = "16" in stated and "depth" in message.topic.lower()
        if is_deep or re.search(r"16UC1|32FC1|compressedDepth", stated):
            raise InputError("it holds depth")
        self._encoding, self._samples = (
            self._raw(_ALIASES.get(stated, stated)) if self._kind == IMAGE else self._unpacked()
        )
        if self._encoding in _YUV:
            self.pixels: Pixels = cv2.cvtColor(self._samples, _YUV[self._encoding][0])
        else:
            self.pixels = np.ascontiguousarray(self._colours(self._samples), self._samples.dtype.newbyteorder("="))
        self.layout = MOSAICS.get(self._encoding.rstrip("816")) or PixelFormat.of(self.pixels).layout
        self.pixel_format = PixelFormat(self.layout, 8 * self.pixels.itemsize)

    def with_pixels(self, pixels: Pixels) -> bytes:
        """The message's data with these instead. Its header, padding, byte order and alpha stay as they are."""
        if self._encoding in _YUV:
            self._samples[:] = cv2.cvtColor(pixels, _YUV[self._encoding][1])
        else:
            self._colours(self._samples)[:] = pixels
        if self._kind == IMAGE:
            data = self._buffer
        elif bytes(self._fields.data[:2]) == b"\xff\xd8":
            data = cv2.imencode(".jpg", self._samples, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].ravel()
        else:
            data = cv2.imencode(".png" if bytes(self._fields.data[1:4]) == b"PNG" else ".tif", self._samples)[1].ravel()
        serialise = getattr(types_for(self._message.encoding), f"serialize_{self._message.encoding}")
        return bytes(serialise(replace(self._fields, data=data), self._kind))

    def _colours(self, samples: Pixels) -> Pixels:
        """A view in our order, without alpha."""
        if samples.shape[2] == 1:
            return samples[..., 0]
        return samples[..., 2::-1] if self._encoding.startswith("bgr") else samples[..., :3]

    def _raw(self, encoding: str) -> tuple[str, Pixels]:
        fields, match = self._fields, _ENCODING.fullmatch(encoding)
        if not (match or encoding in _YUV) or (encoding in _YUV and fields.width % 2):
            raise InputError(f"its encoding {encoding[:40]} cannot be read")
        channels = 2 if not match else len(match[1]) if match[1][:3] in ("rgb", "bgr") else 1
        dtype = np.dtype(f"{'>' if fields.is_bigendian else '<'}u{int(match[2]) // 8 if match else 1}")
        check_size(fields.width, fields.height, "it")
        if (
            not 0 < fields.width * channels * dtype.itemsize <= fields.step
            or not 0 < fields.step * fields.height <= len(fields.data)
        ):
            raise InputError("its data does not fit its size")
        self._buffer = np.array(fields.data)
        strides = fields.step, channels * dtype.itemsize, dtype.itemsize
        return encoding, np.ndarray((fields.height, fields.width, channels), dtype, self._buffer, strides=strides)

    def _unpacked(self) -> tuple[str, Pixels]:
        try:
            samples = cv2.imdecode(self._fields.data, cv2.IMREAD_UNCHANGED)
        except cv2.error:
            samples = None
        if samples is None or samples.dtype.kind != "u":
            raise InputError(f"its format {self._fields.format[:40]} cannot be read")
        samples, stated = np.atleast_3d(samples), self._fields.format.partition(";")[0]
        return "bgr" if samples.shape[2] > 1 else stated if stated.startswith("bayer") else "mono", samples
