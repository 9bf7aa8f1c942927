import time
from itertools import islice

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import InputError
from shutterwise.drivers import CameraOptions, Simulator, open_camera
from shutterwise.drivers.simulator import camera as camera_module
from shutterwise.drivers.simulator import optics, paths, sensor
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
    sensor.digitise(light, 40, np.float32([100, 4, 3, 255]), pool, np.array([0, 7, 50]), out)
    noise = np.array([pool[start : start + 40] for start in (0, 7, 50)])
    assert_array_equal(out, np.rint(3 * (100 * light + np.sqrt(100 * light + 4) * noise)).clip(0, 255))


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
