"""Spreads kernel calls over the cores. Kernels release the GIL, so plain threads are enough."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(first: int, last: int, longest: int) -> list[tuple[int, int]]:
    """Cut a range into one near-equal part or an even number. Cuts never depend on the machine, so nor do results."""
    count = -(-(last - first) // longest)
    if count > 1:
        count = min(count + count % 2, last - first)
    return _cut(first, last, count)


def _cut(first: int, last: int, count: int) -> list[tuple[int, int]]:
    return list(pairwise(first + (last - first) * part // count for part in range(count + 1)))


class ScratchPool:
    """Lends each running kernel its own scratch, so there is no more of that than there are threads."""

    def __init__(self, new_scratch: Callable[[], object]) -> None:
        self._new_scratch = new_scratch
        self._spare: list[object] = []

    def call(self, kernel: Callable[..., object], *arguments: object) -> None:
        """The scratch is the kernel's last argument."""
        try:
            scratch = self._spare.pop()
        except IndexError:
            scratch = self._new_scratch()
        kernel(*arguments, scratch)
        self._spare.append(scratch)


@dataclass(eq=False)
class _Batch:
    waiting: deque[Callable[[], object]]
    unfinished: int
    depth: int  # how many calls of `run` it is inside
    error: BaseException | None = None


class Workers:
    """The calling thread and `threads - 1` helpers. A task may itself call `run`: whoever waits, helps."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads or available_cores()
        self._helpers: list[threading.Thread] = []
        self._batches: list[_Batch] = []  # that have tasks waiting, oldest first
        self._changed, self._here = threading.Condition(), threading.local()

    def share(self, first: int, last: int, longest: int) -> list[tuple[int, int]]:
        """Cut a range into as many parts for each thread, for work that comes out the same wherever it is cut.

        No part is less than a quarter of the `longest`, unless it is the only one.
        """
        count = -(-(last - first) // (longest * self._threads)) * self._threads
        return _cut(first, last, max(min(count, (last - first) // -(-longest // 4)), 1))

    def run(self, tasks: Iterable[Callable[[], object]]) -> None:
        """Return when all the tasks have ended, and raise the first error if any had one. The first runs here."""
        waiting = deque(tasks)
        if len(waiting) <= 1 or self._threads == 1:
            for task in waiting:
                task()
            return
        batch, first = _Batch(waiting, len(waiting), getattr(self._here, "depth", 0)), waiting.popleft()
        with self._changed:
            self._batches.append(batch)
            self._changed.notify_all()
            while len(self._helpers) < min(self._threads - 1, len(waiting)):
                self._helpers.append(threading.Thread(target=self._help, name="shutterwise-kernel", daemon=True))
                self._helpers[-1].start()
        self._do(first, batch)
        while taken := self._take(lambda: not batch.unfinished, batch):
            self._do(*taken)
        self._here.depth = batch.depth
        if batch.error:
            raise batch.error

    def give_way(self) -> None:
        """Pause a long task, to help with all that are waiting. Its rest then fills the gaps in their caller's work.

        With more threads than two the others can do those, and the long task would become the one that all wait for.
        """
        depth = getattr(self._here, "depth", 0)
        while self._batches and self._threads == 2 and (taken := self._take(lambda: not self._batches, None)):
            self._do(*taken)
        self._here.depth = depth

    def close(self) -> None:
        """End the helpers. A later `run` starts new ones."""
        with self._changed:
            helpers, self._helpers = self._helpers, []
            self._changed.notify_all()
        for helper in helpers:
            if helper is not threading.current_thread():  # the garbage collector may close from any thread
                helper.join()

    def _help(self) -> None:
        while taken := self._take(lambda: threading.current_thread() not in self._helpers, None):
            self._do(*taken)
            del taken  # or the last task's frames would stay in memory

    def _take(self, is_done: Callable[[], bool], own: _Batch | None) -> tuple[Callable[[], object], _Batch] | None:
        """A thread's `own` tasks come first. It leaves those of outer calls alone, which would hold its caller up."""
        with self._changed:
            while not is_done():
                fitting = (batch for batch in self._batches if own is None or batch.depth >= own.depth)
                if batch := own if own and own.waiting else next(fitting, None):
                    if len(batch.waiting) == 1:
                        self._batches.remove(batch)
                    return batch.waiting.popleft(), batch
                self._changed.wait()
        return None

    def _do(self, task: Callable[[], object], batch: _Batch) -> None:
        self._here.depth = batch.depth + 1
        try:
            if not batch.error:
                task()
        except BaseException as error:
            batch.error = batch.error or error
        with self._changed:
            batch.unfinished -= 1
            if not batch.unfinished:
                self._changed.notify_all()
