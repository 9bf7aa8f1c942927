"""Reads the footage that `manifest.toml` lists, and checks that it is the same."""

import hashlib
import tomllib
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels
from shutterwise.drivers import open_footage

MANIFEST = Path(__file__).with_name("manifest.toml")


def read_manifest(path: Path = MANIFEST) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the manifest {path}: {error}") from None


def read_pictures(path: Path) -> tuple[Pixels, str]:
    """A file's frames, and its checksum. A clip's is that of its pixels, so any lossless container will do."""
    if path.suffix != ".jpg":
        frames = np.array([frame.pixels for frame in open_footage(path)])
        return frames, hashlib.sha256(frames.tobytes()).hexdigest()
    data = path.read_bytes()
    photo = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR_RGB) if data else None
    return np.array([] if photo is None else [photo]), hashlib.sha256(data).hexdigest()


def checked_pictures(path: Path, entry: dict[str, Any]) -> Pixels:
    """A file's frames, if they are those of its `entry` in the manifest."""
    wanted = f"{entry['frames']} x {entry['size']} from: {entry['source']}"
    if not path.is_file():
        raise InputError(f"{path} is missing. It is {wanted}")
    frames, checksum = read_pictures(path)
    if checksum != entry["sha256"]:
        raise InputError(f"{path} is not the footage of the manifest, which is {wanted}")
    return frames
