import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import Frame, InputError, Look, PixelFormat, SensorColour
from shutterwise.core.look import Tone
from shutterwise.core.spread import Spread
from shutterwise.core.toning import Light, Toner, tone_for
from tests.footage import mosaic, pan

MATRIX = (1.6, -0.5, -0.1, -0.3, 1.5, -0.2, 0.0, -0.6, 1.6)
LINEAR = Light(is_linear=True)
RAMP = np.tile(np.linspace(0, 1, 64), (48, 1))
GAINS = st.floats(0.5, 3)


def frame_of(values, name="Mono16", time_s=0.0, **stated):
    pixel_format = PixelFormat.parse(name)
    return Frame(
        np.asarray(values).astype(pixel_format.dtype),
        pixel_format,
        timestamp_ns=round(1e9 * time_s),
        colour=SensorColour(**stated),
    )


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
    assert (tone.gains, tone.render(frame.pixels)[0, 0].tolist()) == (pytest.approx((3, 1, 2), rel=0.01), [255] * 3)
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


@given(st.sampled_from(["uint8", "uint16", "float32"]), st.integers(0, 20), st.floats(0.8, 1), GAINS, GAINS)
def test_so_is_rendering_with_a_matrix(dtype, lift, ceiling, red, blue):
    tone = Tone(30, 230, 2.2, red, 1, blue, lift, ceiling, MATRIX)
    values = np.random.default_rng(0).integers(30, 255, (40, 50, 3)).astype(dtype)
    balanced = ((values - 30.0 + lift) * (red, 1, blue) - lift) / 200
    shares = balanced.clip(0, ceiling) @ np.reshape(MATRIX, (3, 3)).T
    assert np.abs(tone.render(values) - 255 * shares.clip(0, 1) ** (1 / 2.2))[shares > 0.01].max() < 0.7
    is_whole = ((balanced > 0) & (balanced < ceiling) & (shares > 0) & (shares < 1)).all(axis=2)
    assert np.abs(tone.undo(tone.render(values)) - values)[is_whole].max() < 3


def scene(colour=False, size=(256, 192)):
    """Linear light, with deep shadows."""
    return np.atleast_3d(0.8 * (pan(1, size, colour=colour)[0].clip(0, 255) / 255) ** 4) + np.zeros(3)


def lawn(size=(256, 192), colour=(0.1, 0.3, 0.03)):
    return np.random.default_rng(1).uniform(0.5, 1, (size[1], size[0], 1)) * colour


def raw(light, gains=(1, 1), black=0, shot=2.0, white=4095, time_s=0.0, **stated):
    signal = mosaic((4095 - black) * light / (gains[0], 1, gains[1]))
    samples = np.random.default_rng(round(100 * time_s)).normal(black + signal, np.sqrt(9 + shot * signal))
    return frame_of(np.rint(samples).clip(0, white), "BayerRG12", time_s, **stated)


def tone_of(frame, **look):
    return tone_for(Look(**look), LINEAR, frame, Spread.of(frame))


def shown(frame, **look):
    return tone_of(frame, **look).render(frame.pixel_format.demosaic(frame.pixels)).astype(float)


@pytest.mark.parametrize("gains", [(1, 1), (1.1, 4.5), (4.5, 1.1), (3.4, 4.1), (8, 8), (0.7, 2)])
@pytest.mark.parametrize(("brightness", "shot", "error"), [(1, 2, 0.06), (0.3, 10, 0.15), (0.3, 40, 0.35)])
def test_the_gains_and_the_black_level_are_found(gains, brightness, shot, error):
    found = Spread.of(raw(brightness * scene(size=(512, 384)), gains, 256, shot)).illuminant
    assert found[:2] == pytest.approx(gains, rel=error)
    assert gains == (1, 1) or found.black_level == pytest.approx(256, abs=15)


@pytest.mark.parametrize("colour", [(0.1, 0.3, 0.03), (0.5, 0.04, 0.03), (0.03, 0.1, 0.5)])
def test_a_colour_that_fills_most_of_the_picture_does_not_count_as_the_light(colour):
    light = lawn(colour=colour)
    light[:32] = scene()[100:132]
    light[8:24, 40:80], light[8:24, 80:120] = 0.8, 0.02
    assert Spread.of(raw(light, (2, 3))).illuminant[:2] == pytest.approx((2, 3), rel=0.15)


@pytest.mark.parametrize(
    "light",
    [0 * lawn(), 0 * lawn() + (0.1, 0.3, 0.05), 0 * lawn() + 9, scene() * (1, 0.1, 0.05), scene() * (0.05, 0.2, 1)],
    ids=["black", "plain", "burnt out", "red", "blue"],
)
def test_a_picture_that_says_nothing_of_its_light_keeps_its_colours(light):
    assert tone_of(raw(light)).gains == (1, 1, 1)


def test_hot_pixels_do_not_colour_a_dim_picture():
    frame = raw(0.03 * scene(), (2, 3), shot=0.2)
    frame.pixels[20:180:40, 20:240:50] = 3900
    assert Spread.of(frame).illuminant[:2] == pytest.approx((2, 3), rel=0.15)


def test_what_a_source_states_comes_first_and_what_the_user_does_before_that():
    frame, own = (
        raw(scene(), (2, 3), 200, balance=(1.5, 2.5), black_level=190, matrix=MATRIX),
        (1, 0, 0, 0, 2, 0, 0, 0, 1),
    )
    assert ((tone := tone_of(frame)).gains, tone.black, tone.matrix) == ((1.5, 1, 2.5), 190, MATRIX)
    assert tone_of(frame, white_balance="scene").gains == pytest.approx((2, 1, 3), rel=0.1)
    assert (tone := tone_of(frame, white_balance=(3, 4), colour_matrix=own)).gains + tone.matrix == (3, 1, 4, *own)
    assert tone_of(frame, colour_matrix="off").matrix == tone_of(frame, white_balance="off").matrix == Tone(0, 1).matrix


@pytest.mark.parametrize("white", [4095, 4094, 3800])
@pytest.mark.parametrize("levels", ["auto", "stretch", "full", (0, 6000)])
def test_burnt_out_stays_neutral_wherever_the_sensor_clips(white, levels):
    light = scene()
    light[:30], light[30:60] = 10, 1.3
    picture = shown(raw(light, (2, 3), white=white, matrix=MATRIX), levels=levels)
    assert np.ptp(picture[np.r_[:26, 34:56]], axis=2).max() <= 1


@pytest.mark.parametrize("levels", ["auto", "stretch"])
@pytest.mark.parametrize("stated", [{}, {"black_level": 256}])
def test_shadows_stay_grey_above_a_black_level(levels, stated):
    picture = shown(raw(0.1 * (light := scene()), (2, 3.5), 256, shot=0.1, **stated), levels=levels)
    assert np.ptp(picture[(light[..., 0] > 0.02) & (light[..., 0] < 0.1)].mean(axis=0)) < 6


def test_live_gains_hold_on_a_lawn_and_come_quickly_after_the_dark():
    toner, varied = Toner(LINEAR), scene(colour=True)
    lights = [0 * varied] * 10 + [varied] * 50 + [lawn()] * 120
    tones = [toner.tone(raw(light, (2, 3), time_s=number / 30), Look()) for number, light in enumerate(lights)]
    gains = np.array([tone.gains for tone in tones])
    assert gains[40] == pytest.approx(tone_of(raw(varied, (2, 3))).gains, rel=0.06)
    assert gains[-1] == pytest.approx(gains[59], rel=0.03)
    assert np.abs(np.diff(np.log(gains[40:]), axis=0)).max() < 0.01


def spoilt(kind, picture):
    random = np.random.default_rng(0)
    if kind == "dead band":
        picture[:, :7] = 65535
    elif kind == "dead column within":
        picture[:, 40:42] = 65535
    elif kind == "masked rows":
        picture[:6] = random.integers(0, 20, picture[:6].shape)
    elif kind == "telemetry":
        picture[-3:] = random.integers(0, 65535, picture[:3].shape)
    elif kind == "a counter in the first row":
        picture[0, :20] = random.integers(30_000, 65535, 20)
    return picture


@pytest.mark.parametrize(
    "kind", ["dead band", "dead column within", "masked rows", "telemetry", "a counter in the first row"]
)
@pytest.mark.parametrize("name", ["Mono16", "BayerRG16"])
def test_lines_that_are_no_picture_set_no_levels(kind, name):
    picture = 3000 + 1000 * mosaic(cv2.GaussianBlur(scene(size=(128, 96)), (0, 0), 1.5) / (2, 1, 3))
    clean, found = (Spread.of(frame_of(values, name)) for values in (picture, spoilt(kind, picture.copy())))
    assert found[:2] == pytest.approx(clean[:2], abs=30)
    assert found.illuminant[:2] == pytest.approx(clean.illuminant[:2], rel=0.1)


@pytest.mark.parametrize("area", [np.s_[40:43, :], np.s_[:12, 30:42], np.s_[:, :40]], ids=["laser", "cell", "wall"])
def test_what_is_bright_and_is_picture_does(area):
    picture = np.random.default_rng(0).normal(300, 5, (96, 96))
    picture[area] += 5000
    assert Spread.of(frame_of(picture)).high > 5000


@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from(["RGB8", "BayerGB12", "Mono8", "RGB32f"]), st.data())
def test_any_small_picture_can_be_shown(height, width, name, data):
    shape = (height, width, 3) if name.startswith("RGB") else (height, width)
    values = np.random.default_rng(data.draw(st.integers(0, 99))).choice([0, 0, 1, 255], shape)
    tone = tone_of(frame := frame_of(values * data.draw(st.integers(0, 1)), name))
    assert np.isfinite(tone[:-1]).all()
    assert tone.render(frame.pixel_format.demosaic(frame.pixels)).shape[:2] == (height, width)


@pytest.mark.parametrize("matrix", ["on", (1, 2, 3), (1, 1, 1) * 3, (np.nan,) * 9, (99, 0, 0, 0, 1, 0, 0, 0, 1), None])
def test_what_is_no_matrix_is_refused(matrix):
    with pytest.raises(InputError, match="colour matrix"):
        Look(colour_matrix=matrix)
