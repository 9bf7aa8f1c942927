"""What is done to a sheet of the canvas, against NumPy twins."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.methods.live import adding, onsets, tuning
from shutterwise.core.methods.live import sheet as kernels
from shutterwise.core.methods.live.activity import activity_of
from shutterwise.core.methods.live.sheet import new_sheet
from shutterwise.core.motion.tile_warp import SHARP
from shutterwise.core.motion.warp import UNUSABLE, new_lines
from shutterwise.core.planes.layer import Layer
from tests.core.methods.live import twins
from tests.core.methods.live.twins import Notes, held_surprise
from tests.core.twins import between_pixels, block, can_warp, corner, dct, inverse_dct, random, warp, warp_tile
from tests.footage import pan

LAYER = Layer(40, 72, np.eye(3))
MODEL = np.array([[1, 0.02, -8.6], [-0.02, 1, -6.7], [0, 0, 1]])  # from the canvas
ROWS, COLUMNS, NUMBER = 10, 14, 27


@pytest.fixture
def sheet():
    sheet = new_sheet(LAYER, 8)
    sheet.planes[:] = np.moveaxis(pan(1, (112, 80), start=(142, 392))[0], 2, 0)
    sheet.stats[:] = 1 + random(*sheet.stats.shape, scale=9)
    sheet.stats[3:] /= 90
    sheet.whole[:], sheet.activity[:] = random(ROWS, COLUMNS) > 20, random(ROWS, COLUMNS, seed=1, scale=1)
    sheet.activity[2:6, 2:6], sheet.whole[2:6, 2:6] = 0, True
    sheet.patience[:] = random(ROWS, COLUMNS, seed=2, scale=14)
    sheet.held[:] = np.random.default_rng(0).integers(0, 2**63, (ROWS, COLUMNS)) * (random(ROWS, COLUMNS, seed=3) > 70)
    sheet.stats[:3, :, 7], sheet.whole[:, 7] = UNUSABLE, False
    return sheet


def nearest(values, model, grid, outside):
    rows, columns = np.indices(grid)
    x, y = np.rint((np.tensordot(model[:2], [8 * columns + 3.5, 8 * rows + 3.5, 1 + 0 * rows], 1) - 3.5) / 8)
    return np.pad(values, 4, constant_values=outside)[y.astype(int) + 4, x.astype(int) + 4]


def holds_twin(frame, sheet, at, chi_square, noise, means, cell_noise):
    was_held, patience = held_surprise(sheet.held[at], frame.last_number) > 0, sheet.patience[at]
    is_hidden = chi_square >= (1.7 if was_held else frame.calm[1])
    is_worth_it = (
        patience > 0 if was_held else patience >= (2 if chi_square > 12 else 6) and sheet.stats[0, *at, 2] < 0.6 * noise
    )
    if is_held := is_hidden and is_worth_it:
        cells = np.s_[2 * (at[0] % 2) : 2 * (at[0] % 2) + 2, 2 * (at[1] % 2) : 2 * (at[1] % 2) + 2]
        before = sheet.trend[at[0] // 2, at[1] // 2, 3].reshape(4, 4)[cells]
        stays = ((means[cells] - before) ** 2).sum() < 0.02 * (means[cells] ** 2).sum() + 20 * cell_noise * noise
        before[:], sheet.patience[at] = means[cells], patience - (6 if stays and was_held else 1)
        chi_square = min(chi_square, 8) if stays and was_held else chi_square
    elif chi_square < 1.7:
        sheet.patience[at] = min(max(patience, 0) + 2, 36)
    else:
        sheet.patience[at] = 0 if is_hidden else patience
        sheet.activity[at] = max(sheet.activity[at], 1) if was_held else sheet.activity[at]
    shift, steps = 4 * (frame.number % 16), int(min(2 * (chi_square - 1), 15)) if is_held else 0
    sheet.held[at] = int(sheet.held[at]) & ~(15 << shift) | steps << shift
    frame.hidden[at[0] // 2] += is_held and not was_held
    return is_held


def write_twin(frame, sheet, at, pixels, variance, share, softening):
    sheet.planes[:, 8 * at[0] : 8 * at[0] + 8, 8 * at[1] : 8 * at[1] + 8], stats = pixels, sheet.stats[:, *at]
    stats[:3] = variance
    stats[3:] *= 1 - share
    stats[3, frame.number % 8] = share
    stats[4, :2] += share * np.array(softening)


def note_surprise(sheet, at, surprise):
    sheet.activity[at] += tuning.INTO_CANVAS["activity_speed"][0] * (min(surprise, 8) - sheet.activity[at])


def merge_twin(frame, sheet, at, pixels, levels, softening):
    spectrum, settings, estimate = frame.spectrum.reshape(3, 8, 8), twins.for_planes(tuning.INTO_CANVAS, 3), dct(pixels)
    levels = twins.inflate_for_blur(estimate, levels, spectrum, twins.rigid_of(sheet.activity[at]), frame.blur)
    notes = Notes(gain_variance=frame.gain_variance, calm=twins.calm_of(sheet.activity[at], settings[0]))
    known = dct(block(sheet.planes, 8 * at[0], 8 * at[1])), sheet.stats[:3, *at], notes, spectrum, tuning.INTO_CANVAS
    estimate, variance, _, chi_square = twins.update(estimate, levels, np.zeros(3), *known)
    note_surprise(sheet, at, settings["activity_weight"] @ (chi_square - 1))
    write_twin(frame, sheet, at, inverse_dct(estimate), variance, min(variance[0, 2] / levels[0, 2], 1), softening)


def average_twin(frame, sheet, at, pixels, levels, softening, lag, shown=1):
    by_band, variance = twins.gauge_of(frame.spectrum)[0], np.maximum(sheet.stats[:3, *at], lag[:, None])
    own, noise = (variance * by_band).sum(axis=1), (1 + frame.blur[0, 3]) * levels[:, 2] * by_band.sum(axis=1)
    share, old = np.maximum(own / (own + noise), frame.least_share)[:, None], block(sheet.planes, 8 * at[0], 8 * at[1])
    left = variance + np.mean(shown) * ((1 - share) ** 2 * variance + share**2 * levels - variance)
    pixels = old + share[..., None] * shown * (pixels - old)
    write_twin(frame, sheet, at, pixels, left, np.mean(shown) * share[0, 0], softening)


def add_tile_twin(frame, sheet, top, left, fates):
    tile, places = warp_tile(frame.planes, MODEL, 8 * left, 8 * top)
    difference = sheet.planes[:, 8 * top : 8 * top + 16, 8 * left : 8 * left + 16] - frame.gain * tile
    (by_band, of_mean), means = twins.gauge_of(frame.spectrum), twins.by_cell(difference) / 16
    calm, held, count = [], [], len(fates)
    for number, ((down, across), place) in enumerate(zip(np.ndindex(2, 2), places, strict=True)):
        at, whole = (top + down, left + across), bool(place and 11 <= place[0] <= 77 and 11 <= place[1] <= 45)
        if not place or (sheet.whole[at] and not whole):
            continue
        levels = frame.gain**2 * twins.stats_at(frame.variance, *place[:2])
        new = at, frame.gain * block(tile, 8 * down, 8 * across), levels, place[2:]
        if whole != sheet.whole[at] or sheet.stats[0, *at, 0] > 1e6:
            write_twin(frame, sheet, *new[:3], 1, place[2:])
            sheet.whole[at], sheet.activity[at], sheet.patience[at] = whole, tuning.INTO_CANVAS["first_activity"][0], 0
            fates.append("begun")
            continue
        both = by_band.sum(axis=1) * (levels[:, 2] + sheet.stats[:3, *at, 2])
        excess = (twins.mismatch_by_block(difference)[:, number] / both - 1) * (1 if whole else 0.4)
        if holds_twin(frame, sheet, at, 1 + excess.max(), levels[0, 2], means[0], of_mean[0]):
            held += [new] * int(1 + excess.max() > 12)
            fates.append("held")
        elif sheet.activity[at] < frame.calm[0] and 1 + excess.max() < frame.calm[1]:
            note_surprise(sheet, at, twins.for_planes(tuning.INTO_CANVAS, 3)["activity_weight"] @ excess)
            calm.append(new)
            fates.append("averaged")
        else:
            merge_twin(frame, sheet, *new)
            fates.append("merged")
    trend, lag = sheet.trend[top // 2, left // 2, :3], np.zeros(3)
    if len(calm) == 4:
        trend += (means.reshape(3, 16) - trend) / 16
        lag = 8 * ((trend**2).mean(axis=1) - 3 * of_mean * (calm[0][2][:, 2] / 32 + sheet.stats[:3, top, left, 2]))
        fates.append("lagging" if lag.max() > 10 else "averaged")
    elif len(fates) > count:
        trend[:] = 0
    if held:
        shown = twins.shown_in(difference, held[0][2][:, 2] + sheet.stats[:3, *held[0][0], 2], frame.spectrum)
    for new in held:
        average_twin(frame, sheet, *new, lag, its := block(shown, 8 * (new[0][0] % 2), 8 * (new[0][1] % 2)))
        fates.append("partly" if its.mean() > 0.1 else "held")
    for new in calm:
        average_twin(frame, sheet, *new, lag)


@pytest.mark.parametrize("blur", [0 * twins.BLURRED, twins.BLURRED])
def test_adding_a_frame(sheet, blur):
    planes = np.zeros(LAYER.shape, np.float32)
    for top, left in np.ndindex(4, 6):  # the canvas's picture, with noise and an object
        planes[:, 16 * top : 16 * top + 16, 16 * left : 16 * left + 16] = warp_tile(
            np.pad(sheet.planes, ((0, 0), (0, 32), (0, 32)), "edge"), np.linalg.inv(MODEL), 16 * left, 16 * top
        )[0]
    planes = (planes + random(*planes.shape, scale=10) - 5) / np.float32(1.1)
    planes[:, 14:50, 60:] += 30
    planes[:, 12:50, 42] += 90
    sheet.trend[1:3, 1:3, :3], sheet.held[2:6, 2:6] = 3, 0
    variance, spectrum = 8 + random(3, *LAYER.grid, 8, scale=8), 0.7 + random(3, 64, scale=0.6)
    how = NUMBER, NUMBER - 1, blur, 0.2, (0.3, 4.0), np.zeros(5, np.intp)
    frame = adding.Arrival(planes, variance, spectrum, (40, 72), MODEL, SHARP, 1.1, 1e-4, *how)
    twin, expected, fates = deepcopy(frame), deepcopy(sheet), []
    adding.add_to_sheet(frame, sheet, tuning.INTO_CANVAS, (0, 7), 0, 5, adding.new_scratch())
    for top, left in np.ndindex(5, 7):
        add_tile_twin(twin, expected, 2 * top, 2 * left, fates)
    assert set(fates) == {"begun", "held", "averaged", "merged", "lagging", "partly"}
    assert_array_equal(sheet.held, expected.held)
    assert_array_equal(frame.hidden, twin.hidden)
    for ours, theirs in zip(sheet, expected, strict=True):
        assert_allclose(ours, theirs, rtol=2e-3, atol=0.01)


def test_resampling(sheet):
    new, model = new_sheet(LAYER, 0), np.linalg.inv(MODEL) @ [[1, 0, -6], [0, 1, 0], [0, 0, 1]]
    kernels.resample_sheet(sheet, model, new, 0, 8, new_lines(3))
    for at in np.ndindex(LAYER.grid):
        place = corner(model, 8 * at[1], 8 * at[0])
        if not can_warp(sheet.planes, *place) or twins.stats_at(sheet.stats, *place).max() > 99:
            assert new.stats[0, *at, 0] == np.float32(UNUSABLE)
            continue
        blocks, x, y = warp(sheet.planes, *place, model[0, 1], model[1, 0])
        assert_allclose(block(new.planes, 8 * at[0], 8 * at[1]), blocks, atol=0.01)
        stats = twins.stats_at(sheet.stats, x, y)
        stats[4, :2] += between_pixels(np.array([x, y]))
        assert_allclose(new.stats[:, *at], stats, rtol=1e-3)
        for name in ("whole", "activity", "patience", "held"):
            assert getattr(new, name)[at] == getattr(sheet, name)[int(y + 4) // 8, int(x + 4) // 8]


@pytest.mark.parametrize(("down", "right"), [(2, -3), (-1, 4), (0, 1), (0, -2), (ROWS, 0)])
def test_a_sheet_shifts_in_place(sheet, down, right):
    expected, used = new_sheet(LAYER, 8), sheet.stats[0, ..., 0] < 1e6
    sheet.planes[:] *= np.kron(used, np.ones((8, 8), np.float32))
    sheet.stats[3:, ~used], sheet.trend[:] = 0, 1
    for values in (sheet.whole, sheet.activity, sheet.patience, sheet.held):
        values[~used] = 0
    for row, column in np.argwhere(used):
        for name in set(sheet._fields) - {"trend"} if 0 <= row + down < ROWS and 0 <= column + right < COLUMNS else ():
            old, side = getattr(sheet, name), 8 if name == "planes" else 1
            there, here = (
                (*(slice(None),) * (old.ndim > 2), slice(side * r, side * r + side), slice(side * c, side * c + side))
                for r, c in ((row + down, column + right), (row, column))
            )
            getattr(expected, name)[there] = old[here]
    kernels.shift_sheet(sheet, down, right)
    for found, wanted in zip(sheet, expected, strict=True):
        assert_array_equal(found, wanted)


def test_levels_are_compared_where_the_canvas_has_any(sheet):
    planes, model = random(3, 64, 96), np.array([[1, 0, 8.2], [0, 1, 7.7], [0, 0, 1]])
    planes[:, 32:40], places = 300, np.array([[2, 6], [2, 3], [3, 2], [1, 1], [4, 2], [9, 3]])
    ratios = sorted(
        block(sheet.planes[0], 8 * row + 8, 8 * column + 8).mean() / block(planes[0], 8 * row, 8 * column).mean()
        for row, column in places[1:4]
    )
    assert kernels.compare_levels(planes, model, sheet, places, 250.0, np.empty(6)) == pytest.approx((3, *ratios))


def test_activity_as_a_frame_sees_it(sheet):
    model = np.linalg.inv(MODEL) @ [[1, 0, -14], [0, 1, 0], [0, 0, 1]]
    sheet.activity[:] /= 10
    activity = activity_of(sheet, NUMBER, model, (8, 12)).level

    def over_nine(values, how):
        return how(sliding_window_view(np.pad(values, 1, "edge"), (3, 3)), axis=(2, 3))

    now, before = (held_surprise(sheet.held, number) for number in (NUMBER, NUMBER - 1))
    means = over_nine(nearest(sheet.activity + now * ((now >= 3.5) | (before > 0)), model, (8, 12), 1), np.mean)
    for row, column in np.mgrid[1:7, 1:11].reshape(2, -1).T:
        place, is_edge = corner(model, 8 * column, 8 * row), row in (1, 6) or column in (1, 10)
        if is_edge and (not can_warp(sheet.planes, *place) or twins.stats_at(sheet.stats, *place).max() > 99):
            means[row, column] = max(means[row, column], 0.3)
    assert_allclose(activity, over_nine(means, np.max), rtol=1e-5)


def test_blocks_that_are_hidden_now_and_then(sheet):
    sheet.held[::2] &= ~np.uint64(15 << 4 * (NUMBER % 16))
    sheet.patience[:, 3] = 0
    _, behind, steady = activity_of(sheet, NUMBER, MODEL, (8, 12))
    hidden = sum(held_surprise(sheet.held, number) for number in range(NUMBER - 8, NUMBER))
    back = (hidden >= 4.5) & (held_surprise(sheet.held, NUMBER) == 0) & (sheet.patience > 0)
    covered = sum(held_surprise(sheet.held, number) == 7.5 for number in range(16))
    assert steady.any()
    assert behind.any()
    assert_array_equal(behind, nearest((covered >= 3) & (sheet.patience > 0), MODEL, (8, 12), False))
    assert_array_equal(steady, nearest(back, MODEL, (8, 12), False))


@pytest.mark.parametrize(
    ("others", "is_onset"),
    [
        ([], True),
        ([(5, 7, NUMBER, 1)], True),  # a little of the same spot
        ([(5, 8, NUMBER - 2, 7)], False),  # it came from there
        ([(2, 6, NUMBER + 4, 4)], False),  # it is a part of something large
    ],
)
def test_an_onset_comes_from_nowhere_and_is_small(others, is_onset):
    sheet, places = new_sheet(LAYER, 8), np.empty((4, 2))
    sheet.whole[:] = True
    for row, column, number, surprise in [(5, 6, NUMBER, 7), (5, 6, NUMBER + 1, 3), (5, 6, NUMBER + 2, 1), *others]:
        sheet.held[row, column] |= np.uint64(2 * surprise << 4 * (number % 16))
    count = onsets.find_onsets(sheet, NUMBER, NUMBER + 4, (0, ROWS), (0, COLUMNS), places)
    assert places[:count].tolist() == [[51.5, 43.5]] * is_onset
