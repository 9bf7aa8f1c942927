"""Check recordings against their files, and make unfinished ones whole: after a kill, a power cut or a full disk."""

import argparse
from pathlib import Path

from shutterwise.core import ShutterwiseError
from shutterwise.core.wording import counted
from shutterwise.drivers.recordings import repair
from shutterwise.drivers.recordings.description import read_description
from shutterwise.drivers.recordings.losses import in_words
from shutterwise.drivers.recordings.segment_repair import counts_of
from shutterwise.drivers.recordings.status import where_losses_are

from .console import LOST_FRAMES, announce, say, worst
from .progress import progress_bar

EXAMPLES = {
    "finish take": "after a kill, a power cut or Ctrl-C",
    "finish recordings": "all in a folder, as before deleting the originals of a copy",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("takes", type=Path, nargs="+", metavar="TAKE", help="a recording, or a folder of them")


def run(arguments: argparse.Namespace) -> int:
    """Finish each recording. One that cannot be finished does not hold up the others."""
    statuses, folders = [], list[Path]()
    for path in arguments.takes:
        if not (found := repair.recordings_in(path)):
            why = "is not a recording, and holds none" if path.exists() else "does not exist"
            say(f"shutterwise: error: {path} {why}")
            statuses.append(1)
        folders += found
    statuses += [_finish(folder) for folder in dict.fromkeys(folders)]
    return worst(statuses)


def _finish(folder: Path) -> int:
    try:
        with progress_bar(f"Completing {folder}") as show:
            is_mended = repair.finish_recording(folder, show)
        frames, lost = counts_of(folder)
        where = where_losses_are(folder, bool(read_description(folder).get("segment_s")))
    except ShutterwiseError as error:
        say(f"shutterwise: error: {error}")
        return 1
    announce(f"{folder} is {'now' if is_mended else 'already'} whole: {counted(frames)}; {lost.total()} lost.")
    if lost:
        say(f"Lost frames: {in_words(lost)}. {where}")
    return LOST_FRAMES if lost else 0
