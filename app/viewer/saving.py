"""Snapshots."""

from pathlib import Path

import numpy as np
import tifffile

from shutterwise.core.look import Tone
from shutterwise.drivers.files.export import encode_png
from shutterwise.drivers.files.replacing import fresh_path, staged

from .rendering import Still, picture


def save_snapshot(still: Still, tone: Tone, folder: Path) -> Path:
    """A folder of pictures at the frame's own depth, and one as it is shown. Raw keeps its mosaic."""
    pictures = {"raw": still.raw.pixels, "shown": picture(still.denoised or still.raw, tone)}
    if still.denoised:
        pictures["denoised"] = still.denoised.pixels
    if still.weights is not None:
        pictures["weights"] = np.rint(255 * still.weights).astype(np.uint8)
    with staged(path := fresh_path(folder, "snapshot"), is_folder=True) as draft:
        for name, pixels in pictures.items():
            if pixels.dtype == np.float32:
                tifffile.imwrite(draft / f"{name}.tif", pixels, photometric="rgb" if pixels.ndim == 3 else "minisblack")
            else:
                (draft / f"{name}.png").write_bytes(encode_png(pixels))
    return path
