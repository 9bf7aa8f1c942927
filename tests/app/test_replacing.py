"""Nothing that is read is replaced, and a replacement happened or did not, wherever it is stopped."""

import json
import os
import shutil
import sys
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.app.conversion.job import Job
from shutterwise.core import InputError, ShutterwiseError
from shutterwise.drivers import Recording, open_footage
from shutterwise.drivers.files import replacing
from shutterwise.drivers.recordings.recipe import Recipe
from tests.app.commands import run
from tests.footage import random_frames
from tests.systems import needs_link
from tests.takes import halve_all, record, snapshot

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_folder")]
_OPERATIONS = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.truncate", "open")
_watchers = {}  # by thread, since an audit hook cannot be removed


def _hear(event, arguments):
    writes = event in _OPERATIONS and (event != "open" or arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and (watcher := _watchers.pop(threading.get_ident(), None)):
        try:
            watcher(event, arguments)
        finally:
            _watchers[threading.get_ident()] = watcher


sys.addaudithook(_hear)


@contextmanager
def before_each_file_operation(watcher):
    _watchers[threading.get_ident()] = watcher
    try:
        yield
    finally:
        _watchers.clear()


def as_kills_would_leave(folder, work):
    """A copy of the folder from before each file operation."""
    copies, root = [], Path(tempfile.mkdtemp(dir="."))

    def copy(event, arguments):
        copies.append(shutil.copytree(folder, root / str(len(copies)), symlinks=True))

    with before_each_file_operation(copy):
        work()
    return copies


def failing_at(number, error):
    """Its `heard` says whether it got that far."""

    def watcher(event, arguments):
        watcher.heard += 1
        if watcher.heard == number + 1:
            raise error

    watcher.heard = 0
    return watcher


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    """With no denoiser to wait for, and no patience for files that are open."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Recipe, "denoise", lambda self, frames: halve_all(frames))
    monkeypatch.setattr(Job, "results", lambda self, footage: (result for result in halve_all(footage)))
    monkeypatch.setattr(replacing, "_PAUSES_S", ())
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def pictures(folder, count=3, name="frame_{}.png"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for frame in random_frames("Mono8", count):
        cv2.imwrite(f"{folder}/{name.format(frame.index)}", frame.pixels)


def visible(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def in_short(take):
    """A take that opens with no warning: its length, its codec, and how far it is from half of raw."""
    recording = Recording(take)
    pairs = list(zip(recording, recording.denoised_as_measured(), recording.denoising, strict=True))
    assert recording.warnings == []
    assert max(abs(raw.pixels.mean() / 2 - clean.pixels.mean()) for raw, clean, _ in pairs) < 3
    return len(pairs), recording.description["denoised_codec"], (take / "tones.csv").exists()


def over_a_take():
    record("out", random_frames("Mono8", 5), lambda frame: frame.index != 2, overwrite=True)


WAYS = {
    "a take over a take": (over_a_take, (5, "lossless", False)),
    "a new denoised stream": (lambda: run("denoise out out/denoised.mkv --overwrite"), (3, "lossless", False)),
}


@pytest.mark.parametrize(("work", "new"), WAYS.values(), ids=WAYS)
def test_a_kill_at_any_file_operation_leaves_the_old_take_or_the_new(work, new):
    record("out", random_frames("Mono8", 3), denoised_codec="h264")
    Path("out/notes.txt").write_text("mine")
    outcomes = []
    for copy in as_kills_would_leave("out", work):
        outcomes.append(in_short(copy))
        assert run(f"finish {copy}") == 0
        assert (in_short(copy), (copy / "notes.txt").read_text()) == (outcomes[-1], "mine")
    changed = outcomes.index(new)
    assert outcomes == [(3, "h264", True)] * changed + [new] * (len(outcomes) - changed)
    assert min(changed, len(outcomes) - changed) > 8


@pytest.mark.parametrize("error", [KeyboardInterrupt(), PermissionError(13, "Access is denied")], ids=repr)
@pytest.mark.parametrize(("work", "new"), WAYS.values(), ids=WAYS)
def test_nor_does_ctrl_c_or_a_refusal_at_any_of_them_leave_a_mixture(work, new, error):
    record("old", random_frames("Mono8", 3), denoised_codec="h264")
    outcomes = set()
    for number in range(200):
        shutil.copytree("old", "out")
        with before_each_file_operation(watcher := failing_at(number, error)), suppress(type(error), ShutterwiseError):
            work()
        run("finish out")  # an unfinished new take may have taken the old one's place
        outcomes.add(in_short(Path("out")))
        shutil.move("out", f"done-{number}")
        if watcher.heard <= number:
            break
    assert outcomes == {(3, "h264", True), new}


def test_a_kill_at_any_file_operation_leaves_the_old_pictures_or_the_new():
    pictures("five", 5)
    pictures("three", 3)
    assert run("denoise five out --frame-rate 5") == 0
    copies = as_kills_would_leave("out", lambda: run("denoise three out --overwrite"))
    counts = [len(list(open_footage(copy))) for copy in copies]
    assert (counts, set(counts)) == (sorted(counts, reverse=True), {5, 3})
    for copy in copies:
        assert run(f"denoise five {copy} --overwrite") == 0
        assert len(list(open_footage(copy))) == 5


NAMES = st.sets(st.sampled_from("abcde"))


@given(
    NAMES, NAMES.filter(bool), st.lists(st.integers(0, 30), min_size=1, max_size=4), st.none() | st.sampled_from("abc")
)
def test_whatever_the_files_and_however_often_it_is_killed_all_are_old_or_all_are_new(old, new, kills, held_open):
    folder = Path(tempfile.mkdtemp(dir="."))
    before = dict.fromkeys(old, b"old") | {"mine": b"mine"}
    for name, data in before.items():
        (folder / name).write_bytes(data)

    def replace():
        with replacing.rewriting(folder, *old, "none") as draft:
            for name in new:
                (draft / name).write_bytes(b"newer")

    def refuse(event, arguments):
        if event != "open" and Path(arguments[0]) == folder.absolute() / str(held_open) and held_open in old:
            raise PermissionError(13, "Access is denied")

    work = replace
    for kill in kills:
        copies = as_kills_would_leave(folder, work)
        folder, work = copies[kill % len(copies)] if copies else folder, lambda: replacing.settle(folder)  # noqa: B023
    with before_each_file_operation(refuse):
        replacing.settle(folder)
    assert visible(folder) in (before, dict.fromkeys(new, b"newer") | {"mine": b"mine"})
    replacing.discard_drafts(folder)
    assert snapshot(folder) == visible(folder)


def test_a_player_that_holds_the_old_take_open_costs_neither_take():
    record("out", random_frames("Mono8", 3))
    before = snapshot(Path("out"))

    def as_windows_does(event, arguments):
        if event in ("os.rename", "os.remove") and Path(arguments[0]) == Path("out/denoised.mkv").absolute():
            raise PermissionError(13, "The file is being used by another process")

    with before_each_file_operation(as_windows_does):
        status = record("out", random_frames("Mono8", 5), overwrite=True)
    assert "denoised.mkv cannot be replaced" in status.kept
    assert (visible(Path("out")), in_short(status.path)[0]) == (before, 5)


def test_if_the_new_take_is_deleted_after_a_kill_the_old_one_comes_back():
    record("out", random_frames("Mono8", 3))
    halfway = [copy for copy in as_kills_would_leave("out", over_a_take) if not (copy / "raw.mkv").exists()]
    for copy in halfway:
        shutil.rmtree(copy / "new-take")
    assert {in_short(copy)[0] for copy in halfway} == {3}


@pytest.mark.parametrize(
    "reach", [{"files": ["../victim"]}, {"old": {"../victim": [4, 0]}}, {"new": [".."]}, {"new": 5}]
)
def test_a_plan_reaches_nothing_outside_its_folder(reach):
    pictures("in")
    Path("victim").write_text("mine")
    plan = {
        "format": "shutterwise-replacing",
        "format_version": 1,
        "new": ["n"],
        "retired": "r",
        "old": {},
        "files": [],
    }
    Path("in/shutterwise-replacing.json").write_text(json.dumps(plan | reach))
    with pytest.raises(InputError, match="is damaged"):
        open_footage("in")
    assert Path("victim").read_text() == "mine"


@pytest.mark.parametrize(
    "line",
    [
        "denoise exp exp/pos1",
        "denoise exp alias",
        "denoise exp/pos1/frame_*.png exp/pos1",
        "denoise links exp/pos2",
        "denoise stacks stacks/pos2/cells.tif",
        "denoise stacks hard.tif",
        "denoise set/a.ome.tif set/b.ome.tif",
        "record take --camera borrowed",
        "record take --camera take/*.mkv",
        "check mine.txt --settings mine.txt",
        "bench paper --scene exp/pos1/frame_0.png --out exp/pos1/frame_0.png",
    ],
)
def test_nothing_that_is_read_is_replaced(tmp_path, capsys, line):
    for position in ("pos1", "pos2"):
        pictures(f"exp/{position}")
        Path("stacks", position).mkdir(parents=True)
        tifffile.imwrite(f"stacks/{position}/cells.tif", np.zeros((5, 8, 8), np.uint8))
    record("take", random_frames("Mono8"))
    Path("alias").symlink_to("exp/pos1")
    if {"alias", "links", "borrowed"} & {*line.split()}:
        needs_link(Path("alias"))
    os.link("stacks/pos1/cells.tif", "hard.tif")
    for links, files in (("links", "exp/pos2"), ("borrowed", "take")):
        Path(links).mkdir()
        for file in Path(files).iterdir():
            Path(links, file.name).symlink_to(file.absolute())
    Path("set").mkdir()
    write_set(Path("set"))
    Path("mine.txt").write_text("camera = sim\n")
    before = snapshot(tmp_path)
    assert run(f"{line} --overwrite") == 1
    assert "would overwrite the input" in capsys.readouterr().err
    assert snapshot(tmp_path) == before


def write_set(folder):
    data = "".join(
        f'<TiffData FirstT="{time}" PlaneCount="1"><UUID FileName="{name}.ome.tif">urn:{name}</UUID></TiffData>'
        for time, name in enumerate("ab")
    )
    sizes = 'SizeX="8" SizeY="8" SizeC="1" SizeZ="1" SizeT="2" DimensionOrder="XYCZT" Type="uint8"'
    for name in "ab":
        xml = f'<OME UUID="urn:{name}"><Image><Pixels {sizes}>{data}</Pixels></Image></OME>'
        tifffile.imwrite(folder / f"{name}.ome.tif", np.zeros((8, 8), np.uint8), description=xml, metadata=None)


def test_a_name_does_not_make_a_file_ours(tmp_path, capsys):
    pictures("in")
    record("shots/new-take", random_frames("Mono8"))
    for name in ("shots/lost.csv", "theirs/frames.csv", "theirs/raw.mkv", "texts/frame_1.png"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("mine")
    before = snapshot(tmp_path)
    lines = "finish shots", "record theirs --camera in --overwrite", "denoise in texts --overwrite"
    assert ([run(line) for line in lines], snapshot(tmp_path)) == ([0, 1, 1], before)


@pytest.mark.parametrize("line", ["take take/denoised.mkv --keep-mosaic", "in take/denoised.mkv", "in link.mkv"])
def test_a_takes_denoised_stream_is_replaced_only_by_one_that_fits(tmp_path, capsys, line):
    record("take", random_frames("BayerRG8"))
    pictures("in")
    Path("link.mkv").symlink_to("take/denoised.mkv")
    if "link" in line:
        needs_link(Path("link.mkv"))
    before = snapshot(tmp_path)
    assert (run(f"denoise {line} --overwrite"), snapshot(tmp_path)) == (1, before)
    assert "must match its raw stream, as 34x22 RGB8" in capsys.readouterr().err
