"""Users' files, as FFmpeg, OpenCV and tifffile write them."""

import struct
import subprocess
import zlib
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Frame, InputError, PixelFormat, ShutterwiseError
from shutterwise.drivers import open_camera, open_footage
from shutterwise.drivers.files.audio import Sound
from shutterwise.drivers.files.export import check_export
from tests.drivers.files.making import RGB, encode, export, pixels_of
from tests.footage import random_frames
from tests.systems import program
from tests.takes import record


@pytest.mark.parametrize(
    ("name", "options", "stored"),
    [
        ("a.mp4", "-pix_fmt yuv420p -crf 5", "RGB8"),
        ("full.mp4", "-vf scale=out_range=pc -color_range pc -pix_fmt yuv420p -crf 5", "RGB8"),
        ("709.mkv", "-vf scale=out_color_matrix=bt709 -colorspace bt709 -pix_fmt yuv444p -crf 5", "RGB8"),
        ("http:a b \u5c71.AVI", "-f avi -c:v mjpeg -q:v 1", "RGB8"),
        ("a.webm", "-c:v libvpx-vp9 -lossless 1 -pix_fmt yuv420p", "RGB8"),
        ("a.mov", "-c:v prores_ks -pix_fmt yuv422p10le", "RGB10"),
        ("full10.mkv", "-c:v ffv1 -vf scale=out_range=pc -color_range pc -pix_fmt yuv444p10le", "RGB10"),
        ("12.mkv", "-c:v ffv1 -pix_fmt gbrp12le", "RGB12"),
        ("16.mkv", "-c:v ffv1 -pix_fmt yuv444p16le", "RGB16"),
        ("a.ts", "-c:v mpeg2video -q:v 1", "RGB8"),
    ],
)
def test_videos_come_as_full_range_rgb_at_their_depth(tmp_path, name, options, stored):
    footage = open_footage(encode(tmp_path / name, *options.split()))
    frames = list(footage)
    assert (frames[0].pixel_format.name, footage.warnings, footage.count_frames()) == (stored, [], 12)
    assert np.abs(np.array([frame.pixels for frame in frames]) * (255 / frames[0].white_level) - RGB).mean() < 1.5
    assert_array_equal(next(footage.frames(7)).pixels, frames[7].pixels)


@pytest.mark.parametrize(
    ("options", "stored"), [("gray", "Mono8"), ("gray10le", "Mono10"), ("gray16le", "Mono16"), ("ya8", "Mono8")]
)
def test_grey_stays_grey(tmp_path, options, stored):
    grey = np.repeat(RGB[..., :1], 3, axis=3)
    frame = next(iter(open_footage(encode(tmp_path / "grey.mkv", "-c:v", "ffv1", "-pix_fmt", options, frames=grey))))
    assert (frame.pixel_format.name, frame.alpha is not None) == (stored, options == "ya8")
    assert_allclose(frame.pixels * (255 / frame.white_level), grey[0, ..., 0], atol=1)


def test_limited_range_grey_is_expanded(tmp_path):
    with av.open(str(tmp_path / "grey.mkv"), "w") as container:
        stream = container.add_stream("ffv1", 10, width=16, height=16, pix_fmt="gray", color_range=1)
        frame = av.VideoFrame.from_ndarray(np.tile(np.uint8([16, 235]), (16, 8)), "gray")
        frame.color_range = 1
        container.mux(stream.encode(frame) + stream.encode(None))
    assert pixels_of(tmp_path / "grey.mkv")[0, 0, :2].tolist() == [0, 255]


def test_a_rotation_tag_is_applied_as_ffmpeg_applies_it(tmp_path):
    data = bytearray(encode(tmp_path / "phone.mp4", "-crf", "5").read_bytes())
    matrix_at = data.index(b"tkhd") + 44
    data[matrix_at : matrix_at + 20] = struct.pack(">5i", 0, 1 << 16, 0, -(1 << 16), 0)
    (tmp_path / "phone.mp4").write_bytes(data)
    subprocess.run(
        [program("ffmpeg"), "-v", "error", "-i", tmp_path / "phone.mp4", "-frames:v", "1", tmp_path / "upright.png"],
        check=True,
    )
    assert pixels_of(tmp_path / "upright.png").shape == (1, 64, 48, 3)
    assert_allclose(pixels_of(tmp_path / "phone.mp4")[0], 1.0 * pixels_of(tmp_path / "upright.png")[0], atol=3)


@pytest.mark.parametrize(
    ("codec", "out", "stored"),
    [("aac", "out.mp4", "aac"), ("pcm_s16le", "out.mkv", "pcm_s16le"), ("pcm_s16le", "out.mp4", "aac")],
)
def test_sound_and_a_variable_rate_are_carried_over(tmp_path, codec, out, stored):
    sound = "-f", "lavfi", "-i", "sine=d=2", "-c:a", codec
    source = encode(tmp_path / "in.mkv", *sound, "-vf", "setpts=PTS+gte(N\\,6)*7", "-vsync", "vfr")
    footage = open_footage(source)
    export(footage, tmp_path / out, sound=Sound(source))
    times_s = [frame.timestamp_ns / 1e9 for frame in open_footage(tmp_path / out)]
    assert_allclose(np.diff(times_s), [0.1] * 5 + [0.8] + [0.1] * 5, atol=0.002)
    with av.open(str(tmp_path / out)) as container:
        assert container.streams.audio[0].codec_context.name == stored
        assert sum(sound.samples / sound.rate for sound in container.decode(audio=0)) == pytest.approx(2, abs=0.1)


def test_a_truncated_video_gives_what_it_holds(tmp_path):
    data = encode(tmp_path / "cut.mkv", "-c:v", "ffv1").read_bytes()
    (tmp_path / "cut.mkv").write_bytes(data[: len(data) * 2 // 3])
    footage = open_footage(tmp_path / "cut.mkv")
    frames = [frame.pixels for frame in footage]
    assert 4 < len(frames) < 12
    assert_array_equal(frames, RGB[: len(frames)])
    assert "cut short" in footage.warnings[0]


def test_a_big_endian_mosaic(tmp_path):
    values = RGB[..., 0].astype(np.uint16) * 16
    tifffile.imwrite(tmp_path / "raw.tif", values, byteorder=">")
    assert_array_equal(pixels_of(tmp_path / "raw.tif", "BayerRG12"), values, strict=True)
    with pytest.raises(InputError, match="too high for BayerRG10"):
        pixels_of(tmp_path / "raw.tif", "BayerRG10")


def test_a_folder_in_natural_order_with_strays_and_a_table(tmp_path):
    folder = tmp_path / "\u0441\u044a\u0451\u043c\u043a\u0430 2"
    (folder / "thumbs.png").mkdir(parents=True)
    for number, frame in enumerate(RGB):
        cv2.imencode(".png", frame[..., ::-1])[1].tofile(folder / f"Frame_{number}.{'PNG' if number % 2 else 'png'}")
    for stray in ("._Frame_1.png", "Thumbs.db", "notes.txt", "preview.jpg"):
        (folder / stray).write_text("stray")
    (folder / "Frames.CSV").write_text(
        "index;exposure_us\n" + "".join(f"{number};{number},5\n" for number in reversed(range(12)))
    )
    with open_camera(folder) as camera:
        frames = list(camera)
        assert "preview.jpg" in camera.take_notices()[0]
    assert_array_equal([frame.pixels for frame in frames], RGB)
    assert [(frame.exposure_us, frame.settings_source) for frame in frames] == [
        (number + 0.5, "file") for number in range(12)
    ]
    (folder / "Frame_5.PNG").unlink()
    with pytest.raises(InputError, match="12 rows, but there are 11 images"):
        open_footage(folder)


def giant_png():
    header = b"IHDR" + struct.pack(">IIBBBBB", 20_000, 6000, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header))


@pytest.mark.parametrize(
    ("files", "opened", "words"),
    [
        ({}, ".", "holds no images"),
        ({}, "gone.mp4", "does not exist"),
        ({"a.mp4": b"text"}, "a.mp4", "cannot read .*a.mp4 as video"),
        ({"a.tif": b"text"}, "a.tif", "cannot read .*a.tif as TIFF"),
        ({"1.png": b""}, ".", "1.png is not an image"),
        ({"1.png": giant_png()}, ".", "20000x6000, above the limit of 100 megapixels"),
        ({"1.pgm": b"P5 12000 10000 255 "}, ".", "12000x10000, above the limit"),
        ({"1.tif": RGB[0], "2.tif": RGB[0, :40]}, ".", "2.tif is 64x40 RGB8, but .*1.tif is 64x48"),
        ({"a.tif": np.full((16, 16), np.nan, np.float32)}, "a.tif", "holds NaN"),
        ({"a.tif": np.zeros((16, 16), np.complex64)}, "a.tif", "complex numbers"),
        ({"a.nd2": b"text"}, "a.nd2", r"Nikon ND2 \(.nd2\), which cannot be read. These can: .*TIFF.*SER"),
        ({"a.NEF": RGB[0]}, "a.NEF", "photo camera's raw format"),
        ({"a.nfo": b"Any text at all. " * 200}, "a.nfo", "These can.*TIFF"),
        ({"a.raw": bytes(512)}, "a.raw", "no header: state its frames, as in --size"),
        ({"1.png": b"", "2.tif": RGB[0]}, ".", "1.png is not an image"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, files, opened, words):
    for name, contents in files.items():
        (tmp_path / name).write_bytes(contents) if isinstance(contents, bytes) else tifffile.imwrite(
            tmp_path / name, contents
        )
    with pytest.raises(InputError, match=words):
        pixels_of(tmp_path / opened)


@pytest.mark.parametrize("out", ["out.mkv", "out.tif", "out"])
@pytest.mark.parametrize("name", ["Mono8", "Mono12", "Mono16", "RGB8", "RGB10", "RGB16"])
@pytest.mark.parametrize("size", [(17, 19), (65, 40)])
def test_lossless_outputs_keep_every_value(tmp_path, out, name, size):
    frames = random_frames(name, size=size)
    export(frames, tmp_path / out)
    assert_array_equal(pixels_of(tmp_path / out), np.array([frame.pixels for frame in frames]), strict=True)


@pytest.mark.parametrize("out", ["out.mkv", "out.tif", "out"])
@pytest.mark.parametrize("name", ["RGB8", "RGB16", "Mono8"])
def test_alpha_is_kept(tmp_path, out, name):
    frames = [replace(frame, alpha=np.atleast_3d(frame.pixels)[::-1, :, 0]) for frame in random_frames(name)]
    export(frames, tmp_path / out)
    assert_array_equal([frame.alpha for frame in open_footage(tmp_path / out)], [frame.alpha for frame in frames])


@pytest.mark.parametrize("cut", [0, 1])
def test_mp4_keeps_colours_and_odd_sizes(tmp_path, cut):
    export([Frame(pixels[cut:, cut:], PixelFormat("RGB", 8)) for pixels in RGB], tmp_path / "out.mp4")
    assert np.abs(pixels_of(tmp_path / "out.mp4") - 1.0 * RGB[:, cut:, cut:]).mean() < 2


@pytest.mark.parametrize("out", ["out.mkv", "out.mp4", "out.tif", "out"])
def test_an_interrupted_export_leaves_nothing(tmp_path, out):
    def frames():
        yield from random_frames("RGB8")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export(random_frames("RGB8"), tmp_path / out, frames())
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("source", "out", "overwrite", "words"),
    [
        ("take/raw.mkv", "link.mkv", True, "overwrite the input"),
        ("take/raw.mkv", "take", True, "overwrite the input"),
        ("take", "take/raw.mkv", True, "overwrite the input"),
        ("take", "old.mp4", False, "add --overwrite"),
        ("old.mp4", "take", True, "other things than frames"),
        ("take", "new.avi", False, "cannot write .avi: end the output in .mcap, .mkv, .mp4, .ome.tif, .tif"),
        ("take", "new.fits", False, "cannot write .fits"),
        ("take", "new.y4m", False, "cannot write .y4m"),
    ],
)
def test_outputs_that_would_destroy_something_are_refused(tmp_path, source, out, overwrite, words):
    record(tmp_path / "take", random_frames("Mono8"))
    encode(tmp_path / "old.mp4")
    (tmp_path / "link.mkv").symlink_to(tmp_path / "take/raw.mkv")
    with pytest.raises(ShutterwiseError, match=words):
        check_export(tmp_path / out, open_footage(tmp_path / source), overwrite)


def test_samples_with_their_bytes_swapped_are_read_as_they_are_with_a_warning(tmp_path):
    counts = np.random.default_rng(0).normal(2000, 30, (2, 32, 48)).astype(np.uint16) << 4
    for name, pixels, count in (("right.tif", counts, 0), ("swapped.tif", counts.byteswap(), 1)):
        tifffile.imwrite(tmp_path / name, pixels)
        footage = open_footage(tmp_path / name)
        np.testing.assert_array_equal([frame.pixels for frame in footage], pixels)
        assert ["byte order" in warning for warning in footage.warnings] == [True] * count
