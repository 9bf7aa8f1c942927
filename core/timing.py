"""Time spent, by stage."""

from collections import defaultdict
from time import perf_counter


class _Lap:
    """Not a generator, which would cost several more calls each time."""

    __slots__ = "_seconds", "_stage", "_start_s"

    def __init__(self, seconds: dict[str, float], stage: str) -> None:
        self._seconds, self._stage, self._start_s = seconds, stage, perf_counter()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._seconds[self._stage] += perf_counter() - self._start_s


class Stopwatch:
    """Sums of time. `with stopwatch("merge"): ...` adds to `seconds["merge"]`."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def __call__(self, stage: str) -> _Lap:
        return _Lap(self.seconds, stage)
