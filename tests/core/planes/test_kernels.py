"""The kernels that convert and demosaic pixels, each against its NumPy twin."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.mosaics import RED_SITES
from shutterwise.core.planes import kernels
from shutterwise.core.planes.demosaic import Demosaicer
from shutterwise.core.workers import Workers
from tests.core.twins import random


@pytest.mark.parametrize("count", [1, 3, 4])
@pytest.mark.parametrize(("height", "width"), [(5, 3), (19, 27), (53, 32)])
def test_a_frame_to_planes_and_back(count, height, width):
    pixels, mix = random(height, width, count, scale=256).astype(np.uint8), random(count, count, seed=1, scale=1)
    pixels[0, :2, 0] = 0, 255
    shape, channels = (count, kernels.padded(height), kernels.padded(width)), np.moveaxis(pixels, 2, 0)
    out = np.zeros(shape, np.float32)
    clipping, bands = tuple(np.float32([0, 255, 4, 7])), [(0, height)] if height < 50 else [(25, height), (0, 25)]
    mixed = np.einsum("pc,cyx->pyx", mix, channels - 4.0 * (channels == 0) + 7.0 * (channels == 255))
    margins = (0, 0), (12, shape[1] - height - 12), (12, shape[2] - width - 12)
    for about_centres, mode in ((True, "reflect"), (False, "symmetric")):
        for band in bands:
            kernels.frame_to_planes(kernels.as_rows(pixels), mix, clipping, about_centres, out, *band)
        assert_allclose(out, np.pad(mixed, margins, mode), atol=1e-3)

    back, limits = np.zeros((height, width * count), np.uint8), kernels.output_limits(pixels.dtype, 255)
    kernels.planes_to_frame(out[:, 8:].copy(), 8, np.linalg.inv(mix), limits, back, 0, height)
    assert_array_equal(back, kernels.as_rows(pixels))

    means = np.zeros((count, shape[1] // 8, shape[2] // 8), np.float32)
    kernels.block_means(out, means)
    assert_allclose(means, out.reshape(count, -1, 8, shape[2] // 8, 8).mean(axis=(2, 4)), rtol=1e-5)


def filtered(values, across, down):
    return cv2.sepFilter2D(values, -1, np.array(across, float), np.array(down, float))


def demosaic_twin(mosaic, red, floor):
    """R - G and B - G at their sites, and the picture."""
    (height, width), padded = mosaic.shape, np.pad(mosaic.astype(float), 12, "reflect")
    guess, change, smooth = np.array([1, -2, 2, -2, 1]) / 4, [-1, 0, 1], np.array([1, -2, 2, -2, 1]) / 8
    across, down = filtered(padded, guess, [1]), filtered(padded, [1], guess)
    rough = [cv2.blur(np.abs(steps), (5, 5)) for steps in (filtered(across, change, [1]), filtered(down, [1], change))]
    weights = [(values + floor) ** -4 for values in rough]
    both = (weights[0] * filtered(across, smooth, [1]) + weights[1] * filtered(down, [1], smooth)) / sum(weights)
    differences, enlarged, green = [], [], mosaic.astype(float)
    for y, x in (red, (1 - red[0], 1 - red[1])):
        differences.append(both[12 + y :: 2, 12 + x :: 2][: (height + 1) // 2, : (width + 1) // 2])
        sparse, taps = np.zeros(2 * np.add(differences[-1].shape, 8)), np.array([-1, 0, 9, 16, 9, 0, -1]) / 16
        sparse[y::2, x::2] = np.pad(differences[-1], 4, "symmetric")
        enlarged.append(filtered(sparse, taps, taps)[8 : 8 + height, 8 : 8 + width])
        green[y::2, x::2] -= enlarged[-1][y::2, x::2]
    return differences, np.dstack([green + enlarged[0], green, green + enlarged[1]])


@pytest.mark.parametrize("pattern", RED_SITES)
@pytest.mark.parametrize(("height", "width"), [(20, 34), (301, 37)])
def test_demosaicing(pattern, height, width):
    mosaic, demosaicer = random(height, width), Demosaicer(pattern, height, width, workers := Workers(2))
    layers = demosaicer.brightness, demosaicer.colour
    brightness, colour = (np.zeros(layer.shape, np.float32) for layer in layers)
    demosaicer.split(mosaic, 2.0, kernels.NO_CLIPPING, 11.0, brightness, colour)
    differences, picture = demosaic_twin(mosaic, RED_SITES[pattern], 3.0)
    assert_allclose(layers[0].picture(brightness)[0], picture @ (0.5, 1, 0.5), atol=1e-2)
    reds, blues = differences
    assert_allclose(layers[1].picture(colour) / 2, ((reds - blues) / 6**0.5, (reds + blues) / 18**0.5), atol=1e-2)
    output = demosaicer.new_output(2.0, 1, mosaic.dtype)
    output.write([brightness[:, 8:].copy(), colour], 8, 0, height)
    samples, joined = output.finish()
    workers.close()
    assert_allclose(joined, picture, atol=1e-2)
    assert_allclose(samples, mosaic, atol=1e-2)
