"""The spatial filter: a Wiener filter on a sliding 8x8 DCT, led by the merge's pilot."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Indices, Planes, Scratch
from ...vectors.bands import BAND_OF, BANDS
from ...vectors.groups import (
    PART_BLOCKS,
    SPECTRA,
    analyse,
    begin_synthesis,
    by_lane,
    into_lanes,
    load_group,
    part_at,
    synthesised,
)
from ...vectors.jit import aligned_zeros, helper, inline, integer, kernel, new_records, record_of
from ...vectors.memory import full_lanes, full_wide_block, item, load_lanes, load_wide_block, store
from ...vectors.simd import Lanes, total, where_above
from ...vectors.width import LANES
from .band import FIRST_BLOCK, Band
from .context import POWERS, own_power, power_with_context, set_power

TAPER = np.tile(np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2) ** 0.67, LANES // 8).astype(np.float32)
_RUN_LINES = 12  # that are finished before the open ones are moved up
_NO_WEIGHT = 1e-30
_WORK = record_of(spectra=(1, *SPECTRA), turning=SPECTRA, by_band=(BANDS, LANES))


class Thoroughness(NamedTuple):
    """The least activity at which a block is filtered. Where none is, the pilot is the result."""

    brightness: float  # on rows of blocks that lie 4 pixels apart
    colour: float
    between_rows: float  # on further rows, which then lie `step` apart
    step: int  # 1, 2 or 4


class Workspace(NamedTuple):
    sums: Floats  # [plane, line, x]: weighted pixels. Zeros, but for the lines that are open
    weights: Floats
    open_until: Indices  # [plane, x // LANES]: the first line to which nothing has been added there
    parts: Indices
    work: Scratch
    powers: Scratch  # of the pilot: on the brightness plane, and on a colour plane


def new_scratch(band: Band) -> Workspace:
    planes, _, width = band.pilot.shape
    sums, weights = aligned_zeros(2, planes, _RUN_LINES + 8, width)
    open_until, parts = np.zeros((planes, width // LANES), np.intp), np.zeros((width // 8, 2), np.intp)
    return Workspace(sums, weights, open_until, parts, new_records(_WORK), new_records(POWERS, 2))


@helper
def _analyse(planes: Planes, plane: int, y: int, x: int, parts: Indices, work: Any) -> None:
    analyse(planes, plane, y, x, parts, work.turning, work.spectra, integer(0))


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
def _add(weight: Lanes, plane: int, y: int, line: int, x: int, parts: Indices, scratch: Workspace) -> None:
    work, sums, weights = scratch.work[0], scratch.sums, scratch.weights
    begin_synthesis(work.spectra, integer(0), work.turning)
    store(work.by_band, (0,), into_lanes(full_wide_block(weight)))
    for part in range(len(parts)):
        left = x + 8 * part_at(parts, part)[1]
        at, tapered = (plane, line, left), load_lanes(work.by_band, (part,)) * load_wide_block(TAPER, (0,))
        store(sums, at, load_wide_block(sums, at) + tapered * synthesised(work.turning, part))
        store(weights, at, load_wide_block(weights, at) + tapered)
        scratch.open_until[plane, left // LANES] = scratch.open_until[plane, (left + LANES - 1) // LANES] = y + 8


@inline
def _filter_group(
    band: Band, spectrum: Floats, least: tuple[float, float], tunings: Floats, y: int, row: int, line: int,
    parts: Indices, scratch: Workspace,
) -> None:  # fmt: skip
    """A group at the band's line `y`, in the planes whose `least` activity it has."""
    work, x = scratch.work[0], y % 8 - 4
    activity = by_lane(band.activity, row, parts, work.by_band)
    _analyse(band.pilot, integer(0), y, x, parts, work)
    set_power(scratch.powers[0], work.spectra, 0)
    for plane in range(len(band.pilot)):
        wanted = 1.0 - where_above(least[min(plane, 1)], activity, 1.0)
        if not total(wanted):
            continue
        if plane:
            _analyse(band.pilot, plane, y, x, parts, work)
            set_power(scratch.powers[1], work.spectra, 0)
        levels = load_group(band.variance, (0, plane), y >> 3, 0, parts, work.by_band)
        levels += load_group(band.variance, (1, plane), row, 0, parts, work.by_band)
        store(work.by_band, (0,), into_lanes(0.5 * levels))
        _analyse(band.merged, plane, y, x, parts, work)
        left = _shrink(work, scratch.powers[min(plane, 1)], scratch.powers[0], spectrum[plane], tunings[min(plane, 1)])
        _add(wanted / left, plane, y, line, x, parts, scratch)


@inline
def _list_parts(activity: BlockMap, row: int, columns: int, least: tuple[float, float], parts: Indices) -> int:
    """List those with the `least` activity for brightness. Those that have it for colour too come first."""
    count = 0
    for in_colour in (True, False):
        for column in range(FIRST_BLOCK, columns - 1, PART_BLOCKS):
            most = max(item(activity, (row, column)), item(activity, (row, column + PART_BLOCKS - 1)))
            if most >= least[0] and (most >= least[1]) == in_colour:
                parts[count, 1], count = column, count + 1
    return count


@inline
def _finish_line(pilot: Planes, plane: int, y: int, line: int, is_wanted: bool, scratch: Workspace) -> None:
    """Write a line of the result in place of the pilot's, which no block that is still to come reads."""
    for x in range(0, pilot.shape[2], LANES):
        if item(scratch.open_until, (plane, x // LANES)) > y:
            at, there = (plane, line, x), (plane, y, x)
            if is_wanted:
                weight = load_lanes(scratch.weights, at)
                filtered = where_above(weight, _NO_WEIGHT, load_lanes(scratch.sums, at) / weight)
                store(pilot, there, filtered + where_above(_NO_WEIGHT, weight, load_lanes(pilot, there)))
            store(scratch.sums, at, full_lanes(0.0))
            store(scratch.weights, at, full_lanes(0.0))


@inline
def _start_run(plane: int, y: int, scratch: Workspace) -> None:
    """Move the open lines to the top."""
    for x in range(0, scratch.sums.shape[2], LANES):
        if item(scratch.open_until, (plane, x // LANES)) > y:
            for values in (scratch.sums, scratch.weights):
                store(values, (plane, 0, x), load_wide_block(values, (plane, _RUN_LINES, x)))
                store(values, (plane, _RUN_LINES, x), full_wide_block(0.0))


@kernel
def filter_band(
    columns: int, spectrum: Floats, thoroughness: Thoroughness, tunings: Floats, rows: tuple[int, int], beyond: int,
    band: Band, scratch: Workspace,
) -> None:  # fmt: skip
    """Filter these `rows` of lattice 1, and up to one line `beyond` them each way, into `band.pilot`.

    The frame has so many `columns` of blocks. Blocks keep off the merge's lattices, whose errors the pilot shares.
    """
    top, first, last = 8 * (rows[0] - FIRST_BLOCK), 8 * FIRST_BLOCK - 4 - beyond, 8 * (rows[1] - rows[0]) + 12 + beyond
    start, scratch.open_until[:] = first - 7, 0
    for y in range(start, last + 7):
        line, row = (y - start) % _RUN_LINES, max((y + 4) >> 3, FIRST_BLOCK - top // 8)
        for plane in range(len(band.pilot) if line == 0 else 0):
            _start_run(plane, y, scratch)
        if y < last and top + y >= 8 and y % thoroughness.step == 0:
            more = thoroughness.between_rows if y % 4 else -np.inf
            least = max(thoroughness.brightness, more), max(thoroughness.colour, more)
            count = _list_parts(band.activity, row, columns, least, scratch.parts)
            for part in range(0, count, 8):
                parts = scratch.parts[part : min(part + 8, count)]
                _filter_group(band, spectrum, least, tunings, y, row, line, parts, scratch)
        for plane in range(len(band.pilot)):
            _finish_line(band.pilot, plane, y, line, first <= y < last, scratch)
