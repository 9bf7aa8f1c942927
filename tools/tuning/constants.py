"""The numbers in the source of `tuning.py`: finding them, trying others, and writing those back."""

import ast
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from shutterwise.core.methods.live import tuning

_FIELDS = {*tuning.MergeTuning._fields, *tuning.FilterTuning._fields} - {"first_aliased_band"}
_SHARES = {"nesting", "carry", "activity_speed"}  # the merge's equations hold only up to 1


class Constant(NamedTuple):
    """One free number. Equal neighbours in a row of bands are one, and `places` has (line, start, end) of each."""

    name: str
    value: float
    highest: float
    places: tuple[tuple[int, int, int], ...]


def constants_in(source: str, pattern: str = "") -> list[Constant]:
    """The constants whose name, such as `HISTORY.mismatch.2`, has this `pattern`. Zeros turn terms off, and stay."""
    found = []
    for table, keyword in _keywords(ast.parse(source)):
        literals: list[Any] = [node for node in ast.walk(keyword.value) if isinstance(node, ast.Constant)]
        literals.sort(key=lambda node: (node.lineno, node.col_offset))
        for value, run in groupby(enumerate(literals), lambda each: each[1].value):
            numbers, nodes = zip(*run, strict=True)
            name = f"{table}.{keyword.arg}" + f".{numbers[0]}" * (len(literals) > 1)
            places = tuple((node.lineno - 1, node.col_offset, node.end_col_offset) for node in nodes)
            if value and re.search(pattern, name):
                found.append(Constant(name, value, 1 if keyword.arg in _SHARES else np.inf, places))
    return found


def _keywords(module: ast.Module) -> Iterator[tuple[str, ast.keyword]]:
    """The arguments that set a field, each with the name of its table or function. A field's second is for colour."""
    for statement in module.body:
        table = ast.unparse(statement.targets[0]) if isinstance(statement, ast.Assign) else "COLOUR"
        keywords = [node for node in ast.walk(statement) if isinstance(node, ast.keyword) and node.arg in _FIELDS]
        seen = set()
        for keyword in sorted(keywords, key=lambda node: (node.lineno, node.col_offset)):
            yield table.strip("_") + "_COLOUR" * (keyword.arg in seen), keyword
            seen.add(keyword.arg)


def rewritten(source: str, constants: Sequence[Constant], values: Sequence[float]) -> str:
    """The source with these `values`, to three figures."""
    lines = source.splitlines(keepends=True)
    edits = [(*place, value) for constant, value in zip(constants, values, strict=True) for place in constant.places]
    for line, start, end, value in sorted(edits, reverse=True):
        lines[line] = f"{lines[line][:start]}{value:.3g}{lines[line][end:]}"
    return "".join(lines)


def use(source: str) -> None:
    """Give this process's denoisers the tables of that source. Kernels take them as arguments, so none is compiled."""
    tables: dict[str, Any] = {"__name__": tuning.__name__, "__package__": tuning.__package__}
    exec(source, tables)
    for name, table in tables.items():
        if isinstance(table, np.ndarray) and table.dtype.names:
            getattr(tuning, name)[...] = table
