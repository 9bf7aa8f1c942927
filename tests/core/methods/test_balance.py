"""A real sensor's mosaic: red and blue far from green, above a black level."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Calibration, Denoiser, Frame, GainNoise, PixelFormat, SensorColour, denoise
from shutterwise.core.analysis import balancing
from shutterwise.core.chain import Chain
from shutterwise.core.colour.detail import Balance, Detail, measure_detail
from shutterwise.core.denoiser import METHODS
from shutterwise.core.methods.live.method import Live
from tests.footage import mosaic, pan, psnr

pytestmark = pytest.mark.slow

BLACK, WHITE, BAYER = 256, 4095, PixelFormat("BayerRG", 12)
DAYLIGHT, TUNGSTEN = np.array([2.4, 1, 1.6]), np.array([1.2, 1, 3.6])


def street(count=11, size=(128, 96), **how):
    """Linear light from 0 to 0.8."""
    return 0.8 * (pan(count, size, **how).clip(0, 255) / 255) ** 2.2


def film(light, gains, shot=4.0):
    """The truth in the sensor's units, and its noisy mosaics."""
    signal = (WHITE - BLACK) * light / gains
    samples = np.random.default_rng(0).normal(mosaic(signal), np.sqrt(shot * mosaic(signal) + 25))
    return (BLACK + signal).clip(0, WHITE), np.rint(BLACK + samples).clip(0, WHITE).astype(np.uint16)


def shown(values, gains):
    return 255 * ((values - float(BLACK)) * gains / (WHITE - BLACK)).clip(0, 1) ** (1 / 2.2)


def pictures(mosaics, **options):
    return np.array(list(denoise(mosaics, **{"pixel_format": BAYER.name, "demosaic": True} | options)))


def when_balanced_first(mosaics, gains, **options):
    balanced = (mosaics - np.float32(BLACK)) * mosaic(np.full((*mosaics.shape[1:], 3), gains, np.float32))
    return pictures(balanced, pixel_format="BayerRG32f", **options) / gains + BLACK


@pytest.fixture
def moves(monkeypatch):
    """The numbers of the frames before which the gains moved, but for the first."""
    numbers, rebalance = [], Live.rebalance

    def noting(self, old, new):
        numbers.extend([self.analyser.next_number] * (old[:2] != new[:2]))
        rebalance(self, old, new)

    monkeypatch.setattr(Live, "rebalance", noting)
    return numbers


@pytest.mark.parametrize("red", [1, 1.25, 2.2, 4.5])
@pytest.mark.parametrize("blue", [1, 1.4, 3, 4.5])
def test_any_gains_are_as_good_as_if_the_caller_had_balanced_first(red, blue):
    truth, mosaics = film(street(8), gains := np.array([red, 1, blue]))
    ours, best = (
        psnr(shown(result, gains), shown(truth, gains))
        for result in (pictures(mosaics), when_balanced_first(mosaics, gains))
    )
    assert ours > max(best - 0.4, 29)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_shows_grey_edges_with_no_fringes(method):
    truth, mosaics = film(street(4, (64, 48), colour=False)[..., None], TUNGSTEN, shot=0.2)
    result = pictures(mosaics, method=method)
    plain = cv2.cvtColor(mosaics[1], cv2.COLOR_BayerRGGB2RGB_EA)
    ours, theirs = (np.ptp(shown(picture, TUNGSTEN), axis=-1).mean() for picture in (result[1], plain))
    assert ours < 0.5 * theirs
    assert_allclose(result.mean(axis=(0, 1, 2)) - BLACK, truth.mean(axis=(0, 1, 2)) - BLACK, rtol=0.015)


@pytest.mark.parametrize(("pattern", "top", "left"), [("RG", 0, 0), ("GR", 0, 1), ("GB", 1, 0), ("BG", 1, 1)])
def test_gains_and_black_are_measured_in_every_pattern(pattern, top, left):
    light = street(1, (256, 192), colour=False)[..., None] ** 2
    found = measure_detail(film(light, TUNGSTEN)[1][0, top:, left:], f"Bayer{pattern}", WHITE, SensorColour()).balance
    assert found[:2] == pytest.approx(TUNGSTEN[::2], rel=0.06)
    assert found.black_level == pytest.approx(BLACK, abs=12)


@pytest.mark.parametrize("level", [0, 0.3, 9])
def test_a_black_plain_or_burnt_out_scene_leaves_what_is_stated(level, moves):
    truth, mosaics = film(np.full((20, 96, 128, 3), level), TUNGSTEN)
    stated = SensorColour(black_level=BLACK, balance=(1.2, 3.6))
    found = measure_detail(mosaics[0], "BayerRG", WHITE, stated).balance
    assert found[:3] == pytest.approx((1.2, 3.6, BLACK), rel=0.05)
    for colour in (stated, SensorColour()):
        assert_allclose(pictures(mosaics, colour=colour)[10].mean(axis=(0, 1)), truth[0, 0, 0], atol=2)
    assert not moves


@pytest.mark.parametrize("colour", [(1, 0.03, 0.01), (0.3, 1, 0.1), (0.02, 0.2, 1)])
def test_a_scene_of_one_colour_keeps_it_and_gains_by_the_balance(colour, monkeypatch):
    truth, mosaics = film(street(8, colour=False)[..., None] * colour, 1)
    result = pictures(mosaics)
    monkeypatch.setattr(Chain, "_apply_balance", lambda self, balancer: None)
    assert psnr(shown(result, 1), shown(truth, 1)) > psnr(shown(pictures(mosaics), 1), shown(truth, 1)) + 2
    assert_allclose(result.mean(axis=(0, 1, 2)), truth.mean(axis=(0, 1, 2)), rtol=0.005)


@pytest.mark.parametrize(("method", "look_ahead"), [("live", 5), ("live", 0), ("best", 5)])
def test_a_change_of_light_is_followed_from_its_first_frame(method, look_ahead, moves):
    gains = np.where(np.arange(24)[:, None] < 13, DAYLIGHT, TUNGSTEN)[:, None, None]
    truth, mosaics = film(light := street(24), gains)
    result = pictures(mosaics, method=method, look_ahead=look_ahead)
    assert moves
    for part, steady in ((slice(8, 13), DAYLIGHT), (slice(13, 18), TUNGSTEN)):
        unchanged = pictures(film(light, steady)[1], method=method, look_ahead=look_ahead)
        for number in range(24)[part]:
            ours, best = (
                psnr(shown(each[number], steady), shown(truth[number], steady)) for each in (result, unchanged)
            )
            assert ours > best - 2.5


@pytest.mark.parametrize("method", ["live", "best"])
def test_a_step_in_the_gains_changes_neither_colour_nor_noise(method, moves, monkeypatch):
    truth, mosaics = film(street(32, step=(0.7, 0.2)), DAYLIGHT, shot=16)
    errors = []
    for first in (1, 1.15):

        def measured(pixels, *others, first=first):
            factor = 1 if any(np.array_equal(pixels, each) for each in mosaics[16:]) else first
            return Detail(Balance(2.25 * factor, 1.7 / factor, BLACK), 0, 1 / DAYLIGHT)

        monkeypatch.setattr(balancing, "measure_detail", measured)
        errors.append((pictures(mosaics, method=method) - truth)[16:28])
    steady, stepped = errors
    assert len(moves) == 1
    assert np.abs((stepped - steady).mean(axis=(1, 2)) / (truth - BLACK).mean(axis=(0, 1, 2))).max() < 0.005
    assert (stepped.std(axis=(1, 2, 3)) / steady.std(axis=(1, 2, 3))).max() < 1.1


@pytest.mark.parametrize(("brightness", "clips_at"), [(1.5, WHITE), (3, WHITE - 1), (10, WHITE), (3, 3850)])
def test_a_white_lamp_is_not_pink_nor_is_its_rim(brightness, clips_at):
    light, lamps = street(colour=False)[..., None], np.zeros((96, 128), np.float32)
    for x, radius in ((30, 14), (70, 5), (100, 2)):
        cv2.circle(lamps, (x, 48), radius, brightness, -1)
    lamps = cv2.GaussianBlur(lamps, (0, 0), 1.2)
    red, green, blue = shown(pictures(film(light + lamps[..., None], TUNGSTEN)[1].clip(0, clips_at))[5], TUNGSTEN)[
        lamps > 0.1
    ].T
    assert ((red + blue) / 2 - green).mean() < 2
    assert green[lamps[lamps > 0.1] > 1.4].min() > 245


@pytest.mark.parametrize("how", ["shot", "read", "stated", "calibrated"])
def test_sigma_is_that_of_the_sensors_own_samples(how):
    truth, mosaics = film(street(12, (192, 128)), TUNGSTEN, shot=8 * (how in ("shot", "calibrated")))
    if how in ("read", "stated"):
        mosaics = np.random.default_rng(1).normal(mosaics, 50).astype(np.uint16)
    span = WHITE - BLACK
    sensor = Calibration(BAYER, 192, 128, ((0, BLACK), (1, WHITE)), (GainNoise(0, 25 / span**2, 8 / span),))
    with Denoiser(calibration=sensor if how == "calibrated" else None) as denoiser:
        results = list(
            denoiser.run((Frame(each, BAYER, gain_db=0) for each in mosaics), 50 if how == "stated" else None)
        )
    assert results[8].sigma == pytest.approx((mosaics - mosaic(truth))[8].std(), rel=0.2)


def test_hurry_and_pieces_give_the_same_results_while_the_light_changes(moves):
    shares = (np.arange(80) / 80)[:, None, None, None]
    mosaics = film(street(80, (64, 48), step=(1.3, 0.4)), DAYLIGHT ** (1 - shares) * TUNGSTEN**shares)[1]
    frames = [Frame(pixels, BAYER) for pixels in mosaics]
    with Denoiser(parameters={"restart": True}) as denoiser:
        whole = [result.picture for result in denoiser.run(frames, 30)]
        assert min(moves) < 40 < 64 < max(moves)
        piece = [result.picture for result in denoiser.run_piece(lambda start: frames[start:], range(64, 80), 30)]
        denoiser.flush()
        calm = [result.picture for frame in frames for result in denoiser.push(frame, 30)]
    assert_array_equal(piece, whole[64:])
    assert_array_equal(calm, whole[:75])
