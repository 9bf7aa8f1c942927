"""No method makes a picture worse, whatever it is given."""

from dataclasses import fields

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shutterwise.core import denoise
from shutterwise.core.denoiser import METHODS
from tests.footage import noisy, pan, psnr

pytestmark = pytest.mark.slow

# Beyond these a value only takes longer. The package is not installed.
_MOST = {
    "frames": 7,
    "iterations": 12,
    "patches": 6,
    "rounds": 3,
    "neighbours": 16,
    "search": 15,
    "refinement": 9,
    "search_radius": 20,
}
_LEFT_OUT = {"preset", "spatial"}


def parameters_of(method):
    def extremes(field):
        low, high = field.metadata.get("limits", (None, None))
        return st.sampled_from(field.metadata.get("choices") or (low, _MOST.get(field.name, high)))

    known = [field for field in fields(METHODS[method].parameter_type) if field.name not in _LEFT_OUT]
    return st.fixed_dictionaries({}, optional={field.name: extremes(field) for field in known})


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=20)
@given(data=st.data(), sigma=st.sampled_from([3, 25]), step=st.sampled_from([(0, 0), (19, 6)]), colour=st.booleans())
def test_any_parameters(method, data, sigma, step, colour):
    truth = pan(3, (48, 40), step, colour)
    frames, parameters = noisy(truth, sigma), data.draw(parameters_of(method))
    assert psnr(list(denoise(frames, sigma, method, parameters=parameters)), truth) > psnr(frames, truth) - 0.01


def test_low_rank_follows_a_fast_pan():
    truth = pan(7, (192, 64), (24, 4), colour=False)
    assert psnr(list(denoise(noisy(truth, 20), 20, "low-rank")), truth) > psnr(noisy(truth, 20), truth) + 6


@pytest.mark.parametrize("stage", ["hard_group", "wiener_group"])
def test_bm3d_with_groups_of_one_leaves_no_holes(stage):
    truth = 60 + 0.6 * pan(1, step=(0, 0))
    (result,) = denoise(noisy(truth, 10), 10, "bm3d", parameters={stage: 1})
    assert (result.min() > 30, psnr(result, truth[0]) > 34) == (True, True)
