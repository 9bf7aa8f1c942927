"""A lens's calibration from ROS's YAML file, and where on it the camera's picture lies."""

import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from shutterwise.core import InputError

from ..camera import Camera
from ..files.text import read_text
from .messages import CameraInfo

_MATRICES = {"camera_matrix": 9, "rectification_matrix": 9, "projection_matrix": 12}
_LARGEST_SIDE_PX = 1_000_000


class Readout(NamedTuple):
    """How a picture is cut from the sensor. The `offset` is in binned pixels, as GenICam has it."""

    offset: tuple[int, int] = (0, 0)
    binning: tuple[int, int] = (1, 1)
    sensor_size: tuple[int, int] | None = None

    @classmethod
    def of(cls, camera: Camera) -> "Readout | None":
        """What the camera has really been set to; None if it does not say."""
        stated = {feature.name: re.findall(r"\d+", feature.value) for feature in camera.features()}

        def pair(first: str, second: str, otherwise: int) -> tuple[int, int]:
            across, down = (int(stated[name][0]) if stated.get(name) else otherwise for name in (first, second))
            return across, down

        if "Width" not in stated:
            return None
        binned, skipped = (pair(f"{way}Horizontal", f"{way}Vertical", 1) for way in ("Binning", "Decimation"))
        binning, most = (
            (max(binned[0] * skipped[0], 1), max(binned[1] * skipped[1], 1)),
            pair("WidthMax", "HeightMax", 0),
        )
        whole = (most[0] * binning[0], most[1] * binning[1]) if all(most) else None
        return cls(pair("OffsetX", "OffsetY", 0), binning, whole)


def read_lens(url: str | Path) -> CameraInfo:
    """From a path, or a URL of the kinds `file://` and `package://`."""
    text = read_text(path := _path_of(str(url)))
    try:
        contents = YAML(typ="safe", pure=True).load(text)
    except (YAMLError, RecursionError, ValueError, TypeError, AssertionError) as error:
        place = getattr(error, "problem_mark", None)
        raise InputError(f"{path} is not YAML{f' on line {place.line + 1}' if place else ''}") from None
    try:
        if not isinstance(contents, dict):
            raise ValueError("it has no camera_matrix")
        matrices = [_numbers(contents, name, count) for name, count in _MATRICES.items()]
        size = _side(contents, "image_width"), _side(contents, "image_height")
        model = str(contents.get("distortion_model") or "plumb_bob")  # which is all that old files knew
        return CameraInfo(size, model, _numbers(contents, "distortion_coefficients"), *matrices)  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(f"{path} is not a camera's calibration as ROS writes it: {error}") from None


def placed(lens: CameraInfo, size: tuple[int, int], readout: Readout | None, tell: Callable[[str], None]) -> CameraInfo:
    """The calibration for pictures of this `size`; or none, with a notice, if it cannot be theirs."""
    (left, top), (across, down), sensor_size = readout or Readout()
    calibrated = f"The calibration is for {lens.size[0]}x{lens.size[1]}"
    if size == lens.size:
        if (left, top, across, down) != (0, 0, 1, 1):
            tell(f"{calibrated}, as the picture is: that it was made with this region and binning is a guess.")
        return lens
    region = left * across, top * down, size[0] * across, size[1] * down
    if not readout or region[0] + region[2] > lens.size[0] or region[1] + region[3] > lens.size[1]:
        tell(f"{calibrated}, which does not fit this picture of {size[0]}x{size[1]}: camera_info has no calibration.")
        return CameraInfo(size)
    if sensor_size and any(abs(a - b) >= max(across, down) for a, b in zip(sensor_size, lens.size, strict=True)):
        tell(
            f"{calibrated}, and not the whole sensor: that it was made unbinned, from the sensor's corner, is a guess."
        )
    return lens._replace(binning=(across, down), region=(0, 0, 0, 0) if region[2:] == lens.size else region)


def _path_of(url: str) -> Path:
    if url.startswith("package://"):
        inside = unquote(url.removeprefix("package://"))
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        if not (found := next((path for each in prefixes if (path := Path(each, "share", inside)).is_file()), None)):
            raise InputError(f"no package that has been sourced has {url}")
        return found
    return Path(unquote(url.removeprefix("file://")) if url.startswith("file://") else url).expanduser()


def _side(contents: dict[str, Any], name: str) -> int:
    if type(side := contents.get(name)) is not int or not 0 < side <= _LARGEST_SIDE_PX:
        raise ValueError(f"its {name} is not a number of pixels" if name in contents else f"it has no {name}")
    return side


def _numbers(contents: dict[str, Any], name: str, count: int | None = None) -> tuple[float, ...]:
    if name not in contents:
        raise ValueError(f"it has no {name}")
    data = contents[name].get("data") if isinstance(contents[name], dict) else None
    if not isinstance(data, list) or not all(type(each) in (int, float) and abs(each) < math.inf for each in data):
        raise ValueError(f"the data of its {name} is not a list of numbers")
    if count and len(data) != count:
        raise ValueError(f"its {name} has {len(data)} numbers, not {count}")
    return tuple(map(float, data))
