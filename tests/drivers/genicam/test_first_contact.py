"""What real scenes and real cameras do to the opening, shown on our own producer."""

import shutil
import time
from itertools import islice

import numpy as np
import pytest

from shutterwise.app import Pipeline
from shutterwise.drivers import CameraError, CameraOptions, open_camera
from tests.footage import wait_until
from tests.rigs.description import PROCESSING
from tests.rigs.producer import READS_STDIN, number

pytestmark = pytest.mark.usefixtures("leaves_nothing")


def hears(camera, words):
    wait_until(lambda: any(words in notice for notice in camera.take_notices()), 10)


@pytest.mark.parametrize(("share", "levels"), [(0.08, 4), (0.3, 8)])
def test_a_lamp_in_a_dim_scene_leaves_control_on(make_rig, share, levels):
    rig = make_rig(LAMP_SHARE=share, LIGHT=levels / 9800 / 4, EXPOSURE_DELAY=2, GAIN_DELAY=1)
    with rig.open() as camera:
        assert (camera.take_notices(), camera.limits.delay_frames) == ([], 2)
        assert camera.read().settings_source == "predicted"


def test_flicker_costs_neither_the_delay_nor_true_chunks(make_rig):
    rig = make_rig("standard", True, FLICKER=0.5, LIGHT=0.05, EXPOSURE_DELAY=2, GAIN_DELAY=3)
    for rate_hz in (130, 165, 190):
        with rig.open(frame_rate_hz=rate_hz) as camera:
            assert (camera.take_notices(), camera.limits.delay_frames) == ([], 3)
            assert camera.read().settings_source == "camera"


def test_refusals_and_an_unreadable_feature_lose_no_frame(make_rig):
    rig = make_rig(REFUSED=number("EXPOSURE"))
    rig.name(b"Kamera S\xfcd")
    with rig.open() as camera:
        rig["UNREADABLE"], rig["REFUSALS"], rig["FETCH_ERRORS"] = number("BLACK"), 3, 2
        features = {feature.name: feature.value for feature in camera.features()}
        assert (features["BlackLevel"], features["Width"], features["DeviceUserID"][:8]) == ("", "96", "Kamera S")
        features["DeviceUserID"].encode()
        camera.request(500, 0)
        frames = list(islice(camera, 60))
        assert camera.faults == {"writes ignored": 1, "driver errors": 2}
    assert [frame.index for frame in frames] == list(range(60))
    assert (frames[-1].exposure_us, rig["OPENINGS"]) == (500, 1)


def test_asking_for_more_than_the_range_is_no_refusal(make_rig):
    with make_rig().open() as camera:
        for _ in islice(camera, 20):
            camera.request(1, 99)
        assert (camera.faults, camera.take_notices(), camera.read().gain_db) == ({}, [], 24)


def test_a_name_that_is_not_utf_8_is_listed(make_rig):
    rig = make_rig()
    rig.name(b"S\xfcd")
    with rig.open() as camera:
        assert next(feature.value for feature in camera.features() if feature.name == "DeviceUserID") == "S\ufffdd"


def test_what_the_camera_refuses_is_told_on_opening_and_on_closing(make_rig):
    rig = make_rig(REFUSED=number("GAMMA_ENABLED"), REFUSALS=100)
    with rig.open() as camera:
        assert camera.read()
        assert "refuses GammaEnable=False" in camera.take_notices()[0]
        rig["REFUSED"] = number("GAIN_AUTO")
    assert camera.take_notices() == ["The camera would not take back its earlier GainAuto."]
    assert rig["EXPOSURE_AUTO"] == 1


def test_values_behind_a_selector_are_restored(make_rig):
    rig = make_rig()
    before = rig.settings()
    with rig.open(nodes=("BalanceRatioSelector=Blue", "BalanceRatio=3")):
        assert (rig["RED"], rig["BLUE"]) == (1.2, 3)
    assert rig.settings() == before


def test_a_trigger_turns_the_limiter_and_other_triggers_off(make_rig):
    rig = make_rig(START_TRIGGER_MODE=1, TRIGGER_SELECTOR=1)
    before = rig.settings()
    with rig.open(trigger="Line0"):
        assert [rig[name] for name in ("RATE_ENABLED", "TRIGGER_MODE", "START_TRIGGER_MODE")] == [0, 1, 0]
    assert rig.settings() == before


def test_colour_spaces_and_filters_are_turned_off_and_on_again(make_rig):
    rig = make_rig()
    with rig.open():
        assert {name: rig[name] for name in PROCESSING} == {name: plain for name, (_, plain) in PROCESSING.items()}
    assert {name: rig[name] for name in PROCESSING} == {name: boxed for name, (boxed, _) in PROCESSING.items()}


def test_the_next_producer_is_tried_if_the_first_cannot_open_the_camera(make_rig, tmp_path):
    rig = make_rig()
    first = str(shutil.copy(rig.cti, tmp_path / "cannot-open.cti"))
    with pytest.raises(CameraError, match="cannot open"):
        open_camera("genicam", CameraOptions(cti=(first,)))
    with rig.open(cti=(first, rig.cti)) as camera:
        assert camera.read()


def test_a_producer_that_touches_stdin_as_it_loads_gets_none_of_the_commands(make_rig):
    with make_rig(WHILE_LOADING=READS_STDIN).open() as camera:
        assert camera.read()


def test_twelve_bits_at_the_bottom_of_sixteen_are_not_driven_into_saturation(make_rig):
    rig, frames = make_rig(SENSOR_BITS=12, LIGHT=0.1, EXPOSURE_DELAY=1), []
    with (
        rig.open(pixel_format="Mono16") as camera,
        Pipeline(camera, on_result=lambda result: frames.append(result.frame)),
    ):
        wait_until(lambda: len(frames) > 120)
        assert [text for text in camera.take_notices() if "written late" not in text] == []  # as on a busy computer
    assert np.mean(frames[120].pixels == 4095) < 0.03
    assert frames[120].pixels.mean() > 1000


@pytest.mark.parametrize(("name", "shift_bits"), [("Mono16", 4), ("Mono12", 0)])
def test_swapped_bytes_are_put_right(make_rig, name, shift_bits):
    with make_rig(SENSOR_BITS=12, SHIFT_BITS=shift_bits, SWAPS_BYTES=1).open(pixel_format=name) as camera:
        frame = camera.read()
        assert ["byte order" in notice for notice in camera.take_notices()] == [True]
    assert (frame.pixels >> shift_bits).mean() == pytest.approx((4 + 0.006 * frame.exposure_us) * 16 + 15, rel=0.1)


def test_a_reader_who_stays_behind_is_told_once(make_rig):
    with make_rig().open() as camera:
        time.sleep(1.6)
        for _ in islice(camera, 170):
            pass
        assert camera.take_notices() == []
        for _ in islice(camera, 22):
            time.sleep(0.1)
        assert ["more slowly than the camera" in notice for notice in camera.take_notices()] == [True]


@pytest.mark.parametrize(
    ("gige", "registers", "changed", "told"),
    [
        ("adjusting", {"PATH_MTU": 8000}, {"PACKET_SIZE": 8000}, ""),
        ("plain", {"PACKET_SIZE": 9000, "PATH_MTU": 1500}, {"PACKET_SIZE": 1500}, "Large packets do not get through"),
        ("plain", {"THROUGHPUT": 1000}, {"THROUGHPUT": 743_040}, ""),
        ("plain", {"PATH_BYTES_S": 1e6}, {"THROUGHPUT": 743_040}, "now spreads them"),
    ],
)
def test_a_gige_link_sets_itself_up(make_rig, gige, registers, changed, told):
    rig = make_rig(gige=gige, **registers)
    before = rig.settings()
    with rig.open() as camera:
        assert {name: rig[name] for name in changed} == changed
        assert [told in notice for notice in camera.take_notices()] == [True] * bool(told)
        assert [frame.index for frame in islice(camera, 10)] == list(range(10))
    assert rig.settings() == before


def test_no_frames_and_incomplete_frames_are_told_apart_while_they_last(make_rig):
    rig = make_rig(gige="plain")
    with rig.open() as camera:
        rig["PATH_MTU"] = 0
        hears(camera, "Nothing arrives, though the camera answers: let UDP from the camera through the firewall")
        rig["PATH_MTU"] = 9000
        hears(camera, "whole again")
        rig["INCOMPLETE_EVERY"] = 1
        hears(camera, "Frames arrive incomplete: packets are being lost")
        assert "disconnections" not in camera.faults


def test_a_camera_from_which_nothing_arrives_says_so_at_once_and_is_restored(make_rig):
    rig, told = make_rig(PATH_MTU=0), []
    before = rig.settings()
    with pytest.raises(CameraError, match="nothing arrives: use a USB 3 port"):
        open_camera("genicam", rig.options(), tell=told.append)
    assert [text[:15] for text in told] == ["Nothing arrives"]
    assert rig.settings() == before
