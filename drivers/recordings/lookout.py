"""Keeps an eye on a running take: it warns of a disk that will not last, and writes the status into the log."""

import math
import threading
import time
from collections.abc import Callable

from shutterwise.core.wording import duration

from ..notices import Journal
from .status import RecordingStatus, status_line

_LOOK_S, _LOG_S = 2.0, 60.0
_WARNINGS_S = (3600.0, 600.0)  # of time left, for a take with no set length


class Lookout:
    """It runs from `start` to `end`. The take is to last `planned_s`, and so many `takes` like it share the disk."""

    def __init__(self, status: Callable[[], RecordingStatus], tell: Callable[[str], None], log: Journal) -> None:
        self._status, self._tell, self._log = status, tell, log
        self.planned_s, self.takes, self._warned_s = math.inf, 1, math.inf
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._run, name="shutterwise-lookout", daemon=True)

    def start(self) -> None:
        with self._lock:
            if not self._ended.is_set():
                self._thread.start()

    def end(self) -> None:
        with self._lock:
            self._ended.set()
        if self._thread.ident:
            self._thread.join()

    def _run(self) -> None:
        logged_s = time.perf_counter()
        self._look(self._status())
        while not self._ended.wait(_LOOK_S):
            self._look(status := self._status())
            if time.perf_counter() - logged_s >= _LOG_S:
                logged_s += _LOG_S
                self._log.info("%s", status_line(status))

    def _look(self, status: RecordingStatus) -> None:
        left_s = math.inf if status.disk_left_s is None else status.disk_left_s / self.takes
        if left_s + status.seconds >= self.planned_s:
            return
        limits_s = (*_WARNINGS_S, self.planned_s) if self.planned_s < math.inf else _WARNINGS_S
        if passed_s := [limit_s for limit_s in limits_s if left_s < limit_s < self._warned_s]:
            self._warned_s = min(passed_s)
            asked = f", and the take is to last {duration(self.planned_s)}" if self.planned_s < math.inf else ""
            self._tell(
                f"The disk will be full in about {duration(left_s)}{asked}. --keep or a ring would take less room."
            )
