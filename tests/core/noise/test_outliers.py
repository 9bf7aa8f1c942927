import numpy as np
import pytest

from shutterwise.core import PixelFormat, denoise
from shutterwise.core.noise.outliers import Outliers
from tests.footage import mosaic, noisy, pan, psnr


def sky(name):
    truth = pan(start=(100, 20), step=(2, 0))
    return {"RGB8": truth, "Mono8": truth[..., 1].copy(), "BayerRG8": mosaic(truth)}[name] * 0.6


@pytest.mark.parametrize("name", ["Mono8", "BayerRG8", "RGB8"])
def test_hot_pixels_go_from_the_first_frame_on_and_highlights_stay(name):
    truth = sky(name)
    truth[:, 61:63, 71:73] = truth[:, 20:23, 90:93] = 250
    frames = noisy(truth, 5)
    hot = np.s_[:, [15, 40, 77], [30, 55, 18]]
    frames[hot] = 235
    result = np.array(list(denoise(frames, pixel_format=name)), float)
    assert np.abs(result - truth)[hot].max() < 15
    assert min(result[:, 61:63, 71:73].mean(), result[:, 20:23, 90:93].mean()) > 240


def test_a_moving_point_of_light_stays():
    truth, points = sky("Mono8"), (np.arange(11), np.full(11, 40), 20 + 5 * np.arange(11))
    truth[points] = 255
    assert np.array(list(denoise(noisy(truth, 5))))[points].min() > 200


@pytest.mark.parametrize(("share", "cost_db"), [(0.002, 0.3), (0.2, 4)])
def test_impulses_are_left_out(share, cost_db):
    truth, dice = pan(), np.random.default_rng(3)
    frames = noisy(truth, 15)
    without = psnr(list(denoise(frames)), truth)
    hit = dice.random(frames.shape[:3]) < share
    frames[hit] = 255 * dice.integers(0, 2, (hit.sum(), 3))
    assert psnr(list(denoise(frames)), truth) > without - cost_db


@pytest.mark.parametrize("sigma", [0, 10, 50])
def test_footage_that_has_none_is_not_touched(sigma):
    outliers = Outliers(PixelFormat("RGB", 8))
    for frame in noisy(pan(size=(256, 192)) * 1.3, sigma):
        outliers.watch(frame, 255.0, float(sigma))
        assert (outliers.without_hot(outliers.without_impulses(frame, 255.0, float(sigma))) == frame).all()
