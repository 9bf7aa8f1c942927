"""Make unfinished recordings whole: after a kill, a power cut, a full disk or an interrupt."""

import argparse
from collections import Counter
from pathlib import Path

from shutterwise.core import InputError, ShutterwiseError
from shutterwise.drivers.files import names
from shutterwise.drivers.recordings import repair
from shutterwise.drivers.recordings.description import read_description
from shutterwise.drivers.recordings.losses import in_words, read_losses

from ..console import LOST_FRAMES, announce, progress_bar, say

EXAMPLES = {
    "finish take": "after a kill, a power cut or Ctrl-C",
    "finish recordings": "all in a folder",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("takes", type=Path, nargs="+", metavar="TAKE", help="a recording, or a folder of them")


def run(arguments: argparse.Namespace) -> int:
    """One recording that cannot be finished does not hold up the others."""
    folders: list[Path] = []
    for path in arguments.takes:
        repair.finish_replacing(path)
        if not (found := repair.recordings_in(path)):
            raise InputError(
                f"{path} is not a recording, and holds none" if path.exists() else f"{path} does not exist"
            )
        folders += found
    statuses = [_finish(folder) for folder in dict.fromkeys(folders)]
    return 1 if 1 in statuses else max(statuses)


def _finish(folder: Path) -> int:
    try:
        if unfinished := repair.needs_finishing(folder):
            with progress_bar(f"Completing {folder}") as show:
                repair.finish_recording(folder, show)
        frames, lost = read_description(folder).get("frame_count"), read_losses(folder)
    except ShutterwiseError as error:
        say(f"shutterwise: error: {error}")
        return 1
    announce(f"{folder} is {'now' if unfinished else 'already'} whole: {frames} frames; {len(lost)} lost.")
    if lost:
        say(f"Lost frames: {in_words(Counter(lost.values()))}. {folder / names.LOST} lists them.")
    return LOST_FRAMES if lost else 0
