"""Warps the frames around onto one, by dense optical flow between their denoised drafts."""

import cv2
import numpy as np

from ...arrays import Affine, Floats, Grey
from ...planes.kernels import MARGIN
from ...vectors.jit import aligned_zeros
from ..learned.features import Aligned
from ..learned.kernels import Picture
from ..learned.network import padded_size
from .dense_flow import dense_flow
from .kernels import warp_two

_REFINING_CELLS = 1.6  # the sigma of a window
_ERROR_PX = 5
_RIGID_BEGINS, _WHOLLY_RIGID = 0.7, 0.5  # the error of the whole's motion, over that of the flow
_FLAT_SHARE = 0.01  # the squared slope, in noise variances, that counts as none


def refinement(source: Grey, warped: Grey, variance: float) -> Floats:
    """What a flow lacks, by one step of Lucas and Kanade's in small windows. It gains as much as a finer search."""
    mean, change, size = (source + warped) / 2, source - warped, source.shape[::-1]
    across, down = (cv2.Sobel(mean, -1, *order, ksize=1, scale=0.5) for order in ((1, 0), (0, 1)))
    pairs = (across, across), (across, down), (down, down), (across, change), (down, change), (change, change)
    xx, xy, yy, along_x, along_y, unexplained = (
        cv2.GaussianBlur(cv2.resize(a * b, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), (7, 7), _REFINING_CELLS)
        for a, b in pairs
    )
    # As shares of their sum, which keeps the determinant within range.
    caution = _FLAT_SHARE * variance + 0.5 * unexplained
    per_sum = 1 / (xx + yy + 2 * caution)
    xx, xy, yy = (xx + caution) * per_sum, xy * per_sum, (yy + caution) * per_sum
    factor = per_sum / np.maximum(xx * yy - xy * xy, 1e-4)
    by_cell = cv2.merge([factor * (yy * along_x - xy * along_y), factor * (xx * along_y - xy * along_x)])
    return np.asarray(cv2.resize(by_cell, size))


class Aligner:
    """Aligns frames, for pictures of one size, over whole cells."""

    def __init__(self, height: int, width: int) -> None:
        self._places = np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)
        self._slots: dict[int, tuple[Floats, Floats]] = {}

    def inside(self, plane: Grey) -> Grey:
        """A view without the margins."""
        return plane[MARGIN:, MARGIN:][: len(self._places), : self._places.shape[1]]

    def step(self, source: Grey, target: Grey, model: Affine, variance: float) -> Floats:
        """Where each pixel of a frame is in the one beside it. `model` is the motion of the whole, in planes."""
        from_margin = (model[:2, :2] - np.eye(2)) @ (MARGIN, MARGIN)
        guess = cv2.transform(self._places, np.c_[model[:2, :2] - np.eye(2), model[:2, 2] + from_margin])
        places, rigid = self._places + dense_flow(source, target, guess), self._places + guess
        # Dense flow drags a faint background along with whatever is bold nearby. At a threshold, rounding would decide.
        by_flow, by_model = (_local_error(source, _warped(target, each)) for each in (places, rigid))
        share = ((_RIGID_BEGINS - by_model / (by_flow + 1e-12)) / (_RIGID_BEGINS - _WHOLLY_RIGID)).clip(0, 1)
        places += cv2.merge([share, share]) * (rigid - places)
        return np.asarray(places + refinement(source, _warped(target, places), variance))

    def further(self, places: Floats, next_step: Floats) -> Floats:
        """Those `places`, one frame further."""
        return np.asarray(places + _warped(next_step - self._places, places))

    def aligned(self, places: Floats, result: Grey, noisy: Grey, colours: Floats | None, slot: int) -> Aligned:
        """A frame warped from two planes with margins, and any `colours` by cell. It lasts until `slot` is reused."""
        height, width = places.shape[0] // 2, places.shape[1] // 2
        if slot not in self._slots:
            columns, count = padded_size(height, width)[1], 0 if colours is None else colours.shape[2]
            self._slots[slot] = aligned_zeros(2, 2 * height, 2 * columns), aligned_zeros(count, height, columns)
        fine, coarse = self._slots[slot]
        warp_two((result, noisy), places, np.zeros((3, fine.shape[2]), np.int32), aligned_zeros(8, 8), fine)
        if colours is not None:
            in_cells = (cv2.resize(places, (width, height)) - 0.5) / 2
            coarse[..., :width] = _warped(colours, in_cells).transpose(2, 0, 1)
        return Aligned(Picture(fine[0], 0, 2), Picture(fine[1], 0, 2), [Picture(plane, 0, 1) for plane in coarse])


def _local_error(source: Grey, warped: Grey) -> Grey:
    return np.asarray(cv2.blur(cv2.absdiff(source, warped), (_ERROR_PX, _ERROR_PX)))


def _warped(values: Floats, places: Floats) -> Floats:
    return np.asarray(cv2.remap(values, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))
