"""From a path to the reader for it."""

from pathlib import Path

from shutterwise.core import InputError, PixelFormat

from .footage import Footage
from .images import IMAGE_SUFFIXES, TIFF_SUFFIXES, ImageFolder, TiffStack
from .recording import DESCRIPTION, Recording
from .video import VideoFile


def open_footage(path: Path | str, pixel_format: str | None = None) -> Footage:
    """A recording, video, TIFF stack, image or folder of images. `pixel_format` says that it is Bayer, or its depth."""
    path, stated = Path(path), PixelFormat.parse(pixel_format) if pixel_format else None
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if (path / DESCRIPTION).exists():
        return Recording(path, stated)
    if path.is_file() and path.suffix.lower() in TIFF_SUFFIXES:
        return TiffStack(path, stated)
    if path.is_dir() or path.suffix.lower() in IMAGE_SUFFIXES:
        return ImageFolder(path, stated)
    return VideoFile(path, stated)
