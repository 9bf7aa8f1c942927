"""What `denoise` and `Denoiser` promise, whatever the method."""

from itertools import count, islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Denoiser, Frame, InputError, PixelFormat, denoise
from shutterwise.core.denoiser import METHODS
from tests.footage import mosaic, noisy, pan, psnr


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("size", "colour"), [((16, 16), True), ((37, 19), False), ((3, 1), True)])
@pytest.mark.parametrize("length", [1, 4])
def test_any_size_and_length(method, size, colour, length):
    frames = noisy(pan(length, size, colour=colour), 10)
    before = frames.copy()
    results = np.array(list(denoise(frames, method=method)))
    assert (results.shape, results.dtype) == (frames.shape, frames.dtype)
    assert np.abs(results.astype(int) - frames).mean() < 25
    assert_array_equal(frames, before)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("value", "dtype"), [(0, np.uint8), (255, np.uint8), (65535, np.uint16), (0, np.float32), (0.37, np.float32)]
)
@pytest.mark.parametrize("sigma", [None, 0])
def test_constant_frames_stay_as_they_are(method, value, dtype, sigma):
    frames = np.full((4, 20, 24, 3), value, dtype)
    assert_allclose(list(denoise(frames, sigma, method)), frames, atol=1e-4)


@pytest.mark.parametrize(
    ("dtype", "scale"), [(np.uint16, 16), (np.uint16, 257), (np.float32, 1 / 255), (np.float32, 1e6)]
)
@pytest.mark.parametrize("blind", [False, True])
def test_units_do_not_matter(dtype, scale, blind):
    truth = pan()
    frames = (noisy(truth, 15).astype(float) * scale).astype(dtype)
    results = np.array(list(denoise(frames, None if blind else 15 * scale)))
    assert results.dtype == dtype
    assert psnr(results / scale, truth) > 36.5


def test_depth_is_kept():
    truth = 16 * pan(colour=False)
    frames = np.rint(truth + np.random.default_rng(0).normal(0, 3, truth.shape)).clip(0, 4095).astype(np.uint16)
    assert psnr(list(denoise(frames, 3, pixel_format="Mono12")), truth, 4095) >= psnr(frames, truth, 4095) - 0.1


@pytest.mark.parametrize(("pattern", "cut"), [("RG", (0, 0)), ("GR", (0, 1)), ("GB", (1, 0)), ("BG", (1, 1))])
def test_bayer_is_denoised_as_a_mosaic(pattern, cut):
    truth = mosaic(pan(size=(160, 128), step=(4, 2)))[:, cut[0] :, cut[1] :]
    assert psnr(list(denoise(noisy(truth, 15), pixel_format=f"Bayer{pattern}8")), truth) > 33


def test_it_is_lazy_and_ends_its_threads_when_dropped(leaves_nothing):
    frame, taken = noisy(pan(1, (256, 256)), 5)[0], count(1)
    results = denoise((frame for _ in taken), 5)
    assert len(list(islice(results, 3))) == 3
    assert next(taken) <= 3 + 5 + 2
    results.close()


@pytest.mark.parametrize("look_ahead", [0, 3, 8])
def test_results_come_look_ahead_frames_later_and_flush_brings_the_rest(look_ahead):
    with Denoiser(look_ahead=look_ahead) as denoiser:
        ready = [[result.frame.index for result in denoiser.push(frame)] for frame in noisy(pan(10, (32, 32)), 5)]
        assert ready == [[]] * look_ahead + [[index] for index in range(10 - look_ahead)]
        assert [result.frame.index for result in denoiser.flush()] == list(range(10 - look_ahead, 10))
        assert denoiser.push(np.zeros((16, 20), np.uint16)) or denoiser.flush()


def test_a_buffer_that_the_caller_fills_again_is_safe():
    frames, buffer = noisy(pan(6), 12), np.empty((96, 128, 3), np.uint8)
    assert_array_equal(list(denoise(np.positive(frame, out=buffer) for frame in frames)), list(denoise(frames)))


def test_catching_up_changes_nothing():
    frames = noisy(pan(24, (96, 64), colour=False), 5)
    frames[2:, 30, 40] = 255  # a hot pixel, which has to be learnt
    with Denoiser(look_ahead=0) as eager, Denoiser(look_ahead=0) as lazy:
        for frame in frames:
            assert_array_equal(result := eager.push(frame)[0].pixels, lazy.push(frame)[0].pixels)
            eager.catch_up()
    assert result[30, 40] < 200


@pytest.mark.parametrize("threads", [2, 4])
def test_threads_and_hurry_change_nothing(threads):
    frames = noisy(pan(9, (256, 256)), 12)
    with Denoiser(threads=1) as single, Denoiser(threads=threads) as several:
        patient = [result for frame in frames for result in single.push(frame)] + single.flush()
        assert_array_equal([result.pixels for result in several.run(frames)], [result.pixels for result in patient])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [(0, 0), (0.7, 0.3)])
@pytest.mark.slow
def test_a_piece_equals_its_part_of_the_whole(method, step):
    frames = [Frame(pixels, PixelFormat("Mono", 8)) for pixels in noisy(pan(90, (40, 32), step, colour=False), 12)]
    with Denoiser(method, parameters={"restart": True} if method in ("live", "best") else {}) as denoiser:
        whole = [result.pixels for result in denoiser.run(frames, 12)]
        assert_array_equal(
            [result.pixels for result in denoiser.run_piece(lambda start: frames[start:], range(64, 72), 12)],
            whole[64:72],
        )


FRAME = np.zeros((16, 16), np.uint8)


@pytest.mark.parametrize(
    ("frames", "options", "words"),
    [
        ([FRAME.astype(float)], {}, "not float64"),
        ([np.zeros((16, 16, 4), np.uint8)], {}, "HxW or HxWx3"),
        ([FRAME, np.zeros((16, 18), np.uint8)], {}, "frame 1 is 18x16 Mono8, but the frames before it are 16x16"),
        ([np.full((16, 16), np.nan, np.float32)], {}, "NaN"),
        ([FRAME] * 3, {"sigma": [1, 2]}, "sigma has 2 values"),
        ([FRAME], {"sigma": -1}, "zero or more"),
        ([FRAME], {"sigma": np.nan}, "zero or more"),
        ([FRAME], {"method": "magic"}, "choose from live, best"),
        ([FRAME], {"look_ahead": 9}, "from 0 to 8"),
        ([FRAME], {"strength": 0}, "strength"),
        ([FRAME], {"pixel_format": "BayerRG12"}, "does not fit"),
        ([FRAME], {"method": "bm3d", "parameters": {"stop": 3}}, "no parameter 'stop'; it has step"),
        ([FRAME], {"method": "bm3d", "parameters": {"step": 2.5}}, "whole number from 1 to 8"),
        ([FRAME], {"method": "portz", "parameters": {"version": "book"}}, "paper or chapter"),
    ],
)
def test_bad_input_is_named(frames, options, words):
    with pytest.raises(InputError, match=words):
        list(denoise(frames, **options))
