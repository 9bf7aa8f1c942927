"""Long work that the user has asked for: it shows progress, can be cancelled, and ends in something to read."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from shutterwise.drivers import CameraOptions
from shutterwise.drivers.files.replacing import fresh_path, staged

from ..calibration.steps import Step, take_step
from ..check.steps import Check
from ..conversion.bags import conversion_for
from ..conversion.job import Job, Source
from .messages import Activity, Messages


class Result(NamedTuple):
    title: str
    lines: list[str]


class _Cancelled(Exception):
    pass


class Task:
    def __init__(self, title: str, messages: Messages) -> None:
        self.title, self.messages = title, messages
        self.activity = Activity(title, can_be_cancelled=True)
        self.result: Result | None = None
        self.is_done = self._is_cancelled = False

    def cancel(self) -> None:
        self._is_cancelled = True

    def progress(self, done: int, total: int | None, detail: str = "") -> None:
        if self._is_cancelled and done != total:
            raise _Cancelled
        self.activity = Activity(f"{self.title}: {detail}" if detail else self.title, done, total or 0, True)

    def run(self, work: Callable[["Task"], list[str]]) -> None:
        with self.messages.trying(self.title.split()[0]), suppress(_Cancelled):
            if lines := work(self):
                self.result = Result(self.title, lines)
        self.is_done = True


CameraWork: TypeAlias = Callable[[str, CameraOptions, Task], list[str]]  # on the camera with that spec, which is closed


def calibrating(step: Step) -> CameraWork:
    return lambda spec, options, task: take_step(step, spec, options, True, task.progress, task.messages.tell)


def checking(folder: Path, seconds: float) -> CameraWork:
    def work(spec: str, options: CameraOptions, task: Task) -> list[str]:
        report = Check(seconds, task.progress, task.messages.tell).run(spec, options)
        with staged(path := fresh_path(folder, "check", ".txt")) as draft:
            draft.write_text(report.text(), "utf-8")
        return [*report.verdict(), f"The report is {path}: attach it to a bug."]

    return work


def exporting(source: Source, job: Job, out: Path, overwrite: bool) -> Callable[[Task], list[str]]:
    def work(task: Task) -> list[str]:
        outcome = conversion_for(source, job, out, overwrite, task.messages.tell).run(task.progress)
        task.messages.tell(" ".join([outcome.headline(out), *outcome.notes]))
        return [outcome.headline(out), *(f"Warning: {text}" for text in outcome.warnings)] if outcome.warnings else []

    return work
