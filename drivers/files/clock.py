"""The ticks in which an output video counts its times, and whether they were fine enough."""

from collections import deque
from fractions import Fraction

from .retouching import FFMPEGS_TICK_NS

_TOLERANCE = 0.1  # of the time between frames
_MOST_MP4_TICKS = 2**31 - 1  # from a frame to any that may be stored before it
_REORDERED_FRAMES = 6
_A_DAY_FITS_HZ = 24_000


def as_fraction(rate_hz: float) -> Fraction:
    """The rate, within what FFmpeg's fractions hold."""
    most = max(1001, round(1000 / rate_hz))
    return Fraction(rate_hz).limit_denominator(max(min(most, int((2**31 - 1) / max(rate_hz, 1))), 1))


class Clock:
    """An output's clock. `tick_s` is the real tick, and `written_tick_s` the one that FFmpeg is told."""

    def __init__(self, container: str, rate: Fraction, may_be_retouched: bool) -> None:
        self._is_mp4, self._period_s = container == "mp4", 1 / rate
        if self._is_mp4:
            self.tick_s = self.written_tick_s = Fraction(1, _mp4_ticks_hz(rate))
        else:
            tick_ns = (1000 if rate < 50_000 else 10) if may_be_retouched else FFMPEGS_TICK_NS
            self.tick_s, self.written_tick_s = Fraction(tick_ns, 10**9), Fraction(FFMPEGS_TICK_NS, 10**9)
        self.period_ticks = max(round(self._period_s / self.tick_s), 1)
        self._recent: deque[int] = deque(maxlen=_REORDERED_FRAMES)
        self._last_s: Fraction | None = None
        self._cut_ticks, self._is_coarse = 0, False

    @property
    def has_ticked(self) -> bool:
        return bool(self._recent)

    def note(self, ticks: int) -> None:
        self._recent.append(ticks)

    def ticks(self, time_ns: int) -> int:
        """The next frame's time in ticks. They always rise."""
        time_s = Fraction(time_ns, 10**9)
        ticks = max(round(time_s / self.tick_s) - self._cut_ticks, self._recent[-1] + 1 if self._recent else 0)
        room = _MOST_MP4_TICKS - 2 * _REORDERED_FRAMES * self.period_ticks
        if self._is_mp4 and self._recent and ticks - self._recent[0] > room + _REORDERED_FRAMES * self.period_ticks:
            shortened = max(self._recent[0] + room, self._recent[-1] + self.period_ticks)
            self._cut_ticks, ticks = self._cut_ticks + ticks - shortened, shortened
        step_s = time_s - self._last_s if self._last_s is not None and time_s > self._last_s else self._period_s
        self._is_coarse |= abs((ticks + self._cut_ticks) * self.tick_s - time_s) > _TOLERANCE * step_s
        self._last_s = time_s
        self.note(ticks)
        return ticks

    def notes(self) -> list[str]:
        """What the video could not hold."""
        notes = []
        if self._cut_ticks:
            hours = float(self._cut_ticks * self.tick_s) / 3600
            notes.append(f"This .mp4 cannot hold so long a pause, and is {hours:.3g} h shorter: .mkv can.")
        if self._is_coarse:
            notes.append(
                f"This video cannot hold all times to a tenth of a frame: its own rise in steps of "
                f"{float(self.tick_s) * 1000:.3g} ms. A folder of PNG or .ome.tif keeps them."
            )
        return notes


def _mp4_ticks_hz(rate: Fraction) -> int:
    """A whole number of them to a frame, and so few that a pause of a day fits where the rate allows."""
    if rate < 0.01:
        return max(min(1000, int(_MOST_MP4_TICKS * rate / (8 * _REORDERED_FRAMES))), 1)
    if rate > _A_DAY_FITS_HZ / 20:
        return 20 * round(rate)
    if rate.numerator <= _A_DAY_FITS_HZ:
        return _A_DAY_FITS_HZ // rate.numerator * rate.numerator
    return rate.numerator if rate.denominator == 1001 else _A_DAY_FITS_HZ
