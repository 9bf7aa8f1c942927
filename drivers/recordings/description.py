"""`recording.json`."""

import json
import math
from dataclasses import asdict, fields
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

from shutterwise.core import InputError, SensorColour

from ..camera import CameraInfo
from ..files import names
from ..files.replacing import rewrite_text, settle
from ..files.text import read_versioned_json

VERSION = 4
Description: TypeAlias = dict[str, Any]
_KINDS: dict[str, type] = {
    **dict.fromkeys(("complete", "denoised_complete"), bool),
    **dict.fromkeys(("width", "height", "frame_count", "lost_frames", "first_timestamp_ns"), int),
    **dict.fromkeys(("segment", "segment_count", "ring_removed"), int),
    **dict.fromkeys(("pixel_format", "denoised_codec", "keep", "take"), str),
    **dict.fromkeys(("settings", "calibration", "colour"), dict),
    "setting_changes": list,
}
_UNKNOWN_OFFSETS = {  # by `CameraInfo.time_source`
    "ptp": "up to one exposure, until the exposure has changed and so shown which of its ends the camera stamps",
    "fit": "utc_ns is late by the shortest time from the end of an exposure to the frame's arrival, which is constant",
    "arrival": "utc_ns is late by the time from the end of each exposure to the frame's arrival, which varies",
    "exact": "none",
}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def new_description(
    camera: CameraInfo,
    frame_rate_hz: float,
    sensor_rate_hz: float | None,
    codec: str,
    keep: str,
    settings: dict[str, Any],
) -> Description:
    return {
        "format": names.FORMAT,
        "format_version": VERSION,
        "software": f"Shutterwise {version('shutterwise')}",
        "started": now(),
        "complete": False,
        "camera": asdict(camera),
        "utc_offset_unknown": _UNKNOWN_OFFSETS.get(camera.time_source),
        "pixel_format": None,
        "frame_rate_hz": float(frame_rate_hz),
        "sensor_rate_hz": sensor_rate_hz,
        "denoised_codec": codec,
        "keep": keep,
        "settings": settings,
        "setting_changes": [],
    }


def read_description(folder: Path) -> Description:
    """What it states has the right type. A replacement that was cut off is first carried through."""
    settle(folder)
    description = read_versioned_json(path := folder / names.DESCRIPTION, names.FORMAT, VERSION)
    wrong = [key for key, kind in _KINDS.items() if not isinstance(description.get(key), kind | None)]
    if "setting_changes" in description and "setting_changes" not in wrong:
        changes = description["setting_changes"] = description["setting_changes"] or []
        wrong += ["setting_changes"] * (not all(map(_is_a_change, changes)))
    if description.get("frame_rate_hz") is not None:
        description["frame_rate_hz"] = _rate_hz(description["frame_rate_hz"])
        wrong += ["frame_rate_hz"] * (not 1e-9 <= description["frame_rate_hz"] <= 1e9)
    if wrong:
        raise InputError(f"{path} is damaged: its {wrong[0]} has a wrong value")
    return description


def _is_a_change(change: object) -> bool:
    return isinstance(change, dict) and type(change.get("index")) is int and isinstance(change.get("settings"), dict)


def _rate_hz(stated: Any) -> float:
    try:
        return float(stated)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def recorded_colour(description: Description, folder: Path) -> SensorColour:
    """What the first frame stated, with the last colour matrix that the user gave in its place."""
    try:
        stated = description.get("colour") or {}
        colour = SensorColour(**{field.name: stated.get(field.name) for field in fields(SensorColour)})
        changes = [change["settings"] for change in description.get("setting_changes") or ()]
        looks = [settings["look"] for settings in (description.get("settings") or {}, *changes) if "look" in settings]
        matrix = looks[-1].get("colour_matrix") if looks and isinstance(looks[-1], dict) else None
        return colour if isinstance(matrix, str) else SensorColour(matrix=matrix).over(colour)
    except (InputError, AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{folder / names.DESCRIPTION} is damaged in its colour or settings: {error}") from None


def write_description(folder: Path, description: Description) -> None:
    rewrite_text(folder / names.DESCRIPTION, format_description(description))


def format_description(description: Description) -> str:
    description["format_version"] = VERSION
    advice = {} if is_whole(description) else {"unfinished": "run `shutterwise finish` on this folder"}
    description.pop("unfinished", None)
    return json.dumps(advice | description, indent=2, default=str) + "\n"


def is_whole(description: Description) -> bool:
    return bool(description.get("complete") and description.get("denoised_complete"))
