"""The merge and the spatial filter against their NumPy twins, with every kind of neighbour."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from shutterwise.core import Denoiser, Frame, PixelFormat
from shutterwise.core.analysis.window import new_slots
from shutterwise.core.methods.live import band, merge, tuning, wiener
from shutterwise.core.methods.live.efforts import NO_SHORTCUT
from shutterwise.core.methods.live.fetch import CanvasView, Neighbours
from shutterwise.core.methods.live.triage import Shortcut
from shutterwise.core.motion import tile_warp
from shutterwise.core.motion.blur import SHARP
from shutterwise.core.motion.photometric import PhotometricCurve, curve_table
from shutterwise.core.motion.warp import UNUSABLE
from shutterwise.core.planes.layer import Layer
from tests.core.methods.live import twins
from tests.core.methods.live.twins import BAND, Notes
from tests.core.twins import (
    between_pixels,
    block,
    dct,
    inverse_dct,
    match_brightness,
    random,
    sum_around,
    warp,
    warp_tile,
)
from tests.footage import mosaic, noisy, pan

LAYER = Layer(24, 72, np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.c_[[3, 2, 6]] ** 0.5)
ROWS, COLUMNS = LAYER.grid
INSIDE = np.s_[:, 12:36, 12:84]
CENTRE, HISTORY = 0, 3


@pytest.fixture(scope="module")
def scene():
    """The frame, a history that is sheared and darker, a next frame with an object in it, and a canvas."""
    slots, steps = new_slots(4, LAYER), np.array([[0, 0], [0.6, -0.3], [-1.5, 0.5], [-8.3, -7.6]])
    pictures = [pan(2, (96, 48), step)[1] + random(48, 96, 3, seed=n, scale=12) for n, step in enumerate(steps)]
    pictures[1] *= 0.8
    pictures[2][20:27, 30:50] += (60, -30, 10)
    planes = np.einsum("pc,nyxc->npyx", LAYER.basis, pictures).astype(np.float32, order="C")
    slots.planes[:3], slots.variance[:] = planes[:3], 8 + random(*slots.variance.shape, scale=8)
    slots.spectrum[:] = 0.7 + random(3, 64, scale=0.6)
    stats = 2 + random(5, ROWS, COLUMNS, 8, scale=2)
    stats[3:], stats[:3, 3, 5] = random(2, ROWS, COLUMNS, 8, scale=0.2), UNUSABLE
    stats[4, ..., 2:] = 0
    to_canvas = np.array([[1, 0, 8.3], [0, 1, 7.6], [0, 0, 1]])
    canvas = CanvasView(planes[3], stats, np.float32([0, 0, 1, 1, 1, 0, 0, 0]), to_canvas, 1.02, 2e-4)
    offsets = np.tile(np.float32(-steps[1:3, None, None]), (ROWS, COLUMNS, 1))
    offsets[0] += 0.2 * (np.dstack(np.indices(LAYER.grid)) - (3, 6))
    curve = PhotometricCurve(np.array([60, 90, 140]), np.array([[1, 1.2, 0.05, 0.03, -0.04]]), 255)
    activity = random(ROWS, COLUMNS, scale=1)
    activity[2, :10] = 0
    neighbours = Neighbours(
        np.array([1, 2]), 1, offsets, curve_table([curve, None]), np.float32([1, 1.01]), np.float32([1e-4, 0]),
        np.array([tuning.HISTORY, tuning.NEAR, tuning.FROM_CANVAS]), np.float32([0.1, 0.2]), activity,
        np.zeros(LAYER.grid, bool),
    )  # fmt: skip
    return slots, canvas, neighbours


def nothing_fetched():
    """A neighbour as it lies on the frame; its variance as [row, column, plane, band]; and its notes."""
    return np.zeros(LAYER.shape), np.full((*LAYER.grid, 3, 8), UNUSABLE), np.zeros((*LAYER.grid, 5))


def fetch_near_twin(slots, neighbours, index):
    source, stats = (field[neighbours.slots[index]] for field in slots[:2])
    (warped, levels, notes), offsets = nothing_fetched(), neighbours.offsets[index].astype(float)
    for row, column in np.ndindex(ROWS - 1, COLUMNS - 1):
        (x, y), activity = offsets[row, column] + (8 * column, 8 * row), neighbours.activity[row, column]
        if row and column and activity >= neighbours.least_activity[index] and 5 <= x <= 82 and 5 <= y <= 34:
            shears = (offsets[row + 1, column, 0] - offsets[row, column, 0]) / 8, np.diff(offsets[row, :2, 1])[0] / 8
            blocks, x, y = warp(source, x, y, *shears)
            gain, curve = neighbours.gains[index], neighbours.curves[index]
            blocks, power = match_brightness(blocks, curve, slots.basis) if curve["slope"].any() else (blocks, gain**2)
            warped[:, 8 * row : 8 * row + 8, 8 * column : 8 * column + 8] = gain * blocks
            levels[row, column] = power * twins.stats_at(stats, x, y)
            calm = twins.calm_of(activity, neighbours.tunings[index, 0])
            notes[row, column] = Notes(between_pixels(x), between_pixels(y), 0, neighbours.gain_variances[index], calm)
    return warped, levels, notes


def fetch_canvas_twin(canvas, neighbours):
    (warped, levels, notes), settings = nothing_fetched(), tuning.FROM_CANVAS[0]
    for top, left in np.mgrid[1 : ROWS - 1 : 2, 1 : COLUMNS - 1 : 2].reshape(2, -1).T:
        pixels, places = warp_tile(canvas.planes, canvas.to_canvas, 8 * left, 8 * top)
        warped[:, 8 * top : 8 * top + 16, 8 * left : 8 * left + 16] = canvas.gain * pixels
        for (down, across), place in zip(np.ndindex(2, 2), places, strict=True):
            if place:
                (x, y, *softening), at = place, (top + down, left + across)
                levels[at] = canvas.gain**2 * twins.stats_at(canvas.stats, x, y)[:3]
                shares, resampled = canvas.stats[3:, int(y + 4) // 8, int(x + 4) // 8]
                calm = twins.calm_of(neighbours.activity[at], settings)
                notes[at] = Notes(*softening, 1 - shares @ canvas.unshared, canvas.gain_variance, calm)
                notes[at] += settings["earlier_resampling"] * resampled[:5]
    return warped, levels, notes


def background_twin(slots, behind, warped, levels):
    shown, own = np.zeros(LAYER.shape[1:]), slots.variance[CENTRE, ..., 0]
    for top, left in np.mgrid[1 : ROWS - 1 : 2, 1 : COLUMNS - 1 : 2].reshape(2, -1).T:
        blocks, area = np.s_[top : top + 2, left : left + 2], np.s_[8 * top : 8 * top + 16, 8 * left : 8 * left + 16]
        if behind[blocks].any() and (frames := own[0, top, left] / levels[blocks][..., 0, 2].min()) > 2.5:
            difference, variance = (slots.planes[CENTRE] - warped)[:, *area], own[:, top, left] * (1 + 1 / frames)
            trust = twins.ramp(own[0][blocks] / levels[blocks][..., 0, 2], 2.5, 5).repeat(8, 0).repeat(8, 1)
            shown[area] = trust * twins.shown_in(difference, variance, slots.spectrum)
    return shown


def with_context(spectra, context):
    power = spectra**2
    power[:, 0, 0] = 0
    return power + np.array([share * sum_around(plane) for share, plane in zip(context, power, strict=True)]), power


def merge_twin(slots, canvas, neighbours, both_lattices, blur):
    """[history, merged, pilot] as pixels; and [history, merged] as [lattice, plane, row, column, band] of variance."""
    fetched = [
        *(fetch_near_twin(slots, neighbours, index) for index in range(2)),
        fetch_canvas_twin(canvas, neighbours),
    ]
    spectrum, filtering = slots.spectrum.reshape(3, 8, 8), twins.for_planes(tuning.FILTER, 3)
    pixels, left = np.zeros((2, 3, *LAYER.shape)), np.zeros((2, 2, 3, *LAYER.grid, 8))
    shown = background_twin(slots, neighbours.behind, *fetched[-1][:2])
    started = np.ones((*LAYER.grid, 8))
    for lattice, row, column in np.ndindex(2, ROWS - 1, COLUMNS - 1):
        if min(row, column) <= lattice:
            continue
        y, x = 8 * row - 4 * lattice, 8 * column - 4 * lattice
        under = np.s_[row - lattice : row + 1, column - lattice : column + 1]
        estimate, mismatch, stages = dct(block(slots.planes[CENTRE], y, x)), np.zeros(3), []
        variance = np.moveaxis(slots.variance[CENTRE], 0, 2)[under].mean(axis=(0, 1))
        variance = twins.inflate_for_blur(estimate, variance, spectrum, neighbours.activity[row, column], blur)
        started[row, column] = variance[0]
        for (warped, levels, notes), tunings in zip(fetched, neighbours.tunings, strict=True):
            known = levels[under].mean(axis=(0, 1)), Notes(*notes[under].mean(axis=(0, 1))), spectrum, tunings
            estimate, variance, mismatch, _ = twins.update(
                estimate, variance, mismatch, dct(block(warped, y, x)), *known
            )
            stages.append((estimate, variance))
        area = shown.reshape(ROWS, 8, COLUMNS, 8).mean(axis=(1, 3))[under].mean()
        estimate = estimate + dct(block(shown, y, x) * (block(warped, y, x) - inverse_dct(estimate)))
        variance = variance + area * np.minimum(known[0] - variance, variance)
        ratio = with_context(estimate, filtering["pilot_context"])[0] / (
            filtering["pilot_threshold"][:, BAND] * variance[:, BAND] * spectrum
        )
        pilot = estimate * np.where(BAND == 0, 1, ratio**2 / (1 + ratio**2))
        pixels[lattice, :, :, y : y + 8, x : x + 8] = inverse_dct(np.array([stages[0][0], estimate, pilot]))
        left[:, lattice, :, row, column] = stages[0][1], variance
    share = np.roll(np.tile(band.BLEND, LAYER.grid), (4, 4), (0, 1))
    share[:, :16] = share[:16] = share[:, 80:] = share[32:] = 1
    return pixels[0] + both_lattices * share * (pixels[1] - pixels[0]), left, started


def merged_by_kernel(scene, both_lattices, blur, shortcut=NO_SHORTCUT):
    (slots, canvas, neighbours), weights, merged = scene, np.zeros((3, 9), np.float32), band.new_band(LAYER, 3)
    twice = (-np.inf if both_lattices else np.inf,) * 2
    params = merge.MergeParams(
        (24, 72), HISTORY, tile_warp.SHARP, shortcut, 1.0, 0.1, twice, True, True, blur, neighbours.activity, weights
    )
    scratch = merge.new_scratch(2, merged)
    merge.merge_band(slots, CENTRE, canvas, neighbours, params, tuning.FILTER, (2, 5), merged, scratch)
    return merged, weights


def mirrored(planes):
    return np.pad(planes[INSIDE], ((0, 0), (12, 12), (12, 12)), "symmetric")


def on_all_four(blocks):
    """The pixels of the blocks of lattice 1 that lie wholly on these."""
    four = blocks & np.roll(blocks, 1, 0) & np.roll(blocks, 1, 1) & np.roll(blocks, (1, 1), (0, 1))
    return np.roll(np.kron(four, np.ones((8, 8), bool)), (-4, -4), (0, 1))


@pytest.mark.parametrize(("both_lattices", "blur"), [(True, SHARP), (False, SHARP), (True, twins.BLURRED)])
def test_the_merge(scene, both_lattices, blur):
    slots, _, neighbours = scene
    merged, weights = merged_by_kernel(scene, both_lattices, blur)
    (history, planes, pilot), left, started = merge_twin(*scene, both_lattices, blur)
    assert_allclose(merged.merged[INSIDE], planes[INSIDE], atol=0.02)
    assert_allclose(merged.pilot[..., :96], mirrored(pilot), atol=0.02)
    variance = left[1, [0, int(both_lattices)], :, 2:-1, 2:-1]
    assert_allclose(merged.variance[:2, :, 2:5, 2:11], variance, rtol=2e-3)
    own = sliding_window_view(slots.variance[CENTRE, 0, 1:-1, 1:-1, 0], (2, 2)).mean(axis=(2, 3))
    own = own[..., None] if blur is SHARP else started[2:-1, 2:-1]
    assert_allclose(weights, 1 - (variance[1, 0] / own) @ tuning.WEIGHT_MAP_SHARES, atol=2e-3)
    used = neighbours.activity >= neighbours.least_activity[0]
    assert 0.2 < on_all_four(used)[INSIDE[1:]].mean() < 0.8
    expected = np.where(on_all_four(used), history, planes)
    assert_allclose(slots.planes[HISTORY], mirrored(expected), atol=0.02)
    expected = np.where(used[..., None], *left[:, 0])[:, 2:-1, 2:-1]
    assert_allclose(slots.variance[HISTORY], np.pad(expected, ((0, 0), (2, 1), (2, 1), (0, 0)), "edge"), rtol=2e-3)


def test_a_background_shows_beside_what_hides_it(scene):
    slots, canvas, neighbours = scene
    slots = slots._replace(planes=slots.planes.copy(), variance=3 * slots.variance)
    slots.planes[CENTRE, 0, :, 26:29] += 60
    layered = slots, canvas._replace(gain=1.0), neighbours._replace(behind=random(ROWS, COLUMNS) > 60)
    merged, ((_, planes, _), left, _) = merged_by_kernel(layered, True, SHARP)[0], merge_twin(*layered, True, SHARP)
    assert_allclose(merged.merged[INSIDE], planes[INSIDE], atol=0.02)
    assert_allclose(merged.variance[:2, :, 2:5, 2:11], left[1, ..., 2:-1, 2:-1, :], rtol=2e-3)
    plain = merged_by_kernel((*layered[:2], neighbours), True, SHARP)[0]
    assert (np.abs(merged.merged - plain.merged)[INSIDE] > 0.1).mean() > 0.1


ANY_CANVAS = Shortcut(2.0, 1.0, 99.0, np.inf, np.inf, (np.inf, np.inf))


@pytest.mark.parametrize(
    "limit", [{}, {"activity": 0.9}, {"variance": 0.3}, {"most_variance": 3.5}, {"chi_square": 2.0}, {"detail": 8.0}]
)
def test_which_tiles_the_canvas_does_alone(scene, limit):
    (slots, _, neighbours), shortcut = scene, ANY_CANVAS._replace(**limit)
    merged, (warped, levels, notes) = merged_by_kernel(scene, False, SHARP, shortcut)[0], fetch_canvas_twin(*scene[1:])
    of_block, own, alone = twins.gauge_of(slots.spectrum)[0].sum(axis=1), slots.variance[CENTRE, ..., 0], []
    bend = (2 - 2 * np.cos(np.pi * np.arange(8) / 8)) ** 2
    for top, left in np.mgrid[1 : ROWS - 1 : 2, 1 : COLUMNS - 1 : 2].reshape(2, -1).T:
        blocks, area = np.s_[top : top + 2, left : left + 2], np.s_[:, 8 * top : 8 * top + 16, 8 * left : 8 * left + 16]
        both = own[:, *blocks].reshape(3, 4) + levels[blocks][..., 2].reshape(4, 3).T
        chi_square = twins.mismatch_by_block(slots.planes[CENTRE][area] - warped[area]) / (of_block[:, None] * both)
        detail = (
            detail_twin(warped, top, left)
            - levels[top, left, :, 7] * (slots.spectrum @ np.add.outer(bend, bend).ravel()) / 64
        )
        most = min(shortcut.variance * own[0, top, left], shortcut.most_variance)
        alone.append(
            neighbours.activity[blocks].max() < shortcut.activity
            and levels[blocks][..., 0, 2].max() < most
            and chi_square.max() <= shortcut.chi_square
            and detail.max() * notes[top, left, :2].sum() <= shortcut.detail * own[0, top, left]
        )
        middle = np.s_[:, 8 * top + 4 : 8 * top + 12, 8 * left + 4 : 8 * left + 12]
        assert np.allclose(merged.pilot[middle], warped[middle], atol=0.02) == alone[-1]
    assert sum(alone) < len(alone)
    assert limit or any(alone)


def detail_twin(strip, top, left):
    """The mean squared second difference, in the middle two of each four lines."""
    lines = np.flatnonzero(np.isin(np.arange(16) % 4, (1, 2))) + 8 * top
    around = strip[:, :, 8 * left - 1 : 8 * left + 17]
    across, down = np.diff(around[:, lines], 2, axis=2), np.diff(around[..., 1:-1], 2, axis=1)[:, lines - 1]
    return (across**2 + down**2).mean(axis=(1, 2))


def test_a_canvas_that_stands_alone_is_filtered_where_it_is_flat(scene):
    slots, canvas, neighbours = scene
    flat = canvas._replace(planes=np.float32(np.random.default_rng(0).normal(100, 1.7, canvas.planes.shape)))
    errors = []
    for flatness in ((np.inf, np.inf), (0.1, np.inf), (0.1, 0.2)):
        pilot = merged_by_kernel((slots, flat, neighbours), True, SHARP, ANY_CANVAS._replace(flatness=flatness))[
            0
        ].pilot
        errors.append(pilot[:, 12:20, 60:68].std(axis=(1, 2)).mean())
    assert errors[0] > 1.2
    assert max(errors[1:]) < errors[0] / 2


@pytest.mark.parametrize(("effort_cut", "name"), [(0, "BayerRG8"), (2, "RGB8"), (3, "BayerRG8"), (6, "RGB8")])
def test_bands_leave_no_seam(effort_cut, name):
    """Each number of threads cuts the picture in other places."""
    truth, results = pan(9, (290, 301)), []
    for index, frame in enumerate(truth):
        frame[60:240, 9 * index : 9 * index + 30] = 200, 40, 90
    seen = truth if name == "RGB8" else mosaic(truth)
    for threads in (1, 3, 5):
        with Denoiser(threads=threads) as denoiser:
            denoiser.effort_cut = effort_cut
            frames = (Frame(pixels, PixelFormat.parse(name)) for pixels in noisy(seen, 12))
            results.append([np.dstack([one.picture, one.weight_map]) for one in denoiser.run(frames)])
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


@pytest.mark.parametrize("step", [1, 2, 4])
def test_the_spatial_filter(scene, step):
    planes, spectrum, activity = scene[0].planes[0], scene[0].spectrum, random(*LAYER.grid)
    merged, pilot = band.new_band(LAYER, 3), 0.5 * (planes + np.roll(planes, 1, 2))
    merged.merged[..., :96], merged.pilot[..., :96] = planes, pilot
    merged.variance[:] = 5 + random(*merged.variance.shape, scale=9)
    thoroughness = wiener.Thoroughness(10.0, 60.0, 40.0, step)
    merged.activity[:, :COLUMNS] = activity
    wiener.filter_band(COLUMNS, spectrum, thoroughness, tuning.FILTER, (2, 5), 0, merged, wiener.new_scratch(merged))

    (sums, weights), settings = np.zeros((2, *LAYER.shape)), twins.for_planes(tuning.FILTER, 3)
    for y in range(8, 36, step):
        for x in range(12 + y % 8, 84, 8):
            shifted = max((y + 4) // 8, 2), (x + 4) // 8
            levels = (merged.variance[0, :, y // 8, shifted[1]] + merged.variance[1, :, *shifted]) / 2
            variance = levels[:, BAND] * spectrum.reshape(3, 8, 8)
            signal, power = with_context(dct(block(pilot, y, x)), settings["wiener_context"])
            signal += settings["wiener_from_brightness"][:, None, None] * power[0]
            gain = np.where(BAND == 0, 1, signal / (signal + settings["wiener_noise"][:, BAND] * variance))
            weight = wiener.TAPER[:, :8] / (gain**2 * variance).sum(axis=(1, 2), keepdims=True)
            weight[activity[shifted] < np.maximum((10, 60, 60), 40 if y % 4 else 0)] = 0
            sums[:, y : y + 8, x : x + 8] += weight * inverse_dct(gain * dct(block(planes, y, x)))
            weights[:, y : y + 8, x : x + 8] += weight
    assert (weights[INSIDE] == 0).any()
    assert_allclose(
        merged.pilot[INSIDE], np.divide(sums, weights, pilot.astype(float), where=weights > 0)[INSIDE], atol=0.02
    )
