"""`shutterwise check`, on our own producer, whose truth is known."""

import re
from dataclasses import replace

import numpy as np
import pytest

from shutterwise.app.check import live_size, steps
from shutterwise.app.check.report import Grade, Report
from shutterwise.app.check.sensor import SensorCheck
from shutterwise.app.cli import main
from shutterwise.core import PixelFormat
from shutterwise.drivers import CameraOptions, Simulator


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def test_its_figures_are_the_cameras_and_the_camera_is_restored(make_rig, tmp_path, capsys, leaves_nothing):
    rig = make_rig("standard", True, EXPOSURE_DELAY=2, GAIN_DELAY=1, INCOMPLETE_EVERY=20, LIGHT=0.01)
    before = rig.settings()
    assert main(["check", "--cti", rig.cti, "--frame-rate", "100", "--seconds", "1"]) == 0
    verdict, report = capsys.readouterr().out, (tmp_path / "shutterwise-check.txt").read_text()
    assert "exposure 2 (measured) and gain 1 (measured); settings_source is camera" in verdict
    assert number(r"Rate: +([\d.]+)", verdict) == pytest.approx(100, abs=3)
    assert number(r"Losses: +(\d+) of \d+ frames \(\d+ incomplete\)", verdict) == pytest.approx(5, abs=1)
    assert number(r"ok +Linearity: .* black level of (\d+\.\d)", verdict) == pytest.approx(4.5, abs=0.3)
    assert number(r"12.0 dB more make the picture ([\d.]+)", verdict) == pytest.approx(12, abs=0.2)
    assert number(r"a sigma of ([\d.]+)", verdict) == pytest.approx(np.sqrt(2 / 3 + 1 / 12), rel=0.25)
    assert verdict.splitlines()[-2] == "Ready to film, but see the notes."
    for words in (rig.cti, "gain node: Gain", "unsupported formats: YUV411_8_UYYVYY", "GammaEnable = False", "Live:"):
        assert words in report
    assert rig.settings() == before


def test_with_no_camera_there_is_still_a_report_and_none_is_overwritten(tmp_path, capsys):
    assert [main(["check"]), main(["check"]), main(["check", "shutterwise-check.txt"])] == [1, 1, 1]
    said = capsys.readouterr()
    assert "Not ready to film." in said.out
    assert "already exists" in said.err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["shutterwise-check-2.txt", "shutterwise-check.txt"]
    assert "install the camera maker's software" in (tmp_path / "shutterwise-check.txt").read_text()


def test_a_camera_that_stays_away_is_a_fault(make_rig, monkeypatch):
    rig = make_rig()
    monkeypatch.setattr(steps, "_PATIENCE_S", 0.3)

    def unplug(done, total, step):
        rig["UNPLUGGED"] = step != "Camera"

    monkeypatch.setattr(steps, "check_live_size", lambda *facts: None)
    report = steps.Check(1, unplug, print).run("genicam", rig.options())
    assert [finding.topic for finding in report.findings if finding.grade is Grade.FAULT] == [
        "Rate",
        "Linearity",
        "Noise",
    ]


@pytest.mark.parametrize(
    ("gamma", "flicker_hz", "words"), [(1, 0, "within"), (0.45, 0, "look for a gamma"), (1, 7, "the light flickers")]
)
def test_a_gamma_is_told_from_flicker(gamma, flicker_hz, words):
    class Bent(Simulator):
        def read(self, timeout_s=1.0):
            frame = super().read(timeout_s)
            return replace(frame, pixels=(255 * (frame.pixels / 255) ** gamma).astype(np.uint8))

    report, options = Report(), CameraOptions(size=(64, 48), path="still", flicker_hz=flicker_hz, realtime=False)
    SensorCheck(Bent(options), report, 6, 1).check_linearity()
    assert words in report.findings[0].text


@pytest.mark.parametrize(
    ("size", "grade", "words"),
    [((640, 480), Grade.OK, "1152x864 at full effort, and 1728x1296"), ((1600, 1200), Grade.NOTE, "lower effort live")],
)
def test_the_largest_live_size_follows_from_the_times(monkeypatch, size, grade, words):
    def seconds_a_frame(tiles, repeats, effort_cut, seconds):
        return 0.002 + repeats**2 * 480 * 360 * (8e-9 if effort_cut else 18e-9)

    monkeypatch.setattr(live_size, "_seconds_a_frame", seconds_a_frame)
    live_size.check_live_size(report := Report(), PixelFormat("Mono", 8), size, 40, 1)
    assert (report.grade, words in report.findings[0].text) == (grade, True)
