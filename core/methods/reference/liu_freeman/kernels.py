"""Liu and Freeman: each pixel's approximate nearest patches, and non-local means over those along its motion path.

Pictures are planes with `MARGIN`; positions are in the picture. `nearest[y, x, k]` is (x, y), the pixel itself first.
"""

import math

from ....arrays import Floats, Indices, MotionField, Planes
from ....planes.kernels import MARGIN
from ....vectors.jit import inline, kernel
from ..patches import FAR, weighted_distance


@inline
def _offer(
    picture: Planes,
    weights: Floats,
    corner: int,
    nearest: Indices,
    distances: Floats,
    y: int,
    x: int,
    to_y: int,
    to_x: int,
) -> None:
    """Push a patch into the pixel's queue, which stays in rising order and holds no patch twice."""
    queue, ranks = nearest[y, x], distances[y, x]
    to_y, to_x = min(max(to_y, 0), nearest.shape[0] - 1), min(max(to_x, 0), nearest.shape[1] - 1)
    for place in range(len(queue)):
        if queue[place, 0] == to_x and queue[place, 1] == to_y:
            return
    distance = weighted_distance(picture, y + corner, x + corner, picture, to_y + corner, to_x + corner, weights)
    place = len(queue) - 1
    if place == 0 or distance >= ranks[place]:
        return
    while place > 1 and ranks[place - 1] > distance:
        ranks[place], queue[place, 0], queue[place, 1] = ranks[place - 1], queue[place - 1, 0], queue[place - 1, 1]
        place -= 1
    ranks[place], queue[place, 0], queue[place, 1] = distance, to_x, to_y


@kernel
def search_nearest(
    picture: Planes, weights: Floats, radius: int, rounds: int, normals: Floats, nearest: Indices, distances: Floats,
    first: int, last: int,
) -> None:  # fmt: skip
    """Fill rows `first` to `last`: random patches, then rounds of propagation and random search.

    `normals` is a supply of standard normal numbers, used in turn. A place that stays empty has distance `FAR`.
    """
    width, count, corner = nearest.shape[1], nearest.shape[2], MARGIN - radius
    spread, drawn = width / 3, 0
    tries = min(int(math.log2(max(spread, 2.0))), count)
    for sweep in range(rounds + 1):
        direction = 1 if sweep % 2 else -1
        for row in range(last - first):
            y = first + row if direction > 0 else last - 1 - row
            for column in range(width):
                x = column if direction > 0 else width - 1 - column
                if sweep == 0:
                    nearest[y, x, :, 0], nearest[y, x, :, 1], distances[y, x], distances[y, x, 0] = x, y, FAR, 0
                for place in range(1, count if sweep else 0):
                    if column:
                        beside = nearest[y, x - direction, place]
                        _offer(picture, weights, corner, nearest, distances, y, x, beside[1], beside[0] + direction)
                    if row:
                        beside = nearest[y - direction, x, place]
                        _offer(picture, weights, corner, nearest, distances, y, x, beside[1] + direction, beside[0])
                reach = spread
                for _ in range(tries if sweep else count - 1):
                    reach, drawn = reach / 2 if sweep else reach, drawn + 2 if drawn + 3 < len(normals) else 0
                    to_y, to_x = y + round(reach * normals[drawn]), x + round(reach * normals[drawn + 1])
                    _offer(picture, weights, corner, nearest, distances, y, x, to_y, to_x)


@kernel
def add_support(
    centre: Planes, shifted: Floats, nearest: Indices, path: MotionField, weights: Floats, radius: int, decay: float,
    sums: Floats, first: int, last: int,
) -> None:  # fmt: skip
    """Add the patches of another frame that are nearest to where `path[y, x]` leads, to half a pixel.

    `shifted[down, across]` is that frame sampled so many half pixels further on.
    Pixels go to `sums[:-1]` and their weights to `sums[-1]`. `weights` is already divided by twice sigma squared.
    """
    height, width, count = nearest.shape[:3]
    corner = MARGIN - radius
    for y in range(first, last):
        for x in range(width):
            half_x, half_y = 2 * path[y, x, 0] + 0.5, 2 * path[y, x, 1] + 0.5
            if not (0 <= half_x < 2 * width and 0 <= half_y < 2 * height):
                continue
            queue, other = nearest[int(half_y) >> 1, int(half_x) >> 1], shifted[int(half_y) & 1, int(half_x) & 1]
            for place in range(count):
                to_x, to_y = queue[place, 0], queue[place, 1]
                if place and to_x == queue[0, 0] and to_y == queue[0, 1]:
                    break  # an empty place
                distance = weighted_distance(
                    centre, y + corner, x + corner, other, to_y + corner, to_x + corner, weights
                )
                weight = decay * math.exp(-distance)
                for plane in range(len(centre)):
                    sums[plane, y, x] += weight * other[plane, to_y + MARGIN, to_x + MARGIN]
                sums[-1, y, x] += weight
