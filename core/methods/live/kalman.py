"""Updating a group of blocks with one aligned neighbour, coefficient by coefficient.

The neighbour counts by 1 / (its noise variance + its mismatch), where mismatch is whatever its difference from the
estimate so far exceeds noise by. That is a Kalman update, in which the two may share some of their noise.
"""

from typing import Any, NamedTuple

from ...arrays import Floats
from ...motion.warp import UNUSABLE
from ...vectors.bands import BAND_OF, BANDS, MEMBERS, SIZES, STARTS
from ...vectors.groups import into_lanes, new_spectra
from ...vectors.jit import aligned_zeros, helper, inline, single
from ...vectors.memory import full_lanes, item, load_lanes, load_wide_block, store, store_spaced
from ...vectors.simd import Lanes, WideBlock, maximum, minimum, where_above
from ...vectors.width import LANES

_USABLE = UNUSABLE / 1e6
_PER_MEMBER = 1 / SIZES
_LEAST_LEFT = 1e-6  # keeps a variance above zero when a neighbour is far cleaner than the estimate
# What is known of each of a neighbour's blocks, beside its variance.
BETWEEN_COLUMNS, BETWEEN_ROWS = 0, 1  # as `between_pixels` says
OVERLAP = 2  # the share of it that comes from frames which the estimate holds already
LEVEL_DOUBT = 3  # the variance of the error in its tone, for a level of 1
CALM = 4  # 1 where the scene has long stood still, so that a large difference is more likely chance; 0 where not


class Group(NamedTuple):
    """A group of blocks while it is merged. The last axis of each is the lanes."""

    estimate: Floats  # [plane, coefficient]
    variance: Floats  # [plane, coefficient]: of the estimate
    seen: Floats  # [plane, coefficient]: the neighbour, and then its difference from the estimate
    noise: Floats  # [plane + 1, band]: the neighbour's variance; then its facts, from `BETWEEN_COLUMNS` on
    excess: Floats  # [plane, band]: by how much the mean squared difference is more than noise explains
    mismatch: Floats  # [plane]: the same for the whole block
    surprise: Floats  # [plane]: the squared difference over what noise explains, coarse detail first
    inherited: Floats  # [plane]: from the neighbour before


def new_group(planes: int) -> Group:
    sizes = (planes + 1, BANDS), (planes, BANDS), (planes,), (planes,), (planes,)
    return Group(*(new_spectra(planes) for _ in range(3)), *(aligned_zeros(*size, LANES) for size in sizes))


@inline
def _shared(variance: Lanes, noise: Lanes, overlap: Lanes, tuning: Any) -> Lanes:
    """The covariance of the estimate and a neighbour of which the share `overlap` comes from the same frames."""
    return tuning.nesting * minimum(overlap * variance, noise)


@inline
def by_frequency(table: Floats, coefficient: int, across: Lanes, down: Lanes) -> Lanes:
    return across * item(table, (coefficient >> 3,)) + down * item(table, (coefficient & 7,))


@inline
def _lenience(group: Group, tuning: Any) -> Lanes:
    """The factor on all thresholds."""
    return 1.0 + tuning.lenience * load_lanes(group.noise, (len(group.estimate), CALM))


@inline
def _compare(group: Group, plane: int, spectrum: Floats, tuning: Any) -> None:
    facts = len(group.estimate)
    overlap, lenience = load_lanes(group.noise, (facts, OVERLAP)), _lenience(group, tuning)
    across, down = load_lanes(group.noise, (facts, BETWEEN_COLUMNS)), load_lanes(group.noise, (facts, BETWEEN_ROWS))
    all_squares, all_expected = full_lanes(0.0), full_lanes(0.0)
    for band in range(BANDS):
        squares, variances, noises = full_lanes(0.0), full_lanes(0.0), single(0)
        for member in range(item(STARTS, (band,)), item(STARTS, (band + 1,))):
            at = plane, item(MEMBERS, (member,))
            seen = load_lanes(group.seen, at)
            difference = (seen - load_lanes(group.estimate, at)) + seen * by_frequency(
                tuning.softening, at[1], across, down
            )
            store(group.seen, at, difference)
            squares += difference * difference
            variances += load_lanes(group.variance, at)
            noises += item(spectrum, at)
        noise = (noises * tuning.doubt[band]) * load_lanes(group.noise, (plane, band))
        expected = variances + noise - 2 * _shared(variances, noise, overlap, tuning)
        all_squares += tuning.detection[band] * squares
        all_expected += tuning.detection[band] * expected
        excess = squares - tuning.band_threshold[band] * lenience * expected
        store(group.excess, (plane, band), excess * item(_PER_MEMBER, (band,)))
    mismatch = maximum(all_squares - tuning.block_threshold * lenience * all_expected, 0.0)
    store(group.mismatch, (plane,), mismatch)
    store(group.surprise, (plane,), all_squares / all_expected)


@inline
def _correct(group: Group, plane: int, mismatch: Lanes, spectrum: Floats, tuning: Any) -> None:
    facts = len(group.estimate)
    overlap, level_doubt = load_lanes(group.noise, (facts, OVERLAP)), load_lanes(group.noise, (facts, LEVEL_DOUBT))
    across, down = load_lanes(group.noise, (facts, BETWEEN_COLUMNS)), load_lanes(group.noise, (facts, BETWEEN_ROWS))
    usual = load_lanes(group.noise, (plane, 1)) + load_lanes(group.variance, (plane, 1))
    misaligned = tuning.drift + tuning.suspicion * mismatch / (mismatch + usual)
    threshold = tuning.coefficient_threshold * _lenience(group, tuning)
    for band in range(BANDS):
        # Misalignment, aliasing and an error in brightness harm a coefficient in proportion to the signal in it.
        band_harm = misaligned * tuning.misalignment[band] + level_doubt
        unexplained = mismatch * tuning.mismatch[band]
        unexplained += tuning.band_mismatch[band] * maximum(load_lanes(group.excess, (plane, band)), 0.0)
        level = tuning.doubt[band] * load_lanes(group.noise, (plane, band))
        for member in range(item(STARTS, (band,)), item(STARTS, (band + 1,))):
            at = plane, item(MEMBERS, (member,))
            estimate, variance = load_lanes(group.estimate, at), load_lanes(group.variance, at)
            difference, noise = load_lanes(group.seen, at), level * item(spectrum, at)
            shared = _shared(variance, noise, overlap, tuning)
            own = variance - shared
            expected = own + (noise - shared)
            spread = maximum(difference * difference - threshold * expected, 0.0) + expected
            harm = band_harm + by_frequency(tuning.aliasing, at[1], across, down)
            spread += harm * maximum(estimate * estimate - variance, 0.0) + unexplained
            gain = where_above(_USABLE, level, own / spread)
            store(group.estimate, at, estimate + gain * difference)
            store(group.variance, at, maximum(variance - gain * own, _LEAST_LEFT * variance))


@helper
def update(group: Group, spectrum: Floats, tunings: Floats) -> None:
    """Merge `group.seen` in. `spectrum` is [plane, coefficient]; `tunings` are for brightness and for colour."""
    planes, in_colour = len(group.estimate), full_lanes(0.0)
    for plane in range(planes):
        _compare(group, plane, spectrum, tunings[min(plane, 1)])
        if plane:
            in_colour += load_lanes(group.mismatch, (plane,))
    for plane in range(planes):
        tuning = tunings[min(plane, 1)]
        elsewhere = load_lanes(group.mismatch, (0,)) if plane else in_colour
        mismatch = load_lanes(group.mismatch, (plane,)) + tuning.from_other_planes * elsewhere
        mismatch = maximum(mismatch, tuning.carry * load_lanes(group.inherited, (plane,)))
        mismatch = where_above(_USABLE, load_lanes(group.noise, (plane, 1)), mismatch)
        store(group.inherited, (plane,), mismatch)
        _correct(group, plane, mismatch, spectrum, tuning)


@inline
def start_variance(group: Group, plane: int, levels: WideBlock, spectrum: Floats) -> None:
    """From the variance of each band, in lanes."""
    store(group.excess, (plane, 0), levels)
    for coefficient in range(64):
        level = load_lanes(group.excess, (plane, item(BAND_OF, (coefficient,))))
        store(group.variance, (plane, coefficient), level * item(spectrum, (plane, coefficient)))


@helper
def write_variance(group: Group, spectrum: Floats, cell: int, out: Floats) -> None:
    """The reverse of `start_variance`, for all planes, into `out[plane, cell, band]`."""
    for plane in range(len(out)):
        for band in range(BANDS):
            variances, noises = full_lanes(0.0), single(0)
            for member in range(item(STARTS, (band,)), item(STARTS, (band + 1,))):
                at = plane, item(MEMBERS, (member,))
                variances += load_lanes(group.variance, at)
                noises += item(spectrum, at)
            store(group.excess, (plane, band), variances / noises)
        store_spaced(out, (plane, cell, 0), into_lanes(load_wide_block(group.excess, (plane, 0))), LANES)
