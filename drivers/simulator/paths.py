"""Where the window is at each time, as (x, y) in pixels from the middle of the scene."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels

from ..files.gyro import read_gyro_log
from ..options import CameraOptions
from . import mounts

TRAVEL_PX = (2240, 220)  # no path strays further than half of this from the middle
VISIT_S = 2.0
_FOCAL_WIDTHS = 1.25  # the usual lens, which sees 44 degrees across
_LEG_S, _TOP_SPEED_PX_S = 2.0, 750.0
_HEADINGS = np.array([0.22, -0.22, 0.22, np.pi + 0.22, np.pi - 0.22, np.pi + 0.22])
_DIRECTIONS = np.c_[np.cos(_HEADINGS), np.sin(_HEADINGS)]
_LEG_PX = _TOP_SPEED_PX_S * _LEG_S / 2
_CORNERS = _LEG_PX * (np.cumsum(_DIRECTIONS, axis=0) - _DIRECTIONS - _DIRECTIONS[:3].sum(axis=0) / 2)
# Sway, wobble and tremor: (Hz, pixels). The frequencies share no period.
_SHAKE = np.array([(0.23, 55.0), (0.59, 24.0), (1.13, 8.0), (2.17, 1.6), (4.3, 0.25), (8.9, 0.05)])
_SHAKE_PHASES = np.array([(0.0, 1.1), (2.0, 0.3), (4.1, 2.9), (1.2, 5.0), (3.3, 0.8), (5.2, 2.2)])
_SHAKE_CYCLE_S = 4.0


def zigzag(time_s: Pixels) -> Pixels:
    """The paper's path: legs of two seconds, on each of which the speed rises from 0 to 750 px/s and falls again."""
    leg, share = np.divmod(time_s / _LEG_S, 1)
    index = leg.astype(int) % len(_HEADINGS)
    along = _LEG_PX * (share - np.sin(2 * np.pi * share) / (2 * np.pi))
    return np.asarray(_CORNERS[index] + along[:, None] * _DIRECTIONS[index])


def shake(time_s: Pixels) -> Pixels:
    """A hand that shakes for three seconds and holds still for one."""
    cycle, into_s = np.divmod(time_s, _SHAKE_CYCLE_S)
    share = np.minimum(into_s / (_SHAKE_CYCLE_S - 1), 1)
    # The shake runs on a clock that speeds up and stops smoothly, so it comes to rest wherever it is.
    clock_s = 2 * (cycle + share - np.sin(2 * np.pi * share) / (2 * np.pi))
    angles = 2 * np.pi * _SHAKE[:, 0, None] * (1, 1.17) * clock_s[:, None, None] + _SHAKE_PHASES
    return np.asarray((_SHAKE[:, 1, None] * np.sin(angles)).sum(axis=1))


def still(time_s: Pixels) -> Pixels:
    return np.zeros((len(time_s), 2))


def object_path(time_s: Pixels, width: int) -> Pixels:
    """The object's place from the middle of the window: to and fro in six seconds, bobbing a little."""
    return np.asarray(
        np.c_[-0.3 * width * np.cos(2 * np.pi * time_s / 6), 0.01 * width * np.sin(2 * np.pi * time_s / 2)]
    )


def visitor_path(time_s: Pixels, size: tuple[int, int], every_s: float) -> Pixels:
    """A mouse's place from the middle of the window. Half way through each `every_s` it runs across, low down."""
    along = (time_s % every_s - every_s / 2) / VISIT_S
    return np.asarray(np.c_[1.1 * size[0] * (along - 0.5), size[1] * (0.3 + 0.05 * np.sin(9 * along))])


PATHS: dict[str, Callable[[Pixels], Pixels]] = {"zigzag": zigzag, "shake": shake, "still": still}
PATH_NAMES = (*PATHS, *mounts.MOUNTS)


def poses_for(options: CameraOptions, width: int) -> Callable[[Pixels], Pixels]:
    """The function from times to (x, y, roll in radians)."""
    if options.path not in PATH_NAMES:
        raise InputError(f"unknown path {options.path!r}: choose from {', '.join(PATH_NAMES)}")
    if options.gyro_log is not None:
        turning = mounts.recorded(*read_gyro_log(Path(options.gyro_log)))
    elif options.path in mounts.MOUNTS:
        turning = mounts.synthetic(options.path)
    else:
        return lambda time_s: np.column_stack([PATHS[options.path](time_s), np.zeros(len(time_s))])
    focal_px = options.focal_length_px or _FOCAL_WIDTHS * width
    return lambda time_s: turning(time_s) * (focal_px, focal_px, 1)
