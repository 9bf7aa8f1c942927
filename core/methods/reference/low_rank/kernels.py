"""Low-rank completion: finding impulses, and finding similar patches. The completion itself is plain NumPy."""

from ....arrays import Grey, Indices, Pixels, Scratch
from ....planes.kernels import MARGIN
from ....vectors.jit import inline, kernel
from ....vectors.memory import load_block
from ....vectors.simd import absolute, total
from ..patches import FAR

VISITED = 25  # places that a three-step search looks at


@kernel
def adaptive_median(channel: Pixels, white: float, largest_radius: int, values: Scratch, out: Pixels) -> None:
    """In `out`, a copy of `channel`, give each sample at 0 or `white` the median of the smallest window whose median
    is not itself that window's lowest or highest value. `values` has room for the largest window."""
    height, width = channel.shape
    for y in range(height):
        for x in range(width):
            if channel[y, x] != 0 and channel[y, x] != white:
                continue
            for radius in range(1, largest_radius + 1):
                count = 0
                for row in range(max(y - radius, 0), min(y + radius + 1, height)):
                    for column in range(max(x - radius, 0), min(x + radius + 1, width)):
                        place, count = count, count + 1
                        while place and values[place - 1] > channel[row, column]:
                            values[place], place = values[place - 1], place - 1
                        values[place] = channel[row, column]
                out[y, x] = values[count // 2]
                if values[0] < values[count // 2] < values[count - 1]:
                    break


@inline
def _absolute_distance(source: Grey, y: int, x: int, target: Grey, to_y: int, to_x: int) -> float:
    distance = 0.0
    for plane in range(len(source)):
        difference = load_block(source, (plane, y, x)) - load_block(target, (plane, to_y, to_x))
        distance += total(absolute(difference))
    return distance


@kernel
def three_step_search(
    source: Grey,
    target: Grey,
    last_y: int,
    last_x: int,
    corners: Indices,
    starts: Indices,
    visited: Scratch,
    found: Indices,
) -> None:
    """For the 8x8 patch at each of `corners` (y, x), search `target` from `starts` in steps of 4, 2 and 1.

    `found[patch]` gets the best of the places visited, best first. `visited` is [VISITED, 3] scratch.
    """
    for patch in range(len(corners)):
        best, count = 0, 0
        centre_y, centre_x = min(max(starts[patch, 0], MARGIN), last_y), min(max(starts[patch, 1], MARGIN), last_x)
        for step in (4, 2, 1):
            for number in range(0 if step == 4 else 1, 9):
                down, across = divmod((number + 4) % 9, 3)
                to_y, to_x = centre_y + step * (down - 1), centre_x + step * (across - 1)
                inside = MARGIN <= to_y <= last_y and MARGIN <= to_x <= last_x
                distance = (
                    _absolute_distance(source, corners[patch, 0], corners[patch, 1], target, to_y, to_x)
                    if inside
                    else FAR
                )
                visited[count, 0], visited[count, 1], visited[count, 2] = distance, to_y, to_x
                best, count = count if distance < visited[best, 0] else best, count + 1
            centre_y, centre_x = int(visited[best, 1]), int(visited[best, 2])
        for rank in range(found.shape[1]):
            for place in range(VISITED):
                best = place if visited[place, 0] < visited[best, 0] else best
            usable = visited[best, 0] < FAR  # in a tiny picture the best stands in for those that there are not
            found[patch, rank, 0], found[patch, rank, 1] = (
                (int(visited[best, 1]), int(visited[best, 2])) if usable else (centre_y, centre_x)
            )
            visited[best, 0] = FAR
