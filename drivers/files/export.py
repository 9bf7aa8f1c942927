"""Writes frames to the kind of output that a name asks for. Nothing has that name until all is written."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import cv2
import numpy as np
import tifffile

from shutterwise.core import Frame, InputError
from shutterwise.core.arrays import Pixels

from . import names, table
from .disk import keep_reserve
from .encoders import EncodedVideo
from .images import IMAGE_SUFFIXES, TIFF_SUFFIXES
from .replacing import Leave, check_output, staged

_CONTAINERS = {".mkv": "matroska", ".mp4": "mp4"}
_OTHER_FILES = (*IMAGE_SUFFIXES, ".avi", ".mov", ".webm", ".gif", ".m4v", ".mpg", ".wmv", ".npy", ".h5")
_CLASSIC_TIFF_BYTES = 3_500_000_000


def check_export(path: Path, source: Path, overwrite: bool) -> Leave:
    """What `export` may replace. Raises `InputError` if `path` cannot or may not be written."""
    suffix = path.suffix.lower()
    is_file = suffix in _CONTAINERS or suffix in TIFF_SUFFIXES
    leave = check_output(path, source, overwrite, is_folder=not is_file)
    if suffix in _OTHER_FILES and not is_file:
        raise InputError(f"cannot write {suffix}: end the output in .mkv, .mp4 or .tif, or name a folder for PNG")
    return leave


def export(
    frames: Iterable[Frame],
    path: Path,
    frame_rate_hz: float,
    expected_count: int | None = None,
    video: Path | None = None,
    leave: Leave | None = None,
) -> None:
    """Write `frames` as .mkv, .mp4, .tif or a folder of PNG. `video` is a file whose sound and clock to keep."""
    suffix = path.suffix.lower()
    with staged(path, leave) as draft:
        rest = iter(frames)
        if (first := next(rest, None)) is None:
            raise InputError("there are no frames to write")
        frames = _while_there_is_room(chain([first], rest), draft.parent)
        if suffix in _CONTAINERS:
            start_ns = 0 if video else first.timestamp_ns
            with closing(
                EncodedVideo(
                    draft, _CONTAINERS[suffix], first, frame_rate_hz, lossless=suffix == ".mkv", audio_from=video
                )
            ) as out:
                for frame in frames:
                    out.write(frame.pixels, frame.timestamp_ns - start_ns, frame.alpha)
        elif suffix in TIFF_SUFFIXES:
            _write_tiff(frames, draft, big=2 * first.pixels.nbytes * (expected_count or 10**9) > _CLASSIC_TIFF_BYTES)
        else:
            _write_folder(frames, draft)


def _while_there_is_room(frames: Iterable[Frame], folder: Path) -> Iterator[Frame]:
    for frame in frames:
        keep_reserve(folder, 2 * frame.pixels.nbytes)
        yield frame


def _with_alpha(pixels: Pixels, alpha: Pixels | None) -> Pixels:
    return pixels if alpha is None else np.dstack([pixels, alpha])


def _write_tiff(frames: Iterable[Frame], path: Path, big: bool) -> None:
    with tifffile.TiffWriter(path, bigtiff=big) as tiff:
        for frame in frames:
            tiff.write(
                _with_alpha(frame.pixels, frame.alpha),
                contiguous=True,
                photometric="rgb" if frame.pixels.ndim == 3 else "minisblack",
                extrasamples=None if frame.alpha is None else ["unassalpha"],
            )


def encode_png(pixels: Pixels, alpha: Pixels | None = None) -> bytes:
    """Floating point is stored from 0 to 1, as 16 bits."""
    if pixels.ndim == 3 or alpha is not None:
        pixels = _with_alpha(cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR if pixels.ndim == 3 else cv2.COLOR_GRAY2BGR), alpha)
    if pixels.dtype == np.float32:
        pixels = (pixels.clip(0, 1) * 65535 + 0.5).astype(np.uint16)
    return cv2.imencode(".png", pixels)[1].tobytes()


def _write_folder(frames: Iterable[Frame], folder: Path) -> None:
    folder.mkdir()
    rows = None
    try:
        for position, frame in enumerate(frames):
            (folder / f"frame_{position:06d}.png").write_bytes(encode_png(frame.pixels, frame.alpha))
            if position == 0 and frame.exposure_us is not None:
                rows = (folder / names.FRAMES).open("w", encoding="utf-8")
                rows.write(table.HEADER)
            if rows:
                rows.write(table.format_row(frame, None))
    finally:
        if rows:
            rows.close()
