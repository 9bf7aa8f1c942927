"""What sets a camera's pace: its frame rate, or a trigger."""

from collections import deque
from collections.abc import Callable

from ..camera import CameraError
from ..options import USUAL_RATE_HZ
from .nodes import Nodes, Value

RATES = ("AcquisitionFrameRateTarget", "AcquisitionFrameRate", "AcquisitionFrameRateAbs")
_RESULTING_RATES = (
    "AcquisitionResultingFrameRate",
    "ResultingFrameRate",
    "ResultingFrameRateAbs",
    "CurrentAcquisitionFrameRate",
    "AcquisitionFrameRateLimit",
)
# The values with which each node holds the rate, the fittest first.
_LIMITERS: dict[str, tuple[Value, ...]] = {
    "AcquisitionFrameRateAuto": ("Off",),
    "AcquisitionFrameRateEnable": (True,),
    "AcquisitionFrameRateEnabled": (True,),
    "AcquisitionFrameRateTargetEnable": (True,),
    "AcquisitionFrameRateMode": ("On", "Basic", "ForceFrameRate"),
}
_TRIGGER_INTERVALS, _SHORTEST_INTERVAL_S = 64, 2e-4
_FRAME_TRIGGERS = ("FrameStart", "ExposureStart", "FrameBurstStart", "AcquisitionStart")  # the fittest first


class TriggerPace:
    """How fast triggers come, where that is faster than was stated: an exposure must end before the next."""

    def __init__(self, stated_s: float) -> None:
        self._stated_s, self._last = stated_s, (0, 0)
        self._intervals_s: deque[float] = deque(maxlen=_TRIGGER_INTERVALS)

    def period_s(self, number: int, device_time_ns: int) -> float:
        """The shortest of the last intervals, with this frame's."""
        (last_number, last_ns), self._last = self._last, (number, device_time_ns)
        if last_ns:
            self._intervals_s.append((device_time_ns - last_ns) / 1e9 / (number - last_number))
        shortest_s = min(self._intervals_s, default=self._stated_s)
        return shortest_s if _SHORTEST_INTERVAL_S < shortest_s < 0.98 * self._stated_s else self._stated_s


def frame_rate_hz(nodes: Nodes) -> float | None:
    rates = [float(rate) for rate in (nodes.read(*RATES), nodes.read(*_RESULTING_RATES)) if rate]
    return min(rates, default=None)


def hold_rate(nodes: Nodes, wanted_hz: float | None) -> float | None:
    """A camera left to run freely would change its rate with every exposure. Returns the rate that is to be set.

    One that somebody has fixed is kept. With no node to say so, a rate may be only the camera's highest.
    """
    held = [value in values for name, values in _LIMITERS.items() if (value := nodes.read(name)) is not None]
    was_fixed = nodes.first_writable(*RATES) and held and all(held)
    for _ in range(2):  # which of these unlocks which differs between cameras
        for name, values in _LIMITERS.items():
            if nodes.read(name) not in values:
                any(nodes.change(name, value) for value in values)
    return wanted_hz or (None if was_fixed else USUAL_RATE_HZ)


def set_rate(nodes: Nodes, rate_hz: float | None) -> None:
    if rate_hz and (name := nodes.first_writable(*RATES)):
        nodes.change(name, rate_hz)


def check_rate(nodes: Nodes, wanted_hz: float, notify: Callable[[str], None]) -> None:
    if not nodes.first_writable(*RATES):
        notify("The camera's frame rate cannot be set.")
    elif abs((actual_hz := frame_rate_hz(nodes) or wanted_hz) - wanted_hz) > 0.01 * wanted_hz:
        notify(f"The frame rate is {actual_hz:.4g}, the nearest to {wanted_hz:g} that the camera allows.")


def clear_triggers(nodes: Nodes) -> None:
    """Turn all triggers off, or they hold the stream up. The selector ends on the one that `set_trigger` is to use."""
    offered = nodes.choices("TriggerSelector")
    fittest = next((name for name in _FRAME_TRIGGERS if name in offered), "")
    for choice in (*offered, fittest):
        nodes.change("TriggerSelector", choice)
        nodes.change("TriggerMode", "Off")


def set_trigger(nodes: Nodes, source: str, may_overlap: bool) -> float:
    """Returns the microseconds after each exposure in which the camera is deaf to triggers, as far as it says."""
    if not nodes.choices("TriggerSource"):
        raise CameraError("the camera has no trigger")
    fastest_hz = nodes.range(name).maximum if (name := nodes.first_writable(*RATES)) else 0
    # A limiter would pass over triggers that come faster, and some cameras take no trigger while it is on.
    for name, values in _LIMITERS.items():
        if name != "AcquisitionFrameRateAuto":
            nodes.change(name, False if values[0] is True else "Off")
    nodes.set_from_text("TriggerSource", source)
    nodes.set_from_text("TriggerMode", "On")
    if may_overlap:
        nodes.change("TriggerOverlap", "ReadOut")
    if nodes.read("TriggerOverlap") != "Off":
        return 0.0
    return float(nodes.read("SensorReadoutTime", "ReadoutTimeAbs") or (1e6 / fastest_hz if fastest_hz else 0))
