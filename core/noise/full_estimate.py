"""What one frame, set against one other, says of its noise, and how far to trust each of its samples."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from .blocks import Blocks, CurrentFrame, ReferenceFrame, sample_blocks
from .levels import GROUPS, NOTHING, Findings, groups_of, joined, members_of
from .sampling import BAND, HALVES, TEXTURE_WEIGHT, Samples

_LENIENCE, _FEW_BLOCKS = 0.7, 100  # where blocks are few, chance does more harm than clutter
ENOUGH_BLOCKS = 60  # to tell noise that lasts, or comes in clumps, from picture that did not cancel
_FEWEST = 20  # in a group, or there may be no calm one among them
_CALM_SHARE = 0.05  # of a group's samples get full weight
_CHOOSINESS = 8  # the power at which trust falls beyond that
# The shares of coarse mismatch, and of coarse texture, that may have passed for noise.
_MISMATCH_BIAS, _TEXTURE_BIAS = 0.3, 0.1
_MISMATCH_SHARE, _COARSE_BY_CHANCE, _LEAST_LEFT, _SPECTRUM_CHOOSINESS = 0.4, 1.05, 0.4, 4
_BARE = 1.25  # by so much a bare block, and its change, may be coarser than noise
_LONGEST_TAIL = 8.0
_STEEPEST_MEAN = 3.0  # how much noisier than its coarsest frequencies a block's mean may be, if noise is clumpy
CLUMPY = 1.45, 1.9  # the `Tail.median` at which noise begins to count as that, and wholly does
_HALF = float(HALVES.sum()) / 2
_MEANS = np.array([HALVES.sum(axis=0).ravel() / (2 * _HALF), BAND.ravel() / BAND.sum()], np.float32).T


class Tail(NamedTuple):
    """How much more blocks have changed than the calm ones of their level."""

    median: float
    mean: float
    where_textured: float  # the median of those that have most picture in them

    @property
    def clumpiness(self) -> float:
        """How clumpy the noise is, from 0 to 1. A camera's own filter leaves it in clumps, between which all is calm.

        Missed motion leaves clumps too: most where there is texture, or least if that is fixed to the camera.
        """
        is_noise = np.interp(self.where_textured / self.median, (0.7, 0.85, 1.2, 1.35), (0, 1, 1, 0))
        return float(np.interp(self.median, CLUMPY, (0, 1)) * is_noise)

    @property
    def factor(self) -> float:
        """The factor on the calm blocks' variance."""
        return float(max(self.mean, 1) ** self.clumpiness)


class Bare(NamedTuple):
    """The blocks that show next to nothing but noise, however much of it."""

    rows: Indices
    columns: Indices
    members: Floats  # of the groups of levels
    variance: Floats  # [block, plane], to within a common factor


class FullEstimate(NamedTuple):
    findings: Findings
    chance: Floats  # [group]: the variance of the finding's sum over the planes
    spectrum: Floats  # [plane, 8, 8], at any scale
    tail: Tail
    mismatch: float  # left in the calm blocks, as a share of their noise
    is_paired: bool
    blocks: int
    bare: Bare

    @property
    def error(self) -> float:
        """The standard error of the whole, as a share."""
        return float((self.findings.variance.sum(axis=1) ** 2 / self.chance).sum() ** -0.5)


class _Energies(NamedTuple):
    """A coefficient's energy, summed over the planes; for each sample, or for the trusted ones of each group."""

    change: Floats  # between the frames
    fine_change: Floats  # in the band
    power: Floats  # of the frame itself


def full_estimate(
    current: CurrentFrame, blocks: Blocks, reference: ReferenceFrame | None, basis: Floats, spectrum: Floats
) -> FullEstimate | None:
    """Estimate a frame's noise; None if nothing has changed. `spectrum` is the noise's, as far as it is known."""
    samples = sample_blocks(current, blocks, reference, basis)
    shown, usable = int((samples.change >= 0).sum()), samples.change > NOTHING
    if usable.sum() < max(2, 0.02 * shown):
        return full_estimate(current, blocks, None, basis, spectrum) if reference and shown < 2 else None
    samples, blocks = Samples(*(field[usable] for field in samples)), Blocks(*(field[usable] for field in blocks))
    groups, clutter = joined(groups_of(blocks.levels), _FEWEST), samples.clutter.sum(axis=1)
    members, trust = members_of(groups), _trust(clutter, groups)
    by_plane = samples.differences.reshape(len(groups), -1, 64) @ _MEANS
    change, fine_change = by_plane.sum(axis=1).T
    each = _Energies(change, fine_change, (clutter.mean(axis=1) / _HALF - change) / TEXTURE_WEIGHT)
    shares = members * trust.sum(axis=1)
    shares /= shares.sum(axis=1, keepdims=True)
    calm = _Energies(*(shares @ energies for energies in each))
    coarseness = float(np.divide(*(spectrum.reshape(-1, 64) @ _MEANS).sum(axis=0)))
    excess = np.maximum(calm.change - _COARSE_BY_CHANCE * coarseness * calm.fine_change, 0)
    variance, chance, coefficients = _variance_by_group(samples, members, trust, shares, calm.fine_change)
    summed = variance.sum(axis=1)
    variance *= np.maximum(1 - _MISMATCH_SHARE * excess / (summed + NOTHING), _LEAST_LEFT)[:, None]
    bias = _MISMATCH_BIAS * excess + _TEXTURE_BIAS * np.maximum(calm.power - coarseness * summed, 0)
    counts = np.minimum(coefficients / 3, 4 * variance.sum(axis=1) ** 2 / chance)
    found = Findings(shares @ blocks.levels, variance + NOTHING / 100, counts, bias)
    tail = _tail(fine_change, each.power - change / 2, calm.fine_change @ members + NOTHING)
    seen = _spectrum(samples, trust * (_weights_for_spectrum(calm, found) @ members)[:, None], tail.clumpiness)
    is_bare = (change < _BARE * coarseness * fine_change) & (each.power < _BARE * coarseness * samples.fine_power)
    bare = Bare(blocks.rows[is_bare], blocks.columns[is_bare], members_of(groups[is_bare]), by_plane[is_bare, :, 1])
    mismatch = _middle(excess / (calm.fine_change + NOTHING))
    return FullEstimate(found, chance, seen, tail, mismatch, reference is not None, len(groups), bare)


def _variance_by_group(
    samples: Samples, members: Floats, trust: Floats, shares: Floats, fine_change: Floats
) -> tuple[Floats, Floats, Floats]:
    """The variance as [group, plane]; that which chance gives its sum; and how many coefficients it rests on."""
    totals, planes = members @ trust.sum(axis=1), samples.variance.shape[1]
    variance = members @ (samples.variance * trust[:, None]).sum(axis=2) / totals[:, None]
    coefficients = planes * BAND.sum() / 2 * totals**2 / (members @ (trust**2).sum(axis=1))
    chance = (shares @ samples.fine_power * fine_change + variance.sum(axis=1) ** 2) / coefficients + NOTHING**2
    variance = np.maximum(variance, 1e-4 * variance.max(axis=1, keepdims=True))
    variance = np.maximum(variance, (np.sqrt(chance) / (2 * planes) * (variance.sum(axis=1) ** 2 < chance))[:, None])
    return variance, chance, coefficients


def _weights_for_spectrum(calm: _Energies, found: Findings) -> Floats:
    """Each group's weight: most where there is least else. With next to no noise, the spectrum is that of rounding."""
    summed = found.variance.sum(axis=1)
    clutter = (calm.change + TEXTURE_WEIGHT * calm.power) / (calm.fine_change + NOTHING)
    return np.asarray((clutter.min() / clutter) ** _SPECTRUM_CHOOSINESS / np.maximum(summed, 0.3 * _middle(summed)))


def _tail(changes: Floats, cancelled: Floats, calm_changes: Floats) -> Tail:
    if len(changes) < ENOUGH_BLOCKS:
        return Tail(1, 1, 1)
    rises = np.minimum(changes / calm_changes, _LONGEST_TAIL)
    textured = np.argsort(cancelled / calm_changes)[-max(len(rises) // 4, 1) :]
    return Tail(_middle(rises), float(rises.mean()), _middle(rises[textured]))


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def _trust(clutter: Floats, groups: Indices) -> Floats:
    """The trust in each [sample, half]. It falls as its clutter exceeds that of the calm ones in its group."""
    counts, both = 2 * np.bincount(groups, minlength=GROUPS), clutter.ravel()
    ordered = both[np.lexsort((both, groups.repeat(2)))]
    places = np.cumsum(counts) - counts + np.minimum((_CALM_SHARE * counts).astype(np.intp) + 1, counts - 1)
    calm = ordered[places[groups]][:, None].astype(float) + NOTHING
    calm *= 1 + _LENIENCE / (1 + len(clutter) / _FEW_BLOCKS)
    return np.asarray((calm / np.maximum(clutter, calm)) ** _CHOOSINESS)


def _spectrum(samples: Samples, weights: Floats, clumpiness: float) -> Floats:
    by_half = (weights / weights.sum(axis=0)).T.astype(np.float32) @ samples.differences.reshape(len(weights), -1)
    seen: Floats = (by_half.reshape(2, -1, 8, 8) * HALVES[:, None]).sum(axis=0)
    # Aliased texture changes from frame to frame as noise does, but no camera's noise rises at the very end.
    seen[:, 6:] = np.minimum(seen[:, 6:], 1.05 * seen[:, 4:6].mean(axis=1, keepdims=True))
    seen[..., 6:] = np.minimum(seen[..., 6:], 1.05 * seen[..., 4:6].mean(axis=2, keepdims=True))
    # The means are not looked at, since flicker would pass for noise.
    coarsest = (seen[:, 0, 1] + seen[:, 1, 0]) / 2
    seen[:, 0, 0] = coarsest * np.clip(coarsest / (seen[:, 1, 1] + NOTHING), 1, 1 + (_STEEPEST_MEAN - 1) * clumpiness)
    return seen
