"""Times that a file states are kept, and every output holds them to a tenth of a frame or says that it cannot."""

import json

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.drivers import open_camera, open_footage
from shutterwise.drivers.files import ebml, tiff_output
from shutterwise.drivers.files.audio import Sound
from shutterwise.drivers.files.stacks.numbering import parts_of
from tests.drivers.files.making import encode, export, numbered, probe, write_ser

DAY_S = 86_400
UNEVEN_MS = [0, 40, 85, 120, 400, 440]


def timed(folder, times_s):
    folder.mkdir(parents=True)
    for number, pixels in enumerate(numbered(len(times_s), dtype=np.uint8)):
        cv2.imwrite(str(folder / f"{number}.png"), pixels)
    rows = "".join(f"{number},{round(time * 1e9)}\n" for number, time in enumerate(times_s))
    (folder / "frames.csv").write_text("index,timestamp_ns\n" + rows)
    return open_footage(folder)


def times_ms(footage):
    return [round(frame.timestamp_ns / 1e6) for frame in footage]


def with_a_pause(rate_hz, pause_s):
    return np.arange(12) / rate_hz + pause_s * (np.arange(12) > 5)


@pytest.mark.parametrize("out", ["out.mkv", "out.mp4", "out.tif", "out.ome.tif", "out"])
@pytest.mark.parametrize("pause_s", [0, DAY_S])
@pytest.mark.parametrize("rate_hz", [100_000, 7321, 700, 30_000 / 1001, 30, 1 / 60, 1 / DAY_S])
def test_every_output_holds_the_times_or_says_that_it_cannot(tmp_path, rate_hz, pause_s, out):
    notes = export(timed(tmp_path / "in", times_s := with_a_pause(rate_hz, pause_s)), tmp_path / out)
    back = open_footage(tmp_path / out)
    error = np.abs([frame.timestamp_ns / 1e9 for frame in back] - times_s).max() * rate_hz
    cannot = pause_s > 0 and (out == "out.tif" or (out == "out.mp4" and rate_hz not in (700, 30, 1 / 60, 1 / DAY_S)))
    assert (error > 0.1, any("cannot hold" in note for note in notes)) == (cannot, cannot)
    assert back.warnings == []
    if not pause_s:
        assert back.frame_rate_hz == pytest.approx(rate_hz, rel=0.002)


def test_other_programs_read_the_fine_times_of_an_mkv_and_its_checksums_hold(tmp_path):
    export(timed(tmp_path / "in", with_a_pause(5000, 0)), path := tmp_path / "out.mkv")
    assert (probe(path)["time_base"], probe(path)["tags"]["DURATION"]) == ("1/1000000", "00:00:00.002400000")
    assert ebml.sound_part(path) == (path.stat().st_size, True)


def test_an_mkv_with_sound_counts_in_milliseconds_and_says_if_that_is_too_coarse(tmp_path):
    sound = Sound(encode(tmp_path / "a.mkv", "-f", "lavfi", "-i", "sine=d=1"))
    for rate_hz, is_told in ((60, False), (700, True)):
        notes = export(
            timed(tmp_path / f"{rate_hz}", with_a_pause(rate_hz, 0)), tmp_path / f"{rate_hz}.mkv", sound=sound
        )
        assert any("steps of 1 ms" in note for note in notes) == is_told


def test_a_default_rate_is_announced_and_a_stated_one_is_not(tmp_path):
    np.save(tmp_path / "bare.npy", numbered(3, dtype=np.uint8))
    for path, is_told in (
        (tmp_path / "bare.npy", True),
        (encode(tmp_path / "a.mjpeg"), True),
        (encode(tmp_path / "a.avi"), False),
    ):
        assert (
            any("states no rate" in note for note in export(open_footage(path), path.with_suffix(f"{path.suffix}.mp4")))
            == is_told
        )
        with open_camera(path) as camera:
            assert any("states no rate" in notice for notice in camera.take_notices()) == is_told


STATEMENTS = {
    "Micro-Manager": lambda ms: {"extratags": [(51123, "s", 0, json.dumps({"ElapsedTime-ms": 900.0 + ms}), True)]},
    "ScanImage": lambda ms: {"description": f"frameNumbers = 1\nframeTimestamps_sec = {ms / 1000:.9f}\n"},
    "HCImage": lambda ms: {"description": f"Time_From_Start = 00:01:{ms / 1000:.4f}"},
    "MetaMorph": lambda ms: {
        "description": f'<MetaData><prop id="acquisition-time-local" value="20260101 10:00:07.{ms}"/></MetaData>'
    },
}


@pytest.mark.parametrize("statement", STATEMENTS.values(), ids=STATEMENTS)
@pytest.mark.parametrize("pages", [6, 2, 1])
def test_each_pages_own_time_is_kept_in_one_file_or_across_several(tmp_path, statement, pages):
    for number, (pixels, time_ms) in enumerate(zip(numbered(6), UNEVEN_MS, strict=True)):
        tifffile.imwrite(
            tmp_path / f"{number // pages}.tif", pixels, append="force", metadata=None, **statement(time_ms)
        )
    assert times_ms(footage := open_footage(tmp_path)) == UNEVEN_MS
    assert (footage.frame_rate_hz, next(footage.frames(4)).timestamp_ns) == (pytest.approx(25), 400_000_000)


def test_files_with_clocks_of_their_own_follow_one_another_and_those_that_share_one_keep_it(tmp_path):
    for name in ("ser", "avi", "tif"):
        (tmp_path / name).mkdir()
    for number, part in enumerate(np.reshape(UNEVEN_MS, (2, 3))):
        write_ser(tmp_path / f"ser/{number}.ser", numbered(3), trailer=(638 * 10**15 + 10**4 * part).tobytes())
        encode(tmp_path / f"avi/{number}.avi", "-frames:v", "3", "-c:v", "ffv1")
        said = {"axes": "TYX", "finterval": 0.1 * (number + 1)}
        tifffile.imwrite(tmp_path / f"tif/{number}.tif", numbered(3), imagej=True, metadata=said)
    assert times_ms(open_footage(tmp_path / "ser")) == UNEVEN_MS
    assert times_ms(open_footage(tmp_path / "avi")) == [0, 100, 200, 300, 400, 500]
    assert times_ms(open_footage(tmp_path / "tif")) == [0, 100, 200, 300, 500, 700]
    rows = "".join(f"{number},{time_ms},0\n" for number, time_ms in enumerate(UNEVEN_MS))
    (tmp_path / "avi/timeStamps.csv").write_text("Frame Number,Time Stamp (ms),Buffer Index\n" + rows)
    assert times_ms(open_footage(tmp_path / "avi")) == UNEVEN_MS


def test_each_position_has_the_times_of_its_own_folder(tmp_path):
    for name, rate_hz in (("a", 10), ("b", 20)):
        timed(tmp_path / name, np.arange(3) / rate_hz)
    assert [times_ms(series) for series in open_footage(tmp_path).series] == [[0, 100, 200], [0, 50, 100]]


@pytest.mark.parametrize(
    "names",
    [
        "t_0.25 t_0.5 t_1.0 t_1.125 t_10",
        "t0,05s t0,1s t0,15s t2s",
        "z_-10 z_-1.5 z_-1 z_0 z_2",
        "take1.2 take1.9 take1.10 take2.1",
        "frame-1 frame-2 frame-10",
        "img_-1 img_-2 img_-10",
        "2026.1.9 2026.1.10 2026.2.1",
        "0.0 0.5 1.0 1.5",
    ],
)
def test_names_sort_as_numbers(tmp_path, names):
    for number, name in enumerate(names.split()):
        cv2.imwrite(str(tmp_path / f"{name}.png"), np.full((8, 8), number, np.uint8))
    footage = open_footage(tmp_path)
    assert [frame.pixels[0, 0] for frame in footage] == list(range(len(names.split())))
    assert footage.warnings == []


@given(st.sets(st.integers(0, 10**5), min_size=2), st.sampled_from([1, 8, 1000]))
def test_whatever_python_prints_sorts_by_its_value(tmp_path_factory, numbers, divisor):
    files = {tmp_path_factory.getbasetemp() / f"t_{number / divisor}.png": number for number in numbers}
    assert [files[file] for file in parts_of(list(files))] == sorted(numbers)


def test_a_tif_is_imagejs_for_as_long_as_it_fits_and_then_ome_with_a_word(tmp_path, monkeypatch):
    footage = timed(tmp_path / "in", with_a_pause(10, 0))
    for room, is_big in ((12, False), (11, True)):
        monkeypatch.setattr(tiff_output, "CLASSIC_TIFF_BYTES", room * (20 * 24 + 512))
        notes = export(footage, path := tmp_path / f"{room}.tif")
        with tifffile.TiffFile(path) as tiff:
            assert (tiff.is_bigtiff, tiff.is_ome, not tiff.is_imagej, "4 GB" in "".join(notes)) == (is_big,) * 4
