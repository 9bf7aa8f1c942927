"""What an output may replace.

1. Only what we wrote ourselves, or were told to replace. A token is for files as they are at that moment, so one
   that appears or changes afterwards stays.
2. Nothing that is being read, at any depth or through any link.
3. A raw stream never gives way to something derived.
"""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from shutterwise.core import InputError

from . import marks, names
from .formats import matches
from .replacing import OverwriteToken, settle, token_for
from .stamps import resolved


def check_output(
    path: Path, read: Collection[Path], overwrite: bool, is_folder: bool = False, source: Path | None = None
) -> OverwriteToken:
    """What an output may replace, if it is made from the files `read` of `source`. Raises `InputError` if refused."""
    target = resolved(path)
    if source and (target == resolved(source) or target in resolved(source).parents):
        raise InputError(f"the output {path} would overwrite the input {source}")
    if target.is_symlink():
        raise InputError(f"{path} is a link that leads to itself")
    if target.is_dir() and is_folder:
        settle(target)
        contents = [entry for entry in target.iterdir() if not (marks.is_draft(entry) or _is_empty_folder(entry))]
    else:
        contents = [target] if target.exists() else []
    _refuse_what_is_read(path, contents, read)
    for file in (path, target):
        marks.refuse_raw(file)
    if target.exists() and target.is_dir() != is_folder:
        raise InputError(f"{path} exists and is {'not a folder' if is_folder else 'a folder'}")
    if contents and not overwrite:
        raise InputError(f"{path} already exists: choose another name, or add --overwrite")
    if is_folder and (foreign := [file for file in contents if not marks.is_like_an_export(file)]):
        raise InputError(f"{path} is not replaced, since it holds other things than frames, such as {foreign[0].name}")
    return token_for(*contents)


def check_recording(path: Path, overwrite: bool, camera_spec: str) -> OverwriteToken:
    """The same for a recording. The camera may be a file or a folder that is played back."""
    if os.path.lexists(path) and not path.is_dir():
        raise InputError(f"{path} exists and is not a folder")
    settle(path)
    old = [path / name for name in names.RECORDING_FILES if os.path.lexists(path / name)]
    segments = [each for each in sorted(path.glob("segment-*")) if re.fullmatch(names.SEGMENT, each.name)]
    inside = [file for segment in segments if segment.is_dir() for file in segment.iterdir()]
    if camera_spec not in ("", "auto", "sim") and old:
        origin = resolved(Path(camera_spec))
        if origin == resolved(path):
            raise InputError(f"the output {path} would overwrite the input {camera_spec}")
        with suppress(OSError):  # it may be no path
            _refuse_what_is_read(path, [*old, *inside], [origin, *origin.glob("*"), *matches(origin)])
        if origin.name == names.DENOISED and path / names.RAW in old:
            raise InputError(f"{path / names.RAW} holds a sensor's data, and is never replaced by a denoised stream")
    old += segments
    if old and not marks.is_recording(path):
        raise InputError(f"{path} is no recording, but holds a file named {old[0].name}: choose another folder")
    if old and not overwrite:
        raise InputError(f"{path} already holds {old[0].name}: choose another name, or add --overwrite")
    foreign = [file for file in inside if file.name not in names.RECORDING_FILES and not marks.is_draft(file)]
    if foreign := foreign + [each for each in segments if not each.is_dir()]:
        raise InputError(f"{path} is not replaced, since it holds {foreign[0]}, which is not ours")
    return token_for(*old)


def _is_empty_folder(path: Path) -> bool:
    """Whether it is empty, as a draft is before it has its mark. It stays."""
    return path.is_dir() and not any(path.iterdir())


def _refuse_what_is_read(output: Path, going: Iterable[Path], read: Iterable[Path]) -> None:
    if identities := {_identity(file) for file in going}:
        for file in read:
            if _identity(file) in identities:
                raise InputError(f"the output {output} would overwrite the input {file}")


def _identity(file: Path) -> object:
    """The same by whatever link, letter case or mount the file is reached."""
    with suppress(OSError):
        if (facts := file.stat()).st_ino:
            return facts.st_dev, facts.st_ino
    return resolved(file)
