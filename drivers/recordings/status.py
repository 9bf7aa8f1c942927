"""Where a recording stands, and the words for it that the command line and the viewer both show."""

import math
import os
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from shutterwise.core.wording import counted, duration, on_a_clock, size_in_words

from ..files import names
from .losses import in_words

_SUMMED = ("frames", "lost", "size_bytes", "waiting", "completed")


class RecordingState(StrEnum):
    """A recording goes through all four, in this order, whatever happens on the way."""

    RECORDING = "recording"  # it takes frames
    DRAINING = "draining"  # frames that wait in memory go to the disk
    COMPLETING = "completing"  # the denoised frames that are missing are made from raw
    DONE = "done"


@dataclass(frozen=True)
class RecordingStatus:
    """A take's figures. `lost` counts frames that are not in it; `lost.csv` lists them. `failure` is what went wrong.

    `path` is where the recording is now: one that is to replace another is inside that one's folder until it is done.
    `waiting` frames are still in memory. `completed` is how far the denoised stream has been completed.
    `ended_early` is why the take ended before it was asked to, and `unfinished` why a done one is not whole.
    `kept` says why a recording that this one was to replace is still there. `sigma` is the mean noise of the
    frames that were denoised live. `disk_left_s` is how long a running take can go on, at first by a guess from its
    frames' size; it is infinite if its ring fits. `frames` and `seconds` count what a ring has removed, too.
    """

    path: Path
    frames: int
    lost: int
    seconds: float
    size_bytes: int
    free_bytes: int
    failure: str | None
    state: RecordingState = RecordingState.DONE
    waiting: int = 0
    completed: int = 0
    lost_by_reason: dict[str, int] = field(default_factory=dict)
    lost_are_listed: bool = True
    eased: int = 0
    ended_early: str | None = None
    unfinished: str | None = None
    kept: str | None = None
    sigma: float | None = None
    disk_left_s: float | None = None
    has_segments: bool = False
    has_raw: bool = True


def together(statuses: Sequence[RecordingStatus]) -> RecordingStatus:
    """The figures of several cameras' takes as one, for showing progress. Its state is that of the least advanced."""
    sums: dict[str, Any] = {name: sum(getattr(each, name) for each in statuses) for name in _SUMMED}
    state = min((each.state for each in statuses), key=list(RecordingState).index)
    if shares := [1 / max(each.disk_left_s, 1e-9) for each in statuses if each.disk_left_s is not None]:
        sums["disk_left_s"] = len(shares) / len(statuses) / sum(shares) if any(shares) else math.inf
    return replace(statuses[0], **sums, state=state, seconds=max(each.seconds for each in statuses))


def finish_command(folder: Path) -> str:
    path = f"./{folder}" if str(folder).startswith("-") else str(folder)
    return f"shutterwise finish {subprocess.list2cmdline([path]) if os.name == 'nt' else shlex.quote(path)}"


def disk_in_words(left_s: float) -> str:
    return "the ring fits on the disk" if left_s == math.inf else f"the disk lasts about {duration(left_s)}"


def status_line(status: RecordingStatus) -> str:
    disk = "" if status.disk_left_s is None else f"; {disk_in_words(status.disk_left_s)}"
    extent = f"{on_a_clock(status.seconds)}, {counted(status.frames)}, {size_in_words(status.size_bytes)}"
    return f"Recording {status.path.name}: {extent}, {status.lost} lost{disk}."


def where_losses_are(folder: Path, has_segments: bool) -> str:
    return f"{folder / ('segment-*' if has_segments else '') / names.LOST} lists them."


def headline(status: RecordingStatus) -> str:
    if status.kept and not status.frames:
        return f"Recorded no frames; {status.lost} lost."
    extent = f"{counted(status.frames)} ({status.seconds:.1f} s, {status.size_bytes / 1e6:.1f} MB)"
    noise = "" if status.sigma is None else f" Noise: sigma {status.sigma:.3g}."
    return f"Recorded {extent} to {status.path}; {status.lost} lost.{noise}"


def caveats(status: RecordingStatus) -> list[str]:
    """All in which a done recording falls short, but for why it ended early."""
    lines = []
    if status.lost:
        where = f" {where_losses_are(status.path, status.has_segments)}" if status.lost_are_listed else ""
        lines.append(f"Lost frames: {in_words(status.lost_by_reason)}.{where}")
    if status.kept:
        lines.append(f"Nothing was replaced: {status.kept}.")
    if status.unfinished:
        lines.append(f"The recording is unfinished: {status.unfinished}. To finish it: {finish_command(status.path)}")
    return lines
