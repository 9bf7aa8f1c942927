import time
from itertools import islice

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import InputError
from shutterwise.drivers import CameraOptions, Simulator, open_camera
from shutterwise.drivers.simulator import camera as camera_module
from shutterwise.drivers.simulator import mounts, optics, paths, sensor
from tests.footage import mosaic


def simulator(**options):
    return Simulator(CameraOptions(**{"size": (128, 96), "realtime": False, "control_delay_frames": 0} | options))


def test_the_sensor_kernel_matches_its_twin():
    random = np.random.default_rng(0)
    light, pool, out = (
        random.random((3, 40), np.float32),
        random.standard_normal(99, np.float32),
        np.zeros((3, 40), np.uint8),
    )
    sensor.digitise(light, 40, np.float32([100, 4, 3, 255, 16]), pool, np.array([0, 7, 50]), out)
    noise = np.array([pool[start : start + 40] for start in (0, 7, 50)])
    assert_array_equal(out, np.rint(16 + 3 * (100 * light + np.sqrt(100 * light + 4) * noise)).clip(0, 255))


@pytest.mark.parametrize("delay", [0, 2])
def test_a_request_shows_after_the_delay(delay):
    camera = simulator(control_delay_frames=delay)
    camera.read()
    camera.request(1000, 6)
    assert [(frame.exposure_us, frame.gain_db) == (1000, 6) for frame in islice(camera, 4)] == [False] * delay + [
        True
    ] * (4 - delay)


def test_light_is_linear_and_noise_follows_gain():
    camera, figures = simulator(path="still", pixel_format="Mono16"), []
    for exposure_us, gain_db in ((16_000, 0), (8000, 0), (4000, 12.04)):
        camera.request(exposure_us, gain_db)
        frame = camera.read()
        figures.append((frame.pixels.mean(), np.var(frame.pixels - 1.0 * camera.truth(frame).pixels)))
    assert_allclose(np.divide(figures, figures[0]), [(1, 1), (0.5, 0.5), (1, 4)], rtol=0.1)
    camera.request(33_000, 45)
    assert np.median(camera.read().pixels) == 65535


def test_blur_is_integrated_along_the_path():
    picture = np.zeros((40, 40), np.float32)
    picture[20, 20] = 1
    streak = optics.integrate(picture, np.c_[np.linspace(4, 14, 101), np.linspace(14, 4, 101)], (24, 24))
    assert streak.sum() == pytest.approx(1)
    assert_allclose(streak[np.arange(8, 15), np.arange(14, 7, -1)], 0.081, atol=0.003)
    camera = simulator()
    fastest = list(islice(camera, 31))[-1]
    truth = camera.truth(fastest)
    assert truth.blur_px == pytest.approx(25, rel=0.01)
    assert np.diff(1.0 * fastest.pixels, 1, 1).std() < 0.6 * np.diff(1.0 * truth.pixels, 1, 1).std()


@pytest.mark.parametrize(("name", "fastest"), [("zigzag", (749, 751)), ("shake", (100, 500))])
def test_paths_rest_and_move_and_stay_on_the_scene(name, fastest):
    places = paths.PATHS[name](np.arange(0, 60, 0.01))
    speeds = np.hypot(*np.diff(places, axis=0).T) / 0.01
    assert fastest[0] < speeds.max() < fastest[1]
    assert (speeds < 5).mean() > 0.03
    assert (np.abs(places).max(axis=0) <= np.divide(paths.TRAVEL_PX, 2)).all()


@pytest.mark.parametrize(("name", "band_hz"), [("hand", (8, 14)), ("drone", (60, 130)), ("car", (15, 70))])
def test_mounts_tremble_vibrate_and_roll(name, band_hz):
    rates = np.diff(mounts.synthetic(name)(np.arange(0, 20, 0.002)), axis=0) / 0.002
    hz, power = np.fft.rfftfreq(len(rates), 0.002), 2 * np.abs(np.fft.rfft(rates, axis=0) / len(rates)) ** 2
    assert (np.sqrt(power[(hz > band_hz[0]) & (hz < band_hz[1]), 1:].sum(axis=0)) > 0.005).all()
    assert power[hz > 140].sum() < 0.001 * power.sum()


def turning(tmp_path, rates, **options):
    (tmp_path / "log.csv").write_text("time,yaw,pitch,roll\n" + "".join(f"{at / 10},{rates}\n" for at in range(11)))
    return simulator(gyro_log=str(tmp_path / "log.csv"), focal_length_px=300, pixel_format="Mono16", **options)


def test_it_follows_a_gyroscope_there_and_back(tmp_path):
    camera = turning(tmp_path, "0.4,-0.2,0")
    frames = list(islice(camera, 60))
    first, second, returning = (camera.truth(frames[index]) for index in (5, 6, 55))
    assert_allclose([first.window_px, returning.window_px], [(20, -10)] * 2)
    assert_allclose(second.pixels[2:, :-4], first.pixels[:-2, 4:], atol=2)
    assert first.blur_px == pytest.approx(np.hypot(4, 2))
    far = turning(tmp_path, "30,30,0")
    assert far.truth(list(islice(far, 9))[-1]).pixels.std() > 1000


def test_a_roll_blurs_the_corners_and_not_the_middle(tmp_path):
    picture = np.zeros((201, 201), np.float32)
    picture[100, 100] = picture[100, 140] = 1
    moments_s = np.linspace(-0.05, 0.05, 40)
    seen = optics.integrate_turning(
        picture, lambda at: np.outer(at, (0, 0, 1)), moments_s, np.zeros(101), np.s_[0:101], 101
    )
    assert_allclose(seen[48:53, 50], [0, 0, 1, 0, 0], atol=0.02)
    assert_allclose(seen[49:52, 90], 0.25, atol=0.03)
    camera = turning(tmp_path, "0,0,0.9")
    truth = camera.truth(list(islice(camera, 11))[-1])
    assert (truth.roll_rad, truth.blur_px) == pytest.approx((0.3, 0.03 * 160 / 12**0.5))


@pytest.mark.parametrize(("timing", "lag_px"), [("centred", 0), ("starts", 2), ("ends", -2)])
def test_an_exposure_may_start_or_end_on_the_clock(tmp_path, timing, lag_px):
    camera = turning(tmp_path, "0.4,0,0", exposure_timing=timing)
    frame = list(islice(camera, 6))[-1]
    truth = camera.truth(frame)
    assert truth.window_px[0] == pytest.approx(20 + lag_px)
    assert (
        np.argmin([np.std(np.roll(truth.pixels, by, 1)[:, 4:-4] - 1.0 * frame.pixels[:, 4:-4]) for by in (-1, 0, 1)])
        == 1
    )


def test_a_rolling_shutter_skews_a_pan_and_turns_flicker_into_bands(tmp_path):
    cameras = turning(tmp_path, "1,0,0"), turning(tmp_path, "1,0,0", readout_ms=20)
    upright, skewed = (camera.truth(list(islice(camera, 4))[-1]).pixels for camera in cameras)
    assert_allclose([skewed[0, 3:], skewed[-1, :-3]], [upright[0, :-3], upright[-1, 3:]], atol=2)
    cameras = [simulator(path="still", pixel_format="Mono16", readout_ms=30, flicker_hz=hz) for hz in (0, 100)]
    for exposure_us, depth in ((1000, 0.49), (10_000, 0)):
        for camera in cameras:
            camera.request(exposure_us, 0)
        steady, banded = (camera.truth(camera.read()).pixels.mean(axis=1) for camera in cameras)
        assert 2 * abs(np.fft.rfft(banded / steady)[3]) / 96 == pytest.approx(depth, abs=0.02)
    with pytest.raises(InputError, match="does not fit a frame"):
        simulator(readout_ms=40)


def test_bayer_samples_the_colour_picture():
    colour, bayer = (simulator(pixel_format=name) for name in ("RGB12", "BayerRG12"))
    assert_array_equal(bayer.truth(bayer.read()).pixels, mosaic(colour.truth(colour.read()).pixels))


def test_the_object_moves_on_its_own():
    camera = simulator(path="still", moving_object=True)
    first, *_, later = (camera.truth(frame) for frame in islice(camera, 45))
    assert 0.03 < (first.pixels != later.pixels).mean() < 0.3
    assert later.blur_px == 0 < 1 < later.object_blur_px


def test_any_photo_can_be_the_scene(tmp_path):
    cv2.imwrite(str(tmp_path / "red.png"), np.full((5, 3, 3), (0, 0, 200), np.uint8))
    red, green, _ = simulator(scene=str(tmp_path / "red.png")).read().pixels.mean(axis=(0, 1))
    assert red > 150 > 1 > green
    with pytest.raises(InputError, match=r"missing\.png"):
        simulator(scene=str(tmp_path / "missing.png"))


def test_a_late_reader_sees_a_gap(monkeypatch):
    monkeypatch.setattr(camera_module, "_BUFFER_S", 0.05)
    camera = simulator(realtime=True)
    camera.read()
    time.sleep(0.3)
    assert camera.read().index > 5


def test_auto_falls_back_on_it_and_says_so():
    with open_camera("auto", CameraOptions(size=(32, 32))) as camera:
        assert (camera.info.spec, camera.take_notices()) == ("sim", ["No camera was found: using the simulator."])


def test_a_real_sensors_colours_are_unbalanced_pale_and_above_a_black_level():
    plain, frames = (
        {"scene": "chart", "path": "still", "size": (96, 72), "pixel_format": "RGB12", "realtime": False},
        [],
    )
    for real in ({}, {"imbalance": (2, 4), "crosstalk": 0.3, "black_level": 200}):
        with open_camera("sim", CameraOptions(**plain | real)) as camera:
            frames.append(camera.truth(camera.read()).pixels * 1.0)
    ideal, balanced = frames[0] / 4095, (frames[1] - 200) * (2, 1, 4) / 3895
    assert balanced[0, 0] == pytest.approx(ideal[0, 0], rel=0.01)
    assert np.ptp(balanced, axis=2).mean() / np.ptp(ideal, axis=2).mean() == pytest.approx(0.65, abs=0.08)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"imbalance": (0, 2)}, "gains for red and blue"), ({"crosstalk": 30}, "share"), ({"black_level": 200}, "RGB8")],
)
def test_a_sensor_that_cannot_be_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        open_camera("sim", CameraOptions(**options))


def test_its_frames_are_dated_by_the_middle_of_their_exposure():
    with Simulator(CameraOptions(size=(32, 32), exposure_timing="starts", control_delay_frames=0)) as camera:
        first = camera.read()
        camera.request(1000, 0)
        second = camera.read()
    assert abs(first.utc_ns - time.time_ns()) < 10**9
    assert second.utc_ns - first.utc_ns == pytest.approx(1e9 / 30 + 500 * (1000 - first.exposure_us), abs=2)
    assert (second.device_id, second.device_time_ns) == (1, second.timestamp_ns)
