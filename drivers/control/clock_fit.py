"""A running fit from a camera's clock to ours.

A frame can be late, but never early. So the line is not through the times of arrival, but along their lower edge
(Moon, Skelly and Towsley, INFOCOM 1999), which jitter does not move.
"""

import math
from collections import deque
from itertools import combinations, pairwise
from statistics import median
from typing import NamedTuple

_BUCKET_S, _BUCKETS = 0.25, 240  # the earliest frame of each is kept
_FEWEST_POINTS, _MOST_POINTS = 6, 40  # from which the unit is judged
_FIRST_SPAN_S, _SETTLING_SPAN_S = 0.15, 1.0
_OTHER_UNIT = 0.12  # by which the rate must be off 1 at first
_MOST_DRIFT, _MOST_JITTER_S = 3e-4, 0.01
_LEAP_S, _PATIENCE_S = 0.1, 2.0  # how far off the line the clock has jumped; if frames are late, for how long
_RECENT_FRAMES = 64


class _Point(NamedTuple):
    """Seconds by the camera's clock and by ours, since the fit began."""

    device_s: float
    host_s: float


class ClockFit:
    """`rate` is our seconds for one of the camera's. `unit` is the same without drift, if that counts nanoseconds."""

    def __init__(self) -> None:
        self.rate, self.counts_ns, self.is_settled = 1.0, True, False
        self._origin: tuple[int, float] | None = None
        self._first: list[_Point] = []
        self._lowest: deque[_Point] = deque(maxlen=_BUCKETS)
        self._recent: deque[_Point] = deque(maxlen=_RECENT_FRAMES)
        self._offset_s = self._bucket_s = self._on_time_s = 0.0
        self._last_ns = 0

    @property
    def unit(self) -> float:
        return 1.0 if self.counts_ns else self.rate

    @property
    def mean_delay_s(self) -> float:
        """How far the last frames that were waited for lie above the line."""
        return sum(map(self._delay_s, self._recent)) / max(len(self._recent), 1)

    def host_s(self, device_ns: int) -> float:
        """When a frame with this timestamp arrives, if nothing holds it up."""
        assert self._origin
        return self._origin[1] + self._offset_s + self.rate * (device_ns - self._origin[0]) / 1e9

    def add(self, device_ns: int, host_s: float, was_waited_for: bool) -> None:
        """Add a frame. One that lay in a queue says only that it cannot have come later."""
        if self._has_jumped(device_ns, host_s, was_waited_for):
            self._origin, self._offset_s, self._bucket_s, self._on_time_s = (device_ns, host_s), 0.0, -math.inf, host_s
            for points in (self._first, self._lowest, self._recent):
                points.clear()
        assert self._origin
        self._last_ns, point = device_ns, _Point((device_ns - self._origin[0]) / 1e9, host_s - self._origin[1])
        if was_waited_for:
            self._recent.append(point)
            if not self.is_settled:
                self._judge_unit(point)
        elif self._lowest and self._delay_s(point) >= 0:
            return
        if point.host_s - self._bucket_s >= _BUCKET_S:
            self._bucket_s = point.host_s
            self._lowest.append(point)
        elif self._delay_s(point) < self._delay_s(self._lowest[-1]):
            self._lowest[-1] = point
        elif self.is_settled:
            return
        self._fit()

    def _delay_s(self, point: _Point) -> float:
        return point.host_s - self._offset_s - self.rate * point.device_s

    def _has_jumped(self, device_ns: int, host_s: float, was_waited_for: bool) -> bool:
        if not self._origin or device_ns <= self._last_ns:
            return True
        delay_s = host_s - self.host_s(device_ns)
        if delay_s < _LEAP_S or not was_waited_for:
            self._on_time_s = host_s
        return self.is_settled and (delay_s < -_LEAP_S or host_s - self._on_time_s > _PATIENCE_S)

    def _judge_unit(self, point: _Point) -> None:
        """Some cameras count microseconds, or ticks of their own. The median of slopes is proof against hiccups."""
        if self._first and point.host_s - self._first[-1].host_s < _SETTLING_SPAN_S / _MOST_POINTS:
            return
        self._first.append(point)
        span_s = point.host_s - self._first[0].host_s
        if len(self._first) >= _FEWEST_POINTS and span_s >= _FIRST_SPAN_S:
            rate = median(_slope(*pair) for pair in combinations(self._first, 2))
            self.is_settled = span_s >= _SETTLING_SPAN_S
            self.counts_ns = abs(rate - 1) < _OTHER_UNIT
            self.rate = 1.0 if self.counts_ns else rate

    def _fit(self) -> None:
        """Of the lines below all points, take that which is nearest to them: an edge of their hull."""
        hull, points = list[_Point](), self._lowest
        for point in points:
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
                hull.pop()
            hull.append(point)
        if self.is_settled and (span_s := points[-1].host_s - points[0].host_s) >= _SETTLING_SPAN_S:
            middle_s = (points[0].device_s + points[-1].device_s) / 2
            self.rate = next(_slope(*edge) for edge in pairwise(hull) if edge[1].device_s >= middle_s)
            # A change of exposure can move arrivals by up to a period.
            period_s = min((b.host_s - a.host_s for a, b in pairwise(self._recent)), default=0)
            self.counts_ns = (abs(self.rate - 1) - _MOST_DRIFT) * span_s < _MOST_JITTER_S + period_s
            if self.counts_ns:
                self.rate = min(max(self.rate, 1 - _MOST_DRIFT), 1 + _MOST_DRIFT)
        self._offset_s = min(point.host_s - self.rate * point.device_s for point in hull)


def _slope(first: _Point, second: _Point) -> float:
    return (second.host_s - first.host_s) / (second.device_s - first.device_s)
