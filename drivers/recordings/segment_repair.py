"""Makes a take of segments whole: each of them, and the cuts between them."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

from shutterwise.core import InputError, ShutterwiseError

from ..files import names, replacing
from .description import is_whole, read_description, write_description
from .lock import refuse_if_locked
from .log import RecordingLog
from .losses import count_losses, read_losses
from .pairing import rows_of
from .sealing import amend, noted_indices, seal_raw
from .segment_names import in_names, missing_from, segment_path, segments_in


def finish_segments(take: Path, finish_one: Callable[[Path], bool]) -> bool:
    """Says whether anything changed. A segment that is missing or cannot be finished does not hold up the others."""
    refuse_if_locked(take)
    description, errors = read_description(take), list[str]()
    segments = segments_in(take, description)
    if is_whole(description) and not any(path.suffix for path in segments.values()):
        has_changed = any([_tried(finish_one, path, errors) for path in segments.values()])  # noqa: C419
    else:
        with closing(RecordingLog(take)) as log:
            has_changed, segments = True, _mend(take, finish_one, log, errors)
    if missing := missing_from(segments, description):
        errors.append(f"{take} lacks {in_names(missing)}; the other segments are {'not all ' * bool(errors)}whole")
    if errors:
        raise ShutterwiseError("; ".join(errors))
    return has_changed


def _tried(work: Callable[[Path], object], path: Path, errors: list[str]) -> bool:
    try:
        return bool(work(path))
    except ShutterwiseError as error:
        errors += [str(error)] * (str(error) not in errors)
        return False


def _mend(take: Path, finish_one: Callable[[Path], bool], log: RecordingLog, errors: list[str]) -> dict[int, Path]:
    description = read_description(take)
    replacing.discard_drafts(take)
    for path in take.glob(f"segment-*{names.REMOVED}"):
        replacing.discard_segment(path)
    segments = segments_in(take, description)
    while segments and _was_never_begun(last := segments[max(segments)]):
        replacing.discard_drafts(last)
        replacing.discard_recording(segments.pop(max(segments)), with_folder=True)

    def seal(path: Path) -> None:
        if path.suffix and not read_description(path).get("complete"):
            refuse_if_locked(path)
            seal_raw(path, log)

    for path in segments.values():
        _tried(seal, path, errors)
    _list_gaps(segments)
    for number, path in segments.items():
        known = len(errors)
        _tried(finish_one, path, errors)
        if path.suffix and len(errors) == known:
            segments[number] = replacing.rename_to_a_free_name(path, segment_path(take, number))
    if not description.get("complete"):
        description["ended_early"] = "it was interrupted"
    count = max(description.get("segment_count") or 0, *segments, 0)
    write_description(take, description | {"complete": True, "denoised_complete": not errors, "segment_count": count})
    log.info("%s is %s", take, "not whole" if errors else "whole")
    return segments


def _was_never_begun(path: Path) -> bool:
    """Whether it was only made ahead."""
    has_contents = any((path / name).exists() for name in (names.RAW, names.DENOISED, names.LOST))
    return bool(path.suffix) and not has_contents and not noted_indices(path)


def _list_gaps(segments: dict[int, Path]) -> None:
    """A kill takes the frames that are in memory, of which a segment may not have heard while the next went on."""
    spans: list[tuple[int, Path, range]] = []
    for number, path in segments.items():
        if path.suffix or segments.get(number + 1, path).suffix:
            with suppress(InputError):
                runs = [run for run, _ in read_losses(path)]
                ends = [*(row.index or 0 for row in rows_of(path)), *(end for run in runs for end in (run[0], run[-1]))]
                spans += [(number, path, range(min(ends), max(ends) + 1))] if ends else []
    for (number, earlier, before), (next_number, later, after) in pairwise(spans):
        are_neighbours = all(between in segments for between in range(number, next_number))
        if are_neighbours and (gap := range(before.stop, after.start)):
            amend(earlier if earlier.suffix else later, [gap], "interrupted")


def counts_of(take: Path) -> tuple[int, Counter[str]]:
    """The frames and the losses of a recording, or of the segments that it has."""
    description = read_description(take)
    folders = segments_in(take, description).values() if description.get("segment_s") else [take]
    frames = sum(read_description(folder).get("frame_count") or 0 for folder in folders)
    return frames, count_losses(run for folder in folders for run in read_losses(folder))
