"""The inverse search of `best`."""

from itertools import product

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from shutterwise.core.methods.best.dense_flow import (
    BORDER_PX,
    DESCENT_STEPS,
    FLAT,
    PATCH_PX,
    STRIDE_PX,
    dense_flow,
    search_patches,
    spread_shifts,
)


def texture(height, width, seed=0):
    """With detail at every scale, as a photograph has."""
    noise = np.random.default_rng(seed).normal(0, 40, (height, width)).astype("f4")
    return 128 + sum(sigma * cv2.GaussianBlur(noise, (0, 0), sigma) for sigma in (1, 3, 9))


def patches():
    """Two pictures with their borders, and shifts of which some lead far outside, for 4x5 patches."""
    picture, shifts = texture(37, 40), np.random.default_rng(1).normal(0, 1, (4, 5, 2)).astype("f4")
    shifts[0, 0], shifts[2, 3] = (-50, 3), (2, 1e6)
    return picture[:35, :38].copy(), picture[1:36, 2:] + 5, shifts


def patch_at(picture, row, column, shift=(0, 0)):
    corner = (BORDER_PX + STRIDE_PX * np.array([column, row]) + shift).clip(0, np.array(picture.shape[::-1]) - 9)
    across, down = (
        (1 - np.abs(start + np.arange(PATCH_PX)[:, None] - np.arange(side))).clip(0)
        for start, side in zip(corner, picture.shape[::-1], strict=True)
    )
    return down @ picture @ across.T


def searched_by_numpy(source, target, shifts, direction):
    def error_of(row, column, shift):
        error = (patch_at(target, row, column, shift) - patch_at(source, row, column)).ravel()
        return error - error.mean()

    shifts = shifts.astype(float)
    for row, column in list(np.ndindex(shifts.shape[:2]))[::direction]:
        slopes = np.array([patch_at(slope, row, column).ravel() for slope in np.gradient(source)[::-1]])
        slopes -= slopes.mean(axis=1, keepdims=True)
        beside = np.clip([(row, column), (row, column - direction), (row - direction, column)], 0, (3, 4))
        starts = shifts[*beside.T]
        shift = starts[np.argmin([np.sum(error_of(row, column, start) ** 2) for start in starts])]
        for _ in range(DESCENT_STEPS):
            error = error_of(row, column, shift)
            shift -= np.linalg.solve(slopes @ slopes.T + (error @ error + FLAT) * np.eye(2), slopes @ error)
        shifts[row, column] = shift
    return shifts


@pytest.mark.parametrize("direction", [1, -1])
def test_searching_patches(direction):
    source, target, shifts = patches()
    expected = searched_by_numpy(source, target, shifts, direction)
    search_patches(source, target, shifts, direction)
    assert_allclose(shifts, expected, rtol=1e-6, atol=1e-4)


def test_spreading_shifts():
    source, target, shifts = patches()
    spread_shifts(source, target, shifts, sums := np.zeros((3, *source.shape), "f4"))
    expected = np.zeros(sums.shape)
    for row, column in product(range(4), range(5)):
        errors = np.abs(patch_at(target, row, column, shifts[row, column]) - patch_at(source, row, column))
        inside = expected[:, BORDER_PX + STRIDE_PX * row :, BORDER_PX + STRIDE_PX * column :][:, :PATCH_PX, :PATCH_PX]
        inside += np.multiply.outer([*shifts[row, column], 1], 1 / errors.clip(1))
    assert_allclose(sums, expected, rtol=1e-4, atol=1e-4)


def passing(step_px):
    """Two frames in which a square moves across a still background."""
    frames = [texture(240, 320), texture(240, 320)]
    for frame, left in zip(frames, (100, 100 + step_px), strict=True):
        frame[70:170, left : left + 100] = texture(100, 100, seed=1)
    return frames


@pytest.mark.parametrize("step_px", [1, 6, 16])
def test_a_subject_is_followed_with_no_guess(step_px):
    flow = dense_flow(*passing(step_px), np.zeros((240, 320, 2), "f4"))
    assert_allclose(flow[85:155, 115:185] - (step_px, 0), 0, atol=0.3)
    assert_allclose(flow[:, :70], 0, atol=0.1)


def test_rounding_errors_do_not_move_the_flow():
    """Another processor rounds otherwise."""
    random, guess = np.random.default_rng(0), np.zeros((240, 320, 2), "f4")
    frames = np.float32(passing(6) + random.normal(0, 3, (2, 240, 320)))
    rounded = np.float32(frames * random.normal(1, 2e-7, frames.shape))
    assert_allclose(dense_flow(*rounded, guess), dense_flow(*frames, guess), atol=0.001)


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([0, 1e-9, 1, 1e9]))
def test_any_size_and_contrast_have_a_flow(rows, columns, contrast):
    source, target = (contrast * texture(2 * rows, 2 * columns, seed) for seed in (0, 1))
    flow = dense_flow(source, target, np.zeros((*source.shape, 2), "f4"))
    assert flow.shape == (*source.shape, 2)
    assert np.isfinite(flow).all()
