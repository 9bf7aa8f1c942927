"""The affine and flow kernels against their NumPy twins."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from shutterwise.core.motion import flow
from shutterwise.core.motion.affine import refine_affine
from shutterwise.core.motion.matching import inverse
from shutterwise.core.motion.photometric import paired_levels
from tests.core.twins import bilinear, block, gradients, random
from tests.footage import pan

MODEL = np.array([[1.004, 0.002, -0.5], [-0.003, 0.998, -0.2], [0, 0, 1]])
NOISE = 9.0


@pytest.fixture
def pair():
    source, target = pan(2, (56, 48), (0.8, 0.4), colour=False)
    return source, target + random(48, 56, scale=6)


def can_sample(picture, x, y):
    return 0 <= x < picture.shape[1] - 8 and 0 <= y < picture.shape[0] - 8


def affine_step_twin(source, target, robust):
    """The model after one step; and the two sums of votes, with the step's chi-square."""
    stiffness, votes = 56.0**2 * (100 if robust else 1), np.zeros(2)
    normal, right = np.diag([stiffness, stiffness, 1] * 2), np.zeros(6)
    for top in range(1, 40, 6):
        for left in range(1, 48, 6):
            point = np.array([left + 3.5, top + 3.5, 1])
            x, y = MODEL[:2] @ point - 3.5
            slopes = np.reshape(gradients(source, top, left), (2, 64))
            tensor = slopes @ slopes.T
            if not can_sample(target, x, y) or (texture := tensor.trace() / 64 - NOISE / 2) <= 0:
                continue
            if robust and texture > NOISE and block(source - target, top, left).var() < NOISE + 0.1 * texture:
                continue
            difference = (block(source, top, left) - bilinear(target, x, y)).ravel()
            mismatch = max(difference.var() - 0.7 * NOISE, 0) / (NOISE + 0.1 * texture)
            trust = texture / (texture + NOISE) * (0.02 if ((slopes**2).sum(axis=0) < 0.002 * NOISE).sum() >= 6 else 1)
            weakest, strongest = np.linalg.eigvalsh(tensor / 64) + NOISE
            votes += min(4 * weakest / strongest, 1) ** 2 * trust / np.array([(1 + mismatch) ** 2, 1])
            weight = trust / (1 + mismatch) ** 2 / (NOISE + 0.02 * texture)
            tensor -= np.eye(2) * min(32 * 0.42 * NOISE, 0.7 * tensor.diagonal().min())
            normal += weight * np.kron(tensor, np.outer(point, point))
            right += weight * np.kron(slopes @ (difference - difference.mean()), point)
    step = np.linalg.solve(normal, right)
    return MODEL[:2] + step.reshape(2, 3), (*votes, step @ right * (6 / 8) ** 2)


@pytest.mark.parametrize("robust", [False, True])
def test_an_affine_step_beside_a_fixed_blank(pair, robust):
    model, (source, target) = MODEL.copy(), (picture.copy() for picture in pair)
    source[:10] = target[:10] = 300
    votes = refine_affine(source, 2 * target, 0.5, model, 1.0, NOISE, 6, 1, robust, np.empty((11, 7)))
    for found, wanted in zip((model[:2], votes), affine_step_twin(source, target, robust), strict=True):
        assert_allclose(found, wanted, rtol=1e-4, atol=1e-3)


def test_affine_steps_converge(pair):
    model = MODEL.copy()
    refine_affine(pair[0], 2 * pair[1], 0.5, model, 1.0, NOISE, 6, 6, False, np.empty((11, 7)))
    assert_allclose(model[:2] @ (28, 24, 1), (28 - 0.8, 24 - 0.4), atol=0.08)


def best_residual_twin(source, target, residual, row, column, tuning):
    top, left = np.clip(4 * row - 2, 1, 39), np.clip(4 * column - 2, 1, 47)
    centre = np.array([4 * column + 1.75, 4 * row + 1.75, 1])
    at, patch = np.add((left, top), (MODEL @ centre - centre)[:2]), block(source, top, left)
    padded = np.pad(residual, ((1, 1), (1, 1), (0, 0)), "edge")[row : row + 3, column : column + 3].astype(float)

    def roughness(vector):
        return np.minimum(np.abs(padded[(0, 2, 1, 1), (1, 1, 0, 2)] - vector).sum(axis=1), 1).sum()

    def cost(vector, noise):
        if not can_sample(target, *(at + vector)):
            return 1e30
        fractions = (at + vector) % 1
        difference = bilinear(target, *(at + vector)) - patch
        power = (difference**2).mean() - tuning.level_share * difference.mean() ** 2
        return power / noise + 0.51 * fractions @ (1 - fractions)

    best, slopes = np.zeros(2), np.reshape(gradients(source, top, left), (2, 64))
    still = roughness(best) + np.abs(padded[1, 1]).sum() < tuning.activity
    if not can_sample(target, *at) or (still and cost(best, NOISE) < tuning.good_enough):
        return best
    noise = NOISE + tuning.texture_tolerance * (slopes**2).sum() / 64
    lowest = cost(best, noise) + tuning.smoothness * roughness(best) - tuning.model_bonus
    for vector in padded[(1, 0, 1, 2), (1, 1, 0, 2)]:
        total = cost(vector, noise) + tuning.smoothness * roughness(vector)
        if min(np.abs(vector - best).sum(), np.abs(vector).sum()) > 0.1 and total < lowest:
            best, lowest = vector, total
    left = (patch - bilinear(target, *(at + best))).ravel()
    pull = slopes @ (left - tuning.level_share * left.mean())
    stepped = best + tuning.overshoot * np.linalg.solve(slopes @ slopes.T + tuning.damping * noise * np.eye(2), pull)
    return stepped if cost(stepped, noise) + tuning.smoothness * roughness(stepped) < lowest else best


def test_a_sweep_of_local_motion(pair):
    residual, tuning = np.zeros((12, 14, 2), np.float32), flow.TUNING
    residual[4:6, 5:9] = -0.6, -0.3
    expected = residual.copy()
    wanted = random(12, 14) < 90
    for row, column in np.ndindex(12, 14):
        best = best_residual_twin(*pair, expected, row, column, tuning)
        expected[row, column] = best if wanted[row, column] else 0
    flow.refine_residual(*pair, MODEL * (1, 1, 2), 2.0, NOISE, residual, wanted, 1, True)
    assert np.count_nonzero(residual) > 50
    assert_allclose(residual, expected, atol=2e-3)


def test_a_level_starts_from_the_one_above_and_looks_where_any_block_moves(pair):
    coarser, moving, found = random(6, 7, 2, scale=0.6) - 0.5, random(24, 28) < 30, np.empty((12, 14, 2), np.float32)
    flow.refine_level(*pair, MODEL, 4.0, NOISE, coarser, moving, found)
    expected, by_cell = 2 * cv2.resize(coarser, None, fx=2, fy=2), moving.reshape(12, 2, 14, 2).any(axis=(1, 3))
    for direction in (1, -1):
        flow.refine_residual(*pair, MODEL * (1, 1, 0.5), 2.0, NOISE, expected, by_cell, direction, direction > 0)
    assert 50 < np.count_nonzero(found[..., 0]) <= by_cell.sum() < by_cell.size
    assert_allclose(found, expected, atol=2e-3)


def test_levels_are_paired_at_the_same_place():
    wanted, seen, model = random(2, 12, 14), random(2, 12, 14, seed=1), np.array([[1, 0, 10], [0, 1, -6], [0, 0, 1.0]])
    own, other = paired_levels(wanted, seen, model)
    across = 0.75 * seen[..., 3:12] + 0.25 * seen[..., 4:13]
    assert_allclose(own, wanted[:, 3:10, 2:11].reshape(2, -1))
    assert_allclose(other, (0.75 * across[:, 2:9] + 0.25 * across[:, 3:10]).reshape(2, -1), rtol=1e-5)
    assert_allclose(inverse(MODEL), np.linalg.inv(MODEL))


def test_placing_and_chaining():
    residual, onward = random(6, 7, 2, scale=8) - 4, random(6, 7, 2, seed=1)
    residual[0, :3] = 0.04
    offsets, chained = np.empty_like(residual), np.empty_like(residual)
    flow.place_blocks(MODEL, residual, offsets)
    rows, columns = np.indices((6, 7))
    centres = np.dstack([8 * columns + 3.5, 8 * rows + 3.5, np.ones((6, 7))])
    moving = np.abs(residual).sum(axis=2, keepdims=True) > 0.1
    assert_allclose(offsets, (centres @ MODEL.T - centres)[..., :2] + 2 * residual * moving, atol=1e-5)
    flow.chain_residual(offsets, residual, onward, chained)
    reached = (
        np.rint(rows + offsets[..., 1] / 8).clip(0, 5).astype(int),
        np.rint(columns + offsets[..., 0] / 8).clip(0, 6).astype(int),
    )
    assert_allclose(chained, residual + onward[reached])
