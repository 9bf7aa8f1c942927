"""The numbers in the names of a folder's files."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

_DOTTED = re.compile(r"(?<![\d.,])(\d+)[.,](\d+)(?![.,]?\d)")  # not a part of 2026.12.24
_SIGN = r"(?<![^_ =(])-"  # in frame-12 it only parts the words


class Parts(NamedTuple):
    """A name's texts and numbers, by which it sorts. It has one text more than numbers."""

    texts: tuple[str, ...]
    numbers: tuple[Decimal, ...]

    @property
    def order(self) -> list[str | Decimal]:
        return [*(part for pair in zip(self.texts, self.numbers, strict=False) for part in pair), self.texts[-1]]


def parts_of(files: Sequence[Path]) -> dict[Path, Parts]:
    """Parsed names, in order: frame_2 before frame_10, t_0.25 before t_0.5, and z_-1 before z_0."""
    stems = {file: re.sub(r"\.ome$", "", (file.name if file.is_dir() else file.stem).casefold()) for file in files}
    number = r"(?<![\d.,])\d+[.,]\d+(?![.,]?\d)|\d+" if _have_fractions(list(stems.values())) else r"\d+"
    # If all have as many signs, those part words too.
    if len({len(re.findall(rf"{_SIGN}\d", stem)) for stem in stems.values() if re.search(r"\d", stem)}) > 1:
        number = rf"(?:{_SIGN})?(?:{number})"
    split = {file: re.split(f"({number})", stem) for file, stem in stems.items()}
    parts = {
        file: Parts(tuple(its[::2]), tuple(Decimal(text.replace(",", ".")) for text in its[1::2]))
        for file, its in split.items()
    }
    return dict(sorted(parts.items(), key=lambda item: (item[1].order, item[0].name)))


def _have_fractions(stems: list[str]) -> bool:
    """Whether dots are decimal points, and not between two counters as in take1.9 and take1.10, or cam1.0001."""
    found = [_DOTTED.findall(stem) for stem in stems if re.search(r"\d", stem)]
    lengths = {tuple(len(digits) for _, digits in its) for its in found}
    if len(lengths) > 1:
        return not any(len(digits) > 1 and digits.endswith("0") for its in found for _, digits in its)
    values = sorted({Decimal(".".join(its[-1])) for its in found if its})
    return len({later - value for value, later in pairwise(values)}) == 1 and len(values) > 2


def one_of_several_series(run: Sequence[Path], parts: dict[Path, Parts]) -> str | None:
    """A pattern for the first series, if two counters in these names form a grid, as of cameras and times."""
    rows = [parts[file].numbers for file in run]
    if len(rows) < 4 or len({len(row) for row in rows}) > 1:
        return None
    columns = sorted((column for column in zip(*rows, strict=True) if len(set(column)) > 1), key=lambda c: len(set(c)))
    for few, many in combinations(columns, 2):
        lacking = len(set(few)) * len(set(many)) - len(set(zip(few, many, strict=True)))
        if lacking < len(set(few)) and len(set(many)) * len(set(few)) > 4 * lacking:  # the last may be cut short
            names = [re.split(r"(\d+)", file.name) for file, value in zip(run, few, strict=True) if value == few[0]]
            return "".join(its[0] if len(set(its)) == 1 else "*" for its in zip(*names, strict=False))
    return None
