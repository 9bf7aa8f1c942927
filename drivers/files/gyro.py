"""A gyroscope's log: a table of times and rates of turn, as phones, flight controllers and data sets write it."""

import math
import re
from pathlib import Path

import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Floats

from .table import HEADER_LINES, names_in, read_table
from .text import parse_number, read_text

_AXES = {"yaw": "y", "pitch": "x", "roll": "z"}  # a camera looks along z, and its rows run along x
_TIME_WORDS = {"t", "time", "timestamp", "timestamps", "seconds"}
_RATE_WORDS = {"gyr", "gyro", "gyroscope", "w", "omega", "rate", "dps"}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_FASTEST_RAD_S = 35.0  # 2000 degrees a second, where gyroscopes end
_LONGEST_STEP_S, _SHORTEST_STEP_S = 0.5, 1e-5


def read_gyro_log(path: Path) -> tuple[Floats, Floats]:
    """Seconds from its start, and [sample, (yaw, pitch, roll)] in radians a second."""
    head = read_text(path).split("\n", HEADER_LINES)[:HEADER_LINES]
    columns = _find_columns(path, head)
    samples: list[list[float]] = []
    for cells in read_table(path, columns):
        values = [cells.number(name) for name in columns]
        if None in values and any(value is not None for value in values):
            raise InputError(f"{cells.where}: {columns[values.index(None)]} has no value")
        if sample := [value for value in values if value is not None]:
            if samples and sample[0] < samples[-1][0]:
                raise InputError(f"{cells.where}: the time goes backwards")
            samples.append(sample)
    if len(samples) < 2:
        raise InputError(f"{path} has fewer than two samples")
    table = np.array(samples, float)
    unit_s = next((_SECONDS[word] for word in _words(columns[0]) if word in _SECONDS), 1.0)
    times_s = (table[:, 0] - table[0, 0]) * (_stated(head, "tscale") or unit_s)
    units_rad = [math.pi / 180 if _words(name) & {"deg", "degrees", "dps"} else 1.0 for name in columns[1:]]
    rates_rad_s = table[:, 1:] * (_stated(head, "gscale") or units_rad)
    if not _SHORTEST_STEP_S < (step_s := times_s[-1] / (len(times_s) - 1)) < _LONGEST_STEP_S:
        raise InputError(f"{path} has a sample every {step_s:g} s: name the time's unit, as in time_ms or time_us")
    if (fastest := np.abs(rates_rad_s).max()) > _FASTEST_RAD_S:
        raise InputError(
            f"{path} turns at {fastest:g} radians a second: if those are degrees, write yaw_deg_s and so on"
        )
    return times_s, rates_rad_s


def _words(name: str) -> set[str]:
    """A column's words, with gx and gyrox taken apart."""
    return set(re.sub(r"(?<![a-z])(g|w|gyr|gyro)([xyz])(?![a-z])", r"\1_\2", name).split("_"))


def _find_columns(path: Path, head: list[str]) -> list[str]:
    for line in head:
        for delimiter in ",;\t|":
            names = names_in(line, delimiter)
            found = [next((name for name in names if _words(name) & _TIME_WORDS), None)]
            found += [_rate_column(names, angle, axis) for angle, axis in _AXES.items()]
            if len(columns := [name for name in dict.fromkeys(found) if name]) == len(found):
                return columns
    raise InputError(f"{path} has no header that names the time and three rates, such as time_s,yaw,pitch,roll")


def _rate_column(names: list[str], angle: str, axis: str) -> str | None:
    """The column of a rate. Many logs hold angles and accelerations too, so one that says it is a rate comes first."""
    rates = [name for name in names if _words(name) & {angle, axis} and _is_rate(name)]
    return next(iter(rates or [name for name in names if name in (angle, axis)]), None)


def _is_rate(name: str) -> bool:
    words = _words(name)
    is_per_second = words & {"rad", "deg", "degrees"} and words & {"s", "sec"}
    return bool(is_per_second or words & _RATE_WORDS or re.fullmatch("g_?[xyz]", name))


def _stated(head: list[str], name: str) -> float | None:
    """A factor from the lines above the table, which Gyroflow's .gcsv has."""
    try:
        return next((parse_number(line[len(name) + 1 :]) for line in head if line.startswith(f"{name},")), None)
    except ValueError:
        return None
