"""The way from a camera to this computer: its packet size and throughput, and what is wrong when frames go missing."""

import math
import socket
import sys
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress

from ..camera import CameraError
from ..notices import link_fault, link_restored
from .nodes import ERRORS, Nodes
from .transport import Transport

_PACKET_SIZE, _PACKET_DELAY = "GevSCPSPacketSize", "GevSCPD"
_LIMITS = "DeviceLinkThroughputLimit", "StreamBytesPerSecond"
_BYTES_A_UNIT = {"KB": 1024, "MBps": 10**6}
_PLAIN_PACKET_BYTES, _JUMBO_PACKET_BYTES = 1500, 9000
_IP_MTU, _CONTROL_PORT = 14, 3956
_HEADROOM = 1.2  # for headers and resends
_GIGABIT_BYTES_S = 125e6
_QUIET_S, _LOST_S = 1.0, 3.0  # without a frame, beyond two periods
_DAMAGED_FRAMES, _DAMAGE_S = 3, 5.0
_REMEDIES = {  # by whether it is GigE: for no frames, and for incomplete ones
    True: (
        "let UDP from the camera through the firewall, and give the network card an MTU of at least the packet size",
        "packets are being lost. Use a gigabit port of its own with an MTU of 9000, raise the receive buffer "
        "(on Linux, sysctl net.core.rmem_max=16000000), or lower --frame-rate or --size",
    ),
    False: (
        "use a USB 3 port, and on Linux raise usbfs_memory_mb to 1000",
        "use a short USB 3 cable with no hub, on Linux raise usbfs_memory_mb to 1000, or lower --frame-rate or --size",
    ),
}


class Link:
    """The link's settings. It leaves alone the nodes that the user has `set_by_hand`."""

    def __init__(self, transport: Transport, nodes: Nodes, set_by_hand: Collection[str]) -> None:
        self._transport, self._nodes, self._set_by_hand = transport, nodes, set_by_hand
        self._limit = next((name for name in _LIMITS if nodes.exists(name)), _LIMITS[0])

    @property
    def packet_bytes(self) -> int | None:
        return self._nodes.read(_PACKET_SIZE) if self._transport.is_gige else None

    def choose_packet_size(self) -> None:
        if self._transport.is_gige:
            self._nodes.remember(_PACKET_SIZE)
            with suppress(*ERRORS):
                if not self._transport.negotiate(self._nodes) and (mtu := _mtu_towards(self._transport.address)):
                    self._set_at_most(_PACKET_SIZE, min(mtu, _JUMBO_PACKET_BYTES))

    def make_room_for(self, frame_rate_hz: float) -> None:
        """A throughput limit that is too low would cap the frame rate."""
        if (limit := self._nodes.read(self._limit)) and limit < (needed := self._needed_limit(frame_rate_hz)):
            self._nodes.change(self._limit, needed)

    def is_full_at(self, frame_rate_hz: float) -> bool:
        limit, needed_bytes_s = self._nodes.read(self._limit), self._needed_bytes_s(frame_rate_hz)
        is_over_gigabit = self._transport.is_gige and _GIGABIT_BYTES_S < needed_bytes_s < 1.3 * _GIGABIT_BYTES_S
        return bool(limit and limit < self._needed_limit(frame_rate_hz)) or is_over_gigabit

    def fall_back_to_plain_packets(self) -> bool:
        """A switch on the way may drop what the network card would take. Returns whether they were larger."""
        return (self.packet_bytes or 0) > _PLAIN_PACKET_BYTES and self._set_at_most(_PACKET_SIZE, _PLAIN_PACKET_BYTES)

    def spread_packets(self, frame_rate_hz: float) -> bool:
        """Spread packets over the frame period, which adds to the delay. Returns whether anything changed."""
        nodes, needed = self._nodes, self._needed_bytes_s(frame_rate_hz)
        if not needed or {self._limit, _PACKET_DELAY} & set(self._set_by_hand):
            return False
        was_on = nodes.read("DeviceLinkThroughputLimitMode") != "Off"
        nodes.change("DeviceLinkThroughputLimitMode", "On")
        name, value = self._limit, float(self._needed_limit(frame_rate_hz))
        if not nodes.is_writable(self._limit) and (packet_bytes := self.packet_bytes):
            tick_hz = self._transport.tick_hz or nodes.read("GevTimestampTickFrequency") or _GIGABIT_BYTES_S
            name, value = _PACKET_DELAY, max(packet_bytes / needed - packet_bytes / _GIGABIT_BYTES_S, 0) * tick_hz
        before = nodes.read(name)
        nodes.change(name, round(value))
        return nodes.read(name) != before or not was_on

    def describe(self) -> dict[str, str]:
        facts = {"link": f"GigE {self._transport.address or ''}".strip() if self._transport.is_gige else "not GigE"}
        values = {name: self._nodes.read(name) for name in (_PACKET_SIZE, _PACKET_DELAY, self._limit)}
        return facts | {name: str(value) for name, value in values.items() if value is not None}

    def _needed_bytes_s(self, frame_rate_hz: float) -> float:
        return _HEADROOM * frame_rate_hz * (self._nodes.read("PayloadSize") or 0)

    def _needed_limit(self, frame_rate_hz: float) -> int:
        """In the node's own unit."""
        return math.ceil(self._needed_bytes_s(frame_rate_hz) / _BYTES_A_UNIT.get(self._nodes.unit(self._limit), 1))

    def _set_at_most(self, name: str, value: int) -> bool:
        if name in self._set_by_hand or not self._nodes.is_writable(name):
            return False
        before = self._nodes.read(name)
        self._nodes.change(name, round(self._nodes.range(name).snap(value)))
        return bool(self._nodes.read(name) != before)


def _mtu_towards(address: str | None) -> int | None:
    """The route's MTU. Nothing is sent: connecting a UDP socket only picks the route."""
    if address and sys.platform == "linux":
        with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as route:
            route.connect((address, _CONTROL_PORT))
            return route.getsockopt(socket.IPPROTO_IP, _IP_MTU)
    return None


class Watch:
    """Tells frames that do not come from frames that come damaged, when either begins and when it is over.

    Only frames that stop mean a lost camera. One that `waits_for_a_signal` is lost when it stops answering.
    """

    def __init__(
        self, is_gige: bool, answers: Callable[[], bool], tell: Callable[[str], None], now_s: Callable[[], float]
    ) -> None:
        self._now_s = now_s
        self._remedies, self._answers, self._tell = _REMEDIES[is_gige], answers, tell
        self._damage_s: deque[float] = deque(maxlen=_DAMAGED_FRAMES)
        self._is_damaged = False
        self.waits_for_a_signal = False
        self.restart()

    def restart(self) -> None:
        self._heard_s, self._is_silent, self._has_asked = self._now_s(), False, False

    def note_frame(self, is_whole: bool) -> None:
        was_silent, was_damaged = self._is_silent, self._is_damaged
        self.restart()
        if not is_whole:
            self._damage_s.append(self._heard_s)
        recent = sum(self._heard_s - time_s < _DAMAGE_S for time_s in self._damage_s)
        self._is_damaged = recent >= (1 if was_damaged else _DAMAGED_FRAMES)
        if self._is_damaged and not was_damaged:
            self._tell(link_fault(f"Frames arrive incomplete: {self._remedies[1]}."))
        elif (was_damaged or was_silent) and not self._is_damaged:
            self._tell(link_restored("Frames arrive whole again."))

    def note_silence(self, period_s: float) -> None:
        silence_s = self._now_s() - self._heard_s - 2 * period_s
        if silence_s < _QUIET_S:
            return
        if self.waits_for_a_signal:
            if self._answers():
                self.restart()
        elif not self._has_asked:
            self._has_asked, self._is_silent = True, self._answers()
            if self._is_silent:
                self._tell(link_fault(f"Nothing arrives, though the camera answers: {self._remedies[0]}."))
        if silence_s > _LOST_S and self._now_s() - self._heard_s > _LOST_S:
            raise CameraError(f"nothing arrives: {self._remedies[0]}" if self._is_silent else "it does not answer")
