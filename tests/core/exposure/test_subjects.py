"""What moves on its own, before a fixed camera: it counts, and what only looks like it does not."""

import cv2
import numpy as np
import pytest

from tests.core.exposure.test_closed_loop import LONGEST_US, X, Y, film, view

pytestmark = pytest.mark.slow


def animal(clock_s, exposure_s, velocity_px_s, radii_px=(20, 10)):
    """Its cover. It starts near an edge, and turns round near the other."""
    heading, cover = velocity_px_s / abs(velocity_px_s), 0
    half_way_px = 100 * abs(heading.real) + 70 * heading.imag**2
    for part in np.linspace(-0.4, 0.4, 5):
        run_px = abs(velocity_px_s) * (clock_s + part * exposure_s)
        along = (X + 1j * Y) / heading - (abs(run_px % (4 * half_way_px) - 2 * half_way_px) - half_way_px)
        cover += (radii_px[1] * (1 - np.hypot(along.real / radii_px[0], along.imag / radii_px[1]))).clip(0, 1) / 5
    return cover


def rain(clock_s, drops, length_px=30):
    random, streaks = np.random.default_rng(round(clock_s * 30)), np.zeros(X.shape, np.uint8)
    for x, y in random.integers((0, -length_px), X.shape[::-1], (drops, 2)).tolist():
        cv2.line(streaks, (x, y), (x + length_px // 6, y + length_px), 255, 1, cv2.LINE_AA)
    return streaks / 255


def leaves(clock_s):
    """Half of the picture sways by up to 3 px, each bunch in its own time."""
    phases = cv2.resize(
        np.random.default_rng(0).uniform(0, 12, (8, 10, 3)), X.shape[::-1], interpolation=cv2.INTER_CUBIC
    )
    sway = (X > 0)[..., None] * 1.5 * (np.sin(17 * clock_s + phases[..., :2]) + np.sin(29 * clock_s + phases[..., 1:]))
    foliage = np.exp(3 * cv2.GaussianBlur(np.random.default_rng(1).normal(size=X.shape), (0, 0), 2))
    return cv2.remap(
        foliage,
        *np.float32([X + 128 + sway[..., 0], Y + 96 + sway[..., 1]]),
        cv2.INTER_LINEAR,
        None,
        cv2.BORDER_REFLECT,
    )


def screen(shown):
    return np.where((abs(X - 30) < 45) & (abs(Y) < 35), 2 * shown, view()) / 5


def cuts(clock_s):
    return cv2.resize(np.random.default_rng(round(clock_s * 30)).uniform(0.2, 3, (12, 16)), X.shape[::-1])


@pytest.mark.parametrize("velocity_px_s", [120, 300, 700, 250j, 200 + 200j])
@pytest.mark.parametrize("weather", [0, 30], ids=["dry", "rain"])
def test_a_small_animal_sets_the_exposure(velocity_px_s, weather):
    def light(clock_s, exposure_s):
        cover = animal(clock_s, exposure_s, velocity_px_s)
        return ((1 + 0.3 * view()) * (1 - cover) + 0.3 * cover + rain(clock_s, weather)) / 5

    assert 0.7 < np.median(film(light)[0]) / 1e6 * abs(velocity_px_s) < 1.5


def test_metering_on_the_frame_leaves_it_out():
    exposures_us, _ = film(lambda *when: view() * (1 - 0.8 * animal(*when, 300)) / 5, metering="frame")
    assert exposures_us.min() == LONGEST_US


def test_the_exposure_returns_when_it_has_stopped():
    exposures_us, _ = film(lambda clock_s, _: view() * (1 - 0.8 * animal(min(clock_s, 0.6), 0, 300)) / 5, 100)
    assert exposures_us[-1] > 0.9 * LONGEST_US


@pytest.mark.parametrize(
    "light",
    [
        lambda clock_s, _: (view() + 3 * rain(clock_s, 6, 50)) / 5,
        lambda clock_s, _: (view() + 3 * rain(clock_s, 25)) / 5,
        lambda clock_s, _: (view() + 2 * rain(clock_s, 200)) / 5,
        lambda clock_s, _: leaves(clock_s) / 3,
        lambda clock_s, _: screen(1 + 0.6 * np.sin(2 * np.pi * 11 * clock_s)),
        lambda clock_s, _: screen(view(200) * (1 + 0.6 * np.cos(2 * np.pi * 15 * clock_s))),
        lambda clock_s, _: screen(cuts(clock_s)),
        lambda clock_s, _: screen(1 + 0.6 * np.sin(2 * np.pi * (Y / 60 - 4 * clock_s))),
        lambda clock_s, _: screen(view(200) * (1 + 0.6 * np.sin(2 * np.pi * (Y / 60 - 4 * clock_s)))),
    ],
    ids=["drops", "rain", "downpour", "leaves", "flicker", "blinking", "cuts", "rolling bar", "bar over a picture"],
)
def test_what_goes_nowhere_costs_no_exposure(light):
    counted_us, left_out_us = (film(light, 80, metering=metering)[0].mean() for metering in ("auto", "frame"))
    assert counted_us > 0.8 * left_out_us
