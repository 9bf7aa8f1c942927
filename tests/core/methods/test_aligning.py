"""The dense motion of `best`."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from shutterwise.core.methods.best.aligning import Aligner, refinement
from shutterwise.core.methods.best.kernels import PHASES, warp_two
from shutterwise.core.planes.kernels import MARGIN
from tests.footage import pan

INSIDE = np.s_[12:-12, 12:-12]


def bent(bend_px):
    """A picture, what it was warped from, and where each of its pixels is in that."""
    noise = np.random.default_rng(0).normal(128, 150, (96, 128)).astype(np.float32)
    target, (ys, xs) = cv2.GaussianBlur(noise, (0, 0), 1.5), np.mgrid[:96, :128].astype(np.float32)
    places = np.dstack([xs + bend_px * np.sin(ys / 7), ys + bend_px * np.cos(xs / 9)])
    return cv2.remap(target, places, None, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT), target, places


@pytest.mark.parametrize("factor", [1e-3, 1, 30])
def test_refinement_finds_most_of_a_small_misalignment_at_any_contrast(factor):
    source, target, places = bent(0.4)
    missing = places - bent(0)[2]
    left = missing - refinement(factor * source, factor * target, 100 * factor**2)
    assert left[INSIDE].std() < 0.3 * missing[INSIDE].std()


def test_refinement_leaves_flat_and_equal_pictures_alone():
    flat, picture = np.zeros((20, 30), np.float32), pan(1, colour=False)[0].astype(np.float32)
    assert not refinement(flat, flat + 5, 1e-6).any()
    assert not refinement(picture, picture, 1e-6).any()


def test_a_step_follows_motion_that_bends():
    source, target, places = bent(1.5)
    assert (Aligner(96, 128).step(source, target, np.eye(3), 100) - places)[INSIDE].std() < 0.2


def test_warping_two_planes():
    """Also at places that are far outside, or no numbers."""
    random = np.random.default_rng(0)
    planes, places = random.normal(size=(2, 34, 45)).astype("f4"), random.uniform(-3, 24, (10, 21, 2)).astype("f4")
    places[0, :3] = [[np.nan, 1e30], [-np.inf, np.inf], [20, 9]]
    warp_two(tuple(planes), places, np.zeros((3, 24), "i4"), np.zeros((8, 8), "f4"), out := np.zeros((2, 10, 24), "f4"))
    xs, ys = np.floor(np.nan_to_num(places).clip(0, (20, 9)) * PHASES + 0.5).transpose(2, 0, 1) / PHASES + MARGIN

    def taps(place, length):
        far = np.abs(place[..., None] - np.arange(length))
        return np.select([far < 1, far < 2], [1.25 * far**3 - 2.25 * far**2 + 1, -0.75 * (far - 1) * (far - 2) ** 2])

    assert_allclose(out[..., :21], np.einsum("pij,yxi,yxj->pyx", planes, taps(ys, 34), taps(xs, 45)), atol=1e-5)
