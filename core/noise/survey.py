"""What one frame, set against one other, says of its noise: which blocks to sample, and how far to trust each."""

from typing import NamedTuple

import numpy as np

from ..arrays import BlockMap, Floats, Indices, MotionField, Planes
from ..motion.tone import tone_table
from ..motion.warp import new_lines
from .levels import GROUPS, NOTHING, Findings, groups_of, joined, members_of, rank_in_group
from .sampling import BAND, HALVES, TEXTURE_WEIGHT, Samples, new_samples, sample_noise

_BLOCKS, _CANDIDATES = 500, 2500
_LENIENCE, _FEW_BLOCKS = 0.7, 100  # where blocks are few, chance does more harm than clutter
ENOUGH_BLOCKS = 60  # to tell noise that lasts, or comes in clumps, from picture that did not cancel
_FEWEST = 20  # in a group, or there may be no calm one among them
_CALM_SHARE = 0.05  # of a group's samples get full weight
_CHOOSINESS = 8  # the power at which trust falls beyond that
# The shares of coarse mismatch, and of coarse texture, that may have passed for noise.
_MISMATCH_DOUBT, _TEXTURE_DOUBT = 0.3, 0.1
_MISMATCH_SHARE, _COARSE_BY_CHANCE, _LEAST_LEFT, _SPECTRUM_CHOOSINESS = 0.4, 1.05, 0.4, 4
_LONGEST_TAIL, _TAIL_POWER = 8.0, 1.3
CLUMPY = 1.45, 1.9  # the `Tail.median` at which noise begins to count as that, and wholly does
_HALF = float(HALVES.sum()) / 2
_MEANS = np.array([HALVES.sum(axis=0).ravel() / (2 * _HALF), BAND.ravel() / BAND.sum()], np.float32).T


class Subject(NamedTuple):
    """The frame whose noise is wanted."""

    planes: Planes
    means: BlockMap  # [channel, row, column]
    white: float
    row_gains: Floats | None = None  # by which each row of its blocks has been divided


class Partner(NamedTuple):
    """Another frame, and the way to it."""

    planes: Planes
    offsets: MotionField
    tone: Floats


class Blocks(NamedTuple):
    rows: Indices
    columns: Indices
    levels: Floats


class Tail(NamedTuple):
    """How much more blocks have changed than the calm ones of their level."""

    median: float
    mean: float
    where_textured: float  # the median of those that have most picture in them

    @property
    def factor(self) -> float:
        """On the calm blocks' variance. A camera's own filter leaves noise in clumps, between which all is calm.

        Missed motion leaves clumps too: most where there is texture, or least if that is fixed to the camera.
        """
        is_clumpy = np.interp(self.median, CLUMPY, (0, 1))
        is_noise = np.interp(self.where_textured / self.median, (0.7, 0.85, 1.2, 1.35), (0, 1, 1, 0))
        return float(max(self.mean, 1) ** (_TAIL_POWER * is_clumpy * is_noise))


class Survey(NamedTuple):
    findings: Findings
    chance: Floats  # [group]: the variance of the finding's sum over the planes
    spectrum: Floats  # [plane, 8, 8], at any scale
    tail: Tail
    mismatch: float  # left in the calm blocks, as a share of their noise
    is_paired: bool
    blocks: int

    @property
    def error(self) -> float:
        """Of the whole, as a share."""
        return float((self.findings.variance.sum(axis=1) ** 2 / self.chance).sum() ** -0.5)


def choose_blocks(subject: Subject, turn: int) -> Blocks:
    """Spread evenly, others at each `turn`, and with enough of each level, however small a share of the picture."""
    height, width = (max(side - 4, 0) for side in subject.means.shape[1:])
    count = min(_CANDIDATES, height * width)
    if count < _CANDIDATES:
        places = np.argsort((np.arange(count) + turn * _BLOCKS) * 0.6180339887 % 1)
    else:
        places = (np.arange(turn * count, (turn + 1) * count) * 0.6180339887 % 1 * height * width).astype(np.intp)
    rows, columns = 2 + places // max(width, 1), 2 + places % max(width, 1)
    means = subject.means[:, rows, columns] * (1 if subject.row_gains is None else subject.row_gains[rows])
    chosen, levels = np.flatnonzero(means.max(axis=0) < 0.95 * subject.white), means.mean(axis=0, dtype=float)
    if len(chosen) > _BLOCKS:
        groups = groups_of(levels[chosen])
        ranks = rank_in_group(groups)
        # A group's share goes with the root of its size.
        chosen = chosen[np.argpartition(ranks / np.sqrt(np.bincount(groups))[groups], _BLOCKS)[:_BLOCKS]]
    return Blocks(rows[chosen], columns[chosen], levels[chosen])


def survey(subject: Subject, blocks: Blocks, partner: Partner | None, basis: Floats, spectrum: Floats) -> Survey | None:
    """None if nothing has changed. `spectrum` is the noise's, as far as it is known."""
    samples = _sample(subject, blocks, partner, basis)
    shown, usable = int((samples.change >= 0).sum()), samples.change > NOTHING
    if usable.sum() < max(2, 0.02 * shown):
        return survey(subject, blocks, None, basis, spectrum) if partner and shown < 2 else None
    samples, levels = Samples(*(field[usable] for field in samples)), blocks.levels[usable]
    groups, clutter, planes = joined(groups_of(levels), _FEWEST), samples.clutter.sum(axis=1), len(spectrum)
    members, trust = members_of(groups), _trust(clutter, groups)
    totals = members @ trust.sum(axis=1)
    shares = members * trust.sum(axis=1) / totals[:, None]
    variance = members @ (samples.variance * trust[:, None]).sum(axis=2) / totals[:, None]
    changes = (samples.differences.reshape(-1, planes, 64) @ _MEANS).sum(axis=1)
    powers = (clutter.mean(axis=1) / _HALF - changes[:, 0]) / TEXTURE_WEIGHT
    (mismatch, fine_change), power = (shares @ changes).T, shares @ powers
    coefficients = planes * BAND.sum() / 2 * totals**2 / (members @ (trust**2).sum(axis=1))
    chance = (shares @ samples.fine_power * fine_change + variance.sum(axis=1) ** 2) / coefficients + NOTHING**2
    variance = np.maximum(variance, 1e-4 * variance.max(axis=1, keepdims=True))
    variance = np.maximum(variance, (np.sqrt(chance) / (2 * planes) * (variance.sum(axis=1) ** 2 < chance))[:, None])
    coarseness = float(np.divide(*(spectrum.reshape(planes, 64) @ _MEANS).sum(axis=0)))
    excess, summed = np.maximum(mismatch - _COARSE_BY_CHANCE * coarseness * fine_change, 0), variance.sum(axis=1)
    variance *= np.maximum(1 - _MISMATCH_SHARE * excess / (summed + NOTHING), _LEAST_LEFT)[:, None]
    doubt = _MISMATCH_DOUBT * excess + _TEXTURE_DOUBT * np.maximum(power - coarseness * summed, 0)
    found = Findings(
        shares @ levels,
        variance + NOTHING / 100,
        np.minimum(coefficients / 3, 4 * variance.sum(axis=1) ** 2 / chance),
        doubt,
    )
    # The spectrum is best seen where there is least else. Where there is next to no noise, it is that of rounding.
    summed, clutter_ratio = found.variance.sum(axis=1), (mismatch + TEXTURE_WEIGHT * power) / (fine_change + NOTHING)
    per_group = (clutter_ratio.min() / clutter_ratio) ** _SPECTRUM_CHOOSINESS / np.maximum(
        summed, 0.3 * _middle(summed)
    )
    seen = _spectrum(samples, trust * (per_group @ members)[:, None])
    tail = _tail(changes[:, 1], powers - changes[:, 0] / 2, fine_change @ members + NOTHING)
    return Survey(
        found, chance, seen, tail, _middle(excess / (fine_change + NOTHING)), partner is not None, len(levels)
    )


def _tail(changes: Floats, cancelled: Floats, calm_changes: Floats) -> Tail:
    if len(changes) < ENOUGH_BLOCKS:
        return Tail(1, 1, 1)
    rises = np.minimum(changes / calm_changes, _LONGEST_TAIL)
    textured = np.argsort(cancelled / calm_changes)[-max(len(rises) // 4, 1) :]
    return Tail(_middle(rises), float(rises.mean()), _middle(rises[textured]))


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def _sample(subject: Subject, blocks: Blocks, partner: Partner | None, basis: Floats) -> Samples:
    planes, (rows, columns, _) = subject.planes, blocks
    samples = new_samples(len(rows), len(planes))
    other, offsets, tone = partner or (planes, np.zeros((1, 1, 2), np.float32), tone_table([None])[0])
    lines, warped = new_lines(len(planes)), np.zeros((len(planes), 8, 8), np.float32)
    saturated = 0.999 * subject.white * len(planes) ** 0.5
    sample_noise(planes, other, bool(partner), offsets, tone, basis, saturated, rows, columns, lines, warped, samples)
    if subject.row_gains is not None:
        for field in samples:
            field.T[:] *= subject.row_gains[rows] ** 2
    return samples


def _trust(clutter: Floats, groups: Indices) -> Floats:
    """In each [sample, half]. It falls as its clutter exceeds that of the calm ones in its group."""
    counts, both = 2 * np.bincount(groups, minlength=GROUPS), clutter.ravel()
    ordered = both[np.lexsort((both, groups.repeat(2)))]
    places = np.cumsum(counts) - counts + np.minimum((_CALM_SHARE * counts).astype(np.intp) + 1, counts - 1)
    calm = ordered[places[groups]][:, None].astype(float) + NOTHING
    calm *= 1 + _LENIENCE / (1 + len(clutter) / _FEW_BLOCKS)
    return np.asarray((calm / np.maximum(clutter, calm)) ** _CHOOSINESS)


def _spectrum(samples: Samples, weights: Floats) -> Floats:
    by_half = (weights / weights.sum(axis=0)).T.astype(np.float32) @ samples.differences.reshape(len(weights), -1)
    seen: Floats = (by_half.reshape(2, -1, 8, 8) * HALVES[:, None]).sum(axis=0)
    # Aliased texture changes from frame to frame as noise does, but no camera's noise rises at the very end.
    seen[:, 6:] = np.minimum(seen[:, 6:], 1.05 * seen[:, 4:6].mean(axis=1, keepdims=True))
    seen[..., 6:] = np.minimum(seen[..., 6:], 1.05 * seen[..., 4:6].mean(axis=2, keepdims=True))
    seen[:, 0, 0] = (seen[:, 0, 1] + seen[:, 1, 0]) / 2  # flicker would pass for noise
    return seen
