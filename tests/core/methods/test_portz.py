import sys
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Denoiser, ShutterwiseError, denoise
from shutterwise.core.methods.reference.patches import patch_weights
from shutterwise.core.methods.reference.portz import block_flow
from shutterwise.core.methods.reference.portz import method as portz
from shutterwise.core.methods.reference.portz.kernels import Weighing, add_neighbour
from shutterwise.core.workers import Workers
from tests.core.twins import random
from tests.footage import noisy, pan, psnr

GAUSSIAN = np.exp(-((np.indices((7, 7)) - 3) ** 2).sum(axis=0) / (2 * 1.5**2))
GAUSSIAN /= GAUSSIAN.sum()


def test_block_matching_takes_the_least_squared_difference():
    source, target = (block_flow.build_levels(random(20, 24, seed=seed), 1)[0] for seed in (0, 1))
    flow = block_flow.refine(source, target, np.ones((10, 12, 2), np.int32), 7, Workers(1))
    patches, others = (
        np.lib.stride_tricks.sliding_window_view(level.picture[5:, 5:], (16, 16)) for level in (source, target)
    )
    for row, column in np.ndindex(10, 12):
        y, x = 2 * row, 2 * column
        top, left = max(y - 2, 0), max(x - 2, 0)
        distances = ((others[top : min(y + 5, 20), left : min(x + 5, 24)] - patches[y, x]) ** 2).sum(axis=(2, 3))
        down, across = np.unravel_index(distances.argmin(), distances.shape)
        assert flow[row, column].tolist() == [left + across - x, top + down - y]


def test_the_flow_recovers_a_shift_of_100_px():
    frames = noisy(pan(2, (320, 160), (100, -12), colour=False), 15).astype(np.float32)
    flow = block_flow.adjacent_flow(*(block_flow.build_levels(frame, 3) for frame in frames), 61, 7, Workers(1))
    assert (flow[4:70, 56:] == (-100, 12)).all(axis=2).mean() > 0.8


def test_concatenated_flow_follows_both_steps():
    first, second = np.full((4, 6, 2), (4, 2), np.int32), np.zeros((4, 6, 2), np.int32)
    second[2, 3] = 7, -1
    assert block_flow.concatenate(first, second)[1, 1].tolist() == [11, 1]


def test_weights_threshold_and_consistency():
    centre, other = random(2, 40, 40), random(2, 40, 40, seed=1)
    forward, backward = np.full((8, 8, 2), (2, -1), np.int32), np.full((8, 8, 2), (-2, 1), np.int32)
    backward[2], backward[4] = (-1, 2), (0, 1)  # errors of 2 and 4
    consistent, sums = np.ones((16, 16), bool), np.zeros((3, 16, 16))
    weighing = Weighing(900.0, 3400.0, 3.0, np.stack([patch_weights(3, gaussian=True)] * 2))
    add_neighbour(centre, other, forward, backward, 2, weighing, consistent, sums, 0, 16)
    expected, trusted = np.zeros_like(sums), np.zeros_like(consistent)
    for y, x in np.ndindex(16, 16):
        trusted[y, x] = y >= 1 and x + 2 < 16 and (y - 1) // 2 != 4
        distance = (
            GAUSSIAN * (centre[:, y + 9 : y + 16, x + 9 : x + 16] - other[:, y + 8 : y + 15, x + 11 : x + 18]) ** 2
        ).sum()
        if trusted[y, x] and distance <= 3400:
            expected[:, y, x] = 900**-1.5 * np.exp(-distance / 900) * np.r_[other[:, y + 11, x + 14], 1]
    assert_array_equal(consistent, trusted)
    assert 0.2 < (expected[2] > 0)[trusted].mean() < 0.8
    assert_allclose(sums, expected, rtol=1e-4)


def test_the_whole_estimate_follows_equations_2_to_5():
    truth, sigmas = pan(3, (48, 48), (0, 0), colour=False), [3, 12, 6]
    frames = np.array(
        [noisy(frame, sigma, seed) for seed, (frame, sigma) in enumerate(zip(truth, sigmas, strict=True))]
    )
    result = list(denoise(frames, sigmas, "portz", look_ahead=2, parameters={"search": 1, "refinement": 1}))[1]
    spatial, (y, x) = next(denoise(frames[1:2], 12, "bm3d")), (20, 31)
    betas = np.array(sigmas) / 255 * 0.01 * 133.33 / (25 / 255)
    patches = frames[:, y - 3 : y + 4, x - 3 : x + 4] / 255
    distances, spreads = (GAUSSIAN * (patches - patches[1]) ** 2).sum(axis=(1, 2)), betas**2 + betas[1] ** 2
    weights = spreads**-1.5 * np.exp(-distances / spreads) * (distances <= 0.051 * betas[1] - 1.9e-3)
    assert result[y, x] == pytest.approx(
        2 / 4 * np.average(frames[:, y, x], weights=weights) + 2 / 4 * spatial[y, x], abs=0.8
    )


def test_a_frame_so_clean_that_it_rejects_all_others_remains():
    frames = noisy(pan(3, (48, 48), (1, 0)), 0)
    assert_array_equal(list(denoise(frames, 0.1, "portz", look_ahead=1)), frames)


@pytest.mark.parametrize(("version", "share"), [("paper", 3 / 4), ("chapter", 2 / 4)])
def test_the_lifespan_ends_at_the_first_inconsistent_frame(version, share, monkeypatch):
    def flow(self, source, target):
        return np.full((24, 24, 2), 3 * ((source, target) == (2, 3)), np.int32)

    monkeypatch.setattr(portz.Portz, "_flow", flow)
    with Denoiser("portz", look_ahead=2, parameters={"version": version}) as denoiser:
        assert (list(denoiser.run(noisy(pan(5, (48, 48), (0, 0)), 10), 10))[2].weight_map == share).all()


def test_it_beats_bm3d_and_its_weight_map_has_dark_flats_and_side_bands():
    rock = cv2.GaussianBlur(random(96, 260, 3, scale=255), (0, 0), 0.8)
    truth = np.array([rock[:, 14 * step : 14 * step + 160] for step in range(7)])
    truth[:, :30] = 120
    frames = noisy(truth, 20)
    with Denoiser("portz", look_ahead=3) as denoiser:
        middle = list(denoiser.run(frames, 20))[3]
    assert (
        psnr(middle.pixels[40:], truth[3, 40:]) > psnr(next(denoise(frames[3:4], 20, "bm3d"))[40:], truth[3, 40:]) + 2
    )
    weights = middle.weight_map
    assert weights[45:, 60:100].mean() > 0.9
    assert max(weights[45:, :10].mean(), weights[45:, -10:].mean()) < 0.6
    assert weights[:12].mean() < 0.4


def test_the_package_can_be_the_spatial_stage(monkeypatch):
    monkeypatch.setitem(sys.modules, "bm3d", SimpleNamespace(bm3d=lambda picture, sigma: picture + sigma / 10))
    (result,) = denoise(
        frames := noisy(30 + pan(1, colour=False) / 2, 5), 20, "portz", parameters={"spatial": "package"}
    )
    assert (result == frames[0] + 2).all()


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "bm3d", None)
    with pytest.raises(ShutterwiseError, match="pip install bm3d"):
        next(denoise(noisy(pan(1), 5), 5, "portz", parameters={"spatial": "package"}))
