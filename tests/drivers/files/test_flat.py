"""SER, NumPy arrays and frames with no header."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from shutterwise.core import InputError
from shutterwise.drivers import open_footage
from tests.drivers.files.making import RGB, by_ffmpeg, hyperstack_of, numbered, pixels_of, write_ser
from tests.rigs.packing import ramp

DEEP = numbered(5) * 30 + 1


@pytest.mark.parametrize(("order", "flag"), [("<", 0), ("<", 1), (">", 0), (">", 1)])
def test_ser_has_the_byte_order_of_its_data_whatever_its_flag_says(tmp_path, order, flag):
    values = (DEEP + np.random.default_rng(0).integers(0, 20, DEEP.shape)).astype(f"{order}u2")
    assert_array_equal(pixels_of(write_ser(tmp_path / "a.ser", values, flag=flag)), values)


def test_ser_in_colour_is_what_ffmpeg_reads(tmp_path):
    path = write_ser(tmp_path / "a.ser", RGB, colour=101)
    assert_array_equal(pixels_of(path), by_ffmpeg(path, (64, 48)))


def test_ser_has_its_mosaic_and_its_times(tmp_path):
    ticks = 638 * 10**15 + 10**5 * np.array([0, 1, 2, 5, 6])
    frames = list(open_footage(write_ser(tmp_path / "a.SER", DEEP, colour=9, trailer=ticks.tobytes())))
    assert frames[0].pixel_format.name == "BayerGR16"
    assert [frame.timestamp_ns // 10**7 for frame in frames] == [0, 1, 2, 5, 6]


@pytest.mark.parametrize(("count", "told"), [(0, 0), (9, 1)])
def test_ser_from_a_capture_that_crashed(tmp_path, count, told):
    footage = open_footage(write_ser(tmp_path / "a.ser", DEEP, count=count, trailer=bytes(100)))
    assert_array_equal([frame.pixels for frame in footage], DEEP)
    assert len(footage.warnings) == told


@pytest.mark.parametrize(
    "stored",
    [DEEP, DEEP.astype(">u2"), np.asfortranarray(DEEP), DEEP.astype(int), DEEP / 4, DEEP[..., None], DEEP[0], RGB],
)
def test_arrays(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    assert_array_equal(pixels_of(tmp_path / "a.npy").squeeze(), stored.squeeze())


def test_an_arrays_three_colours_are_a_guess_that_can_be_undone(tmp_path):
    np.save(path := tmp_path / "a.npy", RGB)
    assert "--pixel-format Mono8 takes it as three channels" in open_footage(path).warnings[0]
    assert_array_equal(hyperstack_of(open_footage(path, "Mono8"))[0, :, 0], RGB.transpose(0, 3, 1, 2))


def test_a_cut_array_gives_its_whole_frames_and_objects_are_not_unpickled(tmp_path):
    np.save(path := tmp_path / "a.npy", DEEP)
    path.write_bytes(path.read_bytes()[:-1000])
    footage = open_footage(path)
    assert_array_equal([frame.pixels for frame in footage], DEEP[:3])
    assert "3 of its 5" in footage.warnings[0]
    np.save(path, np.array([[print]]))
    with pytest.raises(InputError, match="array of object"):
        open_footage(path)


@pytest.mark.parametrize("name", ["Mono12", "BayerRG12", "Mono12p", "bayergb12packed"])
@pytest.mark.parametrize("file", ["a.raw", "capture", "folder"])
def test_frames_with_no_header(tmp_path, name, file):
    data, values = ramp(name.replace("bayergb12p", "BayerGB12P"), 24, 20)
    frames = [data] * 5
    if file == "folder":
        (tmp_path / file).mkdir()
        for number, data in enumerate(frames):
            (tmp_path / file / f"{number}.bin").write_bytes(data)
    else:
        (tmp_path / file).write_bytes(b"".join(frames) + bytes(11))
    footage = open_footage(tmp_path / file, name, size=(24, 20))
    assert_array_equal([frame.pixels for frame in footage], np.stack([values] * 5), strict=True)
    assert ["11 bytes beyond 5 frames" in warning for warning in footage.warnings] == [True] * (file != "folder")
