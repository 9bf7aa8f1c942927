"""`shutterwise stream`, through FFmpeg and with readers that misbehave."""

import re
import signal
import subprocess

import numpy as np
import pytest
import tifffile

from shutterwise.drivers import Recording
from tests.app.commands import SMALL, run, start
from tests.drivers.files.making import RGB, by_ffmpeg, probe
from tests.footage import wait_until
from tests.takes import rows_so_far


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def through_ffmpeg(line, *options):
    with start(f"stream {line}", stderr=subprocess.PIPE) as process:
        subprocess.run(
            ["ffmpeg", "-v", "error", "-i", "-", *options, "-c:v", "ffv1", "out.mkv"], stdin=process.stdout, check=True
        )
        process.stdout.close()
        said = process.stderr.read()
    assert process.returncode == 0
    return said


@pytest.mark.parametrize("width", [64, 63])
def test_ffmpeg_reads_a_file_with_no_options_and_in_its_colours(width):
    tifffile.imwrite("in.tif", RGB[:, :, :width], imagej=True, metadata={"axes": "TYXS", "fps": 50})
    assert through_ffmpeg("--camera in.tif").endswith("Streamed 12 frames.\n")
    assert probe("out.mkv")["r_frame_rate"] == "50/1"
    assert np.abs(by_ffmpeg("out.mkv", (width, 48)) - 1.0 * RGB[:, :, :width]).mean() < 1.5


def test_a_reader_that_quits_ends_the_stream_and_has_had_a_picture_fit_to_show():
    said = through_ffmpeg(f"{SMALL} --pixel-format BayerRG12", "-frames:v", "30")
    assert re.search(r"Streamed \d+ frames", said)
    assert "rror" not in said
    assert 100 < by_ffmpeg("out.mkv", (160, 128))[-1].mean() < 170


def test_a_recording_outlasts_its_reader():
    assert "The recording goes on" in through_ffmpeg(f"{SMALL} --record take --frames 90", "-frames:v", "3")
    assert (Recording("take").frame_count, Recording("take").description["lost_frames"]) == (90, 0)


def test_a_reader_that_stalls_costs_capture_nothing_and_gets_whole_frames_afterwards(tmp_path):
    with start(f"stream {SMALL} --record take", stderr=subprocess.PIPE) as process:
        wait_until(lambda: rows_so_far(tmp_path / "take") > 60)
        subprocess.run(
            ["ffmpeg", "-v", "error", "-xerror", "-i", "-", "-frames:v", "20", "out.y4m"],
            stdin=process.stdout,
            check=True,
        )
        rows = rows_so_far(tmp_path / "take")
        wait_until(lambda: rows_so_far(tmp_path / "take") > rows + 20)
        process.send_signal(signal.SIGINT)  # while a write is held up
        said = process.stderr.read()
    assert (process.returncode, Recording("take").description["lost_frames"]) == (0, 0)
    assert len(by_ffmpeg("out.y4m", (160, 128))) == 20
    assert said.count("The reader is too slow") == 1
    assert int(re.search(r"without (\d+) that the reader did not take", said)[1]) > 30


def test_video_is_not_written_to_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert run(f"stream {SMALL}") == 1
    assert "| ffplay -" in capsys.readouterr().err
