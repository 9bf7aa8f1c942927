"""Portz, Zhang and Jiang: block-matching flow, and filtering along the part of it that is consistent.

Flow is whole pixels, `[row, column, (x, y)]`, for cells that are `step` pixels square.
"""

import math
from typing import NamedTuple

from ....arrays import Floats, Grey, MotionField, Planes, Scratch
from ....planes.kernels import MARGIN
from ....vectors.jit import kernel
from ....vectors.memory import full_block, store
from ..patches import FAR, squared_distances, weighted_distance


@kernel
def match_blocks(
    source: Grey, target: Grey, statistics: Floats, height: int, width: int, radius: int, side: int, step: int,
    flow: MotionField, tile: Scratch, first: int, last: int,
) -> None:  # fmt: skip
    """Replace each vector by the best within `radius` of it, by patches of `side` (8 or 16) around the cell.

    The pictures start at `MARGIN`. A vector that leads outside the picture is brought back to its edge.
    """
    corner = MARGIN + (step - side) // 2
    for row in range(first, last):
        for column in range(flow.shape[1]):
            y, x = row * step, column * step
            centre_x = min(max(x + flow[row, column, 0], 0), width - 1)
            centre_y = min(max(y + flow[row, column, 1], 0), height - 1)
            bottom, right = min(centre_y + radius, height - 1), min(centre_x + radius, width - 1)
            best, best_x, best_y = FAR, centre_x, centre_y
            for top in range(max(centre_y - radius, 0), bottom + 1, 8):
                for left in range(max(centre_x - radius, 0), right + 1, 8):
                    distances = full_block(0.0)
                    for down in range(corner, corner + side, 8):
                        for across in range(corner, corner + side, 8):
                            distances += squared_distances(
                                source, y + down, x + across, target, statistics, top + down, left + across
                            )
                    store(tile, (0, 0), distances)
                    for r in range(min(8, bottom + 1 - top)):
                        for c in range(min(8, right + 1 - left)):
                            # A tie, as on a blank wall, goes to the vector that is already there.
                            if tile[r, c] < best or (
                                tile[r, c] == best and top + r == centre_y and left + c == centre_x
                            ):
                                best, best_x, best_y = tile[r, c], left + c, top + r
            flow[row, column, 0], flow[row, column, 1] = best_x - x, best_y - y


class Weighing(NamedTuple):
    spread: float  # the sum of both frames' beta squared
    threshold: float  # tau
    consistency: float  # the forward-backward error from which flow is not trusted
    patch: Floats  # the weights of the patch distance, for 7x7 patches


@kernel
def add_neighbour(
    centre: Planes, other: Planes, forward: MotionField, backward: MotionField, step: int, weighing: Weighing,
    consistent: Floats, sums: Floats, first: int, last: int,
) -> None:  # fmt: skip
    """Add one frame's weighted pixels to `sums[:-1]` and their weights to `sums[-1]`, for rows `first` to `last`.

    Only pixels that are set in `consistent` are looked at, and those whose flow is not consistent are cleared.
    """
    height, width = consistent.shape
    scale = weighing.spread**-1.5
    for y in range(first, last):
        for x in range(width):
            move_x, move_y = forward[y // step, x // step, 0], forward[y // step, x // step, 1]
            to_x, to_y = x + move_x, y + move_y
            if not (consistent[y, x] and 0 <= to_x < width and 0 <= to_y < height):
                consistent[y, x] = False
                continue
            back = backward[to_y // step, to_x // step]
            if (move_x + back[0]) ** 2 + (move_y + back[1]) ** 2 >= weighing.consistency:
                consistent[y, x] = False
                continue
            corner = MARGIN - 3
            distance = weighted_distance(
                centre, y + corner, x + corner, other, to_y + corner, to_x + corner, weighing.patch
            )
            if distance <= weighing.threshold:
                weight = scale * math.exp(-distance / weighing.spread)
                for plane in range(len(centre)):
                    sums[plane, y, x] += weight * other[plane, to_y + MARGIN, to_x + MARGIN]
                sums[-1, y, x] += weight
