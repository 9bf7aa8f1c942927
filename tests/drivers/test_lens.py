import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import InputError
from shutterwise.drivers.ros.lens import Readout, placed, read_lens
from shutterwise.drivers.ros.messages import CameraInfo

YAML = """image_width: 640
image_height: 480
camera_name: front
camera_matrix: {rows: 3, cols: 3, data: [500.5, 0., 320, 0, 5.01e+02, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.25, 0.07, 1e-05, 0, 0]}
rectification_matrix: {rows: 3, cols: 3, data: [1, 0, 0, 0, 1, 0, 0, 0, 1]}
projection_matrix: {rows: 3, cols: 4, data: [480, 0, 320, 0, 0, 480, 240, 0, 0, 0, 1, 0]}
"""
LENS = CameraInfo((640, 480), camera_matrix=(1.0,) * 9)


def test_it_is_found_by_path_and_by_url(tmp_path, monkeypatch):
    (path := tmp_path / "share/robot/a b.yaml").parent.mkdir(parents=True)
    path.write_text(YAML)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    lens = read_lens(path)
    assert (lens.size, lens.camera_matrix[4], lens.distortion[2], lens.projection[0]) == ((640, 480), 501, 1e-5, 480)
    assert read_lens(path.as_uri()) == read_lens("package://robot/a b.yaml") == lens


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("500.5, ", "", "8 numbers, not 9"),
        ("500.5", ".nan", "list of numbers"),
        ("640", "wide", "image_width"),
        ("}", "", "line"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, cause):
    (tmp_path / "lens.yaml").write_text(YAML.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_lens(tmp_path / "lens.yaml")


@given(st.integers(0, len(YAML)), st.integers(0, 9), st.text("[]{}:,-&*!? \n0.ea", max_size=4))
def test_damage_gives_a_whole_calibration_or_an_error(tmp_path_factory, at, length, text):
    (path := tmp_path_factory.getbasetemp() / "lens.yaml").write_text(YAML[:at] + text + YAML[at + length :])
    try:
        lens = read_lens(path)
    except InputError:
        return
    assert [len(each) for each in (lens.camera_matrix, lens.rectification, lens.projection)] == [9, 9, 12]


@pytest.mark.parametrize(
    ("size", "readout", "expected", "notice"),
    [
        ((640, 480), None, LENS, ""),
        ((320, 240), Readout((0, 0), (2, 2), (640, 480)), LENS._replace(binning=(2, 2)), ""),
        ((100, 50), Readout((10, 20), (2, 1), (640, 480)), LENS._replace(binning=(2, 1), region=(20, 20, 200, 50)), ""),
        ((640, 480), Readout((0, 0), (2, 2), (1280, 960)), LENS, "guess"),
        ((64, 48), Readout((4, 4), (1, 1), (728, 544)), LENS._replace(binning=(1, 1), region=(4, 4, 64, 48)), "guess"),
        ((320, 240), None, CameraInfo((320, 240)), "no calibration"),
        ((320, 240), Readout((8, 0), (2, 2)), CameraInfo((320, 240)), "no calibration"),
    ],
)
def test_the_region_is_in_the_calibrations_pixels(size, readout, expected, notice):
    told = []
    assert placed(LENS, size, readout, told.append) == expected
    assert [notice in each for each in told] == [True] * bool(notice)
