"""Regularised dense flow: robust data and smoothness terms, minimised from coarse to fine."""

import cv2
import numpy as np

from ....arrays import Floats, Grey, MotionField

_SCALES = 0.7, 1.0  # the start has the large motion already, and coarser levels would only blur it
_WARPS = 2  # the solver linearises once a call


def pixel_grid(shape: tuple[int, ...]) -> Floats:
    """An array whose [y, x] holds (x, y)."""
    return np.ascontiguousarray(np.indices(shape, np.float32)[::-1].transpose(1, 2, 0))


def dense_flow(source: Grey, target: Grey, start: MotionField, smoothness: float) -> MotionField:
    """The flow `[y, x, (x, y)]` between two 8-bit grey pictures, beginning with the flow `start`."""
    solver = cv2.VariationalRefinement.create()
    solver.setAlpha(smoothness)
    solver.setGamma(0)  # brightness constancy only
    solver.setFixedPointIterations(3)
    solver.setSorIterations(20)
    height, width = source.shape
    change: MotionField = np.zeros((1, 1, 2), np.float32)  # in pixels of the full size
    for scale in _SCALES:
        size = round(width * scale), round(height * scale)
        factors = np.array([size[0] / width, size[1] / height], np.float32)
        small_source, small_target, base = (
            cv2.resize(values, size, interpolation=cv2.INTER_AREA) for values in (source, target, start)
        )
        flow = (base + cv2.resize(change, size)) * factors
        for _ in range(_WARPS):
            solver.calc(small_source, small_target, flow)
        change = flow / factors - base
    return np.asarray(start + np.nan_to_num(change))
