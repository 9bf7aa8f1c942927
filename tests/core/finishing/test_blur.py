"""What `live` and `best` make of frames whose exposure is known."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import Denoiser, Frame, PixelFormat
from shutterwise.core.finishing.sharpening import Sharpening, new_scratch, sharpen
from shutterwise.core.motion.blur import SHARP, MotionBlurs
from shutterwise.core.planes.layer import Layer
from tests.core.twins import random
from tests.footage import mosaic, noisy, pan, psnr

pytestmark = pytest.mark.slow

STEP = (4.0, 2.0)


def filmed(shares, step=STEP, size=(128, 96), colour=False):
    """The sharp truth, and the frames when each is exposed for such a share of its period."""
    count, moments = len(shares), (np.arange(9) - 4) / 9

    def at(index, lag):
        return pan(1, size, colour=colour, start=np.add((150, 400), np.multiply(step, index + lag)))[0]

    blurred = [np.mean([at(index, share * lag) for lag in moments], axis=0) for index, share in enumerate(shares)]
    return pan(count, size, step, colour), np.array(blurred)


def frames_of(pixels, shares, name="Mono8"):
    return [
        Frame(one, PixelFormat.parse(name), index=index, timestamp_ns=index * 10**7, exposure_us=10_000 * share)
        for index, (one, share) in enumerate(zip(pixels, shares, strict=True))
    ]


def on_and_off(frames, method="live", threads=None):
    results = []
    for deblur in (True, False):
        parameters = {"deblur": deblur} | ({"window": 3} if method == "best" else {})
        with Denoiser(method, parameters=parameters, threads=threads) as denoiser:
            results.append(np.array([result.picture for result in denoiser.run(frames)]))
    return results


def test_the_kernel_matches_its_twin():
    layer = Layer(110, 45, np.eye(3))
    planes = random(*layer.shape)
    picture, along = layer.picture(planes).copy(), np.array([[0.003, 0.004, 0.2], [0.01, -0.002, -0.3]])
    moments = np.array([np.outer(along[first], along[second]) for first, second in ((0, 0), (0, 1), (1, 1))])
    rigid, variance = random(*layer.grid, scale=1), random(*layer.grid, seed=1, scale=9000)
    sharpen(planes, 0, Sharpening((110, 45), moments, rigid, variance), 0, 110, new_scratch(3, layer.shape[2]))

    y, x = np.indices(layer.grid) * 8 + 3.5
    xx, xy, yy = np.einsum("iyx,mij,jyx->myx", *(places := np.array([x, y, x**0]), moments, places))
    share = 0.65 * rigid / (1 + ((xx + yy) / 1.2) ** 4)
    weights = {(0, 1): xx - abs(xy), (1, 0): yy - abs(xy), (1, 1): xy.clip(0), (1, -1): (-xy).clip(0)}
    padded = np.pad(picture, ((0, 0), (1, 1), (1, 1)), "edge")

    def by_pixel(blocks):
        return np.kron(blocks, np.ones((8, 8)))[12:122, 12:57]

    change = 0
    for (down, right), weight in weights.items():
        beside = np.roll(padded, (down, right), (1, 2)) + np.roll(padded, (-down, -right), (1, 2))
        change += by_pixel(share * weight) * (2 * picture - beside[:, 1:-1, 1:-1])
    noise = by_pixel(0.04 * variance * (share * (xx + yy)) ** 2)
    assert xy.min() < 0 < xy.max()
    assert_allclose(layer.picture(planes), picture + change**3 / (change**2 + noise), atol=0.01)


def test_a_smear_follows_from_the_motion_the_time_and_the_exposure():
    blurs, turn = (
        MotionBlurs((100, 100)),
        np.vstack([cv2.getRotationMatrix2D((50, 50), np.degrees(0.04), 1), (0, 0, 1)]),
    )
    for frame in frames_of(np.zeros((4, 2, 2), np.uint8), [0.5] * 4):
        blurs.add(frame.index, frame, turn, 1)
    corner, middle = (np.einsum("i,mij,j", place, blurs.left_in(2), place) for place in ([50, 0, 1], [50, 50, 1]))
    assert_allclose([corner, middle], [[1 / 12, 0, 0], [0, 0, 0]], atol=0.002)
    blurs.add(4, replace(frame, timestamp_ns=10**9), turn, 1)  # the same step, after many lost frames
    assert blurs.inflation(4) is SHARP is not blurs.inflation(2)


@pytest.mark.parametrize(
    ("method", "name"), [("live", "Mono8"), ("live", "RGB8"), ("live", "BayerRG8"), ("best", "Mono8")]
)
def test_steady_blur_is_undone(method, name):
    shares = [0.5] * 8
    truth, blurred = filmed(shares, colour=name != "Mono8")
    frames = frames_of(noisy(mosaic(blurred) if name == "BayerRG8" else blurred, 3), shares, name)
    on, off = on_and_off(frames, method)
    assert psnr(on, truth) > psnr(off, truth) + (0.3 if name == "BayerRG8" else 1)


def test_sharp_frames_lend_their_detail_to_a_blurred_one():
    shares = [0.1] * 7 + [1] + [0.1] * 6
    truth, blurred = filmed(shares)
    on, off = on_and_off(frames_of(noisy(blurred, 4), shares))
    assert psnr(on[7], truth[7]) > psnr(off[7], truth[7]) + 3
    assert psnr(on[8:], truth[8:]) > psnr(off[8:], truth[8:]) - 0.05


@pytest.mark.parametrize("share", [0.3, 0.6, 1])
def test_an_edge_does_not_ring_and_flat_noise_does_not_grow(share):
    shares = [share] * 8
    _, blurred = filmed(shares, (4, 0))
    for index, frame in enumerate(blurred):
        frame[:40] = 60 + 120 * ((np.arange(128) - 80 + 4 * index) / np.hypot(4 * share, 2) + 0.5).clip(0, 1)
    on, off = (result[2:6, 4:28].astype(float) for result in on_and_off(frames_of(noisy(blurred, 4), shares)))
    profiles = on.mean(axis=1)
    assert 60 - 0.08 * 120 < profiles.min() < profiles.max() < 180 + 0.08 * 120
    assert on[..., 90:].std() < 1.15 * off[..., 90:].std()


@pytest.mark.parametrize("method", ["live", "best"])
def test_a_subject_that_the_camera_follows_is_not_harmed(method):
    shares, subject = [0.6] * 10, pan(1, (56, 56), colour=False, start=(420, 470))[0]
    _, blurred = filmed(shares, size=(192, 144))
    blurred[:, 40:96, 64:120] = subject
    on, off = (result[:, 40:96, 64:120] for result in on_and_off(frames_of(noisy(blurred, 5), shares), method))
    assert psnr(on, subject) > psnr(off, subject) - 0.15


@pytest.mark.parametrize("unknown", [{"exposure_us": None}, {"timestamp_ns": 0}])
def test_nothing_changes_for_frames_whose_exposure_or_time_is_unknown(unknown):
    frames = frames_of(noisy(pan(6, colour=False), 5), [0.5] * 6)
    assert_array_equal(*on_and_off([replace(frame, **unknown) for frame in frames]))


@pytest.mark.parametrize("effort_cut", [0, 2, 6])
def test_neither_threads_nor_pieces_change_the_result(effort_cut):
    shares = 0.3 + 0.2 * np.sin(np.arange(72))
    frames = frames_of(noisy(pan(72, (61, 290), colour=False), 8), shares)
    exact = {"restart": True}
    with Denoiser(threads=1, parameters=exact) as whole, Denoiser(threads=3, parameters=exact) as piece:
        whole.effort_cut = piece.effort_cut = effort_cut
        expected = [result.pixels for result in whole.run(frames, 8)]
        assert_array_equal(
            [one.pixels for one in piece.run_piece(lambda at: frames[at:], range(64, 72), 8)], expected[64:]
        )


def test_a_sharp_frame_among_blurred_ones_is_not_taken_for_something_that_passes():
    shares = [0.9] * 9 + [0.1] + [0.9] * 8
    truth, blurred = filmed(shares)
    with_it, without = (
        on_and_off(frames_of(noisy(pixels, 4), each))[0]
        for pixels, each in ((blurred, shares), (filmed([0.9] * 18)[1], [0.9] * 18))
    )
    assert psnr(with_it[12:], truth[12:]) > psnr(without[12:], truth[12:]) + 0.4
