"""Recordings made quickly, with a denoiser whose results are easy to check."""

import csv
import subprocess
import threading
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from shutterwise.core import Denoised, Denoiser
from shutterwise.drivers import CameraInfo, Recorder, budget, channel
from tests.systems import program

CAMERA = CameraInfo("sim", '=HYPERLINK("x"),\n<b>')


def halved(frame):
    return Denoised(frame, frame.pixels // 2, 1.5 + frame.index, np.zeros((1, 1), np.float32), 8)


def halve_all(frames):
    return map(halved, frames)


def record(path, frames, live=lambda frame: True, **options):
    recorder = Recorder(path, CAMERA, 30, **options)
    for frame in frames:
        recorder.add_raw(frame)
        if live(frame):
            recorder.add_denoised(halved(frame))
    return recorder.finish(halve_all)


def snapshot(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def lost_in(take):
    """(index, reason) for each row."""
    if not (take / "lost.csv").exists():
        return []
    return [(int(row["index"]), row["reason"]) for row in csv.DictReader((take / "lost.csv").read_text().splitlines())]


def rows_so_far(take):
    return (take / "frames.csv").read_text().count("\n") - 1 if (take / "frames.csv").exists() else 0


def probe(path, entry):
    command = (program("ffprobe"), "-v", "error", "-count_frames", "-show_entries", entry, "-of", "csv=p=0", path)
    return subprocess.run(command, capture_output=True, check=True, text=True).stdout.strip()


def frames_by_ffprobe(path):
    return int(probe(path, "stream=nb_read_frames"))


def before_each_live_frame(monkeypatch, action):
    """Loads or breaks a pipeline's denoiser, and leaves alone those that complete a take."""
    push = Denoiser.push

    def pushing(self, frame, *arguments, **options):
        if threading.current_thread().name == "shutterwise-denoise":
            action()
        return push(self, frame, *arguments, **options)

    monkeypatch.setattr(Denoiser, "push", pushing)


@contextmanager
def with_room_for(size_bytes, share):
    """The queues of earlier tests' cameras, which may not have been collected yet, take none of it."""
    with (
        patch.object(budget, "BUDGET_BYTES", (size_bytes + 0.5) * 100 / share.value),
        patch.dict(channel._channels, {share: ()}),
    ):
        yield
