"""The merge and the spatial filter against NumPy twins that take one block at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.methods.live import kalman, merge
from shutterwise.core.methods.live import wiener as shrink
from shutterwise.core.methods.live.tuning import MERGE, SHRINK
from shutterwise.core.motion import warp
from tests.core.twins import block, dct, inverse_dct, random, sum_around

SIDE, GRID = 56, 7
INSIDE = np.s_[:, 12:-12, 12:-12]
MOVES = (1, 0), (-2, 1), (0, 2)  # (x, y) of two past neighbours and a future one


@pytest.fixture
def slots():
    scene = random(2, SIDE, SIDE)
    frames = [
        np.roll(scene, (y, x), (1, 2)) + random(2, SIDE, SIDE, seed=k + 1, scale=30)
        for k, (x, y) in enumerate([(0, 0), *MOVES])
    ]
    frames[2][:, 20:30, 20:34] += 60  # something that is in one frame only
    variance = np.stack([np.full((2, GRID, GRID), level, np.float32) for level in (75, 60, 90, 40, 1)])
    return merge.Slots(
        np.array([*frames, 0 * scene]), variance, 0.5 + random(2, 8, 8, scale=1), np.eye(2, dtype=np.float32)
    )


def run_merge(slots, tiles):
    offsets = np.float32(MOVES)[:, None, None] + np.zeros((GRID, GRID, 2), np.float32)
    neighbours = merge.Neighbours(np.arange(1, 4), 2, offsets, np.zeros((3, *warp.TONE_SHAPE), np.float32))
    shapes = (2, SIDE, SIDE), (2, SIDE, SIDE), (2, GRID, GRID, 8, 8), (2, 2, GRID, GRID)
    merged = merge.Merged(*(np.ones(shape, np.float32) for shape in shapes))
    for rows, columns in tiles:
        merge.merge_tile(
            slots, 0, 4, neighbours, MERGE, merged, merge.new_scratch(3, 2, columns[1] - columns[0]), rows, columns
        )
    return merged


def merge_block_twin(slots, y, x):
    """The history, the merge and the pilot of one block, and the variance that is left in its brightness."""
    k, own = MERGE.kalman, slots.variance[0, 0, 0, 0]
    luma, colour = block(slots.planes[0], y, x)
    luma, variance, colour_variance, mismatch = dct(luma), own * slots.spectrum[0], own, 0
    for slot, (move_x, move_y) in enumerate(MOVES, 1):
        if slot == 3:
            history, mismatch = (inverse_dct(luma), colour), 0
        seen, noise = block(slots.planes[slot], y + move_y, x + move_x), slots.variance[slot, 0, 0, 0]
        difference, expected = dct(seen[0]) - luma, variance + noise * slots.spectrum[0]
        mismatch = max(
            ((difference**2 - k.block_threshold * expected) * k.tables[kalman.DETECTION]).sum(), k.carry * mismatch
        )
        harm = (k.drift + k.suspicion * mismatch / (mismatch + noise + own)) * k.tables[kalman.MISALIGNMENT]
        excess = (
            np.maximum(difference**2 - k.coefficient_threshold * expected, 0) + mismatch * k.tables[kalman.MISMATCH]
        )
        gain = variance / (expected + excess + harm * np.maximum(luma**2 - variance, 0))
        luma, variance = luma + gain * difference, variance * (1 - gain)

        difference, expected = seen[1] - colour, colour_variance + noise
        coarse = (difference.reshape(2, 4, 8).mean(axis=1) ** 2).mean()
        excess = coarse - k.colour_threshold * expected * slots.spectrum[1, (1, 3, 6), (0, 1, 0)].mean() / 4
        gain = colour_variance / (expected + k.colour_weight * max(excess, 0) + k.luma_to_colour * mismatch)
        colour, colour_variance = colour + gain * difference, colour_variance * (1 - gain)
    pilot = []
    for plane, (spectrum, left) in enumerate([(luma, variance), (dct(colour), colour_variance * slots.spectrum[1])]):
        ratio = (spectrum**2 + sum_around(spectrum**2 * MERGE.tables[merge.CONTEXT])) / (
            left * MERGE.tables[merge.THRESHOLD + plane]
        )
        pilot.append(inverse_dct(spectrum * ratio**2 / (1 + ratio**2)))
    return np.array([history, (inverse_dct(luma), colour), pilot]), variance


def test_merge(slots):
    lattices = np.zeros((2, 3, 2, SIDE, SIDE))
    for lattice in (0, 1):
        for y, x in np.ndindex(GRID - 2 - lattice, GRID - 2 - lattice):
            top, left = 8 + 8 * y + 4 * lattice, 8 + 8 * x + 4 * lattice
            lattices[lattice, ..., top : top + 8, left : left + 8] = merge_block_twin(slots, top, left)[0]
    blend = np.roll(np.tile(MERGE.tables[merge.BLEND], (GRID, GRID)), (4, 4), (0, 1))
    expected = lattices[0] + blend * (lattices[1] - lattices[0])
    merged = run_merge(slots, [((2, 6), (2, 6))])
    for result, twin in zip((slots.planes[4], merged.planes, merged.pilot), expected, strict=True):
        assert_allclose(result[INSIDE], twin[INSIDE], atol=2e-3)
    assert_allclose(merged.spectral_variance[1, 3, 4], merge_block_twin(slots, 20, 28)[1], rtol=1e-3)


def test_tiles_leave_no_seams(slots):
    whole = run_merge(slots, [((2, 6), (2, 6))])
    halves = (2, 4), (4, 6)
    for tiled, expected in zip(
        run_merge(slots, [(rows, columns) for rows in halves for columns in halves]), whole, strict=True
    ):
        assert_array_equal(tiled, expected)


def shrink_twin(merged, spectrum, step):
    sums, weights = np.zeros((2, 2, SIDE, SIDE))
    for y in range(8, SIDE - 12, step):
        for x in range(8 + (y + 4) % 8, SIDE - 15, 8):
            aligned, shifted = (y // 8, x // 8), (max((y + 4) // 8, 2), max((x + 4) // 8, 2))
            luma, colour = (dct(plane) ** 2 for plane in block(merged.pilot, y, x))
            signals = luma + sum_around(luma * SHRINK.tables[shrink.CONTEXT]), colour + SHRINK.luma_to_colour * luma
            variances = (
                (merged.spectral_variance[0][aligned] + merged.spectral_variance[1][shifted]) / 2,
                (merged.variance[0, 1][aligned] + merged.variance[1, 1][shifted]) / 2 * spectrum[1],
            )
            for plane, (signal, variance) in enumerate(zip(signals, variances, strict=True)):
                gain = signal / (signal + variance * SHRINK.tables[shrink.LUMA_NOISE + plane])
                weight = SHRINK.tables[shrink.WINDOW] / ((gain**2 + 1e-4) * variance).sum()
                sums[plane, y : y + 8, x : x + 8] += weight * inverse_dct(gain * dct(block(merged.planes[plane], y, x)))
                weights[plane, y : y + 8, x : x + 8] += weight
    return sums[INSIDE] / weights[INSIDE]


@pytest.mark.parametrize("step", [2, 4])
def test_shrink(slots, step):
    merged, out = run_merge(slots, [((2, 6), (2, 6))]), np.zeros((2, SIDE, SIDE), np.float32)
    for band in ((12, 24), (24, 44)):
        shrink.shrink_band(merged, slots.spectrum, step, SHRINK, out, np.zeros((2, 2, 12, SIDE), np.float32), *band)
    assert_allclose(out[INSIDE], shrink_twin(merged, slots.spectrum, step), atol=2e-3)
