"""The spatial filter: a Wiener filter on a sliding 8x8 DCT, led by the merge's pilot."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Planes, Scratch
from ...vectors.bands import BAND_OF, BANDS
from ...vectors.groups import GROUP_PX, SPECTRA, analyse, begin_synthesis, into_lanes, load_group, synthesised
from ...vectors.jit import aligned_zeros, helper, inline, integer, kernel, new_records, record_of
from ...vectors.memory import full_lanes, full_wide_block, item, load_lanes, load_wide_block, prefetch, store
from ...vectors.simd import Lanes, where_above
from ...vectors.width import LANES
from .band import FIRST_BLOCK, Band
from .context import POWERS, own_power, power_with_context, set_power
from .fetch import by_lane, is_wanted

TAPER = np.tile(np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2) ** 0.67, LANES // 8).astype(np.float32)
_RUN_LINES = 12  # that are finished before the open ones are moved up
_PILOT_WEIGHT = 1e-20  # it only counts where nothing was filtered
_WORK = record_of(spectra=(1, *SPECTRA), turning=SPECTRA, by_band=(BANDS, LANES))


class Thoroughness(NamedTuple):
    """The least activity at which a block is filtered. Where none is, the pilot is the result."""

    brightness: float  # on rows of blocks that lie 4 pixels apart
    colour: float
    between_rows: float  # on further rows, which then lie `step` apart
    step: int  # 1, 2 or 4


class Workspace(NamedTuple):
    sums: Floats  # [plane, line, x]: weighted pixels
    weights: Floats
    work: Scratch
    powers: Scratch  # of the pilot: on the brightness plane, and on a colour plane


def new_scratch(band: Band) -> Workspace:
    sums, weights = aligned_zeros(2, len(band.pilot), _RUN_LINES + 8, band.pilot.shape[2])
    return Workspace(sums, weights, new_records(_WORK), new_records(POWERS, 2))


@helper
def _analyse(planes: Planes, plane: int, y: int, x: int, work: Any) -> None:
    analyse(planes, plane, y, x, work.turning, work.spectra, integer(0))


@inline
def _shrink(work: Any, powers: Any, brightness: Any, spectrum: Floats, tuning: Any) -> Lanes:
    """Filter `work.spectra`, whose variance is in `work.by_band`. Returns the variance that is left."""
    context, from_brightness = tuning.wiener_context, tuning.wiener_from_brightness
    left = load_lanes(work.by_band, (0,)) * item(spectrum, (0,))
    for coefficient in range(1, 64):
        band = item(BAND_OF, (coefficient,))
        variance = load_lanes(work.by_band, (band,)) * item(spectrum, (coefficient,))
        signal = power_with_context(powers, coefficient, context) + from_brightness * own_power(brightness, coefficient)
        gain = signal / (signal + item(tuning.wiener_noise, (band,)) * variance)
        left += gain * gain * variance
        store(work.spectra, (0, coefficient), gain * load_lanes(work.spectra, (0, coefficient)))
    return left


@inline
def _add(work: Any, weight: Lanes, plane: int, line: int, x: int, sums: Floats, weights: Floats) -> None:
    begin_synthesis(work.spectra, integer(0), work.turning)
    store(work.by_band, (0,), into_lanes(full_wide_block(weight)))
    for part in range(8):
        at, tapered = (plane, line, x + part * LANES), load_lanes(work.by_band, (part,)) * load_wide_block(TAPER, (0,))
        store(sums, at, load_wide_block(sums, at) + tapered * synthesised(work.turning, part))
        store(weights, at, load_wide_block(weights, at) + tapered)


@inline
def _prefetch_lines(planes: Planes, plane: int, first: int, count: int, x: int, y: int) -> None:
    for line in range(first, first + count if y % 4 == 0 else 0):
        for across in range(0, GROUP_PX, 16):
            prefetch(planes, (plane, line, x + across))


@inline
def _filter_row(
    band: Band, top: int, activity: BlockMap, spectrum: Floats, thoroughness: Thoroughness, tunings: Floats,
    y: int, line: int, scratch: Workspace,
) -> None:  # fmt: skip
    work, row, in_band = scratch.work[0], max((y + 4) >> 3, FIRST_BLOCK), y - top
    for column in range(FIRST_BLOCK, activity.shape[1] - 1, LANES):
        x, has_brightness = 8 * column - 4 + y % 8, False
        for plane in range(len(band.pilot)):
            least_activity = thoroughness.colour if plane else thoroughness.brightness
            least_activity = max(least_activity, thoroughness.between_rows) if y % 4 else least_activity
            if not is_wanted(activity, least_activity, row, column):
                continue
            _prefetch_lines(band.pilot, plane, in_band + 8, 4, x, y)
            if not has_brightness:
                _analyse(band.pilot, integer(0), in_band, x, work)
                set_power(scratch.powers[0], work.spectra, 0)
                has_brightness = True
            if plane:
                _analyse(band.pilot, plane, in_band, x, work)
                set_power(scratch.powers[1], work.spectra, 0)
            _prefetch_lines(band.merged, plane, in_band + 8, 4, x, y)
            wanted = 1.0 - where_above(least_activity, by_lane(activity, row, column, work.by_band), 1.0)
            levels = load_group(band.variance, (0, plane, in_band >> 3, column))
            levels += load_group(band.variance, (1, plane, row - (top >> 3), column))
            store(work.by_band, (0,), into_lanes(0.5 * levels))
            _analyse(band.merged, plane, in_band, x, work)
            left = _shrink(
                work, scratch.powers[min(plane, 1)], scratch.powers[0], spectrum[plane], tunings[min(plane, 1)]
            )
            _add(work, wanted / left, plane, line, x, scratch.sums, scratch.weights)


@inline
def _finish_line(pilot: Planes, plane: int, y: int, line: int, scratch: Workspace) -> None:
    """Write a line of the result in place of the pilot's, which no block that is still to come reads."""
    for x in range(0, pilot.shape[2] - LANES, LANES):
        at = plane, line, x
        prefetch(pilot, (plane, y + 1, x))
        summed = load_lanes(scratch.sums, at) + _PILOT_WEIGHT * load_lanes(pilot, (plane, y, x))
        store(pilot, (plane, y, x), summed / (load_lanes(scratch.weights, at) + _PILOT_WEIGHT))


@inline
def _start_run(values: Floats, plane: int, carries_on: bool) -> None:
    for line in range(values.shape[1]):
        for x in range(0, values.shape[2], LANES):
            kept = load_lanes(values, (plane, line + _RUN_LINES, x)) if carries_on and line < 8 else full_lanes(0.0)
            store(values, (plane, line, x), kept)


@kernel
def filter_band(
    activity: BlockMap, spectrum: Floats, thoroughness: Thoroughness, tunings: Floats, rows: tuple[int, int],
    beyond: int, band: Band, scratch: Workspace,
) -> None:  # fmt: skip
    """Filter these `rows` of lattice 1, and up to one line `beyond` them each way, into `band.pilot`.

    Blocks keep off the merge's lattices, whose errors the pilot shares.
    """
    top, first, last, planes = 8 * (rows[0] - FIRST_BLOCK), 8 * rows[0] - 4, 8 * rows[1] - 4, len(band.pilot)
    first, last = first - beyond, last + beyond
    start = first - 8
    for y in range(start, last):
        line = (y - start) % _RUN_LINES
        for plane in range(planes if line == 0 else 0):
            _start_run(scratch.sums, plane, y > start)
            _start_run(scratch.weights, plane, y > start)
        if y > start and y >= 8 and y % thoroughness.step == 0:
            _filter_row(band, top, activity, spectrum, thoroughness, tunings, y, line, scratch)
        for plane in range(planes if y >= first else 0):
            _finish_line(band.pilot, plane, y - top, line, scratch)
