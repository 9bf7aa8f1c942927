"""From the words of a command line to a command and its arguments."""

import argparse
import os
import sys
from importlib.metadata import version
from pathlib import PurePath
from typing import Any, NoReturn

from . import bench, calibrate, cameras, check, denoise, finish, live, prepare, record, ros, stream
from .console import Forgiving, say

_COMMANDS = {
    "live": live,
    "record": record,
    "stream": stream,
    "ros": ros,
    "finish": finish,
    "denoise": denoise,
    "cameras": cameras,
    "check": check,
    "calibrate": calibrate,
    "prepare": prepare,
    "bench": bench,
}
_EXAMPLES = {
    "": "the viewer, on the first camera that is found",
    "cells.tif": "the viewer, on a file",
    "record take --seconds 10": "both streams, with no window",
    "denoise take clean.mp4": "a file into another",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"shutterwise: error: {message} (see {self.prog} --help)")
        sys.exit(2)

    def _print_message(self, message: str, file: Any = None) -> None:
        Forgiving(file).write(message)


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
        words = [*words[1:2], "--verbose", *words[2:]]
    if words[:1] == ["ros"]:  # argparse would take ROS's options for ours
        words, ros_args = ros.part_ros_args(words)
        return argparse.Namespace(**vars(parser.parse_args(words)) | {"ros_args": ros_args})
    return parser.parse_args(words if words and _names_a_command(words[0]) else ["live", *words])


def _names_a_command(word: str) -> bool:
    """Whether it is a command or a mistake for one, as against an option or a file for the viewer."""
    if word in (*_COMMANDS, "-h", "--help", "--version"):
        return True
    return not (word.startswith("-") or os.path.lexists(word) or PurePath(word).suffix or PurePath(word).name != word)
