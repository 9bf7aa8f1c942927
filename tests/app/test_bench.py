import re

import cv2
import numpy as np
import pytest

from shutterwise.app.bench import vision
from shutterwise.app.bench.filming import film_with
from shutterwise.app.bench.measures import flicker, ssim
from shutterwise.app.bench.verdict import judge
from shutterwise.app.cli import main
from shutterwise.core import ShutterwiseError
from shutterwise.drivers import CameraOptions
from tests.app.commands import run
from tests.footage import pan, street, to_uint8

pytestmark = pytest.mark.slow


def test_the_report_is_one_page_in_which_names_stay_text(tmp_path):
    scene, out = tmp_path / "<script>alert(1)&.png", tmp_path / "report.html"
    cv2.imwrite(str(scene), street())
    line = ["bench", "paper", "--scene", str(scene), "--out", str(out)]
    line += ["--size", "96x96", "--frames", "5", "--methods", "live", "portz"]
    assert main(line) == 0
    page = out.read_text()
    assert "&lt;script&gt;alert(1)&amp;.png" in page
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    assert (page.count("<polyline"), page.count("<img")) == (6 * 3, 6 * (4 + 2))
    short = {method: float(psnr) for method, psnr in re.findall(r"short exposure<td>([\w ]+)<td>([\d.]+)", page)}
    assert min(short["live"], short["portz"]) > short["as filmed"] + 5
    assert main(line) == 1


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("exposure", r"hand \| best constant \|.*hand \| budget of 1 px \|.*at worst 0\.\d+ px"),
        ("memory", r"8 frames: [1-9]\d+ MB"),
    ],
)
def test_the_other_benchmarks_report(kind, expected, capsys, monkeypatch):
    monkeypatch.setattr("shutterwise.app.bench.exposure.FOCAL_WIDTHS", {"hand": 1.25})
    assert main(["bench", kind, "--size", "256x256", "--frames", "8"]) == 0
    assert re.search(expected, capsys.readouterr().out, re.DOTALL)


def test_flicker_follows_the_scene_and_ssim_its_definition():
    scene = np.random.default_rng(0).normal(0, 10, (64, 96))
    windows = [(3.0 * step, 0.0) for step in range(6)]
    glued = [scene[:, 3 * step : 3 * step + 64] for step in range(6)]
    assert flicker(glued, windows) == 0 < 7 < flicker(glued, windows[:1] * 6)
    assert ssim(np.full((32, 32), 50.0), np.full((32, 32), 100.0), 255) == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize(
    ("memory_mb", "lost", "skipped", "words"),
    [
        ([400] * 10, 1, 0, "1 frames were lost"),
        ([400] * 10, 0, 3, "3 frames were skipped"),
        (range(400, 440, 4), 0, 0, "memory grew by 24 MB"),
    ],
)
def test_a_long_run_can_fail(memory_mb, lost, skipped, words):
    with pytest.raises(ShutterwiseError, match=words):
        judge(memory_mb, lost, skipped)
    judge([300, 380, 400, 401, 450, 400, 399, 402, 401, 460])


@pytest.mark.parametrize("options", ["", "--blind --mosaic"])
def test_quality_on_the_users_own_clips_is_seeded_and_has_a_mean(tmp_path, capsys, options):
    for name, step in (("a.npy", (0, 0)), ("b.npy", (3, 1))):
        np.save(tmp_path / name, to_uint8(40 + 0.6 * pan(6, (64, 48), step)))
    tables = []
    for _ in range(2):
        assert run(f"bench quality {tmp_path}/a.npy {tmp_path}/b.npy --sigma 5 10 --methods live bm3d {options}") == 0
        rows = [line.split("|")[3:6] for line in capsys.readouterr().out.splitlines()[2:7]]
        tables.append(np.array([[float(cell.split()[0]) for cell in row] for row in rows]))
    np.testing.assert_array_equal(*tables)
    assert tables[0][-1] == pytest.approx(tables[0][:-1].mean(axis=0), abs=0.01)
    assert (tables[0][:, 1:] > tables[0][:, :1]).all()
    assert options or tables[0][:2, 0] == pytest.approx(20 * np.log10(255 / np.array([5, 10])), abs=0.1)
    assert run("bench quality") == 1


@pytest.mark.parametrize(("path", "track_frames"), [("shake", 14), ("hand", 6)])  # a roll makes the tracker drift
def test_vision_is_scored_against_the_true_places_of_markers_and_features(path, track_frames):
    options = CameraOptions(scene="markers", path=path, size=(200, 160), pixel_format="Mono12")
    clip = film_with(2000.0, options, 26)
    sharp = [truth.pixels for truth in clip.truths]
    perfect, shifted = (vision.score(clip, [np.roll(each, px, 1) for each in sharp]) for px in (0, 2))
    assert len(perfect.errors_px) > 0.9 * perfect.in_view > 20
    assert np.median(perfect.errors_px) < 0.3 < 1.7 < np.median(shifted.errors_px)
    assert np.mean(perfect.track_frames) > track_frames > 4 > np.mean(vision.score(clip, sharp[::-1]).track_frames)


def test_the_vision_table_has_each_rival(capsys, monkeypatch):
    monkeypatch.setattr(vision, "PATHS", ["hand"])
    monkeypatch.setattr(vision, "LIGHTS", {"dim": 0.15})
    assert run("bench vision --size 128x128 --frames 6") == 0
    found = dict(re.findall(r"dim \| (.*?) \| (\d+)%", capsys.readouterr().out))
    assert len(found) == 5
    assert int(found["ours, low delay"]) > int(found["ours, raw"])
