"""Locks on open files. The system lifts one when its process ends, however that ends."""

import errno
import os
import sys
from pathlib import Path
from typing import BinaryIO

_BEYOND_THE_END = 2**30  # Windows keeps readers from the bytes that are locked


def try_to_lock(file: BinaryIO) -> bool:
    """Lock a file until it is closed, and say whether that worked."""
    place = file.tell()
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_BEYOND_THE_END)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)  # a file system with no locks must still work
    finally:
        file.seek(place, os.SEEK_SET)
    return True


def is_held(path: Path) -> bool:
    try:
        with path.open("rb", buffering=0) as file:
            return not try_to_lock(file)
    except OSError:
        return False
