"""One process at a time writes a recording."""

from pathlib import Path
from typing import BinaryIO

from shutterwise.core import InputError

from ..files import names
from ..files.locks import is_held, try_to_lock


def lock(folder: Path) -> BinaryIO:
    """The recording's log, open for appending. The lock is held until it is closed."""
    file = (folder / names.LOG).open("ab", buffering=0)
    if not try_to_lock(file):
        file.close()
        raise _in_use(folder)
    return file


def is_locked(folder: Path) -> bool:
    return is_held(folder / names.LOG)


def refuse_if_locked(folder: Path) -> None:
    if is_locked(folder):
        raise _in_use(folder)


def _in_use(folder: Path) -> InputError:
    return InputError(f"{folder} is still being recorded or completed")
