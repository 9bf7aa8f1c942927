import signal
import time
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from shutterwise.app import Pipeline
from shutterwise.app.pipeline.sensor_pace import SensorPace
from shutterwise.core import ExposureController, Frame, Meter, PixelFormat
from shutterwise.drivers import CameraOptions, Recording, Simulator, open_footage
from tests.app.commands import run, start

OPTIONS = CameraOptions(size=(160, 128), pixel_format="Mono8", sensor_rate_hz="max", realtime=False)
FAST = "--camera sim --size 96x64 --pixel-format Mono8 --sensor-rate max"


def check_whole(folder):
    """Each period has a picture, and that is the picture of the raw frame that its row names."""
    take = Recording(folder)
    raw, rows = {frame.index: frame for frame in take}, take.denoising
    periods = sorted({int(frame.timestamp_ns * 30e-9 + 0.5) for frame in raw.values()})
    assert [int(raw[row.index].timestamp_ns * 30e-9 + 0.5) for row in rows] == periods
    assert [take.rows[picture.shown].index for picture in take.picture_frames] == [row.index for row in rows]
    brightness_errors = []
    for row, picture in zip(rows, take.denoised(), strict=True):
        its = raw[row.index]
        assert picture.timestamp_ns == pytest.approx(its.timestamp_ns - take.rows[0].timestamp_ns, abs=2000)
        # Noise that is clipped at black makes a frame too bright, and not its picture: by up to a sigma for each zero.
        noise = its.pixels - 1.0 * picture.pixels
        error = abs(noise.mean()) - np.mean(its.pixels == 0) * noise.std() * (noise.mean() > 0)
        brightness_errors.append(error / max(its.pixels.mean(), 20))
    assert np.percentile(brightness_errors, 90) < 0.05
    assert max(brightness_errors) < 0.1
    assert take.warnings == []
    return take


def test_a_take_keeps_every_frame_and_is_finished_redone_and_played_by_its_pictures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(f"record take {FAST} --frames 100 --exposure-us 2000") == 0
    assert "as fast as it can" in capsys.readouterr().err
    take = check_whole("take")
    assert (take.frame_count, take.picture_rate_hz, take.description["sensor_rate_hz"]) == pytest.approx((100, 30, 210))
    count = len(take.picture_frames)
    (tmp_path / "take/denoised.mkv").unlink()
    for line in ("finish take", "denoise take take/denoised.mkv --overwrite", "record copy --camera take"):
        assert run(line) == 0
        assert len(check_whole("copy" if "copy" in line else "take").denoising) == count
    assert run("finish take") == 0
    assert "already whole" in capsys.readouterr().out
    for options, pictures, rate_hz in (("", count, 30), ("--frame-rate 10", count / 3, 10)):
        assert run(f"denoise take clean.mp4 --overwrite {options}") == 0
        video = open_footage("clean.mp4")
        assert (video.count_frames(), video.frame_rate_hz) == pytest.approx((pictures, rate_hz), rel=0.25)
    assert run("denoise take take/denoised.mkv --overwrite --frame-rate 10") == 1


def test_high_speed_footage_is_merged_at_the_rate_that_is_stated(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.random.default_rng(0).normal(100, 10, (50, 32, 48)).astype(np.uint8).tofile("fast.raw")
    line = "denoise fast.raw clean.tif --size 48x32 --pixel-format Mono8 --overwrite"
    assert run(f"{line} --sensor-rate 500 --frame-rate 50") == 0
    assert (open_footage("clean.tif").count_frames(), open_footage("clean.tif").frame_rate_hz) == (6, pytest.approx(50))
    assert (run(f"{line} --sensor-rate 10"), run(f"{line} --sensor-rate fast")) == (1, 2)
    assert run(f"record take {FAST} --trigger Line0") == 1
    assert "cannot go with a trigger" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("camera", ["sim", "genicam"])
def test_a_killed_take_is_made_whole(tmp_path, monkeypatch, make_rig, camera):
    monkeypatch.chdir(tmp_path)
    rig = make_rig("standard", True, SWAY_PX=60)
    with start(f"record take {FAST}" if camera == "sim" else f"record take --cti {rig.cti} --sensor-rate max") as child:
        while not (rows := tmp_path / "take/denoised.csv").exists() or rows.read_text().count("\n") < 20:
            assert child.poll() is None, child.stdout.read()
            time.sleep(0.05)
        child.send_signal(signal.SIGKILL)
    assert run("finish take") in (0, 3)
    take = check_whole("take")
    assert take.frame_count > 2 * len(take.denoising) > 40


@pytest.mark.parametrize(
    ("path", "light", "least_us", "most_us"), [("zigzag", 1, 500, 4762), ("still", 0.1, 25e3, 33_334)]
)
def test_frames_are_short_and_many_in_motion_and_long_and_few_at_rest_in_the_dark(path, light, least_us, most_us):
    camera = Simulator(replace(OPTIONS, path=path))
    camera.light, meter, controller, frames, requests = light, Meter(), ExposureController(camera.limits), [], 0
    while not frames or frames[-1].timestamp_ns < 1.2e9:
        frames.append(camera.read())
        if request := controller.update(meter.measure(frames[-1])):
            camera.request(request.exposure_us, request.gain_db)
            requests += 1
    assert least_us < frames[-1].exposure_us < most_us
    period_us = (frames[-1].timestamp_ns - frames[-2].timestamp_ns) / 1e3
    assert period_us == pytest.approx(max(frames[-1].exposure_us, 1e6 / 210), rel=0.1)
    assert requests <= 42


@pytest.mark.parametrize("family", ["standard", "point-grey"])
def test_a_genicam_sensor_slows_for_a_long_exposure_and_gets_its_rate_back(make_rig, family):
    rig = make_rig(family, True, habits="converter")
    before = rig.settings()
    with rig.open(frame_rate_hz=None, sensor_rate_hz="max") as camera:
        notices = " ".join(camera.take_notices())
        assert "AdcBitDepth is Bit10" in notices
        assert "200 frames/s, which is as fast as its sensor's readout allows" in notices
        assert (camera.limits.shortest_period_us, camera.limits.frame_period_us) == pytest.approx((5000, 1e6 / 30))
        for exposure_us, rate_hz in ((20_000, 49 if family == "standard" else 45), (2000, 200)):
            camera.request(exposure_us, 0)
            assert any(frame.exposure_us == pytest.approx(exposure_us, rel=0.01) for frame in islice(camera, 600))
            assert rig["RATE"] == pytest.approx(rate_hz)
        assert camera.limit_sensor_rate(80)
        assert any(camera.limits.shortest_period_us == 12_500 for _ in islice(camera, 600))
        assert rig["RATE"] == pytest.approx(80)
    assert rig.settings() == before


def test_a_converter_is_left_alone_if_the_rate_can_be_had(make_rig):
    with (rig := make_rig(habits="converter")).open(frame_rate_hz=25, sensor_rate_hz=100) as camera:
        assert (rig["CONVERTER"], rig["RATE"], camera.limits.picture_rate_hz) == pytest.approx((0, 100, 25))


@pytest.mark.parametrize("can_slow", [True, False])
def test_the_sensor_is_slowed_under_overload_and_let_go_afterwards(can_slow):
    camera, told, rates_hz = Simulator(OPTIONS), [], []
    if not can_slow:
        camera.limit_sensor_rate = lambda rate_hz: False
    pace = SensorPace(camera, told.append)
    for now_s in np.arange(1, 60, 0.01):
        frame = Frame(np.zeros((1, 1), np.uint8), PixelFormat("Mono", 8), host_time_ns=round(now_s * 1e9))
        rates_hz.append(min(1e6 / camera.limits.shortest_period_us, 30 * pace.frames_a_picture))
        is_overloaded = now_s < 10 and rates_hz[-1] > 90
        pace.note(frame, now_s, is_overloaded, now_s > 10)
    assert 60 < min(rates_hz) < 90
    assert rates_hz[-1] == pytest.approx(210)
    assert ("now runs at up to 150" if can_slow else "cannot be slowed") in told[0]


def test_a_reader_that_falls_behind_slows_the_sensor_and_loses_nothing(tmp_path):
    class Slow(Simulator):
        def read(self, timeout_s=1.0):
            time.sleep(0.005)
            return super().read(timeout_s)

    Simulator(OPTIONS).read()
    pipeline = Pipeline(camera := Slow(replace(OPTIONS, size=(64, 48), realtime=True)))
    recorder = pipeline.start_recording(tmp_path / "take", seconds=3)
    with pipeline:
        pipeline.wait_for_recording()
    assert any("cannot keep up" in text for text in camera.take_notices())
    assert recorder.status().lost == 0
    check_whole(tmp_path / "take")
