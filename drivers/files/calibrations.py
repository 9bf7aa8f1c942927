"""Where calibrations are kept: one JSON file for each camera and pixel format."""

import json
import os
import re
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from shutterwise.core import Calibration, GainNoise, InputError, PixelFormat
from shutterwise.core.noise.calibration import DarkPattern

from ..camera import CameraInfo
from . import patterns
from .replacing import rewrite_text
from .text import read_versioned_json

FORMAT, VERSION = "shutterwise-calibration", 3


def config_folder() -> Path:
    """`SHUTTERWISE_HOME`, or else the system's place for a user's settings."""
    if home := os.environ.get("SHUTTERWISE_HOME"):
        return Path(home)
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home()) / "Shutterwise"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "Shutterwise"
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "shutterwise"


def calibration_path(camera: CameraInfo, pixel_format: PixelFormat) -> Path:
    """A camera with no serial number, as a webcam, goes by its name."""
    identity = re.sub(r"[^\w-]", "_", camera.serial or camera.name)[:100]
    return config_folder() / "calibrations" / f"{identity}-{pixel_format.name}.json"


def save_calibration(calibration: Calibration, camera: CameraInfo) -> Path:
    contents = {"format": FORMAT, "camera": asdict(camera), **to_json(calibration)}
    rewrite_text(path := calibration_path(camera, calibration.pixel_format), json.dumps(contents, indent=1) + "\n")
    return path


def load_calibration(camera: CameraInfo, pixel_format: PixelFormat) -> Calibration | None:
    """The camera's calibration for this format, or None."""
    if not (path := calibration_path(camera, pixel_format)).is_file():
        return None
    return from_json(read_versioned_json(path, FORMAT, VERSION), path)


def to_json(calibration: Calibration) -> dict[str, Any]:
    """A calibration as it is stored. Version 2 has no `balance` and no `matrix`. Version 1 also lacks `dark` and
    `flat`, and inside a recording its `format_version`.
    """
    plain = asdict(replace(calibration, dark=(), flat=None)) | {"pixel_format": calibration.pixel_format.name}
    dark = [{"gain_db": dark.gain_db, **patterns.to_json(dark.pattern)} for dark in calibration.dark]
    flat = calibration.flat and patterns.to_json(calibration.flat)
    return {"format_version": VERSION} | plain | {"dark": dark, "flat": flat}


def from_json(contents: dict[str, Any], path: Path) -> Calibration:
    try:
        if (version := contents.get("format_version", 1)) > VERSION:
            raise ValueError(f"its calibration has format version {version}, which needs a newer Shutterwise")
        return Calibration(
            PixelFormat.parse(str(contents["pixel_format"])),
            int(contents["width"]),
            int(contents["height"]),
            tuple((float(light), float(value)) for light, value in contents["response"]),
            tuple(
                GainNoise(float(gain["gain_db"]), float(gain["read_variance"]), float(gain["shot_slope"]))
                for gain in contents["gains"]
            ),
            tuple((int(y), int(x)) for y, x in contents["hot_pixels"]),
            bool(contents["independent_noise"]),
            tuple(DarkPattern(float(dark["gain_db"]), patterns.from_json(dark)) for dark in contents.get("dark", ())),
            patterns.from_json(contents["flat"]) if contents.get("flat") else None,
            contents.get("balance"),
            contents.get("matrix"),
        )
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {'it lacks ' * isinstance(error, KeyError)}{error}") from None
