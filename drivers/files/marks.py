"""What is ours is known by a mark inside it, never by its name."""

from contextlib import suppress
from pathlib import Path

from shutterwise.core import InputError

from . import names

_MATROSKA, _PNG = b"\x1a\x45\xdf\xa3", b"\x89PNG"
_HEAD_BYTES = 1024


def _head(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEAD_BYTES)
    return b""


def is_raw(path: Path) -> bool:
    """The raw stream of format version 1 has no title, but lies in a recording."""
    if path.name.lower() == names.RAW and path.with_name(names.DESCRIPTION).exists():
        return True
    return (head := _head(path)).startswith(_MATROSKA) and names.RAW_TITLE.encode() in head


def refuse_raw(path: Path) -> None:
    if is_raw(path):
        raise InputError(f"{path} holds a sensor's data, and is never replaced by something made from other files")


def is_recording(folder: Path) -> bool:
    """Whether a folder is a recording, even a damaged one, as long as either mark is left."""
    text = _head(folder / names.DESCRIPTION).replace(b"\0", b"")  # an editor may have saved it as UTF-16
    return names.FORMAT.encode() in text or names.RAW_TITLE.encode() in _head(folder / names.RAW)


def is_draft(folder: Path) -> bool:
    with suppress(OSError):
        return not folder.is_symlink() and (folder / names.DRAFT_MARK).is_file()
    return False


def is_like_an_export(file: Path) -> bool:
    """Whether we may have written this file, in a folder that the user has asked to have replaced."""
    if file.name == names.FRAMES:
        return b"index" in _head(file).replace(b"\0", b"").lower()
    return file.match("frame_*.png") and _head(file).startswith(_PNG)
