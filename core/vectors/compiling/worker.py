"""A process of the `Pool`. It lists the jobs of a `Need`, or does one. It never runs what it compiles."""

import gc
import os
import pickle
import sys
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import NoneType
from typing import Any, get_args, get_type_hints
from unittest.mock import patch

import numpy as np

from .digest import size_of
from .kernel import Kernel, first_calls_go_to
from .pool import Job, Need
from .store import STORE

_NICENESS = 5  # the camera comes first


def jobs_of(need: Need) -> list[Job]:
    """Rehearse a need with stand-ins for the kernels, to learn their signatures without waiting for any of them."""
    jobs: dict[str, Job] = {}

    def stand_in(kernel: Kernel, signature: tuple[Any, ...]) -> Any:
        function, name = kernel.py_func, kernel.name_for(signature)
        if name not in jobs:
            jobs[name] = Job(name, size_of(function), pickle.dumps((function.__module__, function.__name__, signature)))
        return partial(_pretend, get_type_hints(function)["return"])

    with first_calls_go_to(stand_in), patch.object(np, "empty", np.zeros), np.errstate(all="ignore"):
        need.run()
    return list(jobs.values())


def _pretend(returned: Any, *arguments: Any) -> Any:
    """Put noise into arrays that are still blank, since Python may divide by what a kernel has written."""
    for each in arguments:
        if isinstance(each, tuple):
            _pretend(NoneType, *each)
        elif isinstance(each, np.ndarray) and each.dtype.kind == "f" and each.flags.writeable and not each.any():
            each[...] = np.random.default_rng(0).uniform(1, 2, each.shape)
    return _one_of(returned)


def _one_of(kind: Any) -> Any:
    return tuple(map(_one_of, get_args(kind))) if get_args(kind) else None if kind is NoneType else kind(1)


def _do(work: Need | Job) -> list[Job]:
    if isinstance(work, Need):
        return [job for job in jobs_of(work) if STORE.read(job.name) is None]
    module, name, signature = pickle.loads(work.pickled)
    getattr(import_module(module), name).compile(signature)
    return []


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if sys.platform != "win32":
        os.nice(_NICENESS)
    gc.set_threshold(100_000)  # the compiler makes millions of small objects
    with suppress(EOFError, BrokenPipeError):
        while work := pickle.load(sys.stdin.buffer):
            try:
                jobs, failure = _do(work), None
            except Exception as error:
                jobs, failure = [], f"{type(error).__name__}: {error}"
            pickle.dump((jobs, STORE.in_memory, failure), answers)
            answers.flush()
            STORE.in_memory.clear()


if __name__ == "__main__":
    main()
