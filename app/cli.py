"""The `shutterwise` command."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import PurePath
from typing import Any, NoReturn

import cv2

from shutterwise.core import ShutterwiseError

from .commands import bench, calibrate, cameras, check, denoise, finish, live, record, stream
from .console import INTERRUPTED, say, showing_the_log
from .signals import on_stop_signals

_COMMANDS = {
    "live": live,
    "record": record,
    "stream": stream,
    "finish": finish,
    "denoise": denoise,
    "cameras": cameras,
    "check": check,
    "calibrate": calibrate,
    "bench": bench,
}
_EXAMPLES = {
    "": "the viewer, on the first camera that is found",
    "cells.tif": "the viewer, on a file",
    "record take --seconds 10": "both streams, with no window",
    "denoise take clean.mp4": "a file into another",
}
_logger = logging.getLogger(__name__)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"shutterwise: error: {message} (see {self.prog} --help)")
        sys.exit(2)


def _help_with(examples: dict[str, str]) -> dict[str, Any]:
    lines = (f"  # {what}\n  shutterwise {words}".rstrip() for words, what in examples.items())
    return {
        "epilog": "\n".join(["examples:", *lines]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a later option could make an abbreviation ambiguous, and break a script
    }


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="shutterwise", description="Motion-based exposure and live denoising.", **_help_with(_EXAMPLES)
    )
    parser.add_argument("--version", action="version", version=f"Shutterwise {version('shutterwise')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, **_help_with(module.EXAMPLES)
        )
        command.set_defaults(run=module.run)
        module.add_arguments(command)
        command.add_argument("--verbose", action="store_true", help="show the log")
    if words[:1] == ["--verbose"]:
        words = [*words[1:], "--verbose"]
    return parser.parse_args(words if words and _names_a_command(words[0]) else ["live", *words])


def _names_a_command(word: str) -> bool:
    """Or is a mistake for one, as against an option or a file for the viewer."""
    if word in (*_COMMANDS, "-h", "--help", "--version"):
        return True
    return not (word.startswith("-") or os.path.lexists(word) or PurePath(word).suffix or PurePath(word).name != word)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(list(sys.argv[1:] if argv is None else argv))
    # The kernels already use every core, and capture should not wait five milliseconds for the GIL.
    cv2.setNumThreads(1)
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    sys.setswitchinterval(0.001)
    with on_stop_signals(_interrupt), showing_the_log() if arguments.verbose else nullcontext():
        _logger.info("Shutterwise %s on %s", version("shutterwise"), sys.platform)
        return _run(arguments)


def _interrupt(number: int) -> None:
    raise KeyboardInterrupt


def _run(arguments: argparse.Namespace) -> int:
    try:
        return int(arguments.run(arguments))
    except ShutterwiseError as error:
        say(f"shutterwise: error: {error}")
    except OSError as error:
        say(f"shutterwise: error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
    except MemoryError:
        say("shutterwise: error: there is not enough memory for frames of this size")
    except KeyboardInterrupt:
        say("Interrupted.")
        return INTERRUPTED
    return 1
