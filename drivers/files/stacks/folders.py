"""A folder of pictures or stacks. Their names say which are channels, Z planes, positions or times."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate, product
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels

from ..footage import Picture
from ..formats import Reader, may_hold_pictures, suffixes_of
from ..marks import is_draft, is_recording
from ..metadata import Metadata
from ..names import DESCRIPTION
from ..table import listing_in
from .numbering import Parts, one_of_several_series, parts_of
from .stack import MOST_LIKELY_CHANNELS, Counts, Damaged, Stack, Warn

OpenFile: TypeAlias = Callable[[Path], tuple[Sequence[Stack], set[Path]]]  # stacks, and the files that they lie in
Suffixes: TypeAlias = Callable[[Sequence[Path]], Sequence[str]]  # those that count among these files
_Numbers: TypeAlias = tuple[Decimal, ...]
_Position: TypeAlias = dict[  # the files that follow one another, by Z plane and by channel
    tuple[_Numbers, tuple[_Numbers, str]], list[tuple[Path, Stack]]
]
_LABELS = {
    "channel": "c ch chan channel w wave",
    "plane": "z slice plane",
    "position": "p s pos position xy site series fov tile",
}
_ROLES = {label: role for role, labels in _LABELS.items() for label in labels.split()}
_ALSO_OTHER_THINGS = ("p", "s", "w")  # as in a camera's P1000123, or a time's 20m30s125
_LABEL = re.compile(r"([^\W\d_]*)[-_ ]?$")
_THUMBNAIL = re.compile(r"(?<![a-z])thumb(nail)?s?(?![a-z])", re.IGNORECASE)


class _Name(NamedTuple):
    """A parsed name. `words` are what is left without its numbers, and `time` the numbers with no other meaning."""

    position: _Numbers
    plane: _Numbers
    channel: _Numbers
    words: str
    time: _Numbers

    @classmethod
    def of(cls, parts: Parts, labels: Sequence[str]) -> "_Name":
        fields: dict[str, list[Decimal]] = defaultdict(list)
        for text, number in zip(parts.texts, parts.numbers, strict=False):
            label = next(_LABEL.finditer(text))[1]
            fields[_ROLES[label] if label in labels else "time"].append(number)
        position, plane, channel, time = (tuple(fields[role]) for role in ("position", "plane", "channel", "time"))
        return cls(position, plane, channel, "#".join(parts.texts), time)


class _Unreadable(Stack):
    """A damaged file. It matters only once it is read, since a damaged last file is left out."""

    def __init__(self, error: Damaged, like: Stack) -> None:
        super().__init__(like.counts._replace(times=1), like.facts)
        self._error = error

    def pictures(self, plane: int, channel: int, start: int) -> Generator[Picture, None, None]:
        raise self._error
        yield


class _InTurn(Stack):
    """Stacks that follow one another in time."""

    def __init__(self, parts: Sequence[Stack]) -> None:
        self._parts, self._starts = parts, [0, *accumulate(part.counts.times for part in parts)]
        super().__init__(parts[0].counts._replace(times=self._starts[-1]), parts[0].facts)
        self.use_times(_joined_times_ns(parts))

    def pictures(self, plane: int, channel: int, start: int) -> Generator[Picture, None, None]:
        for number in range(bisect_right(self._starts, start) - 1, len(self._parts)):
            with closing(self._parts[number].pictures(plane, channel, max(start - self._starts[number], 0))) as part:
                yield from part


class _Together(Stack):
    """Stacks that are the Z planes and channels of one, as `grid[plane][channel]`."""

    def __init__(self, grid: Sequence[Sequence[Stack]], facts: Metadata) -> None:
        self._grid, self._each = grid, grid[0][0].counts
        times = min(stack.counts.times for row in grid for stack in row)
        super().__init__(Counts(times, len(grid) * self._each.planes, len(grid[0]) * self._each.channels), facts)
        self.times_ns = grid[0][0].times_ns

    def pictures(self, plane: int, channel: int, start: int) -> Generator[Picture, None, None]:
        (row, plane), (column, channel) = divmod(plane, self._each.planes), divmod(channel, self._each.channels)
        return self._grid[row][column].pictures(plane, channel, start)


def _joined_times_ns(parts: Sequence[Stack]) -> Pixels:
    """The files' times: as stated if they share a clock. Otherwise each file follows the last after one interval."""
    stated = [np.asarray(part.times_ns, np.int64) for part in parts]
    if all(map(len, stated)) and (np.diff(joined := np.concatenate(stated)) >= 0).all() and joined[-1] > joined[0]:
        return joined
    intervals_s = [part.facts.interval_s for part in parts]
    if not all(intervals_s) or not (any(map(len, stated)) or len(set(intervals_s)) > 1):
        return stated[0] if len(parts) == 1 else np.empty(0, np.int64)
    start_ns, runs = 0, []
    for part, own in zip(parts, stated, strict=True):
        step_ns = 1e9 * (part.facts.interval_s or 0)
        runs.append(start_ns + (own - own[0] if len(own) else np.arange(part.counts.times) * step_ns))
        start_ns = runs[-1][-1] + step_ns
    return np.asarray(np.rint(np.concatenate(runs)), np.int64)


def open_folder(folder: Path, suffixes: Suffixes, open_file: OpenFile, warn: Warn) -> list[Stack]:
    """Open a folder. If it has no pictures, each folder in it that has some is a position, and a video a preview."""
    entries = _entries(folder)
    files, inner = [entry for entry in entries if entry.is_file()], [entry for entry in entries if entry.is_dir()]
    stacks, videos = list[Stack](), suffixes_of(Reader.VIDEO)
    if not {file.suffix.lower() for file in files} & set(suffixes(files)) - set(videos):
        for each in parts_of([each for each in _without_thumbnails(inner) if not is_recording(each)]):
            stacks += [_named(stack, each.name) for stack in _listed(each, suffixes, open_file, warn)]
    if is_recording(folder):
        raise InputError(f"{folder} is a recording that lacks its {DESCRIPTION}: its videos can be read by themselves")
    if not (stacks := stacks or _listed(folder, suffixes, open_file, warn)):
        raise InputError(f"{folder} holds no images or videos ({', '.join((*suffixes(files), *videos))})")
    return stacks


def open_files(name: Path, files: list[Path], suffixes: Suffixes, open_file: OpenFile, warn: Warn) -> list[Stack]:
    files = [file for file in files if file.is_file() and file.name[0] != "."]
    chosen = _chosen(name, files, suffixes(files), warn)
    return _arranged(name, _opened(chosen, open_file), warn) if chosen else []


def _listed(folder: Path, suffixes: Suffixes, open_file: OpenFile, warn: Warn) -> list[Stack]:
    stacks = open_files(folder, _entries(folder), suffixes, open_file, warn)
    table = listing_in(folder) if stacks else None
    for stack in stacks:
        stack.table = table
    return stacks


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if entry.name[0] != "." and not is_draft(entry))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


def _some(files: Sequence[Path]) -> str:
    return ", ".join(file.name for file in files[:5]) + (f" and {len(files) - 5} more" if len(files) > 5 else "")


def _without_thumbnails(entries: list[Path]) -> list[Path]:
    return [entry for entry in entries if not _THUMBNAIL.search(entry.name)] or entries


def _chosen(folder: Path, files: list[Path], suffixes: Sequence[str], warn: Warn) -> list[Path]:
    by_depth = sorted(
        (file for file in files if file.suffix.lower() in suffixes),
        key=lambda file: -suffixes.index(file.suffix.lower()),
    )
    deepest = set({file.stem: file for file in by_depth}.values())
    if twins := [file for file in by_depth if file not in deepest]:
        warn(f"left out for being there in another format too: {_some(twins)}")
    images = list(parts_of(_without_thumbnails([file for file in files if file in deepest])))
    others = [file for file in files if file.suffix.lower() not in suffixes and may_hold_pictures(file)]
    if images and (others := [file for file in others if not _THUMBNAIL.search(file.name)]):
        warn(f"left out, since they cannot be read as a part of the folder {folder}: {_some(others)}")
    # Among numbered frames, an image with no number in its name is a preview or a plot.
    strays = [file for file in images if not re.search(r"\d", file.stem)]
    if not 0 < 2 * len(strays) < len(images):
        return images
    warn(f"left out for having no frame number: {_some(strays)}")
    return [file for file in images if re.search(r"\d", file.stem)]


def _opened(files: list[Path], open_file: OpenFile) -> dict[Path, Sequence[Stack]]:
    """A set of files is known by its first."""
    opened: dict[Path, Sequence[Stack]] = {}
    covered: set[Path] = set()
    for file in files:
        if file not in covered:
            try:
                opened[file], its_files = open_file(file)
                if not opened[file]:
                    raise Damaged(f"{file} holds no frame that is whole")
                covered |= its_files
            except Damaged as error:
                if not opened:
                    raise
                opened[file] = [_Unreadable(error, like) for like in next(iter(opened.values()))]
    return opened


def _names(files: dict[Path, Sequence[Stack]], parts: dict[Path, Parts]) -> dict[Path, _Name]:
    """A label counts only if it leaves something to be time, or is plainly one of a few channels."""
    has_stacks = any(stack.counts.times > 1 for stacks in files.values() for stack in stacks)
    plain_labels = [label for label in _ROLES if label not in _ALSO_OTHER_THINGS]
    for labels in (list(_ROLES), plain_labels, [label for label in plain_labels if _ROLES[label] == "channel"], []):
        names = {file: _Name.of(parts[file], labels) for file in files}
        times, series = Counter(name.time for name in names.values()), {name[:3] for name in names.values()}
        times_repeat = len(times) < len(names) and (len(times) > 1 or has_stacks)
        has_time = len(series) < len(names) or has_stacks
        is_few_channels = len(series) <= MOST_LIKELY_CHANNELS and len({key[:2] for key in series}) == 1
        if times_repeat or ("p" not in labels and (has_time or is_few_channels)):
            break
    # Different words make different series only where the numbers start again.
    keys = Counter(name._replace(words="") for name in names.values())
    repeat = 2 * sum(count for count in keys.values() if count > 1) > len(names) and (len(times) > 1 or has_stacks)
    has_words = repeat or len({name.channel for name in names.values()}) > 1
    return names if has_words else {file: name._replace(words="") for file, name in names.items()}


def _arranged(folder: Path, files: dict[Path, Sequence[Stack]], warn: Warn) -> list[Stack]:
    if len(files) == 1:
        return list(next(iter(files.values())))
    names = _names(files, parts := parts_of(list(files)))
    runs: dict[tuple[_Numbers, int], _Position] = {}
    for file, stacks in files.items():
        name = names[file]
        for inner, stack in enumerate(stacks):
            position = runs.setdefault((name.position, inner), {})
            position.setdefault((name.plane, (name.channel, name.words)), []).append((file, stack))
    first = [file for file, _ in next(iter(next(iter(runs.values())).values()))]
    if pattern := one_of_several_series(first, parts):
        warn(
            f"the names in {folder} have two counters, and both are taken as time: {_some(first[:3])} and so on. "
            f'If one parts series, give each as the input by a pattern in quotes, as "{first[0].parent / pattern}"'
        )
    return [stack for key in sorted(runs) for stack in _one_position(folder, runs[key], names, warn)]


def _one_position(folder: Path, runs: _Position, names: dict[Path, _Name], warn: Warn) -> list[Stack]:
    planes, channels = sorted({plane for plane, _ in runs}), sorted({channel for _, channel in runs})
    series = {key: _in_turn(run) for key, run in runs.items()}
    lengths, fewest_files = [stack.counts.times for stack in series.values()], min(map(len, runs.values()))
    steps = {tuple(names[file].time for file, _ in run[:fewest_files]) for run in runs.values()}
    is_grid = len(series) == len(planes) * len(channels) and len({stack.counts[1:] for stack in series.values()}) == 1
    if not is_grid or _have_gaps(steps) or max(lengths) - min(lengths) > 1:
        warn(f"the {len(series)} series in {folder} do not match one another, so each is a position of its own")
        return [_named(series[key], run[0][0].stem) for key, run in runs.items()]
    if max(lengths) > min(lengths):
        warn(f"the last time point in {folder} lacks some of its planes, and is left out")
    grid = [[series[plane, channel] for channel in channels] for plane in planes]
    titles = _differing([runs[planes[0], channel][0][0].stem for channel in channels])
    listed = [
        replace(stack.facts.channel(inner), name=stack.facts.channel(inner).name or title)
        for (stack, title), inner in product(zip(grid[0], titles, strict=True), range(grid[0][0].counts.channels))
    ]
    return [_Together(grid, replace(grid[0][0].facts, channels=tuple(listed)))]


def _have_gaps(steps: set[tuple[_Numbers, ...]]) -> bool:
    """Whether series have some of their numbers in common, but not all. With none, they are named by the clock."""
    return len({time for times in steps for time in times}) < sum(map(len, steps))


def _in_turn(run: list[tuple[Path, Stack]]) -> Stack:
    first_file, first = run[0]
    for file, stack in run:
        if stack.counts[1:] != first.counts[1:]:
            raise InputError(f"{file} has other Z planes or channels than {first_file}: denoise them one by one")
    return _InTurn([stack for _, stack in run])


def _named(stack: Stack, name: str) -> Stack:
    stack.facts = replace(stack.facts, position_name=name)
    return stack


def _differing(stems: list[str]) -> list[str]:
    """The words in which these names differ."""
    words = [re.split(r"[-_. ]+", stem) for stem in stems]
    shared = set.intersection(*map(set, words))
    return ["_".join(word for word in its if word not in shared) for its in words]
