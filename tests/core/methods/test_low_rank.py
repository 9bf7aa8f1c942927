import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import denoise
from shutterwise.core.methods.reference.low_rank.impulses import without_impulses
from shutterwise.core.methods.reference.low_rank.kernels import VISITED, adaptive_median, three_step_search
from shutterwise.core.methods.reference.low_rank.method import LowRankParameters, complete, row_statistics, soft_shrink
from tests.core.twins import block, random
from tests.footage import noisy, pan, psnr


def with_impulses(frames, share):
    dice, frames = np.random.default_rng(5), frames.copy()
    hit = dice.random(frames.shape[:3]) < share
    frames[hit] = 255 * dice.integers(0, 2, frames[hit].shape)
    return frames


def test_the_adaptive_median():
    channel = with_impulses(noisy(pan(1, (30, 30), colour=False), 10), 0.4)[0]
    out, expected = channel.copy(), channel.copy()
    adaptive_median(channel, 255.0, 3, np.zeros(49, np.uint8), out)
    for y, x in np.argwhere((channel == 0) | (channel == 255)):
        for radius in (1, 2, 3):
            values = np.sort(
                channel[max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1], axis=None
            )
            if values[0] < (median := values[len(values) // 2]) < values[-1]:
                break
        expected[y, x] = median
    assert_array_equal(out, expected)


@pytest.mark.parametrize("share", [0, 0.4])
def test_as_many_dark_samples_stay_clipped_as_noise_explains(share):
    picture = np.tile(np.repeat(np.uint8([25, 128]), 100), (200, 1))
    clipped = noisy(picture[None], 20)
    damaged = np.asarray(with_impulses(clipped, share))
    repaired = without_impulses(damaged, 255.0)
    explained = (1 - share) * np.mean(np.asarray(clipped)[..., :95] == 0)
    assert np.mean(repaired[..., :95] == 0) == pytest.approx(explained, abs=0.015)
    assert np.isin(repaired[..., 105:], (0, 255)).mean() < 1e-3
    assert_array_equal(without_impulses(damaged, 255.0), repaired)


def test_the_three_step_search():
    source, target, found = random(2, 64, 64), random(2, 64, 64, seed=1), np.zeros((1, 3, 2), np.int64)
    three_step_search(source, target, 44, 44, np.array([[25, 30]]), np.array([[28, 27]]), np.zeros((VISITED, 3)), found)
    seen, (y, x) = {}, (28, 27)
    for step in (4, 2, 1):
        places = [(y + down, x + across) for down in (-step, 0, step) for across in (-step, 0, step)]
        seen |= {place: np.abs(block(source, 25, 30) - block(target, *place)).sum() for place in places}
        y, x = min(seen, key=seen.get)
    assert found[0].tolist() == [list(place) for place in sorted(seen, key=seen.get)[:3]]


def shrink_twin(matrix, amount):
    u, values, v = np.linalg.svd(matrix, full_matrices=False)
    return u * np.maximum(values - amount, 0) @ v


@pytest.mark.parametrize("shape", [(64, 10), (16, 40)])
def test_soft_shrinkage(shape):
    matrices = random(1, *shape).astype(float)
    assert_allclose(soft_shrink(matrices, np.full((1, 1, 1), 200.0))[0], shrink_twin(matrices[0], 200), atol=1e-6)


def test_the_completion_follows_algorithm_1():
    dice = np.random.default_rng(0)
    clean = np.outer(dice.normal(0, 20, 64), dice.normal(0, 2, 30))
    matrix, known = clean + dice.normal(0, 2, clean.shape), dice.random(clean.shape) < 0.7
    mu, expected = (8 + 30**0.5) * known.mean() ** 0.5 * 2, np.zeros_like(clean)
    for _ in range(30):
        expected = shrink_twin(expected - 1.5 * known * (expected - matrix), 1.5 * mu)
    (result,) = complete(matrix[None], known[None], np.full((1, 1, 1), 2.0), 1.5, 30, 1e-5)
    assert_allclose(result, expected, atol=1e-3)
    assert np.std((result - clean)[~known]) < 2


def test_row_statistics_use_only_the_known_entries():
    matrix, known = random(1, 6, 20), random(1, 6, 20, seed=1) < 70
    means, sigma = row_statistics(matrix, known)
    rows = [row[mask] for row, mask in zip(matrix[0], known[0], strict=True)]
    assert_allclose(means.ravel(), [row.mean() for row in rows], rtol=1e-5)
    assert sigma.item() == pytest.approx(np.sqrt(np.mean([row.var(ddof=1) for row in rows])), rel=1e-5)


def test_impulses_cost_little():
    truth = pan(7, (64, 48), (1, 0))
    few, many = (
        psnr(list(denoise(with_impulses(noisy(truth, 20), share), method="low-rank")), truth) for share in (0.1, 0.4)
    )
    assert few > 29.5
    assert many > 27.5


def test_the_papers_sizes_are_a_preset():
    assert LowRankParameters.of("low-rank", {"preset": "paper"}).size == (50, 5, 30)
    truth = pan(4, (24, 24), (0, 0), colour=False)
    assert psnr(list(denoise(noisy(truth, 20), method="low-rank", parameters={"preset": "paper"})), truth) > 25
