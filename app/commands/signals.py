"""The signals that ask a command to stop."""

import ctypes
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

if sys.platform == "win32":
    HANG_UP = signal.SIGTERM  # no other program can send it there, so it stands for a closed console
    _AS_CTRL_C = signal.SIGINT, signal.SIGBREAK
else:
    HANG_UP = signal.SIGHUP  # a closed terminal, or a dropped link
    _AS_CTRL_C = (signal.SIGINT,)
_CLOSE_EVENT, _SHUTDOWN_EVENT, _LONGEST_GRACE_S = 2, 6, 20


@contextmanager
def on_stop_signals(handler: Callable[[int], None]) -> Iterator[None]:
    """Catch them. A background job starts with SIGINT ignored, and takes it all the same. `nohup` is respected."""
    numbers = {*_AS_CTRL_C, signal.SIGTERM, *([] if signal.getsignal(HANG_UP) is signal.SIG_IGN else [HANG_UP])}
    _watch_the_console()
    before = {
        each: signal.signal(each, lambda number, _: handler(signal.SIGINT if number in _AS_CTRL_C else number))
        for each in numbers
    }
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@cache  # which also keeps the callback alive
def _watch_the_console() -> object:
    callback = None
    if sys.platform == "win32":
        callback = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(_on_console_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(callback, True)
    return callback


def _on_console_event(event: int) -> bool:
    """Windows calls it on a new thread, and ends the process when it returns, or after about five seconds."""
    if event not in (_CLOSE_EVENT, _SHUTDOWN_EVENT):
        return False
    signal.raise_signal(HANG_UP)
    time.sleep(_LONGEST_GRACE_S)
    return True
