"""Stale machine code never runs, and an edit that changes none compiles nothing."""

import re
import sys
from importlib import import_module, invalidate_caches

import numpy as np
import pytest

from shutterwise.core.vectors.compiling import digest, kernel
from shutterwise.core.vectors.compiling.processor import runnable
from shutterwise.core.vectors.compiling.store import Store
from tests.test_project import ROOT

FILES = {
    "shutterwise_numbers": "FACTOR = 2\nUNUSED = 1\n",
    "shutterwise_helper": """
from typing import NamedTuple
import shutterwise_numbers as numbers
from shutterwise.core.vectors.jit import inline
class Pair(NamedTuple):
    first: int
    second: int
@inline
def scaled(value):
    return numbers.FACTOR * value
""",
    "shutterwise_entry": """
from shutterwise_helper import scaled
from shutterwise.core.vectors.jit import kernel
@kernel
def entry(pair):
    return scaled(pair.first)
""",
}


@pytest.mark.parametrize(
    ("old", "new", "result", "is_compiled"),
    [
        ("FACTOR = 2", "FACTOR = 30", 150, True),
        ("FACTOR * value", "FACTOR  + value", 7, True),
        ("first: int\n    second: int", "second: int\n    first:  int", 12, True),
        ("UNUSED = 1", "UNUSED = 22", 10, False),
        ("@kernel", "# A comment.\n@kernel", 10, False),
    ],
)
def test_after_an_edit(tmp_path, monkeypatch, old, new, result, is_compiled):
    def run(old, new):
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            monkeypatch.delitem(sys.modules, name, raising=False)
        invalidate_caches()
        entry = import_module("shutterwise_entry").entry
        return entry(import_module("shutterwise_helper").Pair(5, 6)), bool(entry.stats.cache_misses)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(kernel, "STORE", Store([tmp_path], runnable()))
    kernel.expect(None)
    assert [run("", ""), run(old, new)] == [(10, True), (result, is_compiled)]


def test_a_table_is_the_same_whatever_a_processor_makes_of_its_zeros():
    tables = [np.float32([0.5, zero]) for zero in (0.0, -0.0, 4e-17, 1e-7)]
    assert [digest._digest(each) == digest._digest(tables[0]) for each in tables] == [True, True, True, False]


def test_only_the_toolkit_extends_the_compiler():
    files = [file for folder in ("app", "core", "drivers") for file in (ROOT / folder).rglob("*.py")]
    assert {file.stem for file in files if re.search(r"numba\.extending|njit", file.read_text())} <= {*digest.TOOLKIT}
