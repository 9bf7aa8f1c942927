"""Random takes on a disk that stalls and fails, against a plain model of what must become of each frame."""

import errno
import io
import tempfile
import threading
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from shutterwise.app.commands.record import report
from shutterwise.core import ShutterwiseError
from shutterwise.drivers import Recorder, Recording, RecordingState
from shutterwise.drivers.budget import Share
from shutterwise.drivers.files.disk import GrowingFile
from shutterwise.drivers.files.encoders import FastLosslessVideo
from shutterwise.drivers.recordings import raw_stream, repair
from shutterwise.drivers.recordings.recipe import Recipe
from tests.footage import random_frames, wait_until
from tests.takes import CAMERA, halve_all, halved, lost_in, record, snapshot, with_room_for

pytestmark = pytest.mark.slow

(BLANK,) = random_frames("Mono8", 1, (16, 16))
QUEUE_FRAMES = 4
FILES = ["raw.mkv", "frames.csv", "lost.csv", "index-range.txt", "denoised.mkv", "denoised.csv"]
frame_steps = st.tuples(st.just("frame"), st.booleans())
steps = st.one_of(
    *[frame_steps.map(tuple) for _ in range(8)],
    st.tuples(st.just("skip"), st.integers(1, 3)),
    st.tuples(st.just("lose"), st.sampled_from(["incomplete", "computer"])),
    st.tuples(st.just("stall"), st.booleans()),
    st.tuples(st.just("stall"), st.just(True)),
)
rare_steps = st.tuples(st.just("spoil"), st.sampled_from(FILES)) | st.sampled_from(
    [("interrupt", None), ("interrupt", None), ("end", None), ("mend", None), ("resize", None)]
)


@st.composite
def scripts(draw):
    script = draw(st.lists(steps, max_size=10)) + draw(st.lists(steps, min_size=5, max_size=20))
    for step in draw(st.lists(rare_steps, max_size=4)):
        script.insert(len(script) - draw(st.integers(0, len(script))), step)
    return script + [("interrupt", None)] * draw(st.integers(0, 3))


class Disk:
    """While it is stalled, the raw writer hangs in its next frame. A broken file takes half of a write, and fails."""

    def __init__(self):
        self.flowing, self.hanging, self.broken, self.failed = threading.Event(), threading.Event(), set(), set()
        self.flowing.set()
        put, write = GrowingFile.put, FastLosslessVideo.write

        def failing_put(file, place, data):
            if broken := {name for name in self.broken if Path(file._file.name).name.startswith(name)}:
                self.failed |= broken
                put(file, place, data[: len(data) // 2] if place == file.size_bytes else b"")
                raise OSError(errno.EIO, "the disk failed")
            put(file, place, data)

        def stalling_write(video, *arguments):
            if threading.current_thread().name == "shutterwise-raw" and not self.flowing.is_set():
                self.hanging.set()
                self.flowing.wait()
            write(video, *arguments)

        self.patches = (
            patch.object(GrowingFile, "put", failing_put),
            patch.object(FastLosslessVideo, "write", stalling_write),
        )


class Run:
    """`fates` has what may become of each index: `None` for being in raw.mkv, or a reason in lost.csv."""

    def __init__(self, recorder, disk):
        self.recorder, self.disk, self.fates, self.frames = recorder, disk, {}, {}
        self.index, self.skipped, self.waiting, self.states = 0, [], [], [recorder.state]
        self.ended = self.gave_up = self.resized = False

    def do(self, name, value):
        getattr(self, name)(value)
        wait_until(self.writer_rests, poll_s=0.0005)
        if self.disk.flowing.is_set():
            self.waiting.clear()
        self.states.append(self.recorder.state)

    def writer_rests(self):
        raw = self.recorder._streams.raw
        return self.disk.hanging.is_set() or raw.drained.is_set() or raw._changed._waiters

    def frame(self, is_denoised_live, shape=(16, 16)):
        pixels = np.full(shape, 2 * self.index % 256, np.uint8)
        frame = self.frames[self.index] = replace(
            BLANK, pixels=pixels, index=self.index, timestamp_ns=self.index * 10**7
        )
        if self.recorder.failure or len(self.waiting) == QUEUE_FRAMES or self.resized:
            self.expect("format" if self.resized else "disk")
        elif not self.ended:
            self.waiting.append(self.index)
            self.expect(None)
        self.recorder.add_raw(frame)
        if is_denoised_live:
            self.recorder.add_denoised(halved(frame))
        self.index += 1

    def expect(self, fate):
        if not self.ended:
            self.fates |= dict.fromkeys(self.skipped if self.fates else (), "camera") | {self.index: fate}
            self.skipped.clear()

    def skip(self, count):
        self.skipped += range(self.index, self.index + count)
        self.index += count

    def lose(self, reason):
        self.expect(reason)
        self.recorder.add_lost(range(self.index, self.index + 1), reason)
        self.index += 1

    def resize(self, _):
        if None in self.fates.values() and not (self.ended or self.recorder.failure):
            self.resized = True
            self.frame(False, (8, 8))

    def stall(self, stalled):
        if stalled:
            self.disk.flowing.clear()
        else:
            self.disk.hanging.clear()
            self.disk.flowing.set()

    def end(self, _):
        self.recorder.end()
        self.ended = True

    def interrupt(self, _):
        if self.gave_up and not self.disk.failed - {"denoised.mkv", "denoised.csv"}:
            self.fates |= dict.fromkeys(self.waiting[1:], "interrupted")
            del self.waiting[1:]
        self.gave_up |= self.ended or bool(self.recorder.failure)
        self.ended = True
        self.recorder.interrupt()

    def mend(self, _):
        self.disk.broken = set()

    def spoil(self, name):
        self.disk.broken = {name}


def ending_of(status):
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        try:
            return report(status), said.getvalue()
        except ShutterwiseError as error:
            return 1, said.getvalue() + str(error)


def play(path, script, overwrite):
    disk, room = Disk(), with_room_for((QUEUE_FRAMES - 1) * 16 * 16, Share.RAW_WRITER)  # and one is being written
    with disk.patches[0], disk.patches[1], room, patch.object(raw_stream, "_SYNC_S", 1e3):
        run = Run(Recorder(path, CAMERA, 100, overwrite=overwrite), disk)
        try:
            for step in script:
                run.do(*step)
        finally:
            run.stall(False)
        return run, run.recorder.finish(halve_all)


def is_whole(take):
    recording = Recording(take)
    with suppress(ShutterwiseError):
        made = [frame.pixels[0, 0] for frame in recording.denoised()] if recording.rows else []
        told = [row.index for row in recording.denoising] == [row.index for row in recording.rows]
        return told and not recording.warnings and made == [frame.pixels[0, 0] // 2 for frame in recording]
    return False


@settings(max_examples=120)
@given(scripts(), st.booleans())
def test_every_frame_and_file_is_accounted_for_and_the_last_words_are_true(script, replaces):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder)
        if replaces:
            record(path, random_frames("RGB8", 2))
        old = snapshot(path)
        (path / "notes.txt").write_text("mine")
        (path / "mine.partial").write_text("mine too")
        run, status = play(path, script, replaces)
        code, said = ending_of(status)

        event(f"exit status {code}")
        for reason in status.lost_by_reason:
            event(f"lost: {reason}")
        order = list(RecordingState)
        assert [*run.states, status.state] == sorted([*run.states, RecordingState.DONE], key=order.index)
        raw_failed = bool(run.disk.failed - {"denoised.mkv", "denoised.csv"}) or run.resized
        after = snapshot(path)
        assert (after["notes.txt"], after["mine.partial"]) == (b"mine", b"mine too")
        if replaces and (status.kept or status.path != path):
            assert raw_failed or not status.frames
            assert (old.items() <= after.items(), code, "Nothing was replaced" in said) == (True, 1, True)
        if replaces and not status.frames:
            assert status.lost == len(run.fates)
            assert f"no frames; {status.lost} lost" in said
            assert "lists them" not in said
            return

        take = status.path
        kept = {frame.index: frame.pixels.tobytes() for frame in Recording(take)}
        assert kept == {index: run.frames[index].pixels.tobytes() for index in kept}
        assert f"Recorded {len(kept)} frame{'s' * (len(kept) != 1)} " in said
        assert f"; {len(run.fates) - len(kept)} lost" in said
        assert ("shutterwise finish" not in said) == is_whole(take)
        assert ("lists them" in said) == (0 < len(lost_in(take)) == status.lost)
        if "lost.csv lacks" not in said:
            fates = dict.fromkeys(kept) | dict(lost_in(take))
            assert len(fates) == len(kept) + len(lost_in(take))
            if raw_failed:  # it takes the frame in hand with it, and those behind that one
                unwritten = [index for index, fate in fates.items() if fate == "disk" and run.fates[index] is None]
                assert all(index > max(kept, default=-1) for index in unwritten)
                run.fates |= dict.fromkeys(unwritten, "disk")
            assert fates == run.fates
        if code != 1:
            assert code == (130 if not is_whole(take) else 3 if lost_in(take) else 0)
            assert run.gave_up or code != 130
            assert not status.ended_early
        assert code != 1 or run.disk.failed or run.resized

        with patch.object(Recipe, "denoise", lambda self, frames: halve_all(frames)):
            repair.finish_recording(take, lambda done, total: None)
        assert is_whole(take)
        assert [frame.index for frame in Recording(take)] == list(kept)
