"""Arrays get the checks that files get, and a file that changes while it is read is an error."""

import os
from dataclasses import replace

import cv2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from shutterwise.core import Denoiser, Frame, InputError, PixelFormat, denoise
from shutterwise.core.no_data import marked
from shutterwise.drivers import Recorder, Recording, open_footage
from shutterwise.drivers.files.excerpt import Cut, Excerpt
from tests.drivers.files.making import by_ffmpeg, encode, export, numbered, pixels_of, write_ser
from tests.footage import pan, psnr, random_frames, wait_until
from tests.systems import IS_WINDOWS
from tests.takes import CAMERA, halve_all, record

TRUTH = pan(8, (64, 48), colour=False)
NOISY = np.random.default_rng(0).normal(TRUTH, 8).astype(np.float32)


@pytest.mark.parametrize(("dtype", "name"), [("u2", None), ("u2", "BayerRG12"), ("f4", None)])
def test_big_endian_arrays_give_what_native_ones_give(dtype, name):
    native, big = ((8 * NOISY.clip(0)).astype(order + dtype) for order in "=>")
    assert_array_equal(list(denoise(big, pixel_format=name)), list(denoise(native, pixel_format=name)))
    if name:
        assert_array_equal(*(PixelFormat.parse(name).demosaic(frames[0]) for frames in (big, native)))


def test_big_endian_frames_are_recorded_by_their_values(tmp_path):
    frames = random_frames("Mono12")
    record(tmp_path, [replace(frame, pixels=frame.pixels.astype(">u2")) for frame in frames])
    assert_array_equal(pixels_of(tmp_path), [frame.pixels for frame in frames])


def test_swapped_bytes_and_values_above_the_stated_depth_are_found_in_arrays_too(tmp_path):
    deep = (8 * NOISY.clip(0)).astype(np.uint16)
    with pytest.warns(UserWarning, match="bytes swapped"):
        list(denoise(deep.byteswap()))
    with pytest.raises(InputError, match="too high for Mono10: use Mono16"):
        list(denoise(deep, pixel_format="Mono10"))
    assert "too high" in record(tmp_path, [Frame(np.dstack(deep[:3]), PixelFormat("RGB", 10))]).failure


@pytest.mark.parametrize("marks", [[4294967295], [-3.4e38, 1e9], [1e6]])
@pytest.mark.parametrize("area", [np.s_[:, 3, 3], np.s_[:, :, 2:9], np.s_[4:, 3, 3]])
def test_marks_for_no_data_stay_and_cost_the_rest_nothing(marks, area):
    frames = NOISY.copy()
    frames[area], frames[:, 0, 0] = marks[0], marks[-1] if len(marks) > 1 else frames[:, 0, 0]
    with Denoiser() as denoiser:
        results = list(denoiser.run(frames))
    clean, is_mark = np.array([result.pixels for result in results]), np.abs(frames) > 1e5
    assert_array_equal([result.frame.pixels for result in results], frames)
    assert_array_equal(clean[is_mark], frames[is_mark])
    assert psnr(clean[~is_mark], TRUTH[~is_mark]) > psnr(np.array(list(denoise(NOISY))), TRUTH) - 1


def test_a_wide_range_and_sparse_counts_are_no_marks():
    random = np.random.default_rng(0)
    assert marked(np.exp(random.uniform(-20, 20, (48, 64))).astype(np.float32)) is None
    assert marked(random.poisson(0.05, (48, 64)).astype(np.float32) + np.float32(1e-9)) is None


@pytest.mark.parametrize("mark", [4294967295, -3.4e38])
def test_a_mark_does_not_set_the_scale_of_an_output(tmp_path, mark):
    frames = NOISY.copy()
    frames[:, 3, 3] = mark
    np.save(tmp_path / "a.npy", frames)
    for name in ("a.mkv", "a.mp4"):
        export(open_footage(tmp_path / "a.npy"), tmp_path / name)
        assert (
            np.corrcoef(by_ffmpeg(tmp_path / name, (64, 48), "gray")[:, 8:].ravel(), NOISY[:, 8:].ravel())[0, 1] > 0.95
        )


@pytest.mark.parametrize(("frames", "name", "bad"), [(NOISY, None, np.nan), (numbered(3), "Mono12", 65535)])
def test_values_are_checked_after_the_crop(tmp_path, frames, name, bad):
    frames = frames.copy()
    frames[:, :2] = bad
    np.save(tmp_path / "a.npy", frames)
    footage = open_footage(tmp_path / "a.npy", name)
    assert_array_equal([frame.pixels for frame in Excerpt(footage, Cut(crop=(0, 2, 16, 16)))], frames[:, 2:18, :16])
    with pytest.raises(InputError, match=r"frame 0 of .* holds"):
        list(Excerpt(footage, Cut(crop=(0, 1, 16, 16))))


def as_folder(path):
    path.mkdir()
    for number, pixels in enumerate(numbered(5)):
        cv2.imwrite(str(path / f"{number}.png"), pixels)
    return path / "3.png"


MAKERS = {
    "a.npy": lambda path: np.save(path, numbered(5)) or path,
    "a.tif": lambda path: tifffile.imwrite(path, numbered(5)) or path,
    "a.ser": lambda path: write_ser(path, numbered(5)),
    "a.mp4": encode,
    "folder": as_folder,
    "take": lambda path: record(path, random_frames("Mono8", 5)).path / "raw.mkv",
}
CHANGES = [os.remove, lambda file: os.truncate(file, 100), lambda file: file.write_bytes(file.read_bytes()[::-1])]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", MAKERS)
def test_an_input_that_changes_while_it_is_read_is_an_error(tmp_path, name, change):
    if IS_WINDOWS and change is os.remove:
        pytest.skip("Windows lets nobody remove a file that is being read")
    os.utime(file := MAKERS[name](tmp_path / name), (0, 0))
    next(frames := open_footage(tmp_path / name).frames())
    change(file)
    with pytest.raises(InputError, match="while it was being read"):
        list(frames)


def test_a_take_that_is_running_may_grow(tmp_path):
    frames, recorder = random_frames("Mono8"), Recorder(tmp_path, CAMERA, 30)
    for frame in frames[:2]:
        recorder.add_raw(frame)
    wait_until(lambda: recorder.status().frames == 2)
    early = Recording(tmp_path), open_footage(tmp_path / "raw.mkv")
    recorder.add_raw(frames[2])
    recorder.finish(halve_all)
    assert [len(list(footage)) for footage in early] == [2, 2]
