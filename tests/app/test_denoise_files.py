"""`shutterwise denoise` on a lab's files, with the results read by other programs."""

import re
import struct
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from shutterwise.app.conversion import job
from shutterwise.core import denoise
from shutterwise.drivers import open_footage
from tests.app.commands import run
from tests.drivers.files.making import RGB, by_ffmpeg, by_libtiff, encode, numbered, pixels_of, probe
from tests.footage import mosaic, noisy, pan, psnr

pytestmark = pytest.mark.slow

SIZE = (96, 64)
GREY = pan(8, SIZE, step=(1, 0))[..., 1]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_channel_comes_out_as_if_it_were_alone():
    counts = np.random.default_rng(0).poisson(np.stack([30 * GREY, np.full_like(GREY, 60), GREY + 20], axis=1))
    tifffile.imwrite("in.tif", counts := counts.astype(np.uint16), imagej=True, metadata={"axes": "TCYX"})
    assert run("denoise in.tif out.tif") == run("denoise in.tif second.tif --channel 2") == 0
    alone = np.stack([list(denoise(counts[:, channel])) for channel in range(3)], axis=1)
    assert_array_equal(by_libtiff("out.tif").reshape(counts.shape), alone)
    assert_array_equal(by_libtiff("second.tif"), alone[:, 1])
    assert run("denoise in.tif out.mkv") == 0
    assert_array_equal(
        by_ffmpeg("out.mkv", (3 * SIZE[0], SIZE[1]), "gray16le"), np.concatenate(alone.swapaxes(0, 1), 2)
    )


def test_negative_values_are_denoised_and_stay_signed():
    truth = 8 * GREY - 900
    tifffile.imwrite("in.tif", np.random.default_rng(0).normal(truth, 80).astype(np.int16))
    assert run("denoise in.tif out.tif") == 0
    assert (out := by_libtiff("out.tif")).dtype == np.int16
    assert np.std(out - truth) < 45
    assert abs(np.mean(out - truth)) < 3


def test_a_hyperstack_five_times_as_long_takes_no_more_memory():
    peaks = []
    for times in (130, 130, 650):  # the first warms the caches; the denoiser has all its buffers after 128
        values = np.random.default_rng(0).integers(900, 1000, (times, 2, 48, 48), np.uint16)
        tifffile.imwrite("in.tif", values, imagej=True, metadata={"axes": "TCYX"})
        tracemalloc.start()
        assert run("denoise in.tif out.ome.tif --overwrite --sigma 30") == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.1 * values.nbytes


def test_frames_that_would_not_fit_in_memory_are_refused_with_a_remedy(monkeypatch, capsys):
    monkeypatch.setattr(job, "memory_bytes", lambda: 400_000)
    np.save("in.npy", noisy(GREY, 10))
    assert run("denoise in.npy out.tif") == 1
    assert "take a part with --crop" in capsys.readouterr().err
    for hungrier in ("--method best", "--param learned=on", "--method liu-freeman", "--method low-rank"):
        assert run(f"denoise in.npy out.tif --crop 0,0,48,48 {hungrier}") == 1
        assert "GB of memory" in capsys.readouterr().err
    assert run("denoise in.npy out.tif --crop 0,0,48,48") == 0


@pytest.mark.parametrize(
    "values", [(480 + GREY / 3).astype(np.uint16), (20 * GREY).astype(np.float32), (1e-9 * GREY).astype(np.float32)]
)
def test_dim_and_floating_point_stacks_make_a_picture(values, capsys):
    tifffile.imwrite("in.tif", values)
    assert run("denoise in.tif out.mp4") == 0
    shown = by_ffmpeg("out.mp4", SIZE, "gray")
    assert np.ptp(np.percentile(shown, (0.5, 99.5))) > 200
    assert np.corrcoef(shown.ravel(), GREY.ravel())[0, 1] > 0.98
    assert "black is" in capsys.readouterr().err


@pytest.mark.parametrize("out", ["out.mkv", "out"])
@pytest.mark.parametrize(("factor", "offset"), [(20, 0), (20, -900), (1 / 255, 0)])
def test_floating_point_in_16_bits_comes_with_its_scale(out, factor, offset, capsys):
    tifffile.imwrite("in.tif", values := (factor * GREY + offset).astype(np.float32))
    assert run(f"denoise in.tif {out} --sigma 0") == 0
    added, times = re.search(r"hold \(?value(?: \+ (\S+)\))? \* (\S+)\.\n", capsys.readouterr().err).groups(0)
    stored = by_ffmpeg(out if "." in out else "out/frame_%06d.png", SIZE, "gray16le")
    assert stored.max() > 40_000
    assert np.abs(stored / float(times) - float(added) - values).max() < factor / 4


def test_a_flash_stays_a_flash_and_stated_levels_hold():
    values = np.full((12, 32, 32), 500, np.uint16)
    values[:, :, 16:], values[6:] = 550, values[6:] + 100
    tifffile.imwrite("in.tif", values)
    assert (
        run("denoise in.tif auto.mp4 --sigma 0")
        == run("denoise in.tif set.mp4 --sigma 0 --levels 400,800 --gamma 2")
        == 0
    )
    assert by_ffmpeg("auto.mp4", (32, 32), "gray")[[0, 11], 8, 4] == pytest.approx([0, 255], abs=3)
    assert by_ffmpeg("set.mp4", (32, 32), "gray")[[0, 11], 8, 4] == pytest.approx(255 * np.sqrt([0.25, 0.5]), abs=3)


def test_a_cameras_linear_mosaic_comes_out_bright_and_balanced_and_lossless_outputs_do_not():
    light = np.repeat(GREY[..., None], 3, axis=3) / 255
    tifffile.imwrite("in.tif", (4095 * mosaic(light**2.2 * (0.45, 0.9, 0.6))).astype(np.uint16))
    assert (
        run("denoise in.tif out.mp4 --pixel-format BayerRG12")
        == run("denoise in.tif out.tif --pixel-format BayerRG12")
        == 0
    )
    assert by_ffmpeg("out.mp4", SIZE).mean(axis=(0, 1, 2)) == pytest.approx([0.95 * GREY.mean()] * 3, rel=0.05)
    assert by_libtiff("out.tif").mean(axis=(0, 1, 2)) == pytest.approx(
        4095 * (light**2.2).mean() * np.array([0.6, 0.9, 0.45]), rel=0.05
    )


@pytest.mark.parametrize(
    ("said", "options", "seconds"),
    [
        ({"finterval": 50, "tunit": "ms"}, "", 0.4),
        ({"fps": 10}, "", 0.8),
        ({"finterval": 600}, "", 4800),
        ({"finterval": 600}, "--frame-rate 4", 2),
    ],
)
def test_a_stacks_interval_sets_the_videos_length(said, options, seconds):
    tifffile.imwrite("in.tif", numbered(8), imagej=True, metadata={"axes": "TYX", **said})
    assert run(f"denoise in.tif out.mp4 {options}") == 0
    assert float(probe("out.mp4")["duration"]) == pytest.approx(seconds, rel=0.01)


@pytest.mark.parametrize("out", ["out.mp4", "out.mkv"])
@pytest.mark.parametrize(
    ("options", "keys"),
    [
        (
            "-pix_fmt yuv420p10le -colorspace bt2020nc -color_primaries bt2020 -color_trc arib-std-b67",
            "color_primaries color_transfer",
        ),
        ("-pix_fmt yuv420p -vf setsar=4/3", "sample_aspect_ratio"),
        ("-pix_fmt yuvj420p -colorspace bt470bg", "color_range"),
    ],
)
def test_a_videos_tags_and_colours_are_kept(options, keys, out):
    encode("in.mp4", *options.split(), "-crf", "5")
    assert run(f"denoise in.mp4 {out}") == 0
    keys = keys.split() + ["color_space", "pix_fmt"] * (out == "out.mp4")
    assert [probe(out).get(key) for key in keys] == [probe("in.mp4").get(key) for key in keys]
    assert np.abs(by_ffmpeg(out, (64, 48)) - 1.0 * by_ffmpeg("in.mp4", (64, 48))).mean() < 2


@pytest.mark.parametrize("out", ["out.mp4", "out.mkv"])
@pytest.mark.parametrize(("order", "kept"), [("tff", ("tt", "tb")), ("bff", ("bb", "bt"))])
def test_fields_are_not_blended(out, order, kept):
    fields = np.empty((6, 48, 64, 3), np.uint8)
    fields[:, ::2], fields[:, 1::2] = (200, 60, 60), (60, 90, 200)
    coding = f"setfield={order},scale=interl=1,format=yuv420p"
    encode(
        "in.mkv",
        "-vf",
        coding,
        "-flags",
        "+ildct+ilme",
        "-top",
        str(int(order == "tff")),
        "-crf",
        "1",
        frames=noisy(fields, 4),
    )
    assert run(f"denoise in.mkv {out} --sigma 60") == 0
    assert probe(out)["field_order"] in kept
    assert np.abs(by_ffmpeg(out, (64, 48), "rgb24", "-vf", "scale=interl=1") - 1.0 * fields).mean() < 3
    assert open_footage(out).facts.video.top_field_first == (order == "tff")


@pytest.mark.parametrize(
    "matrix", [(0, 1, 1, 0), (0, -1, -1, 0), (0, -1, 1, 0), (-1, 0, 0, 1), (1, 0, 0, -1), (-1, 0, 0, -1)]
)
def test_a_video_is_turned_and_mirrored_as_ffmpeg_shows_it(matrix):
    data = bytearray(Path(encode("in.mp4", "-crf", "5")).read_bytes())
    place = data.index(b"tkhd") + 44
    data[place : place + 20] = struct.pack(">5i", *(number << 16 for number in (*matrix[:2], 0, *matrix[2:])))
    Path("in.mp4").write_bytes(data)
    assert np.abs(pixels_of("in.mp4") - 1.0 * by_ffmpeg("in.mp4", (64, 48) if matrix[0] else (48, 64))).mean() < 1


@pytest.mark.parametrize(("options", "start", "frames"), [("", 0, 12), ("--frames 4:9", 4, 5), ("--frames 3", 0, 3)])
def test_a_video_starts_from_zero_with_its_own_part_of_the_sound(options, start, frames):
    encode("in.ts", "-f", "lavfi", "-i", "sine=d=1.2", "-c:a", "aac", "-c:v", "mpeg2video", "-q:v", "1")
    assert run(f"denoise in.ts out.mp4 {options}") == 0
    for stream in (0, 1):
        assert float(probe("out.mp4", stream)["start_time"]) < 0.03
        assert float(probe("out.mp4", stream)["duration"]) == pytest.approx(frames / 10, abs=0.06)
    assert np.abs(by_ffmpeg("out.mp4", (64, 48)) - 1.0 * RGB[start : start + frames]).mean() < 2.5


@pytest.mark.parametrize("storing", ["-c:v rawvideo -pix_fmt gray", "-c:v rawvideo -pix_fmt bgr24", "-c:v ffv1"])
def test_a_mosaic_in_avi(storing):
    values = mosaic(pan(4, SIZE)).round().astype(np.uint8)
    encode("in.avi", *storing.split(), frames=values, pix_fmt="gray")
    assert run("denoise in.avi out.tif --pixel-format BayerRG8 --keep-mosaic --sigma 0") == 0
    assert psnr(by_libtiff("out.tif"), values) > 45


def test_a_mosaic_that_ffmpeg_knows_as_one_and_real_colour_that_is_none(capsys):
    values = mosaic(pan(4, SIZE)).round().astype(np.uint8)
    frames = list(open_footage(encode("in.nut", "-c:v", "copy", frames=values, pix_fmt="bayer_grbg8")))
    assert_array_equal([frame.pixels for frame in frames], values)
    assert frames[0].pixel_format.name == "BayerGR8"
    assert run(f"denoise {encode('rgb.avi', '-c:v', 'ffv1')} out.tif --pixel-format BayerRG8") == 1
    assert "stored as RGB8" in capsys.readouterr().err


@pytest.mark.parametrize("corner", [(0, 0), (3, 0), (2, 5), (7, 1)])
def test_a_crop_of_a_mosaic_keeps_its_colours(corner):
    mosaic(np.full((3, 48, 64, 3), (200, 120, 40), np.uint8)).astype(np.uint8).tofile("in.raw")
    assert (
        run(f"denoise in.raw out --size 64x48 --pixel-format BayerRG8 --frames 1: --crop {corner[0]},{corner[1]},33,20")
        == 0
    )
    pictures = [cv2.imread(str(file)) for file in Path("out").iterdir()]
    assert_array_equal(pictures, np.full((2, 20, 33, 3), (40, 120, 200)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--frames 9:", "has only 5 frames"),
        ("--frames 3:3", "are none"),
        ("--frames 1-3", "START:STOP"),
        ("--crop 10,0,16,16", "beyond the 24x20 picture"),
        ("--channel 2", "has no channel 2: it has 1"),
        ("--size 10x10", "states its own size"),
        ("--levels 9,3", "a black point below a white point"),
        ("--white-balance warm", "neither two numbers nor one of auto, scene, off"),
    ],
)
def test_a_part_that_is_not_there_is_refused(options, words, capsys):
    tifffile.imwrite("in.tif", numbered(5))
    assert run(f"denoise in.tif out.tif {options}") in (1, 2)
    assert words in capsys.readouterr().err
    assert [file.name for file in Path().iterdir()] == ["in.tif"]
