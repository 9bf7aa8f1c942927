"""What a recording says of itself, for its review: its settings, and where it has gaps and cuts."""

from bisect import bisect_left
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from operator import getitem
from typing import Any, NamedTuple

from shutterwise.core import InputError
from shutterwise.drivers import Recording

from ..settings.settings import GROUPS, Settings, changed

_SHOWN = [option for title in ("exposure", "denoising", "recording") for option in GROUPS[title]]


class Marks(NamedTuple):
    """The positions just after lost frames, and those at which segments begin."""

    gaps: list[int]
    cuts: list[int]


NO_MARKS = Marks([], [])


def marks_of(recording: Recording) -> Marks:
    with suppress(InputError):
        _ = recording.denoising  # now, and not on the window's thread
    indices = [recording.rows[picture.shown].index or 0 for picture in recording.picture_frames]
    starts = [segment.rows[0].index or 0 for segment in recording.segments if segment.rows]
    filmed = (segment for segment in recording.segments if segment.rows)
    starts_of_gaps = [  # of segments that are missing
        later.rows[0].index or 0
        for earlier, later in pairwise(filmed)
        if later.description.get("segment") != (earlier.description.get("segment") or 0) + 1
    ]
    with suppress(InputError):
        starts_of_gaps += [run.start for run, _ in recording.losses]
    gaps = sorted({min(bisect_left(indices, start), len(indices) - 1) for start in starts_of_gaps})
    return Marks(gaps, [bisect_left(indices, start) for start in starts[1:]])


def settings_at(recording: Recording, position: int) -> Settings | None:
    """Those with which that picture was filmed and denoised; None if the recording does not say."""
    index, values = recording.rows[recording.picture_frames[position].shown].index or 0, dict[str, Any]()
    stated = recording.settings_at(index)
    for option in _SHOWN:
        with suppress(KeyError, TypeError):
            value = reduce(getitem, option.field.split("."), stated)
            values[option.name] = tuple(value) if isinstance(value, list) else value
    with suppress(InputError, IndexError):  # it may have been denoised again since
        if (made := recording.denoising[position]).index == index and made.method:
            values |= {"method": made.method, "strength": made.strength, "param": (made.parameters or "").split()}
            if made.look_ahead or not values.get("low-delay") or made.method != "live":
                values |= {"look-ahead": made.look_ahead, "low-delay": False}
    with suppress(InputError, TypeError, AttributeError):
        return changed(Settings(), values) if values else None
    return None
