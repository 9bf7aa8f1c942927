"""Resampling a *tile* of 2x2 blocks by the motion of the whole picture: faster than four blocks, and sharper.

It takes two passes, each of which may shear. Under more turn or zoom than those can follow, blocks are warped instead.
"""

from typing import Any, TypeAlias

import numpy as np

from ..arrays import Affine, Floats, Planes, Scratch
from ..vectors.jit import helper, inline, integer, record_of, single
from ..vectors.memory import full_block, full_lanes, item, load_block, load_lanes, load_row, prefetch_soon, store
from ..vectors.simd import rows_of, sliding
from ..vectors.width import LANES
from .warp import MAX_SHEAR, NEGLIGIBLE_PX, between_pixels, can_warp, warp_block

TILE_PX = 16
X, Y, ACROSS, DOWN = range(4)  # of a block's `corners`: where it came from, and how much that has softened it each way
MISSING = -1.0  # in place of its `X`
LOSS = single(0.6)  # the softening, as a share of `warp_block`'s
SHARP, QUICK = 0, 1  # kinds of filter: of eight taps, and of four, which will do for a mosaic's colour

_TAPS, _PHASE_BITS, _FINE_PHASES = 8, 5, 128
_PHASES = 1 << _PHASE_BITS
_LINES = TILE_PX + _TAPS
_SPARED = 2
_MOST_SHEAR, _MOST_ZOOM = 1 / (TILE_PX - 1), 0.008
_MIDDLE_PX = (TILE_PX - 1) / 2
_AHEAD_PX = 48
_FIXED_BITS = 16
_FIXED_POINT = 1 << _FIXED_BITS


def _taps_table(passband: float, spared: int) -> Floats:
    """Weights of the pixels -3 to 4 for each position from 0 to 1: least squares for a photograph's spectrum.

    The `passband` is a share of the highest frequency. So many taps at either end are `spared`.
    """
    frequencies, pixels = np.linspace(0.002, passband * np.pi, 256), np.arange(spared, _TAPS - spared) - 3
    waves = np.exp(1j * np.outer(frequencies, pixels)) / frequencies[:, None]
    wanted = np.exp(1j * np.outer(frequencies, np.linspace(0, 1, _FINE_PHASES + 1))) / frequencies[:, None]
    taps = np.linalg.lstsq(np.r_[waves.real, waves.imag], np.r_[wanted.real, wanted.imag], rcond=None)[0].T
    taps = np.pad(taps / taps.sum(axis=1, keepdims=True), [(0, 0), (spared, spared)])
    return np.asarray(taps.round(6), np.float32, order="C")


TAPS = np.stack([_taps_table(0.85, 0), _taps_table(0.6, _SPARED)])  # [`SHARP` or `QUICK`, position, tap]

TileWarp: TypeAlias = Any
TILE_WARP = record_of(
    lines=(_LINES, TILE_PX),  # between the two passes
    down_taps=(_PHASES + 1, _TAPS + 1, TILE_PX),  # [phase, tap, column]: one tap more, since the columns differ
    across_taps=(_PHASES + 2, _TAPS),
    kind=(16,),  # [0]: of the taps
    corners=(4, 4),  # [block]: see `X`
)


@inline
def corner_of(model: Affine, left: int, top: int, side: int) -> tuple[float, float]:
    """Where a square's corner would be if only its middle had followed the `model`."""
    middle = (side - 1) / 2
    x, y = left + middle, top + middle
    return (
        single(model[0, 0] * x + model[0, 1] * y + model[0, 2] - middle),
        single(model[1, 0] * x + model[1, 1] * y + model[1, 2] - middle),
    )


@helper
def begin_warping(work: TileWarp, model: Affine, kind: int) -> None:
    """Prepare the taps of this `kind` for this model's shear."""
    shear, work.kind[0] = model[1, 0] if abs(model[1, 0]) < _MOST_SHEAR else 0.0, kind
    for phase in range(_PHASES + 1):
        store(work.across_taps, (phase,), load_row(TAPS, (kind, phase * (_FINE_PHASES // _PHASES))))
        for column in range(TILE_PX):
            position = phase / _PHASES + shear * (column - _MIDDLE_PX) + abs(shear) * _MIDDLE_PX
            place = int(position * _FINE_PHASES + 0.5)
            late = 1 if place > _FINE_PHASES else 0
            work.down_taps[phase, 0 if late else _TAPS, column] = 0
            for tap in range(_TAPS):
                work.down_taps[phase, tap + late, column] = item(TAPS, (kind, place - late * _FINE_PHASES, tap))


@inline
def _resample_across(source: Planes, plane: int, x: float, top: int, shear: float, work: TileWarp, kind: int) -> None:
    start, step = int((x * _PHASES + 0.5) * _FIXED_POINT), int(shear * (_PHASES * _FIXED_POINT))
    spared = kind * _SPARED
    for line in range(spared, _LINES - spared):
        phases = (start + line * step) >> _FIXED_BITS
        first = (plane * source.shape[1] + top + line) * source.shape[2] + (phases >> _PHASE_BITS) - 3 + spared
        taps = work.across_taps[phases & (_PHASES - 1), spared:]
        prefetch_soon(source, first + _AHEAD_PX)
        for part in range(0, TILE_PX, LANES):
            pixels = rows_of(sliding(load_lanes(source, first + part), load_lanes(source, first + part + LANES)))
            summed = taps[0] * pixels[0] + taps[1] * pixels[1] + taps[2] * pixels[2] + taps[3] * pixels[3]
            if kind == SHARP:
                summed += taps[4] * pixels[4] + taps[5] * pixels[5] + taps[6] * pixels[6] + taps[7] * pixels[7]
            store(work.lines, (line, part), summed)


@inline
def _resample_down(
    work: TileWarp, phase: int, gain: float, out: Planes, plane: int, out_y: int, out_x: int, kind: int
) -> None:
    for part in range(0, TILE_PX, LANES):
        for line in range(0, TILE_PX, 4):
            first, second, third, fourth = full_lanes(0.0), full_lanes(0.0), full_lanes(0.0), full_lanes(0.0)
            for tap in range(kind * _SPARED, _TAPS + 1 - kind * _SPARED):
                weight, at = load_lanes(work.down_taps, (phase, tap, part)), line + tap
                first += weight * load_lanes(work.lines, (at, part))
                second += weight * load_lanes(work.lines, (at + 1, part))
                third += weight * load_lanes(work.lines, (at + 2, part))
                fourth += weight * load_lanes(work.lines, (at + 3, part))
            store(out, (plane, out_y + line, out_x + part), gain * first)
            store(out, (plane, out_y + line + 1, out_x + part), gain * second)
            store(out, (plane, out_y + line + 2, out_x + part), gain * third)
            store(out, (plane, out_y + line + 3, out_x + part), gain * fourth)


@inline
def _copy(source: Planes, x: int, y: int, gain: float, out: Planes, out_y: int, out_x: int) -> None:
    for plane in range(len(source)):
        for line in range(TILE_PX):
            prefetch_soon(source, (plane, y + line, x + _AHEAD_PX))
            for part in range(0, TILE_PX, LANES):
                store(out, (plane, out_y + line, out_x + part), gain * load_lanes(source, (plane, y + line, x + part)))


@helper
def _warp_blocks(
    source: Planes, model: Affine, left: int, top: int, gain: float, work: TileWarp, lines: Scratch, out: Planes,
    out_y: int, out_x: int,
) -> None:  # fmt: skip
    for block in range(4):
        down, across = 8 * (block >> 1), 8 * (block & 1)
        x, y = corner_of(model, left + across, top + down, 8)
        at_y, at_x = out_y + down, out_x + across
        work.corners[block, X] = MISSING
        is_there = can_warp(source, x, y) and max(abs(model[0, 1]), abs(model[1, 0])) <= MAX_SHEAR
        if is_there:
            x, y = warp_block(source, x, y, single(model[0, 1]), single(model[1, 0]), lines, out, at_y, at_x)
            work.corners[block, X], work.corners[block, ACROSS] = x, between_pixels(x)
            work.corners[block, Y], work.corners[block, DOWN] = y, between_pixels(y)
        for plane in range(len(source)):
            store(
                out, (plane, at_y, at_x), gain * load_block(out, (plane, at_y, at_x)) if is_there else full_block(0.0)
            )


@helper
def warp_tile(
    source: Planes, model: Affine, left: int, top: int, gain: float, work: TileWarp, lines: Scratch, out: Planes,
    out_y: int, out_x: int,
) -> None:  # fmt: skip
    """Write `gain` times what the `model` finds in `source` for the tile at (`left`, `top`), and set `work.corners`.

    A block that is not to be had is zeros. `lines` is `warp_block`'s scratch.
    """
    x, y = corner_of(model, left, top, TILE_PX)
    shear_x, shear_y = single(model[0, 1]), single(model[1, 0])
    zoom = max(abs(model[0, 0] - model[0, 1] * model[1, 0] - 1), abs(model[1, 1] - 1))
    is_inside = 5 <= x <= source.shape[2] - 22 and 5 <= y <= source.shape[1] - 23
    if not (is_inside and zoom < _MOST_ZOOM and max(abs(shear_x), abs(shear_y)) < _MOST_SHEAR):
        _warp_blocks(source, model, left, top, gain, work, lines, out, out_y, out_x)
        return
    whole_x, whole_y, middle = int(x + 0.5), int(y + 0.5), single(_MIDDLE_PX)
    if max(abs(x - whole_x) + middle * abs(shear_x), abs(y - whole_y) + middle * abs(shear_y)) < NEGLIGIBLE_PX:
        _copy(source, whole_x, whole_y, gain, out, out_y, out_x)
        x, y, shear_x, shear_y = single(whole_x), single(whole_y), single(0), single(0)
    else:
        highest = y - middle * abs(shear_y)
        first_line, phase = int(highest) - 3, int((highest - single(int(highest))) * single(_PHASES) + single(0.5))
        start = x + shear_x * (single(first_line) - y - middle)
        for plane in range(len(source)):
            if item(work.kind, 0) == SHARP:
                _resample_across(source, plane, start, first_line, shear_x, work, integer(SHARP))
                _resample_down(work, phase, gain, out, plane, out_y, out_x, integer(SHARP))
            else:
                _resample_across(source, plane, start, first_line, shear_x, work, integer(QUICK))
                _resample_down(work, phase, gain, out, plane, out_y, out_x, integer(QUICK))
    for block in range(4):
        down, across = single(8 * (block >> 1)), single(8 * (block & 1))
        its_x, its_y = x + across + shear_x * (down - single(4)), y + down + shear_y * (across - single(4))
        work.corners[block, X], work.corners[block, ACROSS] = its_x, LOSS * between_pixels(its_x)
        work.corners[block, Y], work.corners[block, DOWN] = its_y, LOSS * between_pixels(its_y)
