"""What is done to a canvas, against NumPy twins."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.methods.live import canvas_kernels as kernels
from shutterwise.core.methods.live import tuning
from shutterwise.core.methods.live.canvas import new_sheet
from shutterwise.core.motion.warp import UNUSABLE
from shutterwise.core.planes.layer import Layer
from tests.core.methods.live import twins
from tests.core.methods.live.twins import Notes
from tests.core.twins import block, dct, inverse_dct, random, warp
from tests.footage import pan

LAYER = Layer(24, 72, np.eye(3))
MODEL = np.array([[1, 0.02, -8.6], [-0.02, 1, -6.7], [0, 0, 1]])  # from the canvas


def planes_of(size, start, seed):
    return np.moveaxis(pan(1, size, start=start)[0], 2, 0) + random(3, *size[::-1], seed=seed, scale=12)


@pytest.fixture
def sheet():
    sheet = new_sheet(LAYER, 8)
    sheet.planes[:], sheet.stats[:] = planes_of((112, 64), (142, 392), 1), 1 + random(*sheet.stats.shape, scale=3)
    sheet.stats[3:] /= 30
    sheet.whole[:], sheet.activity[:] = random(8, 14) > 30, random(8, 14, seed=1, scale=1)
    sheet.stats[:3, :, 7], sheet.whole[:, 7] = UNUSABLE, False
    return sheet


def corner(model, row, column):
    return model[:2] @ (8 * column + 3.5, 8 * row + 3.5, 1) - 3.5


def can_warp(planes, x, y):
    return 5 <= x <= planes.shape[2] - 14 and 5 <= y <= planes.shape[1] - 14


def add_twin(frame, sheet):
    spectrum, settings = frame.spectrum.reshape(3, 8, 8), twins.for_planes(tuning.INTO_CANVAS, 3)
    for at in np.ndindex(sheet.whole.shape):
        x, y = corner(MODEL, *at)
        whole, stats = 11 <= x <= 77 and 11 <= y <= 29, sheet.stats[:, *at]
        if not can_warp(frame.planes, x, y) or (sheet.whole[at] and not whole):
            continue
        blocks, x, y = warp(frame.planes, x, y, 0.02, -0.02)
        estimate, levels = dct(frame.gain * blocks), frame.gain**2 * twins.stats_at(frame.variance, x, y)
        rigid = twins.rigid_of(sheet.activity[at])
        levels = twins.inflate_for_blur(estimate, levels, spectrum, rigid, frame.blur)
        variance, place = levels, np.s_[:, 8 * at[0] : 8 * at[0] + 8, 8 * at[1] : 8 * at[1] + 8]
        calm = twins.calm_of(sheet.activity[at], settings[0])
        if whole == sheet.whole[at] and stats[0, 0] < UNUSABLE / 2:
            notes = Notes(gain_variance=frame.gain_variance, calm=calm)
            known = dct(sheet.planes[place]), stats[:3], notes, spectrum, tuning.INTO_CANVAS
            estimate, variance, _, chi_square = twins.update(estimate, variance, np.zeros(3), *known)
            news = min(settings["activity_weight"] @ (chi_square - 1), 8)
            sheet.activity[at] += settings["activity_speed"][0] * (news - sheet.activity[at])
        else:
            sheet.activity[at] = settings["first_activity"][0]
        sheet.planes[place], sheet.whole[at] = inverse_dct(estimate), whole
        stats[:3], share = variance, min(variance[0, 2] / levels[0, 2], 1)
        stats[3:] *= 1 - share
        stats[3, frame.number % 8] = share
        stats[4] += (
            share * np.r_[twins.between_pixels(x), twins.between_pixels(y), 0, frame.gain_variance, calm, rigid, 0, 0]
        )


@pytest.mark.parametrize("blur", [0 * twins.BLURRED, twins.BLURRED])
def test_adding_a_frame(sheet, blur):
    planes = np.ascontiguousarray(planes_of((96, 48), (150, 400), 2) / 1.1, np.float32)
    variance, spectrum = 8 + random(3, *LAYER.grid, 8, scale=8), 0.7 + random(3, 64, scale=0.6)
    frame, expected = kernels.Arrival(planes, variance, spectrum, (24, 72), MODEL, 1.1, 1e-4, 11, blur), deepcopy(sheet)
    before = sheet.planes.copy()
    kernels.add_to_sheet(frame, sheet, tuning.INTO_CANVAS, (0, 14), 0, 8, kernels.new_scratch())
    add_twin(frame, expected)
    assert 0.1 < (sheet.planes != before).mean() < 0.8
    for ours, theirs in zip(sheet, expected, strict=True):
        assert_allclose(ours, theirs, rtol=2e-3, atol=0.01)


def test_resampling(sheet):
    new, model = new_sheet(LAYER, 0), np.linalg.inv(MODEL) @ [[1, 0, -6], [0, 1, 0], [0, 0, 1]]
    kernels.resample_sheet(sheet, model, new, (0, 12), 0, 6, kernels.new_scratch())
    for at in np.ndindex(LAYER.grid):
        if (
            not can_warp(sheet.planes, *corner(model, *at))
            or twins.stats_at(sheet.stats, *corner(model, *at)).max() > 99
        ):
            assert new.stats[0, *at, 0] == np.float32(UNUSABLE)
            continue
        blocks, x, y = warp(sheet.planes, *corner(model, *at), model[0, 1], model[1, 0])
        nearest = int(y + 4) // 8, int(x + 4) // 8
        assert_allclose(block(new.planes, 8 * at[0], 8 * at[1]), blocks, atol=0.01)
        stats = twins.stats_at(sheet.stats, x, y)
        stats[4, :2] += twins.between_pixels(np.array([x, y]))
        assert_allclose(new.stats[:, *at], stats, rtol=1e-3)
        assert (new.whole[at], new.activity[at]) == (sheet.whole[nearest], sheet.activity[nearest])


def test_an_erased_sheet_is_as_new(sheet):
    sheet.planes[:, :, 56:64] = sheet.activity[:, 7] = sheet.stats[3:, :, 7] = 0  # where nothing has ever been
    kernels.erase_sheet(sheet)
    for erased, new in zip(sheet, new_sheet(LAYER, 8), strict=True):
        assert_array_equal(erased, new)


def test_levels_are_sampled_where_the_canvas_has_any(sheet):
    planes, levels, model = random(3, 48, 96), np.zeros((3, 2)), np.array([[1, 0, 8.2], [0, 1, 7.7], [0, 0, 1]])
    assert kernels.sample_levels(planes, model, sheet, np.array([[2, 6], [2, 3], [9, 3]]), levels) == 1
    assert_allclose(levels[0], (block(planes[0], 16, 24).mean(), block(sheet.planes[0], 24, 32).mean()), rtol=1e-5)


def test_activity_as_a_frame_sees_it():
    on_canvas, activity = random(9, 12, scale=3), np.empty((7, 10), np.float32)
    kernels.activity_in_frame(on_canvas, MODEL, activity, np.empty((2, 9, 12), np.float32))
    rows, columns = np.indices(activity.shape)
    x, y = np.rint((np.tensordot(MODEL[:2], [8 * columns + 3.5, 8 * rows + 3.5, 1 + 0 * rows], 1) - 3.5) / 8).astype(
        int
    )
    expected = np.pad(on_canvas, 4, constant_values=1)[y + 4, x + 4]
    for over_nine in (np.mean, np.max):
        expected = over_nine(sliding_window_view(np.pad(expected, 1, "edge"), (3, 3)), axis=(2, 3))
    assert_allclose(activity, expected, rtol=1e-5)


@pytest.mark.parametrize(("down", "right"), [(2, -3), (-1, 4), (0, 1), (0, -2)])
def test_a_sheet_shifts_in_place(sheet, down, right):
    expected, used = new_sheet(LAYER, 8), sheet.stats[0, ..., 0] < 1e6
    for row, column in np.argwhere(used):
        if 0 <= row + down < used.shape[0] and 0 <= column + right < used.shape[1]:
            for old, new, side in zip(sheet, expected, (8, 1, 1, 1), strict=True):
                every_plane = (slice(None),) * (old.ndim > 2)
                there, here = (
                    (*every_plane, slice(side * r, side * r + side), slice(side * c, side * c + side))
                    for r, c in ((row + down, column + right), (row, column))
                )
                new[there] = old[here]
    sheet.planes[:] *= np.kron(used, np.ones((8, 8), np.float32))
    sheet.stats[3:, ~used], sheet.whole[~used], sheet.activity[~used] = 0, False, 0
    kernels.shift_sheet(sheet, down, right)
    for found, wanted in zip(sheet, expected, strict=True):
        assert_array_equal(found, wanted)
