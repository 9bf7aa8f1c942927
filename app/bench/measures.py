"""How close a result is to the truth, and how much memory this process holds."""

import sys
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from shutterwise.core.arrays import Pixels

_PATH_FRAMES, _PATH_SPACING_PX = 4, 8


def psnr_db(mean_squared_error: float, white: float) -> float:
    return float(10 * np.log10(white**2 / max(mean_squared_error, 1e-10)))


def squared_error(result: Pixels, truth: Pixels) -> float:
    return float(cv2.norm(result, truth, cv2.NORM_L2SQR)) / truth.size


def ssim(result: Pixels, truth: Pixels, white: float) -> float:
    """The structural similarity with the usual 11x11 Gaussian window, as a mean over pixels and channels."""

    def local(values: Pixels) -> Pixels:
        return cv2.GaussianBlur(values, (11, 11), 1.5)

    a, b = result / white, truth / white
    mean_a, mean_b = local(a), local(b)
    covariance, variances = local(a * b) - mean_a * mean_b, local(a * a + b * b) - mean_a**2 - mean_b**2
    brightness = (2 * mean_a * mean_b + 0.01**2) / (mean_a**2 + mean_b**2 + 0.01**2)
    return float((brightness * (2 * covariance + 0.03**2) / (variances + 0.03**2)).mean())


def flicker(errors: Sequence[Pixels], windows_px: Sequence[tuple[float, float]]) -> float:
    """The mean standard deviation of the error at points of the scene, each followed through four frames."""
    height, width = errors[0].shape[:2]
    y, x = (axis.ravel() for axis in np.mgrid[0:height:_PATH_SPACING_PX, 0:width:_PATH_SPACING_PX])
    deviations = []
    for start in range(len(errors) - _PATH_FRAMES + 1):
        moves = np.rint(np.subtract(windows_px[start], windows_px[start : start + _PATH_FRAMES])).astype(int)
        xs, ys = x + moves[:, :1], y + moves[:, 1:]
        seen = ((xs >= 0) & (xs < width) & (ys >= 0) & (ys < height)).all(axis=0)
        along = [errors[start + step][ys[step, seen], xs[step, seen]] for step in range(_PATH_FRAMES)]
        deviations.append(np.std(along, axis=0, ddof=1).ravel())
    return float(np.concatenate(deviations).mean()) if sum(map(len, deviations)) else float("nan")


def memory_mb(peak: bool = False) -> float:
    """Resident memory, now or at its highest. Outside Linux only the highest is known, and on Windows neither."""
    if sys.platform == "linux":
        facts = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        return int(facts["VmHWM" if peak else "VmRSS"].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
