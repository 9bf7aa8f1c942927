"""Checks a recording against its files, and makes it whole after a kill, a power cut or a full disk."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import av

from shutterwise.core import InputError, ShutterwiseError

from ..files import calibrations, marks, matroska, names
from ..files.disk import cause_of
from ..files.replacing import InTheWay, discard, discard_drafts, put_in_place, rewriting, settle
from ..files.video import VideoFile
from .completing import Progress, complete, fill_in_sigmas, is_complete
from .description import format_description, is_whole, read_description, write_description
from .lock import is_locked, refuse_if_locked
from .log import RecordingLog
from .losses import count_losses, read_losses
from .pairing import rows_of
from .recipe import HEADER, DenoisingRow, format_rows
from .recording import Recording
from .sealing import seal_raw
from .segment_repair import finish_segments
from .sets import members_of


def recordings_in(path: Path) -> list[Path]:
    """The recording at `path`, and the takes just below it; also those that lack their description."""

    def is_one(folder: Path) -> bool:
        with suppress(InputError):  # whoever opens it is told
            settle(folder)
        has_a_file = any((folder / name).exists() for name in (names.DESCRIPTION, names.PLAN))
        return has_a_file or marks.is_recording(folder)

    _join_halves(path)
    below = [folder for folder in sorted(path.glob("*/")) if not marks.is_draft(folder)]
    if (path / names.DESCRIPTION).exists():  # its segments are a part of it
        below = [folder for folder in below if not re.fullmatch(names.SEGMENT, folder.name)]
    return [*filter(is_one, [path, *below]), *(member for folder in below for member in members_of(folder))]


def abandoned_in(path: Path) -> list[Path]:
    """The recordings that say that they need finishing, and that nobody is writing."""
    found = []
    for folder in recordings_in(path):
        with suppress(InputError):
            if not is_locked(folder) and not _says_whole(folder):
                found.append(folder)
    return found


def finish_recording(folder: Path, progress: Progress) -> bool:
    """Make a take whole, and say whether it changed. If raw frames have gone since it was closed, it only raises."""
    with _telling_of(folder):
        refuse_if_locked(folder)
        if (description := read_description(folder)).get("segment_s"):
            return finish_segments(folder, lambda segment: finish_recording(segment, progress))
        unclosed = _check_raw(folder) if description.get("complete") else None
        if not unclosed and _says_whole(folder) and is_complete(folder):
            return False
        if description.get("keep") == "denoised" and is_whole(description) and not is_complete(folder):
            raise InputError(f"{folder} is not whole: its denoised stream is damaged, and it has no raw to mend it")
    with _opened(folder) as log:
        if unclosed:
            matroska.MatroskaWriter.resume(folder / names.RAW, unclosed).close()
        write_description(folder, read_description(folder) | {"denoised_complete": False})
        _add_the_calibration(folder)
        complete(folder, progress, checked=True)
        log.info("%s is whole", folder)
    return True


@contextmanager
def replacing_denoised(folder: Path, from_its_raw: bool) -> Iterator[tuple[Path, list[DenoisingRow]]]:
    """Yields where to export a recording's new denoised stream, and a list to which to add how each frame was made."""
    going = names.DENOISED, names.DENOISING, names.TONES, names.DESCRIPTION
    with _opened(folder) as log, rewriting(folder, *going) as new:
        rows: list[DenoisingRow] = []
        yield new / names.DENOISED, rows
        (new / names.DENOISING).write_bytes((HEADER + format_rows(rows if from_its_raw else [])).encode())
        description, raw = read_description(folder), Recording(folder)
        due = len(raw.picture_frames) if raw.picture_rate_hz else description.get("frame_count")
        description |= {"denoised_codec": "lossless", "keep": "both", "denoised_complete": len(rows) == due}
        (new / names.DESCRIPTION).write_bytes(format_description(description).encode())
        if from_its_raw:
            fill_in_sigmas(folder, rows)
        log.info("%s is made anew", folder / names.DENOISED)


def _says_whole(folder: Path) -> bool:
    description = read_description(folder)
    if description.get("keep") == "denoised" and (folder / names.RAW).exists():
        return False
    has_none = description.get("keep") == "raw" or description.get("segment_s") or not description.get("frame_count")
    return is_whole(description) and bool(has_none or (folder / names.DENOISED).exists())


def _check_raw(folder: Path) -> matroska.Contents | None:
    """Check a closed take's tables, and every byte of its raw stream. Returns the contents if only the index lacks."""
    description, rows, path = read_description(folder), rows_of(folder), folder / names.RAW
    stated = description.get("frame_count", len(rows)) or 0
    contents, frames = None, 0
    if description.get("keep") == "denoised":
        frames = stated
    elif stated and not path.exists():
        raise InputError(f"{folder} is not whole: {names.RAW} is missing")
    elif stated and (contents := matroska.scan(path, checked=True)):
        frames = len(contents.ticks)
    elif stated:  # another program has rewritten it
        video = VideoFile(path, None)
        frames = sum(1 for _ in video)
        if video.warnings:
            raise InputError(f"{folder} is not whole: {video.warnings[0]}")
    lost = count_losses(read_losses(folder)).total()
    for name, count, due, what in (
        (names.RAW, frames, stated, "sound frames"),
        (names.FRAMES, len(rows), stated, "rows"),
        (names.LOST, lost, max(lost, description.get("lost_frames") or 0), "lost frames"),
    ):
        if count != due:
            raise InputError(f"{folder} is not whole: {name} holds {count} {what}, but {due} were recorded")
    return contents if contents and not contents.is_closed else None


@contextmanager
def _telling_of(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, av.FFmpegError) as error:
        raise ShutterwiseError(f"cannot finish {folder}: {cause_of(error)}") from None


@contextmanager
def _opened(folder: Path) -> Iterator[RecordingLog]:
    """A take's log, locked, and with a complete raw stream."""
    with _telling_of(folder), closing(RecordingLog(folder)) as log:
        description = read_description(folder)
        discard_drafts(folder)
        if not description.get("complete"):
            seal_raw(folder, log)
        discard(folder / names.INDEX_RANGE)
        yield log


def _join_halves(path: Path) -> None:
    """Join a take that a kill left in two folders, as it could up to format version 3, which had no plan."""
    needed = (names.RAW, names.FRAMES, names.DENOISED, names.DENOISING, names.LOG)
    if (path / names.DESCRIPTION).exists() or not (moved := [name for name in needed if (path / name).exists()]):
        return
    for new in path.glob(f"{names.NEW_TAKE}*"):
        with suppress(InputError, InTheWay):
            is_half = not any((new / name).exists() for name in moved) and read_description(new).get("complete")
            if is_half and re.fullmatch(rf"{names.NEW_TAKE}(-\d+)?", new.name):
                put_in_place(new, path, {})


def _add_the_calibration(folder: Path) -> None:
    """Give a take of format version 1, which does not hold the calibration that was in use, the camera's stored one."""
    description = read_description(folder)
    if "setting_changes" in description or not (recording := Recording(folder)).rows:
        return
    first = recording.first_frame()
    calibration = calibrations.load_calibration(recording.camera, first.pixel_format)
    if calibration and calibration.fits(first.pixel_format, first.pixels.shape):
        description["calibration"] = calibrations.to_json(calibration)
    write_description(folder, description | {"setting_changes": []})
