"""One exposure for several cameras."""

import math
import threading
from collections import OrderedDict

from .controller import EXPOSURE_DEAD_BAND

_STALE_FRAMES = 30  # of each of the others, after which a camera that has fallen silent has no say
_REMEMBERED_PULSES = 64


class SharedExposure:
    """The shortest exposure that any camera wants. Any thread may ask."""

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), 0
        self._wanted: dict[int, tuple[float, int]] = {}  # by camera: the exposure, and at which call
        self._by_pulse: OrderedDict[int, float] = OrderedDict()
        self._exposure_us = math.inf

    def agree(self, camera: int, pulse: int | None, wanted_us: float) -> float:
        """The exposure to ask for. All get the same answer for one `pulse`, so that it reaches the same frames."""
        with self._lock:
            self._calls += 1
            self._wanted[camera] = wanted_us, self._calls
            if pulse is not None and pulse in self._by_pulse:
                return self._by_pulse[pulse]
            oldest = self._calls - _STALE_FRAMES * len(self._wanted)
            shortest_us = min(exposure_us for exposure_us, call in self._wanted.values() if call > oldest)
            if abs(math.log(self._exposure_us / shortest_us)) > EXPOSURE_DEAD_BAND:
                self._exposure_us = shortest_us
            if pulse is not None:
                self._by_pulse[pulse] = self._exposure_us
                if len(self._by_pulse) > _REMEMBERED_PULSES:
                    self._by_pulse.popitem(last=False)
            return self._exposure_us
