"""Three cameras on one trigger, on a clock that the test drives. Each frame's one pixel holds its true pulse."""

import time
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import Frame, Limits, PixelFormat
from shutterwise.drivers import Camera, CameraInfo, Loss
from shutterwise.drivers.pulses import PulseCounter, PulseReader

PERIOD_NS, PULSES, MS = 20_000_000, 150, 1_000_000


class World:
    now_ns = 0


class Triggered(Camera):
    """It misses pulses unawares, loses frames, and is away for a while, after which its ids start again."""

    def __init__(self, world, pulses_ns, random, faults=0.0, delay_ns=0, jitter_ns=MS, has_clock=True, away=None):
        super().__init__(CameraInfo("", "camera"), Limits(frame_period_us=PERIOD_NS / 1000))
        self.world, self.coming, self.sent = world, deque(), []
        wall_ns, index, device_id, last_ns = time.time_ns() - time.perf_counter_ns(), -1, 0, None
        away = away or range(first := random.integers(-20, PULSES), first + random.integers(80) * (faults > 0))
        for pulse, pulse_ns in enumerate(pulses_ns):
            if pulse in away:
                device_id = 0
            if pulse in away or random.random() < faults:
                continue
            # As a driver does, it guesses from the time how many frames an absence has cost.
            index += max(round((pulse_ns - last_ns) / PERIOD_NS), 1) if last_ns and not device_id else 1
            device_id, last_ns, exposure_ns = device_id + 1, pulse_ns, int(random.integers(MS, 15 * MS))
            begun_ns = int(pulse_ns + delay_ns + random.integers(jitter_ns))
            times = {"device_time_ns": pulse_ns, "utc_ns": wall_ns + begun_ns + exposure_ns // 2} if has_clock else {}
            frame = Frame(
                np.full((1, 1), pulse, np.uint8), PixelFormat("Mono", 8), index=index, timestamp_ns=pulse_ns,
                host_time_ns=begun_ns + exposure_ns, exposure_us=exposure_ns / 1000, device_id=device_id, **times,
            )  # fmt: skip
            is_lost = random.random() < faults
            self.coming.append((frame.host_time_ns, Loss.of(frame, "incomplete") if is_lost else frame))
            self.sent += [] if is_lost else [pulse]

    def read(self, timeout_s=0):
        while self.coming and self.coming[0][0] <= self.world.now_ns:
            if isinstance(item := self.coming.popleft()[1], Frame):
                return item
            self._losses.append(item)
        return None

    def close(self):
        pass


def film(seed, is_steady=True, stall_ms=100, each=({}, {}, {}), **common):
    """Each reader is held up now and then. Returns the cameras, and each one's frames and losses in order."""
    random, world = np.random.default_rng(seed), World()
    pauses = np.zeros(PULSES) if is_steady else random.exponential(2, PULSES) * random.integers(2, size=PULSES)
    pulses_ns = (PERIOD_NS * np.cumsum(1 + pauses)).astype(int).tolist()
    cameras = [Triggered(world, pulses_ns, random, **common | own) for own in each]
    counter, got, due_ns = PulseCounter(3, 0), [[], [], []], np.zeros(3)
    readers = [PulseReader(camera, counter, number, lambda: world.now_ns) for number, camera in enumerate(cameras)]
    while world.now_ns < pulses_ns[-1] + 8000 * MS:
        world.now_ns = int(due_ns[number := int(due_ns.argmin())])
        frame = readers[number].read(0)
        got[number] += [*readers[number].take_losses(), *filter(None, [frame])]
        pause_ms = (
            stall_ms * random.random()
            if random.random() < 0.02 and world.now_ns < pulses_ns[-1]
            else 1
            if frame
            else 15
        )
        due_ns[number] += MS * (pause_ms if frame or world.now_ns < pulses_ns[-1] else 100)
    return cameras, got


def frames_of(items):
    return [item for item in items if isinstance(item, Frame)]


def check(cameras, got):
    """Returns the share of the frames that are sure."""
    pulses = {}
    for camera, items in zip(cameras, got, strict=True):
        frames = frames_of(items)
        assert [frame.pixels[0, 0] for frame in frames] == camera.sent
        indices = [index for item in items for index in (item.indices if isinstance(item, Loss) else [item.index])]
        assert indices == list(range(len(indices)))
        for frame in frames:
            assert not frame.is_synchronised or pulses.setdefault(frame.index, frame.pixels[0, 0]) == frame.pixels[0, 0]
        assert any("for sure" in text for text in camera.take_notices()) != all(each.is_synchronised for each in frames)
    return np.mean([frame.is_synchronised for items in got for frame in frames_of(items)])


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 0.02, 0.3]))
def test_one_index_is_one_pulse_whatever_is_missed_lost_or_away(seed, is_steady, faults):
    assert check(*film(seed, is_steady, faults=faults)) == 1


@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from([{"delay_ns": 8 * MS}, {"jitter_ns": 9 * MS}, {"has_clock": False, "jitter_ns": 70 * MS}, {}]),
)
def test_where_it_cannot_know_it_says_so(seed, is_steady, third):
    share = check(*film(seed, is_steady, 100 if third else 5000, each=({}, {}, third), faults=0.05))
    assert share < 1 or "has_clock" not in third


def test_a_camera_that_never_comes_back_lists_what_the_others_saw():
    _, got = film(0, each=({}, {}, {"away": range(100, PULSES)}))
    assert [index for loss in got[2][100:] for index in loss.indices] == list(range(100, PULSES))


def test_a_loss_keeps_its_reason_and_an_absence_of_all_is_counted():
    _, got = film(1, faults=0.1, away=range(50, 70))
    assert {item.reason for item in got[0] if isinstance(item, Loss)} == {"camera", "incomplete"}
    assert frames_of(got[0])[-1].index == pytest.approx(frames_of(got[0])[-1].pixels[0, 0], abs=2)
