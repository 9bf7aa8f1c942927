"""No traceback, whatever the names, the terminal, the pipes or the moment of Ctrl-C."""

import io
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

from shutterwise.app.commands import denoise, progress
from shutterwise.drivers import Recording, open_footage
from tests.app.commands import run, start
from tests.drivers.files.making import encode, numbered


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", numbered(1, dtype=np.uint8))


@pytest.mark.parametrize(("module", "number"), [("numpy", 2), ("numba", 15)])
def test_a_signal_amid_the_imports(module, number):
    hook = f"lambda event, words: event == 'import' and words[0] == {module!r} and os.kill(os.getpid(), {number})"
    with start("denoise in.npy out.tif", f"import os, sys; sys.addaudithook({hook})") as process:
        assert (process.communicate()[0], process.returncode) == ("Interrupted.\n", 130)


def test_ctrl_c_in_a_finaliser_is_not_lost(monkeypatch, capsys):
    class Finaliser:
        def __del__(self):
            raise KeyboardInterrupt

    def work(*arguments):
        Finaliser()
        for _ in range(2000):
            time.sleep(0.01)

    monkeypatch.setattr(denoise, "conversion_for", work)
    assert (run("denoise in.npy out.tif"), capsys.readouterr().err) == (130, "Interrupted.\n")


def test_a_fault_of_our_own_is_one_line_and_verbose_shows_where(monkeypatch, capsys):
    monkeypatch.setattr(denoise, "conversion_for", lambda *arguments: 1 / 0)
    assert run("denoise in.npy out.tif") == 1
    assert ["ZeroDivisionError" in line for line in capsys.readouterr().err.splitlines()] == [True]
    assert (run("denoise in.npy out.tif --verbose"), "Traceback" in capsys.readouterr().err) == (1, True)


def test_a_recording_needs_neither_stdout_nor_stderr():
    with start("record take --camera in.npy", preexec_fn=lambda: os.closerange(0, 3)) as process:
        assert process.wait() == 0
    assert (len(list(Recording("take"))), Recording("take").warnings) == (1, [])


def test_one_frame_with_a_name_that_the_terminal_cannot_show(monkeypatch):
    monkeypatch.setattr(sys, "stdout", shown := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert run("denoise in.npy \u7d30.tif") == 0
    assert shown.buffer.getvalue().startswith(b"Wrote 1 frame to \\u7d30.tif.")


def test_a_bar_shows_any_title(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    terminal.isatty = lambda: True
    with progress.progress_bar("take {a} [/b]") as show:
        show(1, 2, "{b}")
    assert "take {a} [/b]" in terminal.getvalue()


def test_names_that_xml_cannot_hold():
    for name in (os.fsdecode(b"caf\xe9"), "a\x1b<b>"):
        Path("in", name).mkdir(parents=True)
        tifffile.imwrite(f"in/{name}/cells.tif", numbered(1)[0])
    assert run("denoise in out.ome.tif") == 0
    assert [each.facts.position_name for each in open_footage("out.ome.tif").series] == ["a\ufffd<b>", "caf\ufffd"]


@pytest.mark.parametrize(
    "line", ["denoise in.npy loop", "denoise loop out.tif", "record loop", "finish loop", "check loop"]
)
def test_a_link_that_leads_to_itself(capsys, line):
    Path("loop").symlink_to("loop")
    assert run(line) == 1
    assert capsys.readouterr().err.startswith("shutterwise: error: loop ")


def test_a_file_waits_for_the_reader_of_a_pipe_that_does_not_block():
    np.save("long.npy", np.random.default_rng(0).integers(0, 255, (8, 160, 160), np.uint8))
    ours, theirs = os.pipe()
    os.set_blocking(theirs, False)
    with (
        start("stream --camera long.npy", stdout=theirs, stderr=subprocess.DEVNULL) as process,
        os.fdopen(ours, "rb") as pipe,
    ):
        os.close(theirs)
        header = pipe.readline()
        time.sleep(0.5)
        size = len(pipe.read())
    assert (b" C420jpeg " in header, size, process.returncode) == (True, 8 * (6 + 160 * 240), 0)


def count_frames(path):
    return len(list(open_footage(path)))


@pytest.mark.filterwarnings("ignore:This process")
def test_a_forked_child_reads_video_after_its_parent_has():
    path = encode(Path("a.mp4"), "-pix_fmt", "yuv420p")
    assert count_frames(path) == 12
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(count_frames(path)))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 12
