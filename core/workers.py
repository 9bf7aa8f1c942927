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
    return list(pairwise(first + (last - first) * part // count for part in range(count + 1)))


class Rooms:
    """Lends each running kernel its own scratch, so there is no more of that than there are threads."""

    def __init__(self, new_room: Callable[[], object]) -> None:
        self._new_room = new_room
        self._spare: list[object] = []

    def call(self, kernel: Callable[..., object], *arguments: object) -> None:
        """The room is the kernel's last argument."""
        try:
            room = self._spare.pop()
        except IndexError:
            room = self._new_room()
        kernel(*arguments, room)
        self._spare.append(room)


@dataclass
class _Batch:
    unfinished: int
    error: BaseException | None = None


class Workers:
    """The calling thread and `threads - 1` helpers. A task may itself call `run`: whoever waits, helps."""

    def __init__(self, threads: int | None = None) -> None:
        self._helper_count = (threads or available_cores()) - 1
        self._helpers: list[threading.Thread] = []
        self._waiting: deque[tuple[Callable[[], object], _Batch]] = deque()
        self._changed = threading.Condition()

    def run(self, tasks: Iterable[Callable[[], object]]) -> None:
        """Return when all the tasks have ended, and raise the first error if any had one."""
        batch = _Batch(len(tasks := list(tasks)))
        with self._changed:
            self._waiting.extend((task, batch) for task in tasks)
            self._changed.notify(len(tasks) - 1)
            while len(self._helpers) < min(self._helper_count, len(tasks) - 1):
                self._helpers.append(threading.Thread(target=self._help, name="shutterwise-kernel", daemon=True))
                self._helpers[-1].start()
        self._work(lambda: not batch.unfinished)
        if batch.error:
            raise batch.error

    def close(self) -> None:
        """End the helpers. A later `run` starts new ones."""
        with self._changed:
            helpers, self._helpers = self._helpers, []
            self._changed.notify_all()
        for helper in helpers:
            if helper is not threading.current_thread():  # the garbage collector may close from any thread
                helper.join()

    def _help(self) -> None:
        self._work(lambda: threading.current_thread() not in self._helpers)

    def _work(self, is_done: Callable[[], bool]) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: is_done() or self._waiting)
                if is_done():
                    return
                task, batch = self._waiting.popleft()
            try:
                if not batch.error:
                    task()
            except BaseException as error:
                batch.error = batch.error or error
            with self._changed:
                batch.unfinished -= 1
                if not batch.unfinished:
                    self._changed.notify_all()
