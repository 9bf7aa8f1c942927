"""The folders of a take's segments. A name ends in `.open` until its segment is whole."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from shutterwise.core import InputError

from ..files import names
from .description import Description, read_description


def segment_path(take: Path, number: int, suffix: str = "") -> Path:
    return take / f"segment-{number:06d}{suffix}"


def segments_in(take: Path, description: Description) -> dict[int, Path]:
    """The segments that are there, in the order of their numbers. One that says it is another take's is left out."""
    found: dict[int, Path] = {}
    for path in sorted(take.glob("segment-*")):
        match = re.fullmatch(names.SEGMENT, path.name)
        if match and match[2] != names.REMOVED and path.is_dir() and take_of(path) in (None, description.get("take")):
            found.setdefault(int(match[1]), path)
    return dict(sorted(found.items()))


def take_of(segment: Path) -> str | None:
    """The id of the take that it belongs to, or None if that cannot be read."""
    with suppress(InputError):
        return str(read_description(segment).get("take"))
    return None


def missing_from(numbers: Iterable[int], description: Description) -> list[range]:
    """The runs of segments that should be there, and are not. Those that the ring has removed should not."""
    first = (description.get("ring_removed") or 0) + 1
    there = sorted(number for number in numbers if number >= first)
    stops = [*there, max((description.get("segment_count") or 0) + 1, first)]
    return [run for start, stop in zip([first - 1, *there], stops, strict=True) if (run := range(start + 1, stop))]


def in_names(runs: Iterable[range]) -> str:
    ends = ([segment_path(Path(), number).name for number, _ in groupby((run[0], run[-1]))] for run in runs)
    return ", ".join(" to ".join(each) for each in ends)
