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
    calm: tuple[float, float] = (0.17, 3.3)  # `Arrival.calm`
    second_lattice: tuple[float, float] = (EVERYWHERE, EVERYWHERE)  # for brightness, and for colour
    canvas_stride: int = 1  # one frame in so many goes into the canvas
    keeps_events: bool = True


def _from(activity: float, **shortcut: Any) -> dict[str, Any]:
    """The fields that leave to the canvas all that has less `activity`."""
    alone = _FULL.shortcut._replace(activity=activity, **shortcut)
    return {"history": activity, "local_motion": activity, "shortcut": alone}


_SHORTCUT = Shortcut(activity=0.15, variance=0.6, most_variance=20.0, detail=30.0, chi_square=6.0, flatness=(0.1, 0.2))
_FULL = Effort(0.15, (0.2, 0.3), 0.2, Thoroughness(EVERYWHERE, 0.2, 0.2, 2), _SHORTCUT)
_ANY_CANVAS: dict[str, Any] = {"variance": 1.0, "most_variance": math.inf, "detail": math.inf, "flatness": (0.15, 0.5)}
_STEPS: list[dict[str, Any]] = [
    {
        **_from(0.3, most_variance=60.0, detail=100.0),
        "future": (0.3, 0.6),
        "filtering": Thoroughness(0.3, 0.6, 0.6, 2),
        "calm": (0.6, 4.0),
    },
    {
        **_from(0.5, **_ANY_CANVAS),
        "future": (0.6,),
        "filtering": Thoroughness(0.3, 0.6, NOWHERE, 4),
        "second_lattice": (EVERYWHERE, NOWHERE),
    },
    {"filtering": Thoroughness(NOWHERE, NOWHERE, NOWHERE, 4), "second_lattice": (NOWHERE, NOWHERE)},
    {**_from(1.0, **_ANY_CANVAS | {"flatness": (0.15, NOWHERE)}), "future": ()},
    {"canvas_stride": 2},
    {**_from(1.0, **_ANY_CANVAS | {"flatness": (0.25, NOWHERE)}), "history": NOWHERE, "keeps_events": False},
]
EFFORTS = list(accumulate(_STEPS, lambda effort, step: effort._replace(**step), initial=_FULL))
# With no look-ahead more noise is left after the merge, so full effort filters everywhere, and twice as densely.
UNDELAYED_EFFORTS = [Effort(0.1, (), 0.15, Thoroughness(EVERYWHERE, EVERYWHERE, EVERYWHERE, 1)), *EFFORTS[1:]]
