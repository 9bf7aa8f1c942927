"""A take is checked against its files, and a row goes with the frame whose time it has."""

import json
import os
import shutil
import tempfile
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import InputError, ShutterwiseError
from shutterwise.drivers import Recording
from shutterwise.drivers.files import lossless, matroska
from shutterwise.drivers.recordings import losses, repair
from shutterwise.drivers.recordings.recipe import Recipe
from tests.app.commands import run
from tests.footage import random_frames
from tests.takes import frames_by_ffprobe, halve_all, lost_in, probe, record, snapshot

pytestmark = pytest.mark.slow

DATA = Path(__file__).parents[2] / "data"
FRAMES = [replace(frame, exposure_us=100.0 + frame.index) for frame in random_frames("Mono8", 13) if frame.index != 6]
BY_INDEX = {frame.index: frame for frame in FRAMES}
ZEROS = st.tuples(st.floats(0, 1), st.sampled_from([1, 40, 512, 2000]))


@pytest.fixture(scope="module", autouse=True)
def halving():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Recipe, "denoise", lambda self, frames: halve_all(frames))
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="module", params=["lossless", "h264"])
def whole(request, tmp_path_factory):
    return record(tmp_path_factory.mktemp("whole") / "take", FRAMES, denoised_codec=request.param).path


@pytest.fixture
def take(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "take")


def spoil(path, share, length, least=0):
    """Zeros; or in a single byte, other bits."""
    data = bytearray(path.read_bytes())
    start = least + int(share * (len(data) - least - 1))
    data[start : start + length] = [data[start] ^ 0x10] if length == 1 else bytes(len(data[start : start + length]))
    path.write_bytes(data)


def as_if_killed(take):
    description = json.loads((take / "recording.json").read_text())
    del description["frame_count"], description["denoised_complete"]
    (take / "recording.json").write_text(json.dumps(description | {"complete": False}))
    (take / "index-range.txt").write_text("0 12")


def check_identities(frames):
    for frame in frames:
        true = BY_INDEX[frame.index]
        assert (frame.timestamp_ns, frame.pixels.tobytes()) == (true.timestamp_ns, true.pixels.tobytes())
        assert frame.exposure_us in (true.exposure_us, None)


@given(st.lists(ZEROS, min_size=1, max_size=3), st.sets(st.integers(1, 12), max_size=2))
def test_whatever_is_damaged_each_frame_keeps_its_own_row_and_finish_does_not_call_it_whole(whole, damage, gone):
    with tempfile.TemporaryDirectory() as folder:
        take, contents = shutil.copytree(whole, Path(folder, "take")), matroska.scan(whole / "raw.mkv")
        for share, length in damage:
            spoil(take / "raw.mkv", share, length, contents.places[0])
        lines = (take / "frames.csv").read_text().splitlines(keepends=True)
        (take / "frames.csv").write_text("".join(line for number, line in enumerate(lines) if number not in gone))
        old, new = ((each / "raw.mkv").read_bytes() for each in (whole, take))
        spans = [slice(*span) for span in zip(contents.places, [*contents.places[1:], contents.end], strict=True)]
        sound = [FRAMES[n].index for n, span in enumerate(spans) if old[span] == new[span] and n + 1 not in gone]
        frames = list(recording := Recording(take))
        check_identities(frames)
        assert ([frame.index for frame in frames], bool(recording.warnings)) == (sound, len(sound) < 12)
        assert [next(recording.frames(start)).index for start in range(len(sound))] == sound
        before = snapshot(take)
        assert run(f"finish {take}") == (1 if len(sound) < 12 else 3)
        assert snapshot(take) == before if len(sound) < 12 else (take / "raw.mkv").read_bytes() == old


@given(st.dictionaries(st.sampled_from(["raw.mkv", "frames.csv", "lost.csv", "denoised.mkv", "denoised.csv"]), ZEROS))
def test_after_a_power_cut_has_left_zeros_anywhere_every_frame_is_there_or_listed(whole, damage):
    with tempfile.TemporaryDirectory() as folder:
        as_if_killed(take := shutil.copytree(whole, Path(folder, "take")))
        for name, (share, length) in damage.items():
            spoil(take / name, share, max(length, 40), matroska.scan(take / name).places[0] if name == "raw.mkv" else 0)
        assert run(f"finish {take}") == 3
        frames = list(recording := Recording(take))
        check_identities(frames)
        assert sorted([frame.index for frame in frames] + [index for index, _ in lost_in(take)]) == list(range(13))
        assert recording.warnings == []
        means = [frame.pixels.mean() for frame in recording.denoised_as_measured()]
        assert means == pytest.approx([frame.pixels.mean() / 2 for frame in frames], abs=3)
        done = snapshot(take)
        assert (run(f"finish {take}"), snapshot(take)) == (3, done)


def halve(path):
    os.truncate(path, path.stat().st_size // 2)


def zero_its_end(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2].ljust(path.stat().st_size, b"\0"))


HARMS = [Path.unlink, halve, zero_its_end, lambda path: spoil(path, 0.5, 60)]


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", ["raw.mkv", "frames.csv", "lost.csv", "recording.json"])
def test_a_copy_that_lacks_what_cannot_be_made_again_fails_and_stays_as_it_is(take, capsys, name, harm):
    harm(take / name)
    before = snapshot(take)
    assert (run(f"finish {take.parent}"), snapshot(take)) == (1, before)
    said = capsys.readouterr()
    assert (said.out, name in said.err) == ("", True)


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", ["denoised.mkv", "denoised.csv"])
def test_a_copy_whose_denoised_stream_is_damaged_is_mended(take, capsys, name, harm):
    harm(take / name)
    assert (run(f"finish {take}"), run(f"finish {take}")) == (3, 3)
    assert [line.split()[2] for line in capsys.readouterr().out.splitlines()] == ["now", "already"]
    recording = Recording(take)
    assert (frames_by_ffprobe(take / "denoised.mkv"), [row.index for row in recording.denoising]) == (12, [*BY_INDEX])
    means = [frame.pixels.mean() for frame in recording.denoised_as_measured()]
    assert means == pytest.approx([frame.pixels.mean() / 2 for frame in FRAMES], abs=3)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_released_format_is_found_whole_and_zeros_in_it_are_found_with_no_checksums(tmp_path, capsys, version):
    take = shutil.copytree(DATA / f"recording-v{version}", tmp_path / "take")
    assert (run(f"finish {take}") in (0, 3), snapshot(take)) == (True, snapshot(DATA / f"recording-v{version}"))
    frames, second = list(Recording(take)), matroska.scan(take / "raw.mkv").places[1]
    spoil(take / "raw.mkv", 0, 60, second - 30)
    assert [frame.index for frame in Recording(take)] == [frame.index for frame in frames[2:]]
    assert run(f"finish {take}") == 1


def test_in_a_file_too_large_to_check_at_once_a_neighbour_stands_in_whichever_way_it_is_reached(take, monkeypatch):
    monkeypatch.setattr(lossless, "CHECKED_BYTES", 0)
    spoil(take / "raw.mkv", 0, 1, matroska.scan(take / "raw.mkv").places[3] + 200)
    frames = list(recording := Recording(take))
    check_identities(frames[:3] + frames[4:])
    for frame in (frames[3], next(recording.frames(3))):
        assert (frame.index, frame.pixels.tobytes()) == (3, FRAMES[2].pixels.tobytes())
    assert ["frame 3 of" in warning and "stands in" in warning for warning in recording.warnings] == [True]
    assert run(f"finish {take}") == 1


def test_rows_that_a_spreadsheet_has_sorted_by_something_else_find_their_frames(take):
    header, *lines = (take / "frames.csv").read_text().splitlines(keepends=True)
    (take / "frames.csv").write_text(header + "".join(reversed(lines)))
    check_identities(frames := list(Recording(take)))
    assert len(frames) == 12


def test_other_programs_find_the_checksums_true_and_the_version_that_has_colour(take):
    data = (take / "raw.mkv").read_bytes()
    assert data.partition(b"\x42\x87")[2][8:16] == (4).to_bytes(8)
    place, end = matroska.scan(take / "raw.mkv").places[:2]
    assert data[place + 12 : place + 18] == b"\xbf\x84" + zlib.crc32(data[place + 18 : end]).to_bytes(4, "little")
    assert probe(take / "raw.mkv", "stream=nb_read_frames") == "12"


def test_a_leap_of_billions_takes_one_row_also_after_a_kill(tmp_path, capsys):
    frames = [replace(frame, index=frame.index + 2**40 * (frame.index > 1)) for frame in random_frames("Mono8")]
    assert record(tmp_path, frames).lost == 2**40
    assert (tmp_path / "lost.csv").read_text().split() == ["index,reason", f"2..{2**40 + 1},camera"]
    as_if_killed(tmp_path)
    (tmp_path / "lost.csv").unlink()
    assert run(f"finish {tmp_path}") == 3
    assert f"4 frames; {2**40} lost" in capsys.readouterr().out


RUNS = st.builds(lambda start, length: range(start, start + length), st.integers(0, 30), st.integers(0, 12))


@given(RUNS, st.lists(RUNS))
def test_what_is_left_of_a_run(indices, others):
    left = [index for run in losses.without(indices, others) for index in run]
    assert left == sorted({*indices} - {index for other in others for index in other})


VALUES = st.sampled_from([None, True, -1, 0, 1e400, 10**400, "", "30", [], [None], {}, {"index": 1}, [{"index": "1"}]])


@given(st.data())
def test_no_value_in_the_description_gives_more_than_an_input_error(whole, data):
    description = json.loads((whole / "recording.json").read_text())
    description["settings"] = {"method": "live", "look_ahead": 5, "strength": 1, "parameters": [], "look": {}}
    inner = data.draw(st.sampled_from([description, description["settings"], description["colour"]]))
    inner[data.draw(st.sampled_from(sorted(inner)))] = data.draw(VALUES)
    with tempfile.TemporaryDirectory() as folder, suppress(ShutterwiseError):
        take = shutil.copytree(whole, Path(folder, "take"))
        (take / "recording.json").write_text(json.dumps(description))
        (take / "denoised.mkv").unlink()
        check_identities(Recording(take))
        repair.finish_recording(take, lambda done, total: None)
        assert frames_by_ffprobe(take / "denoised.mkv") == 12


def test_a_description_that_is_nested_too_deeply_is_called_damaged(take):
    (take / "recording.json").write_text("[" * 100_000)
    with pytest.raises(InputError, match="is damaged"):
        Recording(take)
