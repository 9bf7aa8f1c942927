"""Putting finished files in place. No other module deletes or renames anything in a user's folder.

A file goes only with a token, and only once its replacement exists. One file is replaced by one rename. Several are
replaced by a plan, which is written first, so that whoever finds it can carry it through.
"""

import json
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple, TypeAlias

import av

from shutterwise.core import InputError, ShutterwiseError

from . import marks, names
from .disk import cause_of, sync
from .locks import is_held, try_to_lock
from .stamps import Stamp, resolved, stamp_of
from .text import read_versioned_json

OverwriteToken: TypeAlias = Mapping[Path, Stamp | None]  # the files that may go, each as it was
_PLAN_FORMAT, _PLAN_VERSION = "shutterwise-replacing", 1
_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
_POLL_S = 0.01


class InTheWay(ShutterwiseError):
    """A file that may not or cannot be replaced has the name that a result was to get. Nothing was changed."""


class _Plan(NamedTuple):
    """A replacement. In `folder`, the `old` files go into `retired`. Then the `files` come out of `new`."""

    folder: Path
    new: Path
    retired: Path
    old: Mapping[str, Stamp]
    files: list[str]


def token_for(*files: Path) -> OverwriteToken:
    """A token to replace these files, as they are now. A link is not followed: its target stays."""
    return {resolved(file.parent) / file.name: stamp_of(file, follow_links=False) for file in files}


def free_name(path: Path) -> Path:
    """`path`, or if that is taken the first free one of `name-2`, `name-3` and so on."""
    others = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in count(2))
    return next(other for other in others if not os.path.lexists(other)) if os.path.lexists(path) else path


def fresh_path(folder: Path, kind: str, suffix: str = "") -> Path:
    """A path that is named by the time, and does not exist."""
    return free_name(folder / f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}{suffix}")


@contextmanager
def drafting(folder: Path, name: str) -> Iterator[Path]:
    """A marked folder in `folder`, to work in. It goes afterwards, unless a plan needs it or its mark is taken."""
    draft = folder / f"{name[:50]}.{secrets.token_hex(4)}.partial"
    draft.mkdir(parents=True)
    try:
        with (draft / names.DRAFT_MARK).open("xb") as mark:
            try_to_lock(mark)
            yield draft
    finally:
        if marks.is_draft(draft) and not _is_planned(draft):
            discard(draft)
        with suppress(OSError):
            draft.rmdir()


@contextmanager
def staged(path: Path, token: OverwriteToken | None = None, is_folder: bool = False) -> Iterator[Path]:
    """Where to write a file, or to fill a folder. It becomes `path` on success, and is removed otherwise.

    A folder that is there already stays, and gets the new files. If something is in the way by then, both are kept,
    and `InTheWay` says where.
    """
    target = resolved(path)
    for file in (path, target):
        marks.refuse_raw(file)
    try:
        with drafting(target if is_folder and target.is_dir() else target.parent, target.name) as draft:
            new = draft / target.name
            if is_folder:
                new.mkdir()
            yield new
            try:
                _deliver(new, target, token or {})
            except InTheWay as error:
                raise InTheWay(f"{error}; the result is {_set_aside(new, target)}") from None
    except (OSError, av.FFmpegError) as error:
        raise ShutterwiseError(f"cannot write {path}: {cause_of(error)}") from None


@contextmanager
def rewriting(folder: Path, *old: str) -> Iterator[Path]:
    """An empty folder to write into. All that it then holds replaces the `old` files of `folder` in one step."""
    token = token_for(*(folder / name for name in old))
    with drafting(folder, old[0]) as draft:
        (new := draft / "new").mkdir()
        yield new
        put_in_place(new, folder, token)


def rewrite_text(path: Path, text: str) -> None:
    """Replace a file that is ours, or that the user has just chosen. It is whole at every moment, old or new."""
    with staged(path, token_for(resolved(path))) as draft:
        draft.write_bytes(text.encode())


def put_in_place(new: Path, folder: Path, token: OverwriteToken) -> None:
    """Give `folder` the files of `new`, which lies inside it, in place of those with `token`."""
    folder, new = resolved(folder), resolved(new)
    settle(folder)
    files = sorted(file.name for file in new.iterdir())
    _refuse_others([*token, *(folder / name for name in files)], token)
    old = {file.name: stamp for file, stamp in token.items() if stamp and os.path.lexists(file)}
    if old:
        sync(new, *new.iterdir())
    with drafting(folder, "replaced") as retired:
        said = {"new": new.relative_to(folder).parts, "retired": retired.name, "old": old, "files": files}
        (plan := retired / names.PLAN).write_text(
            json.dumps({"format": _PLAN_FORMAT, "format_version": _PLAN_VERSION, **said})
        )
        sync(plan)
        try:
            plan.rename(folder / names.PLAN)
            sync(folder)
        finally:  # not even Ctrl-C should leave a mixture for other programs to find
            try:
                refusal = settle(folder)
            except KeyboardInterrupt:
                settle(folder)
                raise
    if new.exists() and any(new.iterdir()):
        raise InTheWay(refusal or f"the files in {folder} cannot be replaced, and are kept")


def settle(folder: Path) -> str | None:
    """Carry through a replacement that was begun there, if one was; or undo it, and then say why."""
    path = folder / names.PLAN
    if not os.path.lexists(path):
        return None
    try:
        with suppress(FileNotFoundError), path.open("rb") as file:
            while not try_to_lock(file):
                time.sleep(_POLL_S)
            if path.exists():
                plan = _read_plan(path)
                refusal = _carry_through(plan)
                file.close()
                path.unlink(missing_ok=True)
                discard_drafts(folder)
                return refusal
        if os.path.lexists(path):
            raise InputError(f"{path} names files that are missing, so the replacement cannot be carried through")
    except OSError as error:
        raise InputError(f"the files of {folder} are half replaced, and cannot be moved: {cause_of(error)}") from None
    return None


def _read_plan(path: Path) -> _Plan:
    said = read_versioned_json(path, _PLAN_FORMAT, _PLAN_VERSION)
    with suppress(KeyError, TypeError, AttributeError):
        folder, old = resolved(path.parent), {name: Stamp(*stamp) for name, stamp in said["old"].items()}
        plan = _Plan(folder, folder.joinpath(*said["new"]), folder / said["retired"], old, list(said["files"]))
        parts = (*said["new"], said["retired"], *old, *plan.files)
        is_plain = all(Path(part).name == part and part not in ("", "..") for part in parts)
        if is_plain and said["new"] and all(resolved(inner) == inner for inner in (plan.new, plan.retired)):
            return plan  # which cannot reach out of its folder, whoever wrote it
    raise InputError(f"{path} is damaged")


def _is_planned(draft: Path) -> bool:
    path = draft.with_name(names.PLAN)
    try:
        plan = _read_plan(path)
    except InputError:
        return os.path.lexists(path)
    return resolved(draft) in (plan.retired, *plan.new.parents)


def _carry_through(plan: _Plan) -> str | None:
    """Carry out a plan, in steps that can be repeated. All that could be refused comes before a new file is moved."""
    folder, waiting = plan.folder, [name for name in plan.files if os.path.lexists(plan.new / name)]
    old_ones = [name for name, stamp in plan.old.items() if stamp_of(folder / name, follow_links=False) == stamp]
    if any(not os.path.lexists(folder / name) or name in old_ones for name in {*plan.files} - {*waiting}):
        return _undo(plan, f"the new files for {folder} have gone")
    if len(waiting) == len(plan.files):
        for name in old_ones:
            try:
                plan.retired.mkdir(exist_ok=True)
                _move(folder / name, plan.retired / name)
            except OSError as error:
                return _undo(plan, f"{folder / name} cannot be replaced ({cause_of(error)}): is it open somewhere?")
    for name in waiting:
        _move(plan.new / name, folder / name)
    sync(folder)
    for name in plan.old:
        discard(plan.retired / name)
    with suppress(OSError):
        plan.new.rmdir()
    return None


def _undo(plan: _Plan, why: str) -> str:
    for name in plan.old:
        if os.path.lexists(plan.retired / name):
            _move(plan.retired / name, plan.folder / name)
    return why


def _move(file: Path, path: Path) -> None:
    """Rename a file. Whatever has taken the name meanwhile is kept under another."""
    if os.path.lexists(path):
        path.rename(free_name(path))
    _replace_patiently(file, path)


def _deliver(new: Path, path: Path, token: OverwriteToken) -> None:
    if new.is_dir() and path.is_dir():
        if path in new.parents:
            put_in_place(new, path, token)
        else:  # the folder has appeared meanwhile
            _refuse_others([path / file.name for file in new.iterdir()], token)
            with drafting(path, path.name) as draft:
                put_in_place(new.rename(draft / new.name), path, token)
        return
    _refuse_others([path], token)
    if any(token.values()):
        sync(new)  # or a power cut could leave neither the old nor the new
    try:
        _replace_patiently(new, path)
    except OSError as error:
        raise InTheWay(f"cannot write {path}: {cause_of(error)}") from None


def _set_aside(new: Path, path: Path) -> Path:
    """Give finished work another name: hours of it are not thrown away for want of one."""
    try:
        return new.rename(free_name(path))
    except OSError:
        discard(new.with_name(names.DRAFT_MARK))
        return new


def _replace_patiently(new: Path, path: Path) -> None:
    """Replace, and try again: Windows refuses while a virus scanner or an indexer has either file open."""
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            new.replace(path)
            return
        time.sleep(pause_s)
    new.replace(path)


def _refuse_others(files: Iterable[Path], token: OverwriteToken) -> None:
    for file in files:
        if stamp_of(file, follow_links=False) not in (None, token.get(file)):
            raise InTheWay(f"{file} has appeared or changed meanwhile, and is kept")


def discard(ours: Path) -> None:
    """Remove a file or a folder that we made, if it is there. A draft's mark goes last."""
    with suppress(OSError):
        if ours.is_dir() and not ours.is_symlink():
            for inner in ours.iterdir():
                if inner.name != names.DRAFT_MARK:
                    discard(inner)
            shutil.rmtree(ours)
        else:
            ours.unlink()


def discard_recording(folder: Path, with_folder: bool) -> None:
    """Remove a recording that we began and that got no frame. A folder that holds anything else stays."""
    for name in reversed(names.RECORDING_FILES):
        discard(folder / name)
    if with_folder:
        with suppress(OSError):
            folder.rmdir()


def rename_to_a_free_name(ours: Path, path: Path) -> Path:
    """Rename a folder that we made. Nothing gives way to it."""
    if os.path.lexists(path):
        raise InTheWay(f"{path} has appeared meanwhile, and is kept")
    _replace_patiently(ours, path)
    return path


def discard_segment(segment: Path) -> None:
    """Remove a segment that a ring has no room for. Its name goes first, so that no half of it is ever read."""
    if segment.suffix != names.REMOVED:
        segment = rename_to_a_free_name(segment, segment.with_suffix(names.REMOVED))
    if not segment.is_symlink():
        discard_recording(segment, with_folder=True)


def discard_drafts(folder: Path) -> None:
    """Remove the drafts that a kill left there."""
    for draft in folder.glob("*.partial"):
        if marks.is_draft(draft) and not is_held(draft / names.DRAFT_MARK) and not _is_planned(draft):
            discard(draft)
        elif draft.match(f"*.{'[0-9a-f]' * 8}.partial"):
            with suppress(OSError):
                draft.rmdir()  # only if it is empty, as before it gets its mark and after it has lost it
