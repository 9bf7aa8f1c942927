"""The steps by which `live` gives up quality for time, in the order in which that costs least."""

import math
from itertools import accumulate
from typing import Any, NamedTuple

from .triage import Shortcut
from .wiener import Thoroughness

EVERYWHERE, NOWHERE = -10.0, math.inf  # as the least activity at which something is done
NO_SHORTCUT = Shortcut(EVERYWHERE, 0.0, 0.0, 0.0, 0.0, (NOWHERE, NOWHERE))


class Effort(NamedTuple):
    """The least activity at which each kind of work is done. In calmer places the canvas does well enough alone."""

    history: float
    future: tuple[float, ...]  # for each of the next frames
    local_motion: float
    filtering: Thoroughness
    shortcut: Shortcut = NO_SHORTCUT
    calm: tuple[float, float] = (0.3, 4.0)  # `Arrival.calm`
    second_lattice: tuple[float, float] = (EVERYWHERE, EVERYWHERE)  # for brightness, and for colour
    keeps_events: bool = True
    canvas_stride: int = 1  # one frame in so many goes into the canvas


_FULL = Effort(
    0.15, (0.2, 0.3), 0.2, Thoroughness(EVERYWHERE, 0.2, 0.3, 2), Shortcut(0.15, 0.6, 60.0, 30.0, 6.0, (0.1, 0.2))
)
# The network wants to see the merge of every plane everywhere.
FOR_THE_NETWORK = _FULL._replace(filtering=_FULL.filtering._replace(colour=EVERYWHERE), shortcut=NO_SHORTCUT)
_STEPS: list[dict[str, Any]] = [
    {"history": 0.4, "future": (0.6,), "local_motion": 0.6, "filtering": Thoroughness(EVERYWHERE, 0.6, NOWHERE, 4)},
    {"filtering": Thoroughness(0.4, NOWHERE, NOWHERE, 4), "second_lattice": (0.3, 0.6)},
    {},
    {"history": 1.0, "future": (), "local_motion": 1.0},
    {"canvas_stride": 2},
    {"history": NOWHERE, "second_lattice": (NOWHERE, NOWHERE), "filtering": Thoroughness(NOWHERE, NOWHERE, NOWHERE, 4)},
]
EFFORTS = list(accumulate(_STEPS, lambda effort, step: effort._replace(**step), initial=_FULL))
