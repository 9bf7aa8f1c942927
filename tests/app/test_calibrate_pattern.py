"""`calibrate --lens-cap` and `--plain-surface`, on a simulator that has a black level and a pattern."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.app.cli import main
from shutterwise.core import Calibration, GainNoise, InputError, PixelFormat
from shutterwise.core.noise.pattern import Pattern
from shutterwise.drivers import CameraInfo, load_calibration, save_calibration
from shutterwise.drivers.files import calibrations, patterns
from shutterwise.drivers.simulator.camera import Simulator

CAMERA, MONO12 = CameraInfo("", "", "sim"), PixelFormat("Mono", 12)
OPTIONS = "--camera sim --size 96x64 --pixel-format Mono12"
STRIPES, RESPONSE = np.random.default_rng(0).normal(0, 20, 96), np.random.default_rng(1).normal(1, 0.03, (64, 96))


def run(line):
    return main(line.split())


@pytest.fixture
def view(monkeypatch, tmp_path):
    """`view["light"]` is what the camera sees in place of its scene, if anything."""
    read, light_of, shown = Simulator.read, Simulator._light, {"light": None}

    def with_pattern(camera, timeout_s=1.0):
        frame = read(camera, timeout_s)
        return frame and replace(frame, pixels=(frame.pixels + 200 + STRIPES).clip(0, 4095).astype(np.uint16))

    def light(camera, *exposure):
        seen = light_of(camera, *exposure)
        return np.float32(RESPONSE * (seen if shown["light"] is None else shown["light"]))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Simulator, "read", with_pattern)
    monkeypatch.setattr(Simulator, "_light", light)
    return shown


def test_each_step_adds_to_the_calibration_which_a_recording_takes_along(view, capsys):
    assert run(f"calibrate {OPTIONS} --lens-cap") == 1
    assert "first calibrate on a lit scene" in capsys.readouterr().err
    save_calibration(Calibration(MONO12, 96, 64, ((0, 200), (1, 4095)), (GainNoise(0, 1e-6, 1e-3),)), CAMERA)
    for light, step, words in [
        (None, "--plain-surface", "not plain"),
        (None, "--lens-cap", "not dark"),
        (0, "--lens-cap", "Pattern in the dark at 0 dB: columns"),
        (0, "--lens-cap", "add --overwrite"),
        (0.3, "--plain-surface", "Pattern in the response"),
    ]:
        view["light"] = light
        status, said = run(f"calibrate {OPTIONS} {step}"), capsys.readouterr()
        assert words in (said.err if status else said.out)
    calibration, view["light"] = load_calibration(CAMERA, MONO12), None
    assert np.std(calibration.dark[0].pattern.columns - STRIPES) < 2
    assert np.std(calibration.flat.in_rows(0, 64) - RESPONSE) < 0.015
    assert run(f"record take {OPTIONS} --frames 3") == 0
    stored = json.loads(Path("take/recording.json").read_text())["calibration"]
    assert calibrations.from_json(stored, Path()) == calibration


@given(st.integers(0, 99), st.floats(1e-6, 1e4), st.booleans())
def test_a_pattern_comes_back_from_its_text_unchanged(seed, size, has_pixels):
    shapes = [(2, 6), (4,), (4, 6) if has_pixels else (0, 0)]
    pattern = Pattern(*(np.float32(np.random.default_rng(seed).normal(0, size, shape)) for shape in shapes)).as_stored()
    assert patterns.from_json(json.loads(json.dumps(patterns.to_json(pattern)))) == pattern


@pytest.mark.parametrize(
    "damage",
    [{"pixels": "AAAA"}, {"pixels": "é"}, {"pixel_step": "nan"}, {"rows": [1]}, {"columns": 3}, {"rows": None}],
)
def test_a_damaged_pattern_is_named(damage):
    path = Path(__file__).parents[1] / "data" / "home-v2" / "calibrations" / "4711-Mono12.json"
    contents = json.loads(path.read_text())
    contents["flat"] |= damage
    with pytest.raises(InputError, match="is damaged"):
        calibrations.from_json(contents, path)
