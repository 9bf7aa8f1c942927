"""From a file or a folder to its stacks."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from shutterwise.core import PixelFormat

from ...pixel_formats import parse_format
from ..footage import add_warning
from ..formats import Reader, matches, reader_of, suffixes_of
from ..metadata import Metadata
from ..stamps import FilesInUse
from .clips import Clip
from .flat import open_headerless, open_npy, open_ser
from .folders import open_files, open_folder
from .hyperstack import Hyperstack
from .images import ImageFile, is_animated
from .stack import Stack
from .tiff import open_tiffs

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NO_METADATA = Metadata()
_STACKS = Reader.TIFF, Reader.SER, Reader.NPY, Reader.IMAGE


def is_stack(path: Path) -> bool:
    """Whether a path is read as stacks, and not as a video."""
    if path.is_dir() or matches(path):
        return True
    if reader_of(path) in _STACKS:
        return not (path.suffix.lower() == ".png" and is_animated(path))
    return _is_tiff(path)


def _is_tiff(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _TIFF_SIGNATURES


def open_stacks(path: Path, format_name: str | None, size: tuple[int, int] | None) -> Hyperstack:
    """Open a file, a folder or a pattern. Whatever is of no other kind is taken for headerless frames."""
    stated: PixelFormat | None = parse_format(format_name) if format_name else None
    warnings, in_use = list[str](), FilesInUse()
    warn = partial(add_warning, warnings)

    def open_file(file: Path) -> tuple[Sequence[Stack], set[Path]]:
        in_use.add(file)
        match reader_of(file):
            case Reader.IMAGE:
                return [ImageFile(file, _NO_METADATA)], {file}
            case Reader.SER:
                return open_ser(file, warn), {file}
            case Reader.NPY:
                return open_npy(file, stated, warn), {file}
            case reader if reader is Reader.TIFF or _is_tiff(file):
                stacks, files = open_tiffs(file, warn)
                in_use.add(*files)
                return stacks, files
            case Reader.VIDEO:
                return [Clip(file, stated, warn)], {file}
        return open_headerless(file, size, format_name, warn), {file}

    stacks: Sequence[Stack]
    if path.is_dir():
        stacks = open_folder(path, partial(_suffixes_among, size=size), open_file, warn)
    elif chosen := matches(path):
        stacks = open_files(path, chosen, partial(_suffixes_among, size=size), open_file, warn)
    else:
        stacks = open_file(path)[0]
    return Hyperstack(path, stated, stacks, warnings, in_use)


def _suffixes_among(files: Sequence[Path], size: tuple[int, int] | None) -> tuple[str, ...]:
    """The suffixes to read. Images go before arrays, videos and headerless files, unless those are given a size."""
    there, headerless = set(map(reader_of, files)), (Reader.HEADERLESS,)
    kinds = (*[headerless] * bool(size), (Reader.TIFF, Reader.IMAGE), _STACKS, (Reader.VIDEO,), headerless)
    return suffixes_of(*next((kind for kind in kinds if there & set(kind)), _STACKS))
