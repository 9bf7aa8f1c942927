"""The merge of one block in plain NumPy. Spectra are [plane, 8, 8], and levels of variance [plane, band]."""

from typing import NamedTuple

import numpy as np

from shutterwise.core.motion.warp import UNUSABLE
from shutterwise.core.vectors.bands import BAND_OF, SIZES

BAND = BAND_OF.reshape(8, 8)


class Notes(NamedTuple):
    across: float = 0
    down: float = 0
    overlap: float = 0
    level_doubt: float = 0
    calm: float = 0


def band_sums(values):
    return np.array([np.bincount(BAND_OF, plane.ravel()) for plane in values])


def between_pixels(position):
    return 4 * (position % 1) * (1 - position % 1)


def facts_at(facts, x, y):
    (column, right), (row, down) = divmod(x / 8, 1), divmod(y / 8, 1)
    four = facts[:, int(row) : int(row) + 2, int(column) : int(column) + 2].astype(float)
    return np.einsum("r,c,prcb->pb", (1 - down, down), (1 - right, right), four)


def calm_of(unrest, tuning):
    return 1 / (1 + (max(unrest, 0) / tuning["half_calm"]) ** 2)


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
        return tuning[name][:, BAND] if tuning[name].ndim > 1 else tuning[name][:, None, None]

    difference = seen * (1 + by_frequency(tuning["softening"], notes)) - estimate
    noise, lenience = each("doubt") * levels[:, BAND] * spectrum, 1 + tuning["lenience"] * notes.calm
    squares, variances, noises = band_sums(difference**2), band_sums(variance), band_sums(noise)
    usual = variances + noises - 2 * tuning["nesting"][:, None] * np.minimum(notes.overlap * variances, noises)
    excess = np.maximum(squares - tuning["band_threshold"] * lenience[:, None] * usual, 0) / SIZES
    seen_power, usual_power = ((tuning["detection"] * values).sum(axis=1) for values in (squares, usual))
    own = np.maximum(seen_power - tuning["block_threshold"] * lenience * usual_power, 0)
    elsewhere = np.r_[own[1:].sum(), np.full(len(own) - 1, own[0])]
    mismatch = np.maximum(own + tuning["from_other_planes"] * elsewhere, tuning["carry"] * inherited)

    misaligned = tuning["drift"] + tuning["suspicion"] * mismatch / (mismatch + levels[:, 1] + variance[:, 0, 1])
    harm = (
        misaligned[:, None, None] * each("misalignment") + notes.level_doubt + by_frequency(tuning["aliasing"], notes)
    )
    shared = each("nesting") * np.minimum(notes.overlap * variance, noise)
    expected = variance + noise - 2 * shared
    spread = expected + np.maximum(
        difference**2 - each("coefficient_threshold") * lenience[:, None, None] * expected, 0
    )
    spread += harm * np.maximum(estimate**2 - variance, 0)
    spread += mismatch[:, None, None] * each("mismatch") + each("band_mismatch") * excess[:, BAND]
    gain = (variance - shared) / spread
    return estimate + gain * difference, variance - gain * (variance - shared), mismatch, seen_power / usual_power
