"""Settings of the whole process that live work needs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import cv2

_lock, _undo = threading.Lock(), ExitStack()
_users: list[None] = []


@contextmanager
def tuned_process() -> Iterator[None]:
    """Give OpenCV one thread, as the kernels use every core; and switch threads often, so that capture gets the GIL.

    Both settings are put back when the last user leaves.
    """
    with _lock:
        if not _users:
            _undo.callback(cv2.setNumThreads, cv2.getNumThreads())
            _undo.callback(sys.setswitchinterval, sys.getswitchinterval())
            cv2.setNumThreads(1)
            sys.setswitchinterval(0.001)
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _undo.close()
