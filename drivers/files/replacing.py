"""Every rule about replacing and deleting files. No other module does either to a user's folder.

1. Only what we wrote ourselves, or were told to replace, is deleted. Leave is given for files as they are at that
   moment, so one that appears or changes afterwards stays.
2. It is deleted only once its replacement exists.
3. A raw stream never gives way to something derived.
"""

import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TypeAlias

import av

from shutterwise.core import InputError, ShutterwiseError

from . import names
from .disk import cause_of
from .formats import STACK_SUFFIXES

Leave: TypeAlias = Mapping[Path, tuple[int, int, int] | None]  # the files that may go, each as it was
NEW_TAKE = "new-take"
_DRAFT = re.compile(r"(.+?)(\.[0-9a-f]+)?\.partial")  # the first release put nothing in between
_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
_MATROSKA, _HEADER_BYTES = b"\x1a\x45\xdf\xa3", 512


class InTheWay(ShutterwiseError):
    """A file that may not be replaced has the name that a result was to get."""


def leave_for(*files: Path) -> Leave:
    """To replace these files, as they are now."""
    return {_place(file): _identity(file) for file in files}


def check_output(path: Path, source: Path, overwrite: bool, is_folder: bool) -> Leave:
    """What an export from `source` to `path` may replace. Raises `InputError` if it would destroy anything else."""
    target, origin = path.resolve(), source.resolve()
    if (path.exists() and path.samefile(source)) or target in origin.parents:
        raise InputError(f"the output {path} would overwrite the input {source}")
    is_a_part = target.name.lower() == names.RAW or path.suffix.lower() in STACK_SUFFIXES
    if target.parent == origin and path.exists() and is_a_part:
        raise InputError(f"the output {path} would overwrite a part of the input {source}")
    _refuse_raw(path)
    if path.exists() and path.is_dir() != is_folder:
        raise InputError(f"{path} exists and is {'not a folder' if is_folder else 'a folder'}")
    contents = list(target.iterdir()) if target.is_dir() else [target] if target.exists() else []
    if contents and not overwrite:
        raise InputError(f"{path} already exists: choose another name, or add --overwrite")
    if is_folder and (foreign := [file for file in contents if not _is_exported(file)]):
        raise InputError(f"{path} is not replaced, since it holds other things than frames, such as {foreign[0].name}")
    return leave_for(*contents)


def check_recording(path: Path, overwrite: bool, camera_spec: str) -> Leave:
    """What a recording to `path` may replace. The camera may be a file or a folder that is played back."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} exists and is not a folder")
    old = [path / name for name in names.RECORDING_FILES if os.path.lexists(path / name)]
    if camera_spec not in ("", "auto", "sim") and os.path.exists(camera_spec):  # noqa: PTH110, as it may be no path
        origin = Path(camera_spec).resolve()
        if origin == path.resolve() or origin in [file.resolve() for file in old]:
            raise InputError(f"the output {path} would overwrite the input {camera_spec}")
        if origin.name == names.DENOISED and path / names.RAW in old:
            raise InputError(f"{path / names.RAW} holds a sensor's data, and is never replaced by a denoised stream")
    if old and not overwrite:
        raise InputError(f"{path} already holds {old[0].name}: choose another name, or add --overwrite")
    return leave_for(*old, *_drafts_in(path)) if old else {}


def free_name(path: Path) -> Path:
    """`path`, or if that is taken the first free one of `name-2`, `name-3` and so on."""
    others = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in count(2))
    return next(other for other in others if not os.path.lexists(other)) if os.path.lexists(path) else path


@contextmanager
def staged(path: Path, leave: Leave | None = None) -> Iterator[Path]:
    """A name beside `path` to write a file or a folder to. It becomes `path` on success, and is removed otherwise.

    If something without `leave` is in the way by then, both are kept, and `InTheWay` says where.
    """
    _refuse_raw(path)
    shown, path = path, path.resolve()
    draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)  # fails now, and not after an hour's work, if the folder is not writable
        draft.unlink()
        try:
            yield draft
            if leave and any(leave.values()):
                _sync(draft)
        except BaseException:
            discard(draft)
            raise
    except (OSError, av.FFmpegError) as error:
        raise ShutterwiseError(f"cannot write {shown}: {cause_of(error)}") from None
    try:
        put_in_place(draft, path, leave or {})
    except InTheWay as error:
        draft.rename(other := free_name(path))
        raise InTheWay(f"{error}; the result is {other}") from None
    except OSError as error:
        raise ShutterwiseError(f"cannot write {shown}: {cause_of(error)}; the result is {draft}") from None


def rewrite_text(path: Path, text: str) -> None:
    """For a file that is ours, or that the user has just chosen. It is whole at every moment, old or new."""
    with staged(path, leave_for(path.resolve())) as draft:
        draft.write_bytes(text.encode())


def put_in_place(new: Path, path: Path, leave: Leave) -> None:
    """Give a finished file or folder its name. A folder that is there already stays, and gets the new one's files."""
    if not (new.is_dir() and path.is_dir()):
        _refuse_others([path], leave)
        _replace_patiently(new, path)
        return
    # The description goes last both times, so after a kill it shows which of the two recordings is still there.
    old, files = (sorted(group, key=lambda file: file.name == names.DESCRIPTION) for group in (leave, new.iterdir()))
    _refuse_others([*old, *(path / file.name for file in files)], leave)
    for file in old:
        file.unlink(missing_ok=True)
    for file in files:
        file.rename(path / file.name)
    new.rmdir()


def _replace_patiently(new: Path, path: Path) -> None:
    """Windows refuses while another program, such as a virus scanner or an indexer, has either file open."""
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            new.replace(path)
            return
        time.sleep(pause_s)
    new.replace(path)


def discard(ours: Path) -> None:
    """Remove a file or a folder that we made, if it is there."""
    with suppress(OSError):
        if ours.is_dir() and not ours.is_symlink():
            shutil.rmtree(ours)
        else:
            ours.unlink()


def discard_recording(folder: Path, with_folder: bool) -> None:
    """Remove a recording that we began and that got no frame. A folder that holds anything else stays."""
    for name in names.RECORDING_FILES:
        discard(folder / name)
    if with_folder:
        with suppress(OSError):
            folder.rmdir()


def discard_drafts(folder: Path) -> None:
    """Those that a kill left in a recording. The caller holds its lock, so nobody is still writing them."""
    for draft in _drafts_in(folder):
        discard(draft)


def _drafts_in(folder: Path) -> list[Path]:
    matches = ((file, _DRAFT.fullmatch(file.name)) for file in folder.glob("*.partial") if file.is_file())
    return [file for file, match in matches if match and match[1] in names.RECORDING_FILES and match[1] != names.RAW]


def _is_exported(file: Path) -> bool:
    return file.is_file() and (file.match("frame_*.png") or file.name == names.FRAMES)


def _refuse_raw(path: Path) -> None:
    if _is_raw(path) or _is_raw(path.resolve()):
        raise InputError(f"{path} holds a sensor's data, and is never replaced by something made from other files")


def _is_raw(path: Path) -> bool:
    if path.name.lower() == names.RAW and path.with_name(names.DESCRIPTION).exists():
        return True
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        return header.startswith(_MATROSKA) and names.RAW_TITLE.encode() in header
    return False


def _refuse_others(files: Iterable[Path], leave: Leave) -> None:
    for file in files:
        if _identity(file) not in (None, leave.get(_place(file))):
            raise InTheWay(f"{file} has appeared or changed meanwhile, and is kept")


def _place(file: Path) -> Path:
    """One spelling for each entry of a folder. A link is not followed: removing it leaves what it points to."""
    return file.parent.resolve() / file.name


def _identity(file: Path) -> tuple[int, int, int] | None:
    try:
        facts = file.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


def _sync(draft: Path) -> None:
    """Or a power cut could leave neither the old nor the new."""
    for file in draft.iterdir() if draft.is_dir() else [draft]:
        with file.open("r+b") as opened:
            os.fsync(opened.fileno())
