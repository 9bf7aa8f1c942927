"""What the canvas is for: a long memory at a cost that does not grow, and no harm where the scene is not rigid."""

from collections import Counter

import cv2
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from shutterwise.core import Denoiser, Frame, Meter, PixelFormat, denoise
from shutterwise.core.analysis import analyser
from shutterwise.core.methods.live import canvas, merger
from shutterwise.core.motion import pyramid, registration
from tests.footage import noisy, pan, psnr, street


def denoised(frames, *sigma, **options):
    return np.array(list(denoise(frames, *sigma, **options)), float)


def counted(monkeypatch, counts, owner, name, amount=lambda *_, **__: 1):
    function = getattr(owner, name)

    def counting(*arguments, **options):
        counts[name] += amount(*arguments, **options)
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, counting)


def test_a_longer_look_ahead_is_cleaner_and_warps_no_more(monkeypatch):
    truth, counts, runs = pan(20, colour=False), Counter(), []
    counted(monkeypatch, counts, merger.Merger, "combine", lambda _, __, sources, *rest: len(sources.future))
    counted(monkeypatch, counts, canvas.Canvas, "add")
    for look_ahead in (2, 8):
        counts.clear()
        runs.append((psnr(denoised(noisy(truth, 20), 20, look_ahead=look_ahead)[:8], truth[:8]), dict(counts)))
    assert runs[1][0] > runs[0][0] + 0.7
    assert runs[1][1]["add"] == runs[0][1]["add"]
    assert runs[1][1]["combine"] <= runs[0][1]["combine"] + 2


def test_what_has_left_the_view_is_remembered():
    there = pan(8, (160, 128), (30.3, 2.1), colour=False)
    truth, sigmas = np.r_[there, there[::-1]], [2] * 8 + [25] * 8
    frames = [noisy(frame, sigma, seed) for seed, (frame, sigma) in enumerate(zip(truth, sigmas, strict=True))]
    remembering, afresh = (denoised(frames[first:], sigmas[first:], look_ahead=0)[-1] for first in (0, 8))
    assert psnr(remembering[:, 8:40], truth[-1, :, 8:40]) > psnr(afresh[:, 8:40], truth[-1, :, 8:40]) + 5


@pytest.mark.parametrize(("degrees", "zoom", "step_px"), [(1.5, 1, 0), (0, 1.015, 0), (0, 0.99, 0), (0, 1, 14.2)])
def test_it_follows_a_camera_that_keeps_turning_zooming_or_travelling(degrees, zoom, step_px):
    truth = []
    for index in range(36):
        move = cv2.getRotationMatrix2D((64, 48), degrees * index, 0.8 * zoom**-index)
        move[:, 2] += (150 + step_px * index, 400)
        truth.append(cv2.warpAffine(street()[..., 1], move, (128, 96), flags=cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP))
    frames = noisy(np.array(truth), 20)
    result = denoised(frames, 20)
    assert min(psnr(result[n], truth[n]) - psnr(denoised(frames[n : n + 1], 20), truth[n]) for n in range(5, 31, 3)) > 2


def test_the_restart_for_clusters_costs_no_more_than_the_manual_says_and_passes():
    truth = pan(100, step=(0.7, 0.3), colour=False)
    errors_db = 10 * np.log10(
        ((denoised(noisy(truth, 20), 20, parameters={"restart": True}) - truth) ** 2).mean(axis=(1, 2))
    )
    assert 1 < errors_db[64] - errors_db[62] < 3.5
    assert errors_db[72:80].mean() < errors_db[64:72].mean() - 0.45


def test_a_slow_change_of_light_does_not_lag():
    truth = pan(40, step=(0, 0), colour=False) * 0.995 ** np.arange(40)[:, None, None]
    for look_ahead in (0, 5):
        ratios = denoised(noisy(truth, 10), 10, look_ahead=look_ahead).mean(axis=(1, 2)) / truth.mean(axis=(1, 2))
        assert np.abs(ratios - 1).max() < 0.006


@pytest.mark.parametrize("name", ["Mono8", "BayerRG8", "Mono16"])
def test_a_measurement_spares_work_and_changes_nothing(monkeypatch, name):
    pixel_format, counts, runs = PixelFormat.parse(name), Counter(), []
    moves = np.random.default_rng(0).integers(0, 60, 8)  # so jerky that each frame needs the wide search
    frames = [noisy(pan(1, colour=False, start=(150 + x, 400))[0], 8, x).astype(pixel_format.dtype) for x in moves]
    counted(monkeypatch, counts, pyramid, "halve_frame")
    counted(monkeypatch, counts, registration, "_search")
    for shares in (False, True):
        meter, results = Meter(), []
        counts.clear()
        with Denoiser() as denoiser:
            for frame in (Frame(pixels, pixel_format) for pixels in frames):
                measurement = meter.measure(frame)
                results += denoiser.push(frame, measurement=measurement if shares else None)
            runs.append([result.pixels for result in results + denoiser.flush()])
    assert_array_equal(*runs)
    assert name == "Mono16" or counts == {"halve_frame": 8, "_search": 7}


def test_a_turn_that_blocks_cannot_follow_leaves_no_holes(monkeypatch):
    turn = np.r_[cv2.getRotationMatrix2D((76, 60), 19, 1), [[0, 0, 1]]]
    monkeypatch.setattr(analyser, "global_motion", lambda *views: (turn.copy(), None))
    truth = pan(8, step=(0, 0), colour=False)
    assert psnr(list(denoise(noisy(truth, 10), 10)), truth) > 30
