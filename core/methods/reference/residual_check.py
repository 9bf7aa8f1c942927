"""Keeps a method from taking more out of a frame than its noise can account for."""

import math

import cv2
import numpy as np

from ...analysis.records import Analysed
from ...analysis.window import Context
from ...arrays import Planes
from .bm3d.filter import Bm3dFilter, Bm3dParameters

_REGION_PX, _COARSE_PX = 3.0, 1.5  # sigmas of Gaussians: over which the change is measured, and that parts two bands
_COARSE_SHARE = 1 / (4 * math.pi * _COARSE_PX**2)  # of white noise; the fine band has one less three times that
_COARSE_LIMIT, _FINE_LIMIT = 3 * _COARSE_SHARE, 1.3 * (1 - 3 * _COARSE_SHARE)  # with room for a good result's errors
_HARDLY_TOUCHED = 0.995
_QUICK = Bm3dParameters(step=4, search_radius=7, hard_group=8, wiener_group=8)


def restrain(context: Context, analysed: Analysed, noisy: Planes, result: Planes) -> None:
    """Mend a result in place. A change with much more power than the noise is picture: a quick BM3D stands in there."""
    variance, spectrum, change = analysed.noise.variance, analysed.noise.spectra[0], result - noisy
    context.layout.mirror(change)
    by_plane = _COARSE_LIMIT * spectrum[:, :2, :2].mean(axis=(1, 2)), _FINE_LIMIT * spectrum.mean(axis=(1, 2))
    kept = np.ones(noisy.shape[1:], np.float32)
    coarse = np.array([cv2.GaussianBlur(plane, (0, 0), _COARSE_PX) for plane in change])
    for part, shares in zip((coarse, change - coarse), by_plane, strict=True):
        allowed = cv2.resize(np.einsum("prc,p->rc", variance, shares), noisy.shape[:0:-1])
        power = cv2.GaussianBlur(np.einsum("pyx,pyx->yx", part, part), (0, 0), _REGION_PX)
        kept *= (allowed / np.maximum(power, allowed)) ** 4
    if context.layout.picture(kept[None]).mean() < _HARDLY_TOUCHED:
        safe = Bm3dFilter(context, _QUICK)(noisy, variance, spectrum)
        result[:] = safe + kept * (result - safe)
