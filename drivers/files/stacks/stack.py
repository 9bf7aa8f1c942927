"""The planes of one position, by time, depth and channel; and what a file's own axes mean in those terms."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels

from ..footage import Picture
from ..metadata import Metadata

MAX_PLANES = 10_000_000
_CHEAP_PLANES, _LEAST_PLANE_BYTES = 200_000, 16
MOST_LIKELY_CHANNELS = 7  # ImageJ's composites have no more
Read: TypeAlias = Callable[[Iterable[int]], Generator[Picture, None, None]]  # the planes with these numbers
Warn: TypeAlias = Callable[[str], None]
_AS_STATED, _MOSTLY = 0.1, 0.75
_POSITION_AXES, _UNNAMED_AXES = "RM", "QI"  # in tifffile's letters


class Damaged(InputError):
    """A plane that is cut off or cannot be decoded. At the end of the footage, that is no reason to give up."""


class Counts(NamedTuple):
    times: int
    planes: int = 1
    channels: int = 1


class Stack(ABC):
    def __init__(self, counts: Counts, facts: Metadata) -> None:
        self.counts, self.facts = counts, facts
        self.times_ns: Pixels | tuple[()] = ()  # on the file's own clock
        self.table: Path | None = None  # with a row of facts for each time point

    def use_times(self, times_ns: Pixels) -> None:
        """Take each frame's own time. If some are equal or out of order, they give only a rate."""
        if len(times_ns) < self.counts.times:
            return
        steps_s, stated_s = np.diff(times_ns := times_ns[: self.counts.times]) / 1e9, self.facts.interval_s
        if (steps_s > 0).all():
            self.times_ns = times_ns
            # The interval that was asked for is often not the one that the camera could give.
            if len(steps_s) and not (stated_s and abs(np.median(steps_s) / stated_s - 1) < _AS_STATED):
                self.facts = replace(self.facts, interval_s=float(np.median(steps_s)))
        elif not stated_s and steps_s.mean() > 0 and (steps_s >= 0).mean() > _MOSTLY:
            self.facts = replace(self.facts, interval_s=float(steps_s.mean()))

    @abstractmethod
    def pictures(self, plane: int, channel: int, start: int) -> Generator[Picture, None, None]: ...


class NumberedStack(Stack):
    """A stack whose planes `read` knows by their `numbers[time, plane, channel]`."""

    def __init__(self, numbers: Pixels, read: Read, facts: Metadata) -> None:
        super().__init__(Counts(*numbers.shape), facts)
        self.numbers, self._read = numbers, read

    def pictures(self, plane: int, channel: int, start: int) -> Generator[Picture, None, None]:
        return self._read(map(int, self.numbers[start:, plane, channel]))


def check_planes(count: int, path: Path) -> None:
    if count > MAX_PLANES:
        raise InputError(f"{path} says that it has {count} planes, above the limit of {MAX_PLANES // 10**6} million")


def check_claim(count: int, path: Path, size_bytes: int) -> None:
    """Refuse more planes than the file could hold, for layouts that take time and memory for each that is claimed."""
    check_planes(count, path)
    if count > max(_CHEAP_PLANES, size_bytes // _LEAST_PLANE_BYTES):
        raise InputError(f"{path} says that it has {count} planes, but has only {size_bytes} bytes")


def stacks_of(
    path: Path, axes: Sequence[tuple[str, int]], present: Pixels | int, read: Read, facts: Metadata, warn: Warn
) -> list[NumberedStack]:
    """A stack for each position. `axes` are the letters and sizes by which the file counts its planes, slowest first.

    `present` says which of them are there, or how many are from the first on.
    """
    axes = [(letter, size) for letter, size in axes if size != 1]
    check_planes(count := math.prod(size for _, size in axes), path)
    roles, facts = _roles(path, axes, facts, warn)
    order = sorted(range(len(axes)), key=lambda place: "RTZC".index(roles[place]))
    shape = [math.prod(size for (_, size), its in zip(axes, roles, strict=True) if its == role) for role in "RTZC"]
    numbers = np.arange(count).reshape([size for _, size in axes]).transpose(order).reshape(shape)
    is_there = numbers < present if isinstance(present, int) else present[numbers]
    stacks, begun = [], np.flatnonzero(is_there.any(axis=(1, 2, 3)))
    if 1 < shape[0] > len(begun):
        warn(f"{path} is cut short, or lacks a file: it has {len(begun)} of its {shape[0]} positions")
    for position in begun if shape[0] > 1 else [0]:
        its_planes = is_there[position]
        name = f"position {position + 1} of {path}" if shape[0] > 1 else str(path)
        whole = its_planes.all(axis=(1, 2))
        times = len(whole) if whole.all() else int(whole.argmin())
        if whole[times:].any():
            raise InputError(f"{name} lacks planes of time point {times + 1}, in its middle: is a file missing?")
        if times < len(whole):
            warn(f"{name} is cut short, or lacks a file: {times} of its {len(whole)} time points are whole")
        if times:
            stacks.append(NumberedStack(numbers[position, :times], read, facts))
    return stacks


def _roles(path: Path, axes: Sequence[tuple[str, int]], facts: Metadata, warn: Warn) -> tuple[list[str], Metadata]:
    """Each axis's role: R for position, T, Z or C. Others, such as angle or phase, are kept apart as channels are."""
    roles = ["R" if letter in _POSITION_AXES else letter if letter in "TZ" else "C" for letter, _ in axes]
    unnamed = [place for place, (letter, _) in enumerate(axes) if letter in _UNNAMED_AXES]
    free = [role for role in "TZ" if role not in roles and (role == "T" or len(unnamed) > 1 + ("T" not in roles))]
    for place, role in zip(unnamed, free, strict=False):
        roles[place] = role
    if any(roles[place] != "T" for place in unnamed):
        words = {"R": "positions", "T": "times", "Z": "Z planes", "C": "channels"}
        taken = ", ".join(f"{size} {words[role]}" for (_, size), role in zip(axes, roles, strict=True))
        warn(f"{path} does not name its axes: they are taken as {taken}")
    # ImageJ calls the pictures of any plain stack slices, and tifffile's ImageJ files call them channels.
    is_plain = not facts.plane_step if roles == ["Z"] else roles == ["C"] and axes[0][1] > MOST_LIKELY_CHANNELS
    if is_plain and len({channel.name for channel in facts.channels}) < 2:
        warn(
            f"{path} has no time axis: its {axes[0][1]} {'slices' if roles == ['Z'] else 'channels'} are taken as time"
        )
        return ["T"], replace(facts, time_axis=roles[0], channels=facts.channels[:1])
    if "Z" in roles and "T" not in roles:
        warn(f"{path} has no time axis, so each plane is denoised alone: if Z is time, save it as that")
    return roles, facts
