"""What is unambiguous opens. What is not gets a warning, whose advice works."""

import json
import os
import re
import subprocess

import cv2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from shutterwise.core import InputError
from shutterwise.drivers import open_footage
from tests.drivers.files.making import RGB, encode, hyperstack_of, numbered, pixels_of, write_ser
from tests.footage import noisy, pan
from tests.systems import program

SCENE = pan(2, (96, 64), colour=False)


def test_ser_opens_whichever_program_wrote_it(tmp_path):
    assert_array_equal(pixels_of(write_ser(tmp_path / "a.ser", numbered(3), software=b"INDI-RECORDER")), numbered(3))
    (tmp_path / "b.ser").write_text("no SER " * 100)
    with pytest.raises(InputError, match=r"b\.ser"):
        open_footage(tmp_path / "b.ser")


def test_a_slice_that_imagej_saved_is_one_frame_but_a_stack_that_was_cut_is_told_of(tmp_path):
    said = {"description": "ImageJ=1.49i\nimages=3500\nslices=3500\n", "metadata": None}
    for number, pixels in enumerate(numbered(3)):
        tifffile.imwrite(tmp_path / f"{number}.tif", pixels, **said)
    assert_array_equal(hyperstack_of(footage := open_footage(tmp_path)), numbered(1, 3, 1, 1))
    assert footage.warnings == []
    tifffile.imwrite(path := tmp_path / "cut.tif", numbered(5), imagej=True, truncate=True, metadata={"axes": "TYX"})
    os.truncate(path, path.stat().st_size - 3 * 960 - 500)
    assert "1 of its 5" in open_footage(path).warnings[0]


@pytest.mark.parametrize(
    ("said", "order", "counts", "rate_hz"),
    [
        ("hChannels.channelSave = 2; hStackManager.framesPerSlice = Inf", "T", (7, 1, 1), 30),
        ("hChannels.channelSave = [1;2]; hScan2D.logAverageFactor = 3", "TC", (4, 1, 2), 10),
        ("hChannels.channelSave = [1 3]; hStackManager.numSlices = 3; hFastZ.enable = true", "TZC", (4, 3, 2), 10),
        ("hStackManager.numSlices = 2; hFastZ.enable = true; hFastZ.numFramesPerVolume = 3", "TZ", (4, 3, 1), 10),
        ("hStackManager.numSlices = 3; hStackManager.framesPerSlice = 4; hFastZ.enable = false", "ZT", (4, 3, 1), 30),
        ("hStackManager.numSlices = 3; hStackManager.enable = false", "T", (7, 1, 1), 30),
    ],
)
def test_scanimages_pages_lie_as_its_settings_say(tmp_path, said, order, counts, rate_hz):
    software = "".join(f"SI.{line}\n" for line in (*said.split("; "), "hRoiManager.scanFrameRate = 30"))
    values = numbered(*counts)
    with tifffile.TiffWriter(tmp_path / "a.tif", bigtiff=True) as tiff:
        for page in (values.swapaxes(0, 1) if order == "ZT" else values).reshape(-1, 20, 24):
            tiff.write(page, software=software, description="frameNumbers = 1", metadata=None, contiguous=False)
    assert_array_equal(hyperstack_of(footage := open_footage(tmp_path / "a.tif"))[0], values)
    assert (footage.warnings, footage.states_rate, footage.frame_rate_hz) == ([], True, pytest.approx(rate_hz))


def test_thumbnails_are_no_frames_and_no_position(tmp_path):
    for folder, name, step in (("a", "run_t{}", 1), ("a", "run_thumb_t{}", 2), ("Thumbnails", "run_t{}", 2)):
        (tmp_path / folder).mkdir(exist_ok=True)
        for number, pixels in enumerate(numbered(3)):
            cv2.imwrite(f"{tmp_path}/{folder}/{name.format(number)}.tif", pixels[::step, ::step])
    assert_array_equal(hyperstack_of(footage := open_footage(tmp_path)), numbered(1, 3, 1, 1))
    assert footage.warnings == []


def test_the_videos_of_a_folder_follow_one_another(tmp_path):
    for number, part in zip((1, 2, 10), np.split(RGB, 3), strict=True):
        encode(tmp_path / f"{number}.avi", "-c:v", "ffv1", "-pix_fmt", "bgr0", frames=part)
    assert_array_equal(pixels_of(tmp_path), RGB)
    assert_array_equal([frame.pixels for frame in open_footage(tmp_path).frames(6)], RGB[6:])


@pytest.mark.parametrize("name", ["cam{s}_{t:04}.png", "{t}_4{s}5nm.png", "A0{s} [x]_t{t}.png", "cam{s}.{t:04}.png"])
@pytest.mark.parametrize("lacking", [0, 1])
def test_two_counters_are_told_of_with_a_pattern_that_reads_one_series(tmp_path, name, lacking):
    for s, t in list(np.ndindex(2, 11))[: 22 - lacking]:
        cv2.imwrite(str(tmp_path / name.format(s=s, t=t)), numbered(2, 11)[s, t])
    (warning,) = open_footage(tmp_path).warnings
    footage = open_footage(re.search(r'"(.*)"', warning)[1])
    assert_array_equal([frame.pixels for frame in footage], numbered(2, 11)[0])
    assert footage.warnings == []


@pytest.mark.parametrize(
    "filters", [[[1, 0.8], [0.8, 0.6]], [[0.5, 1], [1, 0.4]], [[1, 0.9], [0.9, 1]], [[1, 1], [1, 1]]]
)
@pytest.mark.parametrize("sigma", [0, 15])
def test_a_mosaic_that_is_labelled_mono_is_told_of_until_its_format_is_stated(tmp_path, filters, sigma):
    np.save(path := tmp_path / "a.npy", noisy(SCENE * np.tile(filters, (32, 48)), sigma))
    for stated, is_told in ((None, np.ptp(filters) > 0), ("Mono8", False), ("BayerRG8", False)):
        (footage := open_footage(path, stated)).first_frame()
        assert ["--pixel-format BayerRG8" in warning for warning in footage.warnings] == [True] * int(is_told)


@pytest.mark.parametrize(("bits", "wrong"), [(12, "Mono12p"), (12, "Mono12Packed"), (10, "Mono10p")])
def test_mipis_packing_is_read_and_named_when_another_gives_static(tmp_path, bits, wrong):
    values = np.random.default_rng(0).normal(cv2.blur(SCENE[0], (5, 5)), 1) * 2 ** (bits - 8)
    values, low = values.clip(0, 2**bits - 1).astype(int), bits - 8
    with (path := tmp_path / "pi.raw").open("wb") as file:
        for group in values.reshape(-1, 8 // low).tolist():
            file.write(bytes([*(v >> low for v in group), sum(v % 2**low << low * n for n, v in enumerate(group))]))
    footage = open_footage(path, f"r{bits}_csi2p", size=(96, 64))
    assert_array_equal(footage.first_frame().pixels, values)
    assert footage.warnings == []
    assert open_footage(path, f"SGBRG{bits}_CSI2P", size=(96, 64)).first_frame().pixel_format.name == f"BayerGB{bits}"
    assert f"--pixel-format R{bits}_CSI2P" in open_footage(path, wrong, size=(96, 64)).warnings[0]


@pytest.mark.parametrize(
    ("luma", "limits", "is_told"), [(250, "tv", True), (4, "tv", True), (235, "tv", False), (250, "pc", False)]
)
def test_what_lies_beyond_video_white_or_black_is_told_of(tmp_path, luma, limits, is_told):
    planes = np.full((2, 48, 64), 128, np.uint8)
    planes[:, :16, :32] = luma
    source = ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", "64x32", "-color_range"]
    command = [program("ffmpeg"), "-v", "error", *source, limits, "-i", "-", "-c:v", "ffv1", tmp_path / "a.mkv"]
    subprocess.run(command, input=planes.tobytes(), check=True)
    (footage := open_footage(tmp_path / "a.mkv")).first_frame()
    assert ["clipped" in warning for warning in footage.warnings] == [True] * is_told


def ome(times, data="<TiffData/>"):
    sizes = f'SizeX="24" SizeY="20" SizeC="1" SizeZ="1" SizeT="{times}" DimensionOrder="XYCZT" Type="uint16"'
    return f"<OME><Image><Pixels {sizes}>{data}</Pixels></Image></OME>"


def test_a_small_file_that_claims_many_planes_gets_no_work_for_each(tmp_path):
    for text in (ome(9_000_000), ome(1, '<TiffData PlaneCount="9000000"/>')):
        tifffile.imwrite(tmp_path / "a.tif", numbered(1)[0], description=text, metadata=None)
        with pytest.raises(InputError, match="9000000 planes, but has only"):
            open_footage(tmp_path / "a.tif")
    said = json.dumps({"shape": [1_000_000, 20, 24], "axes": "RYX"})
    tifffile.imwrite(tmp_path / "a.tif", numbered(1)[0], description=said, metadata=None)
    assert ["1 of its 1000000 positions" in text for text in open_footage(tmp_path / "a.tif").warnings] == [True]
