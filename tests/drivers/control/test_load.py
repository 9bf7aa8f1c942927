"""Exposure is written however much of each period goes into unpacking a frame and passing it on."""

from collections import Counter

import numpy as np
import pytest

from shutterwise.core import PixelFormat, Range
from shutterwise.drivers.control import stream
from shutterwise.drivers.control.clock import FrameClock
from shutterwise.drivers.control.device import Capture
from shutterwise.drivers.control.probe import Findings, Response

DELAYS = {"exposure": 2, "gain": 1}
WRITE_S = 0.0002


class PacedDevice:
    """Frames arrive on the second, on a clock of its own, and `unpacking_s` passes before one is handed over."""

    period_s, gain_is_db = 1.0, True

    def __init__(self, unpacking_s):
        self.now_s, self.number, self.unpacking_s = 0.0, 0, unpacking_s
        self.clock = FrameClock(Counter(), now_s=lambda: self.now_s)
        self.written = {"exposure": {0: 1000}, "gain": {0: 0}}  # by the first frame that has it

    def capture(self, timeout_s):
        self.number += 1
        self.now_s = max(self.now_s, self.number) + self.unpacking_s
        return Capture(np.zeros((2, 2), np.uint8), PixelFormat("Mono", 8), self.number, 0, self.number)

    def exposure_range_us(self):
        return Range(20, 900_000)

    def gain_range(self):
        return Range(0, 100)

    def write(self, name, value):
        self.now_s += WRITE_S
        self.written[name][int(self.now_s) + 1 + DELAYS[name]] = value
        return value

    def write_exposure(self, exposure_us):
        return self.write("exposure", exposure_us)

    def write_gain(self, gain):
        return self.write("gain", gain)

    def truth(self):
        return tuple(values[max(first for first in values if first <= self.number)] for values in self.written.values())


@pytest.mark.parametrize("in_unpacking", [0, 0.5, 1])
@pytest.mark.parametrize("load", [0.05, 0.2, 0.5, 0.59, 0.65, 0.8, 0.9, 0.99, 1])
def test_at_every_load_requests_are_written_and_a_late_write_is_counted_and_told(monkeypatch, load, in_unpacking):
    device, faults, notices = PacedDevice(load * in_unpacking), Counter(), []
    responses = {f"of_{name}": Response(works=True, delay_frames=delay, is_sure=True) for name, delay in DELAYS.items()}
    found = Findings(1000, **responses, gain_curve=[(0, 0), (100, 100)])
    monkeypatch.setattr(stream, "probe", lambda *_: found)
    controlled, frames = stream.ControlledStream(device, faults, notices.append, needs_proof=False), []
    for number in range(60):
        frames.append(frame := controlled.read(0))
        assert (frame.exposure_us, frame.gain_db) == device.truth()
        assert frame.exposure_us == 1000 + frame.gain_db  # both of one request
        device.now_s += load * (1 - in_unpacking)
        controlled.request(1001 + number, 1 + number)
    assert len({frame.exposure_us for frame in frames}) >= 54
    is_late = load * in_unpacking > 0.6
    assert (faults["late writes"] > 100, ["written late" in text for text in notices]) == (is_late, [True] * is_late)
    assert frames[-1].settings_source == ("assumed" if is_late else "predicted")
