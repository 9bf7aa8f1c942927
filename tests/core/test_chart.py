"""Finding a ColorChecker, and what is amiss with it."""

import cv2
import numpy as np
import pytest

from shutterwise.core import InputError
from shutterwise.core.colour.chart import fit_chart
from shutterwise.drivers.simulator.optics import make_chart, to_linear
from shutterwise.drivers.simulator.sensor import colour_response
from tests.footage import street

GAINS, CROSSTALK = (3.4, 4.1), 0.35
Y, X = np.mgrid[-1:1:240j, -1:1:320j]


def chart(degrees=0, zoom=1.0):
    wall = make_chart((320, 240), colour=True)
    to_view = cv2.getRotationMatrix2D((wall.shape[1] / 2, wall.shape[0] / 2), degrees, zoom)
    to_view[:, 2] += (160 - wall.shape[1] / 2, 120 - wall.shape[0] / 2)
    return cv2.warpAffine(wall, to_view, (320, 240), borderMode=cv2.BORDER_REPLICATE)


def fit(light, lighting=0.8):
    seen = (light * np.atleast_3d(lighting)) @ colour_response(GAINS, CROSSTALK).T
    seen = np.random.default_rng(0).normal(seen, 0.002).clip(None, 1).astype(np.float32)
    return fit_chart(seen, seen.max(axis=2) >= 1)


@pytest.mark.parametrize(
    ("degrees", "zoom", "lighting"),
    [(0, 1, 0.8), (180, 1, 0.2), (90, 0.8, 0.8), (17, 0.5, 0.8), (0, 1, 0.8 + 0.07 * X + 0.04 * Y)],
)
def test_the_sensors_own_gains_and_matrix_come_back(degrees, zoom, lighting):
    found = fit(chart(degrees, zoom), lighting)
    assert found.balance == pytest.approx(GAINS, rel=0.02)
    assert found.matrix == pytest.approx(np.linalg.inv(colour_response(None, CROSSTALK)).ravel(), abs=0.1)
    assert found.error < 1.5


def with_a_wrong_patch(light):
    light[45:75, 45:75], light[85:115, 165:195] = (0.02, 0.1, 0.02), (0.02, 0.2, 0.5)
    return light


@pytest.mark.parametrize(
    ("light", "lighting", "words"),
    [
        (chart, 1.3, "clipped in 1 of its 24 patches"),
        (chart, 30, "clipped"),
        (chart, 0.03, "too dark"),
        (chart, 0.7 + 0.25 * X, "unevenly lit"),
        (chart, 0.7 + 0.25 * Y, "unevenly lit"),
        (chart, 0.9 - 0.5 * (X**2 + Y**2).clip(0, 1.5), "unevenly lit"),
        (chart, np.where(X > 0.25, 0.4, 0.8), "unevenly lit"),
        (lambda: with_a_wrong_patch(chart()), 0.8, "do not fit"),
        (lambda: to_linear(street()[300:540, 100:420]), 0.8, "no ColorChecker chart was found"),
        (lambda: 0 * chart(), 0.8, "no ColorChecker chart was found"),
        (lambda: chart(zoom=1.7), 0.8, "no ColorChecker chart was found"),
    ],
)
def test_what_is_amiss_is_named(light, lighting, words):
    with pytest.raises(InputError, match=words):
        fit(light(), lighting)
