"""TIFF and DNG as labs have them, and what comes back."""

import tracemalloc
import uuid
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import InputError
from shutterwise.drivers import open_footage
from tests.drivers.files.making import RGB, by_libtiff, export, hyperstack_of, numbered, pixels_of

GREY = {"photometric": "minisblack"}
TZC = numbered(4, 2, 3)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stack.TIF"


def append_each(path, stacks, **options):
    with tifffile.TiffWriter(path) as tiff:
        for stack in stacks:
            tiff.write(stack, **options)


def ome_pixels(path):
    return list(ElementTree.fromstring(tifffile.tiffcomment(path)).iterfind("{*}Image/{*}Pixels"))


@pytest.mark.parametrize(
    "write",
    [
        lambda path: tifffile.imwrite(path, RGB, compression="zlib", tile=(16, 16)),
        lambda path: tifffile.imwrite(
            path, RGB.transpose(0, 3, 1, 2), photometric="rgb", planarconfig="separate", compression="lzw"
        ),
        lambda path: tifffile.imwrite(path, RGB, imagej=True, truncate=True),
        lambda path: tifffile.imwrite(path, RGB, ome=True, bigtiff=True, metadata={"axes": "TYXS"}),
        lambda path: append_each(path, RGB),
        lambda path: append_each(path, np.split(RGB, 2)),
        lambda path: cv2.imwritemulti(str(path), list(RGB[..., ::-1])),
    ],
)
def test_what_is_marked_as_colour_is_rgb(path, write):
    write(path)
    assert_array_equal(pixels_of(path), RGB, strict=True)


@pytest.mark.parametrize(
    "compression", ["lzw", "zlib", "zstd", "packbits", "lzma", "png", "jpeg2000", "jpegxl", "lerc"]
)
def test_every_usual_compression(path, compression):
    tifffile.imwrite(path, values := numbered(5), compression=compression, **GREY)
    assert_array_equal(pixels_of(path), values, strict=True)


@pytest.mark.parametrize("options", [{"compression": "jpeg"}, {"photometric": "ycbcr", "subsampling": (1, 1)}])
def test_ycbcr_becomes_rgb(path, options):
    stored = (
        RGB
        if "compression" in options
        else np.array([cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb)[..., [0, 2, 1]] for rgb in RGB])
    )
    tifffile.imwrite(path, stored, **options)
    assert np.abs(pixels_of(path) - 1.0 * RGB).mean() < 1.5


@pytest.mark.parametrize(
    "write",
    [
        lambda path: tifffile.imwrite(path, TZC, imagej=True, metadata={"axes": "TZCYX"}),
        lambda path: tifffile.imwrite(path, TZC, imagej=True, truncate=True, byteorder=">"),
        lambda path: tifffile.imwrite(
            path, TZC.transpose(2, 0, 1, 3, 4), ome=True, metadata={"axes": "CTZYX"}, compression="lzw", **GREY
        ),
        lambda path: tifffile.imwrite(path, TZC.transpose(1, 2, 0, 3, 4), metadata={"axes": "ZCTYX"}, **GREY),
        lambda path: tifffile.imwrite(
            path, TZC.transpose(0, 1, 3, 4, 2), metadata={"axes": "TZYXS"}, planarconfig="contig", **GREY
        ),
        lambda path: append_each(path, TZC, metadata={"axes": "ZCYX"}, **GREY),
    ],
)
@pytest.mark.parametrize("out", ["out.tif", "out.ome.tif", "out"])
def test_channels_and_planes_stay_apart_and_come_back_in_place(path, write, out):
    write(path)
    footage = open_footage(path)
    assert_array_equal(hyperstack_of(footage), TZC[None], strict=True)
    export(footage, out := path.with_name(out))
    assert footage.warnings == []
    assert_array_equal(hyperstack_of(open_footage(out)), TZC[None], strict=True)
    if out.is_file():
        assert_array_equal(by_libtiff(out), TZC.reshape(-1, 20, 24))
        assert_array_equal(tifffile.imread(out), TZC, strict=True)


def test_reading_only_the_first_series_is_told(path):
    tifffile.imwrite(path, TZC, imagej=True)
    footage = open_footage(path)
    assert_array_equal([frame.pixels for frame in footage], TZC[:, 0, 0])
    assert "holds 6 channels, planes or positions" in footage.warnings[0]


@pytest.mark.parametrize(
    ("shape", "options", "counts", "axes", "told"),
    [
        ((9,), {"imagej": True, "metadata": {"axes": "ZYX"}}, (9, 1, 1), "ZYX", "slices are taken as time"),
        ((9,), {"imagej": True}, (9, 1, 1), "CYX", "channels are taken as time"),
        ((9,), {"imagej": True, "metadata": {"axes": "ZYX", "spacing": 2}}, (1, 9, 1), "ZYX", "denoised alone"),
        ((3,), {"imagej": True, "metadata": {"axes": "CYX"}}, (1, 1, 3), "CYX", None),
        ((6, 2), {}, (6, 1, 2), "TCYX", "taken as 6 times, 2 channels"),
    ],
)
def test_a_guess_about_axes_is_told(path, shape, options, counts, axes, told):
    tifffile.imwrite(path, numbered(*shape), **options, **GREY)
    export(footage := open_footage(path), out := path.with_name("out.tif"))
    assert hyperstack_of(footage).shape[1:4] == counts
    assert [told in warning for warning in footage.warnings] == [True] * bool(told)
    with tifffile.TiffFile(out) as tiff:
        assert (tiff.series[0].axes, tiff.series[0].shape[:-2]) == (axes, shape)


def test_positions_of_other_sizes_come_back_as_images(path):
    stacks = {"A1": numbered(5, 2), "B2": numbered(6, 2)[..., :18, :] + 1000}
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for name, stack in stacks.items():
            tiff.write(stack, metadata={"axes": "TCYX", "Name": name})
    export(open_footage(path), out := path.with_name("out.tif"))
    with tifffile.TiffFile(out) as tiff:
        assert {series.name: series.asarray().tolist() for series in tiff.series} == {
            name: stack.tolist() for name, stack in stacks.items()
        }


def ome_image(times, channels, planes):
    sizes = f'SizeX="24" SizeY="20" SizeZ="1" SizeC="{channels}" SizeT="{times}"'
    return f'<Image><Pixels DimensionOrder="XYZCT" Type="uint16" {sizes}>{planes}</Pixels></Image>'


def write_set(folder, values, companion):
    """A file for each time point and channel."""
    names = {(t, c): f"set_{chr(122 - t)}{'gr'[c]}.ome.tif" for t, c in np.ndindex(values.shape[:2])}
    ids = {name: uuid.uuid4().urn for name in names.values()}
    plane = '<TiffData FirstT="{}" FirstC="{}" IFD="0" PlaneCount="1"><UUID FileName="{}">{}</UUID></TiffData>'
    image = ome_image(len(values), 2, "".join(plane.format(*place, name, ids[name]) for place, name in names.items()))
    xml = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'
    (folder / "set.companion.ome").write_text(xml.format(uuid.uuid4().urn, image))
    for place, name in names.items():
        inside = '<BinaryOnly MetadataFile="set.companion.ome" UUID="x"/>' if companion else image
        tifffile.imwrite(
            folder / name, values[place], description=xml.format(ids[name], inside), metadata=None, ome=False
        )
    return [folder / name for name in names.values()]


@pytest.mark.parametrize("companion", [False, True])
def test_a_set_of_ome_files_is_read_whole_from_any_of_them_and_nothing_is_invented(tmp_path, companion):
    files = write_set(tmp_path, values := numbered(4, 2), companion)
    for opened in (tmp_path, files[0], files[3]):
        assert_array_equal(hyperstack_of(open_footage(opened))[0, :, 0], values)
    files[-1].unlink()
    assert_array_equal(hyperstack_of(footage := open_footage(files[0]))[0, :, 0], values[:3])
    assert "3 of its 4 time points are whole" in footage.warnings[0]
    files[2].unlink()
    with pytest.raises(InputError, match="lacks planes of time point 2"):
        open_footage(files[0])


@pytest.mark.parametrize("source", ["imagej", "ome"])
def test_sizes_intervals_and_names_are_kept_in_both_kinds(path, source):
    if source == "imagej":
        said = {
            "unit": "micron",
            "spacing": 2.0,
            "finterval": 250,
            "tunit": "ms",
            "Labels": ["DAPI", "GFP", "\u03b1"] * 8,
        }
        tifffile.imwrite(path, TZC, imagej=True, resolution=(1 / 0.325, 2), metadata=said)
    else:
        said = {"PhysicalSizeX": 0.325, "PhysicalSizeY": 500, "PhysicalSizeYUnit": "nm", "PhysicalSizeZ": 2.0}
        said |= {"TimeIncrement": 250, "TimeIncrementUnit": "ms", "Channel": {"Name": ["DAPI", "GFP", "\u03b1"]}}
        tifffile.imwrite(path, TZC, ome=True, metadata={"axes": "TZCYX", **said}, **GREY)
    for name in ("out.tif", "out.ome.tif"):
        export(open_footage(path), path.with_name(name))
    with tifffile.TiffFile(path.with_name("out.tif")) as tiff:
        said = tiff.imagej_metadata
        assert (said["unit"], said["spacing"], said["finterval"], said["Labels"][3:6]) == (
            "um",
            2,
            0.25,
            ["DAPI", "GFP", "\u03b1"],
        )
        assert tiff.pages.first.resolution == pytest.approx((1 / 0.325, 2))
    (pixels,) = ome_pixels(path.with_name("out.ome.tif"))
    assert [
        float(pixels.get(name)) for name in ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ", "TimeIncrement")
    ] == pytest.approx([0.325, 0.5, 2, 0.25])
    assert [pixels.get("PhysicalSizeXUnit"), *(channel.get("Name") for channel in pixels.iterfind("{*}Channel"))] == [
        "\N{MICRO SIGN}m",
        "DAPI",
        "GFP",
        "\u03b1",
    ]


def test_uneven_times_are_kept_and_no_interval_is_invented(path):
    tifffile.imwrite(path, numbered(5), ome=True, metadata={"axes": "TYX", "Plane": {"DeltaT": [3, 4, 5, 9, 10]}})
    export(open_footage(path), out := path.with_name("out.ome.tif"))
    assert [float(plane.get("DeltaT")) for plane in ome_pixels(out)[0].iterfind("{*}Plane")] == [0, 1, 2, 6, 7]
    tifffile.imwrite(path, numbered(5), imagej=True, metadata={"axes": "TYX", "fps": 10})
    export(footage := open_footage(path), out := path.with_name("out.tif"))
    assert (footage.frame_rate_hz, "finterval" in tifffile.tiffcomment(out)) == (10, False)


@pytest.mark.parametrize(
    ("dtype", "offset"), [("int8", -100), ("int16", -30_000), ("int32", -(10**6)), ("uint32", 10**7), ("float32", -0.5)]
)
def test_signed_and_32_bit_values_come_back_in_their_type(path, dtype, offset):
    tifffile.imwrite(
        path, values := (numbered(5, dtype=float) + offset).astype(dtype), compression="zlib", predictor=True
    )
    export(footage := open_footage(path), out := path.with_name("out.tif"))
    assert_array_equal(by_libtiff(out), values, strict=True)
    assert footage.warnings == []


def test_values_that_floats_cannot_hold_are_told(path):
    tifffile.imwrite(path, numbered(5, dtype=np.uint32) + 2**30)
    list(footage := open_footage(path))
    assert "rounded to 24 bits" in footage.warnings[0]


def test_twelve_packed_bits_keep_their_values(path):
    tifffile.imwrite(path, values := numbered(5) * 30, bitspersample=12)
    assert_array_equal(pixels_of(path), values, strict=True)
    assert next(iter(open_footage(path))).pixel_format.name == "Mono12"


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_palette_is_painted_and_turned_as_libtiff_does(path, orientation):
    colours = np.random.default_rng(0).integers(0, 256, (3, 256), np.uint16) * 257
    tifffile.imwrite(
        path, numbered(dtype=np.uint8), colormap=colours, extratags=[(274, "H", 1, orientation)], metadata=None
    )
    assert_array_equal(
        pixels_of(path)[0], cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)[..., ::-1], strict=True
    )


def test_imagejs_lookup_table_is_no_colour_and_is_kept(path):
    green = np.outer([0, 1, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(
        path, values := numbered(5, dtype=np.uint8), imagej=True, colormap=green * 257, metadata={"axes": "TYX"}
    )
    export(open_footage(path), out := path.with_name("out.tif"))
    with tifffile.TiffFile(out) as tiff:
        assert_array_equal(tiff.asarray(), values, strict=True)
        assert_array_equal(tiff.imagej_metadata["LUTs"], green)


def test_white_as_zero_looks_as_it_should(path):
    tifffile.imwrite(path, numbered(5, dtype=np.uint8), photometric="miniswhite")
    assert_array_equal(pixels_of(path), by_libtiff(path))


@pytest.mark.parametrize(
    "options", [{}, {"compression": "lzw"}, {"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}]
)
@given(share=st.floats(0, 1, exclude_max=True))
def test_a_file_that_is_cut_anywhere_gives_whole_frames_or_a_clear_error(tmp_path_factory, options, share):
    path, values = tmp_path_factory.getbasetemp() / "cut.tif", numbered(8)
    tifffile.imwrite(path, values, metadata={"axes": "TYX"}, **options)
    with tifffile.TiffFile(path) as tiff:
        ends = [page.dataoffsets[-1] + page.databytecounts[-1] for page in tiff.pages]
    path.write_bytes(path.read_bytes()[: (size := int(share * path.stat().st_size))])
    if size < ends[0]:
        with pytest.raises(InputError, match=r"cut\.tif"):
            pixels_of(path)
        return
    footage = open_footage(path)
    read = [frame.pixels for frame in footage]
    assert_array_equal(read, values[: len(read)])
    assert len(read) >= sum(end <= size for end in ends)
    assert len(read) == 8 or "cut short" in footage.warnings[0]


def test_a_cut_hyperstack_keeps_its_channels_apart(path):
    tifffile.imwrite(path, TZC, imagej=True)
    path.write_bytes(path.read_bytes()[: TZC.nbytes * 2 // 3])
    assert_array_equal(hyperstack_of(open_footage(path))[0], TZC[:2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"description": "ImageJ=1.54\nframes=4000000\nchannels=1000"}, "limit of 10 million"),
        (
            {"description": f"<OME>{ome_image(99_999, 9999, '<TiffData/>')}</OME>"},
            "limit of 10 million",
        ),
        ({"photometric": "separated"}, "of the kind SEPARATED"),
    ],
)
def test_what_is_too_large_or_unknown_is_refused_at_once(path, options, words):
    tifffile.imwrite(path, np.zeros((20, 24, 4), np.uint8), metadata=None, ome=False, **options)
    tracemalloc.start()
    with pytest.raises(InputError, match=words):
        open_footage(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 10**7


@pytest.mark.parametrize(("orientation", "layout"), [(1, "BayerGR"), (3, "BayerGB"), (6, "BayerBG")])
def test_a_folder_of_dng_gives_the_mosaic_beneath_each_preview(tmp_path, orientation, layout):
    values = numbered(3) * 9
    first = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (274, "H", 1, orientation),
        (50728, "2I", 3, (1, 2, 1, 1, 2, 3)),
        (51044, "2i", 1, (24, 1)),
    ]
    raw = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (1, 0, 2, 1)),
        (50714, "H", 1, 64),
        (50717, "H", 1, 4095),
        (50829, "H", 4, (1, 2, 19, 24)),
    ]
    for number, mosaic in enumerate(values):
        with tifffile.TiffWriter(tmp_path / f"clip_{number}.dng") as tiff:
            tiff.write(RGB[0], subfiletype=1, subifds=1, extratags=first, metadata=None)
            tiff.write(mosaic, photometric="cfa", extratags=raw, metadata=None)
        cv2.imwrite(str(tmp_path / f"clip_{number}.jpg"), RGB[0])
    frames = list(footage := open_footage(tmp_path))
    assert_array_equal(
        [frame.pixels for frame in frames], np.rot90(values[:, 1:19, 2:], {1: 0, 3: 2, 6: 3}[orientation], (1, 2))
    )
    assert (frames[0].pixel_format.layout, footage.frame_rate_hz, footage.facts.light.black_level) == (layout, 24, 64)
    assert_allclose(footage.facts.light.balance, (2, 1.5))
    assert "another format too: clip_0.jpg" in footage.warnings[0]
