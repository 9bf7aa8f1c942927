"""Whether Qt can open a window, found out without letting it abort this process.

Run as a module, it prints the Debian packages that Qt lacks.
"""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from shutterwise.core import ShutterwiseError

_QT_FILES = ("plugins/platforms/libqxcb.so", "lib/libQt6Widgets.so.6", "lib/libQt6OpenGL.so.6")
_ODD_PACKAGES = {"libglib-2.0": "libglib2.0-0", "libgthread-2.0": "libglib2.0-0", "libz": "zlib1g"}
_TRIAL = "from PySide6.QtWidgets import QApplication; QApplication([])"


def debian_package(library: str) -> str:
    """The package of a library: libxcb-cursor.so.0 is in libxcb-cursor0, and libX11.so.6 in libx11-6."""
    name, _, major = library.lower().partition(".so.")
    return _ODD_PACKAGES.get(name) or f"{name}{'-' * name[-1].isdigit()}{major}"


def missing_packages() -> list[str]:
    spec = find_spec("PySide6")
    if sys.platform != "linux" or not spec or not spec.origin:
        return []
    files = [Path(spec.origin).parent / "Qt" / name for name in _QT_FILES]
    try:
        listing = subprocess.run(
            ["ldd", *files], capture_output=True, text=True, env=os.environ | {"LC_ALL": "C"}, check=False
        ).stdout
    except OSError:
        return []
    return sorted({debian_package(library) for library in re.findall(r"(\S+) => not found", listing)})


def require_display() -> None:
    if not (find_spec("PySide6") and find_spec("pyqtgraph")):
        raise ShutterwiseError(
            "the viewer needs PySide6-Essentials and pyqtgraph, which are not installed; every other command runs"
        )
    # The OpenCV build that has windows points these at its own Qt, which ours cannot load.
    for name in ("QT_QPA_PLATFORM_PLUGIN_PATH", "QT_QPA_FONTDIR"):
        if "cv2" in Path(os.environ.get(name, "")).parts:
            del os.environ[name]
    if sys.platform != "linux":
        return
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        raise ShutterwiseError("there is no display to open the viewer on; `shutterwise record OUT` needs none")
    if subprocess.run([sys.executable, "-P", "-c", _TRIAL], capture_output=True, check=False).returncode:
        if packages := missing_packages():
            raise ShutterwiseError(
                f"Qt lacks system libraries; on Debian or Ubuntu: sudo apt-get install {' '.join(packages)}"
            )
        raise ShutterwiseError(
            f"Qt cannot open the display {os.environ.get('DISPLAY') or os.environ.get('WAYLAND_DISPLAY', '')}"
        )


if __name__ == "__main__":
    print(*missing_packages())
