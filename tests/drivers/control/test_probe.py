"""The opening probe, on a device that takes no time, so that it can be opened hundreds of times."""

from collections import Counter, deque

import numpy as np
import pytest

from shutterwise.core import PixelFormat, Range
from shutterwise.drivers.control.clock import FrameClock
from shutterwise.drivers.control.device import Capture
from shutterwise.drivers.control.probe import probe
from shutterwise.drivers.control.stream import ControlledStream
from tests.footage import pan

STREET = pan(1, (640, 48))[0].mean(axis=2)
STREET = (STREET / STREET.mean()) ** 2


class Device:
    """`levels` is the scene's mean at the longest exposure. A lamp is clipped at any, and pans with the scene."""

    def __init__(self, seed, levels=60, lamp=0.0, flicker=0.0, speed_px=0, **traits):
        self.random = random = np.random.default_rng(seed)
        self.delays = dict(zip(("exposure", "gain"), traits.get("delays") or random.integers(0, 5, 2), strict=True))
        self.period_s, self.gain_is_db = 1 / random.uniform(20, 60), not traits.get("raw_gain")
        self.levels, self.flicker, self.speed_px, self.traits = levels, flicker, speed_px, traits
        self.phase, self.mains_hz = random.uniform(0, 2 * np.pi), random.choice([50, 60])
        self.scene = STREET * (np.arange(640) % 64 < 64 * traits.get("lit", 1)) + 1e9 * (
            np.arange(640) % 90 < 90 * lamp
        )
        self.number, self.clock = -1, FrameClock(Counter(), now_s=lambda: self.now_s)
        self.now_s = 0.0
        self.values = {"exposure": 5000, "gain": self.gain_range().minimum}
        self.coming, self.asked = deque(), dict(self.values)

    def exposure_range_us(self):
        return Range(20, 0.98e6 * self.period_s)

    def gain_range(self):
        return Range(0, self.traits.get("most_gain_db", 24)) if self.gain_is_db else Range(32, 512, 1)

    def write(self, name, value):
        self.asked[name] = value
        if not self.traits.get("pretends"):
            self.coming.append((self.number + 1 + self.delays[name], name, value))
        return value

    def write_exposure(self, exposure_us):
        return self.write("exposure", exposure_us)

    def write_gain(self, gain):
        return self.write("gain", gain)

    def capture(self, timeout_s):
        self.number, self.now_s = self.number + 1, self.now_s + 1e-3
        self.values |= {name: value for first, name, value in self.coming if first == self.number}
        exposure_us, gain = self.values.values()
        end = self.phase + 4 * np.pi * self.mains_hz * self.number * self.period_s
        span = 4 * np.pi * self.mains_hz * exposure_us / 1e6
        light = (
            self.levels
            * exposure_us
            / 1e6
            / self.period_s
            * (1 + self.flicker * (np.sin(end) - np.sin(end - span)) / span)
        )
        left = round(288 + 288 * np.sin(self.phase + self.speed_px * self.number / 288))
        electrons = self.random.poisson(np.minimum(10 * light * self.scene[:, left : left + 64], 1e5))
        factor = 10 ** (gain / 20) if self.gain_is_db else gain / 32
        pixels = (4.5 + factor * (electrons + self.random.normal(0, 3, electrons.shape)) / 10).clip(0, 255)
        chunks = {"true": self.values, "early": self.asked}.get(self.traits.get("chunks"), {}).values()
        return Capture(pixels.astype(np.uint8), PixelFormat("Mono", 8), self.number, 0, self.now_s, *chunks)


SCENES = {
    "lamp": {"levels": 4, "lamp": 0.08},
    "window": {"levels": 8, "lamp": 0.3},
    "flicker": {"levels": 500, "flicker": 0.5},
    "flicker in sunshine, and little gain": {"levels": 5000, "flicker": 0.5, "most_gain_db": 9},
    "moving": {"speed_px": 20},
    "a bright subject on black": {"levels": 3000, "lit": 0.1},
    "all at once": {"levels": 30, "lamp": 0.08, "flicker": 0.5, "speed_px": 20, "chunks": "true"},
}


@pytest.mark.parametrize("scene", SCENES)
def test_the_true_delays_are_found_in_19_of_20_openings(scene):
    right = 0
    for seed in range(20):
        device = Device(seed, **SCENES[scene])
        found = probe(device, device.exposure_range_us())
        assert found.reports_truthfully
        assert False not in (found.of_exposure.works, found.of_gain.works)
        right += [found.of_exposure.delay_frames, found.of_gain.delay_frames] == list(device.delays.values())
    assert right >= 19


def opened(device, needs_proof=False):
    notices = []
    return ControlledStream(device, Counter(), notices.append, needs_proof=needs_proof).limits(), " ".join(notices)


@pytest.mark.parametrize("scene", [{"levels": 0}, {"levels": 0, "lamp": 0.3}, {"lamp": 1}, {"levels": 0.05}])
@pytest.mark.parametrize("raw_gain", [False, True])
def test_control_is_kept_when_nothing_can_respond(scene, raw_gain):
    for seed in range(5):
        limits, _ = opened(Device(seed, raw_gain=raw_gain, **scene))
        assert limits.exposure_us
        assert limits.gain_db.maximum > 20


def test_a_long_delay_is_no_missing_response():
    limits, notices = opened(Device(0, delays=(11, 9)))
    assert (limits.delay_frames, notices) == (11, "")


@pytest.mark.parametrize("scene", [{}, {"speed_px": 20}, {"flicker": 0.5}])
def test_controls_that_pretend_are_never_taken_for_proved(scene):
    for seed in range(10):
        limits, notices = opened(Device(seed, levels=300, pretends=True, **scene), needs_proof=True)
        assert limits.exposure_us is None
        assert "did not respond" in notices


def test_chunks_that_run_ahead_are_overruled_under_flicker_too():
    for seed in range(10):
        assert "does not match" in opened(Device(seed, flicker=0.5, delays=(1, 1), chunks="early"))[1]


@pytest.mark.parametrize(("scene", "tolerance_db"), [("lamp", 1), ("window", 1), ("flicker", 2)])
def test_a_gain_that_is_not_in_db_is_measured_in_such_scenes(scene, tolerance_db):
    errors_db = []
    for seed in range(10):
        device = Device(seed, raw_gain=True, **SCENES[scene])
        gains, gains_db = np.transpose(probe(device, device.exposure_range_us()).gain_curve)
        errors_db.append(np.abs(gains_db - 20 * np.log10(gains / 32)).max())
    assert np.median(errors_db) < tolerance_db
