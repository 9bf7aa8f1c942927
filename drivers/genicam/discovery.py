"""Finding GenTL producers and Aravis, and the cameras that they see."""

import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from ..camera import CameraError
from .child import Child, Route
from .usb import forbidden_cameras

PATH_VARIABLE = "GENICAM_GENTL64_PATH"
ARAVIS_VARIABLE = "SHUTTERWISE_ARAVIS"  # its library's file, or "off" where no network may be searched
_ARAVIS_LIBRARY = "libaravis-0.8.so.0"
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
    """A camera, and the `routes` that list it. `key` names it to them, and `address` is a GigE camera's."""

    key: str
    serial: str
    name: str
    address: str
    routes: tuple[Route, ...]

    @property
    def spec(self) -> str:
        return f"{'aravis' if self.routes[0].is_aravis else 'genicam'}:{self.key}"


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
    found, problems = _ask([Route(str(producer)) for producer in producers])
    if not found and len(problems) < len(producers):
        problems.append(
            f"{', '.join(producer.name for producer in producers)} found no camera: check the cable and the power, "
            "and that the producer is from the camera's maker"
        )
    return found, problems


def find_aravis_cameras() -> tuple[list[Found], list[str]]:
    """The same through Aravis, which searches every network of this computer."""
    library = os.environ.get(ARAVIS_VARIABLE) or (_ARAVIS_LIBRARY if sys.platform == "linux" else None)
    if library is None:
        return [], ["Aravis is used on Linux only"]
    if library.lower() == "off":
        return [], [f"Aravis is turned off by {ARAVIS_VARIABLE}"]
    found, problems = _ask([Route(library, is_aravis=True)])
    if problems and library in problems[0]:  # the loader names the file that it lacks
        return [], [
            f"Aravis, which needs no software from the camera's maker, is missing ({library}); "
            "on Debian or Ubuntu: sudo apt-get install libaravis-0.8-0"
        ]
    if not found and not problems:
        problems = forbidden_cameras() or [
            "Aravis found no camera: check the cable and the power, and that a GigE camera is on this computer's subnet"
        ]
    return found, problems


def _ask(routes: list[Route]) -> tuple[list[Found], list[str]]:
    children = [Child(("list", route)) for route in routes]
    found: dict[str, Found] = {}
    problems = []
    try:
        for route, child in zip(routes, children, strict=True):
            kind, contents = child.messages.get() or ("error", "it crashed or hung")
            if kind == "error":
                problems.append(f"{route.name} failed: {contents}")
                continue
            for key, serial, name, address in contents:
                camera = found.get(key, Found(key, serial, name, address, ()))
                found[key] = replace(camera, routes=tuple(dict.fromkeys((*camera.routes, route))))
    finally:
        for child in children:
            child.close(patience_s=1)
    return list(found.values()), problems
