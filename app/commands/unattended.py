"""What a command that runs for hours has: a line of status now and then, and a preview."""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shutterwise.drivers.recordings.status import disk_in_words

from ..pipeline.group import PipelineGroup
from ..pipeline.wording import camera_line, take_line
from ..preview.server import USUAL_PORT, Preview
from ..settings.settings import whole
from .arguments import typed
from .console import say


def add_preview(parser: argparse.ArgumentParser) -> None:
    text = f"show the picture in a browser, on this computer alone (default: {USUAL_PORT})"
    parser.add_argument("--preview", nargs="?", type=typed(whole), const=USUAL_PORT, metavar="PORT", help=text)


@contextmanager
def previewing(port: int | None) -> Iterator[Preview | None]:
    """It is given its group later, so that a port that is in use is found before anything is made."""
    if port is None:
        yield None
        return
    with Preview(None, port) as preview:
        say(f"The preview is at {preview.url}")
        yield preview


class StatusLines:
    """Call it often. It says how long the disk lasts once the first frames have come, and then how things stand."""

    def __init__(self, group: PipelineGroup, folder: Path, interval_s: float | None) -> None:
        self._group, self._folder, self._interval_s = group, folder, interval_s
        self._said_s: float | None = None

    def __call__(self) -> None:
        now_s, group = time.perf_counter(), self._group
        if self._said_s is None and (left_s := group.disk_left_s(self._folder)) is not None:
            self._said_s = now_s
            say(f"At this size and rate, {disk_in_words(left_s)}{' of recording' * bool(group.events)}.")
        elif self._said_s and self._interval_s and now_s - self._said_s >= self._interval_s:
            self._said_s = now_s
            say(" ".join([time.strftime("%Y-%m-%d %H:%M:%S"), take_line(group), *map(camera_line, group.pipelines)]))
