"""The steps by which `live` gives up quality for time, in the order in which that costs least."""

import math
from itertools import accumulate
from typing import Any, NamedTuple

from .merger import EVERYWHERE
from .wiener import Thoroughness

NOWHERE = math.inf


class Effort(NamedTuple):
    """The least activity at which each kind of work is done. In calmer places the canvas does well enough alone."""

    history: float
    future: tuple[float, ...]  # for each of the next frames
    local_motion: float
    filtering: Thoroughness
    second_lattice: float = EVERYWHERE
    colour_lattice: float = EVERYWHERE  # the same for colour
    canvas_stride: int = 1  # one frame in so many goes into the canvas


_FULL = Effort(0.15, (0.2, 0.3), 0.2, Thoroughness(EVERYWHERE, 0.2, 0.3, 2))
# The network wants to see the merge of every plane everywhere.
FOR_THE_NETWORK = _FULL._replace(filtering=_FULL.filtering._replace(colour=EVERYWHERE))
_STEPS: list[dict[str, Any]] = [
    {"history": 0.4, "future": (0.6,), "local_motion": 0.6, "filtering": Thoroughness(EVERYWHERE, 0.6, NOWHERE, 4)},
    {"filtering": Thoroughness(0.4, NOWHERE, NOWHERE, 4), "colour_lattice": 0.6},
    {"second_lattice": 0.6},
    {"history": 1.0, "future": (), "local_motion": 1.0},
    {"canvas_stride": 2},
    {"history": NOWHERE, "second_lattice": NOWHERE, "filtering": Thoroughness(NOWHERE, NOWHERE, NOWHERE, 4)},
]
EFFORTS = list(accumulate(_STEPS, lambda effort, step: effort._replace(**step), initial=_FULL))
