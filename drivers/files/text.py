"""Text files as editors and spreadsheets save them."""

import codecs
import json
import math
import re
from pathlib import Path
from typing import Any

from shutterwise.core import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")


def read_text(path: Path) -> str:
    """The text, in UTF-8, UTF-16 or UTF-32, with or without a mark; anything else is read as Windows-1252."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:64] and b"\0\0" not in data[:64]:
        encoding = "utf-16-le" if data[1:64:2].count(0) > data[:64:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_versioned_json(path: Path, format_name: str, version: int) -> dict[str, Any]:
    """The contents of one of our JSON files, unless it is of another kind or from a later release."""
    text = read_text(path)
    try:
        contents = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged: {error.msg} on line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is damaged: it is nested too deeply, or holds too long a number") from None
    if (
        not isinstance(contents, dict)
        or contents.get("format") != format_name
        or not isinstance(contents.get("format_version"), int)
    ):
        raise InputError(f"{path} is not a {format_name} file")
    if contents["format_version"] > version:
        raise InputError(f"{path} has format version {contents['format_version']}, which needs a newer Shutterwise")
    return contents


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """A finite number with a decimal point or comma, perhaps grouped in thousands. Raises `ValueError`.

    Where the file does not show its `decimal_mark`, 1,500 could mean two things and is refused.
    """
    number = (
        re.sub(r"\s", " ", text.strip()).replace("\N{MINUS SIGN}", "-").replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    )
    if grouped := _GROUPED.fullmatch(number):
        mark, unsure = grouped[1], grouped[1] in ",." and not (grouped[2] or grouped[3])
        if unsure and decimal_mark is None and mark == ",":
            raise ValueError(
                f"{text.strip()!r} is ambiguous: write {number.replace(',', '')} or {number.replace(',', '.')}"
            )
        if not unsure or mark != (decimal_mark or "."):
            number = number.replace(mark, "")
    try:
        value = float(number.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in number:
        raise ValueError(f"{text.strip()!r} is not a number")
    return value
