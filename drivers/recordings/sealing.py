"""Closes the raw stream of a take whose program was killed or lost its power, and accounts for every frame."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from shutterwise.core import InputError

from ..files import matroska, names, table
from ..files.replacing import rewrite_text, rewriting
from ..files.table import FrameRow
from ..notices import Journal
from . import losses
from .description import format_description, read_description, write_description
from .losses import Losses, count_losses, read_losses, without
from .pairing import first_time_ns, pair, rows_of

_HEADERS = {names.FRAMES: table.HEADER, names.LOST: losses.HEADER, names.DENOISING: "", names.TONES: ""}
_BLOCK_BYTES = 1 << 22


def seal_raw(folder: Path, log: Journal) -> None:
    """Close the raw stream. A frame that lacks a row gets one, and is never given up. It can be done again."""
    description = read_description(folder)
    for name, header in _HEADERS.items():
        _mend_lines(folder / name, header)
    rows, listed = rows_of(folder), [indices for indices, _ in read_losses(folder)]
    is_sparing = description.get("keep") == "denoised"
    contents = _raw_contents(folder / names.RAW, 0 if is_sparing else len(rows))
    if is_sparing:  # its rows count, and completing finds those that have no picture
        times_ns = [(row.timestamp_ns or 0) - first_time_ns(description, rows) for row in rows]
        pairs = dict(enumerate(range(len(rows))))
    else:
        times_ns = [tick * matroska.TICK_NS for tick in contents.ticks] if contents else []
        pairs = pair(folder, description, rows, times_ns, bool(contents and contents.damage))
    written = [number if row.index is None else row.index for number, row in enumerate(rows)]
    noted = noted_indices(folder)
    first, last = min([*written[:1], *noted], default=0), max([*written[-1:], *noted], default=-1)
    periods = [time_ns * (description.get("frame_rate_hz") or 0) / 1e9 for time_ns in times_ns]
    indices = _indices(periods, {frame: written[row] for frame, row in pairs.items()}, range(first, last + 1), listed)
    lost, bereft = Losses(folder), sorted({*written} - {*indices})
    for before, after in pairwise([first - 1, *indices]):
        for gap in without(range(before + 1, after), listed) if after > before + 1 else ():
            had_rows = [range(index, index + 1) for index in bereft if index in gap]
            for run in had_rows:
                lost.add(run, "damaged")
            for run in without(gap, had_rows):
                lost.add(run, "unknown")
    for run in without(range(indices[-1] + 1 if indices else first, last + 1), listed):
        lost.add(run, "interrupted")
    lost.write()
    if not len(pairs) == len(rows) == len(times_ns):
        start_ns = first_time_ns(description, rows)
        description["first_timestamp_ns"] = start_ns
        write_description(folder, description)  # before the first row may go
        added = (f"{index},{start_ns + time_ns},,,,,unknown" for index, time_ns in zip(indices, times_ns, strict=True))
        _fit_rows(folder / names.FRAMES, rows, [pairs.get(frame, line) for frame, line in enumerate(added)])
    if contents and not contents.is_closed:
        matroska.MatroskaWriter.resume(folder / names.RAW, contents).close()
    facts = {"frame_count": len(times_ns), "lost_frames": count_losses(read_losses(folder)).total()}
    description |= {"complete": True, **facts, "denoised_complete": False, "ended_early": "it was interrupted"}
    write_description(folder, description)
    log.warning("%s was interrupted after %d frames", folder, len(times_ns))


def amend(folder: Path, lost: Sequence[range], reason: str) -> None:
    """List more frames as lost in a sealed take, and take out any rows that they have, all in one step."""
    description, rows, gone = read_description(folder), rows_of(folder), {run.start for run in lost}
    with rewriting(folder, names.DESCRIPTION, names.FRAMES, names.LOST) as new:
        for name in (names.FRAMES, names.LOST):
            if (folder / name).exists():
                shutil.copyfile(folder / name, new / name)
        more = Losses(new)
        for run in lost:
            more.add(run, reason)
        more.write()
        _fit_rows(new / names.FRAMES, rows, staying := [at for at, row in enumerate(rows) if row.index not in gone])
        description |= {"frame_count": len(staying), "lost_frames": count_losses(read_losses(new)).total()}
        (new / names.DESCRIPTION).write_bytes(format_description(description).encode())


def _raw_contents(path: Path, row_count: int) -> matroska.Contents | None:
    if not path.exists():
        if row_count > 1:
            raise InputError(f"{path} is missing")
        return None
    if (contents := matroska.scan(path, checked=True)) is None:
        with path.open("rb") as file:
            file.seek(matroska.LONGEST_HEADER_BYTES)
            if any(block.strip(b"\0") for block in iter(lambda: file.read(_BLOCK_BYTES), b"")):
                raise InputError(f"{path} is damaged at its start, or was rewritten by another program")
    return contents


def _indices(periods: list[float], known: dict[int, int], span: range, listed: list[range]) -> list[int]:
    """The index of each frame, whose time is so many `periods`. One with no row gets the index that its time gives.

    If that leaves no room for the frames after it, as with a trigger, it gets the next that is not listed as lost.
    """
    latest = [span.stop]
    for frame in reversed(range(len(periods))):
        latest.append(known.get(frame, latest[-1] - 1))
    indices: list[int] = []
    for frame, time in enumerate(periods):
        before, its_time = (indices[-1], periods[frame - 1]) if frame else (span.start - 1, -1)
        by_time = before + round(time - its_time)
        start = by_time if before < by_time <= latest[len(periods) - frame] else before + 1
        indices.append(known[frame] if frame in known else next(without(range(start, 2**64), listed)).start)
    return indices


def noted_indices(folder: Path) -> list[int]:
    with suppress(OSError, ValueError):
        return [index for text in (folder / names.INDEX_RANGE).read_bytes().split() if abs(index := int(text)) < 2**63]
    return []


def _mend_lines(path: Path, header: str) -> None:
    """A power cut can leave half a row, or zeros. An editor can leave a whole row with no line end."""
    data = path.read_bytes() if path.exists() else b""
    is_ours = data.startswith((b"index,", b"time_ms,", b"\0\0")) or header.encode().startswith(data.rstrip(b"\0"))
    if not is_ours or not (path.exists() or path.name == names.FRAMES):
        return
    *lines, last = data.decode(errors="replace").split("\n")
    stated = lines[0] + "\n" if lines and "\0" not in lines[0] else header
    whole = [line + "\n" for line in (*lines[1:], *[last] * bool(lines)) if "\0" not in line]
    if "\0" not in last and lines and last.count(",") < stated.count(","):
        whole.pop()
    if (text := stated and stated + "".join(whole)).encode() != data:
        rewrite_text(path, text)


def _fit_rows(path: Path, rows: list[FrameRow], wanted: Sequence[int | str]) -> None:
    """Rewrite the table. `wanted` has, for each frame, the number of its row or the start of a new line."""
    header, *lines = path.read_bytes().decode(errors="replace").replace("\r\n", "\n").splitlines(keepends=True)
    if header not in table.OUR_HEADERS or len(lines) != len(rows) or table.read_rows(path) != rows:
        raise InputError(f"{path} was saved in another form, and has {len(rows)} rows for {len(wanted)} frames")

    def padded(line: str) -> str:
        return line + "," * (header.count(",") - line.count(",")) + "\n"

    rewrite_text(path, header + "".join(lines[each] if isinstance(each, int) else padded(each) for each in wanted))
