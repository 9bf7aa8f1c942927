"""USB3 Vision cameras that Linux sees and this user may not open. Aravis does not even list those."""

import os
from contextlib import suppress
from pathlib import Path

_USB3_VISION = ["ef", "05"]  # an interface's class and subclass


def forbidden_cameras(root: Path = Path("/")) -> list[str]:
    """What to do about each."""
    remedies = []
    for interface in sorted(root.glob("sys/bus/usb/devices/*:*")):
        with suppress(OSError, ValueError):
            device = interface.with_name(interface.name.partition(":")[0])
            vendor, bus, number = _facts(device, "idVendor", "busnum", "devnum")
            node = root / f"dev/bus/usb/{int(bus):03d}/{int(number):03d}"
            is_camera = _facts(interface, "bInterfaceClass", "bInterfaceSubClass") == _USB3_VISION
            if is_camera and not os.access(node, os.R_OK | os.W_OK):
                rule = f'SUBSYSTEM=="usb", ATTRS{{idVendor}}=="{vendor}", MODE="0666"'
                remedies.append(
                    f"a USB camera is plugged in that you may not use: put the line {rule} "
                    "into /etc/udev/rules.d/70-camera.rules, and plug it in again"
                )
    return list(dict.fromkeys(remedies))


def _facts(folder: Path, *names: str) -> list[str]:
    return [(folder / name).read_text().strip() for name in names]
