import numpy as np
import pytest

from shutterwise.core import ExposureSettings, Frame, InputError, Meter, PixelFormat
from tests.footage import mosaic, noisy, pan


def measure(frames, settings=None, name=None):
    meter = Meter()
    kind = PixelFormat.parse(name) if name else PixelFormat.of(frames[0])
    return [
        meter.measure(Frame(pixels, kind, timestamp_ns=10**8 * index), settings) for index, pixels in enumerate(frames)
    ][-1]


@pytest.mark.parametrize("step", [(0.6, -0.4), (7.3, 2.5), (-61.7, 30.2), (119.5, -9.1), (84.4, 84.9)])
def test_shifts_of_up_to_120_px_are_found_within_a_fifth_of_a_pixel(step):
    shift = measure(noisy(pan(2, (512, 384), step, colour=False, start=(150, 200)), 25)).shift
    assert np.hypot(shift.x_px + step[0], shift.y_px + step[1]) < 0.2
    assert shift.confidence == 1


def test_a_bayer_pattern_and_an_exposure_step_do_not_matter():
    truth = mosaic(pan(2, (320, 240), (5, 3))) * np.array([1, 0.4])[:, None, None]
    shift = measure(noisy(truth, 5), name="BayerRG8").shift
    assert (shift.x_px, shift.y_px) == pytest.approx((-5, -3), abs=0.2)


@pytest.mark.parametrize("seed", range(10))
def test_noise_is_not_motion(seed):
    blank = measure(noisy(np.full((2, 240, 320), 40.0), 25, seed)).shift
    assert (blank.distance_px, blank.confidence) == (0, 0)
    still = measure(
        noisy(pan(2, (320, 240), (0, 0), colour=False), 25, seed), ExposureSettings(metering="subject")
    ).shift
    assert still.distance_px < 0.1
    assert still.confidence == 1


@pytest.mark.parametrize("shape", [(1, 1), (16, 16), (17, 301)])
def test_blank_frames_of_any_size(shape):
    measurement = measure(np.full((2, *shape), 51, np.uint8), ExposureSettings(metering="subject"))
    assert (measurement.shift.distance_px, measurement.interval_s) == (0, 0.1)
    assert (measurement.brightness, measurement.highlight) == pytest.approx((0.2, 0.2))


def test_a_subject_counts_only_where_it_is_metered():
    truth, walker = pan(2, (400, 300), (0, 0), colour=False), pan(1, (70, 110), colour=False, start=(600, 380))[0]
    truth[0, 100:210, 100:170], truth[1, 100:210, 109:179] = walker, walker
    frames = noisy(truth, 8)
    assert measure(frames).shift.distance_px < 0.3
    assert measure(frames, ExposureSettings(metering="subject")).shift.distance_px == pytest.approx(9, abs=1.5)
    assert measure(frames, ExposureSettings(metering="region", region=(100, 100, 80, 110))).shift.x_px == pytest.approx(
        9, abs=0.5
    )


def test_a_region_is_cut_to_the_picture_or_refused():
    frames = np.zeros((1, 100, 200), np.uint8)
    frames[..., 160:] = 255
    assert measure(frames, ExposureSettings(metering="region", region=(160, 0, 99, 999))).brightness > 0.9
    with pytest.raises(InputError, match="lies outside the picture of 200x100"):
        measure(frames, ExposureSettings(metering="region", region=(0, 90, 50, 50)))


@pytest.mark.parametrize("sigma", [25, 40, 60])
def test_a_still_scene_that_noise_all_but_hides_neither_moves_nor_turns(sigma):
    for seed in range(10):
        found = measure(noisy(100 + 0.3 * pan(2, (160, 128), (0, 0), colour=False), sigma, seed))
        assert max(found.shift.distance_px, found.spread_px) < 0.5
