"""`recording.json`."""

import json
from dataclasses import asdict, fields
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

from shutterwise.core import InputError, SensorColour

from ..camera import CameraInfo
from ..files import names
from ..files.replacing import rewrite_text
from ..files.text import read_versioned_json

FORMAT, VERSION = "shutterwise-recording", 4
Description: TypeAlias = dict[str, Any]


def new_description(camera: CameraInfo, frame_rate_hz: float, codec: str, settings: dict[str, Any]) -> Description:
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "software": f"Shutterwise {version('shutterwise')}",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "complete": False,
        "camera": asdict(camera),
        "pixel_format": None,
        "frame_rate_hz": frame_rate_hz,
        "denoised_codec": codec,
        "settings": settings,
        "setting_changes": [],
    }


def read_description(folder: Path) -> Description:
    return read_versioned_json(folder / names.DESCRIPTION, FORMAT, VERSION)


def recorded_colour(description: Description, folder: Path) -> SensorColour:
    """What the first frame stated, with the last colour matrix that the user gave in its place."""
    try:
        stated = description.get("colour") or {}
        colour = SensorColour(**{field.name: stated.get(field.name) for field in fields(SensorColour)})
        changes = [change["settings"] for change in description.get("setting_changes") or ()]
        looks = [settings["look"] for settings in (description.get("settings") or {}, *changes) if "look" in settings]
        matrix = looks[-1].get("colour_matrix") if looks and isinstance(looks[-1], dict) else None
        return colour if isinstance(matrix, str) else SensorColour(matrix=matrix).over(colour)
    except (InputError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{folder / names.DESCRIPTION} is damaged in its colour or settings: {error}") from None


def write_description(folder: Path, description: Description) -> None:
    description["format_version"] = VERSION
    advice = {} if is_whole(description) else {"unfinished": "run `shutterwise finish` on this folder"}
    description.pop("unfinished", None)
    rewrite_text(folder / names.DESCRIPTION, json.dumps(advice | description, indent=2, default=str) + "\n")


def is_whole(description: Description) -> bool:
    return bool(description.get("complete") and description.get("denoised_complete"))
