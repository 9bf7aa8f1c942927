"""Our BM3D against its authors' package, which is an extra for non-commercial use."""

import time
from collections.abc import Iterator

import numpy as np

from shutterwise.core import ShutterwiseError, denoise
from shutterwise.drivers.simulator.scenery import draw_street

from .measures import psnr_db, squared_error

_SIGMAS = (10, 25, 50)
_MOST_BEHIND_DB = 0.2


def against_the_package(size: tuple[int, int]) -> Iterator[str]:
    """A Markdown table of both. It fails if ours is behind."""
    try:
        import bm3d
    except ImportError:
        raise ShutterwiseError(
            "this needs the bm3d package, which is for non-commercial use: pip install bm3d"
        ) from None
    colour = draw_street(900)[400 : 400 + size[1], 150 : 150 + size[0]].astype(np.float32)
    yield "| Picture | Sigma | Ours, dB | The package, dB | Times as fast |"
    yield "|---" * 5 + "|"
    behind_db = 0.0
    for name, truth, theirs in (("grey", colour.mean(axis=2), bm3d.bm3d), ("colour", colour, bm3d.bm3d_rgb)):
        for sigma in _SIGMAS:
            noisy = truth + sigma * np.random.default_rng(0).standard_normal(truth.shape, np.float32)
            list(denoise([noisy[:16, :16]], sigma, "bm3d"))  # so that no loading is timed
            started_s = time.perf_counter()
            (own,) = denoise([noisy], sigma, "bm3d")
            between_s = time.perf_counter()
            other = (255 * theirs(noisy / 255, sigma / 255)).astype(np.float32)
            ratio = (time.perf_counter() - between_s) / (between_s - started_s)
            own_db, other_db = (psnr_db(squared_error(result, truth), 255) for result in (own, other))
            behind_db = max(behind_db, other_db - own_db)
            yield f"| {name} | {sigma} | {own_db:.2f} | {other_db:.2f} | {ratio:.0f} |"
    if behind_db > _MOST_BEHIND_DB:
        raise ShutterwiseError(f"ours is {behind_db:.2f} dB behind the package")
