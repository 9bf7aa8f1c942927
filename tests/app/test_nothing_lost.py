"""Ways in which a user could lose a file or a frame, or be told something untrue about it."""

import itertools
import os
import pty
import shutil
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from shutterwise.app import Pipeline, Settings
from shutterwise.core import Denoiser, Meter
from shutterwise.drivers import CameraOptions, Recorder, Recording, Simulator, open_footage
from shutterwise.drivers.recordings.recipe import Recipe
from tests.app.commands import SMALL, run, start
from tests.footage import noisy, pan, random_frames, wait_until
from tests.takes import (
    CAMERA,
    before_each_live_frame,
    frames_by_ffprobe,
    halve_all,
    halved,
    lost_in,
    record,
    rows_so_far,
    snapshot,
)

TAKE = Path("take")
# The disk takes a raw frame only while the file `stalled` is absent.
STALLING_DISK = """
import os, threading, time
from shutterwise.drivers.files.encoders import FastLosslessVideo as Video
def write(*arguments, write=Video.write):
    while os.path.exists("stalled") and threading.current_thread().name.endswith("raw"):
        time.sleep(0.01)
    write(*arguments)
Video.write = write
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", noisy(pan(6, colour=False), 10))


def during_denoising(monkeypatch, action):
    push = Denoiser.push

    def pushing(self, frame, *arguments, **options):
        if frame.index == 3:
            action()
        return push(self, frame, *arguments, **options)

    monkeypatch.setattr(Denoiser, "push", pushing)


def simulator(**options):
    return Simulator(CameraOptions(**{"size": (96, 64), "pixel_format": "Mono8", "frame_rate_hz": 100} | options))


def read_until(process, words):
    lines = []
    while words not in "".join(lines[-1:]):
        lines.append(process.stdout.readline())
        assert lines[-1], f"it never said {words!r}: {lines}"
    return "".join(lines)


@pytest.mark.parametrize("options", ["", "--overwrite"])
def test_what_is_put_into_the_output_folder_meanwhile_stays(monkeypatch, options):
    Path("out").mkdir()
    during_denoising(monkeypatch, lambda: Path("out/notes.txt").write_text("mine"))
    assert run(f"denoise in.tif out {options}") == 0
    assert Path("out/notes.txt").read_text() == "mine"
    assert len(list(open_footage("out"))) == 6


@pytest.mark.parametrize(
    ("out", "theirs", "ours"), [("out.tif", "out.tif", "out-2.tif"), ("out", "out/frame_000002.png", "out-2")]
)
def test_a_file_that_takes_the_outputs_name_meanwhile_stays_and_so_does_the_result(
    monkeypatch, capsys, out, theirs, ours
):
    Path("out").mkdir()
    during_denoising(monkeypatch, lambda: Path(theirs).write_text("mine"))
    assert run(f"denoise in.tif {out}") == 1
    assert capsys.readouterr().err.endswith(f"{ours}\n")
    assert (Path(theirs).read_text(), len(list(open_footage(ours)))) == ("mine", 6)


@pytest.mark.parametrize("trouble", ["refused input", "full disk", "disk that fills"])
def test_a_take_that_fails_does_not_replace_the_old_one(monkeypatch, capsys, trouble):
    record(TAKE, random_frames("Mono8"))
    before, camera = snapshot(TAKE), SMALL
    if trouble == "refused input":
        tifffile.imwrite("float.tif", np.zeros((5, 32, 32), np.float32))
        camera = "--camera float.tif"
    else:
        frames = 0 if trouble == "full disk" else 5
        room = lambda path: SimpleNamespace(free=10**12 if rows_so_far(Path(path)) < frames else 0)  # noqa: E731
        monkeypatch.setattr(shutil, "disk_usage", room)
    assert run(f"record take {camera} --frames 20 --overwrite") == 1
    assert "Nothing was replaced" in capsys.readouterr().err
    if trouble == "disk that fills":
        assert Recording("take/new-take").frame_count == 5
        shutil.rmtree("take/new-take")
    assert snapshot(TAKE) == before


def test_a_trigger_that_never_fires_does_not_cost_the_old_take(make_rig):
    record(TAKE, random_frames("Mono8"))
    before = snapshot(TAKE)
    with start(f"record take --camera genicam --cti {make_rig().cti} --trigger Line0 --overwrite") as process:
        read_until(process, "Recording")
        process.send_signal(signal.SIGINT)
        said = process.communicate()[0]
    assert snapshot(TAKE) == before
    assert (process.returncode, "Recorded no frames" in said) == (1, True)


@pytest.mark.parametrize(
    "line",
    [
        "denoise take/denoised.mkv take/raw.mkv --overwrite",
        "denoise in.tif take/raw.mkv --overwrite",
        "denoise in.tif link.mkv --overwrite",
        "denoise in.tif copy.mkv --overwrite",
        "record take --camera other/denoised.mkv --overwrite",
        "bench paper --out take/raw.mkv --overwrite --size 64x64 --frames 4 --methods live",
    ],
)
def test_nothing_derived_replaces_a_raw_stream(tmp_path, capsys, line):
    for name in ("take", "other"):
        record(name, random_frames("Mono8"))
    Path("link.mkv").symlink_to("take/raw.mkv")
    shutil.copy("take/raw.mkv", "copy.mkv")
    before = snapshot(tmp_path)
    assert run(line) == 1
    assert snapshot(tmp_path) == before
    assert "holds a sensor's data" in capsys.readouterr().err


@pytest.fixture
def draining():
    """A take of 40 frames whose disk has stalled, and that has had two Ctrl-C."""
    Path("stalled").touch()
    with start(f"record take {SMALL} --frames 40", STALLING_DISK) as process:
        failsafe = threading.Timer(120, process.kill)
        failsafe.start()
        try:
            read_until(process, "Writing the frames that wait")
            process.send_signal(signal.SIGINT)
            read_until(process, "40 raw frames are still being written")
            yield process
        finally:
            failsafe.cancel()
            process.kill()


def test_ctrl_c_does_not_cut_draining_short(draining):
    draining.send_signal(signal.SIGTERM)
    draining.send_signal(signal.SIGHUP)
    time.sleep(0.3)
    Path("stalled").unlink()
    assert "Recorded 40 frames" in draining.communicate()[0]
    assert (frames_by_ffprobe("take/raw.mkv"), lost_in(TAKE)) == (40, [])


def test_one_more_ctrl_c_drops_the_frames_that_wait_and_lists_them(draining):
    draining.send_signal(signal.SIGINT)
    wait_until(lambda: "being lost" in Path("take/recording.log").read_text())
    Path("stalled").unlink()
    assert "39 still unwritten when the recording was cut off" in draining.communicate()[0]
    assert draining.returncode in (3, 130)
    assert (Recording(TAKE).frame_count, lost_in(TAKE)) == (1, [(index, "interrupted") for index in range(1, 40)])


def test_two_ctrl_c_on_a_slow_disk_lose_no_frame_unlisted():
    with start(f"record take {SMALL}", STALLING_DISK) as process:
        wait_until(lambda: rows_so_far(TAKE) > 5)
        Path("stalled").touch()
        written = rows_so_far(TAKE)
        time.sleep(2)
        for _ in range(2):
            process.send_signal(signal.SIGINT)
            time.sleep(1)
        Path("stalled").unlink()
        said = process.communicate()[0]
    count = Recording(TAKE).frame_count
    assert count > written + 30
    assert f"Recorded {count} frames" in said
    assert process.returncode == (130 if "shutterwise finish take" in said else 0)
    assert run("finish take") == 0
    assert frames_by_ffprobe("take/denoised.mkv") == count


def test_gaps_are_filled_with_the_settings_of_their_own_time(monkeypatch):
    free = threading.Event()
    pushed = itertools.count()
    before_each_live_frame(monkeypatch, lambda: next(pushed) < 7 or free.wait())
    pipeline = Pipeline(simulator(), Settings(strength=0.1))
    pipeline.start_recording(TAKE, frames=200)
    with pipeline:
        wait_until(lambda: pipeline.status().captured_frames > 50)
        pipeline.settings = replace(pipeline.settings, strength=1.0)
        assert pipeline.wait_for_recording(60)
        pipeline.settings = replace(pipeline.settings, strength=0.1)
        wait_until(lambda: pipeline.status().skipped_frames > 220)
        free.set()
    recording = Recording(TAKE)
    pairs = zip(recording, recording.denoised(), recording.rows, strict=True)
    removed = np.array([np.std(1.0 * raw.pixels - clean.pixels) / row.sigma for raw, clean, row in pairs])
    assert removed[-20:].min() > 0.7
    (change,) = recording.description["setting_changes"]
    assert change["settings"] == {"strength": 1.0}
    assert removed[10 : change["index"]].max() < 0.5 < removed[change["index"] :].min()
    assert [row.strength for row in recording.denoising] == [0.1] * change["index"] + [1] * (200 - change["index"])
    assert (recording.denoising[0].live, {row.live for row in recording.denoising[10:]}) == (True, {False})
    assert f"From frame {change['index']} on, strength = 1.0" in Path("take/recording.log").read_text()


def test_a_terminal_that_closes_ends_the_take_in_good_order():
    ours, theirs = pty.openpty()
    adopt = "import fcntl, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0)"
    with start(f"record take {SMALL}", adopt, stdin=theirs, stdout=theirs) as process:
        os.close(theirs)
        os.set_blocking(ours, False)
        wait_until(lambda: rows_so_far(TAKE) > 10)
        os.close(ours)
    recording = Recording(TAKE)
    assert (process.returncode, recording.warnings) == (0, [])
    assert frames_by_ffprobe("take/denoised.mkv") == recording.frame_count > 10


def test_under_nohup_a_hang_up_changes_nothing():
    with start(f"record take {SMALL} --frames 40", "import signal; signal.signal(1, signal.SIG_IGN)") as process:
        wait_until(lambda: rows_so_far(TAKE) > 1)
        process.send_signal(signal.SIGHUP)
        assert "Recorded 40 frames" in process.communicate()[0]


def test_a_draft_left_by_a_kill_does_not_hinder_the_next_take():
    record(TAKE, random_frames("Mono8"))
    Path("take/denoised.mkv.partial").mkdir()
    Path("take/denoised.mkv.partial/.shutterwise-draft").touch()
    status = record(TAKE, random_frames("Mono8", 9), lambda frame: frame.index != 4, overwrite=True)
    assert (status.failure, frames_by_ffprobe("take/denoised.mkv"), list(TAKE.glob("*.partial"))) == (None, 9, [])


def test_frames_that_we_were_too_slow_to_read_are_not_put_down_to_the_camera(monkeypatch):
    measure = Meter.measure
    stalling = lambda self, frame, *rest: time.sleep(2.3 * (frame.index == 5)) or measure(self, frame, *rest)  # noqa: E731
    monkeypatch.setattr(Meter, "measure", stalling)
    assert run(f"record take {SMALL} --frames 10") == 3
    assert {reason for _, reason in lost_in(TAKE)} == {"computer"}


@pytest.mark.parametrize(("register", "reason"), [("INCOMPLETE_EVERY", "incomplete"), ("UNPLUGGED", "camera")])
def test_frames_that_are_lost_until_the_very_end_are_listed(make_rig, register, reason):
    rig = make_rig()
    with start(f"record take --camera genicam --cti {rig.cti} --frame-rate 100 --seconds 2") as process:
        wait_until(lambda: rows_so_far(TAKE) > 0)
        rig[register] = 1
        failsafe = threading.Timer(20, process.send_signal, [signal.SIGINT])
        failsafe.start()
        said = process.communicate()[0]
        failsafe.cancel()
    count, lost = Recording(TAKE).frame_count, lost_in(TAKE)
    assert (process.returncode, f"; {len(lost)} lost" in said) == (3, True)
    assert lost == [(index, reason) for index in range(count, count + len(lost))]
    assert count + len(lost) == pytest.approx(200, abs=15)


def test_a_failed_denoiser_is_told_of_at_once(monkeypatch):
    camera = simulator()
    before_each_live_frame(monkeypatch, lambda: 1 / 0)
    with Pipeline(camera) as pipeline:
        pipeline.start_recording(TAKE)
        wait_until(lambda: pipeline.error)
        assert "denoising has stopped" in " ".join(camera.take_notices())
    assert "ZeroDivisionError" in Path("take/recording.log").read_text()


def test_a_failing_meter_is_told_of_once_and_the_recording_goes_on(monkeypatch, capsys):
    measure = Meter.measure
    monkeypatch.setattr(Meter, "measure", lambda self, frame, *rest: 1 / (frame.index < 5) and measure(self, frame))
    assert run(f"record take {SMALL} --frames 12") == 0
    assert capsys.readouterr().err.count("Metering has failed, so exposure may not follow: division by zero") == 1
    assert [row.motion_px is None for row in Recording(TAKE).rows] == [False] * 5 + [True] * 7


def test_a_take_is_completed_in_the_background_at_a_lower_priority(monkeypatch):
    niceness, recorder = [], Recorder(TAKE, CAMERA, 30)
    monkeypatch.setattr(Recipe, "denoise", lambda self, frames: niceness.append(os.nice(0)) or halve_all(frames))
    recorder.add_raw(random_frames("Mono8")[0])
    recorder.finish_in_background()
    wait_until(lambda: recorder.state == "done")
    assert (recorder.finish().unfinished, niceness) == (None, [min(os.nice(0) + 5, 19)])


@pytest.mark.parametrize("live", [True, False])
def test_the_denoised_stream_keeps_the_disks_reserve_too(monkeypatch, live):
    frames, recorder = random_frames("Mono8"), Recorder(TAKE, CAMERA, 30)
    for frame in frames:
        recorder.add_raw(frame)
    wait_until(lambda: recorder.status().frames == 4)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    for frame in frames if live else ():
        recorder.add_denoised(halved(frame))
    assert "the disk is full" in recorder.finish(halve_all).failure
    assert not Path("take/denoised.mkv").exists()


def test_an_export_keeps_the_disks_reserve_too(monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    assert run("denoise in.tif out.mkv") == 1
    assert list(snapshot(tmp_path)) == ["in.tif"]


def test_the_next_take_starts_while_the_last_is_completed(monkeypatch, leaves_nothing):
    free, run_again = threading.Event(), Denoiser.run
    monkeypatch.setattr(Denoiser, "run", lambda *arguments: free.wait() and run_again(*arguments))
    before_each_live_frame(monkeypatch, lambda: 1 / 0)
    with Pipeline(simulator()) as pipeline:
        try:
            first = pipeline.start_recording("first", frames=20)
            assert pipeline.wait_for_recording(60)
            pipeline.start_recording("second", frames=20)
            assert pipeline.wait_for_recording(60)
            wait_until(lambda: first.state == "completing")
        finally:
            free.set()
    assert frames_by_ffprobe("first/denoised.mkv") == frames_by_ffprobe("second/denoised.mkv") == 20


def test_a_program_that_forgets_to_finish_still_gets_its_frames_written():
    first = (
        "import sys; from tests.takes import *; from tests.footage import random_frames\n"
        "recorder = Recorder('take', CAMERA, 30)\n"
        "[recorder.add_raw(frame) for frame in random_frames('RGB8', 300, (200, 200))]; sys.exit()"
    )
    with start("", first, env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}) as process:
        assert process.communicate()[0] == ""
    assert Recording(TAKE).description["frame_count"] == 300


def test_the_log_has_notices_faults_and_what_the_producer_prints(make_rig, capsys):
    rig = make_rig(INCOMPLETE_EVERY=9, LIGHT=0, COMPLAINS=1)
    assert run(f"--verbose record take --camera genicam --cti {rig.cti} --frame-rate 100 --frames 30") == 3
    for text in (Path("take/recording.log").read_text(), capsys.readouterr().err):
        for words in (
            "WARNING Too little light",
            "incomplete frames",
            "Producer: rig: bad \ufffd cable",
            "Recorded 30",
        ):
            assert words in text
        assert text.count("Producer: rig: bad") < 250
