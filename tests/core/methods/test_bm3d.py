import numpy as np
from numpy.testing import assert_allclose

from shutterwise.core import denoise
from shutterwise.core.methods.reference.bm3d.filter import wavelet_matrix
from tests.core.twins import DCT
from tests.footage import noisy, pan, psnr


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / np.sqrt(2)


def stage_twin(picture, guide, sigma, wiener, size, limit):
    matrix = DCT if wiener else wavelet_matrix()
    inverse, window, last = np.linalg.inv(matrix), np.outer(*[np.kaiser(8, 2)] * 2), len(picture) - 8
    patches, guides = (np.lib.stride_tricks.sliding_window_view(values, (8, 8)) for values in (picture, guide))
    sums, weights = np.zeros((2, *picture.shape))
    for y in [*range(0, last, 3), last]:
        for x in [*range(0, last, 3), last]:
            distances = ((guides - guides[y, x]) ** 2).sum(axis=(2, 3))
            distances[np.abs(np.indices(distances.shape) - [[[y]], [[x]]]).max(axis=0) > 5] = np.inf
            count = 2 ** int(np.log2(min((distances < 64 * limit).sum(), size)))
            members = np.unravel_index(np.argsort(distances, axis=None)[:count], distances.shape)
            spectrum, lead = (
                np.tensordot(haar(count), matrix @ stack[members] @ matrix.T, 1) for stack in (patches, guides)
            )
            gain = lead**2 / (lead**2 + 0.5 * sigma**2) if wiener else 1.0 * (np.abs(spectrum) > 3 * sigma)
            weight = window / max((gain**2).sum(), 1)
            gain[0, 0, 0] = 1
            for top, left, patch in zip(
                *members, inverse @ np.tensordot(haar(count).T, gain * spectrum, 1) @ inverse.T, strict=True
            ):
                sums[top : top + 8, left : left + 8] += weight * patch
                weights[top : top + 8, left : left + 8] += weight
    return sums / weights


def test_both_stages_match_a_direct_computation():
    picture = pan(1, (24, 24), colour=False)[0] + 15 * np.random.default_rng(0).standard_normal((24, 24), np.float32)
    picture *= 255 / picture.max()  # the limits are on a scale whose white is 255
    basic = stage_twin(picture.astype(float), picture.astype(float), 15, False, 16, 3000 + 2 * 15**2)
    (result,) = denoise([picture], 15, "bm3d", parameters={"search_radius": 5})
    assert_allclose(result, stage_twin(picture.astype(float), basic, 15, True, 32, 400 + 2 * 15**2), atol=0.02)


def test_the_wavelet_keeps_the_mean_apart_and_the_noise_level():
    matrix = wavelet_matrix()
    assert_allclose(matrix @ np.ones(8), [8**0.5, *[0] * 7], atol=1e-12)
    assert_allclose(np.linalg.norm(matrix, axis=1), 1)
    assert_allclose(matrix[4, :2], [0.5**0.5, -(0.5**0.5)])


def test_each_frame_has_its_own_sigma():
    truth = pan(2)
    frames = [noisy(truth[0], 2), noisy(truth[1], 30)]
    clean, rough = denoise(frames, [2, 30], "bm3d")
    assert psnr(clean, truth[0]) > 44
    assert psnr(rough, truth[1]) > 29
