"""Exposure control through harvesters and our own producer."""

from itertools import islice

import numpy as np
import pytest

from shutterwise.app import Pipeline
from shutterwise.drivers import CameraError
from tests.footage import wait_until
from tests.rigs.description import FAMILIES

pytestmark = pytest.mark.usefixtures("leaves_nothing")
DELAYS = [(0, 0), (1, 2), (2, 1), (3, 3)]


def sources_of(frames, camera):
    """On a busy machine a write may be late, and the frames after it then say so."""
    return {frame.settings_source for frame in frames} - ({"assumed"} if camera.faults["late writes"] else set())


def closed_loop(camera, count=70):
    frames = []
    with Pipeline(camera, on_result=lambda result: frames.append(result.frame)) as pipeline:
        wait_until(lambda: len(frames) >= count)
    assert pipeline.error is None
    return frames


def assert_logged_as_taken(frames, rig, gain_tolerance_db=1e-6):
    """The frames that the probe used up come first in the producer's list, so find where these begin."""
    logged, indices = (
        np.array([(frame.exposure_us, frame.gain_db) for frame in frames]),
        np.array([frame.index for frame in frames]),
    )
    truth = rig.truth()
    errors = [np.abs(truth[start + indices] - logged) for start in range(len(truth) - indices[-1])]
    assert len(set(logged[:, 0])) > 10
    assert (min(errors, key=np.sum) <= (1e-6, gain_tolerance_db)).all()
    brightness = np.array([frame.pixels.mean() - rig["BLACK"] - 0.5 for frame in frames])
    np.testing.assert_allclose(brightness, rig["LIGHT"] * logged[:, 0] * 10 ** (logged[:, 1] / 20), rtol=0.06)


@pytest.mark.parametrize("chunks", [False, True])
@pytest.mark.parametrize("number", range(4))
def test_the_log_equals_the_truth(make_rig, number, chunks):
    family, (exposure_delay, gain_delay) = FAMILIES[number], DELAYS[(number + 2 * chunks) % 4]
    rig = make_rig(family, chunks, EXPOSURE_DELAY=exposure_delay, GAIN_DELAY=gain_delay, SWAY_PX=120)
    before = rig.settings()
    with rig.open(frame_rate_hz=50) as camera:
        assert camera.limits.delay_frames == max(exposure_delay, gain_delay)
        assert camera.limits.exposure_us.maximum <= (18_000 if family == "point-grey" else 19_600)
        assert [rig[name] for name in ("EXPOSURE_AUTO", "GAIN_AUTO", "GAMMA_ENABLED", "RATE")] == [0, 0, 0, 50]
        frames = closed_loop(camera)
    assert sources_of(frames, camera) == {"camera" if chunks else "predicted"}
    assert_logged_as_taken(frames, rig, 0.3 if rig["GAIN_UNITY"] else 1e-6)  # a gain that is not in dB is measured
    assert np.quantile(np.abs(np.diff([frame.pixels.mean() for frame in frames])), 0.9) < 2  # both land together
    assert rig.settings() == before


@pytest.mark.parametrize(
    ("fault", "sources", "told"),
    [
        ({"BROKEN_CHUNKS": 1}, {"predicted"}, "chunk data cannot be read"),
        ({"CHUNKS_RUN_AHEAD": 1}, {"predicted"}, "does not match"),
        ({"CHUNKLESS_EVERY": 3}, {"camera", "predicted"}, None),
    ],
)
def test_bad_chunks_give_way_to_the_history(make_rig, fault, sources, told):
    rig = make_rig("standard", True, EXPOSURE_DELAY=2, GAIN_DELAY=2, SWAY_PX=120, **fault)
    with rig.open(frame_rate_hz=50) as camera:
        frames = closed_loop(camera, 50)
        about_chunks = [notice for notice in camera.take_notices() if "chunk" in notice]
    assert [told in notice for notice in about_chunks] == [True] if told else about_chunks == []
    assert sources_of(frames, camera) == sources
    assert_logged_as_taken(frames, rig)


def test_a_swallowed_write_is_counted_and_not_logged(make_rig):
    rig = make_rig()
    with rig.open() as camera:
        before, rig["SWALLOWS"] = camera.read().exposure_us, 1
        camera.request(500, 0)
        wait_until(lambda: camera.faults["writes ignored"])
        assert {frame.exposure_us for frame in islice(camera, 30)} == {before}


def test_controls_that_only_pretend_are_found_out(make_rig):
    with make_rig(SWALLOWS=2).open() as camera:
        assert "did not respond" in camera.take_notices()[0]
        assert (camera.limits.exposure_us, camera.read().exposure_us) == (None, None)


def test_in_the_dark_the_delay_is_marked_as_assumed(make_rig):
    with make_rig(LIGHT=0).open() as camera:
        assert "Too little light" in camera.take_notices()[0]
        assert camera.read().settings_source == "assumed"


def test_a_camera_that_stalls_is_written_to_seldom(make_rig):
    rig = make_rig("standard", True, SWAY_PX=120)
    with rig.open() as camera:
        closed_loop(camera, 20)  # or the requests would be for frames that had waited while kernels were loaded
    with rig.open() as camera:
        rig["STALL_S"], rig["CONTROL_WRITES"] = 0.05, 0
        first = rig["LAST_FRAME"]
        closed_loop(camera, 150)
    assert rig["CONTROL_WRITES"] < 0.2 * (rig["LAST_FRAME"] - first)  # a busy machine films more than it denoises


def test_region_binning_and_nodes_are_set_and_restored(make_rig):
    rig = make_rig()
    before = rig.settings()
    with rig.open(size=(66, 40), offset=(8, 6), binning=2, nodes=("BlackLevel=9.5", "GammaEnable=on")) as camera:
        assert camera.read().pixels.shape == (40, 68)
        assert "Width is 68, the nearest to 66" in camera.take_notices()[0]
        assert [rig[name] for name in ("LEFT", "TOP", "BIN_X", "BIN_Y", "BLACK", "GAMMA_ENABLED")] == [
            8,
            6,
            2,
            2,
            9.5,
            1,
        ]
    assert rig.settings() == before


def test_features_can_be_changed_while_streaming_and_limits_follow_the_rate(make_rig):
    with make_rig("point-grey").open() as camera:
        features = {feature.name: feature for feature in camera.features()}
        assert (features["Width"].value, features["Width"].writable, features["ExposureAuto"].choices) == (
            "96",
            False,
            ("Off", "Continuous"),
        )
        camera.set_feature("AcquisitionFrameRate", "150")
        assert camera.limits.exposure_us.maximum == 6000
        for name, text, words in (
            ("Width", "32", "--set Width=32"),
            ("Gain", "nan", "from 0 to 24"),
            ("Gian", "1", "did you mean Gain"),
        ):
            with pytest.raises(CameraError, match=words):
                camera.set_feature(name, text)


def test_triggers(make_rig):
    rig = make_rig()
    with rig.open(trigger="Line0") as camera:
        assert camera.read(0.3) is None
        rig["TRIGGERS"] = 2
        assert [frame is None for frame in (camera.read(5), camera.read(5), camera.read(0.3))] == [False, False, True]
    with rig.open(trigger="Software") as camera:
        assert [frame.settings_source for frame in islice(camera, 5)] == ["assumed"] * 5
    assert rig["TRIGGER_MODE"] == 0
