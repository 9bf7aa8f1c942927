"""Running a camera's sensor faster than the pictures, with a period that follows the exposure."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from shutterwise.core import Limits, Range

from ..control.stream import longest_exposure_us, period_for_us
from .link import Link
from .nodes import Nodes
from .pacing import RATES, frame_rate_hz, set_rate

_CONVERTERS = ("AdcBitDepth", "ADCBitDepth", "SensorBitDepth", "BslSensorBitDepth", "SensorReadoutMode")
_MORE_THAN_ANY_HZ = 10_000


def speed_up(
    nodes: Nodes, link: Link, wanted_hz: float, set_by_hand: Collection[str], notify: Callable[[str], None]
) -> None:
    """Set the rate that is nearest to `wanted_hz`, which may be infinite, and say what limits it."""
    if not nodes.first_writable(*RATES):
        notify("The camera's frame rate cannot be set, so its sensor runs as it is.")
        return
    link.make_room_for(min(wanted_hz, _MORE_THAN_ANY_HZ))

    def rate_hz() -> float:
        set_rate(nodes, min(wanted_hz, _MORE_THAN_ANY_HZ))
        return frame_rate_hz(nodes) or 0.0

    for name in (name for name in _CONVERTERS if name not in set_by_hand and nodes.is_writable(name)):
        if (best_hz := rate_hz()) >= 0.99 * wanted_hz:
            break
        best = before = nodes.read(name)
        for choice in nodes.choices(name):
            # A converter of eight bits would cost more in rounding than its frames gain.
            if "8" not in choice and nodes.change(name, choice) and (its_hz := rate_hz()) > 1.01 * best_hz:
                best, best_hz = choice, its_hz
        nodes.change(name, best)
        if best != before:
            notify(f"{name} is {best} instead of {before}, for a higher rate.")
    if (actual_hz := rate_hz()) < 0.99 * wanted_hz:
        cause = "its link" if link.is_full_at(actual_hz) else "its sensor's readout"
        remedy = "8 bits or a smaller --size" if link.is_full_at(actual_hz) else "fewer rows, by --size,"
        notify(f"The sensor runs at {actual_hz:.0f} frames/s, which is as fast as {cause} allows: {remedy} would help.")


class FastSensor:
    """A streaming sensor whose `period_us` is written along with its exposure.

    Left to itself, one camera would refuse a longer exposure, and another never get its rate back after it.
    """

    def __init__(self, nodes: Nodes, exposure_name: str | None, period_us: float, picture_period_us: float) -> None:
        self._nodes, self._exposure_name = nodes, exposure_name
        self.period_us = self._fastest_us = self._shortest_us = period_us
        self._picture_period_us = max(picture_period_us, period_us)
        self._rate_name = nodes.first_writable(*RATES)

    @property
    def can_slow(self) -> bool:
        return self._rate_name is not None

    def limits(self, of_the_stream: Limits) -> Limits:
        return replace(of_the_stream, frame_period_us=self._picture_period_us, shortest_period_us=self._shortest_us)

    def longest_period_us(self) -> float:
        return self._picture_period_us if self.can_slow else self.period_us

    def exposure_range_us(self, stated: Range) -> Range:
        """What the node states may hold only for the present period."""
        return replace(stated, maximum=max(stated.maximum, self.longest_period_us())) if self.can_slow else stated

    def limit_rate(self, rate_hz: float) -> None:
        self._shortest_us = min(max(1e6 / rate_hz, self._fastest_us), self._picture_period_us)
        self._set_period(max(self._shortest_us, period_for_us(self._nodes.read(self._exposure_name or "") or 0)))

    def write_exposure(self, exposure_us: float) -> float:
        if exposure_us <= 1.01 * self._shortest_us or not self.can_slow:
            exposure_us = min(exposure_us, longest_exposure_us(self._shortest_us))
        period_us = max(self._shortest_us, period_for_us(exposure_us))
        self._set_period(max(period_us, self.period_us))
        if period_us > self._shortest_us and self._exposure_name:  # some need more time between exposures
            period_us = max(period_us, self.period_us * exposure_us / self._nodes.range(self._exposure_name).maximum)
            period_us = min(period_us, self._picture_period_us)
            self._set_period(max(period_us, self.period_us))
        written_us = self._nodes.write_number(self._exposure_name or "", exposure_us)
        self._set_period(period_us)
        return written_us

    def _set_period(self, period_us: float) -> None:
        if self._rate_name and not math.isclose(period_us, self.period_us, rel_tol=1e-4):
            self.period_us = 1e6 / (self._nodes.write_number(self._rate_name, 1e6 / period_us) or 1e6 / self.period_us)
