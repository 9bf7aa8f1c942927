"""Finding GenTL producers, and the cameras that they see."""

import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ..camera import CameraError
from .child import Child

PATH_VARIABLE = "GENICAM_GENTL64_PATH"
_VENDOR_FILES = {
    "linux": (
        "/opt",
        "spinnaker/lib/*-gentl/*.cti",
        "pylon*/lib*/gentlproducer/gtl/*.cti",
        "Vimba*/cti/*TL.cti",
        "ids-peak*/lib/ids/cti/*.cti",
    ),
    "win32": (
        os.environ.get("PROGRAMFILES", "C:/Program Files"),
        "Teledyne/Spinnaker/cti64/vs2015/*.cti",
        "FLIR Systems/Spinnaker/cti64/vs2015/*.cti",
        "Basler/pylon*/Runtime/x64/*.cti",
        "Allied Vision/Vimba X/cti/*TL.cti",
        "IDS/ids_peak/*gentl/64/*.cti",
    ),
    "darwin": (
        "/",
        "usr/local/lib/spinnaker-gentl/*.cti",
        "Library/Frameworks/pylon.framework/Libraries/gentlproducer/gtl/*.cti",
    ),
}
_INSTALL = (
    "install the camera maker's software (Spinnaker for FLIR and Point Grey, pylon for Basler, Vimba X for Allied "
    f"Vision), or name its .cti file with --cti or in {PATH_VARIABLE}"
)


@dataclass(frozen=True)
class Found:
    serial: str
    name: str
    producer: Path


def find_producers(named: Iterable[str] = ()) -> list[Path]:
    """The files and folders `named`, or else those in the environment and the vendors' usual folders."""
    places = [Path(name) for name in named]
    if missing := next((place for place in places if not place.exists()), None):
        raise CameraError(f"the GenTL producer {missing} does not exist")
    if not places:
        places = [Path(part.strip('"')) for part in os.environ.get(PATH_VARIABLE, "").split(os.pathsep) if part]
        root, *patterns = _VENDOR_FILES.get(sys.platform, ("/",))
        places += [file for pattern in patterns for file in sorted(Path(root).glob(pattern))]
        # Vimba installs one that makes up cameras.
        return [file for file in _files(places) if "simulator" not in file.name.lower()]
    return _files(places)


def _files(places: list[Path]) -> list[Path]:
    files = [file for place in places for file in (sorted(place.glob("*.[cC][tT][iI]")) if place.is_dir() else [place])]
    return list(dict.fromkeys(file.resolve() for file in files if file.is_file()))


def find_cameras(named_producers: Iterable[str] = ()) -> tuple[list[Found], list[str]]:
    """The cameras, and what went wrong or is missing. Each producer is asked in a process of its own."""
    if not (producers := find_producers(named_producers)):
        return [], [f"no GenTL producer was found: {_INSTALL}"]
    children = [Child(("list", str(producer))) for producer in producers]
    found: dict[str, Found] = {}
    problems = []
    try:
        for producer, child in zip(producers, children, strict=True):
            kind, contents = child.messages.get() or ("error", "it crashed or hung")
            if kind == "error":
                problems.append(f"the producer {producer} failed: {contents}")
            else:
                found |= {serial: Found(serial, name, producer) for serial, name in contents if serial not in found}
    finally:
        for child in children:
            child.close(patience_s=1)
    if not found and len(problems) < len(producers):
        problems.append(
            f"{', '.join(producer.name for producer in producers)} found no camera: check the cable and the power, "
            "and that the producer is from the camera's maker"
        )
    return list(found.values()), problems
