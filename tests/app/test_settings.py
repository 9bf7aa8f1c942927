from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.app import Settings
from shutterwise.app.settings.file import load_settings, save_settings
from shutterwise.app.settings.settings import changed
from shutterwise.core import InputError

PLAIN = "blur-budget = 1.5\nexposure-mode = plain\nsize = 64x48\n"
lines = st.text(st.characters(exclude_categories=["C", "Zl", "Zp"]), min_size=1, max_size=12)
VALUES = {
    "camera": lines,
    "cti": st.lists(lines, max_size=3),
    "size": st.tuples(st.integers(16, 4000), st.integers(16, 4000)),
    "region": st.tuples(*[st.integers(32, 999)] * 4),
    "blur-budget": st.floats(0.05, 100),
    "exposure-us": st.floats(1, 1e8),
    "moving-object": st.booleans(),
    "look-ahead": st.integers(0, 8),
    "low-delay": st.booleans(),
    "levels": st.just("stretch") | st.tuples(st.floats(-1e6, 0.5), st.floats(1, 1e9)),
    "white-balance": st.just("off") | st.tuples(*[st.floats(0.1, 10)] * 2),
}


def load(tmp_path, data):
    (tmp_path / "settings.txt").write_bytes(data)
    return load_settings(tmp_path / "settings.txt")


@given(st.fixed_dictionaries({}, optional=VALUES))
def test_settings_read_back(tmp_path_factory, values):
    settings, path = changed(Settings(), values), tmp_path_factory.getbasetemp() / "settings.txt"
    save_settings(settings, path)
    assert load_settings(path) == settings


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n\r\n").encode("utf-16"),
        PLAIN.upper().replace("-", "_").replace(".", ",").encode(),
        (
            "My settings: the lab\n[exposure]\n"
            + PLAIN.replace(" = ", ": ").replace("plain", '"plain"  # as in the paper')
        ).encode(),
        PLAIN.replace(" = ", ";").replace(".", ",").encode(),
    ],
)
def test_a_hand_edited_file_reads_the_same(tmp_path, data):
    assert load(tmp_path, data) == changed(Settings(), {"blur-budget": 1.5, "exposure-mode": "plain", "size": (64, 48)})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("blur-buget: 2\n", "line 1: there is no setting 'blur-buget'; did you mean blur-budget"),
        (PLAIN + "strength 2\n", "line 4: 'strength 2' is not of the form"),
        (PLAIN + "blur-budget = 2\n", "line 4: blur-budget is set twice"),
        ("exposure-us = 1,500\n", "ambiguous"),
        ("look-ahead = 12\n", "from 0 to 8"),
        ("low-delay = yes\nmethod = best\n", "needs the method live"),
        ("format-version = 4\n", "newer Shutterwise"),
        ("", "holds no settings"),
    ],
)
def test_mistakes_are_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text.encode())


def test_the_version_1_file_opens_whole():
    values = {
        "camera": "sim",
        "size": (64, 48),
        "set": ("A=1", "B=2"),
        "blur-budget": 1.5,
        "mains": 50,
        "look-ahead": 2,
        "pre-roll": 2.5,
        "metering": "frame",
    }
    assert load_settings(Path(__file__).parents[1] / "data/home-v1/settings.txt") == changed(Settings(), values)


def test_the_version_2_file_opens_whole():
    values = {
        "gyro": "walk.csv",
        "focal-length": 900,
        "exposure-timing": "ends",
        "rolling-shutter": 12.5,
        "flicker": 100,
        "metering": "frame",
    }
    assert load_settings(Path(__file__).parents[1] / "data/home-v2/settings.txt") == changed(Settings(), values)


def test_the_version_3_file_opens_whole():
    values = {"imbalance": (2, 3.5), "crosstalk": 0.25, "black-level": 16, "white-balance": "scene"}
    values["metering"] = "frame"
    values["colour-matrix"] = (1.5, -0.25, -0.25, -0.5, 1.75, -0.25, 0, -0.5, 1.5)
    assert load_settings(Path(__file__).parents[1] / "data/home-v3/settings.txt") == changed(Settings(), values)
