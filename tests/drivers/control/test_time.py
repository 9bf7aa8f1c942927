"""From a camera's clock to the wall clock, on frames that are only computed."""

import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.drivers.control import dating
from shutterwise.drivers.control.clock import FrameClock, Stamp
from shutterwise.drivers.control.device import Capture

WALL_NS = 1_800_000_000 * 10**9


@pytest.fixture
def wall(monkeypatch):
    """The wall clock is so many nanoseconds ahead of the other."""
    ahead_ns = [WALL_NS]
    monkeypatch.setattr(time, "perf_counter_ns", lambda: 0)
    monkeypatch.setattr(time, "time_ns", lambda: ahead_ns[0])
    return ahead_ns


def film(seed, seconds=12, rate_hz=30, scale=1.0, stamps_start=False, jitter_s=0.005, zero_ns=10**9):
    """Stamps, exposures in microseconds, and the true middles in seconds. Frames take at least 3 ms to arrive."""
    random, ends_s = np.random.default_rng(seed), 100 + np.arange(seconds * rate_hz) / rate_hz
    exposures_s = (0.5 + 0.45 * np.sin(ends_s * 2 + seed)) / rate_hz
    stamps_ns = zero_ns + ((ends_s - stamps_start * exposures_s) * scale * 1e9).astype(np.int64)
    fetched_s = ends_s + 0.003 + random.uniform(0, jitter_s, len(ends_s))
    stamps = [Stamp(number, *pair, True) for number, pair in enumerate(zip(stamps_ns.tolist(), fetched_s, strict=True))]
    return stamps, 1e6 * exposures_s, ends_s - exposures_s / 2


def dated(stamps, exposures_us, has_ptp=False, notify=pytest.fail):
    dater = dating.Dater(has_ptp, notify)
    captures = (Capture(None, None, 0, 0, stamp.fetched_s, stamp=stamp) for stamp in stamps)
    return np.array([dater.utc_ns(*pair) - WALL_NS for pair in zip(captures, exposures_us, strict=True)]) / 1e9


@pytest.mark.parametrize("scale", [1.0001, 0.9999, 0.694, 1.44, 0.001, 10])
@pytest.mark.parametrize("stamps_start", [False, True])
def test_the_middle_of_the_exposure_is_found_to_a_millisecond_in_five_seconds(wall, scale, stamps_start):
    for seed in range(8):
        stamps, exposures_us, middles_s = film(seed, scale=scale, stamps_start=stamps_start)
        assert np.abs(dated(stamps, exposures_us) - middles_s - 0.003)[150:].max() < 0.001


def test_a_reader_who_pauses_does_not_move_it(wall):
    stamps, exposures_us, middles_s = film(0)
    stamps[200:290] = [
        stamp._replace(fetched_s=stamps[290].fetched_s, was_waited_for=False) for stamp in stamps[200:290]
    ]
    assert np.abs(dated(stamps, exposures_us) - middles_s - 0.003)[150:].max() < 0.001


@pytest.mark.parametrize("leap_ns", [-(10**11), -(10**7) * 3, 10**12])
def test_a_camera_whose_clock_leaps_is_fitted_anew(wall, leap_ns):
    stamps, exposures_us, middles_s = film(0, seconds=16, rate_hz=50)
    stamps[400:] = [stamp._replace(device_ns=stamp.device_ns + leap_ns) for stamp in stamps[400:]]
    errors_s = np.abs(dated(stamps, exposures_us) - middles_s - 0.003)
    assert (errors_s[250:].max() < 0.01, errors_s[650:].max() < 0.001) == (True, True)


def test_a_step_of_the_wall_clock_is_followed_at_once_and_told(wall):
    steps_s = []
    clock = dating.WallClock(steps_s.append)
    assert clock.utc_ns(1) == WALL_NS + 10**9
    wall[0] -= 10**7  # a coarse clock
    assert clock.utc_ns(2) == WALL_NS + 2 * 10**9
    wall[0] = WALL_NS - 10**9
    assert (clock.utc_ns(3), steps_s) == (WALL_NS + 2 * 10**9, [-1])


@pytest.mark.parametrize("ahead_s", [37, 0])
def test_ptp_has_no_delay(wall, ahead_s):
    stamps, exposures_us, middles_s = film(0, stamps_start=True, zero_ns=WALL_NS + ahead_s * 10**9)
    assert np.abs(dated(stamps, exposures_us, has_ptp=True) - middles_s)[30:].max() < 1e-6


def test_ptp_of_another_epoch_gives_way_to_the_fit(wall):
    (stamps, exposures_us, middles_s), told = film(0), []
    assert np.abs(dated(stamps, exposures_us, True, told.append) - middles_s)[150:].max() < 0.004
    assert ["PTP time is not this computer's" in text for text in told] == [True]


def test_with_no_clock_it_goes_by_arrival(wall):
    assert dated([Stamp(fetched_s=5.0)], [2000]).tolist() == [4.999]


@given(st.floats(-7, 3), st.integers(0, 99), st.sampled_from([10, 30, 200]))
def test_timestamps_are_in_nanoseconds_whatever_the_camera_counts(log_scale, seed, rate_hz):
    clock, (stamps, _, _) = FrameClock(Counter()), film(seed, 6, rate_hz, np.exp(log_scale), jitter_s=0.003)
    _, times_ns, arrivals_s = np.transpose([clock.place(stamp) for stamp in stamps])
    assert times_ns[-1] - times_ns[-1 - 3 * rate_hz] == pytest.approx(3e9, rel=0.021)
    assert abs(log_scale) < 0.12 or np.abs(arrivals_s - [stamp.fetched_s for stamp in stamps]).max() < 0.004


def test_overruns_that_are_not_frames_explain_one_gap_and_no_later_one():
    overruns = [0]
    clock = FrameClock(Counter(), lambda: overruns[0], overruns_are_frames=False)
    clock.place(Stamp(1))
    overruns[0] = 2730
    for frame_id in (2, 17, 18, 25):
        clock.place(Stamp(frame_id))
    assert [(loss.indices, loss.reason) for loss in clock.losses] == [(range(2, 16), "computer")]
