"""Interlaced frames. Their even and their odd rows were taken at different times, so each are a stream of their own."""

from dataclasses import replace

import numpy as np

from .arrays import Pixels
from .denoised import Denoised
from .frame import Frame


def field_of(frame: Frame, parity: int) -> Frame:
    """The even rows, or the odd ones."""
    pixels = np.ascontiguousarray(frame.pixels[parity::2])
    return replace(frame, pixels=pixels, alpha=None if frame.alpha is None else frame.alpha[parity::2])


def woven(even: Denoised, odd: Denoised) -> Denoised:
    alpha = None if even.frame.alpha is None or odd.frame.alpha is None else _weave(even.frame.alpha, odd.frame.alpha)
    frame = replace(even.frame, pixels=_weave(even.frame.pixels, odd.frame.pixels), alpha=alpha)
    weights = even.block_weights.repeat(2, axis=0)
    return replace(even, frame=frame, pixels=_weave(even.pixels, odd.pixels), block_weights=weights)


def _weave(even: Pixels, odd: Pixels) -> Pixels:
    both = np.empty((len(even) + len(odd), *even.shape[1:]), even.dtype)
    both[::2], both[1::2] = even, odd
    return both
