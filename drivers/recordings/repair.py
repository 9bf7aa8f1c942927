"""Makes a recording whole after its program was killed, gave up, or met a full disk."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count, groupby, islice, pairwise
from pathlib import Path

import av

from shutterwise.core import InputError, PixelFormat, ShutterwiseError

from ..files import calibrations, matroska, names, table
from ..files.disk import GrowingFile, cause_of
from ..files.replacing import NEW_TAKE, InTheWay, discard, discard_drafts, put_in_place, rewrite_text
from .completing import Progress, complete, fill_in_sigmas
from .description import is_whole, read_description, write_description
from .lock import is_locked
from .log import RecordingLog
from .losses import Losses, read_losses
from .recipe import HEADER, DenoisingRow, format_rows
from .recording import Recording

_logger = logging.getLogger(__name__)


def recordings_in(path: Path) -> list[Path]:
    """The recording at `path`, and those in the folders just below it."""
    below = sorted(file.parent for file in path.glob(f"*/{names.DESCRIPTION}"))
    return [path, *below] if (path / names.DESCRIPTION).exists() else below


def needs_finishing(folder: Path) -> bool:
    description = read_description(folder)
    return not is_whole(description) or bool(description.get("frame_count") and not (folder / names.DENOISED).exists())


def abandoned_in(path: Path) -> list[Path]:
    """The recordings that need finishing, and that nobody is writing."""
    found = []
    for folder in recordings_in(path):
        with suppress(InputError):
            if not is_locked(folder) and needs_finishing(folder):
                found.append(folder)
    return found


def finish_replacing(path: Path) -> None:
    """If a kill came when the old recording had gone, and the new one was not yet in its place."""
    if not (path / names.DESCRIPTION).exists():
        for new in recordings_in(path):
            if new.name.startswith(NEW_TAKE) and read_description(new).get("complete"):
                with suppress(InTheWay):
                    put_in_place(new, path, {})
                return


def finish_recording(folder: Path, progress: Progress) -> None:
    with _opened(folder):
        _add_the_calibration(folder)
        complete(folder, progress)
        _logger.info("%s is whole", folder)


@contextmanager
def replacing_denoised(folder: Path, from_its_raw: bool) -> Iterator[list[DenoisingRow]]:
    """Around an export onto a recording's denoised stream. Add to the list how each frame was made."""
    with _opened(folder):
        rows: list[DenoisingRow] = []
        yield rows
        rewrite_text(folder / names.DENOISING, HEADER + format_rows(rows if from_its_raw else []))
        description = read_description(folder)
        whole = len(rows) == description.get("frame_count")
        if from_its_raw:
            fill_in_sigmas(folder, {position: row.sigma for position, row in enumerate(rows)})
        write_description(folder, description | {"denoised_codec": "lossless", "denoised_complete": whole})
        discard(folder / names.TONES)
        _logger.info("%s was made anew", folder / names.DENOISED)


@contextmanager
def _opened(folder: Path) -> Iterator[None]:
    """Locked, and with a complete raw stream."""
    try:
        with closing(RecordingLog(folder)):
            discard_drafts(folder)
            if not read_description(folder).get("complete"):
                _seal_raw(folder)
            discard(folder / names.INDEX_RANGE)
            yield
    except (OSError, av.FFmpegError) as error:
        raise ShutterwiseError(f"cannot finish {folder}: {cause_of(error)}") from None


def _seal_raw(folder: Path) -> None:
    """No raw frame is given up for its row's sake: a frame that lacks one gets one."""
    ticks = _close_raw(folder / names.RAW)
    for name in (names.FRAMES, names.LOST, names.DENOISING, names.TONES):
        _mend_last_line(folder / name)
    rows, listed = table.read_rows(folder / names.FRAMES), read_losses(folder)
    indices = [position if row.index is None else row.index for position, row in enumerate(rows)]
    known = [*indices[:1], *indices[-1:], *_noted_indices(folder)]
    first, last = min(known, default=0), max(known, default=-1)
    if len(rows) != len(ticks):
        free = (index for index in count(indices[-1] + 1 if indices else first) if index not in listed)
        added = list(islice(free, max(len(ticks) - len(rows), 0)))
        start_ns = (rows[0].timestamp_ns or 0) if rows else 0
        times_ns = (start_ns + tick * matroska.TICK_NS for tick in ticks[len(rows) :])
        _fit_rows(folder / names.FRAMES, len(rows), len(ticks), list(zip(added, times_ns, strict=True)))
        indices = (indices + added)[: len(ticks)]
    losses = Losses(folder)
    gaps = [range(before + 1, after) for before, after in pairwise(indices)]
    tail = range(indices[-1] + 1 if indices else first, last + 1)
    for missing, reason in (*((gap, "unknown") for gap in gaps), (tail, "interrupted")):
        for is_listed, group in groupby(missing, listed.__contains__):
            if not is_listed and (run := list(group)):
                losses.add(range(run[0], run[-1] + 1), reason)
    losses.write()
    description = read_description(folder)
    facts = {"frame_count": len(ticks), "lost_frames": len(listed) + sum(losses.counts.values())}
    description |= {"complete": True, **facts, "denoised_complete": False, "ended_early": "it was interrupted"}
    write_description(folder, description)
    _logger.warning("%s was interrupted after %d frames", folder, len(ticks))


def _close_raw(path: Path) -> list[int]:
    """Returns the times of its frames."""
    if not path.exists():
        if table.read_rows(path.with_name(names.FRAMES))[1:]:
            raise InputError(f"{path} is missing")
        return []
    if (contents := matroska.scan(path)) is None:
        if path.stat().st_size > matroska.LONGEST_HEADER_BYTES:
            raise InputError(f"{path} is damaged at its start, or was rewritten by another program")
        return []
    if not contents.is_closed:
        matroska.MatroskaWriter.resume(path, contents).close()
    return contents.ticks.tolist()


def _noted_indices(folder: Path) -> list[int]:
    with suppress(OSError, ValueError):
        return [int(text) for text in (folder / names.INDEX_RANGE).read_bytes().split()]
    return []


def _mend_last_line(path: Path) -> None:
    """A power cut can leave half a row, or zeros. An editor can leave a whole one with no line end."""
    data = path.read_bytes() if path.exists() else b""
    if data.startswith((b"index,", b"time_ms,")) and not data.endswith(b"\n"):
        start, last = data.rfind(b"\n") + 1, data.rpartition(b"\n")[2]
        with closing(GrowingFile(path, resume=True)) as file:
            if b"\0" in last or last.count(b",") < data.partition(b"\n")[0].count(b","):
                file.cut(start)
            else:
                file.append(b"\n")


def _fit_rows(path: Path, row_count: int, frame_count: int, added: list[tuple[int, int]]) -> None:
    """`added` holds the index and the time of each frame that has no row."""
    header, *lines = path.read_bytes().decode(errors="replace").replace("\r\n", "\n").splitlines(keepends=True)
    if header != table.HEADER or len(lines) != row_count:
        raise InputError(f"{path} was saved in another form, and has {row_count} rows for {frame_count} frames")
    rows = [*lines[:frame_count], *(f"{index},{time_ns},,,,,unknown,\n" for index, time_ns in added)]
    rewrite_text(path, header + "".join(rows))


def _add_the_calibration(folder: Path) -> None:
    """Format version 1 does not hold the one that was in use, so the camera's stored one stands in for it."""
    recording = Recording(folder)
    description = recording.description
    if "setting_changes" in description or not recording.rows:
        return
    pixel_format = PixelFormat.parse(description["pixel_format"])
    calibration = calibrations.load_calibration(recording.camera, pixel_format)
    if calibration and calibration.fits(pixel_format, (description["height"], description["width"])):
        description["calibration"] = calibrations.to_json(calibration)
    write_description(folder, description | {"setting_changes": []})
