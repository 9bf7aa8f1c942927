"""What happens when a kernel is first called with a signature: it is loaded, waited for, or compiled."""

import atexit
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FunctionType
from typing import Any, TypeAlias

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

from ..width import LANES, LANES_VARIABLE
from .digest import name_of
from .pool import Need, Pool
from .reports import report_not_kept, report_progress
from .store import STORE

# It may raise, or give a function to call in the kernel's place.
FirstCall: TypeAlias = Callable[["Kernel", tuple[Any, ...]], Any]


class _ThisThread(threading.local):
    first_call: FirstCall | None = None
    expected: Need | None = None
    meanwhile: Callable[[], None] | None = None


def _keep(name: str, content: bytes) -> None:
    if not STORE.write(name, content):
        report_not_kept()


_here = _ThisThread()
POOL = Pool({LANES_VARIABLE: str(LANES)}, _keep, report_progress)
atexit.register(POOL.stop)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=POOL.forget)


def expect(need: Need | None) -> None:
    """Say what this thread is about to do. If a kernel then proves to be missing, all cores compile the whole need."""
    _here.expected = need


def first_calls_go_to(first_call: FirstCall) -> AbstractContextManager[None]:
    return _on_this_thread("first_call", first_call)


def while_waiting(meanwhile: Callable[[], None]) -> AbstractContextManager[None]:
    """Inside, this thread calls `meanwhile` whenever it waits for a kernel. That may raise to give up."""
    return _on_this_thread("meanwhile", meanwhile)


@contextmanager
def _on_this_thread(name: str, value: object) -> Iterator[None]:
    before = getattr(_here, name)
    setattr(_here, name, value)
    try:
        yield
    finally:
        setattr(_here, name, before)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: FunctionType, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache = _Cache(function)

    def name_for(self, signature: tuple[Any, ...]) -> str:
        return name_of(self.py_func, signature)

    def is_compiled(self, signature: tuple[Any, ...]) -> bool:
        return STORE.read(self.name_for(signature)) is not None

    def _compile_for_args(self, *arguments: Any) -> Any:
        """numba calls this before it takes its compiler's lock, so waiting here holds no other thread up."""
        signature = tuple(map(self.typeof_pyval, arguments))
        if _here.first_call and (stand_in := _here.first_call(self, signature)):
            return stand_in
        if not self.is_compiled(signature):
            needs, _here.expected = [_here.expected] if _here.expected else [], None
            POOL.compile(needs, _here.meanwhile)
            POOL.wait_until(lambda: not POOL.is_coming(self.name_for(signature)), _here.meanwhile)
        return super()._compile_for_args(*arguments)


class _Cache(NullCache):  # type: ignore[misc]
    """In place of numba's, which cannot start with no folder to write to, and knows only one processor."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function

    def load_overload(self, signature: tuple[Any, ...], context: Any) -> Any:
        context.refresh()
        content = STORE.read(name_of(self._function, signature))
        return content and CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: tuple[Any, ...], compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            raise TypeError(f"{self._function.__name__} holds an address, which is of no use to another process")
        _keep(name_of(self._function, signature), dumps(compiled._reduce()))
