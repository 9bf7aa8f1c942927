"""The one budget of memory, from which every queue of frames in the process takes its share."""

import os
from contextlib import suppress
from enum import Enum
from pathlib import Path

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def memory_bytes() -> float:
    """All the memory that this computer, or its container, has."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows refuses an allocation instead
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limits)


BUDGET_BYTES = min(1.7e9, memory_bytes() / 4)


class Share(Enum):
    """What frames wait for, with its part of the budget in percent."""

    CAPTURE = 18
    RAW_WRITER = 30
    PRE_ROLL = 22  # less than the raw writer's, which takes all of it at once
    DENOISER = 11
    OUTPUTS = 19

    @property
    def size_bytes(self) -> float:
        return BUDGET_BYTES * self.value / 100
