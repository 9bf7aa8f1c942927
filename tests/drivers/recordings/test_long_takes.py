"""Segments, the ring, and takes that keep one stream."""

import json
import shutil
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shutterwise.core import Denoised, Frame, InputError, PixelFormat
from shutterwise.drivers import CameraInfo, Recorder, Recording, open_footage
from shutterwise.drivers.files.names import DRAFT_MARK
from shutterwise.drivers.files.text import read_versioned_json
from shutterwise.drivers.recordings.repair import recordings_in
from shutterwise.drivers.recordings.segment_names import missing_from
from shutterwise.drivers.recordings.streams import Streams
from tests.app.commands import run
from tests.footage import wait_until

CAMERA = CameraInfo("x", "Camera", linear=True)


def frame_at(index, rate_hz=100):
    pixels = np.full((32, 32), 20 + index % 200, np.uint8)
    return Frame(pixels, PixelFormat("Mono", 8), index=index, timestamp_ns=round((index + 1000) * 1e9 / rate_hz))


def result_of(frame):
    return Denoised(frame, frame.pixels + 1, 1.0, np.zeros((1, 1), np.float32), 32)


def feed(recorder, indices, has_picture=lambda index: True):
    for index in indices:
        recorder.add_raw(frame := frame_at(index), wait=True)
        if has_picture(index):
            recorder.add_denoised(result_of(frame))


def record(path, indices, has_picture=lambda index: True, **options):
    feed(recorder := Recorder(path, CAMERA, 100, **options), indices, has_picture)
    return recorder.finish()


def names_in(path):
    return sorted(each.name for each in path.glob("segment-*"))


@settings(max_examples=15)
@given(
    st.sets(st.integers(0, 59), min_size=1),
    st.sampled_from([0.1, 0.17, None]),
    st.sampled_from(["both", "raw", "denoised"]),
)
def test_every_index_is_there_once_or_listed_once(tmp_path_factory, indices, segment_s, keep):
    path, indices = tmp_path_factory.mktemp("take"), sorted(indices)
    status = record(path, indices, segment_s=segment_s, keep=keep)
    take, lost = Recording(path), sorted({*range(indices[0], indices[-1])} - {*indices})
    assert [(each.index, each.pixels[0, 0]) for each in take] == [(n, 20 + n + (keep == "denoised")) for n in indices]
    assert [index for run, _ in take.losses for index in run] == lost
    assert (status.frames, status.lost, status.unfinished, take.warnings) == (len(indices), len(lost), None, [])
    assert [frame.index for frame in take.frames(len(indices) // 2)] == indices[len(indices) // 2 :]
    assert [bool(list(path.rglob(name))) for name in ("raw.mkv", "denoised.mkv")] == [keep != "denoised", keep != "raw"]
    if keep != "raw":
        assert [each.timestamp_ns // 10**7 + indices[0] for each in take.denoised()] == indices
    assert run(f"finish {path}") == (3 if lost else 0)


def test_a_closed_segment_can_be_moved_away_while_the_take_goes_on(tmp_path, capsys):
    feed(recorder := Recorder(take := tmp_path / "take", CAMERA, 100, segment_s=0.1), range(35))
    wait_until((take / "segment-000003").exists)
    assert "still being written" in Recording(take).warnings[0]
    shutil.move(take / "segment-000002", tmp_path / "moved")
    assert (Recording(tmp_path / "moved").warnings, run(f"finish {tmp_path / 'moved'}")) == ([], 0)
    feed(recorder, range(35, 50))
    assert recorder.finish().failure is None
    shutil.rmtree(take / "segment-000005")
    assert [row.index for row in Recording(take).rows] == [*range(10), *range(20, 40)]
    assert Recording(take).warnings == [f"{take} lacks segment-000002, segment-000005"]
    assert run(f"denoise {take} {tmp_path / 'out.mkv'}") == 0
    assert "lacks segment-000002" in capsys.readouterr().err
    assert run(f"finish {take}") == 1
    assert "lacks segment-000002, segment-000005; the other segments are whole" in capsys.readouterr().err


@given(st.sets(st.integers(1, 12)), st.integers(0, 12), st.integers(0, 12))
def test_missing_are_those_that_neither_are_there_nor_went_with_the_ring(there, count, removed):
    runs = missing_from(there, {"segment_count": count, "ring_removed": removed})
    assert [n for each in runs for n in each] == sorted({*range(removed + 1, max(count, *there, 0) + 1)} - there)


def test_a_take_never_seems_to_have_ended_at_a_cut(tmp_path, monkeypatch):
    recorder, end, states = Recorder(tmp_path, CAMERA, 100, segment_s=0.1), Streams.end, []
    with monkeypatch.context() as patch:
        patch.setattr(Streams, "end", lambda streams: (end(streams), states.append(recorder.state)))
        feed(recorder, range(25))
    recorder.finish()
    assert states == ["recording"] * 2


def test_the_ring_removes_only_its_own_and_says_which(tmp_path):
    told, take = [], tmp_path / "take"
    record(tmp_path / "other", range(10), segment_s=0.1)
    feed(recorder := Recorder(take, CAMERA, 100, segment_s=0.1, ring_hours=0.28 / 3600, notify=told.append), range(25))
    wait_until((take / "segment-000002").exists)
    (take / "segment-000001/notes.txt").write_text("mine")
    shutil.rmtree(take / "segment-000002")
    shutil.copytree(tmp_path / "other/segment-000001", take / "segment-000002")
    feed(recorder, range(25, 70))
    assert recorder.finish().frames == 70
    assert names_in(take) == ["segment-000001.removed", *(f"segment-00000{n}" for n in (2, 5, 6, 7))]
    assert [file.name for file in (take / "segment-000001.removed").iterdir()] == ["notes.txt"]
    assert [text.removesuffix(".open.").rstrip(".")[-1] for text in told if "ring has removed" in text] == [
        "1",
        "3",
        "4",
    ]
    assert ([row.index for row in Recording(take).rows], Recording(take).warnings) == (list(range(40, 70)), [])


def test_a_ring_of_a_size_stays_below_it(tmp_path):
    whole = record(tmp_path / "whole", range(100), segment_s=0.1)
    status = record(tmp_path / "take", range(100), segment_s=0.1, ring_gb=0.45 * whole.size_bytes / 1e9)
    assert names_in(tmp_path / "take") == [f"segment-{n:06d}" for n in (8, 9, 10)]
    assert status.size_bytes == sum(file.stat().st_size for file in tmp_path.glob("take/*/*"))


@pytest.mark.parametrize("codec", ["lossless", "h264"])
def test_raw_is_held_only_for_pictures_that_are_yet_to_be_made(tmp_path, codec):
    recorder = Recorder(take := tmp_path / "take", CAMERA, 100, keep="denoised", denoised_codec=codec)
    feed(recorder, range(60), lambda index: index not in (20, 21))
    wait_until(lambda: recorder.status().frames == 60)
    recorder.give_up()
    assert recorder.finish().unfinished
    assert [frame.pixels[0, 0] - 20 for frame in open_footage(take / "raw.mkv")] == list(range(20, 30))
    assert run(f"finish {take}") == 0
    made = Recording(take)
    assert [row.index for row in made.denoising if not row.live] == [20, 21]
    assert [frame.pixels.mean() for frame in made] == pytest.approx(np.arange(21, 81), abs=4)
    assert (made.has_raw, (take / "raw.mkv").exists()) == (False, False)


def test_pictures_that_are_all_a_take_has_are_never_replaced_nor_called_whole_when_damaged(tmp_path, capsys):
    record(take := tmp_path / "take", range(20), keep="denoised")
    record(tmp_path / "other", range(20))
    assert run(f"denoise {tmp_path / 'other'} {take / 'denoised.mkv'} --overwrite") == 1
    (take / "denoised.mkv").write_bytes(cut := (take / "denoised.mkv").read_bytes()[:-1500])
    assert run(f"finish {take}") == 1
    assert "no raw to mend it" in capsys.readouterr().err
    assert (take / "denoised.mkv").read_bytes() == cut


def test_each_segment_of_a_raw_take_gets_its_pictures_from_denoise(tmp_path):
    record(tmp_path, range(25), keep="raw", segment_s=0.1)
    with pytest.raises(InputError, match="no denoised stream"):
        Recording(tmp_path).denoised()
    assert run(f"denoise {tmp_path} {tmp_path / 'denoised.mkv'}") == 0
    assert (Recording(tmp_path).denoised().count_frames(), run(f"finish {tmp_path}")) == (25, 0)


@pytest.mark.parametrize("segment_s", [None, 0.1])
def test_a_description_that_a_kill_left_in_its_draft_is_not_taken_for_a_recording(tmp_path, segment_s):
    record(take := tmp_path / "take", range(20), segment_s=segment_s)
    (draft := take / "recording.json.0123abcd.partial").mkdir()
    (draft / DRAFT_MARK).touch()
    shutil.copy(take / "recording.json", draft)
    assert recordings_in(take) == [take]
    assert run(f"finish {take}") == 0


def test_a_segment_that_a_kill_left_with_only_an_empty_draft_goes(tmp_path):
    record(tmp_path, range(15), segment_s=0.1)
    (tmp_path / "segment-000003.open/recording.json.0123abcd.partial").mkdir(parents=True)
    assert run(f"finish {tmp_path}") == 0
    assert names_in(tmp_path) == ["segment-000001", "segment-000002"]


def test_a_description_that_is_not_there_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_versioned_json(tmp_path / "recording.json", "any", 1)


def test_frames_that_a_kill_took_between_two_segments_are_listed(tmp_path):
    record(tmp_path / "short", range(7), segment_s=0.1)
    record(take := tmp_path / "take", range(15), segment_s=0.1)
    for name in ("raw.mkv", "frames.csv"):
        shutil.copy(tmp_path / "short/segment-000001" / name, take / "segment-000001")
    for folder in (take, *(path.rename(path.with_suffix(".open")) for path in sorted(take.glob("segment-*")))):
        description = json.loads((folder / "recording.json").read_text())
        (folder / "recording.json").write_text(json.dumps(description | {"complete": False}))
    assert run(f"finish {take}") == 3
    assert (Recording(take).losses, Recording(take).warnings) == ([(range(7, 10), "interrupted")], [])


@pytest.mark.parametrize(("old_s", "new_s"), [(0.1, None), (None, 0.1), (0.1, 0.2)])
def test_overwriting_leaves_nothing_of_the_old_take(tmp_path, old_s, new_s):
    record(tmp_path, range(30), segment_s=old_s)
    with pytest.raises(InputError, match="--overwrite"):
        record(tmp_path, range(5))
    assert record(tmp_path, range(100, 120), segment_s=new_s, overwrite=True).frames == 20
    assert [frame.index for frame in Recording(tmp_path)] == list(range(100, 120))
    assert len(list(tmp_path.rglob("raw.mkv"))) == round(0.2 / (new_s or 0.2))


def test_a_segment_with_a_users_file_is_not_overwritten(tmp_path):
    record(tmp_path, range(5), segment_s=0.1)
    (tmp_path / "segment-000001/notes.txt").touch()
    with pytest.raises(InputError, match=r"notes\.txt"):
        record(tmp_path, range(5), overwrite=True)


@pytest.mark.parametrize(("options", "warns"), [({}, True), ({"segment_s": 1, "ring_gb": 0.01}, False)])
def test_a_disk_that_will_not_last_is_told_of_at_once(tmp_path, monkeypatch, options, warns):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "free")(2e9))
    told = []
    (recorder := Recorder(tmp_path, CAMERA, 100, notify=told.append, **options)).expect(8 * 3600)
    feed(recorder, range(3))
    assert recorder.status().disk_left_s == (pytest.approx(1.98e9 / (1.4 * 1024 * 100)) if warns else np.inf)
    recorder.finish()
    assert ["full in about 3.8 hours, and the take is to last 8.0 hours" in text for text in told] == [True] * warns
