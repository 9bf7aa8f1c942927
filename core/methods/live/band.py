"""A band, or strip, of rows on its way from the merge to the filter. It is reused, so it stays in the cache."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Indices, Planes
from ...planes.kernels import MARGIN
from ...planes.layer import Layer
from ...vectors.bands import BANDS, MEMBERS, STARTS
from ...vectors.groups import begin_synthesis, part_at, synthesised
from ...vectors.jit import aligned_zeros, helper, inline
from ...vectors.memory import item, load_lanes, load_wide_block, store
from .context import power_with_context, set_power
from .kalman import Group

FIRST_BLOCK = 2  # the row and column of lattice 1 that starts the picture
WITH_PAST = 2  # in place of a lattice: lattice 0 after the merge with the past alone
INFLATED = 3  # and the variance that a blurred frame began with
_BELL = np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2) ** 0.2
BLEND = _BELL / (_BELL + np.roll(_BELL, (4, 4), (0, 1)))  # lattice 1's share of each pixel of its blocks
AT_TOP, AT_BOTTOM = 1, 2  # kinds of row, beside the usual 0
UNMERGED = -np.inf  # in place of the activity of a block for which the canvas has done alone


class Band(NamedTuple):
    """A strip of rows. Its first row of blocks is `FIRST_BLOCK` above the first that it is for."""

    merged: Planes
    pilot: Planes  # without the coefficients that noise could explain; after the filter, the result
    with_past: Planes
    variance: BlockMap  # [lattice, plane, row, column, band]: what is left
    activity: BlockMap  # on lattice 1, for the filter
    shares: Floats  # [kind of row, line, x]: `BLEND`, or all where the block of lattice 0 is half a mirror image
    kinds: Indices  # [row]


class Place(NamedTuple):
    """A row of tiles: its first row of blocks in the frame and in the band, and which of its two are wanted."""

    row: int
    band_row: int
    first: int
    last: int


def new_band(layer: Layer, rows: int) -> Band:
    """A band of so many `rows` of blocks, with those around that the filter needs, and a last part's overhang."""
    planes, rows, columns = layer.planes, rows + FIRST_BLOCK + 1, layer.grid[1] + layer.grid[1] % 2 + 4
    shares = aligned_zeros(3, 8, 8 * columns)
    shares[:] = np.roll(np.tile(BLEND, columns), 4, axis=1)
    shares[AT_TOP, :4] = shares[..., : MARGIN + 4] = 1
    shares[AT_BOTTOM, 8 if layer.height % 8 else 4 :] = 1
    shares[..., MARGIN + layer.width - (0 if layer.width % 8 else 4) :] = 1
    variance = aligned_zeros(INFLATED + 1, planes, rows, columns, BANDS)
    variance += 1
    merged, pilot, with_past = aligned_zeros(3, planes, 8 * rows, 8 * columns)
    return Band(merged, pilot, with_past, variance, aligned_zeros(rows, columns), shares, np.zeros(rows + 1, np.intp))


def copy_lines(planes: Planes, rows: tuple[int, int], whole: Planes) -> None:
    """Copy a band's planes, which are for these `rows` of lattice 1, to the same place in a layer's."""
    first, last = 8 * rows[0] - 4, 8 * rows[1] - 4
    whole[:, first:last] = planes[:, MARGIN : MARGIN + last - first, : whole.shape[2]]


@helper
def emit(
    group: Group, spectra: Floats, plane: int, row: int, parts: Indices, lattice: int, band: Band, out: Planes
) -> None:
    """Write a group's pixels. Lattice 0 goes out alone, and waits there for lattice 1 to be blended with it."""
    begin_synthesis(spectra, plane, group.turning)
    for part in range(len(parts)):
        (down, across), pixels = part_at(parts, part), synthesised(group.turning, part)
        at = plane, 8 * (row + down) - 4 * lattice, 8 * across - 4 * lattice
        if lattice:
            waiting = load_wide_block(out, at)
            pixels = waiting + load_wide_block(band.shares, (item(band.kinds, row + down), 0, at[2])) * (
                pixels - waiting
            )
        store(out, at, pixels)


@inline
def find_pilot(group: Group, plane: int, tuning: Any, powers: Any) -> None:
    """Shrink the estimate into `group.seen`, as the Wiener filter's pilot."""
    context = tuning.pilot_context
    set_power(powers, group.estimate, plane)
    store(group.seen, (plane, 0), load_lanes(group.estimate, (plane, 0)))
    for band in range(1, BANDS):
        per_limit = 1.0 / (tuning.pilot_threshold[band] * load_lanes(group.variance, (plane, band)))
        for member in range(item(STARTS, (band,)), item(STARTS, (band + 1,))):
            at = plane, item(MEMBERS, (member,))
            ratio = power_with_context(powers, at[1], context) * (per_limit * item(group.per_spectrum, at))
            estimate = load_lanes(group.estimate, at)
            store(group.seen, at, estimate - estimate / (1.0 + ratio * ratio))
