"""Blends several estimates of one frame by Stein's unbiased estimate of their error, region by region.

An estimate that lies close to the noisy frame is either right or has kept its noise. Running it again with a small
known disturbance added tells the two apart: kept noise is kept disturbance.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ...arrays import Floats

_CELL_PX = 16
_REGION_CELLS = 3.0  # the sigma of the Gaussian over which errors are averaged
_DOUBT = 0.002
_SWEEPS = 20


def blend(noisy: Floats, estimates: Floats, responses: Floats, largest_shares: Sequence[float]) -> Floats:
    """The best mixture of `estimates[number, plane, y, x]`, whose first is the default.

    `responses[number, y, x]` is, summed over the planes, the covariance of the estimate with the frame's noise. Each
    estimate after the first gets a share from zero to its entry in `largest_shares`.
    """
    size = noisy.shape[2], noisy.shape[1]
    cells = max(size[0] // _CELL_PX, 1), max(size[1] // _CELL_PX, 1)

    def regional(values: Floats) -> Floats:
        return cv2.GaussianBlur(
            cv2.resize(values, cells, interpolation=cv2.INTER_AREA),
            (0, 0),
            _REGION_CELLS,
            borderType=cv2.BORDER_REFLECT,
        )

    changes, rest = estimates[1:] - estimates[0], noisy - estimates[0]
    count = len(changes)
    normal, right = np.empty((*cells[::-1], count, count)), np.empty((*cells[::-1], count))
    for first, change in enumerate(changes):
        right[..., first] = regional(np.einsum("pyx,pyx->yx", change, rest) - (responses[first + 1] - responses[0]))
        for second in range(first + 1):
            normal[..., first, second] = normal[..., second, first] = regional(
                np.einsum("pyx,pyx->yx", change, changes[second])
            )
    # Sampling error must not be able to buy large weights where the estimates hardly differ.
    doubt = _DOUBT * regional(np.einsum("pyx,pyx->yx", rest, rest)) + 1e-12
    normal += doubt[..., None, None] * np.eye(count)
    shares = np.zeros(right.shape, np.float32)
    for _ in range(_SWEEPS):
        for number, largest in enumerate(largest_shares):
            step = (right[..., number] - np.vecdot(normal[..., number, :], shares)) / normal[..., number, number]
            shares[..., number] = np.clip(shares[..., number] + step, 0, largest)
    return np.asarray(
        estimates[0] + sum(change * cv2.resize(shares[..., number], size) for number, change in enumerate(changes))
    )
