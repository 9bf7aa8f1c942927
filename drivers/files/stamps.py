"""How a file stood at some moment, to tell later whether it is still the same."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from shutterwise.core import InputError


class Stamp(NamedTuple):
    size_bytes: int
    changed_ns: int


def stamp_of(file: Path, follow_links: bool = True) -> Stamp | None:
    try:
        facts = file.stat(follow_symlinks=follow_links)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return Stamp(facts.st_size, facts.st_mtime_ns)


def resolved(path: Path) -> Path:
    """The real path. Unlike `Path.resolve`, it leaves a loop of links to fail as an `OSError` where it is used."""
    return Path(os.path.realpath(path))


class FilesInUse:
    """The files that some footage is read from, each as it was when that was opened."""

    def __init__(self) -> None:
        self._stamps: dict[Path, Stamp | None] = {}

    def __iter__(self) -> Iterator[Path]:
        return iter(self._stamps)

    def add(self, *files: Path) -> None:
        for file in files:
            if file not in self._stamps:
                self._stamps[file] = stamp_of(file)

    def add_all(self, others: "FilesInUse") -> None:
        self._stamps |= others._stamps

    def let_grow(self, file: Path) -> None:
        """Allow a file to change, as a recording's stream does, to which frames are only added."""
        self._stamps[file] = None

    def check(self, *files: Path | None) -> None:
        for file in files:
            if file and (stamp := self._stamps.get(file)) and (now := stamp_of(file)) != stamp:
                what = "has changed" if now else "was removed"
                raise InputError(f"{file} {what} while it was being read: wait until it is written, and begin again")
