"""Tables as spreadsheets save them; and `frames.csv`, a row of metadata for each frame."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, cast, get_args

from shutterwise.core import Frame, InputError
from shutterwise.core.frame import SettingsSource

from .names import FRAMES
from .text import parse_number, read_text

_OF_THE_DEVICE = ("device_id", "device_time_ns")
_UP_TO_VERSION_3 = "index,timestamp_ns,exposure_us,gain_db,motion_px,sigma,settings_source,host_time_ns"
COLUMNS = (*_UP_TO_VERSION_3.split(","), *_OF_THE_DEVICE, "utc_ns", "synchronised")
HEADER = ",".join(COLUMNS) + "\n"
OUR_HEADERS = HEADER, ",".join(COLUMNS[:-1]) + "\n", _UP_TO_VERSION_3 + "\n"
HEADER_LINES = 30  # among which the names of the columns are looked for
_MINISCOPES = "timeStamps.csv"
_WHOLE = ("index", "timestamp_ns", "host_time_ns", *_OF_THE_DEVICE, "utc_ns", "synchronised")
_BLANK = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")


@dataclass(frozen=True, slots=True)
class FrameRow:
    """A row of `frames.csv`, with `None` where the file has no value."""

    index: int | None = None
    timestamp_ns: int | None = None
    exposure_us: float | None = None
    gain_db: float | None = None
    motion_px: float | None = None
    sigma: float | None = None
    settings_source: SettingsSource = "file"
    host_time_ns: int | None = None
    device_id: int | None = None
    device_time_ns: int | None = None
    utc_ns: int | None = None
    synchronised: int | None = None
    time_rounding_ns: float = field(default=0, compare=False, repr=False)  # as of 7.20000E+13


def format_cell(value: float | None) -> str:
    return "" if value is None else f"{value:d}" if isinstance(value, int) else f"{value:.8g}"


def format_row(frame: Frame, sigma: float | None) -> str:
    """A frame's line. Cells hold numbers and fixed words only, so nothing from outside can become a formula."""
    numbers = map(format_cell, (frame.exposure_us, frame.gain_db, frame.motion_px, sigma))
    wholes = frame.device_id, frame.device_time_ns, frame.utc_ns, frame.is_synchronised
    times = ("" if each is None else int(each) for each in wholes)
    cells = frame.index, frame.timestamp_ns, *numbers, frame.settings_source, frame.host_time_ns, *times
    return ",".join(map(str, cells)) + "\n"


class Cells(NamedTuple):
    """A row's cells that are not blank, by column."""

    texts: dict[str, str]
    decimal_mark: str | None
    where: str

    def number(self, name: str) -> float | None:
        if (text := self.texts.get(name)) is None:
            return None
        try:
            # Nanoseconds since 1970 have more digits than a float.
            value = int(text) if name in _WHOLE and text.isdecimal() else parse_number(text, self.decimal_mark)
        except ValueError as error:
            raise InputError(f"{self.where}, column {name}: {error}") from None
        if value < 0 and name in ("index", "exposure_us", "sigma"):
            raise InputError(f"{self.where}, column {name}: {text} is negative")
        if name in _WHOLE and abs(value) >= (2**64 if name in _OF_THE_DEVICE else 2**63 - 1):
            raise InputError(f"{self.where}, column {name}: {text[:30]} does not fit into 64 bits")
        return value

    def whole(self, name: str) -> int | None:
        return None if (value := self.number(name)) is None else round(value)


def read_rows(path: Path) -> list[FrameRow]:
    rows = [_parse_row(cells) for cells in read_table(path, COLUMNS)]
    return rows[1:] if rows[:1] == [FrameRow()] else rows  # a row of units, with none for our columns


def listing_in(folder: Path) -> Path | None:
    """The table that lies beside the frames of a folder: ours, or a miniscope's."""
    files = {file.name: file for file in folder.iterdir()}
    if ours := next((file for name, file in files.items() if name.lower() == FRAMES), None):
        return ours
    theirs = files.get(_MINISCOPES)
    return theirs if theirs and "Time Stamp (ms)" in read_text(theirs)[:100] else None


def read_listing(path: Path) -> list[FrameRow]:
    """A folder's list, in the order of its frames."""
    if path.name == _MINISCOPES:
        times_ms = [cells.number("time_stamp_ms") for cells in read_table(path, ["time_stamp_ms"])]
        return [FrameRow(timestamp_ns=None if time is None else round(1e6 * time)) for time in times_ms]
    rows = read_rows(path)
    if all(row.index is not None for row in rows):  # a spreadsheet may have sorted them by something else
        rows.sort(key=lambda row: row.index or 0)
    return rows


def read_table(path: Path, ours: Sequence[str]) -> Iterator[Cells]:
    """A table's rows, also after a spreadsheet has saved it again. Columns that are not ours are passed over."""
    lines = ["" if "\0" in line else line for line in read_text(path).split("\n")]  # zeros: a power cut, a bad sector
    start, delimiter, names = _find_header(path, lines, ours)
    try:
        table = list(_cells(lines[start + 1 :], delimiter))
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    columns = {name: names.index(name) for name in ours if name in names}
    mark = _decimal_mark(
        [cells[place] for _, cells in table for place in columns.values() if place < len(cells)], delimiter
    )
    for number, cells in table:
        where = f"{path}, line {start + 1 + number}"
        if any(cells[len(names) :]):
            raise InputError(f"{where}: {len(cells)} cells, but the header has {len(names)}")
        values = {name: cells[place] for name, place in columns.items() if place < len(cells)}
        yield Cells({name: text for name, text in values.items() if text.lower() not in _BLANK}, mark, where)


def _cells(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) and not cells[0].startswith("#"):
            yield reader.line_num, cells


def names_in(line: str, delimiter: str) -> list[str]:
    spelled = line.lower().replace("\N{MICRO SIGN}", "u").replace("\N{DEGREE SIGN}", " deg ")
    return [re.sub(r"[\W_]+", "_", cell).strip("_") for cell in spelled.split(delimiter)]


def _find_header(path: Path, lines: list[str], ours: Sequence[str]) -> tuple[int, str, list[str]]:
    """The line among the first that names most columns, with its delimiter and names."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    for number, line in enumerate(lines[:HEADER_LINES]):
        for delimiter in ",;\t|":
            names = names_in(line, delimiter)
            if len(set(names) & set(ours)) > len(set(best[2]) & set(ours)):
                best = number, delimiter, names
    if not best[2]:
        raise InputError(f"{path} has no header with any of {', '.join(ours[:4])}")
    if twice := [name for name in ours if best[2].count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}")
    return best


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """What the numbers that cannot be mistaken use, or else what goes with the delimiter."""
    for cell in cells:
        if match := re.fullmatch(r"-?(?:\d*([.,])(?:\d{1,2}|\d{4,})(?:[eE].*)?|(?:0|\d{4,})([.,])\d+)", cell):
            return match[1] or match[2]
        if match := re.fullmatch(r"-?\d{1,3}([.,])\d{3}\1[\d.,]+", cell):
            return "." if match[1] == "," else ","
    return "." if delimiter == "," else None


def _parse_row(cells: Cells) -> FrameRow:
    source = cells.texts.get("settings_source", "file").lower()
    return FrameRow(
        cells.whole("index"),
        cells.whole("timestamp_ns"),
        cells.number("exposure_us"),
        cells.number("gain_db"),
        cells.number("motion_px"),
        cells.number("sigma"),
        settings_source=cast(SettingsSource, source if source in get_args(SettingsSource) else "file"),
        host_time_ns=cells.whole("host_time_ns"),
        device_id=cells.whole("device_id"),
        device_time_ns=cells.whole("device_time_ns"),
        utc_ns=cells.whole("utc_ns"),
        synchronised=cells.whole("synchronised"),
        time_rounding_ns=_rounding(cells.texts.get("timestamp_ns", "")),
    )


def _rounding(text: str) -> float:
    match = re.fullmatch(r"\d(?:[.,](\d+))?[eE]\+?(\d{1,2})", text)
    return 10.0 ** (int(match[2]) - len(match[1] or "")) if match else 0
