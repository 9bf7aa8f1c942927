"""OpenCV's back end on each system, with its units, and the webcams that it finds."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path

import cv2

from shutterwise.core import Range

_PROBED_NUMBERS = 4
_NO_CAMERAS = ("bcm2835-codec", "bcm2835-isp", "rpivid", "rpi-hevc", "pispbe")  # a Raspberry Pi's video devices
MACOS_PERMISSION = "If macOS has just asked whether the camera may be used, allow it and start again."


@dataclass(frozen=True)
class Backend:
    """What `CAP_PROP_AUTO_EXPOSURE` takes for manual and auto, and the most exposures that may be on offer."""

    api: int
    manuals: tuple[float, ...] = (0,)
    autos: tuple[float, ...] = (1,)  # the usual one first, in both
    exposures_us: Range | None = None
    reads_back: bool = False
    tells_rate: bool = True  # DirectShow only repeats what it was asked for
    takes_format: bool = True  # to Media Foundation, a FOURCC means what it is to convert to

    def to_property(self, exposure_us: float) -> int:
        """An exposure in OpenCV's unit: log2 of seconds for whole stops, and tenths of a millisecond for V4L2."""
        doubling = self.exposures_us and self.exposures_us.doubling
        return round(math.log2(exposure_us / 1e6) if doubling else exposure_us / 100)


_STOPS = Range(1e6 / 2**13, 1e6 / 2, doubling=True)
BACKENDS = {
    "linux": (
        Backend(cv2.CAP_V4L2, manuals=(1, 2), autos=(3, 0), exposures_us=Range(100, 1e6, step=100), reads_back=True),
    ),
    "win32": (
        Backend(cv2.CAP_MSMF, exposures_us=_STOPS, takes_format=False),
        Backend(cv2.CAP_DSHOW, exposures_us=_STOPS, tells_rate=False),
    ),
    "darwin": (Backend(cv2.CAP_AVFOUNDATION),),
}


def open_capture(number: int) -> tuple[cv2.VideoCapture, Backend] | None:
    level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        for backend in BACKENDS.get(sys.platform, (Backend(cv2.CAP_ANY),)):
            if (capture := cv2.VideoCapture(number, backend.api)).isOpened():
                return capture, backend
        return None
    finally:
        cv2.utils.logging.setLogLevel(level)


def linux_names(folder: Path = Path("/sys/class/video4linux")) -> dict[int, str]:
    """The names of the first node of each video device; the others carry metadata."""
    devices = (device for device in folder.glob("video*") if (device / "index").read_text().strip() == "0")
    names = {int(device.name[5:]): (device / "name").read_text(errors="replace").strip() for device in devices}
    return {number: name for number, name in names.items() if not name.startswith(_NO_CAMERAS)}


def find_webcams() -> dict[int, str]:
    """The webcams' names, by number."""
    if sys.platform == "linux":
        return dict(sorted(linux_names().items()))
    names = {}
    for number in range(_PROBED_NUMBERS):
        if opened := open_capture(number):
            opened[0].release()
            names[number] = f"Webcam {number}"
        elif sys.platform == "darwin":  # each try prints a line, and none is in use by another program alone
            break
    return names
