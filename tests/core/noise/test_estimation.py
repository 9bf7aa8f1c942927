import cv2
import numpy as np
import pytest

from shutterwise.core import Denoiser, denoise
from tests.footage import mosaic, noisy, pan, psnr, to_uint8


def sigmas_of(frames):
    with Denoiser() as denoiser:
        return [result.sigma for result in denoiser.run(frames)]


@pytest.mark.parametrize("colour", [False, True])
def test_it_follows_a_gain_change_on_the_very_frame(colour):
    sigmas = [5, 5, 5, 20, 20, 6, 12, 12]
    frames = [
        noisy(frame, sigma, seed)
        for seed, (frame, sigma) in enumerate(zip(pan(8, (192, 160), colour=colour), sigmas, strict=True))
    ]
    assert sigmas_of(frames) == pytest.approx(sigmas, rel=0.12)


def test_fine_texture_is_not_taken_for_noise():
    texture = 128 + 25 * np.random.default_rng(7).standard_normal((96, 128))
    assert sigmas_of(noisy(np.array([texture] * 6), 6)) == pytest.approx([6] * 6, rel=0.15)


def test_a_repeated_frame_keeps_its_noise():
    frames = noisy(pan(5), 12)[[0, 1, 2, 3, 3, 4]]
    assert sigmas_of(frames) == pytest.approx([12] * 6, rel=0.12)


def test_black_bars_do_not_hide_the_noise():
    frames = noisy(pan(size=(160, 160)), 12)
    frames[:, :40] = frames[:, -40:] = 16
    assert np.std((next(denoise(frames)) - 1.0 * frames[0])[48:-48]) > 10


def test_noise_that_grows_with_the_level_is_learnt():
    truth = pan(size=(192, 160))
    frames = noisy(truth, np.sqrt(4 + 2 * truth))
    assert psnr(list(denoise(frames)), truth) > psnr(list(denoise(frames, np.std(frames - truth))), truth) + 0.1


def test_demosaiced_noise_is_not_taken_for_white():
    raw = mosaic(pan(size=(192, 160), step=(2, 2)))
    truth, frames = (
        np.array([cv2.cvtColor(frame, cv2.COLOR_BayerRGGB2RGB_EA) for frame in stack])
        for stack in (to_uint8(raw), noisy(raw, 15))
    )
    assert psnr(list(denoise(frames)), truth) > psnr(list(denoise(frames, np.std(frames - 1.0 * truth))), truth) + 1.8


def test_noise_that_differs_by_colour_is_followed():
    patches = np.random.default_rng(0).choice([10.0, 60, 200], (5, 6, 3)).repeat(40, axis=0).repeat(40, axis=1)
    truth = np.array([patches] * 10)
    frames = noisy(truth, np.sqrt(truth * (2.5, 0.3, 2)))
    assert psnr(list(denoise(frames)), truth) > psnr(list(denoise(frames, np.std(frames - truth))), truth) + 2


def test_a_settled_stream_still_follows_each_frame():
    sigmas = [10] * 14 + [11, 12, 11, 20, 10, 9, 8, 8]
    frames = noisy(pan(len(sigmas), (192, 160), colour=False), np.reshape(sigmas, (-1, 1, 1)))
    assert sigmas_of(frames) == pytest.approx(sigmas, rel=0.07)


def test_a_dark_part_that_comes_into_view_does_not_lower_the_noise_of_the_rest():
    scene = cv2.GaussianBlur(np.random.default_rng(0).normal(120, 150, (160, 400)), (0, 0), 2).clip(50, 200)
    scene[:, 290:] = 2
    truth = np.array([scene[:, 4 * step :][:, :192] for step in range(44)])
    with Denoiser() as denoiser:
        results = list(denoiser.run(noisy(truth, np.sqrt(0.3 * truth))))
    before, after = (
        psnr([each.pixels[:, :90] for each in results[at]], truth[at, :, :90]) for at in np.s_[10:20, 32:40]
    )
    assert after > before - 0.5


def test_noise_that_has_fallen_is_not_taken_for_frozen():
    sigmas = np.geomspace(24, 4, 20)
    with Denoiser() as denoiser:
        results = denoiser.run(noisy(pan(20, (192, 160), colour=False), sigmas[:, None, None]))
        assert not any(result.frozen_sigma for result in results)
