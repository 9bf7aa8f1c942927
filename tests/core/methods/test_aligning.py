"""The dense motion of `best`."""

import cv2
import numpy as np
import pytest

from shutterwise.core.methods.best.aligning import Aligner, refinement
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
