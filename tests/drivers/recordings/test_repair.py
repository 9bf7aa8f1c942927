"""`shutterwise finish` on what kills, power cuts and the first release leave behind."""

import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import InputError
from shutterwise.drivers import Recorder, Recording
from shutterwise.drivers.files import matroska
from shutterwise.drivers.recordings import repair
from shutterwise.drivers.recordings.recipe import Recipe
from tests.app.commands import run
from tests.footage import random_frames, wait_until
from tests.systems import IS_WINDOWS
from tests.takes import CAMERA, frames_by_ffprobe, halve_all, halved, lost_in, probe, record, snapshot

DATA = Path(__file__).parents[2] / "data"
FRAMES = [replace(frame, pixels=np.full((16, 16), 20 * frame.index, np.uint8)) for frame in random_frames("Mono8", 10)]
del FRAMES[4]


@pytest.fixture(scope="module", params=["lossless", "h264"])
def killed(request, tmp_path_factory):
    """A copy of a take that was running, as a kill would leave it."""
    folder = tmp_path_factory.mktemp("killed")
    recorder = Recorder(folder / "running", CAMERA, 30, denoised_codec=request.param)
    for frame in FRAMES:
        recorder.add_raw(frame)
        if frame.index < 8:
            recorder.add_denoised(halved(frame))
    rows = folder / "running/denoised.csv"
    wait_until(lambda: recorder.status().frames == 9 and rows.exists() and rows.read_text().count("\n") == 8)
    shutil.copytree(folder / "running", folder / "take")
    recorder.finish(halve_all)
    return folder / "take"


@pytest.fixture(scope="module")
def halving():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Recipe, "denoise", lambda self, frames: halve_all(frames))
        yield


@given(st.dictionaries(st.sampled_from(["raw.mkv", "frames.csv", "denoised.mkv", "denoised.csv"]), st.floats(0, 1)))
def test_wherever_a_power_cut_ends_each_file_no_whole_raw_frame_is_given_up(killed, halving, shares):
    with tempfile.TemporaryDirectory() as folder:
        take = Path(shutil.copytree(killed, Path(folder, "take")))
        for name, share in shares.items():
            data = (take / name).read_bytes()
            least = data.index(b"\n") + 1 if name == "frames.csv" else 0  # the header is synced long before
            (take / name).write_bytes(data[: max(round(share * len(data)), least)])
        contents = matroska.scan(killed / "raw.mkv")
        count = sum(end <= (take / "raw.mkv").stat().st_size for end in [*contents.places[1:], contents.end])
        repair.finish_recording(take, lambda done, total: None)
        recording, expected = Recording(take), FRAMES[:count]
        assert [(frame.index, frame.timestamp_ns, frame.pixels[0, 0]) for frame in recording] == [
            (frame.index, frame.timestamp_ns, frame.pixels[0, 0]) for frame in expected
        ]
        assert (recording.warnings, [row.index for row in recording.denoising]) == ([], [f.index for f in expected])
        assert [row.sigma for row in recording.rows] == [1.5 + frame.index for frame in expected]
        if count:
            means = [frame.pixels.mean() for frame in recording.denoised()]
            assert means == pytest.approx([10 * frame.index for frame in expected], abs=1.5)
        missing = sorted({*range(10)} - {frame.index for frame in expected})
        assert sorted(lost_in(take)) == [(index, "camera" if index == 4 else "interrupted") for index in missing]


def test_a_killed_take_names_the_command_and_gets_its_index_and_duration(killed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    take = Path(shutil.copytree(killed, "takes/my take"))
    (take / "denoised.mkv.1f2e.partial").mkdir()
    (take / "denoised.mkv.1f2e.partial/.shutterwise-draft").touch()
    (take / "denoised.mkv.3d4c.partial").write_text("a download, with no mark of ours")
    quoted = f'"{take}"' if IS_WINDOWS else f"'{take}'"
    assert f"`shutterwise finish {quoted}`" in Recording(take).warnings[0]
    assert "shutterwise finish" in (take / "recording.json").read_text()
    assert run("finish takes") == 3
    assert f"{take} is now whole: 9 frames; 1 lost." in capsys.readouterr().out
    assert float(probe(take / "raw.mkv", "format=duration")) == pytest.approx(0.33, abs=0.001)
    assert frames_by_ffprobe(take / "denoised.mkv") == 9
    assert [file.name for file in take.glob("*.partial")] == ["denoised.mkv.3d4c.partial"]
    assert "shutterwise finish" not in (take / "recording.json").read_text()
    done = snapshot(take)
    assert (run("finish takes"), snapshot(take)) == (3, done)


def test_damage_in_the_middle_of_raw_costs_none_of_the_frames_behind_it(killed, tmp_path, capsys):
    take = shutil.copytree(killed, tmp_path / "take")
    data = bytearray((take / "raw.mkv").read_bytes())
    data[matroska.scan(take / "raw.mkv").places[3]] = 0
    (take / "raw.mkv").write_bytes(data)
    assert run(f"finish {take}") == 3
    assert "1 written, but damaged" in capsys.readouterr().err
    assert [(frame.index, frame.pixels[0, 0]) for frame in Recording(take)] == [
        (index, 20 * index) for index in (0, 1, 2, 5, 6, 7, 8, 9)
    ]
    assert (Recording(take).warnings, sorted(lost_in(take))) == ([], [(3, "damaged"), (4, "camera")])
    assert frames_by_ffprobe(take / "raw.mkv") == frames_by_ffprobe(take / "denoised.mkv") == 8


def test_a_take_that_is_being_written_is_left_alone(tmp_path, capsys):
    recorder = Recorder(tmp_path, CAMERA, 30)
    assert run(f"finish {tmp_path}") == 1
    assert "is still being recorded" in capsys.readouterr().err
    assert "still being written" in Recording(tmp_path).warnings[0]
    assert repair.abandoned_in(tmp_path) == []
    with pytest.raises(InputError, match="still being recorded"):
        Recorder(tmp_path, CAMERA, 30, overwrite=True)
    recorder.finish()


@pytest.mark.parametrize("moved", range(1, 6))
def test_a_replacement_with_no_plan_that_a_kill_cut_short_is_carried_through(tmp_path, moved):
    record(tmp_path / "new-take", random_frames("Mono8"))
    new = snapshot(tmp_path / "new-take")
    for name in [name for name in new if name != "recording.json"][:moved]:
        (tmp_path / "new-take" / name).rename(tmp_path / name)
    assert (run(f"finish {tmp_path}"), snapshot(tmp_path)) == (0, new)


def test_a_whole_version_1_recording_is_not_touched_and_a_killed_one_is_finished(tmp_path):
    take = shutil.copytree(DATA / "recording-v1", tmp_path / "take")
    assert (run(f"finish {take}"), snapshot(take)) == (3, snapshot(DATA / "recording-v1"))
    description = json.loads((take / "recording.json").read_text())
    description |= {"complete": False, "settings": {"method": "live", "strength": 2, "parameters": []}}
    (take / "recording.json").write_text(json.dumps(description))
    (take / "denoised.mkv").write_bytes((take / "denoised.mkv").read_bytes()[:-2000])
    assert run(f"finish {take}") == 3
    recording = Recording(take)
    assert [(row.index, row.live, row.strength) for row in recording.denoising] == [(n, False, 2) for n in (0, 1, 3)]
    assert (len(list(recording.denoised())), recording.warnings) == (3, [])
    assert (take / "raw.mkv").read_bytes() == (DATA / "recording-v1/raw.mkv").read_bytes()


def test_denoising_a_take_anew_in_place_changes_its_account(killed, tmp_path):
    take = shutil.copytree(killed, tmp_path / "take")
    assert run(f"denoise {take} {take}/denoised.mkv --overwrite --method bm3d --param step=4 --sigma 3") == 0
    recording = Recording(take)
    assert {(row.live, row.method, row.parameters, row.sigma) for row in recording.denoising} == {
        (False, "bm3d", "step=4", 3)
    }
    assert (recording.warnings, len(list(recording.denoised())), recording.rows[-1].sigma) == ([], 9, 3)
