"""`lost.csv`: each frame that is not in a recording, and why."""

import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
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
    "damaged": "written, but damaged before the recording was finished",
    "unknown": "missing with no reason on record",
}
_COLUMNS = ("index", "reason")
HEADER = ",".join(_COLUMNS) + "\n"
MOST_ROWS = 1_000_000  # beyond them a run takes one row, since an index may leap by billions
_RUN = re.compile(r"(\d{1,19})\.\.(\d{1,19})")


def in_words(counts: dict[str, int]) -> str:
    return "; ".join(f"{count} {REASONS.get(reason, reason)}" for reason, count in counts.items())


def read_losses(folder: Path) -> list[tuple[range, str]]:
    """Runs of indices, each with its reason."""
    if not (path := folder / names.LOST).exists() or not path.stat().st_size:
        return []
    runs: list[tuple[range, str]] = []
    for cells in table.read_table(path, _COLUMNS):
        if run := _RUN.fullmatch(cells.texts.get("index", "")):
            first, last = int(run[1]), int(run[2])
        elif (index := cells.whole("index")) is not None:
            first = last = index
        else:
            continue
        reason = cells.texts.get("reason", "unknown").lower()
        if runs and (runs[-1][0].stop, runs[-1][1]) == (first, reason):
            first = runs.pop()[0].start
        runs.append((range(first, last + 1), reason))
    return runs


def count_losses(runs: Iterable[tuple[range, str]]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for indices, reason in runs:
        counts[reason] += max(indices.stop - indices.start, 0)
    return counts


def without(indices: range, others: Iterable[range]) -> Iterator[range]:
    """The runs that are left."""
    start = indices.start
    for other in sorted((other for other in others if other.start < indices.stop), key=lambda other: other.start):
        if other.start > start:
            yield range(start, other.start)
        start = max(start, other.stop)
    if start < indices.stop:
        yield range(start, indices.stop)


class Losses:
    """A take's losses. Any thread may `add`, which does not touch the disk. One at a time calls `write`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / names.LOST
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._rows = 0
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
        rows: list[str] = []
        for indices, reason in batch:
            fits = len(indices) == 1 or self._rows + len(rows) + len(indices) <= MOST_ROWS
            rows += (f"{index},{reason}\n" for index in (indices if fits else [f"{indices[0]}..{indices[-1]}"]))
        with closing(GrowingFile(self._path, resume=self._path.exists())) as file:
            file.append("".join(rows if file.size_bytes else [HEADER, *rows]).encode())
        self._rows += len(rows)
        with self._lock:
            del self.unwritten[: len(batch)]
