"""Open the viewer (the default)."""

import argparse
from dataclasses import replace

from shutterwise.core import InputError

from ..arguments import add_settings, settings_from
from ..console import say
from ..settings import GROUPS, Settings
from ..settings_file import load_settings, remembered_path
from ..viewer.display import require_display


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    remembered = _remembered()
    settings = settings_from(arguments, remembered)
    require_display()
    from ..viewer.launch import launch  # Qt is imported only once it is known to work

    return launch(settings, must_open=settings.camera != "auto", remembers=remembered is not None)


def _remembered() -> Settings | None:
    """Without the camera and its options: today's camera may be another one. None if the file cannot be read."""
    try:
        settings = load_settings(remembered_path()) if remembered_path().is_file() else Settings()
    except InputError as error:
        say(f"The remembered settings are not used, and stay as they are: {error}")
        return None
    return replace(settings, camera=Settings().camera, options=Settings().options)
