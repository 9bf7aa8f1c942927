"""What the names in a folder say."""

import cv2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from shutterwise.core import InputError
from shutterwise.drivers import open_footage
from tests.drivers.files.making import RGB, encode, hyperstack_of, numbered, pixels_of


def fill(folder, name, values):
    """A file for each plane of [position, time, Z plane, channel]."""
    for p, t, z, c in np.ndindex(values.shape[:4]):
        path = folder / name.format(p=p, t=t, z=z, c=c, dye=("DAPI", "GFP")[c], clock=1000 * t + 7 * c)
        path.parent.mkdir(exist_ok=True)
        cv2.imwrite(str(path), values[p, t, z, c])


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("img_channel{c:03}_position{p:03}_time{t:09}_z{z:03}.tif", (2, 3, 2, 2)),
        ("Pos{p}/img_{t:09}_{dye}_000.tif", (2, 11, 1, 2)),
        ("Series004_t{t:02}_z{z}_ch{c:02}.tif", (1, 3, 3, 2)),
        ("well_w{c}{dye}_s{p}_t{t}.TIF", (3, 11, 1, 2)),
        ("cellsT{t:03}XY{p}C{c}Z{z}.png", (2, 3, 2, 2)),
        ("ch{c}_{clock}.png", (1, 4, 1, 2)),
        ("{dye}_{t}.png", (1, 4, 1, 2)),
        ("C{c}-cells.png", (1, 1, 1, 2)),
        ("P100012{t}.png", (1, 5, 1, 1)),
        ("10h20m3{t}s{clock:04}.png", (1, 5, 1, 1)),
        ("slice_{t}.png", (1, 9, 1, 1)),
        ("c{t}.png", (1, 12, 1, 1)),
    ],
)
def test_names_part_channels_planes_and_positions_and_nothing_else(tmp_path, name, shape):
    fill(tmp_path, name, values := numbered(*shape))
    assert_array_equal(hyperstack_of(footage := open_footage(tmp_path)), values, strict=True)
    assert footage.warnings == []


def test_stacks_follow_one_another_with_every_page(tmp_path):
    values = numbered(12, 2)
    for number, part in zip((1, 2, 10), np.split(values, [5, 7]), strict=True):
        tifffile.imwrite(tmp_path / f"run_{number}.tif", part, imagej=True, metadata={"axes": "TCYX"})
    assert_array_equal(hyperstack_of(footage := open_footage(tmp_path))[0, :, 0], values)
    assert_array_equal([frame.pixels for frame in footage.series[1].frames(6)], values[6:, 1])


def test_stacks_that_are_named_for_dyes_are_channels(tmp_path):
    for dye, stack in zip(("DAPI", "GFP"), values := numbered(2, 5), strict=True):
        tifffile.imwrite(tmp_path / f"cell1_{dye}.tif", stack)
    assert_array_equal(hyperstack_of(footage := open_footage(tmp_path))[0, :, 0], values.swapaxes(0, 1))
    assert [channel.name for channel in footage.facts.channels] == ["DAPI", "GFP"]


def test_channels_that_do_not_match_are_never_paired_wrongly(tmp_path):
    fill(tmp_path, "t{t}_c{c}.png", values := numbered(1, 5, 1, 2))
    (tmp_path / "t4_c1.png").unlink()
    assert_array_equal(hyperstack_of(footage := open_footage(tmp_path)), values[:, :4])
    assert "last time point" in footage.warnings[0]
    (tmp_path / "t1_c0.png").unlink()
    footage = open_footage(tmp_path)
    assert [(series.place, series.frame_count) for series in footage.series] == [((0, 0, 0), 4), ((1, 0, 0), 4)]
    assert "do not match" in footage.warnings[0]


@pytest.mark.parametrize("suffix", ["png", "jpg", "bmp", "tif", "pgm"])
@pytest.mark.parametrize("kept", [0, 0.8])
def test_a_damaged_last_image_is_left_out_and_one_in_the_middle_is_an_error(tmp_path, suffix, kept):
    fill(tmp_path, f"{{t}}.{suffix}", numbered(1, 5, 1, 1, dtype=np.uint8))

    def damage(path):
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])

    damage(tmp_path / f"4.{suffix}")
    assert len(list(footage := open_footage(tmp_path))) == footage.frame_count == 4
    assert f"4.{suffix}" in footage.warnings[-1]
    damage(tmp_path / f"2.{suffix}")
    with pytest.raises(InputError, match=f"2.{suffix}"):
        pixels_of(tmp_path)


def test_pictures_that_are_passed_over_are_named(tmp_path):
    fill(tmp_path, "{t}.png", numbered(1, 3, 1, 1))
    for name in ("3.fits", "notes.txt"):
        (tmp_path / name).touch()
    assert open_footage(tmp_path).warnings[0].endswith(": 3.fits")


def test_an_animated_png_gives_all_its_frames_and_grey_with_alpha_stays_grey(tmp_path):
    assert_array_equal(pixels_of(encode(tmp_path / "a.png", "-f", "apng")), RGB)
    (frame,) = open_footage(encode(tmp_path / "b.png", "-frames:v", "1", "-pix_fmt", "ya8"))
    assert (frame.pixel_format.name, frame.alpha.min()) == ("Mono8", 255)


@pytest.mark.parametrize(("digits", "is_told"), [(5, True), (12, False)])
def test_times_that_a_spreadsheet_has_rounded_give_way_to_an_even_rate(tmp_path, digits, is_told):
    fill(tmp_path, "{t}.png", numbered(1, 30, 1, 1))
    times_ns = 72e12 + 4e7 * np.arange(30)
    (tmp_path / "frames.csv").write_text(
        "index,timestamp_ns\n" + "".join(f"{n},{t:.{digits}E}\n" for n, t in enumerate(times_ns))
    )
    footage = open_footage(tmp_path)
    steps_ns = np.diff([frame.timestamp_ns for frame in footage])
    assert steps_ns == pytest.approx(np.full(29, 4e7), rel=0.02)
    assert ["rounded" in warning for warning in footage.warnings] == [True] * is_told
