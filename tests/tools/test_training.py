"""The parts of training that need no PyTorch."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.methods.learned import winograd
from shutterwise.core.methods.learned.features import pairs_for
from shutterwise.core.methods.learned.network import load_weights
from tests.drivers.files.making import encode
from tests.footage import pan, to_uint8
from tools.training.examples import NEIGHBOURS, examples
from tools.training.scenes import Material
from tools.training.slopes import slopes_by_term

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def material(tmp_path_factory):
    folder = tmp_path_factory.mktemp("material")
    for name in ("photo-street", "video-street"):
        (folder / name).mkdir()
    cv2.imwrite(str(folder / "photo-street/a.png"), to_uint8(pan(1, (400, 300))[0]))
    encode(folder / "video-street/a.mkv", "-c:v", "ffv1", frames=to_uint8(pan(20, (320, 300))))
    return Material(folder)


@pytest.mark.parametrize("name", NEIGHBOURS)
def test_examples_are_seeded_and_are_what_the_shipped_network_takes(material, name):
    made = [example for number in range(-1, 4) for example in examples(name, material, 0, number)]
    inputs = load_weights(name)["stem.direct.weight"].shape[2]
    assert {len(example.features) for example in made} == {inputs - len(pairs_for(NEIGHBOURS[name]))}
    assert all(np.isfinite(part).all() for example in made for part in example)
    assert 0.5 < np.median([np.mean(example.wanted[:12].astype(float) ** 2) for example in made]) < 1.01
    assert_array_equal(next(examples(name, material, 0, -1)).features, made[0].features)
    assert not np.array_equal(next(examples(name, material, 1, -1)).features, made[0].features)


def test_the_slopes_by_the_weights():
    source, slopes = (np.random.default_rng(count).standard_normal((3, 12, 16, count), "f4") for count in (16, 32))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(source, [(0, 0), (1, 1), (1, 1), (0, 0)]), (3, 3), (1, 2))
    by_tap = np.tensordot(winograd.TERMS_OF_TAPS.T, slopes_by_term(source, slopes, winograd.new_scratch(32)), 1)
    assert_allclose(by_tap, np.einsum("nyxiab,nyxo->abio", windows, slopes).reshape(9, 16, 32), atol=2e-3)
