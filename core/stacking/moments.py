"""Which frames make one picture, and which of them it shows. Only their timestamps decide, so any reader agrees."""

import math
from collections.abc import Sequence
from itertools import groupby

from ..errors import InputError

SLOWEST_HZ, FASTEST_HZ = 1e-6, 10_000


def check_picture_rate(rate_hz: float | None) -> None:
    if rate_hz is not None and not SLOWEST_HZ <= rate_hz <= FASTEST_HZ:
        raise InputError(f"the picture rate must be above zero and at most {FASTEST_HZ}, not {rate_hz:g}")


def picture_number(timestamp_ns: int, rate_hz: float) -> int:
    """Picture n takes the frames that are nearest to n periods after time zero."""
    return math.floor(timestamp_ns * rate_hz / 1e9 + 0.5)


def shown_among(timestamps_ns: Sequence[int]) -> int:
    """The place of the frame that is nearest to the middle of them."""
    twice_the_middle_ns = timestamps_ns[0] + timestamps_ns[-1]
    return min(range(len(timestamps_ns)), key=lambda place: abs(2 * timestamps_ns[place] - twice_the_middle_ns))


def spans_of(timestamps_ns: Sequence[int], rate_hz: float) -> list[range]:
    """The places of each picture's frames."""
    spans = [range(0)]
    for _, frames in groupby(timestamps_ns, lambda timestamp_ns: picture_number(timestamp_ns, rate_hz)):
        spans.append(range(spans[-1].stop, spans[-1].stop + len(list(frames))))
    return spans[1:]
