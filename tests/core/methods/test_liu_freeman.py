import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Denoiser, denoise
from shutterwise.core.methods.reference.liu_freeman.dense_flow import dense_flow, pixel_grid
from shutterwise.core.methods.reference.liu_freeman.kernels import add_support, search_nearest
from shutterwise.core.methods.reference.liu_freeman.method import estimate_spread
from shutterwise.core.methods.reference.patches import patch_weights
from tests.core.twins import random
from tests.footage import noisy, pan, psnr, to_uint8

SIDE, K = 14, 5


def patch(picture, y, x):
    return picture[:, y + 9 : y + 16, x + 9 : x + 16].astype(float)


def search_twin(picture, normals, rounds):
    queues, draws, spread = {}, iter(normals[2:].reshape(-1, 2).astype(float)), SIDE / 3

    def offer(y, x, to_y, to_x):
        place = tuple(np.clip((to_y, to_x), 0, SIDE - 1).tolist())
        queues[y, x][place] = ((patch(picture, y, x) - patch(picture, *place)) ** 2).sum()
        queues[y, x] = dict(sorted(queues[y, x].items(), key=lambda item: item[1])[:K])

    for sweep in range(rounds + 1):
        step = 1 if sweep % 2 else -1
        for y, x in list(np.ndindex(SIDE, SIDE))[::step]:
            queues.setdefault((y, x), {(y, x): 0})
            for down, across in ((0, step), (step, 0)) if sweep else ():
                for to_y, to_x in list(queues.get((y - down, x - across), ()))[1:]:
                    offer(y, x, to_y + down, to_x + across)
            for reach in spread / 2 ** np.arange(1, int(np.log2(spread)) + 1) if sweep else [spread] * (K - 1):
                offer(y, x, *np.add((y, x), np.rint(reach * next(draws)).astype(int)))
    return queues


def nearest_of(picture, normals, rounds):
    nearest, distances = np.zeros((SIDE, SIDE, K, 2), np.int32), np.zeros((SIDE, SIDE, K), np.float32)
    search_nearest(picture, patch_weights(3, gaussian=False)[None], 3, rounds, normals, nearest, distances, 0, SIDE)
    return nearest, distances


def test_the_search_follows_equations_1_to_4():
    picture, normals = random(1, 40, 40), np.random.default_rng(0).standard_normal(9000, np.float32)
    nearest, distances = nearest_of(picture, normals, 2)
    for (y, x), queue in search_twin(picture, normals, 2).items():
        assert nearest[y, x, :, ::-1].tolist() == [list(place) for place in queue]
        assert_allclose(distances[y, x], list(queue.values()), rtol=1e-4)


def test_the_support_follows_equations_5_to_7():
    centre, other, sums = random(1, 40, 40), random(1, 40, 40, seed=1), np.zeros((2, SIDE, SIDE))
    nearest, _ = nearest_of(other, np.random.default_rng(0).standard_normal(9000, np.float32), 2)
    weights = patch_weights(3, gaussian=True)[None] / np.float32(2 * 30**2)
    shifted = np.zeros((2, 2, 1, 40, 40), np.float32)
    shifted[0, 1] = other
    add_support(
        centre, shifted, nearest, pixel_grid((SIDE, SIDE)) + np.float32([1.4, -0.9]), weights, 3, 0.81, sums, 0, SIDE
    )
    gaussian = np.exp(-((np.indices((7, 7)) - 3) ** 2).sum(axis=0) / (2 * 1.5**2))
    places = nearest[4, 7]
    distances = np.array(
        [(gaussian * (patch(centre, 5, 6) - patch(other, y, x)) ** 2).sum() / gaussian.sum() for x, y in places]
    )
    support = 0.9**2 * np.exp(-distances / (2 * 30**2))
    assert_allclose(sums[:, 5, 6], [support @ other[0, places[:, 1] + 12, places[:, 0] + 12], support.sum()], rtol=1e-4)
    assert not sums[:, 0].any()  # its path leaves the picture


def test_the_em_estimate_is_a_fixed_point_that_ignores_outliers():
    random = np.random.default_rng(0)
    differences = np.r_[random.normal(0, 0.05, 20_000), random.uniform(-1, 1, 3000)]
    sigma = estimate_spread(differences)
    gaussian = np.exp(-(differences**2) / (2 * sigma**2))
    alpha = gaussian / (gaussian + np.sqrt(2 * np.pi) * sigma / 2)
    assert sigma == pytest.approx(np.sqrt((differences**2 * alpha).sum() / alpha.sum()), rel=1e-3)
    assert sigma == pytest.approx(0.05, rel=0.1)


def test_the_flow_is_found_to_a_fraction_of_a_pixel():
    flow = dense_flow(*to_uint8(pan(2, step=(2.4, -1.3), colour=False)), np.full((96, 128, 2), (-2, 1), np.float32), 1)
    assert_allclose(np.median(flow, axis=(0, 1)), (-2.4, 1.3), atol=0.15)


def test_it_denoises_with_its_own_estimate_and_is_seeded():
    truth = pan(7, (96, 64), (1, 0))
    frames = noisy(truth, 15)
    with Denoiser("liu-freeman") as denoiser:
        results = list(denoiser.run(frames))
    assert results[3].sigma == pytest.approx(15, rel=0.1)
    assert psnr(results[3].pixels, truth[3]) > 32
    first, again, other = (
        next(denoise(frames[:2], 15, "liu-freeman", parameters={"seed": seed})) for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).any()
