"""Bad frames, lost cameras and broken producers."""

from itertools import islice

import numpy as np
import pytest
from harvesters.util.pfnc import dict_by_names

from shutterwise.app import Pipeline
from shutterwise.drivers import CameraError, CameraOptions, Recording, list_cameras, open_camera
from shutterwise.drivers.genicam import discovery
from tests.footage import wait_until
from tests.rigs.producer import CRASH, HANG
from tests.takes import lost_in

pytestmark = pytest.mark.usefixtures("leaves_nothing")


def test_bad_frames_are_counted_and_show_as_gaps(make_rig):
    rig = make_rig("standard", True, INCOMPLETE_EVERY=7, EMPTY_EVERY=11, DROP_EVERY=13, BACKWARD_EVERY=17)
    with rig.open() as camera:
        frames = list(islice(camera, 100))
        assert {"incomplete frames", "empty frames", "timestamps out of order"} == set(camera.faults)
    assert frames[-1].index == pytest.approx(99 / (6 / 7 * 10 / 11 * 12 / 13), abs=3)
    assert (np.diff([frame.timestamp_ns for frame in frames]) > 0).all()


@pytest.mark.parametrize("underruns", [0, 1])
def test_each_missing_frame_has_its_true_reason(make_rig, tmp_path, underruns):
    rig = make_rig(INCOMPLETE_EVERY=7, DROP_EVERY=5, DROPS_ARE_UNDERRUNS=underruns)
    with rig.open() as camera, Pipeline(camera) as pipeline:
        pipeline.start_recording(tmp_path / "take", frames=80)
        assert pipeline.wait_for_recording(60)
    lost = lost_in(tmp_path / "take")
    incomplete = [index for index, reason in lost if reason == "incomplete"]
    dropped = [index for index, reason in lost if reason == ("computer" if underruns else "camera")]
    assert len(lost) == len(incomplete) + len(dropped) > 30
    assert (set(np.diff(incomplete)), set(np.diff(dropped))) == ({7, 14}, {5})


@pytest.mark.parametrize("clock", [1, 2])
def test_ids_that_wrap_and_clocks_in_ticks_or_none(make_rig, clock):
    rig = make_rig(SHORT_IDS=1, FIRST_ID=65535 - 300, CLOCK=clock)
    with rig.open() as camera:
        first = int(rig["LAST_FRAME"])
        assert first < 300
        frames = list(islice(camera, 330 - first))
        assert bool(camera.faults["frames without a timestamp"]) == (clock == 2)
    assert [frame.index for frame in frames] == list(range(330 - first))
    assert frames[-1].timestamp_ns == pytest.approx((329 - first) * 1e7, rel=1e-4 if clock == 1 else 0.5)


@pytest.mark.parametrize(
    ("register", "value"), [("UNPLUGGED", 1), ("UNPLUGGED", 2), ("WHILE_STREAMING", CRASH), ("WHILE_STREAMING", HANG)]
)
def test_a_recording_survives_a_loss_and_capture_resumes(make_rig, tmp_path, register, value):
    rig = make_rig()
    before = rig.settings()
    with rig.open() as camera, Pipeline(camera) as pipeline:
        pipeline.start_recording(tmp_path / "take")
        wait_until(lambda: pipeline.recording_status().frames > 10)
        rig[register] = value
        wait_until(lambda: "was lost" in " ".join(camera.take_notices()))
        so_far = len(list(Recording(tmp_path / "take")))
        rig[register] = 0
        wait_until(lambda: "is back" in " ".join(camera.take_notices()))
        wait_until(lambda: pipeline.recording_status().frames > so_far + 60)
        status = pipeline.finish_recording()
    frames = list(Recording(tmp_path / "take"))
    assert so_far > 10
    assert len(frames) == status.frames == len(list(Recording(tmp_path / "take").denoised()))
    assert status.lost == frames[-1].index - frames[0].index + 1 - len(frames) > 100
    assert rig.settings() == before


@pytest.mark.parametrize("how", [HANG, CRASH])
def test_a_producer_that_fails_on_close_is_ended(make_rig, how):
    rig = make_rig(WHILE_CLOSING=how)
    with rig.open() as camera:
        assert camera.read()
    assert "while closing" in camera.take_notices()[0]
    assert rig["EXPOSURE_AUTO"] == 1


def test_listing_does_not_disturb_a_stream(make_rig):
    rig = make_rig()
    with rig.open() as camera:
        cameras, problems = list_cameras(rig.options())
        assert ([info.spec for info in cameras], problems) == (["genicam:4711", "sim"], [])
        assert [frame.index for frame in islice(camera, 150)] == list(range(150))
        assert (camera.faults, rig["OPENINGS"]) == ({}, 1)


def test_producers_are_found_by_the_variable_and_in_vendor_folders(tmp_path, monkeypatch):
    files = [
        tmp_path / name for name in ("a/One.cti", "b/Two.CTI", "vendor/x/Three.cti", "a/VimbaCameraSimulatorTL.cti")
    ]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    monkeypatch.setenv(discovery.PATH_VARIABLE, f":{tmp_path / 'a'}:{files[1]}:{tmp_path / 'gone'}:{files[0]}")
    monkeypatch.setattr(discovery, "_VENDOR_FILES", {discovery.sys.platform: (tmp_path, "vendor/*/*.cti")})
    assert discovery.find_producers() == files[:3]
    assert discovery.find_producers([str(files[3])]) == files[3:]


def test_why_there_is_no_camera_is_told(make_rig, tmp_path):
    assert "install the camera maker's software" in list_cameras()[1][0]
    (tmp_path / "junk.cti").write_text("not a library")
    rig = make_rig(UNPLUGGED=1)
    broken, empty = list_cameras(CameraOptions(cti=(str(tmp_path / "junk.cti"), rig.cti)))[1]
    assert "junk.cti failed" in broken
    assert "check the cable" in empty
    rig["WHILE_LOADING"] = CRASH
    with pytest.raises(CameraError, match="crashed or hung"):
        rig.open()


@pytest.mark.parametrize(
    ("registers", "spec", "options", "words"),
    [
        ({"BUSY": 1}, "genicam", {}, "another program"),
        ({}, "genicam:1", {}, "there is 4711"),
        ({}, "auto", {"pixel_format": "YUV411_8_UYYVYY"}, "YUV411_8_UYYVYY is not supported"),
        ({"SENDS_FORMAT": dict_by_names["RGB10"]}, "genicam", {}, "RGB10 is not supported"),
        ({}, "genicam", {"nodes": ("ExposureAuto=Maybe",)}, "takes Off, Continuous"),
    ],
)
def test_why_a_camera_does_not_open_is_told(make_rig, registers, spec, options, words):
    rig = make_rig(**registers)
    before = rig.settings()
    with pytest.raises(CameraError, match=words):
        open_camera(spec, rig.options(**options))
    assert rig.settings() == before


def test_values_beyond_the_stated_depth_are_kept_as_16_bits(make_rig):
    with make_rig(SHIFT_BITS=4).open(pixel_format="Mono12") as camera:
        frames = list(islice(camera, 3))
        assert "too high for Mono12" in " ".join(camera.take_notices())
    assert {(frame.pixel_format.name, frame.pixels.max() > 4095) for frame in frames} == {("Mono16", True)}
