from itertools import pairwise

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import Denoiser, Frame, InputError, PixelFormat
from shutterwise.core.motion.tile_warp import SHARP, TAPS
from shutterwise.core.stacking import kernels
from shutterwise.core.stacking.moments import spans_of
from shutterwise.core.stacking.stacker import Stacker
from shutterwise.core.vectors.jit import new_records
from shutterwise.core.workers import Workers
from tests.footage import mosaic, street

PERIOD_NS = 10**9 / 210


def twin(stack):
    """`stack_tiles`, block by block."""
    depth, white, beyond = stack.clipping
    frames = stack.frames - depth * (stack.frames < 0.5) + beyond * (stack.frames > white - 0.5)
    height, width = frames.shape[2], frames.shape[3] - kernels.SPARE_COLUMNS
    mean = np.zeros_like(frames[0])

    def square(number, left, top, side, own=(0, 0)):
        x, y = (stack.models[number] @ (left + (side - 1) / 2, top + (side - 1) / 2, 1))[:2] - (side - 1) / 2 + own
        if not (3 <= x < width - side - 4 and 3 <= y < height - side - 4):
            return None
        taps = np.outer(*(TAPS[SHARP, round(at % 1 * kernels.PHASES)] for at in (y, x)))
        part = frames[number, :, int(y) - 3 : int(y) + side + 4, int(x) - 3 : int(x) + side + 4]
        seen = np.einsum("pyxab,ab->pyx", np.lib.stride_tricks.sliding_window_view(part, (8, 8), (1, 2)), taps)
        return stack.terms[number, kernels.GAIN] * seen + stack.terms[number, kernels.OFFSET]

    for y, x in np.mgrid[8 : height - 8 : 8, 8 : width - 8 : 8].reshape(2, -1).T:
        shown, down, across = frames[0, :, y : y + 8, x : x + 8], (y - 8) % 16, (x - 8) % 16
        sums, weights = shown.copy(), 1
        for number, (_, _, weight, noise, field, share) in enumerate(stack.terms[1:], 1):
            tile, own = square(number, x - across, y - down, 16), share * stack.own_px[int(field), y // 8, x // 8]
            options = [] if tile is None else [(1, tile[:, down : down + 8, across : across + 8])]
            if (tile is None or abs(own).sum() > kernels.LEAST_OWN_PX) and (
                its := square(number, x, y, 8, own)
            ) is not None:
                options.append((1 / kernels.OWN_BONUS, its))
            if options:
                block = min(options, key=lambda option: option[0] * np.mean((option[1] - shown) ** 2))[1]
                mismatch = np.mean((block - shown) ** 2) / max(shown.mean() / stack.level, 1) / noise
                weight = weight / (1 + max(mismatch - kernels.TOLERANCE, 0) ** 2)
                sums, weights = sums + weight * block, weights + weight
        mean[:, y : y + 8, x : x + 8] = sums / weights
    return mean.clip(0)


@pytest.mark.parametrize(("dtype", "planes"), [(np.uint8, 1), (np.uint16, 3), (np.float32, 1)])
def test_the_kernel_equals_its_twin(dtype, planes):
    random = np.random.default_rng(0)
    frames = random.normal(100 + np.linspace(0, 60, 96), 10, (4, planes, 64, 96)).clip(0, 170)
    frames = np.where(frames < 90, 0, frames).astype(dtype)
    models = np.eye(3) + random.normal(0, [[0.002, 0.002, 3], [0.002, 0.002, 3], [0, 0, 0]], (4, 3, 3))
    terms = np.float32([[1] * 6, [1, 0, 1, 200, 0, 1], [1.1, -2, 0.5, 100, 1, 0.5], [0.9, 1, 2, 80, 1, 1]])
    own_px = np.float32(random.normal(0, 2, (2, 8, 10, 2)) * random.integers(2, size=(2, 8, 10, 1)))
    stack, rounding = (
        kernels.Stack(frames, models, terms, own_px, 120.0, (3.0, 170.0, 2.0)),
        0.5 * (dtype != np.float32),
    )
    result = kernels.Result(np.zeros_like(frames[0]), *np.zeros((2, 8, 10), np.float32), rounding, 0.0, 255.0)
    kernels.stack_tiles(stack, 4, 0, 1, result, new_records(kernels.WORK))
    assert np.abs(result.mean - twin(stack)).max() < rounding + 0.01


def shoot(count, name="Mono8", step_px=1.3, own_px=0.0, sigma=12, gains=(1,), electrons=None):
    """A pan, with a square that may move on its own. Returns the truth, and the frames."""
    pixel_format, random, truths, frames = PixelFormat.parse(name), np.random.default_rng(0), [], []
    scene = cv2.GaussianBlur(street().astype(np.float32), (0, 0), 0.6) * 0.7 + 20
    for index in range(count):
        truth = cv2.getRectSubPix(scene, (160, 128), (300.0 + step_px * index, 480 + 0.3 * step_px * index))
        if own_px:
            left, shift = divmod(40 + own_px * index, 1)
            truth[40:88, int(left) :][:, :48] = cv2.getRectSubPix(scene, (48, 48), (620 - shift, 420.0))
        truth = truth if name.startswith("RGB") else mosaic(truth[None])[0] if pixel_format.is_bayer else truth[..., 1]
        noisy = random.poisson(truth * electrons / 100) * 100 / electrons if electrons else random.normal(truth, sigma)
        scale = gains[index % len(gains)] * pixel_format.white_level / 255
        pixels = (noisy * scale).clip(0, pixel_format.white_level)
        pixels = (pixels if pixel_format.bits == 32 else pixels.round()).astype(pixel_format.dtype)
        truths.append(truth * scale)
        frames.append(Frame(pixels, pixel_format, index=index, timestamp_ns=round(index * PERIOD_NS)))
    return truths, frames


def gain_db(truths, frames, area=np.s_[8:-8, 8:-8], threads=2, stacks=1):
    stacker = Stacker(frames[0], workers := Workers(threads))
    *_, stacked = (stacker.stack(frames) for _ in range(stacks))
    workers.close()
    before, after = (np.mean((each.pixels - truths[stacked.frame.index])[area] ** 2) for each in stacked[:2])
    return 10 * np.log10(before / after)


@pytest.mark.parametrize("name", ["Mono8", "Mono12", "Mono32f", "RGB8", "BayerRG8"])
@pytest.mark.parametrize("step_px", [0, 1.3, 9.6])
def test_seven_frames_are_nearly_seven_times_as_clean(name, step_px):
    assert gain_db(*shoot(7, name, step_px), np.s_[10:-10, 30:-30]) > 7


@pytest.mark.parametrize("name", ["Mono12", "BayerRG12"])
def test_registration_holds_at_a_few_electrons(name):
    assert gain_db(*shoot(7, name, electrons=4, gains=(0.4,))) > 7.5


def test_what_moves_on_its_own_is_cleaned_too_and_leaves_no_trail():
    truths, frames = shoot(7, own_px=2.4, sigma=8)
    assert gain_db(truths, frames, np.s_[48:80, 56:88]) > 5
    assert gain_db(truths, frames, np.s_[40:88, 36:52]) > 1


def test_noise_that_is_cut_off_at_zero_does_not_lift_the_dark():
    levels = np.where(np.arange(160) < 80, 8.0, 80.0) * np.ones((7, 128, 1))
    frames = np.random.default_rng(0).normal(levels, 16).clip(0, 255).round().astype(np.uint8)
    frames = [Frame(each, PixelFormat("Mono", 8), timestamp_ns=n) for n, each in enumerate(frames)]
    mean = Stacker(frames[0], Workers(1)).stack(frames).mean
    assert np.median(mean.pixels[:, :70]) == pytest.approx(8, abs=1)
    assert np.mean([frame.pixels[:, :70] for frame in frames]) > 11


def test_frames_of_another_brightness_take_that_of_the_shown_one():
    assert gain_db(*shoot(7, "Mono12", gains=(1, 0.6))) > 7


def test_the_result_does_not_depend_on_the_threads():
    assert gain_db(*shoot(7), threads=1) == gain_db(*shoot(7), threads=3)


@pytest.mark.parametrize("look_ahead", [0, 2])
def test_a_denoiser_gives_a_picture_for_each_period_that_is_cleaner_than_from_one_frame(look_ahead):
    truths, frames = shoot(60)
    with Denoiser(look_ahead=look_ahead, picture_rate_hz=30) as merging, Denoiser(look_ahead=look_ahead) as plain:
        results = list(merging.run(frames))
        singles = list(plain.run(result.frame for result in results))
    assert [result.frame for result in results] == [frames[index] for index in (1, *range(7, 57, 7))]
    merged, single = (
        np.mean([(each.pixels - truths[each.frame.index]) ** 2 for each in run]) for run in (results, singles)
    )
    assert merged < single / 1.8


@pytest.mark.parametrize("shape", [(1, 1), (5, 4), (17, 33, 3)])
def test_frames_of_any_size(shape):
    pixels = np.full(shape, 50, np.uint8)
    frames = [Frame(pixels, PixelFormat.of(pixels), timestamp_ns=round(n * PERIOD_NS)) for n in range(11)]
    with Denoiser(picture_rate_hz=30) as denoiser:
        assert [int(result.pixels.mean()) for result in denoiser.run(frames)] == [50, 50]


def test_frames_with_no_times_and_bad_rates_are_refused():
    pixels = np.zeros((16, 16), np.uint8)
    for frames in ([pixels], [Frame(pixels, PixelFormat.of(pixels))] * 2):
        with pytest.raises(InputError, match="timestamps"), Denoiser(picture_rate_hz=30) as denoiser:
            list(denoiser.run(frames))
    for rate_hz in (0, -1, np.nan):
        with pytest.raises(InputError, match="picture rate"):
            Denoiser(picture_rate_hz=rate_hz)


@given(st.lists(st.integers(1, 10**8), min_size=1), st.floats(1, 1000))
def test_each_frame_is_in_one_picture_and_each_picture_within_its_period(steps_ns, rate_hz):
    spans = spans_of(times_ns := np.cumsum(steps_ns).tolist(), rate_hz)
    assert [place for span in spans for place in span] == list(range(len(times_ns)))
    assert all(times_ns[span[-1]] - times_ns[span[0]] <= 1e9 / rate_hz for span in spans)
    assert all(times_ns[later[0]] > times_ns[span[-1]] for span, later in pairwise(spans))
    assert len(spans) <= (times_ns[-1] - times_ns[0]) * rate_hz / 1e9 + 2


def test_fine_texture_with_little_noise_is_aligned_closely():
    random = np.random.default_rng(0)
    spectrum = np.fft.fft2(cv2.GaussianBlur(random.normal(2000, 1200, (128, 160)), (0, 0), 0.9))
    down, across = np.fft.fftfreq(128)[:, None], np.fft.fftfreq(160)
    truths = [np.fft.ifft2(spectrum * np.exp(2j * np.pi * n * (0.7 * across + 0.3 * down))).real for n in range(7)]
    pixels = random.normal(truths, 30).round().astype(np.uint16)
    frames = [Frame(each, PixelFormat("Mono", 12), index=n, timestamp_ns=n) for n, each in enumerate(pixels)]
    assert gain_db(truths, frames, np.s_[16:-16, 16:-16], stacks=2) > 7
