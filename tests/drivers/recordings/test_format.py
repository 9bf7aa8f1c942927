import errno
import json
import shutil
import subprocess
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from shutterwise.core import Denoised, Frame, InputError, PixelFormat, SensorColour
from shutterwise.drivers import CameraInfo, Recorder, Recording, load_calibration
from shutterwise.drivers.budget import Share
from shutterwise.drivers.files.disk import GrowingFile
from shutterwise.drivers.files.encoders import FastLosslessVideo
from shutterwise.drivers.recordings.completing import stretches_around
from shutterwise.drivers.recordings.h264 import read_tones
from shutterwise.drivers.recordings.losses import read_losses
from shutterwise.drivers.recordings.recipe import recipes_for
from tests.drivers.files import making
from tests.footage import pan, random_frames, wait_until
from tests.systems import program
from tests.takes import CAMERA, halved, probe, record, snapshot, with_room_for

pytestmark = pytest.mark.usefixtures("leaves_nothing")
DATA = Path(__file__).parents[2] / "data"


def by_ffmpeg(path, pix_fmt):
    command = (
        program("ffmpeg"),
        "-v",
        "warning",
        "-i",
        path,
        "-vsync",
        "0",
        "-enc_time_base",
        "1:1000000",
        "-f",
        "rawvideo",
        "-pix_fmt",
        pix_fmt,
        "-",
    )
    return subprocess.run(command, capture_output=True, check=True).stdout


@pytest.mark.parametrize("name", ["Mono8", "Mono10", "Mono16", "BayerGR8", "BayerRG12", "RGB8", "RGB12", "RGB16"])
@pytest.mark.parametrize(("size", "count"), [((34, 22), 4), ((17, 19), 1)])
def test_raw_comes_back_bit_for_bit(tmp_path, name, size, count):
    frames = random_frames(name, count, size)
    record(tmp_path, frames)
    recording = Recording(tmp_path)
    for frame, raw, denoised, row in zip(frames, recording, recording.denoised(), recording.rows, strict=True):
        assert_array_equal(raw.pixels, frame.pixels, strict=True)
        assert_array_equal(denoised.pixels, frame.pixel_format.demosaic(frame.pixels // 2), strict=True)
        assert vars(replace(raw, pixels=frame.pixels)) == vars(frame)
        assert row.sigma == 1.5 + frame.index
    assert (recording.camera, recording.warnings) == (CAMERA, [])
    assert "=" not in (tmp_path / "frames.csv").read_text()


@pytest.mark.parametrize(("name", "pix_fmt"), [("Mono8", "gray"), ("BayerRG12", "gray16le"), ("RGB8", "rgb24")])
def test_ffmpeg_reads_the_same_values(tmp_path, name, pix_fmt):
    frames = random_frames(name, size=(33, 21))
    record(tmp_path, frames)
    assert by_ffmpeg(tmp_path / "raw.mkv", pix_fmt) == b"".join(frame.pixels.tobytes() for frame in frames)


def test_zero_frames(tmp_path):
    assert record(tmp_path, []).frames == 0
    assert list(Recording(tmp_path)) == []


@pytest.mark.parametrize("codec", ["lossless", "h264"])
def test_real_times_are_kept_also_when_they_nearly_coincide(tmp_path, codec):
    times_ns = [7 * 10**17 + time_ns for time_ns in (0, 33_123_456, 33_123_457, 33_200_000, 900_000_000)]
    record(
        tmp_path,
        [
            replace(frame, timestamp_ns=time_ns)
            for frame, time_ns in zip(random_frames("Mono8", 5), times_ns, strict=True)
        ],
        denoised_codec=codec,
    )
    recording = Recording(tmp_path)
    assert [frame.timestamp_ns for frame in recording] == times_ns
    shown_us = [0, 33_123, 33_124, 33_200, 900_000] if codec == "lossless" else [0, 33_000, 34_000, 35_000, 900_000]
    assert [frame.timestamp_ns // 1000 for frame in recording.denoised()] == shown_us
    assert next(recording.frames(2)).pixels.tobytes() == list(recording)[2].pixels.tobytes()


@pytest.mark.parametrize("codec", ["lossless", "h264"])
@pytest.mark.parametrize(
    "live", [lambda frame: False, lambda frame: frame.index % 25 not in (0, 3, 4), lambda frame: frame.index < 50]
)
def test_the_denoised_stream_is_completed_from_raw(tmp_path, codec, live):
    frames = [
        replace(frame, pixels=np.full((21, 33), 4 * frame.index, np.uint8)) for frame in random_frames("Mono8", 60)
    ]
    record(tmp_path, frames, live, denoised_codec=codec)
    recording = Recording(tmp_path)
    assert [frame.pixels.mean() for frame in recording.denoised()] == pytest.approx(
        range(0, 120, 2), abs=0 if codec == "lossless" else 1.5
    )
    assert [row.sigma for row in recording.rows] == [1.5 + index for index in range(60)]
    assert [row.live for row in recording.denoising] == [live(frame) for frame in frames]
    assert set(snapshot(tmp_path)) == {
        *("raw.mkv", "denoised.mkv", "frames.csv", "denoised.csv", "recording.json", "recording.log"),
        *["tones.csv"] * (codec == "h264"),
    }


def test_h264_frames_before_the_first_gap_are_not_encoded_twice(tmp_path):
    frames = random_frames("RGB8", 12)
    for name, live in (("whole", lambda frame: True), ("cut", lambda frame: frame.index < 8)):
        record(tmp_path / name, frames, live, denoised_codec="h264")
    whole, cut = ([frame.pixels for frame in Recording(tmp_path / name).denoised()] for name in ("whole", "cut"))
    assert_array_equal(cut[:8], whole[:8])
    assert np.mean(cut[8:]) == pytest.approx(np.mean(whole[8:]), abs=1)


@pytest.mark.parametrize("name", ["Mono8", "BayerRG12", "RGB12"])
def test_the_colour_range_is_stated(tmp_path, name):
    record(tmp_path, random_frames(name))
    assert [probe(tmp_path / file, "stream=color_range") for file in ("raw.mkv", "denoised.mkv")] == ["pc", "pc"]


@given(st.sets(st.integers(0, 199)))
def test_stretches_cover_every_gap_with_context_and_no_frame_twice(missing):
    covered = [position for stretch in stretches_around(sorted(missing), 200) for position in stretch]
    assert covered == [position for position in range(200) if any(abs(position - gap) <= 8 for gap in missing)]


def test_frames_that_a_slow_disk_or_the_camera_lost_are_listed(tmp_path, monkeypatch):
    frames, disk, write = random_frames("Mono8", 10), threading.Event(), FastLosslessVideo.write
    monkeypatch.setattr(FastLosslessVideo, "write", lambda *arguments: disk.wait() and write(*arguments))
    recorder = Recorder(tmp_path, CAMERA, 30)
    recorder.add_raw(frames[0])
    wait_until(lambda: recorder._streams.raw._writing)
    with with_room_for(3 * frames[0].pixels.nbytes, Share.RAW_WRITER):
        for frame in frames[1:2] + frames[4:8]:
            recorder.add_raw(frame)
    assert recorder.status().lost == 4
    disk.set()
    assert recorder.finish(lambda frames: map(halved, frames)).frames == 4
    assert (tmp_path / "lost.csv").read_text().split() == ["index,reason", "2,camera", "3,camera", "6,disk", "7,disk"]


@pytest.mark.parametrize("how", ["foreseen", "sudden"])
def test_a_full_disk_ends_the_recording_whole(tmp_path, monkeypatch, how):
    frames, recorder = random_frames("Mono8", 8), Recorder(tmp_path, CAMERA, 30)
    for frame in frames[:5]:
        recorder.add_raw(frame)
        recorder.add_denoised(halved(frame))
    rows = tmp_path / "denoised.csv"
    wait_until(lambda: recorder.status().frames == 5 and rows.exists() and rows.read_text().count("\n") == 6)
    if how == "foreseen":
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    else:

        def write_a_part(self, place, data, put=GrowingFile.put):
            is_a_frame = place > 0 and len(data) > 500
            put(self, place, data[:20] if is_a_frame else data)
            if is_a_frame:
                raise OSError(errno.ENOSPC, "the disk is full")

        monkeypatch.setattr(GrowingFile, "put", write_a_part)
    recorder.add_raw(frames[5])
    recorder.add_denoised(halved(frames[5]))
    assert wait_until(lambda: recorder.status().failure) == "the disk is full"
    recorder.finish(lambda frames: map(halved, frames))
    assert by_ffmpeg(tmp_path / "raw.mkv", "gray") == b"".join(frame.pixels.tobytes() for frame in frames[:5])
    assert len(list(Recording(tmp_path).denoised())) == 5
    assert (Recording(tmp_path).frame_count, Recording(tmp_path).description["ended_early"]) == (5, "the disk is full")


def test_nothing_is_overwritten_unasked(tmp_path):
    record(tmp_path, random_frames("Mono8", 3))
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        Recorder(tmp_path, CAMERA, 30)
    record(tmp_path, random_frames("Mono8", 2), overwrite=True)
    assert (Recording(tmp_path).frame_count, (tmp_path / "notes.txt").read_text()) == (2, "mine")


def test_a_later_format_is_refused_by_name(tmp_path):
    (tmp_path / "recording.json").write_text(json.dumps({"format": "shutterwise-recording", "format_version": 5}))
    with pytest.raises(InputError, match="version 5, which needs a newer"):
        Recording(tmp_path)


def test_the_version_1_recording_opens_whole():
    """The promise to users: never make this recording again, and never loosen this test."""
    recording = Recording(DATA / "recording-v1")
    ramp = np.arange(16 * 24).reshape(16, 24) * 10
    for number, (raw, denoised) in enumerate(zip(recording, recording.denoised(), strict=True)):
        assert_array_equal(raw.pixels, ramp + number)
        assert_array_equal(denoised.pixels, np.full((16, 24, 3), 1000 + number))
        assert (raw.pixel_format.name, raw.exposure_us, raw.gain_db, raw.motion_px) == ("BayerRG12", 1250.5, 6.25, 0.5)
    assert [(row.index, row.timestamp_ns, row.sigma) for row in recording.rows] == [
        (0, 0, 2.5),
        (1, 33_000_000, 2.5),
        (3, 99_000_000, 2.5),
    ]
    assert (recording.camera.name, recording.description["lost_frames"], recording.warnings) == ("Simulator", 1, [])


def test_the_version_2_recording_opens_whole():
    """The same promise."""
    recording = Recording(DATA / "recording-v2")
    ramp = np.arange(16 * 24).reshape(16, 24) * 10
    for number, (raw, denoised) in enumerate(zip(recording, recording.denoised(), strict=True)):
        assert_array_equal(raw.pixels, ramp + number)
        assert_array_equal(denoised.pixels, (ramp + number) // 2)
    assert [(row.index, row.timestamp_ns, row.sigma) for row in recording.rows] == [
        (0, 0, 1.5),
        (1, 33_000_000, 2.5),
        (4, 132_000_000, 5.5),
    ]
    assert recording.denoising == [
        (0, True, 2, 1.5, "live", 5, 1, None, True),
        (1, False, 0, 2.5, "live", 5, 1, None, True),
        (4, True, 0, 5.5, "bm3d", 5, 1.5, "step=4", True),
    ]
    recipes = list(recipes_for([1, 4], recording.description, recording.path))
    assert [(recipe.strength, recipe.calibration.hot_pixels) for recipe in recipes] == [
        (1, ((3, 20),)),
        (1.5, ((3, 20),)),
    ]
    assert read_losses(recording.path) == [(range(2, 3), "incomplete"), (range(3, 4), "camera")]
    assert recording.warnings == []


def test_the_version_3_recording_opens_whole():
    """The same promise. Its H.264 is fit to show, with other levels from the third frame on."""
    recording = Recording(DATA / "recording-v3")
    ramp = 400 + np.tile(np.arange(48), (32, 1)) * 4
    assert_array_equal([frame.pixels for frame in recording], [ramp + number for number in range(4)])
    assert [tone[:3] for _, tone in read_tones(recording.path)] == [(400, 600, 1), (300, 700, 2)]
    for number, frame in enumerate(recording.denoised_as_measured()):
        assert np.abs(frame.pixels[..., 1] - (ramp + number)).mean() < 2
    assert (number, next(iter(recording.denoised())).pixels.max(), recording.warnings) == (3, 2, [])


@pytest.mark.parametrize("live", [range(24), [*range(8), *range(16, 24)], []])
def test_h264_of_a_dim_take_is_a_picture_with_no_step_where_it_was_completed(tmp_path, live):
    scene = 500 + pan(1, (64, 48))[0, ..., 1] / 2
    frames = [
        Frame(scene.astype(np.uint16), PixelFormat("Mono", 16), index=k, timestamp_ns=k * 33_333_333) for k in range(24)
    ]
    recorder = Recorder(tmp_path, CameraInfo("sim", "", linear=True), 30, denoised_codec="h264")
    for frame in frames:
        recorder.add_raw(frame, wait=True)
        if frame.index in live:
            recorder.add_denoised(Denoised(frame, frame.pixels, 1, np.zeros((1, 1), np.float32), 64))
    recorder.finish()
    means = making.by_ffmpeg(tmp_path / "denoised.mkv", (64, 48), "gray").mean(axis=(1, 2))
    assert (len(means), means.min() > 100, np.ptp(means) < 1.5) == (24, True, True)
    assert np.abs([frame.pixels[..., 1] - scene for frame in Recording(tmp_path).denoised_as_measured()]).mean() < 2


def test_the_version_1_calibration_opens_whole(monkeypatch):
    monkeypatch.setenv("SHUTTERWISE_HOME", str(DATA / "home-v1"))
    calibration = load_calibration(CameraInfo("", "", "4711"), PixelFormat("Mono", 12))
    assert (calibration.width, calibration.black_level, calibration.white_level, calibration.hot_pixels) == (
        24,
        64,
        4095,
        ((3, 20),),
    )
    assert calibration.variance(64, 6) == pytest.approx(4e-6 * 4031**2)


def test_the_version_2_calibration_opens_whole(monkeypatch):
    monkeypatch.setenv("SHUTTERWISE_HOME", str(DATA / "home-v2"))
    calibration = load_calibration(CameraInfo("", "", "4711"), PixelFormat("Mono", 12))
    assert (calibration.black_level, calibration.hot_pixels) == (64, ((1, 3),))
    low, high = calibration.dark
    assert (low.gain_db, low.pattern.in_rows(1, 2).tolist()) == (0, [[0.5, -1.5, -0.5, 1.5]])
    assert (high.gain_db, high.pattern.in_rows(0, 2).tolist()) == (20, [[7, -4, 5, 10], [2, -5, -3, 8]])
    assert (256 * calibration.flat.in_rows(0, 1)).tolist() == [[7, -4, 5, 10]]


SAMPLE_COLOUR = SensorColour(
    black_level=64, balance=(2, 3), matrix=(1.5, -0.25, -0.25, -0.5, 1.75, -0.25, 0, -0.5, 1.5)
)


def test_the_version_3_calibration_opens_whole(monkeypatch):
    monkeypatch.setenv("SHUTTERWISE_HOME", str(DATA / "home-v3"))
    calibration = load_calibration(CameraInfo("", "", "4711"), PixelFormat("BayerRG", 12))
    assert calibration.colour == replace(SAMPLE_COLOUR, white_level=4000)


def test_the_version_4_recording_opens_whole():
    """The same promise as for version 1. Its H.264 has gone through a colour matrix."""
    recording = Recording(DATA / "recording-v4")
    assert [frame.colour for frame in recording] == [SAMPLE_COLOUR] * 3
    assert [(tone.black, tone.gains, tone.matrix) for _, tone in read_tones(recording.path)] == [
        (64, (2, 1, 3), SAMPLE_COLOUR.matrix)
    ]
    for frame in recording.denoised_as_measured():
        assert frame.pixels.mean(axis=(0, 1)) == pytest.approx((600, 1500, 400), rel=0.03)
    assert recording.warnings == []


def test_the_cameras_own_numbers_are_kept_to_the_last_digit_and_older_recordings_have_none(tmp_path):
    facts = {"device_id": 2**64 - 1, "device_time_ns": 2**63 + 1, "utc_ns": 1_800_000_000_123_456_789}
    record(tmp_path, [replace(frame, **facts) for frame in random_frames("Mono8", 2)])
    for take, expected in ((tmp_path, facts), (DATA / "recording-v3", dict.fromkeys(facts))):
        assert {name: getattr(Recording(take).first_frame(), name) for name in facts} == expected
