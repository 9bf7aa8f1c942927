"""Settings as a text file of `name = value` lines, with the command line's names."""

import difflib
import re
from pathlib import Path
from typing import Any

from shutterwise.core import InputError
from shutterwise.drivers.files.calibrations import config_folder
from shutterwise.drivers.files.replacing import rewrite_text
from shutterwise.drivers.files.text import read_text

from .settings import GROUPS, OPTIONS, Settings, changed, value_of, whole

VERSION = 3
_VERSION_NAME = "format-version"
_LINE = re.compile(r"""["']?-{0,2}(\w[\w \-]*?)["']?\s*[=:;\t]\s*(.*)""")


def remembered_path() -> Path:
    """Where the viewer keeps its settings between runs."""
    return config_folder() / "settings.txt"


def save_settings(settings: Settings, path: Path) -> None:
    lines = ["# Shutterwise settings. An empty value means the default.", f"{_VERSION_NAME} = {VERSION}"]
    for title, options in GROUPS.items():
        lines += ["", f"# {title}"]
        for option in options:
            value = value_of(settings, option.name)
            lines += [
                f"{option.name} = {_to_text(item)}".rstrip()
                for item in ((value or [None]) if option.repeats else [value])
            ]
    rewrite_text(path, "\n".join(lines) + "\n")


def _to_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return f'"{value}"' if re.search(r"""#|^[\s"']|\s$""", value) else value
    return ", ".join(map(str, value)) if isinstance(value, tuple) else "" if value is None else str(value)


def load_settings(path: Path, defaults: Settings | None = None) -> Settings:
    """Read a file. It forgives what editing by hand does, and names the line of whatever it cannot understand."""
    values: dict[str, Any] = {}
    begun = False
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if not line.strip(",;") or line.startswith(("#", ";", "//", "[")):
            continue
        match = _LINE.fullmatch(line)
        name = re.sub(r"[\s_]+", "-", match[1].lower()) if match else ""
        close = difflib.get_close_matches(name or line.lower().split()[0], [*OPTIONS, _VERSION_NAME], 1, 0.75)
        is_title = not begun and "=" not in line and not close
        try:
            if is_title:
                continue
            if not match:
                raise ValueError(f"{line!r} is not of the form name = value")
            if name not in (*OPTIONS, _VERSION_NAME):
                raise ValueError(f"there is no setting {match[1]!r}" + (f"; did you mean {close[0]}?" if close else ""))
            begun = True
            _take(values, name, _unquoted(match[2]))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not begun:
        raise InputError(f"{path} holds no settings")
    try:
        return changed(defaults or Settings(), values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _unquoted(text: str) -> str:
    if quoted := re.fullmatch(r"""["'\u201c](.*)["'\u201d]\s*(#.*)?""", text):
        return quoted[1]
    return re.sub(r"(^|\s)#.*", "", text).strip()


def _take(values: dict[str, Any], name: str, text: str) -> None:
    if not text:
        return
    if name == _VERSION_NAME:
        if whole(text) > VERSION:
            raise ValueError(f"format version {text} needs a newer Shutterwise")
    elif OPTIONS[name].repeats:
        values.setdefault(name, []).append(text)
    elif values.setdefault(name, value := OPTIONS[name].parse(text)) != value:
        raise ValueError(f"{name} is set twice")
