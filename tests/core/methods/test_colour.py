"""Bayer in, true RGB out."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Denoiser, Frame, PixelFormat, denoise
from shutterwise.core.denoiser import METHODS
from tests.footage import mosaic, noisy, pan, psnr

pytestmark = pytest.mark.slow

PATTERNS = {"RG": (0, 0), "GR": (0, 1), "GB": (1, 0), "BG": (1, 1)}


def pictures(mosaics, pixel_format="BayerRG8", **options):
    return np.array(list(denoise(mosaics, pixel_format=pixel_format, demosaic=True, **options)))


@pytest.mark.parametrize(
    ("pattern", "bits"), [("RG", 8), ("GR", 12), ("GB", 16), ("BG", "32f"), ("BG", 10), ("RG", 14)]
)
def test_it_is_as_good_as_demosaicing_first_in_every_pattern_and_depth(pattern, bits):
    pixel_format, (top, left) = PixelFormat.parse(f"Bayer{pattern}{bits}"), PATTERNS[pattern]
    scale, truth = pixel_format.white_level / 255, pan(size=(162, 130))
    mosaics, truth = noisy(mosaic(truth), 10)[:, top:, left:], truth[:, top:, left:]
    result = pictures((mosaics * np.float32(scale)).astype(pixel_format.dtype), pixel_format.name)
    first = list(denoise([PixelFormat(pixel_format.layout, 8).demosaic(frame) for frame in mosaics]))
    assert (result.shape, result.dtype) == (truth.shape, pixel_format.dtype)
    assert psnr(result / scale, truth) > max(psnr(first, truth) - 0.5, 31.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [(33, 21), (2, 2), (1, 3)])
def test_every_method_gives_a_picture_whose_samples_are_the_mosaic(method, size):
    frames = [Frame(pixels, PixelFormat("BayerRG", 8)) for pixels in noisy(mosaic(pan(3, size)), 8)]
    with Denoiser(method) as denoiser:
        for result in denoiser.run(frames):
            assert result.picture.shape == (size[1], size[0], 3)
            assert_array_equal(mosaic(result.picture), result.pixels)
            assert result.weight_map.shape == result.pixels.shape


@pytest.mark.parametrize("colour", [False, True])
def test_the_picture_of_anything_else_is_its_pixels(colour):
    with Denoiser() as denoiser:
        (result,) = denoiser.run(noisy(pan(1, colour=colour), 5))
    assert result.picture is result.pixels


def edges(turned):
    """Grey bars from 2 to 5 pixels wide, beside a red and a blue field."""
    truth = np.zeros((64, 96, 3))
    truth[:, :56] = np.repeat(np.resize([60.0, 190], 16), np.repeat([2, 3, 4, 5], 4))[:, None]
    truth[:, 64:81], truth[:, 81:] = (200, 60, 50), (40, 80, 190)
    return truth.transpose(1, 0, 2) if turned else truth


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("sigma", [0, 5])
def test_edges_have_no_zippers_and_grey_bars_no_colour(turned, sigma):
    mosaics = noisy(mosaic(np.array([edges(turned)] * 11)), sigma)
    plain = cv2.cvtColor(noisy(mosaic(edges(turned)), 0), cv2.COLOR_BayerRGGB2RGB_EA)
    figures = []
    for picture in (pictures(mosaics)[5], plain):
        picture = 1.0 * (picture.transpose(1, 0, 2) if turned else picture)[8:-8]
        zipper = np.abs(picture[::2].mean(axis=0) - picture[1::2].mean(axis=0)).max()
        figures.append((zipper, np.ptp(picture[:, 2:50], axis=2).mean()))
    assert figures[0][0] < 3
    assert figures[0][1] < 4 < 20 < figures[1][1]


def test_a_flat_colour_keeps_its_values():
    truth = np.full((11, 64, 64, 3), (180.0, 90, 30))
    assert_allclose(pictures(noisy(mosaic(truth), 12))[5].mean(axis=(0, 1)), truth[0, 0, 0], atol=0.4)


def test_a_small_coloured_object_neither_fades_nor_trails():
    truth, colour = np.full((11, 64, 200, 3), 110.0), np.array([60, -30, 0])
    for index, frame in enumerate(truth):
        frame[26:38, 16 * index + 10 : 16 * index + 22] += colour
    share = (pictures(noisy(mosaic(truth), 8))[5, 28:36] - 110.0) @ colour / (colour @ colour)
    assert share[:, 92:100].mean() > 0.85
    assert max(abs(share[:, left : left + 8].mean()) for left in (60, 76, 108, 124)) < 0.05


def test_best_is_better_than_live():
    truth = pan(size=(160, 128))
    live, best = (psnr(pictures(noisy(mosaic(truth), 15), method=method), truth) for method in ("live", "best"))
    assert best > live
