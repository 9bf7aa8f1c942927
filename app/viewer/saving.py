"""New names for what the viewer saves, and snapshots."""

import time
from pathlib import Path

import numpy as np

from shutterwise.drivers.files.export import encode_png
from shutterwise.drivers.files.replacing import free_name, staged

from .rendering import Still


def fresh_path(folder: Path, kind: str) -> Path:
    """Named by the time, and never one that exists."""
    return free_name(folder / f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}")


def save_snapshot(still: Still, folder: Path) -> Path:
    """A folder of PNG at the frame's own depth. Raw keeps its mosaic."""
    pictures = {"raw": still.raw.pixels}
    if still.denoised:
        pictures["denoised"] = still.denoised.pixels
    if still.weights is not None:
        pictures["weights"] = np.rint(255 * still.weights).astype(np.uint8)
    with staged(path := fresh_path(folder, "snapshot")) as draft:
        draft.mkdir()
        for name, pixels in pictures.items():
            (draft / f"{name}.png").write_bytes(encode_png(pixels))
    return path
