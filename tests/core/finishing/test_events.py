"""Brief events: what is kept of them, that none is made up, and the kernels against their NumPy twins."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core import denoise
from shutterwise.core.finishing import event_kernels as kernels
from shutterwise.core.finishing import light
from shutterwise.core.finishing.finisher import DITHER
from shutterwise.core.planes.kernels import as_rows, output_limits
from tests.footage import mosaic, noisy

pytestmark = pytest.mark.slow

SIGMA, GREY = 8, 60


def blinking(height_sigmas, width_px, frames=1):
    random, (y, x), spots = np.random.default_rng(2), np.mgrid[:128, :160], np.zeros((12, 128, 160))
    for place in np.mgrid[14 : 120 : max(24, 14 * width_px), 14 : 150 : max(24, 14 * width_px)].reshape(2, -1).T:
        (row, column), first = place + random.uniform(-3, 3, 2), random.integers(3, 10 - frames)
        spot = np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width_px**2))
        spots[first : first + frames] += SIGMA * height_sigmas * spot
    return spots


def share_kept(result, background, spots):
    return np.vdot(np.array(list(result), float) - background, spots) / np.vdot(spots, spots)


@pytest.mark.parametrize("layout", ["Mono", "RGB", "BayerRG"])
@pytest.mark.parametrize("method", ["live", "best"])
def test_a_faint_spot_is_kept_better_than_by_a_spatial_filter(layout, method):
    spots = blinking(4, 1.2)
    spots = spots[..., None] * np.full(3, 3**-0.5) if layout == "RGB" else spots
    frames, name = noisy(GREY + spots, SIGMA), f"{layout}8"
    ours = share_kept(denoise(frames, method=method, pixel_format=name), GREY, spots)
    assert max(share_kept(denoise(frames[3:9], SIGMA, "bm3d", pixel_format=name), GREY, spots[3:9]), 0.65) < ours < 1.1


@pytest.mark.parametrize(
    ("height_sigmas", "width_px", "frames", "background"),
    [(12, 0.6, 1, GREY), (3, 2.5, 1, GREY), (1.5, 5, 1, GREY), (5, 1.2, 3, GREY), (-5, 1.2, 1, GREY), (5, 1.2, 1, 1)],
)
def test_other_sizes_lengths_and_backgrounds(height_sigmas, width_px, frames, background):
    spots = blinking(height_sigmas, width_px, frames)
    assert share_kept(denoise(noisy(background + spots, SIGMA)), background, spots) > (0.7 if width_px > 1 else 0.5)


@pytest.mark.parametrize("layout", ["RGB", "BayerRG"])
def test_a_red_spark_stays_red(layout):
    spots = blinking(9 if layout == "RGB" else 14, 1.6)
    truth = GREY + spots[..., None] * (1, 0, 0)
    frames = noisy(truth if layout == "RGB" else mosaic(truth), SIGMA)
    result = np.array(list(denoise(frames, pixel_format=f"{layout}8", demosaic=True)))
    red, green, blue = (share_kept(result[..., colour], GREY, spots) for colour in range(3))
    assert red > 0.6 > 0.15 > max(abs(green), abs(blue))


@pytest.mark.parametrize("photons", [None, 0.3, 3])
def test_noise_alone_makes_none(photons):
    random, shape = np.random.default_rng(0), (8, 360, 480)
    noise = (
        random.standard_normal(shape) if photons is None else (random.poisson(photons, shape) - photons) / photons**0.5
    )
    result = np.array(list(denoise(np.rint(1000 + 50 * noise).astype(np.uint16))), float)
    assert (np.abs(result - 1000) > 1.5 * 50).sum() < (1 if photons is None else 30)


@pytest.mark.parametrize("look_ahead", [0, 5])
def test_a_faint_change_over_an_area_keeps_its_height_and_its_time(look_ahead):
    """Discs of 154 pixels at 5 photons rise by 30%, each in a frame of its own."""
    (y, x), photons = np.mgrid[:150, :150], np.full((44, 150, 150), 5.0)
    discs = [np.hypot(y - row, x - column) <= 7 for row in range(20, 150, 37) for column in range(20, 150, 37)]
    for onset, disc in enumerate(discs, 20):
        photons[onset:, disc] = 6.5
    raw = (100 + 20 * np.random.default_rng(0).poisson(photons)).astype(np.uint16)
    result = (np.array(list(denoise(raw, look_ahead=look_ahead))) - 200.0) / 30
    trace = np.mean([result[onset - 4 : onset + 8, disc].mean(axis=1) for onset, disc in enumerate(discs, 20)], axis=0)
    assert trace[:4].mean() < 0.05
    assert trace[4 if look_ahead else 7 :].min() > 0.7  # with no later frames to go by, it takes a few to be sure


@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
def test_sparse_photons_keep_their_mean(dtype):
    random = np.random.default_rng(3)
    counts = random.poisson(0.015, (20, 96, 112))
    frames = (100 + random.gamma(2 * counts, 100) + random.normal(0, 8, counts.shape)).round().astype(dtype)
    assert (np.mean(list(denoise(frames))) - 100) / (frames.mean() - 100) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_adding_light(dtype):
    added, rows = np.float32(np.arange(-6, 6).reshape(3, 4) / 5), np.ones((12, 14, 3), dtype)
    light.add_light(added, 2, 1, 3, output_limits(rows.dtype, 255), rows.reshape(12, -1))
    expected = np.ones((12, 14))
    expected[4:10, 2:10] += np.kron(added, np.ones((2, 2)))
    if dtype is np.uint8:
        expected = np.floor(expected + 0.5 + np.tile(DITHER, (2, 2))[:12, :14]).clip(0)
    assert_allclose(rows, np.dstack([expected] * 3), atol=1e-6)


@pytest.mark.parametrize("place_px", [(40, 30), (0, 0), (79, 59)])
def test_light_that_is_put_back_is_no_longer_lost(place_px):
    lost = np.ones((30, 40), np.float32)
    found, top, left = light.around_onset(lost, *place_px)
    assert found[min(place_px[1] // 2, 29) - top, min(place_px[0] // 2, 39) - left] == pytest.approx(1)
    assert lost.sum() + found.sum() == pytest.approx(1200)


@pytest.fixture(params=[1, 3])
def lost(request):
    """The kernels' frames, and what has been lost as [y, x, channel]."""
    unit, random = request.param, np.random.default_rng(0)
    own, result = (random.integers(0, 21, (34, 38, unit)).astype(np.uint8) for _ in range(2))
    own[12:15, 20:23] = result[11:17, 19:25] = 1
    own[12:15, 20:23] = 90
    per_sigma = random.uniform(0.1, 0.12, (8, 8)).astype(np.float32) / np.float32(unit**0.5)
    clipping, weights = tuple(map(np.float32, (0, 20, 2, 3))), np.full((5, 5), 0.5, np.float32)
    frames = kernels.Frames(as_rows(own), as_rows(result), unit, clipping, per_sigma, weights)
    return frames, (own - 2.0 * (own == 0) + 3 * (own == 20) - result) * (result != 20)


def in_fours(values):
    return (
        values[: len(values) // 2 * 2, : values.shape[1] // 2 * 2].reshape(len(values) // 2, 2, -1, 2).sum(axis=(1, 3))
    )


def test_sums_and_suspects(lost):
    (frames, wanted), sums, coarser = lost, np.empty((17, 19), np.float32), np.empty((8, 9), np.float32)
    kernels.sum_lost(frames, sums, 0, 17, np.zeros(200, np.float32))
    assert_array_equal(sums, in_fours(wanted.sum(axis=2)))
    suspects, tallies = np.empty((99, 3)), np.empty((2, 2))
    count = kernels.find_suspects(sums, frames.per_sigma, 1, np.zeros((2, 40), np.float32), suspects, tallies, coarser)
    y, x = np.mgrid[2:34:2, 2:38:2]
    scores = sliding_window_view(sums, (2, 2)).sum(axis=(2, 3)) / 4 * frames.per_sigma[(y + 12) // 8, (x + 12) // 8]
    assert_allclose(suspects[:count], np.dstack([y, x, scores])[np.abs(scores) > kernels.SUSPECT], rtol=1e-5)
    limits = kernels.NOTABLE, kernels.SUSPECT
    assert tallies.tolist() == [[(scores > limit).sum(), (scores < -limit).sum()] for limit in limits]
    assert_array_equal(coarser, in_fours(sums))


@pytest.mark.parametrize("zoom", [1, 2])
def test_fitting_and_adding(lost, zoom):
    (frames, wanted), spots, shapes = lost, np.empty((3, 7)), kernels.shapes_at(zoom)
    colours, suspects = np.tile(np.arange(frames.unit), (2, 2)), np.array([[14, 22, 9.0], [14, 22, 9], [28, 6, 4]])
    scratch = np.empty((3, 8, 8), np.float32)
    assert kernels.fit_spots(frames, colours, shapes, suspects, (6.0, 6.0), scratch, spots) == 1
    area = np.s_[14 - 4 * zoom : 14 + 4 * zoom, 22 - 4 * zoom : 22 + 4 * zoom]
    cells = wanted[area].reshape(8, zoom, 8, -1).sum(axis=(1, 3))
    number = (kernels.SHAPES * cells).sum(axis=(1, 2)).argmax()
    heights = np.tensordot(shapes[number], wanted[area], 2) / zoom**2
    apart = ((heights - heights.mean()) ** 2).sum() * (zoom * frames.per_sigma[3, 4]) ** 2 * frames.unit + 1e-9
    heights = heights.mean() + max(1 - 6 / apart, 0) * (heights - heights.mean())
    assert_allclose(spots[0, : 3 + frames.unit], [area[0].start, area[1].start, number, *heights], rtol=1e-3)
    picture, added = np.zeros(wanted.shape, np.float32), np.zeros(wanted.shape)
    kernels.add_spots(spots[:1], shapes, output_limits(picture.dtype, 1), colours, picture.reshape(34, -1))
    added[area] = shapes[number, ..., None] * heights
    assert_allclose(picture, added, rtol=1e-3)
