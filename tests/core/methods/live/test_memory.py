"""An endless stream: what is remembered, and what makes it forget."""

import gc
import weakref

import numpy as np
import pytest

from shutterwise.core import Denoiser, Frame, PixelFormat, denoise
from tests.footage import noisy, pan, psnr

SCENE = pan(1, (160, 128), colour=False)[0]


def denoised(frames, *sigma, **options):
    return np.array(list(denoise(frames, *sigma, **options)), float)


def by_frame(result, truth):
    return np.array([psnr(*pair) for pair in zip(result, np.broadcast_to(truth, result.shape), strict=True)])


@pytest.mark.parametrize("look_ahead", [0, 5])
def test_a_still_scene_keeps_up_with_a_running_mean(look_ahead):
    truth = 64 + SCENE / 2
    frames = noisy(np.tile(truth, (200, 1, 1)), 20)
    ours = by_frame(denoised(frames, look_ahead=look_ahead), truth)
    assert ours[128:].mean() > by_frame(frames.cumsum(axis=0) / np.arange(1, 201)[:, None, None], truth)[128:].mean()
    assert np.diff(ours).min() > -0.5


def test_a_camera_that_comes_to_rest_between_pixels_nearly_catches_up_with_one_that_never_moved():
    moving = pan(8, (160, 128), (1.5, 0.5), colour=False)
    truth = np.r_[moving, np.tile(moving[-1], (200, 1, 1))]
    frames = noisy(truth, 10)
    assert psnr(denoised(frames, 10)[-1], truth[-1]) > psnr(denoised(frames[7:], 10)[-1], truth[-1]) - 2


@pytest.mark.slow
@pytest.mark.parametrize("change", ["dusk", "creep", "bleaching"])
def test_slow_changes_are_followed(change):
    steps, (y, x) = np.arange(600)[:, None, None], np.indices(SCENE.shape)
    truth = {
        "dusk": lambda: SCENE * 0.999**steps,
        "creep": lambda: pan(600, (160, 128), (0.006, 0.002), colour=False),
        "bleaching": lambda: SCENE * (1 - np.exp(-((x - 80) ** 2 + (y - 64) ** 2) / 1800) * (1 - 0.998**steps)),
    }[change]()
    ours = by_frame(denoised(noisy(truth, 15), 15), truth)
    assert min(ours[100:350].mean(), ours[350:].mean()) > ours[20] - 0.5
    assert ours[100:].min() > ours[0]


@pytest.mark.parametrize("step", [(0, 0), (1.3, 0.4)])
def test_the_scene_is_clean_just_before_and_after_something_passes(step):
    empty = pan(50, (160, 128), step, colour=False)
    truth, beside = empty.copy(), np.zeros(empty.shape, bool)
    for number in range(30, 42):
        left = 10 * (number - 30)
        truth[number, 40:88, left : left + 30] = (
            np.random.default_rng(0).uniform(0, 255, (8, 5)).repeat(6, 0).repeat(6, 1)
        )
        beside[number, 44:84, max(left - 40, 0) : max(left - 14, 0)] = beside[number, 44:84, left + 44 : left + 70] = 1
    crossed, untouched = (psnr(denoised(noisy(each, 20), 20)[beside], each[beside]) for each in (truth, empty))
    assert crossed > untouched - 1.5


def test_what_has_come_to_stay_is_learnt():
    truth = np.tile(SCENE, (90, 1, 1))
    truth[30:, 40:88, 50:110] = SCENE[70:118, 10:70]
    result, thing = denoised(noisy(truth, 20), 20), np.s_[44:84, 54:106]
    afresh = denoised(noisy(truth, 20)[30:], 20)
    assert (by_frame(result[30:, *thing], truth[30][thing]) > by_frame(afresh[:, *thing], truth[30][thing]) - 3).all()


def test_a_lamp_costs_little_on_either_side_of_its_first_frame():
    y, x = np.indices(SCENE.shape)
    light = (200 + SCENE / 4) * np.where(
        np.arange(34)[:, None, None] < 20, 1, 1 + 7 * np.exp(-((x - 40) ** 2 + y**2) / 9e3)
    )
    frames = np.rint(np.random.default_rng(1).normal(64 + light, np.sqrt(36 + 8 * light))).astype(np.uint16)
    whole, before, after = (denoised(part, pixel_format="Mono12") for part in (frames, frames[:20], frames[20:]))
    ours, cut = (by_frame(each - 64, light) for each in (whole, np.r_[before, after]))
    assert (cut - ours).max() < 2


@pytest.mark.parametrize(("method", "most_db"), [("live", 2.2), pytest.param("best", 3, marks=pytest.mark.slow)])
def test_the_scene_behind_a_fence_is_nearly_as_clean_as_if_that_stood_still(method, most_db):
    (y, x), faint = np.indices(SCENE.shape), 128 + 60 * (np.random.default_rng(0).random((32, 40)) - 0.5) / 2

    def between_bars(step_px):
        from_bar = np.array([np.abs((x + step_px * number + 0.15 * y) % 37 - 18) for number in range(24)])
        cover, clear = (3.5 - from_bar).clip(0, 1), from_bar[10:] > 7
        truth = faint.repeat(4, 0).repeat(4, 1) * (1 - cover) + 40 * cover
        return psnr(denoised(noisy(truth, 15), method=method)[10:][clear], truth[10:][clear])

    assert between_bars(4.1) > between_bars(0) - most_db


@pytest.mark.parametrize("method", ["live", "best"])
def test_memory_is_given_back_at_the_end_and_not_left_to_the_garbage_collector(method):
    denoiser = Denoiser(method)
    for frame in noisy(np.tile(SCENE, (12, 1, 1)), 10):
        denoiser.push(frame)
    planes = weakref.ref(denoiser._chain.method.window.slots[0].planes.base)
    gc.disable()
    try:
        denoiser.flush()
        assert planes() is None
    finally:
        gc.enable()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["live", "best"])
def test_a_piece_shows_no_seam_on_moving_footage(method):
    truth = pan(215, (320, 240), (2.3, 0.4), colour=False)
    frames = [Frame(pixels, PixelFormat.parse("Mono8"), index=index) for index, pixels in enumerate(noisy(truth, 15))]
    with Denoiser(method, parameters={"learned": False} if method == "best" else {}) as denoiser:
        whole = np.array([result.pixels for result in denoiser.run(frames)])[190:210]
        piece = np.array(
            [result.pixels for result in denoiser.run_piece(lambda start: frames[start:], range(190, 210))]
        )
    assert np.abs(by_frame(piece, truth[190:210]) - by_frame(whole, truth[190:210])).max() < 0.3
