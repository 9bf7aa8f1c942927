"""Tells the command line and the viewer how compiling goes."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

COMPILING = "Compiling for this processor"
_NOT_KEPT = (
    "No folder will take the compiled code, so each start compiles again. "
    "For fast starts, set NUMBA_CACHE_DIR to a folder that can be written, or that `shutterwise prepare` has filled."
)


class _Listener(NamedTuple):
    show: Callable[[int], None]
    tell: Callable[[str], None]


_listeners: list[_Listener] = []


@contextmanager
def reporting_compilation(show: Callable[[int], None], tell: Callable[[str], None]) -> Iterator[None]:
    """`show` gets the per cent that are done, which end at 100; and `tell` a line for the user. Both on any thread."""
    _listeners.append(listener := _Listener(show, tell))
    try:
        yield
    finally:
        _listeners.remove(listener)


def report_progress(percent: int) -> None:
    for listener in _listeners.copy():
        listener.show(percent)


@cache  # once is enough
def report_not_kept() -> None:
    for listener in _listeners.copy():
        listener.tell(_NOT_KEPT)
    if not _listeners:
        warnings.warn(_NOT_KEPT, stacklevel=1)
