"""How a frame's noise is described to the network, and held against what that was trained on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from shutterwise.core.analysis.records import FrameNoise
from shutterwise.core.methods.learned.network import KNOWN_NOISE, load_weights
from shutterwise.core.methods.learned.noise_shape import describe, signature_of, trust_for
from shutterwise.core.methods.learned.stage import USES
from shutterwise.core.noise.profile import NoiseProfile

WHITE = np.ones((3, 8, 8), np.float32)


def noise_of(spectrum, variance=1.0, persistence=1.0):
    profile = NoiseProfile(np.zeros(1), np.full((len(spectrum), 1), variance), spectrum, persistence)
    return FrameNoise(profile, variance**0.5, np.full((len(spectrum), 4, 4), variance, np.float32), [spectrum])


def test_white_noise_is_neither_coarse_nor_coloured_nor_lasting():
    assert_allclose(describe(noise_of(WHITE, 400)), 0, atol=0.03)


def test_the_strength_of_the_noise_is_no_part_of_its_signature():
    spectrum = np.random.default_rng(0).uniform(0.1, 3, WHITE.shape)
    assert_allclose(signature_of(noise_of(spectrum, 1e-3)), signature_of(noise_of(spectrum, 900)), atol=1e-5)


def known(spectrum, best_shares):
    return np.array([[*signature_of(noise_of(spectrum)), share] for share in best_shares])


def test_trust_falls_steadily_with_the_distance_from_the_nearest_known_noise():
    trusts = [
        trust_for(signature_of(noise_of(WHITE, 1, frames)), known(WHITE, [1]), USES["best"].reach)
        for frames in np.arange(1, 3, 0.02)
    ]
    assert (trusts[0], trusts[-1]) == (1, 0)
    assert -0.1 < np.diff(trusts).min() <= np.diff(trusts).max() <= 0


def test_trust_goes_by_the_clips_with_such_noise_on_which_the_network_did_worst():
    grey = WHITE * np.float32([1, 0, 0])[:, None, None]
    table = np.vstack([known(WHITE, [1] * 20), known(grey, [0.2, 1] * 10), known(WHITE[:1], [-1] * 20)])
    white, colourless, mono = (
        trust_for(signature_of(noise_of(each)), table, USES["best"].reach) for each in (WHITE, grey, WHITE[:1])
    )
    assert (white, mono) == (1, 0)
    assert 0.2 <= colourless <= 0.4


@pytest.mark.parametrize("name", ["live", "best"])
@pytest.mark.parametrize("planes", [1, 3])
def test_the_shipped_networks_are_trusted_with_white_noise(name, planes):
    assert trust_for(signature_of(noise_of(WHITE[:planes])), load_weights(name)[KNOWN_NOISE], USES[name].reach) > 0.8
