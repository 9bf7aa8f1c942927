"""Settings on the command line."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from shutterwise.core import InputError
from shutterwise.drivers.files.text import parse_number

from ..settings.file import load_settings
from ..settings.settings import GROUPS, OPTIONS, Settings, changed, flag, value_of, whole, with_implied
from .console import say


def typed(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Wrap a parser so that its own words reach the user, which argparse would replace."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _positive(parse: Callable[[str], float]) -> Callable[[str], Any]:
    def check(text: str) -> float:
        if (value := parse(text)) <= 0:
            raise ValueError(f"must be above zero, not {text}")
        return value

    return typed(check)


positive_whole, positive_number = _positive(whole), _positive(parse_number)


def add_length(parser: argparse.ArgumentParser) -> None:
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--frames", type=positive_whole, metavar="N", help="stop after this many; else at Ctrl-C")
    length.add_argument("--seconds", type=positive_number, metavar="S", help="stop after this long")


def add_recording(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--record", type=Path, metavar="OUT", help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace a recording that is already there")


def add_settings(parser: argparse.ArgumentParser, groups: Iterable[str]) -> None:
    parser.add_argument("--settings", type=Path, metavar="FILE", help="start from a settings file, as the viewer saves")
    for title in groups:
        group = parser.add_argument_group(title)
        for option in GROUPS[title]:
            default = value_of(Settings(), option.name)
            default = default[0] if option.repeats and default else default
            shown = f" (default: {default})" if default not in (None, ()) and option.parse is not flag else ""
            common: dict[str, Any] = {"dest": option.name, "default": argparse.SUPPRESS, "help": option.help + shown}
            if option.parse is flag:
                group.add_argument(f"--{option.name}", action=argparse.BooleanOptionalAction, **common)
            else:
                action = "append" if option.repeats else "store"
                group.add_argument(
                    f"--{option.name}", action=action, type=typed(option.parse), metavar=option.metavar, **common
                )


def settings_from(
    arguments: argparse.Namespace, otherwise: Settings | None = None, defaults: Settings | None = None
) -> Settings:
    """The options given, over the settings file or `otherwise`. `defaults` are for what the file leaves open."""
    given = {name: value for name, value in vars(arguments).items() if name in OPTIONS}
    base = load_settings(arguments.settings, defaults) if arguments.settings else otherwise or defaults or Settings()
    return changed(base, with_implied(given, base))


def settings_for_one_camera(arguments: argparse.Namespace) -> Settings:
    """The same for a command that takes only one. As with any option, the last counts."""
    if not (settings := settings_from(arguments)).other_cameras:
        return settings
    say(f"This command takes one camera: using the last that was named, {settings.cameras[-1]}.")
    return changed(settings, {"camera": settings.cameras[-1]})


def refuse_idle_options(arguments: argparse.Namespace, settings: Settings, records: bool, can_wait: bool) -> None:
    """Refuse options of recording that would do nothing, in a command that `records` or not, and `can_wait` for motion.

    A settings file also serves the viewer, so what only that states is passed over.
    """
    why_not = dict.fromkeys(
        ("pre-roll", "hold", "motion-threshold"), "" if settings.on_motion else "it needs --on-motion"
    )
    if not can_wait:
        why_not |= dict.fromkeys((*why_not, "on-motion"), "only `record` and the viewer can wait for motion")
    if not records:
        why_not |= dict.fromkeys(("keep", "segment", "ring-hours", "ring-gb"), "it needs --record")
    if settings.keep == "raw":
        why_not["denoised-codec"] = "only raw is kept"
    for name, why in why_not.items():
        if why and value_of(settings, name) != value_of(Settings(), name):
            if name in arguments:
                raise InputError(f"--{name} would do nothing: {why}")
            if "on-motion" not in arguments:
                say(f"The setting {name} is not used: {why}.")


def files_named(arguments: argparse.Namespace, settings: Settings) -> list[Path]:
    """The files that the options may have a command read, and that its output must therefore not replace."""
    options = settings.options
    named = [Path(text) for text in (arguments.settings, settings.camera, options.scene, options.gyro_log) if text]
    return [*named, *map(Path, options.cti), *(inner for path in named if path.is_dir() for inner in path.iterdir())]
