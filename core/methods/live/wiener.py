"""The spatial filter: a Wiener filter on a sliding 8x8 DCT, led by the merge's pilot."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Planes, Scratch
from ...vectors.bands import BAND_OF, BANDS
from ...vectors.groups import GROUP_PX, analyse, begin_synthesis, into_lanes, load_group, new_spectra, synthesised
from ...vectors.jit import aligned_zeros, inline, integer, kernel
from ...vectors.memory import full_lanes, full_row, full_wide_block, item, load_lanes, load_row, load_wide_block, store
from ...vectors.simd import Lanes, rows_of, total
from ...vectors.width import LANES
from .context import new_powers, own_power, power_with_context, set_power
from .merge import Merged

TAPER = np.tile(np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2) ** 0.67, LANES // 8).astype(np.float32)
_BRIGHTNESS, _THIS_PLANE = range(2)
_LINES = 16


class Room(NamedTuple):
    sums: Floats  # [plane, line, x]: the weighted pixels of the rows that are still open; then zeros
    weights: Floats  # the same of their weights
    spectra: Scratch
    turning: Scratch
    powers: Scratch  # of the pilot, on the brightness plane and on this one
    by_band: Scratch


def new_room(planes: int, width: int) -> Room:
    sums, weights = (aligned_zeros(planes, _LINES, width + GROUP_PX) for _ in range(2))
    powers = aligned_zeros(2, *new_powers().shape)
    return Room(sums, weights, new_spectra(1), new_spectra(), powers, aligned_zeros(BANDS, LANES))


@inline
def _add_filtered(
    merged: Merged, plane: int, y: int, x: int, wanted: Lanes, spectrum: Floats, tuning: Any, room: Room
) -> None:
    """One group of one plane, whose pilot's power is in `room.powers`."""
    aligned, shifted = (0, plane, y >> 3, x >> 3), (1, plane, (y + 4) >> 3, (x + 4) >> 3)
    levels = 0.5 * (load_group(merged.variance, aligned) + load_group(merged.variance, shifted))
    store(room.by_band, (0,), into_lanes(levels))
    analyse(merged.planes, plane, y, x, room.turning, room.spectra, integer(0))
    powers, brightness = room.powers[min(plane, _THIS_PLANE)], room.powers[_BRIGHTNESS]
    context, from_brightness = tuning.wiener_context, tuning.wiener_from_brightness
    left = load_lanes(room.by_band, (0,)) * item(spectrum, (plane, 0))
    for coefficient in range(1, 64):
        band = item(BAND_OF, (coefficient,))
        variance = load_lanes(room.by_band, (band,)) * item(spectrum, (plane, coefficient))
        signal = power_with_context(powers, coefficient, context) + from_brightness * own_power(brightness, coefficient)
        gain = signal / (signal + tuning.wiener_noise[band] * variance)
        left += gain * gain * variance
        store(room.spectra, (0, coefficient), gain * load_lanes(room.spectra, (0, coefficient)))
    begin_synthesis(room.spectra, integer(0), room.turning)
    store(room.by_band, (0,), into_lanes(full_wide_block(wanted / left)))
    for part in range(8):
        at = plane, 0, x + part * LANES
        weights = load_lanes(room.by_band, (part,)) * load_wide_block(TAPER, (0,))
        store(room.sums, at, load_wide_block(room.sums, at) + weights * synthesised(room.turning, part))
        store(room.weights, at, load_wide_block(room.weights, at) + weights)


@inline
def _wanted(thorough: BlockMap, y: int, x: int, room: Room) -> Lanes:
    """1 or 0 for each block of a group."""
    last = thorough.shape[1] - 1
    for block in range(LANES):
        flag = item(thorough, ((y + 4) >> 3, min(((x + 4) >> 3) + block, last)))
        store(room.by_band, (8 * block // LANES, 8 * block % LANES), full_row(flag))
    return rows_of(into_lanes(load_wide_block(room.by_band, (0,))))[0]


@inline
def _write_finished(room: Room, plane: int, lines: int, out: Planes, y: int, wanted: bool) -> None:
    """Divide the top `lines` of the sums into `out`, and move the others up."""
    for line in range(lines if wanted else 0):
        for x in range(8, out.shape[2] - 8, 8):
            at = plane, line, x
            store(out, (plane, y + line, x), load_row(room.sums, at) / load_row(room.weights, at))
    for x in range(0, room.sums.shape[2] - LANES + 1, LANES):
        store(room.sums, (plane, 0, x), load_wide_block(room.sums, (plane, lines, x)))
        store(room.weights, (plane, 0, x), load_wide_block(room.weights, (plane, lines, x)))


@kernel
def filter_band(
    merged: Merged, spectrum: Floats, step: int, thorough: BlockMap, first_plane: int, tunings: Floats, out: Planes,
    first: int, last: int, room: Room,
) -> None:  # fmt: skip
    """Filter the pixel rows `first` to `last` (multiples of 4) into `out`, with rows of blocks 4 apart.

    Where `thorough[row, column]` is set, they are `step` (1, 2 or 4) apart. Blocks keep off the merge's lattices,
    whose errors the pilot shares. Planes before `first_plane` only lead.
    """
    for plane in range(len(out)):
        for line in range(8):
            for x in range(0, room.sums.shape[2], 8):
                store(room.sums, (plane, line, x), full_row(0.0))
                store(room.weights, (plane, line, x), full_row(0.0))
    for y in range(max(first - 8 + step, 8), last, step):
        for x in range(8 + (y + 4) % 8, out.shape[2] - 12, GROUP_PX):
            wanted = _wanted(thorough, y, x, room) if y % 4 else full_lanes(1.0)
            if total(wanted) == 0:
                continue
            for plane in range(len(out)):
                analyse(merged.pilot, plane, y, x, room.turning, room.spectra, integer(0))
                set_power(room.powers[min(plane, _THIS_PLANE)], room.spectra, 0)
                if plane >= first_plane:
                    _add_filtered(merged, plane, y, x, wanted, spectrum, tunings[min(plane, 1)], room)
        for plane in range(first_plane, len(out)):
            _write_finished(room, plane, step, out, y, y >= first)
