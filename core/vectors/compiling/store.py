"""Where compiled kernels are kept: a folder for each processor, and in it a file for each kernel and signature."""

import os
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

from numba.misc.appdirs import AppDirs

from .processor import Processor, runnable

FOLDER_VARIABLE = "NUMBA_CACHE_DIR"
_PREPARED = "prepared"


def cache_folders() -> list[Path]:
    """All are read, and the first that allows it is written."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return [Path(chosen).absolute()]
    installed, home = Path(__file__).parents[2] / "__pycache__", os.environ.get("SHUTTERWISE_HOME")
    users = AppDirs("shutterwise", appauthor=False).user_cache_dir
    return [Path(folder).absolute() / "kernels" for folder in (installed, home, users) if folder]


def can_write_in(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def mark_prepared(folder: Path, processor: Processor) -> None:
    (folder / processor.folder_name / _PREPARED).touch()


class Store:
    """It reads only what was compiled for one of the `processors`, and writes for the first of them."""

    def __init__(self, folders: list[Path], processors: list[Processor]) -> None:
        self._folders = {each: [folder / each.folder_name for folder in folders] for each in processors}
        self._own = processors[0]
        self.in_memory: dict[str, bytes] = {}  # what no folder would take

    def lanes(self) -> int:
        """A cache that was prepared for narrower vectors is of use only if we keep to those."""
        marks = ((each, folder / _PREPARED) for each, folders in self._folders.items() for folder in folders)
        return next((each for each, mark in marks if os.access(mark, os.F_OK)), self._own).lanes

    def read(self, name: str) -> bytes | None:
        """A file that is damaged, or only half written, fails zlib's checksum and counts as missing."""
        for folder in (folder for folders in self._folders.values() for folder in folders):
            with suppress(OSError, zlib.error):
                return zlib.decompress((folder / name).read_bytes())
        return self.in_memory.get(name)

    def write(self, name: str, content: bytes) -> bool:
        """Whether it will outlast this process."""
        for folder in self._folders[self._own]:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(zlib.compress(content, 1))
                return True
        self.in_memory[name] = content
        return False


STORE = Store(cache_folders(), runnable())
