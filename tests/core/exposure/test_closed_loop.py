"""Meter and controller around a camera with a delay of two frames, on scenes that could fool them."""

import cv2
import numpy as np
import pytest

from shutterwise.core import ExposureController, ExposureSettings, Frame, Limits, Meter, PixelFormat, Range
from tests.footage import street

pytestmark = pytest.mark.slow

PERIOD_US, LONGEST_US = 1e6 / 30, 33_000
Y, X = np.mgrid[-96:96, -128:128]


def film(light, count=40, **settings):
    """`light(clock_s, exposure_s)` is in levels a millisecond. Returns the later exposures, and the last frame."""
    settings = ExposureSettings(**{"blur_budget_px": 1} | settings)
    meter, controller = Meter(), ExposureController(Limits(Range(20, LONGEST_US), Range(0, 40), PERIOD_US, 2), settings)
    coming, random, exposures_us = [(5000.0, 0.0)] * 3, np.random.default_rng(0), []
    for index in range(count):
        exposure_us, gain_db = coming.pop(0)
        levels = light(index / 30, exposure_us / 1e6).clip(0) * exposure_us / 1000
        pixels = (random.poisson(40 * levels) / 40 * 10 ** (gain_db / 20)).clip(0, 255).astype(np.uint8)
        facts = {"timestamp_ns": round(index * PERIOD_US * 1000), "exposure_us": exposure_us, "gain_db": gain_db}
        request = controller.update(meter.measure(Frame(pixels, PixelFormat("Mono", 8), **facts), settings))
        coming.append((request.exposure_us, request.gain_db) if request else coming[-1])
        exposures_us.append(exposure_us)
    return np.array(exposures_us[count // 2 :]), pixels


def view(right_px=0.0, turn=0.0, zoom=1.0):
    cos, sin = np.cos(turn) / zoom, np.sin(turn) / zoom
    places = np.float32([300 + right_px + cos * X - sin * Y, 480 + sin * X + cos * Y])
    return cv2.remap(street()[..., 1], *places, cv2.INTER_CUBIC) / 50


@pytest.mark.parametrize(
    ("period_px", "is_grid", "velocity_px_s", "allowed_us"),
    [
        (30, False, (0, 0), LONGEST_US),
        (30, False, (90, 0), 11_100),
        (21, False, (0, 300), LONGEST_US),
        (14, True, (70, 0), 14_300),
        (19, True, (60, 45), 13_300),
    ],
)
def test_a_picture_that_repeats_is_not_fast_motion(period_px, is_grid, velocity_px_s, allowed_us):
    def light(clock_s, _):
        across, down = (
            np.sin(2 * np.pi * (axis + speed * clock_s) / period_px)
            for axis, speed in zip((X, Y), velocity_px_s, strict=True)
        )
        return 1.5 + np.tanh(3 * across * (down if is_grid else 1))

    assert np.median(film(light)[0]) == pytest.approx(allowed_us, rel=0.25)


def test_bands_of_flicker_are_not_motion():
    def light(clock_s, exposure_s):
        middles_s = clock_s + (Y + 96) / 192 * 0.028
        return (1 + 0.1 * view()) * 4 * (1 + 0.8 * np.sinc(100.1 * exposure_s) * np.sin(2 * np.pi * 100.1 * middles_s))

    assert film(light)[0].min() > 9000


@pytest.mark.parametrize("fixed", [np.hypot(X, Y) > 80, Y > 30 + X**2 / 400], ids=["rim", "bonnet"])
@pytest.mark.parametrize("speed_px_s", [60, 300])
def test_what_is_fixed_to_the_camera_is_not_the_scene(fixed, speed_px_s):
    exposures_us, _ = film(lambda clock_s, _: np.where(fixed, 0.02, 2 + 0.3 * view(speed_px_s * clock_s)))
    assert np.median(exposures_us) * speed_px_s / 1e6 == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize(
    ("settings", "radius_px"),
    [({}, 92), ({"metering": "region", "region": (48, 16, 160, 160)}, 65), ({"metering": "subject"}, None)],
)
@pytest.mark.parametrize("kind", ["roll", "zoom"])
def test_roll_and_zoom_count_by_what_they_move(kind, settings, radius_px):
    rate = 0.6  # a second, in radians or as a logarithm

    def light(clock_s, _):
        return view(turn=rate * clock_s) if kind == "roll" else view(zoom=np.exp(rate * (clock_s - 0.7)))

    blur_px = np.median(film(light, **settings)[0]) / 1e6 * rate * (radius_px or 92)
    assert (0.7 if radius_px else 0.3) < blur_px < 1.2


@pytest.mark.parametrize("lag", [0, 0.5, -0.5], ids=["centred", "starts", "ends"])
def test_a_steady_pan_has_a_steady_exposure_wherever_that_lies_on_the_clock(lag):
    exposures_us, _ = film(lambda clock_s, exposure_s: view(100 * (clock_s + lag * exposure_s)), 60)
    assert 8000 < exposures_us.min() <= exposures_us.max() < 10_500


def test_tremor_is_not_acceleration():
    exposures_us, _ = film(lambda clock_s, _: view(150 * clock_s + np.sin(2 * np.pi * 9 * clock_s)), 60)
    speeds_px_s = 150 + 2 * np.pi * 9 * np.cos(2 * np.pi * 9 * np.arange(30, 60) / 30)
    assert exposures_us.min() > 3500
    assert (exposures_us / 1e6 * speeds_px_s <= 1.5).mean() >= 0.9


@pytest.mark.parametrize("radius_px", [12, 40])
def test_a_subject_on_black_is_not_burnt_out_and_a_lamp_does_not_darken_a_scene(radius_px):
    inside = np.hypot(X, Y) < radius_px
    _, on_black = film(lambda *_: 20 * view() * inside + 0.002, 60)
    assert on_black.max() > 150
    assert (on_black[inside] == 255).mean() < 0.1
    _, with_lamp = film(lambda *_: np.where(inside, 60, view()), 60)
    assert with_lamp.mean() > 30


def test_with_no_budget_a_noisier_scene_gets_more_blur():
    dim_us, lit_us = (
        np.median(film(lambda clock_s, _, light=light: light * view(200 * clock_s), blur_budget_px=None)[0])
        for light in (0.02, 1)
    )
    assert 0.3 < lit_us / 5000 < dim_us / 5000 / 1.5 < 4 / 1.5


def test_with_no_budget_vibration_that_is_faster_than_the_frames_shortens_the_exposure():
    """At 47 Hz and up to 295 px/s, of which the frames show a fifth."""
    exposures_us, _ = film(lambda clock_s, _: 0.1 * view(np.sin(2 * np.pi * 47 * clock_s)), blur_budget_px=None)
    assert exposures_us.max() < 2e6 / 295
