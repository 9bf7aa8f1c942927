"""The product on vectors of the width that this processor does not have. LLVM splits or joins them as it must."""

import subprocess
import sys

import numpy as np
import pytest

from shutterwise.core import denoise
from shutterwise.core.vectors.width import LANES, LANES_VARIABLE
from tests.footage import mosaic, noisy, pan

pytestmark = pytest.mark.slow

OPTIONS = [{"pixel_format": "BayerRG8", "demosaic": True, "parameters": {"learned": word}} for word in ("off", "on")]
PROGRAM = f"""
import os
os.environ["{LANES_VARIABLE}"] = "{24 - LANES}"
import numpy as np
from shutterwise.core import denoise
np.save("out.npy", [list(denoise(np.load("in.npy"), 12, **options)) for options in {OPTIONS}])
"""


def test_the_width_changes_nothing_but_rounding(tmp_path):
    truth = pan(12, (300, 70))
    for index, frame in enumerate(truth):
        frame[20:44, 9 * index : 9 * index + 30] = 200, 40, 90
    np.save(tmp_path / "in.npy", frames := noisy(mosaic(truth), 12))
    with subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=tmp_path) as other:
        usual = np.array([list(denoise(frames, 12, **options)) for options in OPTIONS], float)
    assert other.returncode == 0
    differences = np.load(tmp_path / "out.npy") - usual
    assert np.abs(differences).max() <= 1
    assert np.count_nonzero(differences) < 1e-3 * differences.size
