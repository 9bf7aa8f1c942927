"""ROS's standard messages, serialised with no ROS."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from rosbags.typesys import Stores, get_typestore

from shutterwise.core import Frame, InputError

IMAGE, COMPRESSED = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO, DIAGNOSTICS = "sensor_msgs/msg/CameraInfo", "diagnostic_msgs/msg/DiagnosticArray"
MOSAICS = {"bayer_rggb": "BayerRG", "bayer_grbg": "BayerGR", "bayer_gbrg": "BayerGB", "bayer_bggr": "BayerBG"}
OK, WARN, ERROR = range(3)


class CameraInfo(NamedTuple):
    """As in REP 104: the `size` and the matrices are the calibration's, and the `region` is in its pixels.

    The region is left, top, width and height, or zeros for all. Zeros for matrices say that there is no calibration.
    """

    size: tuple[int, int]
    distortion_model: str = ""
    distortion: tuple[float, ...] = ()
    camera_matrix: tuple[float, ...] = (0.0,) * 9
    rectification: tuple[float, ...] = (0.0,) * 9
    projection: tuple[float, ...] = (0.0,) * 12
    binning: tuple[int, int] = (0, 0)
    region: tuple[int, int, int, int] = (0, 0, 0, 0)


class Diagnosis(NamedTuple):
    level: int
    name: str
    message: str
    hardware_id: str
    values: Mapping[str, object]


@cache
def types_for(encoding: str) -> Any:
    return get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE)


def definition_of_image() -> bytes:
    return str(types_for("cdr").generate_msgdef(IMAGE, ros_version=2)[0]).encode()


def as_image(frame: Frame, stamp_ns: int, frame_id: str) -> bytes:
    """Ten to fourteen bits are shifted up to fill sixteen, as ROS's drivers do."""
    if (bits := frame.pixel_format.bits) == 32:
        raise InputError("ROS takes images of floating point for depth, so these cannot be given to it")
    pixels = frame.pixels if bits == 8 else (frame.pixels << (16 - bits)).astype("<u2")
    name = {layout: name for name, layout in MOSAICS.items()}.get(frame.pixel_format.layout)
    encoding = f"{name or frame.pixel_format.layout.lower()}{8 * pixels.itemsize}"
    data = np.ascontiguousarray(pixels).view(np.uint8).ravel()
    return _serialised(IMAGE, stamp_ns, frame_id, *pixels.shape[:2], encoding, 0, len(data) // len(pixels), data)


def as_camera_info(info: CameraInfo, stamp_ns: int, frame_id: str) -> bytes:
    left, top, width, height = info.region
    region = _make("sensor_msgs/msg/RegionOfInterest", left, top, height, width, any(info.region))
    numbers = map(np.array, (info.distortion, info.camera_matrix, info.rectification, info.projection))
    fields = *info.size[::-1], info.distortion_model, *numbers, *info.binning, region
    return _serialised(CAMERA_INFO, stamp_ns, frame_id, *fields)


def as_diagnostics(diagnosis: Diagnosis, stamp_ns: int, frame_id: str = "") -> bytes:
    """Values that are not known are left out."""
    values = [
        _make("diagnostic_msgs/msg/KeyValue", key, f"{value:.6g}" if isinstance(value, float) else str(value))
        for key, value in diagnosis.values.items()
        if value is not None
    ]
    status = _make("diagnostic_msgs/msg/DiagnosticStatus", *diagnosis[:4], values)
    return _serialised(DIAGNOSTICS, stamp_ns, frame_id, [status])


def _make(kind: str, *fields: object) -> Any:
    return types_for("cdr").types[kind](*fields)


def _serialised(kind: str, stamp_ns: int, frame_id: str, *fields: object) -> bytes:
    header = _make("std_msgs/msg/Header", _make("builtin_interfaces/msg/Time", *divmod(stamp_ns, 10**9)), frame_id)
    return bytes(types_for("cdr").serialize_cdr(_make(kind, header, *fields), kind))
