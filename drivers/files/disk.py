"""Writing to a disk that may be full or failing."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from shutterwise.core import ShutterwiseError

RESERVE_BYTES = 20_000_000  # every writer stops while there is room to close the files properly
_CACHED_BYTES = 12_000_000


def keep_reserve(folder: Path, coming_bytes: int) -> None:
    if shutil.disk_usage(folder).free < RESERVE_BYTES + coming_bytes:
        raise ShutterwiseError("the disk is full")


def cause_of(error: BaseException) -> str:
    """An error, in the system's words where it has any."""
    return getattr(error, "strerror", None) or str(error) or repr(error)


def sync(*paths: Path) -> None:
    """Have files, and the names in folders, reach the disk. Not every system can do the latter."""
    for path in paths:
        if not path.is_dir():
            with path.open("r+b") as file:
                _flush(file.fileno())
            continue
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                _flush(descriptor)
            finally:
                os.close(descriptor)


def _flush(descriptor: int) -> None:
    """On macOS, `fsync` leaves the data in the drive's own cache. Not every file system there can do better."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


class GrowingFile:
    """A file to append to, unbuffered so that a kill loses nothing. It must be new, unless `resume`."""

    def __init__(self, path: Path, resume: bool = False) -> None:
        self._file = path.open("r+b" if resume else "xb", buffering=0)
        self.size_bytes = self._file.seek(0, os.SEEK_END)

    @property
    def is_closed(self) -> bool:
        return self._file.closed

    def append(self, *parts: bytes | memoryview) -> None:
        """Append all of the parts, or none."""
        end = self.size_bytes
        try:
            for part in parts:
                self.put(end, part)
                end += len(part)
        except OSError:
            self.cut(self.size_bytes)
            raise
        if end // _CACHED_BYTES > self.size_bytes // _CACHED_BYTES:
            self._leave_cache()
        self.size_bytes = end

    def _leave_cache(self) -> None:
        """Have the disk start on what is new and forget what it has, or a long take would fill the memory."""
        if hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def put(self, place: int, data: bytes | memoryview) -> None:
        self._file.seek(place)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def cut(self, size_bytes: int) -> None:
        self._file.truncate(size_bytes)
        self.size_bytes = size_bytes

    def sync(self) -> None:
        _flush(self._file.fileno())

    def close(self) -> None:
        self._file.close()
