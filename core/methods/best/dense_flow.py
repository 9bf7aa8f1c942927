"""Dense optical flow by inverse search (Kroeger and others, ECCV 2016), so written that rounding seldom sways it.

OpenCV's takes 8 bits, and for the same pictures its flow on ARM is up to a third of a pixel from that on x86-64. This
one takes floats, and a fixed number of damped steps. Its one hard choice is where each patch starts.
"""

import cv2
import numpy as np

from ...arrays import Floats, Grey, MotionField, Planes
from ...motion.matching import gradients, sample
from ...vectors.jit import inline, kernel, single
from ...vectors.memory import item, load_block, store
from ...vectors.simd import Block, absolute, maximum, total

PATCH_PX, STRIDE_PX = 6, 3  # smaller patches have several matches, among which rounding would choose
BORDER_PX = 10  # enough for a patch that lies wholly outside
DESCENT_STEPS = 3  # fewer lose fast subjects, and more magnify rounding errors
FLAT = 0.4  # the sum of a patch's squared slopes that counts as none
_IN_PATCH = np.pad(np.ones((PATCH_PX, PATCH_PX), np.float32), (0, 8 - PATCH_PX))
_COARSEST_PX = 8, 17  # the shorter side and the longer
_GUIDE_SAMPLING, _GUIDE_RANGE = 8, (20, 235)  # the smoothing's constants are for pictures in 8 bits
_SMOOTHING_STEPS, _SMOOTHNESS, _SMOOTHING_EPSILON = 5, 30, 0.01


@inline
def _less_mean(block: Block) -> Block:
    """Over the patch, and zero in the rest of the block."""
    in_patch = load_block(_IN_PATCH, (0, 0))
    return (block - total(block * in_patch) / PATCH_PX**2) * in_patch


@inline
def _within(place: float, side: int) -> float:
    """Also for NaN."""
    above_zero = place if place > 0 else 0.0
    return above_zero if above_zero < side - 9 else side - 9.0


@inline
def _mismatch(patch: Block, target: Grey, x: float, y: float) -> Block:
    return sample(target, _within(x, target.shape[1]), _within(y, target.shape[0])) - patch


@inline
def _best_start(
    patch: Block, target: Grey, shifts: MotionField, row: int, column: int, direction: int
) -> tuple[float, float]:
    """The best of a patch's own shift, and those of the two beside it that have just been searched."""
    least, best_x, best_y = np.inf, 0.0, 0.0
    for down, across in ((0, 0), (0, 1), (1, 0)):
        r = min(max(row - direction * down, 0), shifts.shape[0] - 1)
        c = min(max(column - direction * across, 0), shifts.shape[1] - 1)
        x, y = item(shifts, (r, c, 0)), item(shifts, (r, c, 1))
        error = _less_mean(
            _mismatch(patch, target, BORDER_PX + STRIDE_PX * column + x, BORDER_PX + STRIDE_PX * row + y)
        )
        cost = total(error * error)
        if cost < least:
            least, best_x, best_y = cost, x, y
    return best_x, best_y


@kernel
def search_patches(source: Grey, target: Grey, shifts: MotionField, direction: int) -> None:
    """One sweep over the patches' `shifts`, in place: from the top left if `direction` is 1, and back if it is -1."""
    rows, columns = shifts.shape[:2]
    for row_count in range(rows):
        row = row_count if direction > 0 else rows - 1 - row_count
        for column_count in range(columns):
            column = column_count if direction > 0 else columns - 1 - column_count
            top, left = BORDER_PX + STRIDE_PX * row, BORDER_PX + STRIDE_PX * column
            patch, (across, down) = load_block(source, (top, left)), gradients(source, left, top)
            across, down = _less_mean(across), _less_mean(down)
            xx, xy, yy = total(across * across), total(across * down), total(down * down)
            x, y = _best_start(patch, target, shifts, row, column, direction)
            for _ in range(DESCENT_STEPS):
                error = _less_mean(_mismatch(patch, target, left + x, top + y))
                damping, along_x, along_y = total(error * error) + FLAT, total(across * error), total(down * error)
                step = 1 / ((xx + damping) * (yy + damping) - xy * xy)
                x -= step * ((yy + damping) * along_x - xy * along_y)
                y -= step * ((xx + damping) * along_y - xy * along_x)
            shifts[row, column, 0], shifts[row, column, 1] = x, y


@kernel
def spread_shifts(source: Grey, target: Grey, shifts: MotionField, sums: Planes) -> None:
    """Add each patch's shift to its pixels, weighted by how well each matches. `sums` are x, y and the weight."""
    for row in range(shifts.shape[0]):
        for column in range(shifts.shape[1]):
            top, left = BORDER_PX + STRIDE_PX * row, BORDER_PX + STRIDE_PX * column
            x, y = item(shifts, (row, column, 0)), item(shifts, (row, column, 1))
            error = _mismatch(load_block(source, (top, left)), target, left + x, top + y)
            weights = load_block(_IN_PATCH, (0, 0)) / maximum(absolute(error), 1.0)
            for plane, factor in enumerate((x, y, single(1))):
                store(sums, (plane, top, left), load_block(sums, (plane, top, left)) + weights * factor)


def dense_flow(source: Grey, target: Grey, guess: Floats) -> Floats:
    """The flow [y, x, (across, down)] from `source` to `target`, which is searched at half size and below."""
    levels, flow = [[_halved(guide) for guide in _guides(source, target)]], guess
    while (np.sort(levels[-1][0].shape) // 2 >= _COARSEST_PX).all():
        levels.append([_halved(guide) for guide in levels[-1]])
    smoothing = cv2.VariationalRefinement.create()
    smoothing.setFixedPointIterations(_SMOOTHING_STEPS)
    smoothing.setAlpha(_SMOOTHNESS)
    smoothing.setEpsilon(_SMOOTHING_EPSILON)
    for first, second in reversed(levels):
        flow = np.asarray(smoothing.calc(first, second, _searched(first, second, _resized(flow, *first.shape))))
    return _resized(flow, *source.shape)


def _guides(source: Grey, target: Grey) -> list[Grey]:
    low, high = map(float, np.percentile(source[::_GUIDE_SAMPLING, ::_GUIDE_SAMPLING], (0.5, 99.5)))
    factor = (_GUIDE_RANGE[1] - _GUIDE_RANGE[0]) / max(high - low, 1e-6)
    return [((plane - low) * factor + _GUIDE_RANGE[0]).clip(0, 255) for plane in (source, target)]


def _halved(picture: Grey) -> Grey:
    return np.asarray(cv2.resize(picture, [side // 2 for side in picture.shape[::-1]], interpolation=cv2.INTER_AREA))


def _resized(flow: Floats, height: int, width: int) -> Floats:
    scales = width / flow.shape[1], height / flow.shape[0]
    return np.asarray(cv2.transform(cv2.resize(flow, (width, height)), np.diag(scales)))


def _searched(source: Grey, target: Grey, flow: Floats) -> Floats:
    rows, columns = (_patch_centres(side) for side in source.shape)
    shifts = flow.take(rows, axis=0).take(columns, axis=1)
    source, target = (np.pad(picture, BORDER_PX, "edge") for picture in (source, target))
    for direction in (1, -1):
        search_patches(source, target, shifts, direction)
    spread_shifts(source, target, shifts, sums := np.zeros((3, *source.shape), np.float32))
    x, y, weights = sums[:, BORDER_PX:-BORDER_PX, BORDER_PX:-BORDER_PX]
    return np.asarray(cv2.merge([x / weights, y / weights]))


def _patch_centres(side: int) -> list[int]:
    """Of as many patches as cover this side."""
    starts = range(0, max(side - PATCH_PX, 0) + STRIDE_PX, STRIDE_PX)
    return [min(start + PATCH_PX // 2, side - 1) for start in starts]
