"""From a simulated sensor with a real one's colours, through calibration and recordings, to what is shown."""

import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest

from shutterwise.app import Settings
from shutterwise.app.settings.file import load_settings, save_settings
from shutterwise.app.settings.settings import changed
from shutterwise.core import InputError, Look
from shutterwise.drivers import Recording
from shutterwise.drivers.recordings.h264 import read_tones
from shutterwise.drivers.simulator import optics
from shutterwise.drivers.simulator.camera import Simulator
from tests.app.commands import run
from tests.drivers.files.making import by_ffmpeg

SENSOR = "--pixel-format BayerRG12 --imbalance 3.4,4.1 --crosstalk 0.35 --black-level 240"
CHART, FILMING = f"{SENSOR} --scene chart --size 256x192", f"{SENSOR} --path still --size 192x128 --exposure-us 30000"
MATRIX = (1.6, -0.5, -0.1, -0.3, 1.5, -0.2, 0.0, -0.6, 1.6)
COLOURS = np.random.default_rng(3).integers(40, 225, (4, 6, 3), np.uint8)  # none is the chart's


def ciede2000(first, second):
    """Between two arrays of L*a*b*, by Sharma, Wu and Dalal's notes."""
    (l1, a1, b1), (l2, a2, b2) = np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)
    seventh = ((np.hypot(a1, b1) + np.hypot(a2, b2)) / 2) ** 7
    z1, z2 = ((1.5 - np.sqrt(seventh / (seventh + 25.0**7)) / 2) * a + 1j * b for a, b in ((a1, b1), (a2, b2)))
    turn, chroma, light = np.angle(z2 * z1.conj()), (abs(z1) + abs(z2)) / 2, ((l1 + l2) / 2 - 50) ** 2
    hue = np.degrees(np.angle(z1) + turn / 2) % 360
    waves = ((-0.17, 1, -30), (0.24, 2, 0), (0.32, 3, 6), (-0.2, 4, -63))
    by_hue = 1 + sum(height * np.cos(np.radians(times * hue + phase)) for height, times, phase in waves)
    in_chroma = (abs(z2) - abs(z1)) / (1 + 0.045 * chroma)
    in_hue = 2 * np.sqrt(abs(z1 * z2)) * np.sin(turn / 2) / (1 + 0.015 * chroma * by_hue)
    twist = np.sin(np.radians(60 * np.exp(-(((hue - 275) / 25) ** 2)))) * 2 * np.sqrt(chroma**7 / (chroma**7 + 25.0**7))
    in_light = (l2 - l1) / (1 + 0.015 * light / np.sqrt(20 + light))
    return np.sqrt(in_light**2 + in_chroma**2 + in_hue**2 - twist * in_chroma * in_hue)


def test_the_measure_gives_its_published_values():
    firsts, seconds = [(50, 2.6772, -79.7751), (50, 2.5, 0)], [(50, 0, -82.7485), (73, 25, -18)]
    assert ciede2000(np.array(firsts), np.array(seconds)) == pytest.approx((2.0425, 27.1492), abs=1e-3)


def mean_error(video):
    """Of the last frame's patches. Exposure is no colour, so one factor on the light is taken out."""
    shown = by_ffmpeg(video, (192, 128), "rgb24")[-1].reshape(4, 32, 6, 32, 3)[:, 8:24, :, 8:24].mean(axis=(1, 3))
    light, wanted = optics.to_linear(np.rint(shown * 257).astype(np.uint16)), optics.to_linear(COLOURS)
    labs = (cv2.cvtColor(each, cv2.COLOR_LRGB2Lab) for each in (light * (wanted.sum() / light.sum()), wanted))
    return ciede2000(*labs).mean()


@pytest.fixture
def swatches(monkeypatch, tmp_path):
    """The simulator's usual scene."""
    wall = np.pad(optics.to_linear(COLOURS).repeat(32, 0).repeat(32, 1), ((118, 118), (1128, 1128), (0, 0)), "wrap")
    monkeypatch.setattr(optics, "make_scene", lambda *_: wall.copy())
    monkeypatch.chdir(tmp_path)


def test_after_a_chart_other_colours_are_true_and_a_recording_keeps_them(swatches, tmp_path, monkeypatch, capsys):
    assert run(f"record before {FILMING} --frames 6") == run("denoise before pale.mp4") == 0
    assert run(f"calibrate {CHART} --chart") == 0
    assert "White balance: 3.4" in capsys.readouterr().out
    assert (run(f"calibrate {CHART} --chart"), "--overwrite" in capsys.readouterr().err) == (1, True)
    assert run(f"calibrate {SENSOR} --size 192x128 --overwrite") == 0  # with no chart in view
    assert "No ColorChecker chart was in view" in capsys.readouterr().out
    assert run(f"record after {FILMING} --frames 6 --denoised-codec h264") == run("denoise before later.mp4") == 0
    monkeypatch.setenv("SHUTTERWISE_HOME", str(tmp_path / "another computer"))
    assert run("denoise after true.mp4") == run("denoise after off.mp4 --colour-matrix off") == 0
    errors = [mean_error(name) for name in ("true.mp4", "after/denoised.mkv", "later.mp4", "off.mp4", "pale.mp4")]
    assert max(errors[:3]) < 2 < 4 < min(errors[3:])
    recording = Recording("after")
    raw, restored = recording.first_frame().pixels, recording.denoised_as_measured().first_frame().pixels
    assert restored[::2, ::2, 0].mean() == pytest.approx(raw[::2, ::2].mean(), rel=0.02)


def test_calibrating_on_a_scene_takes_a_chart_that_is_in_view_and_its_colours_hold_at_any_size(swatches, capsys):
    assert run(f"calibrate {CHART}") == run(f"record take {FILMING} --frames 2") == 0
    assert "Only the colours of the calibration are used" in capsys.readouterr().err
    assert Recording("take").first_frame().colour.balance == pytest.approx((3.4, 4.1), rel=0.02)


def test_a_chart_that_cannot_be_used_says_why_and_leaves_the_calibration(swatches, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SHUTTERWISE_HOME", str(tmp_path))
    assert run(f"calibrate {CHART}") == 0
    before, init = (path := next(tmp_path.glob("calibrations/*"))).read_text(), Simulator.__init__
    for light, options, words in (
        (1, CHART.replace("--scene chart", ""), "no ColorChecker chart was found"),
        (1, f"{CHART} --pixel-format Mono12", "Mono12 has no colours"),
        (4000, CHART, "clipped"),
    ):
        monkeypatch.setattr(
            Simulator, "__init__", lambda *own, light=light: init(*own) or setattr(own[0], "light", light)
        )
        assert run(f"calibrate {options} --chart --overwrite") == 1
        assert words in capsys.readouterr().err
    assert path.read_text() == before


def test_a_recording_keeps_the_users_matrix_also_when_its_h264_is_made_afterwards(swatches, tmp_path, capsys):
    given = ",".join(map(str, MATRIX))
    assert run(f"record take {FILMING} --frames 3 --denoised-codec h264 --colour-matrix {given}") == 0
    assert run("denoise take shown.mp4") == 0
    assert "colour matrix 1.6,-0.5,-0.1,-0.3,1.5,-0.2,0,-0.6,1.6" in capsys.readouterr().err
    assert read_tones(tmp_path / "take")[0][1].matrix == MATRIX
    description = json.loads((path := tmp_path / "take/recording.json").read_text())
    path.write_text(json.dumps(description | {"denoised_complete": False}))
    for name in ("denoised.mkv", "denoised.csv", "tones.csv"):
        shutil.move(tmp_path / "take" / name, tmp_path)
    assert (run("finish take"), read_tones(tmp_path / "take")[0][1].matrix) == (0, MATRIX)
    path.write_text(json.dumps(description | {"colour": {"balance": "warm"}}))
    with pytest.raises(InputError, match=r"recording\.json is damaged"):
        Recording("take")


@pytest.mark.parametrize(
    "text",
    [
        "1.6,-0.5,-0.1,-0.3,1.5,-0.2,0,-0.6,1.6",
        "1.6 -0.5 -0.1; -0.3 1.5 -0.2; 0 -0.6 1.6",
        "1.6,-0.5,-0.1;-0.3,1.5,-0.2;0,-0.6,1.6",
        "1,6;-0,5;-0,1;-0,3;1,5;-0,2;0;-0,6;1,6",
        "1,6 -0,5 -0,1 -0,3 1,5 -0,2 0 -0,6 1,6",
        "[[1.6, -0.5, -0.1], [-0.3, 1.5, -0.2], [ 0., -0.6, 1.6]]",
    ],
)
def test_a_matrix_is_read_as_people_write_it_and_saved_again(tmp_path, text):
    (path := tmp_path / "settings.txt").write_text(f"colour-matrix = {text}\nimbalance = 2, 3\n")
    wanted = changed(replace(Settings(), look=Look(colour_matrix=MATRIX)), {"imbalance": (2, 3)})
    assert load_settings(path) == wanted
    save_settings(wanted, path)
    assert load_settings(path) == wanted
