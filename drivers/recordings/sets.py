"""A folder with a recording for each of several cameras."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from shutterwise.core import InputError

from ..files import names
from ..files.overwriting import check_recording


def name_of(number: int) -> str:
    """Of a camera and its recording, counted from 0."""
    return f"camera-{number + 1}"


def members_of(folder: Path) -> list[Path]:
    """Its recordings, in the order of the cameras. Any other folder or file has none."""
    if (folder / names.DESCRIPTION).exists():
        return []
    found = (path.parent for path in folder.glob(f"camera-*/{names.DESCRIPTION}"))
    return sorted(
        (path for path in found if re.fullmatch(r"camera-\d+", path.name)), key=lambda path: int(path.name[7:])
    )


def places_for(folder: Path, specs: Sequence[str], overwrite: bool) -> list[Path]:
    """Where these cameras are recorded: one in the `folder` itself, and more inside it. It raises if any may not be."""
    places = [folder / name_of(number) for number in range(len(specs))] if len(specs) > 1 else [folder]
    if len(specs) > 1 and os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} exists and is not a folder")
    if len(specs) > 1 and (folder / names.DESCRIPTION).exists():
        raise InputError(f"{folder} is the recording of one camera: choose another name")
    if others := [path for path in members_of(folder) if path not in places]:
        raise InputError(f"{folder} holds {others[0].name} of another take, which would stay: choose another name")
    for place in places:
        for spec in specs:
            check_recording(place, overwrite, spec)
    return places
