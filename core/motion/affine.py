"""The affine motion of a whole picture, by robust Gauss-Newton steps on 8x8 patches."""

import math

from ..arrays import Affine, Floats, Grey, Scratch
from ..vectors.jit import inline, kernel
from ..vectors.memory import load_block, prefetch_block
from ..vectors.simd import total, where_above
from .matching import gradients, is_inside, model_shift, sample

_GRADIENT_NOISE = 0.42  # share of `noise` in the two squared gradients, a little under the white-noise 0.5
_ROBUST_STIFFNESS = 100  # against turns and zooms, for which few patches may be left
# The edge of a part without noise, which is masked or saturated, counts for little.
_BLANK, _BLANK_PIXELS, _BESIDE_BLANK = 0.002, 6, 0.02
_FIXED_SHARE = 0.1  # a patch that changes by less of its texture is fixed to the camera


@inline
def _vote(xx: float, xy: float, yy: float, noise: float) -> float:
    """A patch's weight: 1, or little for a plain edge. A rim or a bar is all edge, and must not outvote the scene."""
    spread = math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
    return min(4 * (1 - 2 * spread / ((xx + yy) / 2 + spread + noise)), 1.0) ** 2


@inline
def _sum_equations(
    source: Grey, target: Grey, gain: float, model: Affine, scale: float, noise: float, step: int, robust: bool,
    sums: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Add each patch's terms, times the products of (x, y, 1), to `sums`. Returns `refine_affine`'s weights."""
    inliers, textured = 0.0, 1e-9
    for top in range(1, source.shape[0] - 8, step):
        for left in range(1, source.shape[1] - 8, step):
            x, y = left + 3.5, top + 3.5
            shift_x, shift_y = model_shift(model, scale, x, y)
            if not is_inside(target, left + shift_x, top + shift_y, 0.0):
                continue
            for across in (0, 9):  # the patches lie too far apart for the processor to foresee them
                prefetch_block(source, (top, left + 2 * step + across - 1))
                prefetch_block(target, (int(top + shift_y), int(left + shift_x) + 2 * step + across))
            gx, gy = gradients(source, left, top)
            xx, xy, yy = total(gx * gx), total(gx * gy), total(gy * gy)
            texture = (xx + yy) / 64 - 0.5 * noise
            if texture <= 0:
                continue
            patch = load_block(source, (top, left))
            if robust and texture > noise and is_inside(target, left, top, 0.0):
                change = patch - gain * load_block(target, (top, left))
                if (total(change * change) - total(change) ** 2 / 64) / 64 < noise + _FIXED_SHARE * texture:
                    continue
            difference = patch - gain * sample(target, left + shift_x, top + shift_y)
            difference -= total(difference) / 64
            mismatch = max(total(difference * difference) / 64 - 0.7 * noise, 0.0) / (noise + 0.1 * texture)
            is_rim = total(where_above(_BLANK * noise, gx * gx + gy * gy, 1.0)) >= _BLANK_PIXELS
            most_trust = (_BESIDE_BLANK if is_rim else 1.0) * texture / (texture + noise)
            trust, vote = most_trust / (1 + mismatch) ** 2, _vote(xx / 64, xy / 64, yy / 64, noise)
            inliers, textured = inliers + vote * trust, textured + vote * most_trust
            weight = trust / (noise + 0.02 * texture)
            own_noise = min(32 * _GRADIENT_NOISE * noise, 0.7 * min(xx, yy))
            terms = (
                xx - own_noise,
                1.0 * xy,
                yy - own_noise,
                1.0 * total(gx * difference),
                1.0 * total(gy * difference),
            )
            for term in range(5):
                value = weight * terms[term]
                for index, product in enumerate((x * x, x * y, x, y * y, y, 1.0)):
                    sums[term, index] += value * product
    return inliers, textured


@inline
def _solve(system: Floats) -> None:
    """Gauss-Jordan on a positive definite 6x6 with its right side as column 6, where the solution ends up."""
    for pivot in range(6):
        for column in range(6, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
        for row in range(6):
            if row != pivot:
                for column in range(6, pivot - 1, -1):
                    system[row, column] -= system[row, pivot] * system[pivot, column]


@kernel
def refine_affine(
    source: Grey, target: Grey, gain: float, model: Affine, scale: float, noise: float, step: int, rounds: int,
    robust: bool, scratch: Scratch,
) -> tuple[float, float, float]:  # fmt: skip
    """Improve the full-size `model` in place on pictures `scale` times smaller, from patches `step` apart.

    `noise` is the variance of a pixel of `source - gain * target`, and `scratch` is 11x7. Returns the weight of the
    patches that agreed with the model before its last step, the weight of all that have texture, and that step's
    chi-square. To be `robust` is to leave out patches that have hardly changed in place.
    """
    sums, system = scratch[:5], scratch[5:]
    product_index = (0, 1, 2, 1, 3, 4, 2, 4, 5)
    side = float(max(source.shape))
    inliers, textured, chi_square, stiffness = 0.0, 0.0, 0.0, side * side * (_ROBUST_STIFFNESS if robust else 1)
    for _ in range(rounds):
        sums[:] = 0
        inliers, textured = _sum_equations(source, target, gain, model, scale, noise, step, robust, sums)
        for row in range(6):
            for column in range(6):
                system[row, column] = sums[row // 3 + column // 3, product_index[row % 3 * 3 + column % 3]]
            system[row, row] += 1.0 if row % 3 == 2 else stiffness  # a blank picture stays where it is
            system[row, 6] = sums[3 + row // 3, product_index[6 + row % 3]]
        _solve(system)
        farthest = chi_square = 0.0
        for row in range(6):
            chi_square += system[row, 6] * sums[3 + row // 3, product_index[6 + row % 3]]
            farthest += abs(system[row, 6]) * (1.0 if row % 3 == 2 else side)
        if not farthest < side:
            break
        for row in range(6):
            model[row // 3, row % 3] += system[row, 6] * (scale if row % 3 == 2 else 1.0)
        if farthest < 0.1:
            break
    return inliers, textured, chi_square * min(step / 8, 1.0) ** 2  # patches that overlap count their pixels twice
