"""Updating a group of blocks with one aligned neighbour.

The neighbour counts by 1 / (its noise variance + its mismatch), where mismatch is whatever its difference from the
estimate so far exceeds noise by. That is a Kalman update, in which the two may share some of their noise. It is made
for each band of frequencies.
"""

from typing import Any, TypeAlias

from ...arrays import Floats
from ...motion.warp import UNUSABLE
from ...vectors.bands import BAND_OF, BANDS, MEMBERS, SIZES, STARTS
from ...vectors.groups import SPECTRA, into_lanes
from ...vectors.jit import helper, inline, record_of, single
from ...vectors.memory import full_lanes, item, load_lanes, load_wide_block, store
from ...vectors.simd import Lanes, WideBlock, maximum, minimum, where_above
from ...vectors.width import LANES
from .tuning import RIGID_ACTIVITY

MOST_PLANES = 3
NOTES = MOST_PLANES  # in place of a plane: what else is known of each of a neighbour's blocks
BETWEEN_COLUMNS, BETWEEN_ROWS = 0, 1  # as `between_pixels` says
OVERLAP = 2  # the share of it that comes from frames which the estimate holds already
GAIN_VARIANCE = 3  # the variance of the error in its brightness, for a level of 1
CALM = 4  # 1 where the scene has long stood still, so that a large difference is more likely chance; 0 where not
RIGID = 5  # see `rigid_of`
SHOWN = 6  # the share of it that is surely the background which the canvas holds
_PER_MEMBER = 1 / SIZES
_USABLE = UNUSABLE / 1e6
_NEVER_ALL = 1.00001  # keeps a variance above zero when a neighbour is far cleaner than the estimate

Group: TypeAlias = Any
# A group of blocks while it is merged. The last axis of each field is the lanes.
GROUP = record_of(
    estimate=(MOST_PLANES, *SPECTRA),
    variance=(MOST_PLANES, BANDS, LANES),  # of the estimate
    seen=(MOST_PLANES, *SPECTRA),  # the neighbour, and then its difference from the estimate
    turning=SPECTRA,
    per_spectrum=(MOST_PLANES, 64),  # 1 over `Slots.spectrum`
    band_spectrum=(MOST_PLANES, 16),  # the sum of `Slots.spectrum` over each band
    per_band_spectrum=(MOST_PLANES, 16),  # 1 over that
    noise=(MOST_PLANES + 1, BANDS, LANES),  # the neighbour's variance, and its `NOTES`
    squares=(MOST_PLANES, BANDS, LANES),  # each band's sum of the squared difference
    powers=(MOST_PLANES, BANDS, LANES),  # and of the squared estimate
    by_axis=(2, 8, LANES),  # see `spread_over_axes`
    mismatch=(MOST_PLANES, LANES),  # by how much the block's squared difference is more than noise explains
    chi_square=(MOST_PLANES, LANES),  # the same as a ratio: the reduced chi-square
    inherited=(MOST_PLANES, LANES),  # the mismatch of the neighbour before
)


@inline
def calm_of(activity: float, tuning: Any) -> float:
    ratio: float = (activity if activity > 0 else single(0)) / tuning.half_calm
    return single(1) / (single(1) + ratio * ratio)


@inline
def rigid_of(activity: float) -> float:
    """How surely a block moves with the scene, and so has its blur: from 1 to 0."""
    sure, none = single(RIGID_ACTIVITY[0]), single(RIGID_ACTIVITY[1])
    return min(max((none - activity) / (none - sure), single(0)), single(1))


@helper
def set_spectrum(group: Group, spectrum: Floats) -> None:
    for plane in range(len(spectrum)):
        group.band_spectrum[plane, :] = 0
        for coefficient in range(64):
            group.per_spectrum[plane, coefficient] = 1 / spectrum[plane, coefficient]
            group.band_spectrum[plane, BAND_OF[coefficient]] += spectrum[plane, coefficient]
        for band in range(BANDS):
            group.per_band_spectrum[plane, band] = 1 / group.band_spectrum[plane, band]


@inline
def spread_over_axes(group: Group, table: Floats, base: Lanes) -> None:
    """Make `from_axes` give `base`, plus what `table[frequency]` says of resampling along each axis."""
    across, down = load_lanes(group.noise, (NOTES, BETWEEN_COLUMNS)), load_lanes(group.noise, (NOTES, BETWEEN_ROWS))
    for frequency in range(8):
        store(group.by_axis, (0, frequency), base + across * table[frequency])
        store(group.by_axis, (1, frequency), down * table[frequency])


@inline
def from_axes(group: Group, coefficient: int) -> Lanes:
    return load_lanes(group.by_axis, (0, coefficient >> 3)) + load_lanes(group.by_axis, (1, coefficient & 7))


@inline
def _threshold_factor(group: Group, tuning: Any) -> Lanes:
    """The factor on all thresholds."""
    return 1.0 + tuning.threshold_rise * load_lanes(group.noise, (NOTES, CALM))


@inline
def _band_variances(group: Group, plane: int, band: int, tuning: Any) -> tuple[Lanes, Lanes]:
    """The part of the estimate's variance that is its own, and the variance of the difference."""
    variance = load_lanes(group.variance, (plane, band))
    noise = tuning.inflation[band] * load_lanes(group.noise, (plane, band))
    shared = tuning.nesting * minimum(load_lanes(group.noise, (NOTES, OVERLAP)) * variance, noise)
    return variance - shared, _NEVER_ALL * (variance - shared) + (noise - shared)


@inline
def _compare(group: Group, plane: int, tuning: Any) -> None:
    usable = where_above(_USABLE, load_lanes(group.noise, (plane, 0)), 1.0)
    for axis in (BETWEEN_COLUMNS, BETWEEN_ROWS):  # an unusable block holds leftovers, which must count for nothing
        store(group.noise, (NOTES, axis), usable * load_lanes(group.noise, (NOTES, axis)))
    spread_over_axes(group, tuning.softening, usable)
    all_squares, all_expected = full_lanes(0.0), full_lanes(0.0)
    for band in range(BANDS):
        squares, powers = full_lanes(0.0), full_lanes(0.0)
        for member in range(item(STARTS, (band,)), item(STARTS, (band + 1,))):
            at = plane, item(MEMBERS, (member,))
            estimate = load_lanes(group.estimate, at)
            difference = load_lanes(group.seen, at) * from_axes(group, at[1]) - estimate
            store(group.seen, at, difference)
            squares += difference * difference
            powers += estimate * estimate
        store(group.squares, (plane, band), squares)
        store(group.powers, (plane, band), powers)
        all_squares += tuning.detection[band] * squares
        weight = tuning.detection[band] * item(group.band_spectrum, (plane, band))
        all_expected += weight * _band_variances(group, plane, band, tuning)[1]
    mismatch = all_squares - tuning.block_threshold * _threshold_factor(group, tuning) * all_expected
    store(group.mismatch, (plane,), maximum(mismatch, 0.0))
    store(group.chi_square, (plane,), all_squares / all_expected)


@inline
def _correct_band(group: Group, plane: int, band: int, own: Lanes, spread: Lanes, signal: Lanes, tuning: Any) -> Lanes:
    """Update a band, and return the mean gain. In fine bands aliasing rises steeply, so gains are by coefficient."""
    first, last = item(STARTS, (band,)), item(STARTS, (band + 1,))
    if band < tuning.first_aliased_band:
        gain = own / (spread + signal * from_axes(group, item(MEMBERS, ((first + last) >> 1,))))
        for member in range(first, last):
            at = plane, item(MEMBERS, (member,))
            store(group.estimate, at, load_lanes(group.estimate, at) + gain * load_lanes(group.seen, at))
        return gain
    gains = full_lanes(0.0)
    for member in range(first, last):
        at = plane, item(MEMBERS, (member,))
        gain = own / (spread + signal * from_axes(group, at[1]))
        store(group.estimate, at, load_lanes(group.estimate, at) + gain * load_lanes(group.seen, at))
        gains += gain
    return gains * item(_PER_MEMBER, (band,))


@inline
def _correct(group: Group, plane: int, mismatch: Lanes, tuning: Any) -> None:
    usual = load_lanes(group.noise, (plane, 1)) + load_lanes(group.variance, (plane, 1))
    misaligned = tuning.drift + tuning.misalignment_if_mismatched * mismatch / (mismatch + usual)
    threshold_rise = _threshold_factor(group, tuning)
    # Misalignment, aliasing and an error in brightness harm a coefficient in proportion to the signal in it.
    spread_over_axes(group, tuning.aliasing, load_lanes(group.noise, (NOTES, GAIN_VARIANCE)))
    for band in range(BANDS):
        (own, expected) = _band_variances(group, plane, band, tuning)
        variance = load_lanes(group.variance, (plane, band))
        # All in units of the band's variance, which the spectrum spreads over its coefficients.
        per_unit = item(group.per_band_spectrum, (plane, band))
        signal = maximum(per_unit * load_lanes(group.powers, (plane, band)) - variance, 0.0)
        limit = tuning.band_threshold[band] * threshold_rise * expected
        excess = maximum(per_unit * load_lanes(group.squares, (plane, band)) - limit, 0.0)
        spread = expected + tuning.band_mismatch * excess + misaligned * tuning.misalignment[band] * signal
        spread += mismatch * (tuning.mismatch[band] * item(SIZES, (band,)) * per_unit)
        store(
            group.variance,
            (plane, band),
            variance - own * _correct_band(group, plane, band, own, spread, signal, tuning),
        )


@helper
def update(group: Group, planes: int, brightness_tuning: Any, colour_tuning: Any) -> None:
    """Merge `group.seen` in."""
    in_colour = full_lanes(0.0)
    for plane in range(planes):
        _compare(group, plane, colour_tuning if plane else brightness_tuning)
        if plane:
            in_colour += load_lanes(group.mismatch, (plane,))
    for plane in range(planes):
        tuning = colour_tuning if plane else brightness_tuning
        elsewhere = load_lanes(group.mismatch, (0,)) if plane else in_colour
        mismatch = load_lanes(group.mismatch, (plane,)) + tuning.from_other_planes * elsewhere
        mismatch = maximum(mismatch, tuning.carry * load_lanes(group.inherited, (plane,)))
        store(group.inherited, (plane,), where_above(_USABLE, load_lanes(group.noise, (plane, 0)), mismatch))
        _correct(group, plane, mismatch, tuning)


@inline
def start_variance(group: Group, plane: int, levels: WideBlock) -> None:
    store(group.variance, (plane, 0), levels)
    store(group.inherited, (plane,), full_lanes(0.0))


@helper
def inflate_for_blur(group: Group, plane: int, inflation: Floats) -> None:
    """Raise the starting variance of `RIGID` blocks by `MotionBlurs.inflation`. Sharper frames then count more."""
    rigid = load_lanes(group.noise, (NOTES, RIGID))
    for band in range(1, BANDS):
        powers, variance = full_lanes(0.0), load_lanes(group.variance, (plane, band))
        for member in range(item(STARTS, (band,)), item(STARTS, (band + 1,))):
            estimate = load_lanes(group.estimate, (plane, item(MEMBERS, (member,))))
            powers += estimate * estimate
        signal = maximum(item(group.per_band_spectrum, (plane, band)) * powers - variance, 0.0)
        added = item(inflation, (0, band)) * variance + item(inflation, (1, band)) * signal
        store(group.variance, (plane, band), variance + rigid * added)


@inline
def is_blurred(inflation: Floats) -> bool:
    return bool(item(inflation, (1, BANDS - 1)) > 0)


@inline
def variance_by_block(group: Group, plane: int) -> WideBlock:
    """A plane's variance, as `load_group` reads it."""
    return into_lanes(load_wide_block(group.variance, (plane, 0)))
