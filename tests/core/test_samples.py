import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import PixelFormat
from shutterwise.core.samples import RangeInUse, has_swapped_bytes
from tests.footage import pan

MONO16 = PixelFormat("Mono", 16)
SCENE = pan(1, (96, 64))[0].mean(axis=2) / 255


def counts(bits, level, sigma, seed=0, ceiling=None):
    noisy = np.random.default_rng(seed).normal(SCENE * level * 2**bits, sigma)
    return noisy.round().clip(0, ceiling or 2**bits - 1).astype(np.uint16)


@pytest.mark.parametrize(("bits", "ceiling"), [(10, 1023), (12, 4095), (12, 3855), (14, 16383)])
def test_a_ceiling_counts_from_when_it_clips_until_it_is_passed(bits, ceiling):
    in_use, frames = RangeInUse(), [counts(bits, level, 3, 0, ceiling) for level in (0.3, 3, 0.3)]
    frames += [counts(16, 0.5, 3), frames[1]]
    assert [in_use.white_level(pixels, MONO16) for pixels in frames] == [65535, ceiling, ceiling, 65535, 65535]


@given(st.sampled_from([10, 12, 14, 16]), st.floats(0.001, 0.4), st.floats(0.3, 20), st.integers(0, 99))
def test_a_dim_picture_with_its_bits_at_the_top_has_no_ceiling(bits, level, sigma, seed):
    assert RangeInUse().white_level(counts(bits, level, sigma, seed) << 16 - bits, MONO16) == 65535


@given(st.sampled_from([8, 10, 12, 14, 16]), st.booleans(), st.floats(0, 4), st.floats(0, 300), st.integers(0, 99))
def test_samples_in_the_right_order_are_never_called_swapped(bits, at_the_top, level, sigma, seed):
    pixels = counts(bits, level, sigma, seed) << (16 - bits) * at_the_top
    assert not has_swapped_bytes(pixels)
    assert not has_swapped_bytes(np.where(pixels == pixels.max(), 65535, pixels).astype(np.uint16))


@pytest.mark.parametrize(
    ("bits", "shift", "level"), [(12, 4, 0.05), (12, 4, 1), (12, 0, 0.5), (10, 6, 0.5), (16, 0, 0.3)]
)
def test_swapped_samples_are_found(bits, shift, level):
    assert has_swapped_bytes((counts(bits, level, 5) << shift).byteswap())
