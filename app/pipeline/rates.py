"""How often something has happened lately."""

import time
from collections import deque

_WINDOW_S = 2.0


class Rate:
    def __init__(self) -> None:
        self.count = 0
        self._times_s: deque[float] = deque(maxlen=2000)

    def tick(self) -> None:
        self.count += 1
        self._times_s.append(time.perf_counter())

    @property
    def hz(self) -> float:
        now_s = time.perf_counter()
        recent = [time_s for time_s in self._times_s.copy() if now_s - time_s < _WINDOW_S]
        return (len(recent) - 1) / (recent[-1] - recent[0]) if len(recent) > 1 and recent[-1] > recent[0] else 0.0
