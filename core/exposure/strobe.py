"""Light that comes and goes from frame to frame: a strobe, or lamps in turn."""

from collections import deque

_RISE = 1.4  # from one frame to the next
_LONGEST_CYCLE_FRAMES = 64
_OVERDUE_CYCLES = 1.5


class StrobeWatch:
    """While the light keeps flaring up, it is the lit frames that say how much of it to gather."""

    def __init__(self) -> None:
        self._wanted_us: deque[float] = deque(maxlen=2 * _LONGEST_CYCLE_FRAMES)
        self._rises: deque[int] = deque(maxlen=2)
        self._frames, self._has_fallen = 0, True

    def light_us(self, wanted_us: float) -> float:
        """The light to gather, given what the newest frame alone would call for."""
        self._frames += 1
        before_us = self._wanted_us[-1] if self._wanted_us else wanted_us
        if self._has_fallen and _RISE * wanted_us < before_us:
            self._rises.append(self._frames)
            self._has_fallen = False
        self._has_fallen |= wanted_us > _RISE * before_us
        self._wanted_us.append(wanted_us)
        if len(self._rises) < 2:
            return wanted_us
        cycle, since = self._rises[1] - self._rises[0], self._frames - self._rises[1]
        if cycle > _LONGEST_CYCLE_FRAMES or since > _OVERDUE_CYCLES * cycle:
            return wanted_us
        return min(list(self._wanted_us)[-(cycle + since + 1) :])
