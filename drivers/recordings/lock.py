"""One process at a time writes a recording. The system lifts the lock when that process ends, however it ends."""

import errno
import os
import sys
from pathlib import Path
from typing import BinaryIO

from shutterwise.core import InputError

from ..files import names

_BEYOND_THE_LOG = 2**30  # Windows keeps readers from the bytes that are locked


def lock(folder: Path) -> BinaryIO:
    """The recording's log, open for appending. The lock is held until it is closed."""
    file = (folder / names.LOG).open("ab", buffering=0)
    if not _try_to_lock(file):
        file.close()
        raise _in_use(folder)
    return file


def is_locked(folder: Path) -> bool:
    try:
        with (folder / names.LOG).open("rb", buffering=0) as file:
            return not _try_to_lock(file)
    except OSError:
        return False


def refuse_if_locked(folder: Path) -> None:
    if is_locked(folder):
        raise _in_use(folder)


def _in_use(folder: Path) -> InputError:
    return InputError(f"{folder} is still being recorded or completed")


def _try_to_lock(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_BEYOND_THE_LOG)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)  # a file system with no locks must still record
    file.seek(0, os.SEEK_END)
    return True
