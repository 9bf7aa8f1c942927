"""Open the viewer (the default)."""

import argparse
from dataclasses import replace
from pathlib import Path

from shutterwise.core import InputError
from shutterwise.drivers.files.formats import is_there

from ..settings.file import load_settings, remembered_path
from ..settings.settings import GROUPS, Settings
from ..viewer.display import require_display
from .arguments import add_settings, settings_from
from .console import say

EXAMPLES = {
    "live": "the first camera that is found; `shutterwise` alone does the same",
    "cells.tif": "look through a file, and try settings on it",
    "--camera sim --path hand": "the simulator",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="to open instead of a camera")
    add_settings(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    remembered = _remembered()
    settings = settings_from(arguments, remembered)
    if arguments.file and not is_there(arguments.file):
        raise InputError(f"{arguments.file} does not exist")
    require_display()
    from ..viewer.launch import launch  # Qt is imported only once it is known to work

    return launch(settings, arguments.file, remembers=remembered is not None)


def _remembered() -> Settings | None:
    """Last time's settings, or None if unreadable. The camera, its options and look are left out: it may be another."""
    try:
        settings = load_settings(remembered_path()) if remembered_path().is_file() else Settings()
    except InputError as error:
        say(f"The remembered settings are not used, and stay as they are: {error}")
        return None
    return replace(
        settings, camera=Settings().camera, other_cameras=(), options=Settings().options, look=Settings().look
    )
