"""From a file or a folder to its stacks."""

from pathlib import Path

from shutterwise.core import InputError, PixelFormat

from .. import table
from ..facts import Facts
from ..formats import HEADERLESS_SUFFIXES, IMAGE_SUFFIXES, READ_AS_TIFF, STACK_SUFFIXES
from ..names import FRAMES
from .flat import open_headerless, open_npy, open_ser, parse_format
from .folders import open_folder
from .hyperstack import Hyperstack
from .images import ImageFile, is_animated
from .stack import Stack
from .tiff import open_tiffs

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NO_FACTS = Facts()


def is_stack(path: Path) -> bool:
    """As against a video."""
    if path.is_dir():
        return True
    if path.suffix.lower() in STACK_SUFFIXES:
        return not (path.suffix.lower() == ".png" and is_animated(path))
    return _is_tiff(path)


def _is_tiff(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _TIFF_SIGNATURES


def open_stacks(path: Path, format_name: str | None, size: tuple[int, int] | None) -> Hyperstack:
    """Whatever is of no other kind is taken for headerless frames."""
    stated: PixelFormat | None = parse_format(format_name) if format_name else None
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.extend([text] * (text not in warnings))

    def open_file(file: Path) -> tuple[list[Stack], set[Path]]:
        suffix = file.suffix.lower()
        if suffix in IMAGE_SUFFIXES:
            return [ImageFile(file, _NO_FACTS)], {file}
        if suffix in (".ser", ".npy"):
            return open_ser(file, warn) if suffix == ".ser" else open_npy(file, stated, warn), {file}
        if suffix in READ_AS_TIFF or _is_tiff(file):
            return open_tiffs(file, warn)
        return open_headerless(file, size, format_name, warn), {file}

    if not path.is_dir():
        return Hyperstack(path, stated, open_file(path)[0], warnings)
    stacks = open_folder(path, _suffixes_in(path, size), open_file, warn)
    footage = Hyperstack(path, stated, stacks, warnings)
    if listing := next((file for file in path.iterdir() if file.name.lower() == FRAMES), None):
        rows = table.read_rows(listing)
        if any(len(rows) != stack.counts.times for stack in stacks):
            raise InputError(f"{listing} has {len(rows)} rows, but there are {stacks[0].counts.times} images")
        if all(row.index is not None for row in rows):  # a spreadsheet may have sorted them by something else
            rows.sort(key=lambda row: row.index or 0)
        footage.use_rows(rows, listing)
    return footage


def _suffixes_in(folder: Path, size: tuple[int, int] | None) -> tuple[str, ...]:
    """Images go before arrays and headerless files, which may be anything; unless a size is stated for those."""
    there = {file.suffix.lower() for file in folder.glob("*")}
    pictures = (*READ_AS_TIFF, *IMAGE_SUFFIXES)
    if there & set(HEADERLESS_SUFFIXES) and (size or not there & set(STACK_SUFFIXES)):
        return HEADERLESS_SUFFIXES
    return pictures if there & set(pictures) else STACK_SUFFIXES
