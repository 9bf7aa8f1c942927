"""Fixed pattern: learnt while the scene moves, and measured with a lens cap and a plain surface."""

from dataclasses import replace

import numpy as np
import pytest

from shutterwise.core import Calibration, Denoiser, Frame, GainNoise, InputError, PixelFormat, denoise
from shutterwise.core.noise.pattern_fitting import fit_dark, fit_flat
from tests.footage import mosaic, noisy, pan, psnr

pytestmark = pytest.mark.slow

SIZE, SIGMA = (192, 128), 8
every_layout = pytest.mark.parametrize("layout", ["Mono", "RGB", "BayerRG"])


def scene(layout, count, step=(3.3, 1.2)):
    frames = 30 + 0.7 * pan(count, SIZE, step, colour=layout != "Mono")
    return mosaic(frames) if layout == "BayerRG" else frames


def pattern_of(kind, layout, seed=1):
    shape = {"columns": (1, SIZE[0]), "rows": (SIZE[1], 1), "pixels": SIZE[::-1]}[kind]
    values = np.random.default_rng(seed).standard_normal(shape + (3,) * (layout == "RGB" and kind != "rows"))
    return values[..., None] if layout == "RGB" and kind == "rows" else values


def cleaned(frames, layout, gains_db=None, **options):
    pairs = zip(frames, [None] * len(frames) if gains_db is None else gains_db, strict=True)
    with Denoiser(**options) as denoiser:
        results = denoiser.run(Frame(pixels, PixelFormat(layout, 8), gain_db=gain_db) for pixels, gain_db in pairs)
        return np.array([result.pixels for result in results], float)


def share_left(errors, pattern):
    pattern = np.broadcast_to(pattern, errors.shape)
    return np.vdot(errors, pattern) / np.vdot(pattern, pattern)


@every_layout
@pytest.mark.parametrize(
    ("kind", "size", "most"), [("columns", 3, 0.15), ("columns", 12, 0.1), ("rows", 3, 0.25), ("pixels", 6, 0.6)]
)
def test_it_is_learnt_while_the_scene_moves_and_stays_out_when_that_stops(layout, kind, size, most):
    truth, pattern = scene(layout, 24)[np.minimum(np.arange(36), 23)], size * pattern_of(kind, layout)
    assert abs(share_left((cleaned(noisy(truth + pattern, SIGMA), layout) - truth)[-3:], pattern)) < most


def test_stripes_that_grow_with_the_light_are_not_printed_into_the_dark():
    truth, stripes = scene("Mono", 24, (3.3, 0)), 0.05 * pattern_of("columns", "Mono")
    truth[:, :32] = 10
    errors = (cleaned(noisy(truth * (1 + stripes), 4), "Mono") - truth)[-6:]
    assert abs(share_left(errors[:, 40:], truth[-6:, 40:] * stripes)) < 0.15
    assert errors[:, :24].std() < 0.7


def test_a_lower_gain_gets_less_of_it_taken_out():
    gains = np.r_[[1.0] * 16, [0.1] * 8][:, None, None]
    truth, stripes = scene("Mono", 16)[np.minimum(np.arange(24), 15)], 5 * pattern_of("columns", "Mono")
    errors = cleaned(noisy(truth + gains * stripes, SIGMA * gains), "Mono", 20 + 20 * np.log10(gains.ravel())) - truth
    assert abs(share_left(errors[-3:], stripes)) < 0.03


@every_layout
@pytest.mark.parametrize("kind", ["columns", "pixels"])
@pytest.mark.parametrize("object_px", [0, 24, 100])
def test_still_detail_is_never_taken_for_it(layout, kind, object_px):
    """Even if it looks just like one, and something passes in front."""
    detail, thing = 6 * pattern_of(kind, layout), scene(layout, 1)[0, :object_px, :object_px]
    truth = np.full(scene(layout, 20, (0, 0)).shape, 100.0) + detail
    for number, frame in enumerate(truth):
        frame[4 : 4 + object_px, 4 * number : 4 * number + object_px] = thing
    with Denoiser() as denoiser:
        for pixels in noisy(truth, SIGMA):
            denoiser.push(Frame(pixels, PixelFormat(layout, 8)))
            assert (
                denoiser._chain.method.window.frames[denoiser._chain.next_number - 1].cleaned.samples.dtype == np.uint8
            )


def test_an_overlay_on_a_moving_scene_stays():
    truth = scene("Mono", 24)
    truth[:, 64], truth[:, :, 96] = 160, 160
    result = np.array(list(denoise(noisy(truth, SIGMA))), float)[-6:]
    assert (result[:, 64].mean(), result[:, :, 96].mean()) == pytest.approx((160, 160), abs=4)


class Sensor:
    """Its black level is 30. Part of its pattern comes before the amplifier."""

    def __init__(self, layout):
        self.format, self.random = PixelFormat(layout, 8), np.random.default_rng(0)
        self.fixed, self.amplified = 2 * pattern_of("columns", layout), 0.7 * pattern_of("pixels", layout, 2)
        self.response = 0.02 * pattern_of("pixels", layout, 3)
        self.calibration = Calibration(self.format, *SIZE, ((0, 30), (1, 255)), (GainNoise(0, (2 / 225) ** 2, 0),))

    def frames(self, light, gain_db, count=32):
        gain = 10 ** (gain_db / 20)
        values = 30 + light * (1 + self.response) + self.fixed + gain * self.amplified
        pixels = noisy(np.array([values] * count), 2 * gain, self.random)
        return [Frame(one, self.format, gain_db=gain_db) for one in pixels]


@every_layout
def test_a_measured_pattern_is_taken_out_of_a_still_scene_at_any_gain(layout):
    sensor, shading = Sensor(layout), np.linspace(100, 140, SIZE[0]).reshape(-1, *[1] * (layout == "RGB"))
    dark = tuple(fit_dark(sensor.frames(0, gain_db), sensor.calibration) for gain_db in (0, 12))
    calibration = replace(sensor.calibration, dark=dark)
    calibration = replace(calibration, flat=fit_flat(sensor.frames(shading, 0), calibration))
    light = scene(layout, 1)[0]
    frames = [frame.pixels for frame in sensor.frames(light, 6, 10)]
    without, measured = (
        cleaned(frames, layout, [6] * 10, calibration=one) for one in (sensor.calibration, calibration)
    )
    perfect = cleaned(noisy(np.array([30 + light] * 10), 4), layout, [6] * 10, calibration=sensor.calibration)
    assert psnr(without, 30 + light) + 3 < psnr(measured, 30 + light) > psnr(perfect, 30 + light) - 1.2


def test_what_is_not_dark_or_not_plain_is_refused():
    sensor, light = Sensor("Mono"), scene("Mono", 1)[0]
    for fit, shown, words in [
        (fit_dark, light, "lens cap"),
        (fit_dark, -99, "black level"),
        (fit_flat, light, "not plain"),
        (fit_flat, 5, "too dark"),
    ]:
        with pytest.raises(InputError, match=words):
            fit(sensor.frames(shown, 0, 4), sensor.calibration)
