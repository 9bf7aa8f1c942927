import numpy as np
import pytest

from shutterwise.core import Calibration, Denoiser, Frame, GainNoise, InputError, PixelFormat
from shutterwise.core.noise.fitting import CalibrationFitter
from tests.footage import noisy, pan

MONO12, BLACK, WHITE, FULL_WELL, READ = PixelFormat("Mono", 12), 200, 4000, 8000, 6
HOT = ((20, 31), (50, 70))


def burst(exposure_us, gain_db, gamma, random):
    light = np.linspace(0.15, 1, 128) * np.ones((96, 1)) * exposure_us / 8000
    light[tuple(np.transpose(HOT))] += exposure_us / 20_000
    for _ in range(4):
        electrons = random.poisson(light * FULL_WELL) + random.normal(0, READ, light.shape)
        linear = np.minimum(electrons * 10 ** (gain_db / 20) / FULL_WELL, 1)
        curved = (np.maximum(linear + 0.03, 0) ** gamma - 0.03**gamma) / (1.03**gamma - 0.03**gamma)
        yield Frame(
            np.rint(BLACK + (WHITE - BLACK) * curved).clip(0).astype(np.uint16),
            MONO12,
            exposure_us=exposure_us,
            gain_db=gain_db,
        )


def fitted(gamma):
    fitter, random = CalibrationFitter(), np.random.default_rng(0)
    for gain_db in (0, 12):
        for exposure_us in np.geomspace(100, 10_000, 7) / 10 ** (gain_db / 20):
            fitter.add(list(burst(exposure_us, gain_db, gamma, random)))
    return fitter.fit()


@pytest.mark.parametrize("gamma", [1, 0.6])
def test_a_known_sensor_is_recovered(gamma):
    calibration = fitted(gamma)
    assert calibration.black_level == pytest.approx(BLACK, abs=15)
    assert calibration.white_level == WHITE
    assert calibration.hot_pixels == HOT
    assert calibration.independent_noise
    half = BLACK + (WHITE - BLACK) * (0.53**gamma - 0.03**gamma) / (1.03**gamma - 0.03**gamma)
    assert np.interp(0.5, *np.transpose(calibration.response)) == pytest.approx(half, rel=0.02)
    for gain_db in (0, 6, 18):  # measured, between, and beyond
        column = np.array([frame.pixels[:, 40] for frame in burst(1000, gain_db, gamma, np.random.default_rng(1))])
        assert calibration.variance(column.mean(), gain_db) == pytest.approx(column.var(), rel=0.25)


def test_a_lens_cap_is_named():
    fitter = CalibrationFitter()
    for exposure_us in (1, 2, 4):
        fitter.add(list(burst(exposure_us, 0, 1, np.random.default_rng(0))))
    with pytest.raises(InputError, match="dark to bright"):
        fitter.fit()


def test_the_denoiser_takes_noise_and_hot_pixels_from_it():
    mono8 = PixelFormat("Mono", 8)
    calibration = Calibration(mono8, 128, 96, ((0, 0), (1, 255)), (GainNoise(0, (2 / 255) ** 2, 0),), ((9, 9),))
    pixels = noisy(pan(1, start=(100, 20), colour=False), 8)[0]
    pixels[9, 9] = 255
    with Denoiser(calibration=calibration) as denoiser:
        (result,) = denoiser.run([Frame(pixels, mono8, gain_db=12.04)])
        assert result.sigma == pytest.approx(8, rel=0.01)
        assert abs(int(result.pixels[9, 9]) - int(result.pixels[9, 11])) < 8
        with pytest.raises(InputError, match="not for 64x96"):
            denoiser.push(pixels[:, :64])
