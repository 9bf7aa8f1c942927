"""The kernels that sample noise and find outliers, against their NumPy twins."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.analysis.window import spread_over_bands
from shutterwise.core.arrays import GOLDEN
from shutterwise.core.motion import warp
from shutterwise.core.motion.photometric import curve_table
from shutterwise.core.noise import outlier_kernels as outliers
from shutterwise.core.noise import sampling as noise
from shutterwise.core.noise.blocks import CurrentFrame, spread_blocks
from shutterwise.core.noise.pattern import NO_PIXELS, Pattern, Term, take_out
from shutterwise.core.noise.profile import NoiseProfile, usual_variance
from shutterwise.core.noise.sampling import new_samples
from shutterwise.core.noise.scale_update import calm_ratio
from tests.core.twins import block, dct, random


def read_only(values):
    values.flags.writeable = False
    return values


def test_noise_samples():
    planes, other, samples = random(1, 48, 48), random(1, 48, 48, seed=1), noise.new_samples(1, 1)
    offsets, curve = np.full((6, 6, 2), 2, np.float32), curve_table([None])[0]
    scratch = warp.new_lines(1), np.zeros((1, 8, 8), np.float32)
    way, place = (planes, other, True, offsets, curve, np.ones((2, 1, 1), np.float32)), (np.array([2]), np.array([3]))
    place += (np.full((1, 1), 2, np.float32),)
    noise.sample_noise(*way, np.array([50.0]), *place, *scratch, samples)
    assert samples.change[0] < 0  # half of it is saturated
    noise.sample_noise(*way, np.array([100.0]), *place, *scratch, samples)
    own = 2 * dct(block(planes[0], 16, 24))
    difference, halves = own - 2 * dct(block(other[0], 18, 26)), noise.HALVES > 0
    assert_allclose(samples.fine_power, np.mean([(own**2)[half & noise.BAND].mean() for half in halves]), rtol=1e-4)
    assert_allclose(samples.differences[0, 0], difference**2, rtol=1e-3, atol=1e-3)
    assert_allclose(
        samples.variance[0, 0], [(own * difference)[half & noise.BAND].mean() for half in halves], rtol=1e-4
    )
    assert_allclose(
        samples.clutter[0, 0], [(difference**2 + 0.3 * own**2)[half].sum() for half in halves[::-1]], rtol=1e-4
    )
    other[0, 16:24, 24:32] = block(planes[0], 16, 24) + 1  # fixed to the camera
    noise.sample_noise(*way, np.array([100.0]), *place, *scratch, samples)
    assert_allclose(samples.differences[0, 0], dct(np.full((8, 8), 2.0)) ** 2, atol=0.1)


@pytest.mark.parametrize("has_pixels", [False, True])
def test_taking_a_pattern_out(has_pixels):
    frame, out = random(6, 20, scale=30).astype(np.uint8).clip(0, 25), np.empty((4, 20), np.float32)
    frame[3, :2] = 0, 25
    pattern = Pattern(random(2, 20, scale=2), random(6, scale=2), random(6, 20, scale=2) if has_pixels else NO_PIXELS)
    take_out([Term(pattern, 0.5, 0.01), Term(pattern, 0.25)], read_only(frame[1:5]), (0, 25, 3, 4), out, 1)
    whole = np.tile(pattern.columns, (3, 1)) + pattern.rows[:, None] + (pattern.pixels if has_pixels else 0)
    wanted = np.select([frame == 0, frame == 25], [-3, 29], frame - whole * (0.75 + 0.01 * frame))
    assert_allclose(out, wanted[1:5], atol=1e-4)
    assert_allclose(pattern.in_rows(1, 5), whole[1:5], atol=1e-5)


def test_spikes():
    frame = (100 + random(40, 50, scale=8)).astype(np.uint8)
    frame[10, 10], frame[20, 30], frame[30:32, 8:10], frame[1, 1] = 180, 140, 250, 255
    frame[25, 19:22], frame[24:27, 20], frame[25, 20] = 118, 118, 200  # light that has spilt
    found = np.zeros(99, np.intp)
    count = outliers.find_spikes(read_only(frame), 1, 1, 3.0, 5.0, np.zeros(64, np.uint8), found)

    around = sliding_window_view(frame.astype(float), (7, 7))
    ring = np.delete(around[..., 2:5, 2:5].reshape(34, 44, 9), 4, axis=2)
    near, far = around[..., (2, 4, 3, 3), (3, 3, 2, 4)], around[..., (0, 6, 3, 3), (3, 3, 0, 6)]
    height = around[..., 3, 3] - ring.mean(axis=2)
    alone = (around[..., 3, 3] > ring.max(axis=2) + 11) & (height > 17 + 2 * np.maximum(np.ptp(ring, axis=2) - 12, 0))
    y, x = np.nonzero(alone & (near.mean(axis=2) - far.mean(axis=2) < 0.05 * height + 2.1))
    assert found[:count].tolist() == ((y + 3) * 50 + x + 3).tolist() == [510, 1030]


def salted():
    frame, dice = (20 + random(30, 30, scale=225)).astype(np.uint8), random(30, 30, seed=2, scale=1)
    frame[dice < 0.08], frame[dice > 0.92], frame[5:9, 5:9] = 0, 255, 255
    return read_only(frame)


def test_counting_impulses():
    frame, counts = salted(), np.zeros((2, 3), np.intp)
    outliers.count_impulses(frame, 1, 1, 255.0, 1, counts)
    around = sliding_window_view(frame.astype(float), (3, 3))
    value, beside = around[..., 1, 1], around[..., (0, 2, 1, 1), (1, 1, 0, 2)]
    odd, company = np.abs(value - beside.mean(axis=2)) > 0.3 * 255, (beside == value[..., None]).any(axis=2)
    for side, limit in enumerate((0, 255)):
        at, short = odd & (value == limit), odd & (value != limit) & (np.abs(value - limit) <= 0.15 * 255)
        assert counts[side].tolist() == [(at & ~company).sum(), (at & company).sum(), short.sum()]


def test_filling_impulses():
    frame = salted()
    filled, expected, padded = frame.copy(), frame.copy(), np.pad(frame.astype(float), 2, constant_values=-1)
    outliers.fill_impulses(frame, 1, 1, 255.0, 20.0, 5, 0.5, filled)
    squares = (np.indices((5, 5)) - 2.0) ** 2
    closeness = np.maximum(squares.sum(axis=0), 1) ** -2
    for y, x in np.argwhere((frame == 0) | (frame == 255)):
        window, ring = padded[y : y + 5, x : x + 5], squares.max(axis=0) == 1
        weights = closeness * ((window > 0) & (window < 255))
        weights = weights * ring if (weights * ring).sum() >= 0.5 else weights
        if (window[ring] == frame[y, x]).sum() < 5 and abs(
            (guess := np.average(window, weights=weights)) - frame[y, x]
        ) > 50:
            expected[y, x] = guess + 0.5
    assert (filled != frame).sum() > 100
    assert_array_equal(filled, expected)


def test_looking_up_and_summing_up_a_profile():
    random = np.random.default_rng(0)
    profile = NoiseProfile(np.array([10.0, 90, 200]), random.uniform(1, 9, (3, 3)), np.ones((3, 8, 8)))
    means = np.float32(random.uniform(0, 270, (3, 9, 12)))
    variance = profile.scaled(2, None).variance_at(means[0])
    assert_allclose(variance, [2 * np.interp(means[0], profile.levels, curve) for curve in profile.curves], rtol=5e-3)
    own, shown = variance[:, :-1, :-1], (means < 0.99 * 200).any(axis=0)[:-1, :-1]
    contrast = (means[0, :-1, :-1] - means[0, 1:, 1:]) ** 2
    textured = np.average(own[0], weights=shown * (contrast / (contrast + own[0])) ** 2)
    assert_allclose(usual_variance(variance, means, 200.0), (own[:, shown].mean(), textured), rtol=1e-4)
    spread_over_bands(variance[:1], by_band := np.empty((2, 9, 12, 8), np.float32))
    assert (by_band == variance[0, ..., None]).all()


@pytest.mark.parametrize("count", [40, 500])
def test_picking_blocks(count):
    means, gains = random(3, 14, 20), 1 + random(14, scale=0.2)
    places = np.arange(160) if count > 160 else ((3 * count + np.arange(count)) * GOLDEN % 1 * 160).astype(int)
    rows, columns = 2 + np.array(np.divmod(places, 16))
    levels = means[:, rows, columns] * gains[rows]
    usable = levels.max(axis=0) < 0.95 * 90
    found = spread_blocks(CurrentFrame(None, means, 90, gains), count, 3)
    assert 0 < usable.mean() < 1
    assert_allclose(found, [rows[usable], columns[usable], levels.mean(axis=0)[usable]], rtol=1e-5)


def test_the_ratio_of_calm_samples():
    samples, expected = new_samples(41, 3), 1.0 + random(41).astype(float)
    for seed, values in enumerate((samples.variance, samples.clutter, samples.change)):
        values[:] = 1 + random(*values.shape, seed=seed + 1)
    samples.change[:5] = 0
    usable = (samples.change > 0) & (expected > 0.3 * expected.mean())
    variance, clutter = (
        (values.sum(axis=1) / expected[:, None])[usable].ravel() for values in (samples.variance, samples.clutter)
    )
    trust = np.minimum(np.sort(clutter)[len(clutter) // 4] / clutter, 1) ** 8
    found = calm_ratio(samples, expected, np.empty((3, 82)))
    assert found == pytest.approx((trust @ variance / trust.sum(), usable.sum()), rel=1e-4)
