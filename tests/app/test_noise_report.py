import re

import numpy as np
import tifffile

from shutterwise.app.cli import main
from shutterwise.app.pipeline.noise_report import NoiseReport
from tests.footage import noisy


def test_one_odd_frame_is_no_warning_and_lasting_grain_is_one():
    report = NoiseReport()
    assert report.summary == ""
    brings = [report.add(sigma, frozen) for sigma, frozen in [(2, 9), (6, 0)] + [(1, 9)] * 6]
    assert brings == [False] * 5 + [True] + [False] * 2
    assert report.summary == "Noise: sigma 1.75 (from 1 to 6)."


def test_denoise_gives_the_noise_and_warns_if_it_is_frozen(tmp_path, capsys):
    frames = noisy(np.full((8, 96, 128), 100), 10)
    for name, stack, sigma in (("fresh", frames, 10), ("frozen", frames[[0] * 8], 0)):
        tifffile.imwrite(tmp_path / f"{name}.tif", stack, photometric="minisblack")
        assert main(["denoise", str(tmp_path / f"{name}.tif"), str(tmp_path / f"{name}.mkv")]) == 0
        said = capsys.readouterr()
        assert abs(float(re.search(r"Noise: sigma (\d+(\.\d+)?)", said.out.splitlines()[-1])[1]) - sigma) < 1
        assert ("Almost nothing can be removed" in said.err) == (name == "frozen")


def test_record_gives_the_noise(tmp_path, capsys):
    assert main(["record", str(tmp_path / "take"), "--camera", "sim", "--size", "96x96", "--frames", "12"]) == 0
    assert re.search(r"0 lost\. Noise: sigma \d", capsys.readouterr().out.splitlines()[-1])
