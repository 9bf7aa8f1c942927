"""Bars of progress on stderr. Those that run at the same time share one display, a line each."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO, cast

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    Task,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.text import Text

from shutterwise.core.vectors.compiling.reports import COMPILING, reporting_compilation

from .console import Forgiving, printable, say

_LOG_STEP_PERCENT = 25


class _Count(MofNCompleteColumn):
    def render(self, task: Task) -> Text:
        return super().render(task) if task.fields["timed"] else Text()


class _TimeLeft(TimeRemainingColumn):
    def render(self, task: Task) -> Text:
        return super().render(task) if task.fields["timed"] else Text()


class _Display:
    def __init__(self) -> None:
        self._lock, self._open = threading.Lock(), set[TaskID]()

    def add(self, title: str, timed: bool) -> tuple[Progress, TaskID]:
        with self._lock:
            if not self._open:
                heading = TextColumn("{task.fields[title]}", markup=False)  # as a field, since a path may hold braces
                detail = TextColumn("{task.description}", markup=False)
                columns = heading, BarColumn(), _Count(), _TimeLeft(), TimeElapsedColumn(), detail
                console = Console(file=cast(TextIO, Forgiving(sys.stderr)))
                self._bars = Progress(*columns, console=console, redirect_stdout=False)
            self._open.add(task := self._bars.add_task("", total=None, title=printable(title), timed=timed))
            if self._bars.console.is_terminal:
                self._bars.start()
            else:
                say(f"{title}...")
            return self._bars, task

    def end(self, task: TaskID) -> None:
        with self._lock:
            self._open.remove(task)
            self._bars.stop_task(task)
            if not self._open and self._bars.console.is_terminal:
                self._bars.stop()


_display = _Display()


@contextmanager
def progress_bar(title: str, timed: bool = True) -> Iterator[Callable[..., None]]:
    """A bar, as `show(done, total, detail="")`. It appears with the first call; a log gets the title instead."""
    shown: list[tuple[Progress, TaskID]] = []

    def show(done: int, total: int | None, detail: str = "") -> None:
        if not shown:
            shown.append(_display.add(title, timed))
        bars, task = shown[0]
        bars.update(task, completed=done, total=total, description=detail)

    try:
        yield show
    finally:
        for _, task in shown:
            _display.end(task)


@contextmanager
def showing_compilation() -> Iterator[None]:
    """A bar whenever kernels are being compiled. A log gets a line for each quarter."""
    bars: list[Callable[..., None]] = []
    ending, logged = ExitStack(), {0}

    def show(percent: int) -> None:
        if not bars:
            bars.append(ending.enter_context(progress_bar(COMPILING, timed=False)))
        bars[0](percent, 100, f"{percent}%")
        if (step := percent // _LOG_STEP_PERCENT) not in logged and not Forgiving(sys.stderr).isatty():
            logged.add(step)
            say(f"{COMPILING}: {percent}%")
        if percent == 100:
            ending.close()
            bars.clear()
            logged.intersection_update({0})

    with ending, reporting_compilation(show, say):
        yield
