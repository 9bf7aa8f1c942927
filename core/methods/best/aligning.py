"""Warps the frames around onto one, by dense optical flow between their denoised drafts."""

from collections.abc import Sequence

import cv2
import numpy as np

from ...arrays import Affine, Floats, Grey
from ...planes.kernels import MARGIN
from ..learned.stage import Aligned

_LEAST_SIDE_PX = 64  # OpenCV's flow fails on less
_GUIDE_SAMPLING = 8


def dense_flow(source: Grey, target: Grey, guess: Floats) -> Floats:
    """[y, x, (across, down)] from each pixel of `source` to its match in `target`, by Kroeger's inverse search."""
    height, width = source.shape
    samples = source[::_GUIDE_SAMPLING, ::_GUIDE_SAMPLING]
    low, high = np.percentile(samples, (0.5, 99.5))
    factor = 215 / max(float(high - low), 1e-6)
    more = 0, max(_LEAST_SIDE_PX - height, 0), 0, max(_LEAST_SIDE_PX - width, 0)
    guides = (
        cv2.addWeighted(plane, factor, plane, 0, 20 - factor * float(low), dtype=cv2.CV_8U)
        for plane in (source, target)
    )
    first, second, flow = (cv2.copyMakeBorder(values, *more, cv2.BORDER_REPLICATE) for values in (*guides, guess))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(1)
    search.setVariationalRefinementIterations(0)  # it gains nothing here
    return np.asarray(search.calc(first, second, flow)[:height, :width])


class Aligner:
    """For pictures of one size, over whole cells."""

    def __init__(self, height: int, width: int) -> None:
        self._places = np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)

    def step(self, source: Grey, target: Grey, model: Affine) -> Floats:
        """Where each pixel of a frame is in the one beside it. `model` is the motion of the whole, in planes."""
        from_margin = (model[:2, :2] - np.eye(2)) @ (MARGIN, MARGIN)
        guess = cv2.transform(self._places, np.c_[model[:2, :2] - np.eye(2), model[:2, 2] + from_margin])
        return np.asarray(self._places + dense_flow(source, target, guess))

    def further(self, places: Floats, next_step: Floats) -> Floats:
        """Those `places`, one frame further."""
        return np.asarray(places + _warped(next_step - self._places, places, cv2.INTER_LINEAR))

    def aligned(self, places: Floats, results: Sequence[Grey], noisy: Grey) -> Aligned:
        size = places.shape[1] // 2, places.shape[0] // 2
        in_cells = (cv2.resize(places, size, interpolation=cv2.INTER_AREA) - 0.5) / 2
        colours = [
            _warped(cv2.resize(colour, size, interpolation=cv2.INTER_AREA), in_cells, cv2.INTER_CUBIC)
            for colour in results[1:]
        ]
        return Aligned(_warped(results[0], places, cv2.INTER_CUBIC), _warped(noisy, places, cv2.INTER_CUBIC), colours)


def _warped(values: Floats, places: Floats, interpolation: int) -> Floats:
    return np.asarray(cv2.remap(values, places, None, interpolation, borderMode=cv2.BORDER_REPLICATE))
