"""Try a camera for a minute, and write a report. Point it at a still, lit scene."""

import argparse
from pathlib import Path

from shutterwise.drivers.files.overwriting import check_output
from shutterwise.drivers.files.replacing import free_name, staged

from ..check.report import Grade
from ..check.steps import USUAL_SECONDS, Check
from .arguments import add_settings, files_named, positive_number, settings_for_one_camera
from .console import announce, say
from .progress import progress_bar

EXAMPLES = {
    "check": "the first camera that is found",
    "check report.txt --camera genicam --pixel-format Mono12": "in one format",
}
_USUAL_REPORT = Path("shutterwise-check.txt")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "report", nargs="?", type=Path, metavar="REPORT", help=f"the file to write (default: {_USUAL_REPORT})"
    )
    parser.add_argument(
        "--seconds",
        type=positive_number,
        default=USUAL_SECONDS,
        metavar="S",
        help=f"for how long to watch the stream (default: {USUAL_SECONDS:g})",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a report that is already there")
    add_settings(parser, ["camera", "GenICam"])


def run(arguments: argparse.Namespace) -> int:
    settings = settings_for_one_camera(arguments)
    path = arguments.report or (_USUAL_REPORT if arguments.overwrite else free_name(_USUAL_REPORT))
    with staged(path, check_output(path, files_named(arguments, settings), arguments.overwrite)) as draft:
        with progress_bar("Checking", timed=False) as show:
            report = Check(arguments.seconds, show, say).run(settings.camera, settings.options)
        for line in report.verdict():
            announce(line)
        draft.write_text(report.text(), "utf-8")
    announce(f"The report is {path}: attach it to a bug.")
    return int(report.grade is Grade.FAULT)
