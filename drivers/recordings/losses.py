"""`lost.csv`: each frame that is not in a recording, and why."""

import threading
from collections import Counter
from contextlib import closing
from pathlib import Path

from ..files import names, table
from ..files.disk import GrowingFile

REASONS = {
    "camera": "never came from the camera",
    "incomplete": "arrived incomplete",
    "computer": "dropped by this computer, which was too busy",
    "disk": "not taken by the disk",
    "format": "of a size or type that the recording cannot hold",
    "interrupted": "still unwritten when the recording was cut off",
    "unknown": "missing with no reason on record",
}
_COLUMNS = ("index", "reason")


def in_words(counts: dict[str, int]) -> str:
    return "; ".join(f"{count} {REASONS.get(reason, reason)}" for reason, count in counts.items())


def read_losses(folder: Path) -> dict[int, str]:
    """Reasons by index."""
    if not (path := folder / names.LOST).exists() or not path.stat().st_size:
        return {}
    rows = ((cells.whole("index"), cells.texts.get("reason", "unknown")) for cells in table.read_table(path, _COLUMNS))
    return {index: reason.lower() for index, reason in rows if index is not None}


class Losses:
    """Any thread may `add`, which does not touch the disk. One at a time calls `write`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / names.LOST
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self.unwritten: list[tuple[range, str]] = []

    @property
    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)

    def add(self, indices: range, reason: str) -> None:
        with self._lock:
            self._counts[reason] += len(indices)
            self.unwritten.append((indices, reason))

    def write(self) -> None:
        """What fails to be written is kept for the next call."""
        with self._lock:
            batch = self.unwritten.copy()
        if not batch:
            return
        rows = "".join(f"{index},{reason}\n" for indices, reason in batch for index in indices)
        with closing(GrowingFile(self._path, resume=self._path.exists())) as file:
            file.append((rows if file.size_bytes else ",".join(_COLUMNS) + "\n" + rows).encode())
        with self._lock:
            del self.unwritten[: len(batch)]
