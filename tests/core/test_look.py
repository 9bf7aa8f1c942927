import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import Frame, Look, PixelFormat
from shutterwise.core.look import Tone
from shutterwise.core.toning import Light, Spread, Toner, tone_for

RAMP = np.tile(np.linspace(0, 1, 64), (48, 1))
GAINS = st.floats(0.5, 3)


def frame_of(values, name="Mono16", time_s=0.0):
    pixel_format = PixelFormat.parse(name)
    return Frame(np.asarray(values).astype(pixel_format.dtype), pixel_format, timestamp_ns=round(1e9 * time_s))


@given(
    st.sampled_from(["uint8", "uint16", "float32"]),
    st.integers(0, 100),
    st.integers(20, 150),
    st.floats(0.5, 3),
    GAINS,
    GAINS,
)
def test_rendering_is_the_formula_and_can_be_undone(dtype, black, span, gamma, red, blue):
    tone, values = Tone(black, black + span, gamma, red, 1, blue), np.dstack([255 * RAMP] * 3).astype(dtype)
    shares = (values - float(black)) / span * (red, 1, blue)
    assert np.abs(tone.render(values) - 255 * shares.clip(0, 1) ** (1 / gamma))[shares > 0.01].max() < 0.7
    assert np.abs(tone.undo(tone.render(values)) - values)[(shares > 0.2) & (shares < 1)].max(initial=0) < 0.02 * span


@pytest.mark.parametrize(
    ("frame", "light", "points", "gamma"),
    [
        (frame_of(480 + 90 * RAMP), Light(), (480, 570), 1),
        (frame_of(60_000 * RAMP), Light(), (0, 65535), 1),
        (frame_of(4000 * RAMP), Light(is_linear=True), (0, 4000), 2.2),
        (frame_of(2000 * RAMP, "Mono12"), Light(is_linear=True), (0, 4095), 2.2),
        (frame_of(20 * RAMP, "Mono8"), Light(), (0, 20), 1),
        (frame_of(20 * RAMP, "Mono8"), Light(is_graded=True), (0, 255), 1),
        (frame_of(100 + 30 * RAMP, "Mono8"), Light(), (0, 255), 1),
        (frame_of(1.1 * RAMP - 0.05, "Mono32f"), Light(), (0, 1), 1),
        (frame_of(900 * RAMP - 200, "Mono32f"), Light(), (-200, 700), 1),
        (frame_of(0 * RAMP, "Mono32f"), Light(), (0, 1), 1),
    ],
)
def test_only_a_picture_that_uses_little_of_its_range_is_stretched(frame, light, points, gamma):
    assert tone_for(Look(), light, frame, Spread.of(frame))[:3] == pytest.approx((*points, gamma))


def test_a_hot_pixel_sets_no_white_and_what_is_burnt_out_stays_white():
    values = np.tile(np.dstack([RAMP * 1000, RAMP * 3000, RAMP * 1500]), (4, 4, 1))
    values[:20] = 4095
    frame = frame_of(values, "RGB12")
    tone = tone_for(Look(), Light(is_linear=True), frame, Spread.of(frame))
    assert (tone[3:], tone.render(frame.pixels)[0, 0].tolist()) == (pytest.approx((3, 1, 2), rel=0.01), [255] * 3)
    (dim := np.tile(500 + 50 * RAMP, (4, 4)))[3, 3] = 60_000
    assert Spread.of(frame_of(dim)).high == 550


def test_live_levels_stand_still_in_noise_and_follow_a_change_smoothly():
    random, toner = np.random.default_rng(0), Toner(Light())
    tops = [100] * 60 + [300] * 240
    whites = [
        toner.tone(frame_of(random.normal(500 + top * RAMP, 3), time_s=number / 30), Look()).white
        for number, top in enumerate(tops)
    ]
    assert len(set(whites[:60])) == len(set(whites[-5:])) == 1
    assert whites[-1] == pytest.approx(806, abs=12)
    assert 0 <= np.diff(whites).min() <= np.diff(whites).max() < 30


def test_the_balance_follows_the_light_even_if_the_range_stays():
    toner = Toner(Light(is_linear=True))
    for number in range(300):
        values = np.dstack([RAMP**6 * red for red in (4000 if number < 5 else 2000, 4000, 4000)])
        tone = toner.tone(frame_of(values, "RGB12", number / 30), Look())
    assert tone.red_gain == pytest.approx(2, rel=0.05)
