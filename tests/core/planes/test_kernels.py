"""The kernels that convert and demosaic pixels, each against its NumPy twin."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.colour.curve import Curve
from shutterwise.core.colour.detail import Balance
from shutterwise.core.mosaics import RED_SITES, site_colours
from shutterwise.core.planes import kernels
from shutterwise.core.planes.balance_kernels import balance_mosaic
from shutterwise.core.planes.demosaic import TO_RGB, Demosaicer, rebalance
from shutterwise.core.workers import Workers
from tests.core.twins import random
from tests.footage import mosaic as mosaic_of
from tests.footage import pan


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
    for band in bands:
        kernels.frame_to_planes(kernels.as_rows(pixels), mix, clipping, out, *band)
    assert_allclose(out, np.pad(mixed, margins, "symmetric"), atol=1e-3)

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
@pytest.mark.parametrize(("height", "width"), [(20, 34), (301, 37), (22, 411)])
def test_demosaicing(pattern, height, width):
    mosaic, demosaicer = random(height, width), Demosaicer(pattern, height, width, workers := Workers(2))
    layers = demosaicer.brightness, demosaicer.colour
    brightness, colour = (np.zeros(layer.shape, np.float32) for layer in layers)
    demosaicer.split(mosaic, 2.0, Balance(), kernels.NO_CLIPPING, np.inf, 11.0, brightness, colour)
    differences, picture = demosaic_twin(mosaic, RED_SITES[pattern], 3.0)
    assert_allclose(layers[0].picture(brightness)[0], picture @ (0.5, 1, 0.5), atol=1e-2)
    reds, blues = differences
    assert_allclose(layers[1].picture(colour) / 2, ((reds - blues) / 6**0.5, (reds + blues) / 18**0.5), atol=1e-2)
    demosaicer.enlarge(colour, (whole := brightness.repeat(3, axis=0))[1:])
    assert_allclose(np.einsum("cp,pyx->yxc", TO_RGB / 2, layers[0].picture(whole)), picture, atol=1e-2)
    assert_array_equal(whole[:, 11], whole[:, 12])
    for given in ([brightness[:, 8:].copy(), colour], [whole[:, 8:].copy()]):
        (output := demosaicer.new_output(2.0, Balance(), 1, mosaic.dtype)).write(given, 8, 0, height)
        samples, joined = output.finish()
        assert_allclose(joined, picture, atol=1e-2)
        assert_allclose(samples, mosaic, atol=1e-2)
    workers.close()


def balance_twin(samples, pattern, gains, offsets, saturation, top):
    colours = np.tile(site_colours(pattern), np.add(samples.shape, 1) // 2)[: samples.shape[0], : samples.shape[1]]
    balanced = gains[colours] * samples + offsets[colours]
    around = [
        np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, "reflect"), (3, 3))
        for values in (colours, samples, balanced)
    ]
    others = np.full(samples.shape, top)
    for colour in range(3):
        is_it = around[0] == colour
        counts = (colours != colour) & (is_it & (around[1] <= saturation)).any(axis=(2, 3))
        mean = (around[2] * is_it).sum(axis=(2, 3)) / is_it.sum(axis=(2, 3))
        others = np.where(counts, np.minimum(others, mean), others)
    return np.where(samples > saturation, np.maximum(balanced, others), balanced)


@pytest.mark.parametrize("pattern", RED_SITES)
@pytest.mark.parametrize(("height", "width"), [(2, 3), (41, 70)])
@pytest.mark.parametrize("curve", [Curve(), Curve(16.0, 40.0, 255.0)])
def test_balancing_a_mosaic(pattern, height, width, curve):
    samples, balance = random(height, width, scale=500).clip(0, 255).astype(np.uint8), Balance(2.0, 3.5, 16.0)
    colours, lifts = site_colours(pattern).take(np.arange(width + 16) % 2, axis=1), np.array([3.0, 2, 5])
    terms = np.stack([each[colours] for each in (balance.gains, balance.offsets, lifts)], axis=1, dtype=np.float32)
    out, rows = np.zeros((1, kernels.padded(height), kernels.padded(width)), np.float32), kernels.as_rows(samples)
    bend = tuple(np.float32([curve.floor, curve.knee, curve.factor]))
    balance_mosaic(rows, terms, bend, kernels.NO_CLIPPING, RED_SITES[pattern], 250.0, 850.0, out, 0, height)
    straight = balance_twin(samples, pattern, balance.gains, balance.offsets, 250, 850)
    light, lift = straight - curve.floor, lifts[colours[np.arange(height) % 2, :width]]
    wanted = curve.apply(straight) + lift / np.sqrt(np.where(light > curve.knee, light, np.inf))
    margins = (12, out.shape[1] - height - 12), (12, out.shape[2] - width - 12)
    assert_allclose(out[0], np.pad(wanted, margins, "reflect"), atol=1e-3)


@pytest.mark.parametrize("before", [Curve(), Curve(16.0, 70.0, 255.0)])
@pytest.mark.parametrize("after", [Curve(), Curve(4.0, 12.0, 255.0)])
def test_layers_that_are_rebalanced_give_the_same_colours(before, after):
    truth = 16 + cv2.GaussianBlur(pan(1, (70, 41))[0], (0, 0), 3) / np.float32([2, 1, 3])
    demosaicer = Demosaicer("BayerRG", 41, 70, Workers(1))
    old, new = Balance(2.0, 3.0, 16.0, before), Balance(1.5, 3.6, 0.0, after)
    brightness, colour = (np.zeros(layer.shape, np.float32) for layer in (demosaicer.brightness, demosaicer.colour))
    demosaicer.split(mosaic_of(truth), 2.0, old, kernels.NO_CLIPPING, np.inf, 0.0, brightness, colour)
    rebalance(brightness, colour, old, new, 2.0)
    output = demosaicer.new_output(2.0, new, 1, truth.dtype)
    output.write([brightness, colour], 0, 0, 41)
    errors = output.finish()[1] - truth
    assert np.abs(errors.mean(axis=(0, 1))).max() < 0.05
    assert errors.std() < 0.5
