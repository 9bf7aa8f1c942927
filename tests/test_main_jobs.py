"""The main jobs, each as a program of its own, in a way that every system allows. `./run platforms` runs these too."""

import io
import json
import subprocess
import sys
import time
from pathlib import Path

import av
import numpy as np
import pytest

from shutterwise.drivers import Recording

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3000)]  # an emulator may have to compile first
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows does this")
CAMERA = "--camera sim --size 96x64 --pixel-format BayerRG12 --frame-rate 5"
STRANGE_NAME = "\u7d30\u80de-\u0416"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(line, first="", **options):
    code = f"{first}\nimport sys\nfrom shutterwise.app.cli import main\nsys.exit(main())"
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-P", "-c", code, *line.split()], **pipes | options)


def ended(program, *statuses):
    """Its output and its other lines. An emulator may be slow enough to lose frames, which gives 3."""
    out, lines = program.communicate()
    assert program.returncode in (statuses or (0, 3)), lines
    assert b"Traceback" not in lines
    return out, lines.decode(errors="replace")


def wait_for_frames(program, count=4):
    while not ((table := Path("take/frames.csv")).exists() and table.read_bytes().count(b"\n") > count):
        assert program.poll() is None, program.communicate()
        time.sleep(0.05)


def assert_whole(folder, least_frames):
    take = Recording(folder)
    assert take.description["denoised_complete"]
    assert len(list(take)) == len(list(take.denoised())) >= least_frames


def test_record_and_denoise_under_a_name_outside_the_code_page(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert b"Recorded" in ended(start(f"record {STRANGE_NAME} {CAMERA} --frames 6"))[0]
    assert_whole(STRANGE_NAME, 6)
    for out in (f"{STRANGE_NAME}.mp4", f"{STRANGE_NAME}.tif", f"{STRANGE_NAME}.mkv"):
        ended(start(f"denoise {STRANGE_NAME} {out}"), 0)
        assert Path(out).stat().st_size > 1000


def test_a_kill_and_finish():
    wait_for_frames(program := start(f"record take {CAMERA}"))
    program.kill()
    program.communicate()
    assert not json.loads(Path("take/recording.json").read_text())["complete"]
    assert b"is now whole" in ended(start("finish take"))[0]
    assert_whole("take", 4)


def test_stream():
    with av.open(io.BytesIO(ended(start(f"stream {CAMERA} --frames 5"), 0)[0])) as video:
        pictures = [frame.to_ndarray(format="rgb24") for frame in video.decode()]
    assert np.shape(pictures) == (5, 64, 96, 3)
    assert np.std(pictures) > 10


def test_the_viewer_offscreen(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    first = """if True:
        from shutterwise.app.viewer.panes import Panes
        def show_still(self, still, *rest, show=Panes.show_still):
            show(self, still, *rest)
            if still.denoised:
                print(*(pane.image.image is not None for pane in self.panes), flush=True)
                self.window().close()
        Panes.show_still = show_still"""
    assert ended(start(CAMERA, first), 0)[0].split()[:3] == [b"True"] * 3


@on_windows
@pytest.mark.parametrize("event", [0, 1, 2], ids=["Ctrl-C", "Ctrl-Break", "closed"])
def test_what_the_console_sends_ends_a_take_in_good_order(event):
    """Windows sends these by starting a thread in `CtrlRoutine`."""
    first = f"""if True:
        import ctypes, os, threading, time
        def send():
            while not os.path.exists('now'):
                time.sleep(0.05)
            ctypes.windll.kernelbase.CtrlRoutine({event})
        threading.Thread(target=send, daemon=True).start()"""
    wait_for_frames(program := start(f"record take {CAMERA}", first))
    Path("now").touch()
    assert b"Recorded" in ended(program)[0]
    assert_whole("take", 4)


@on_windows
@pytest.mark.parametrize("held", ["raw.mkv", "denoised.mkv", "frames.csv"])
def test_a_take_that_a_player_holds_open_is_not_half_replaced(held):
    ended(start(f"record take {CAMERA} --frames 3"))
    before = {file.name: file.read_bytes() for file in Path("take").iterdir()}
    with Path("take", held).open("rb"):
        lines = ended(start(f"record take {CAMERA} --frames 5 --overwrite"), 1)[1]
    assert "is it open somewhere?" in lines
    assert {name: Path("take", name).read_bytes() for name in before} == before
    (new,) = (each.parent for each in Path().rglob("recording.json") if each.parent != Path("take"))
    assert_whole(new, 5)
