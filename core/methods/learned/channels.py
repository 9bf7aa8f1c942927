"""Which channel of the network's inputs and outputs is what. A *fine* feature takes four: a cell's pixels."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

# The first channels of features for each of three planes. All of these change their sign in a negative of the picture.
RESULT, MERGED, NOISY = 0, 12, 24  # fine
COARSE, CLIPPING, MAPS = 36, 39, 42
SHARE_LEFT, COARSENESS, COLOUR_RATIO, COLOUR_COARSENESS, TINT = range(MAPS, MAPS + 5)  # the tint takes two
OF_THE_FRAME, IS_COLOUR, IS_MOSAIC, STATISTICS, NEIGHBOURS = 48, 54, 55, 56, 63
TEXTURE = STATISTICS + 3  # how far the result's finest detail stands above the noise that is left
# Within a neighbour's, after its fine result. The colours are the result's two, and the noisy frame's.
ITS_NOISY, ITS_COLOURS, ITS_STATISTICS, PER_NEIGHBOUR = 4, 8, 12, 15
DIRECT_OUTPUTS = 12  # four for each plane; the gates follow


class Gate(NamedTuple):
    """An `output` says how much of a `feature` to add to the changes from `into` on. `step` is 1 if it is fine."""

    into: int
    output: int
    feature: int
    step: int = 1


def count_features(neighbours: int) -> int:
    return NEIGHBOURS + PER_NEIGHBOUR * neighbours


def firsts_of(neighbours: int) -> range:
    return range(NEIGHBOURS, count_features(neighbours), PER_NEIGHBOUR)


def signed_features(neighbours: int) -> list[int]:
    """Those that change their sign in a negative of the picture."""
    return [*range(MAPS), *(first + part for first in firsts_of(neighbours) for part in range(ITS_STATISTICS))]


def fine_features(neighbours: int) -> list[int]:
    """The first channel of each."""
    return [*range(RESULT, COARSE, 4), *(first + part for first in firsts_of(neighbours) for part in (0, ITS_NOISY))]


def reordered(count: int, fine: Iterable[int], pixels: Sequence[int]) -> list[int]:
    """So many channels, with the four from each of `fine` on in the order of `pixels`."""
    order = list(range(count))
    for first in fine:
        order[first : first + 4] = (first + pixel for pixel in pixels)
    return order


def _offered(neighbours: int) -> list[int]:
    """The features that brightness has gates for."""
    return [RESULT, MERGED, NOISY, *(first + part for first in firsts_of(neighbours) for part in (0, ITS_NOISY))]


def pairs_for(neighbours: int) -> list[tuple[int, int]]:
    """The size of each feature that is offered, and its product with the noisy frame's: both slow to learn."""
    offered = _offered(neighbours)
    return [(channel, channel) for channel in offered] + [(NOISY, channel) for channel in offered if channel != NOISY]


def gates_for(neighbours: int) -> list[Gate]:
    """Brightness's first. The colours share theirs, but for those by which they borrow the detail of brightness."""
    gates = [Gate(0, output, feature) for output, feature in enumerate(_offered(neighbours), DIRECT_OUTPUTS)]
    output = gates[-1].output + 1
    for colour, into in enumerate((4, 8)):
        gates += Gate(into, output + colour, RESULT), Gate(into, output + 2, MERGED + into)
        gates += [Gate(into, output + 3, NOISY + into)]
        gates += (
            Gate(into, own, at + ITS_COLOURS + colour, 0) for own, at in enumerate(firsts_of(neighbours), output + 4)
        )
    return gates
