"""The square root under which a linear sensor's mosaics are denoised."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import SensorColour
from shutterwise.core.analysis.curving import Curver, NoiseLine
from shutterwise.core.colour.curve import Curve
from shutterwise.core.colour.detail import Balance
from tests.core.methods.test_balance import BLACK, TUNGSTEN, WHITE, film, pictures, shown, street
from tests.footage import mosaic, noisy, pan, psnr


def with_and_without(mosaics, monkeypatch, **options):
    curved = pictures(mosaics, **options)
    monkeypatch.setattr(Curver, "follow", lambda *given: None)
    return curved, pictures(mosaics, **options)


@given(st.floats(0, 500), st.floats(1, 1000), st.floats(0.01, 300))
def test_a_curve_rises_keeps_white_and_can_be_undone(floor, knee, scale):
    curve, values = Curve(floor, knee, WHITE), np.linspace(-200, WHITE, 20_000)
    curved = curve.apply(values)
    assert curved[-1] == pytest.approx(WHITE)
    assert_allclose(curve.undo(curved), values, atol=1e-6)
    assert_allclose(np.gradient(curved, values), curve.slope(curved), rtol=0.05)
    assert_allclose(curve.scaled(scale).apply(scale * values), scale * curved, atol=1e-6 * scale)


@given(st.floats(0.01, 3000), st.floats(-5000, 5000), st.sampled_from([None, 0.0, 256.0]))
def test_under_steady_noise_the_curve_settles_at_once(photon, start, stated_black):
    curver, curves = Curver(WHITE), set()
    for _ in range(30):
        curver.follow(NoiseLine(photon, start), Balance(2, 3, 200), stated_black)
        curves.add(curver.curve)
    (curve,) = curves
    assert curve.is_straight or curve.knee > 9 * photon  # three photons of blue
    assert curve.is_straight or curve.floor + curve.knee < WHITE


def test_noise_that_wavers_does_not_move_the_curve():
    curver, curves = Curver(WHITE), set()
    for photon in np.random.default_rng(0).uniform(12, 20, 200):
        curver.follow(NoiseLine(photon, 240), Balance(2, 3, 256), None)
        curves.add(curver.curve)
    assert len(curves) == 1
    assert not curver.curve.is_straight


@pytest.mark.slow
@pytest.mark.parametrize(("black_level", "share_lost"), [(None, 0.015), (BLACK, 0.007)])
def test_it_cleans_shot_noise_better_and_keeps_the_light(black_level, share_lost, monkeypatch):
    truth, mosaics = film(street(12, (192, 128)), TUNGSTEN, shot=6)
    curved, straight = with_and_without(mosaics, monkeypatch, colour=SensorColour(black_level=black_level))
    ours, plain = (psnr(shown(each, TUNGSTEN), shown(truth, TUNGSTEN)) for each in (curved, straight))
    assert ours > plain + 1
    assert_allclose(curved.mean(axis=(0, 1, 2)) - BLACK, truth.mean(axis=(0, 1, 2)) - BLACK, rtol=share_lost)


@pytest.mark.slow
def test_noise_that_is_the_same_at_every_level_gets_none(monkeypatch):
    mosaics = noisy(mosaic(pan(12, (192, 128))), 10)
    assert_array_equal(*with_and_without(mosaics, monkeypatch, pixel_format="BayerRG8"))
