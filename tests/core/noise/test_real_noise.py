"""Noise as real cameras and dark scenes make it: one test for each kind, in mono, RGB and Bayer."""

import cv2
import numpy as np
import pytest

from shutterwise.core import Denoiser, Frame, PixelFormat, denoise
from tests.footage import mosaic, noisy, pan, psnr, to_uint8

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("layout", ["Mono", "RGB", "BayerRG"])]
SIZE = 192, 160


def scene(layout, count=10, size=SIZE, **motion):
    frames = pan(count, size, colour=layout != "Mono", **motion).clip(0)
    return mosaic(frames) if layout == "BayerRG" else frames


def results(frames, layout, bits=8, sigma=None, method="live"):
    with Denoiser(method) as denoiser:
        return list(denoiser.run((Frame(pixels, PixelFormat(layout, bits)) for pixels in frames), sigma))


def cleaned(*arguments, **options):
    return np.array([result.pixels for result in results(*arguments, **options)], float)


def white_noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def blurred(frames, sigma_px):
    return np.array([cv2.GaussianBlur(frame, (0, 0), sigma_px) for frame in frames])


@pytest.mark.parametrize("dark_rows", [32, 112])
def test_a_dark_part_does_not_speak_for_the_lit_part(layout, dark_rows):
    light, lit = scene(layout, step=(3.3, 0)), np.s_[:, dark_rows + 8 :]
    night = light.copy()
    night[:, :dark_rows] = 0
    whole, with_sky = (cleaned(noisy(one + 8, np.sqrt(1 + 1.3 * one)), layout) for one in (light, night))
    assert psnr(with_sky[lit], light[lit] + 8) > psnr(whole[lit], light[lit] + 8) - 1.5


def test_noise_in_clumps_is_measured_whole(layout):
    truth = blurred(scene(layout, step=(0, 0)), 3) * 0.5 + 64
    clumps = np.exp(7 * blurred(white_noise((10, *SIZE[::-1]), 1), 4))
    noise = white_noise(truth.shape) * (clumps[..., None] if layout == "RGB" else clumps)
    found = results(to_uint8(truth + 10 * noise / noise.std()), layout)
    assert 8.5 < np.mean([result.sigma for result in found]) < 14


def test_noise_that_lasts_for_some_frames_is_measured_whole(layout):
    truth, fresh = scene(layout, 16, step=(0, 0)), white_noise(scene(layout, 19).shape)
    frames = to_uint8(truth + 5 * (fresh[:-3] + fresh[1:-2] + fresh[2:-1] + fresh[3:]))
    found = results(frames, layout)
    assert [result.sigma for result in found[4:]] == pytest.approx([10] * 12, rel=0.15)
    assert psnr([result.pixels for result in found], truth) > psnr(frames, truth) + 5


def test_frames_that_nearly_repeat_are_as_clean_as_those_that_do(layout):
    truth, twins = scene(layout, 7).repeat(2, axis=0), noisy(scene(layout, 7), 15).repeat(2, axis=0)
    assert psnr(cleaned(noisy(twins, 1, 1), layout), truth) > psnr(cleaned(twins, layout), truth) - 0.7


@pytest.mark.parametrize(("photons", "step"), [(0.3, 20), (0.3, 1), (2, 7), (2, 1)])
def test_photon_counts_keep_their_light(layout, photons, step):
    light = scene(layout)
    frames = (step * np.random.default_rng(0).poisson(photons * light / light.mean())).astype(np.uint16)
    assert cleaned(frames, layout, 16).mean() == pytest.approx(frames.mean(), rel=0.02)


def test_noise_that_is_cut_off_at_black_adds_no_light(layout):
    truth = scene(layout) / 10
    truth[:, :64] = 2
    frames = noisy(truth, 15)
    assert frames[:, :56].mean() > 6.5
    assert cleaned(frames, layout)[:, :56].mean() == pytest.approx(2, abs=1)


@pytest.mark.parametrize(("bits", "first", "later"), [(32, 1e-30, 1), (32, 0, 1e-7), (32, 1e9, 1), (16, 0.01, 200)])
def test_the_first_frame_does_not_fix_the_scale(layout, bits, first, later):
    truth = scene(layout)
    frames = noisy(truth, 12) * np.array([first] + [later] * 9).reshape(-1, *[1] * (truth.ndim - 1))
    frames = frames.astype(PixelFormat(layout, bits).dtype)
    with_first, without = cleaned(frames, layout, bits)[1:] / later, cleaned(frames[1:], layout, bits) / later
    assert psnr(with_first, truth[1:]) == pytest.approx(psnr(without, truth[1:]), abs=0.2)


@pytest.mark.parametrize(
    ("method", "step", "cost_db"), [("live", (0, 0), 1), ("live", (3.3, 1.2), 2), ("best", (0, 0), 1)]
)
def test_flicker_bands_cost_little_and_are_kept(layout, method, step, cost_db):
    steady = 20 + 0.6 * scene(layout, 8, (128, 320), step=step, start=(150, 250))
    gains = 1 + 0.3 * np.sin(2 * np.pi * 100 * (np.arange(8)[:, None] / 30 + np.arange(320) / 320 * 0.02))
    banded = steady * gains.reshape(8, 320, *[1] * (steady.ndim - 2))
    without, with_bands = (psnr(cleaned(noisy(one, 12), layout, method=method), one) for one in (steady, banded))
    assert with_bands > without - cost_db


def test_grain_that_does_not_change_is_told_of(layout):
    truth = blurred(scene(layout, step=(0, 0)), 2)
    frozen = noisy(truth + 8 * white_noise(truth.shape[1:], 1), 1)
    assert [result.frozen_sigma for result in results(frozen, layout)] == pytest.approx([8] * 10, rel=0.3)
    for frames in (noisy(truth, 8), to_uint8(scene(layout)), noisy(scene(layout), 1)):
        assert not any(result.frozen_sigma for result in results(frames, layout))


@pytest.mark.parametrize("kind", ["shading", "halves"])
def test_noise_that_differs_by_place_is_followed(layout, kind):
    truth, (y, x) = 15 + 0.8 * scene(layout, 12, (256, 192)), np.mgrid[-96:96, -128:128]
    sigma = 5 + (x**2 + y**2) / 2500 if kind == "shading" else np.where(x < 0, 5, 10)
    frames = noisy(truth, sigma[..., None] if layout == "RGB" else sigma)
    assert psnr(cleaned(frames, layout), truth) > psnr(cleaned(frames, layout, sigma=np.std(frames - truth)), truth)


def test_a_rim_that_is_fixed_to_the_camera_does_not_hold_the_motion(layout):
    truth, (y, x) = 10 + 0.3 * scene(layout, step=(2.3, 1.2)), np.mgrid[-80:80, -96:96]
    rimmed, inside = truth.copy(), np.hypot(x, y) < 48
    rimmed[:, np.hypot(x, y) > 60] = 400
    whole, within = (cleaned(noisy(one, 3), layout)[:, inside] for one in (truth, rimmed))
    assert psnr(within, truth[:, inside]) > psnr(whole, truth[:, inside]) - 1


def drawn_scene(layout, random):
    """Its format, frames and truth, and the sigma of the lit part. What covers the rest is a sky or a rim."""
    pixel_format, size = PixelFormat(layout, int(random.choice([8, 10, 12, 16, 32]))), (256, 192)
    light, (y, x) = scene(layout, 8, size, step=random.uniform(-3, 3, 2)) / 255, np.mgrid[-96:96, -128:128]
    white, distance = pixel_format.white_level, np.hypot(x, y) if random.random() < 0.5 else -y
    is_lit = distance <= np.quantile(distance, 1 - random.choice([0, 0.2, 0.5, 0.9]))
    level, black, read_photons = random.uniform((0.15, 0.02, 0.3), (0.7, 0.06, 2))
    photons = 10 ** random.uniform(1, 3)
    light[:, ~is_lit] = random.choice([0, 3 / level])
    gain = level * white / photons
    truth = np.minimum(black * white + gain * photons * light, white)
    frames = black * white + gain * (random.poisson(photons * light) + random.normal(0, read_photons, light.shape))
    frames = np.minimum(frames, 1) if pixel_format.bits == 32 else np.rint(frames).clip(0, white)
    sigma = gain * np.sqrt(photons * light[:, is_lit].mean() + read_photons**2)
    return pixel_format.name, frames.astype(pixel_format.dtype), truth, sigma


@pytest.mark.parametrize("seed", range(12))
def test_drawn_scenes_come_out_about_as_with_their_noise_stated(layout, seed):
    name, frames, truth, sigma = drawn_scene(layout, np.random.default_rng([seed, len(layout)]))
    measured, stated = (np.array(list(denoise(frames, one, pixel_format=name))) for one in (None, sigma))
    assert psnr(measured, truth) > max(psnr(stated, truth) - 1, psnr(frames, truth))
    assert measured.mean(dtype=float) == pytest.approx(truth.mean(), rel=0.02)
