"""What some makers' cameras do in their own way, shown on our own producer."""

import time
from itertools import islice

import numpy as np
import pytest

from shutterwise.app import Pipeline
from shutterwise.drivers import Recording
from tests.drivers.genicam.test_control import assert_logged_as_taken, closed_loop

pytestmark = pytest.mark.usefixtures("leaves_nothing")


def errors_s(frames, rig):
    """Of `utc_ns`. The producer's exposures end on its frame clock, at 50 a second."""
    wall_s = (time.time_ns() - time.monotonic_ns()) / 1e9 + rig["STARTED_S"]
    middles_s = [frame.device_id / 50 - frame.exposure_us / 2e6 for frame in frames]
    return np.array([frame.utc_ns for frame in frames]) / 1e9 - wall_s - middles_s


def test_a_recording_has_the_middle_of_each_exposure(make_rig, tmp_path):
    rig = make_rig("standard", True, JITTER_S=0.005, CLOCK_SCALE=1.0001, STAMPS_START=1, SWAY_PX=120)
    with rig.open(frame_rate_hz=50) as camera, Pipeline(camera) as pipeline:
        pipeline.start_recording(tmp_path / "take", frames=300)
        pipeline.wait_for_recording()
        pipeline.finish_recording()
    frames = list(take := Recording(tmp_path / "take"))
    assert np.ptp([frame.exposure_us for frame in frames[250:]]) > 2000
    assert np.ptp(errors_s(frames[250:], rig)) < 0.001
    assert np.abs(errors_s(frames[250:], rig)).max() < 0.005  # the constant delay, on a busy machine
    assert {frame.device_id - frame.index for frame in frames} == {frames[0].device_id - frames[0].index}
    started_s = rig["STARTED_S"] + frames[-1].device_id / 50 - frames[-1].exposure_us / 1e6
    assert frames[-1].device_time_ns == pytest.approx(1.0001e9 * started_s, abs=1000)
    assert (take.camera.time_source, "constant" in take.description["utc_offset_unknown"]) == ("fit", True)


def test_ptp_time_is_used(make_rig):
    rig = make_rig(habits="ptp", JITTER_S=0.005, CLOCK_ZERO_S=(time.time_ns() - time.monotonic_ns()) / 1e9 + 37)
    with rig.open(frame_rate_hz=50) as camera:
        assert np.abs(errors_s(list(islice(camera, 5)), rig)).max() < 1e-4
        assert camera.info.time_source == "ptp"


@pytest.mark.parametrize("scale", [0.694, 0.001])
def test_a_clock_in_other_units_spoils_neither_exposures_nor_times(make_rig, scale):
    rig = make_rig(CLOCK_SCALE=scale, EXPOSURE_DELAY=2, GAIN_DELAY=1, SWAY_PX=120)
    with rig.open(frame_rate_hz=50) as camera:
        assert (camera.take_notices(), camera.limits.delay_frames) == ([], 2)
        frames = closed_loop(camera)
    assert_logged_as_taken(frames, rig)
    periods = frames[-1].index - frames[30].index
    assert frames[-1].timestamp_ns - frames[30].timestamp_ns == pytest.approx(periods * 2e7, rel=0.02)


def test_a_trigger_that_excludes_the_limiter_and_must_be_told_to_overlap(make_rig):
    rig = make_rig(habits="exclusive overlap")
    before = rig.settings()
    with rig.open(trigger="Line0") as camera:
        assert (rig["TRIGGER_MODE"], rig["OVERLAP"], camera.limits.exposure_us.maximum) == (1, 1, 9800)
    assert rig.settings() == before


def test_triggers_that_come_faster_than_stated_bound_the_exposure_before_it_is_written(make_rig):
    with (rig := make_rig()).open(trigger="Line0", frame_rate_hz=10) as camera:
        rig["RATE"], rig["TRIGGERS"] = 50, 1e6
        for _ in range(30):
            camera.request(90_000, 0)
            exposure_us = camera.read(5).exposure_us
            assert exposure_us <= 19_600.01  # the period is measured in whole nanoseconds
        assert (exposure_us, camera.limits.frame_period_us) == pytest.approx((19_600, 20_000), rel=0.01)


def test_with_no_overlap_the_exposure_leaves_room_for_the_readout(make_rig):
    with make_rig(habits="no-overlap").open(trigger="Line0") as camera:
        assert camera.limits.exposure_us.maximum == pytest.approx(9800 - 4000)


@pytest.mark.parametrize(
    ("habits", "registers", "rate_hz"),
    [("no-limiter", {"RATE": 200}, 30), ("rate-mode", {}, 30), ("rate-mode", {"RATE_ENABLED": 1, "RATE": 90}, 90)],
)
def test_a_free_rate_is_held_and_a_fixed_one_is_kept(make_rig, habits, registers, rate_hz):
    rig = make_rig(habits=habits, SWALLOWS=1, **registers)
    with rig.open(frame_rate_hz=None) as camera:
        assert (rig["RATE"], camera.limits.frame_period_us) == (rate_hz, pytest.approx(1e6 / rate_hz))


def test_a_node_of_the_users_may_raise_the_highest_rate(make_rig):
    rig = make_rig(habits="converter")
    with rig.open(frame_rate_hz=180, nodes=("AdcBitDepth=Bit10",)) as camera:
        assert (rig["RATE"], camera.take_notices()) == (180, [])


def test_limits_under_allied_visions_names(make_rig):
    rig = make_rig(gige="plain", habits="allied", THROUGHPUT=1000)
    with rig.open(frame_rate_hz=150) as camera:
        assert (rig["THROUGHPUT"], camera.limits.frame_period_us) == (1_114_560, 1e6 / 120)
        assert "The frame rate is 120" in camera.take_notices()[0]


def test_binning_as_a_choice_a_limit_in_kilobytes_and_a_format_that_harvesters_lacks(make_rig):
    rig = make_rig(gige="plain", habits="hikrobot", THROUGHPUT=1000, SENSOR_BITS=14)
    with rig.open(binning=2, pixel_format="BayerRG14") as camera:
        assert (rig["BIN_X"], rig["BIN_Y"], rig["THROUGHPUT"], camera.take_notices()) == (2, 2, 1446, [])
        assert camera.read().pixel_format.name == "BayerRG14"


def test_chunks_stay_off_if_they_hold_no_exposure(make_rig):
    rig = make_rig(chunks=True, habits="no-exposure-chunk")
    with rig.open():
        assert rig["CHUNK_MODE"] == 0


def test_chunks_that_spoil_the_frames_are_turned_off(make_rig):
    with make_rig(chunks=True, CHUNKS_SPOIL=1).open() as camera:
        assert camera.read().settings_source == "predicted"
        assert ["only without chunk data" in notice for notice in camera.take_notices()] == [True]
