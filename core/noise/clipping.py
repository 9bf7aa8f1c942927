"""How far below zero the samples at zero really lie. Clipped noise lies below; a count of no photons does not."""

import numpy as np

from ..arrays import Pixels

# A clipped sample's true value lies about this many sigmas beyond the limit, for any signal within 2 sigmas of it.
CLIPPED_SIGMAS = 0.7
_SAMPLES = 20_000
_MANY_ZEROS = 100
_NEXT_SHARE = 0.2
_AT_BLACK = 0.62  # the depth where there is no light at all, as a share of the width


def depth_of_zeros(pixels: Pixels, sigma: float) -> float:
    """The mean depth, for whole numbers. Noise that is cut off at zero goes on just above it, so values there tell."""
    samples = pixels[:: max(pixels.size // _SAMPLES, 1) | 1].ravel()
    low = samples[samples <= min(sigma, np.iinfo(pixels.dtype).max)]
    counts = np.cumsum(np.bincount(low, minlength=1))
    if counts[0] < _MANY_ZEROS:
        return CLIPPED_SIGMAS * sigma if sigma >= 2 else 0.0
    wanted = (1 + _NEXT_SHARE) * counts[0]
    if counts[-1] < wanted or counts[min(int(sigma / 2), len(counts) - 1)] == counts[0]:  # a gap, or large steps
        return 0.0
    # The zeros would fill this many values at the density that the next ones have.
    width = float(np.interp(wanted, counts, np.arange(len(counts)))) / _NEXT_SHARE
    return max(min(max(CLIPPED_SIGMAS * sigma, _AT_BLACK * width), width - 0.5), 0)
