"""Floors for what `live` and `best` achieve, and the flaws that PSNR alone would hide."""

import cv2
import numpy as np
import pytest

from shutterwise.core import Denoiser, denoise
from tests.footage import noisy, pan, psnr, to_uint8


def denoised(frames, *sigma, **options):
    return np.array(list(denoise(frames, *sigma, **options)), float)


def test_more_time_buys_quality():
    truth = pan(14)
    frames = noisy(truth, 20)
    causal, live, best = (
        psnr(denoised(frames, 20, **options), truth) for options in ({"look_ahead": 0}, {}, {"method": "best"})
    )
    assert causal > 33.5
    assert live > causal + 1.2
    assert best > live + 0.3


def test_each_cut_in_effort_still_denoises():
    truth, scores = pan(), []
    for cut in range(Denoiser.MAX_EFFORT_CUT + 1):
        with Denoiser() as denoiser:
            denoiser.effort_cut = cut
            scores.append(psnr([result.pixels for result in denoiser.run(noisy(truth, 20), 20)], truth))
    assert scores == sorted(scores, reverse=True)
    assert scores[-1] > 31.5


def test_strength_scales_the_smoothing():
    frames = noisy(pan(5), 15)
    weak, usual, strong = (np.std(denoised(frames, 15, strength=strength) - frames) for strength in (0.3, 1, 3))
    assert weak < 0.7 * usual < usual < strong


def test_a_clean_frame_lends_its_detail_across_a_fast_pan():
    truth, sigmas = pan(3, (256, 128), (60, 0)), [1, 30, 30]
    frames = [noisy(frame, sigma, seed) for seed, (frame, sigma) in enumerate(zip(truth, sigmas, strict=True))]
    with Denoiser() as denoiser:
        first, second, _ = denoiser.run(frames, sigmas)
    assert psnr(second.pixels[:, :180], truth[1, :, :180]) > 39
    assert psnr(first.pixels, truth[0]) >= psnr(frames[0], truth[0])
    assert second.weight_map[:, :180].mean() > 0.9 > 0.1 > first.weight_map.mean()


def test_roll_is_followed():
    wide = pan(1, (220, 220))[0]
    truth = np.array(
        [
            cv2.warpAffine(wide, cv2.getRotationMatrix2D((110, 110), 2 * k, 1), (220, 220), flags=cv2.INTER_LANCZOS4)
            for k in range(9)
        ]
    )
    truth = truth[:, 40:180, 40:180]
    assert psnr(denoised(noisy(truth, 20), 20)[4], truth[4]) > 35


@pytest.mark.parametrize("method", ["live", "best"])
def test_a_cut_leaves_no_ghost(method):
    before, after = pan(6, step=(0, 0)), pan(6, step=(0, 0), start=(520, 330))
    result = denoised(noisy(np.r_[before, after], 15), method=method)
    for index, own, other in ((5, before[0], after[0]), (6, after[0], before[0])):
        assert abs(np.vdot(result[index] - own, other - own) / np.vdot(other - own, other - own)) < 0.015
        assert psnr(result[index], own) > 35


@pytest.mark.parametrize("colour", [(60, 60, 60), (50, -50, 0)])
def test_a_small_object_neither_fades_nor_trails(colour):
    truth = np.full((11, 64, 160, 3), 110.0)
    for index, frame in enumerate(truth):
        frame[29:35, 12 * index + 10 : 12 * index + 16] += colour
    share = (denoised(noisy(truth, 10), 10)[5, 29:35] - 110) @ colour / np.dot(colour, colour)
    assert share[1:-1, 71:75].mean() > 0.8
    assert max(abs(share[:, left : left + 6].mean()) for left in (46, 58, 82, 94)) < 0.04


@pytest.mark.parametrize("step", [(0, 0), (3.3, 1.2)])
def test_clean_frames_come_out_clean(step):
    frames = to_uint8(pan(step=step))
    assert psnr(denoised(frames), frames) > 50


def test_frames_of_different_brightness_are_matched():
    light = (pan(size=(192, 128)) / 255) ** 2.2
    exposures = np.array([1, 2, 4, 0.5, 1, 0.25, 2, 4, 0.5, 1, 2])[:, None, None, None]
    truth = 255 * np.minimum(light * exposures, 1) ** 0.6
    frames = noisy(truth, 10)
    together, alone = denoised(frames, 10)[5], denoised(frames[5:6], 10)[0]
    assert psnr(together, truth[5]) > psnr(alone, truth[5]) + 4
    assert np.abs((together - truth[5]).mean(axis=(0, 1))).max() < 0.5


def test_clipping_does_not_bias_dark_and_bright_areas():
    truth = np.full((11, 64, 128), 8.0)
    truth[..., 64:] = 247
    frames = noisy(truth, 25)
    assert frames[..., :56].mean() > 14
    result = denoised(frames, 25)
    assert result[..., :56].mean() == pytest.approx(8, abs=1.2)
    assert result[..., 72:].mean() == pytest.approx(247, abs=1.2)
