import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import InputError, PixelFormat
from shutterwise.drivers import CameraError
from shutterwise.drivers.pixel_formats import Geometry, ShortBuffer, decode
from tests.rigs.description import FORMATS
from tests.rigs.packing import ramp


@pytest.mark.parametrize("name", FORMATS)
@given(st.integers(2, 13), st.integers(1, 4), st.integers(0, 3))
def test_any_size_and_padding_decodes_value_for_value(name, width, height, padding):
    width += width % 2 * name.startswith("Y")
    data, expected = ramp(name, width, height, padding)
    pixels, pixel_format = decode(name, np.frombuffer(data, np.uint8), Geometry(width, height, padding))
    pixel_format.check(pixels)
    np.testing.assert_allclose(pixels.astype(int), expected, atol=name.startswith("Y"))
    with pytest.raises(ShortBuffer):
        decode(name, np.frombuffer(data[: -1 - padding], np.uint8), Geometry(width, height, padding))


def test_other_formats_are_refused_by_name():
    with pytest.raises(CameraError, match="Mono14p"):
        decode("Mono14p", np.zeros(99, np.uint8), Geometry(2, 2))
    with pytest.raises(InputError, match="Bayer12"):
        PixelFormat.parse("Bayer12")


@pytest.mark.parametrize(
    ("name", "red_site"), [("BayerRG8", (0, 0)), ("bayergr8", (0, 1)), ("BayerGB8", (1, 0)), ("BAYERBG8", (1, 1))]
)
def test_red_is_where_the_name_says(name, red_site):
    mosaic = np.zeros((8, 8), np.uint8)
    mosaic[red_site[0] :: 2, red_site[1] :: 2] = 200
    assert PixelFormat.parse(name).demosaic(mosaic)[4, 4].tolist() == [200, 0, 0]
