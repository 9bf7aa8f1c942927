"""The merge of one block in plain NumPy. Spectra are [plane, 8, 8], and levels of variance [plane, band]."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shutterwise.core.methods.live.cells import COARSE_WEIGHT, FINE_WEIGHT
from shutterwise.core.motion.warp import UNUSABLE
from shutterwise.core.vectors.bands import BAND_OF, MEMBERS, SIZES, STARTS
from tests.core.twins import inverse_dct

BAND = BAND_OF.reshape(8, 8)
BLURRED = np.float32(np.outer([0.3, 0.02], np.arange(8)))


class Notes(NamedTuple):
    across: float = 0
    down: float = 0
    overlap: float = 0
    gain_variance: float = 0
    calm: float = 0


def band_sums(values):
    return np.array([np.bincount(BAND_OF, plane.ravel()) for plane in values])


def held_surprise(held, number):
    return (np.asarray(held) >> np.uint64(4 * (number % 16)) & np.uint64(15)) / 2


def by_cell(tile):
    return tile.reshape(-1, 4, 4, 4, 4).sum(axis=(2, 4))


def mismatch_by_block(difference):
    """Of a tile, as [plane, block]."""
    cells = FINE_WEIGHT * by_cell(difference**2) + COARSE_WEIGHT * by_cell(difference) ** 2 / 16
    return cells.reshape(-1, 2, 2, 2, 2).sum(axis=(2, 4)).reshape(-1, 4)


def gauge_of(spectrum):
    """What noise of variance 1 gives: each band's part in a block's mismatch, and the square of a cell's mean."""
    waves = inverse_dct(np.eye(64).reshape(64, 8, 8))
    in_cells = (waves.reshape(64, 2, 4, 2, 4).sum(axis=(2, 4)) ** 2).sum(axis=(1, 2)) / 16
    return band_sums(spectrum * (FINE_WEIGHT + COARSE_WEIGHT * in_cells)), spectrum @ in_cells / 64


def ramp(value, none, all_of_it):
    return np.clip((value - none) / (all_of_it - none), 0, 1)


def mean_of_nine(planes):
    return sliding_window_view(np.pad(planes, ((0, 0), (1, 1), (1, 1))), (3, 3), (1, 2)).mean(axis=(3, 4))


def shown_in(difference, variance, spectrum):
    """How surely each pixel of a tile shows the canvas, from their `difference` and its `variance[plane]`."""
    by_chance = (16 / 9 * gauge_of(spectrum)[1] * variance)[:, None, None]
    power = mean_of_nine(mean_of_nine(difference) ** 2 / by_chance).mean(axis=0)
    shown = ramp(power, 8, 4)
    coarse, fine = ((shown * each).sum() / (shown.sum() + 1e-5) for each in (power, difference[0] ** 2))
    return shown * min(ramp(coarse, 1.7, 1.3), ramp(fine / (variance[0] * spectrum[0].mean()), 1.4, 1.15))


def stats_at(stats, x, y):
    (column, right), (row, down) = divmod(x / 8, 1), divmod(y / 8, 1)
    four = stats[:, int(row) : int(row) + 2, int(column) : int(column) + 2].astype(float)
    return np.einsum("r,c,prcb->pb", (1 - down, down), (1 - right, right), four)


def calm_of(activity, tuning):
    return 1 / (1 + (max(activity, 0) / tuning["half_calm"]) ** 2)


def rigid_of(activity):
    return np.clip((1.5 - activity) / 0.9, 0, 1)


def inflate_for_blur(estimate, variance, spectrum, rigid, inflation):
    signal = np.maximum(band_sums(estimate**2) / band_sums(spectrum) - variance, 0)
    return variance + rigid * (inflation[0] * variance + inflation[1] * signal) * (np.arange(8) > 0)


def by_frequency(table, notes):
    return notes.across * table[:, :, None] + notes.down * table[:, None, :]


def for_planes(tunings, planes):
    return tunings[np.minimum(np.arange(planes), 1)]


def update(estimate, variance, inherited, seen, levels, notes, spectrum, tunings):
    """The new estimate and variance; and for each plane its mismatch and its surprise."""
    tuning = for_planes(tunings, len(estimate))
    if levels[0, 1] > UNUSABLE / 1e6:
        return estimate, variance, 0 * inherited, None

    def each(name):
        return tuning[name] if tuning[name].ndim > 1 else tuning[name][:, None]

    difference, units = seen * (1 + by_frequency(tuning["softening"], notes)) - estimate, band_sums(spectrum)
    noise, threshold_rise = each("inflation") * levels, 1 + each("threshold_rise") * notes.calm
    shared = each("nesting") * np.minimum(notes.overlap * variance, noise)
    expected, squares = variance + noise - 2 * shared, band_sums(difference**2)
    seen_power, usual_power = ((each("detection") * values).sum(axis=1) for values in (squares, units * expected))
    own = np.maximum(seen_power - tuning["block_threshold"] * threshold_rise[:, 0] * usual_power, 0)
    elsewhere = np.r_[own[1:].sum(), np.full(len(own) - 1, own[0])]
    mismatch = np.maximum(own + tuning["from_other_planes"] * elsewhere, tuning["carry"] * inherited)[:, None]

    misaligned = each("drift") + each("misalignment_if_mismatched") * mismatch / (
        mismatch + levels[:, 1:2] + variance[:, 1:2]
    )
    signal = np.maximum(band_sums(estimate**2) / units - variance, 0)
    spread = expected + each("band_mismatch") * np.maximum(
        squares / units - each("band_threshold") * threshold_rise * expected, 0
    )
    spread += (misaligned * each("misalignment") + notes.gain_variance) * signal + mismatch * each(
        "mismatch"
    ) * SIZES / units
    aliasing = by_frequency(tuning["aliasing"], notes)
    of_middle = aliasing.reshape(-1, 64)[:, MEMBERS[(STARTS[:-1] + STARTS[1:]) // 2]]
    aliasing = np.where(tuning["first_aliased_band"][:, None, None] > BAND, of_middle[:, BAND], aliasing)
    gain = (variance - shared)[:, BAND] / (spread[:, BAND] + aliasing * signal[:, BAND])
    left = variance - band_sums(gain) / SIZES * (variance - shared)
    return estimate + gain * difference, left, mismatch[:, 0], seen_power / usual_power
