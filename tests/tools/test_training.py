"""The parts of training that need no PyTorch."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Frame, denoise
from shutterwise.core.methods.learned.channels import pairs_for
from shutterwise.core.methods.learned.network import load_weights
from tests.core.methods.test_balance import BAYER, BLACK, TUNGSTEN, WHITE, film, shown, street
from tests.drivers.files.making import encode
from tests.footage import pan, to_uint8
from tools.training.developing import DEMOSAICERS, mosaic_of
from tools.training.examples import NEIGHBOURS, drafted, examples, targets_in
from tools.training.optics import draw_optics, unprocessed
from tools.training.scenes import Material
from tools.training.sensors import Shot, Showing

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def material(tmp_path_factory):
    folder = tmp_path_factory.mktemp("material")
    for name in ("photo-street", "video-street"):
        (folder / name).mkdir()
    cv2.imwrite(str(folder / "photo-street/a.png"), to_uint8(pan(1, (400, 300))[0]))
    encode(folder / "video-street/a.mkv", "-c:v", "ffv1", frames=to_uint8(pan(20, (320, 300))))
    return Material(folder)


def shown_errors(example):
    """As [colour, pixel, y, x]."""
    errors, weights = np.split(targets_in(example.targets), [12])
    return np.einsum(
        "cpyx,pkyx->ckyx", weights.reshape(3, 3, *errors.shape[1:]), errors.reshape(3, 4, *errors.shape[1:])
    )


@pytest.mark.parametrize("name", NEIGHBOURS)
def test_examples_are_seeded_and_are_what_the_shipped_network_takes(material, name):
    made = [example for number in range(-1, 12) for example in examples(name, material, 0, number)]
    inputs = load_weights(name)["stem.direct.weight"].shape[2]
    assert {len(example.features) for example in made} == {inputs - len(pairs_for(NEIGHBOURS[name]))}
    assert {example.kind.split()[0] for example in made} == {"plain", "raw", "developed"}
    assert 0.5 < np.median([np.mean(shown_errors(example) ** 2) for example in made]) < 1.05
    assert_array_equal(examples(name, material, 0, -1)[0].features, made[0].features)
    assert not np.array_equal(examples(name, material, 1, -1)[0].features, made[0].features)


def test_an_error_in_raw_counts_as_it_is_shown():
    truth, mosaics = film(0.04 + street(12), TUNGSTEN)
    showing = Showing(BLACK, np.diag(TUNGSTEN) / (WHITE - BLACK))
    (example,) = drafted("live", Shot("raw", [Frame(each, BAYER) for each in mosaics], truth, showing=showing), {6}, 5)
    result = list(denoise(mosaics, pixel_format=BAYER.name, demosaic=True))[6]
    seen = (shown(truth[6], TUNGSTEN) - shown(result, TUNGSTEN)).reshape(48, 2, 64, 2, 3).transpose(4, 1, 3, 0, 2)
    assert np.corrcoef(seen.ravel(), shown_errors(example).ravel())[0, 1] > 0.97


@pytest.mark.parametrize("seed", range(5))
def test_unprocessing_leaves_white_white_and_grey_grey_once_balanced(seed):
    optics = draw_optics(random := np.random.default_rng(seed))
    light = unprocessed(np.float32([[0] * 3, [128] * 3, [255] * 3]), optics, random) * optics.gains
    assert_allclose(light, np.outer([0, light[1, 1], 1], np.ones(3)), atol=1e-3)
    assert 0.18 < light[1, 1] < 0.28


@pytest.mark.parametrize("name", DEMOSAICERS)
def test_each_demosaicer_finds_a_smooth_picture(name):
    truth = cv2.GaussianBlur(pan(1, (64, 48))[0], (0, 0), 4).astype(np.float32) / 255
    assert_allclose(DEMOSAICERS[name](mosaic_of(truth))[4:-4, 4:-4], truth[4:-4, 4:-4], atol=0.01)
