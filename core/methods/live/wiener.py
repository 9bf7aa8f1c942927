"""The spatial filter: a Wiener filter on a sliding 8x8 DCT, led by the merge's pilot."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Planes, Scratch
from ...vectors.bands import BAND_OF, BANDS
from ...vectors.groups import GROUP_PX, SPECTRA, analyse, begin_synthesis, into_lanes, load_group, synthesised
from ...vectors.jit import aligned_zeros, helper, inline, integer, kernel, new_records, record_of
from ...vectors.memory import full_row, full_wide_block, item, load_lanes, load_row, load_wide_block, store
from ...vectors.simd import Lanes, rows_of, where_above
from ...vectors.width import LANES
from .context import POWERS, own_power, power_with_context, set_power
from .fetch import is_wanted
from .merge import Merged

TAPER = np.tile(np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2) ** 0.67, LANES // 8).astype(np.float32)
_RUN_LINES = 12  # that are finished before the open ones are moved up
_PILOT_WEIGHT = 1e-20  # it only counts where nothing was filtered
_WORK = record_of(spectra=(1, *SPECTRA), turning=SPECTRA, by_band=(BANDS, LANES))


class Thoroughness(NamedTuple):
    """The least unrest at which a block is filtered. Where none is, the pilot is the result."""

    brightness: float  # on rows of blocks that lie 4 pixels apart
    colour: float
    between_rows: float  # on further rows, which then lie `step` apart
    step: int  # 1, 2 or 4


class Room(NamedTuple):
    sums: Floats  # [plane, line, x]: weighted pixels
    weights: Floats
    work: Scratch
    powers: Scratch  # of the pilot: on the brightness plane, and on a colour plane


def new_room(planes: int, width: int) -> Room:
    sums, weights = (aligned_zeros(planes, _RUN_LINES + 8, width + GROUP_PX + 8) for _ in range(2))
    return Room(sums, weights, new_records(_WORK), new_records(POWERS, 2))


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
def _wanted(unrest: BlockMap, least_unrest: float, row: int, column: int, work: Any) -> Lanes:
    """1 or 0 for each block of a group."""
    for block in range(LANES):
        level = item(unrest, (row, min(column + block, unrest.shape[1] - 1)))
        store(work.by_band, 8 * block, full_row(level))
    return 1.0 - where_above(least_unrest, rows_of(into_lanes(load_wide_block(work.by_band, (0,))))[0], 1.0)


@inline
def _add(work: Any, weight: Lanes, plane: int, line: int, x: int, sums: Floats, weights: Floats) -> None:
    begin_synthesis(work.spectra, integer(0), work.turning)
    store(work.by_band, (0,), into_lanes(full_wide_block(weight)))
    for part in range(8):
        at, tapered = (plane, line, x + part * LANES), load_lanes(work.by_band, (part,)) * load_wide_block(TAPER, (0,))
        store(sums, at, load_wide_block(sums, at) + tapered * synthesised(work.turning, part))
        store(weights, at, load_wide_block(weights, at) + tapered)


@inline
def _filter_row(
    merged: Merged, unrest: BlockMap, spectrum: Floats, thoroughness: Thoroughness, tunings: Floats,
    y: int, line: int, room: Room,
) -> None:  # fmt: skip
    work, (planes, _, width) = room.work[0], merged.planes.shape
    for x in range(8 + (y + 4) % 8, width - 12, GROUP_PX):
        row, column, has_brightness = (y + 4) >> 3, (x + 4) >> 3, False
        for plane in range(planes):
            least_unrest = thoroughness.colour if plane else thoroughness.brightness
            least_unrest = max(least_unrest, thoroughness.between_rows) if y % 4 else least_unrest
            if not is_wanted(unrest, least_unrest, row, column, column + LANES):
                continue
            if not has_brightness:
                _analyse(merged.pilot, integer(0), y, x, work)
                set_power(room.powers[0], work.spectra, 0)
                has_brightness = True
            if plane:
                _analyse(merged.pilot, plane, y, x, work)
                set_power(room.powers[1], work.spectra, 0)
            wanted, aligned = _wanted(unrest, least_unrest, row, column, work), (0, plane, y >> 3, x >> 3)
            levels = load_group(merged.variance, aligned) + load_group(merged.variance, (1, plane, row, column))
            store(work.by_band, (0,), into_lanes(0.5 * levels))
            _analyse(merged.planes, plane, y, x, work)
            left = _shrink(work, room.powers[min(plane, 1)], room.powers[0], spectrum[plane], tunings[min(plane, 1)])
            _add(work, wanted / left, plane, line, x, room.sums, room.weights)


@inline
def _finish_line(pilot: Planes, plane: int, y: int, line: int, out: Planes, room: Room) -> None:
    for x in range(8, out.shape[2] - 8, 8):
        at = plane, line, x
        summed = load_row(room.sums, at) + _PILOT_WEIGHT * load_row(pilot, (plane, y, x))
        store(out, (plane, y, x), summed / (load_row(room.weights, at) + _PILOT_WEIGHT))


@inline
def _start_run(values: Floats, plane: int, carries_on: bool) -> None:
    for line in range(values.shape[1]):
        for x in range(0, values.shape[2], 8):
            kept = carries_on and line < 8
            store(values, (plane, line, x), load_row(values, (plane, line + _RUN_LINES, x)) if kept else full_row(0.0))


@kernel
def filter_band(
    merged: Merged, unrest: BlockMap, spectrum: Floats, thoroughness: Thoroughness, tunings: Floats,
    out: Planes, first: int, last: int, room: Room,
) -> None:  # fmt: skip
    """Filter the pixel rows `first` to `last` (multiples of 4) into `out`.

    Blocks keep off the merge's lattices, whose errors the pilot shares.
    """
    top = first - 8
    for y in range(top, last):
        line = (y - top) % _RUN_LINES
        for plane in range(len(out) if line == 0 else 0):
            _start_run(room.sums, plane, y > top)
            _start_run(room.weights, plane, y > top)
        if y > top and y >= 8 and y % thoroughness.step == 0:
            _filter_row(merged, unrest, spectrum, thoroughness, tunings, y, line, room)
        for plane in range(len(out) if y >= first else 0):
            _finish_line(merged.pilot, plane, y, line, out, room)
