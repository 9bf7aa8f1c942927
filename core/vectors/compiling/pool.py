"""Compiles in other processes, one for each core: numba uses a single core, and holds the GIL against a camera."""

import heapq
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...workers import available_cores

_MOST_PROCESSES = 8  # more would only wait for the largest kernel, and each takes about 400 MB
_POLL_S = 0.1
_COMMAND = "-P", "-m", f"{__package__}.worker"


class Need(NamedTuple):
    """A module's function and its arguments, for a brief run that calls all the kernels which some work will."""

    function: Callable[..., object]
    arguments: tuple[Hashable, ...] = ()

    def run(self) -> None:
        self.function(*self.arguments)


class Job(NamedTuple):
    """One kernel for one signature, as `pickled` for the worker."""

    name: str
    size: int
    pickled: bytes


@dataclass(order=True)
class _Task:
    """Needs are looked into first. Then the jobs of an earlier one come before those of a later, the largest first."""

    rank: tuple[int, int]
    work: Need | Job = field(compare=False)


class Pool:
    """Its processes have this `environment`, and last while there is work.

    `keep` gets the kernels that they had no folder for, and `show` the per cent that are done. A job that fails is
    left to whoever needs it, and `failure` says why.
    """

    def __init__(
        self,
        environment: Mapping[str, str],
        keep: Callable[[str, bytes], None],
        show: Callable[[int], None],
    ) -> None:
        self._environment, self._keep, self._show = environment, keep, show
        self.forget()

    def forget(self) -> None:
        """A forked process has none of the threads."""
        self._changed, self._tasks = threading.Condition(), list[_Task]()
        self._names: dict[Need, set[str] | None] = {}  # of its jobs, once those are known
        self._unfinished: dict[str, int] = {}  # each job's size
        self._finished: set[str] = set()
        self._finished_size = 0
        self._threads: list[threading.Thread] = []
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._serving = 0
        self.failure: str | None = None

    @property
    def is_busy(self) -> bool:
        return bool(self._unfinished) or None in self._names.values()

    def begin(self, needs: Iterable[Need]) -> None:
        with self._changed:
            for need in needs:
                if need not in self._names:
                    heapq.heappush(self._tasks, _Task((-1, len(self._names)), need))
                    self._names[need] = None
            while self._tasks and self._serving < min(available_cores(), _MOST_PROCESSES):
                self._threads.append(threading.Thread(target=self._serve, name="shutterwise-compile", daemon=True))
                self._threads[-1].start()
                self._serving += 1
            self._changed.notify_all()

    def is_done(self, need: Need) -> bool:
        """It takes no lock, since a camera's thread asks, and `show` may be stuck on a terminal."""
        return (names := self._names.get(need, set())) is not None and names.isdisjoint(self._unfinished)

    def is_coming(self, name: str) -> bool:
        """Whether there is such a job, or may be."""
        with self._changed:
            return name in self._unfinished or None in self._names.values()

    def compile(self, needs: Sequence[Need], meanwhile: Callable[[], None] | None = None) -> None:
        self.begin(needs)
        self.wait_until(lambda: all(map(self.is_done, needs)), meanwhile)

    def stop(self) -> None:
        """Drop all that is not done."""
        with self._changed:
            self._drop_all()
            for process in self._processes:
                process.kill()

    def wait_until(self, is_so: Callable[[], bool], meanwhile: Callable[[], None] | None) -> None:
        """`meanwhile` is called again and again, and may raise to give up."""
        with self._changed:
            while not is_so():
                self._changed.wait(_POLL_S)
                if meanwhile:
                    meanwhile()
        for thread in self._threads.copy():
            while thread.is_alive() and not self.is_busy:
                thread.join(_POLL_S)

    def _serve(self) -> None:
        task, process = None, None
        try:
            process = self._start_process()
            assert process.stdin
            assert process.stdout
            while task := self._take():
                pickle.dump(task.work, process.stdin)
                process.stdin.flush()
                self._finish(task, *pickle.load(process.stdout))
        except Exception as error:
            self._leave(task, f"a process that compiles has failed ({error})")
        finally:
            if process:
                process.kill()
                with suppress(OSError), process:  # which closes the pipes, and waits
                    pass
                with self._changed:
                    self._processes.remove(process)

    def _start_process(self) -> "subprocess.Popen[bytes]":
        # In a group of its own, since Ctrl-C ends only the capture, and completing the take still needs the kernels.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.BELOW_NORMAL_PRIORITY_CLASS}
        ours = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        if getattr(sys, "frozen", False):
            raise OSError("a frozen program has no Python to start")
        environment = {**os.environ, **ours, **self._environment}
        process = subprocess.Popen([sys.executable, *_COMMAND], env=environment, **pipes, **apart)
        with self._changed:
            self._processes.add(process)
        return process

    def _take(self) -> _Task | None:
        with self._changed:
            self._changed.wait_for(lambda: self._tasks or not self.is_busy)
            if self._tasks:
                return heapq.heappop(self._tasks)
            self._serving -= 1
            return None

    def _finish(self, task: _Task, jobs: list[Job], not_kept: dict[str, bytes], failure: str | None) -> None:
        for name, content in not_kept.items():
            self._keep(name, content)
        with self._changed:
            self.failure, had_jobs = self.failure or failure, bool(self._unfinished or self._finished_size)
            if isinstance(task.work, Job):
                self._finished_size += self._unfinished.pop(task.work.name, 0)
                self._finished.add(task.work.name)
            elif self._names[task.work] is None:
                for job in jobs:
                    if job.name not in self._unfinished and job.name not in self._finished:
                        self._unfinished[job.name] = job.size
                        heapq.heappush(self._tasks, _Task((task.rank[1], -job.size), job))
                self._names[task.work] = {job.name for job in jobs}
            if had_jobs or self._unfinished:
                self._report()
            self._changed.notify_all()

    def _leave(self, task: _Task | None, why: str) -> None:
        with self._changed:
            if task:
                self._finish(task, [], {}, why)
            self._serving, self.failure = self._serving - 1, self.failure or why
            if not self._serving:
                self._drop_all()

    def _drop_all(self) -> None:
        had_jobs = bool(self._unfinished)
        self._tasks.clear()
        self._unfinished.clear()
        self._names = {need: names or set() for need, names in self._names.items()}
        if had_jobs:
            self._report()
        self._changed.notify_all()

    def _report(self) -> None:
        if None in self._names.values():  # the whole is not known yet
            return
        if self._unfinished:
            self._show(min(100 * self._finished_size // (self._finished_size + sum(self._unfinished.values())), 99))
        else:
            self._finished_size = 0
            self._show(100)
