"""Single images other than TIFF."""

from collections.abc import Generator
from contextlib import suppress
from pathlib import Path

import av
import cv2
import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels

from ..footage import Picture, check_size, split_alpha
from ..metadata import Metadata
from .stack import Counts, Damaged, Stack

_PNG, _JPEG = b"\x89PNG", b"\xff\xd8"
_UPRIGHT = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH  # with these OpenCV follows the rotation tag, but drops alpha
_HEAD_BYTES = 4096
_GREY_WITH_ALPHA = b"\x04"  # PNG's colour type


class ImageFile(Stack):
    def __init__(self, path: Path, facts: Metadata) -> None:
        super().__init__(Counts(1), facts)
        self._path = path

    def pictures(self, plane: int, channel: int, start: int) -> Generator[Picture, None, None]:
        if start == 0:
            yield _read(self._path)


def is_animated(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return (
        b"acTL" in head.partition(b"IDAT")[0] if head.startswith(_PNG) else head[8:16] + head[30:34] == b"WEBPVP8XANIM"
    )


def _read(path: Path) -> Picture:
    try:
        with path.open("rb") as file:
            check_size(*_image_size(path, head := file.read(_HEAD_BYTES)), path)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if is_animated(path):
        raise InputError(f"{path} is animated. An animated PNG can be read by itself, and an animated WebP not at all")
    is_jpeg = head.startswith(_JPEG)
    if is_jpeg and data.rfind(b"\xff\xd9") < data.find(b"\xff\xda", max(data.rfind(b"\xff\xd8\xff"), 0)):
        raise Damaged(f"{path} is cut short")  # OpenCV would fill the rest with grey
    values = _decoded(data, _UPRIGHT if is_jpeg else cv2.IMREAD_UNCHANGED, path)
    if not is_jpeg and values.shape[2:] != (4,) and (b"eXIf" in data or b"EXIF" in data):
        values = _decoded(data, _UPRIGHT, path)
    pixels, alpha = split_alpha(values, path)
    if pixels.ndim == 3:
        is_grey = head.startswith(_PNG) and head[25:26] == _GREY_WITH_ALPHA
        pixels = cv2.extractChannel(pixels, 0) if is_grey else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)
    return Picture(pixels, str(path), alpha, file=path)


def _decoded(data: bytes, flags: int, path: Path) -> Pixels:
    with suppress(cv2.error):
        if (values := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is not None:
            return values
    raise Damaged(f"{path} is not an image, or is damaged")


def _image_size(path: Path, head: bytes) -> tuple[int, int]:
    """The size from the header, before any memory is taken for pixels."""
    if head.startswith(_PNG):
        return int.from_bytes(head[16:20]), int.from_bytes(head[20:24])
    try:
        with path.open("rb") as file, av.open(file, options={"skip_frame": "all"}) as container:
            return container.streams.video[0].width, container.streams.video[0].height
    except (av.FFmpegError, IndexError):
        return 0, 0
