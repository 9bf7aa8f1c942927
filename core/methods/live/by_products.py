"""What the merge leaves beside its picture: the history, the weight map, and where the filter is needed."""

import numpy as np

from ...arrays import BlockMap, Floats, Planes
from ...motion.warp import UNUSABLE
from ...vectors.bands import COARSE
from ...vectors.jit import inline, integer, single
from ...vectors.memory import full_row, item, load_block, load_row, store
from ...vectors.simd import total
from .band import FIRST_BLOCK, INFLATED, UNMERGED, WITH_PAST, Band, Place
from .fetch import Neighbours
from .kalman import is_blurred
from .triage import NOW, Triage, is_merged
from .tuning import WEIGHT_MAP_SHARES

ACTIVITY_A_VARIANCE = single(0.03)


@inline
def _all_four(values: BlockMap, least: float, row: int, column: int) -> bool:
    """Whether all four blocks that this one of lattice 1 lies on have the `least` value or more."""
    above = min(item(values, (row - 1, column - 1)), item(values, (row - 1, column)))
    return bool(min(above, item(values, (row, column - 1)), item(values, (row, column))) >= least)


@inline
def write_history(
    neighbours: Neighbours, triage: Triage, at: Place, down: int, band: Band, history: Planes, variance: BlockMap
) -> None:
    """Write the history of merged tiles. Where the past was left out, the canvas has brought it to the whole merge."""
    activity, for_past = neighbours.activity, neighbours.least_activity[0] if neighbours.past_count else single(np.inf)
    row, band_row = at.row + down, at.band_row + down
    for column in range(FIRST_BLOCK, activity.shape[1] - 1):
        tile, x = (column + 1) >> 1, 8 * column - 4
        if is_merged(triage, tile, down, integer(1)):
            pixels = band.with_past if _all_four(activity, for_past, row, column) else band.merged
            for plane in range(len(history)):
                store(history, (plane, 8 * row - 4, x), load_block(pixels, (plane, 8 * band_row - 4, x)))
        stage, is_there = (
            WITH_PAST if item(activity, (row, column)) >= for_past else 0,
            item(triage.merged, (NOW, tile)),
        )
        for plane in range(len(history)):
            left = load_row(band.variance, (stage, plane, band_row, column)) if is_there else full_row(UNUSABLE)
            store(variance, (plane, row, column), left)


@inline
def write_weights(own: BlockMap, row: int, band_row: int, band: Band, blur: Floats, weights: BlockMap) -> None:
    """A Kalman filter keeps as much of its start as it does of its variance."""
    for column in range(FIRST_BLOCK, own.shape[2] - 1):
        above = item(own, (0, row - 1, column - 1, 0)) + item(own, (0, row - 1, column, 0))
        start = above + item(own, (0, row, column - 1, 0)) + item(own, (0, row, column, 0))
        left = load_row(band.variance, (1, 0, band_row, column)) * load_row(WEIGHT_MAP_SHARES, 0)
        if is_blurred(blur):
            kept = total(left / load_row(band.variance, (INFLATED, 0, band_row, column)))
        else:
            kept = single(4) * total(left) / start
        weights[row - FIRST_BLOCK, column - FIRST_BLOCK] = single(1) - kept


@inline
def note_filtering(activity: BlockMap, triage: Triage, at: Place, band: Band) -> None:
    """Noise that is left counts as activity does."""
    for down in range(at.first, at.last):
        for column in range(1, activity.shape[1]):
            tile, its_activity = (column + 1) >> 1, item(activity, (at.row + down, column))
            left = item(band.variance, (0, 0, at.band_row + down, column, COARSE))
            is_wanted = is_merged(triage, tile, down, integer(1))
            band.activity[at.band_row + down, column] = (
                max(its_activity, ACTIVITY_A_VARIANCE * left) if is_wanted else UNMERGED
            )


@inline
def repeat_edges(variance: BlockMap, rows: tuple[int, int]) -> None:
    """Copy the edge's variance into the blocks around the picture that lie beside these rows."""
    planes, height, width, _ = variance.shape
    for plane in range(planes):
        for row in range(0 if rows[0] == FIRST_BLOCK else rows[0], height if rows[1] == height - 1 else rows[1]):
            inside = min(max(row, FIRST_BLOCK), height - 2)
            for column in range(width):
                if row != inside or not FIRST_BLOCK <= column < width - 1:
                    nearest = plane, inside, min(max(column, FIRST_BLOCK), width - 2)
                    store(variance, (plane, row, column), load_row(variance, nearest))
