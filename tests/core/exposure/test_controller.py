"""The controller in a loop with a model of a camera, with no pictures."""

from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import (
    ExposureController,
    ExposureSettings,
    Frame,
    InputError,
    Limits,
    Measurement,
    PixelFormat,
    Range,
    Request,
    Shift,
)

LIMITS = Limits(Range(50, 33_000), Range(0, 30), 33_333, 2)
PERIOD_S = 0.033333


def run(speeds, lights=1.0, limits=LIMITS, confidence=1.0, contrast=2.0, stall_s=0.0, deaf_frames=0, **settings):
    """Returns each frame's exposure, gain and brightness, and the requests. Light 1 needs 10 ms."""
    controller, taken, coming, rows, requests = (
        ExposureController(limits, ExposureSettings(**settings)),
        Request(5000, 0),
        deque(),
        [],
        [],
    )
    for index, (speed, light) in enumerate(np.broadcast(speeds, lights)):
        interval_s = PERIOD_S + stall_s * (bool(requests) and requests[-1][0] == index - 1)
        taken = coming.popleft()[1] if coming and coming[0][0] <= index else taken
        brightness = min(0.25 * light * taken.light_us / 10_000, 1)
        frame = Frame(
            np.zeros((1, 1), np.uint8), PixelFormat("Mono", 8), exposure_us=taken.exposure_us, gain_db=taken.gain_db
        )
        measured = Measurement(
            frame, Shift(speed * interval_s, 0, confidence), interval_s, brightness, min(contrast * brightness, 1)
        )
        if request := controller.update(measured):
            requests.append((index, request))
            if index >= deaf_frames:
                coming.append((index + 1 + limits.delay_frames, request))
        rows.append((taken.exposure_us, taken.gain_db, brightness))
    return *np.transpose(rows), requests


@pytest.mark.parametrize("mode", ["plain", "motion"])
def test_exposure_is_the_budget_over_the_speed_and_gain_holds_the_brightness(mode):
    exposure_us, gain_db, brightness, _ = run([500] * 20, mode=mode, blur_budget_px=2)
    assert (exposure_us[-1], brightness[-1]) == pytest.approx((4000, 0.25), rel=0.01)
    assert gain_db[-1] == pytest.approx(7.96, abs=0.1)


def test_brightness_mode_ignores_motion_and_manual_mode_everything():
    assert run([500] * 20, mode="brightness")[0][-1] == pytest.approx(10_000, rel=0.01)
    *_, requests = run([500] * 20, mode="manual", manual_exposure_us=1234, manual_gain_db=99)
    assert requests == [(0, Request(1234, 30))]


def test_acceleration_is_predicted_across_the_delay():
    speeds = 100 + 40 * np.arange(20)
    assert (
        (run(speeds)[0] * speeds / 1e6)[5:].max() < 1.05 < 1.3 < (run(speeds, mode="plain")[0] * speeds / 1e6)[5:].max()
    )


def test_it_shortens_at_once_and_lengthens_gently():
    exposure_us = run([0] * 10 + [900] * 10 + [0] * 25)[0]
    assert exposure_us[13] <= 1e6 / 900
    assert (exposure_us[5:] / exposure_us[4:-1]).max() < 1.36
    assert exposure_us[-1] == pytest.approx(10_000, rel=0.02)


@pytest.mark.parametrize("factor", [0.2, 30])
def test_brightness_returns_after_the_light_changes_and_does_not_swing(factor):
    brightness = run(200, [1] * 10 + [factor] * 80)[2]
    assert brightness[-10:] == pytest.approx([0.25] * 10, rel=0.02)
    assert brightness[10:].max() < 0.26 if factor < 1 else brightness[10:].min() > 0.2


def test_highlights_are_guarded_down_to_half_the_target():
    assert run([0] * 150, contrast=5)[2][-1] == pytest.approx(0.92 / 5, rel=0.05)
    assert run([0] * 300, contrast=50)[2][-1] == pytest.approx(0.125, rel=0.05)


def test_the_rule_for_when_gain_runs_out():
    sharp, bright = (run([1000] * 30, 0.5, max_gain_db=12, when_dark=rule) for rule in ("sharp", "bright"))
    assert [values[-1] for values in sharp[:3]] == pytest.approx([1000, 12, 0.05], rel=0.02)
    assert [values[-1] for values in bright[:3]] == pytest.approx([5024, 12, 0.25], rel=0.02)


@pytest.mark.parametrize(
    ("mains_hz", "speed", "expected_us"), [(50, 40, 20_000), (60, 40, 25_000), (60, 100, 8333), (50, 500, 2000)]
)
def test_exposures_are_whole_flicker_periods_where_one_fits(mains_hz, speed, expected_us):
    assert run([speed] * 30, 0.1, mains_hz=mains_hz)[0][-1] == pytest.approx(expected_us, rel=0.01)


@pytest.mark.parametrize("mode", ["motion", "brightness", "manual"])
def test_the_longest_exposure_holds_whatever_the_dark_asks_for(mode):
    exposure_us, gain_db, *_ = run([0] * 30, 0.1, mode=mode, max_exposure_us=4000, when_dark="bright", max_gain_db=20)
    assert (exposure_us[3:].max(), gain_db[-1]) == (4000, 0 if mode == "manual" else 20)


@pytest.mark.parametrize("cycle", [[0.02, 3], [0, 0, 0, 0, 0, 0, 3], [1, 3, 0.5], [3, 3, 3, 0.1]])
def test_under_a_strobe_the_lit_frames_have_the_target_and_when_it_stops_the_others(cycle):
    brightness = run(0, [*np.resize(cycle, 120), *[0.3] * 80])[2]
    assert (brightness[100:120].max(), brightness[-1]) == pytest.approx((0.25, 0.25), rel=0.06)


def triggered(trigger_us, deaf_us, count=200):
    """In the dark. Returns the triggers that were taken, the last exposure, and the controller."""
    controller, taken, free_us, request = ExposureController(LIMITS), [], 0, Request(1000, 0)
    for trigger in range(count):
        if trigger * trigger_us >= free_us:
            free_us = trigger * trigger_us + request.exposure_us + deaf_us
            facts = {"index": len(taken), "timestamp_ns": round(trigger * trigger_us * 1000), **vars(request)}
            frame = Frame(np.zeros((1, 1), np.uint8), PixelFormat("Mono", 8), **facts)
            request = controller.update(Measurement(frame, Shift(), PERIOD_S, request.light_us / 2e6, 0)) or request
            taken.append(trigger)
    return taken, request.exposure_us, controller


@given(st.floats(1000, 28_000))
def test_a_camera_that_is_deaf_while_it_reads_out_misses_a_few_triggers_once(deaf_us):
    taken, exposure_us, controller = triggered(33_333, deaf_us)
    assert len(taken) >= 200 - 3 * 4  # four for each halving
    assert taken[-150:] == list(range(50, 200))
    assert 0.45 * (33_333 - deaf_us) < exposure_us == controller.trigger_limit_us


@pytest.mark.parametrize("periods", [1, 2, 2.6, 3, 50])
def test_triggers_that_are_slow_by_themselves_cost_no_exposure(periods):
    _, exposure_us, controller = triggered(periods * 33_333, 0)
    assert (exposure_us, controller.trigger_limit_us) == (pytest.approx(33_000, rel=0.06), None)


def test_small_changes_are_not_written():
    wobble = np.sin(np.arange(100) / 6)
    assert len([index for index, _ in run(500 + 5 * wobble, 1 + 0.02 * wobble)[3] if index > 10]) == 0


def test_it_backs_off_on_a_camera_that_stalls():
    speeds = 400 + 350 * np.sin(np.arange(300) / 10)
    assert len(run(speeds, stall_s=0.4)[3]) < 8 < 100 < len(run(speeds)[3])


def test_a_request_that_never_showed_is_sent_again():
    assert run([500] * 40, deaf_frames=10)[0][-1] == pytest.approx(2000)


@pytest.mark.parametrize("light", [0, 1])
def test_a_lens_cap_or_a_blank_wall_leaves_it_calm(light):
    *_, requests = run(np.random.default_rng(0).uniform(0, 3000, 200), light, confidence=0)
    assert requests[-1][0] < 10


ranges = st.builds(
    lambda low, span, step, doubling: Range(low, low * span, step, doubling),
    st.floats(10, 1000),
    st.floats(1, 1e4),
    st.sampled_from([0, 1, 35]),
    st.booleans(),
)


@given(
    ranges,
    st.none() | st.just(Range(0, 24, 0.1)),
    st.lists(st.tuples(st.floats(0, 1e4), st.floats(0, 1e3)), min_size=1, max_size=30),
    st.sampled_from(["motion", "plain", "brightness", "manual"]),
    st.sampled_from([None, 50]),
    st.sampled_from(["sharp", "bright"]),
)
def test_every_request_is_one_that_the_camera_allows(exposures, gains, world, mode, mains_hz, when_dark):
    *_, requests = run(
        *np.transpose(world), Limits(exposures, gains, 33_333, 1), mode=mode, mains_hz=mains_hz, when_dark=when_dark
    )
    assert requests
    for _, request in requests:
        assert request.exposure_us == pytest.approx(exposures.snap(request.exposure_us))
        assert exposures.minimum <= request.exposure_us <= 33_333
        assert 0 <= request.gain_db <= (24 if gains else 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"mode": "auto"},
        {"blur_budget_px": 0},
        {"blur_budget_px": np.nan},
        {"mains_hz": 55},
        {"metering": "region"},
        {"max_exposure_us": 0},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        ExposureSettings(**settings)
