"""Small clips with known truth, cut from the simulator's street."""

import time
from functools import cache

import cv2
import numpy as np

from shutterwise.core import Frame, PixelFormat
from shutterwise.drivers.simulator.scenery import draw_street


@cache
def street():
    return draw_street(900)


def pan(count=11, size=(128, 96), step=(3.3, 1.2), colour=True, start=(150, 400)):
    """Float frames on a 0-255 scale."""
    scene = street().astype(np.float32) if colour else street().mean(axis=2, dtype=np.float32)
    moves = [np.array([[1, 0, start[0] + step[0] * k], [0, 1, start[1] + step[1] * k]], float) for k in range(count)]
    return np.array(
        [cv2.warpAffine(scene, move, size, flags=cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP) for move in moves]
    )


def to_uint8(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def noisy(truth, sigma, seed=0):
    return to_uint8(truth + sigma * np.random.default_rng(seed).standard_normal(truth.shape))


def mosaic(rgb):
    """RGGB."""
    out = rgb[..., 1].copy()
    out[..., ::2, ::2], out[..., 1::2, 1::2] = rgb[..., ::2, ::2, 0], rgb[..., 1::2, 1::2, 2]
    return out


def psnr(result, truth, white=255):
    return 10 * np.log10(white**2 / max(np.mean((np.asarray(result, float) - truth) ** 2), 1e-12))


def random_frames(name, count=4, size=(34, 22), period_ns=33_000_000):
    """Every value of the format is as likely as any other."""
    pixel_format, random = PixelFormat.parse(name), np.random.default_rng(1)
    shape = (size[1], size[0], 3) if pixel_format.layout == "RGB" else size[::-1]
    facts = {"exposure_us": 1250.5, "gain_db": 6.25, "settings_source": "camera", "motion_px": 0.5}
    return [
        Frame(
            random.integers(0, pixel_format.white_level + 1, shape).astype(pixel_format.dtype),
            pixel_format,
            index=index,
            timestamp_ns=index * period_ns,
            **facts,
        )
        for index in range(count)
    ]


def wait_until(condition, timeout_s=60, poll_s=0.01):
    deadline_s = time.perf_counter() + timeout_s
    while not (result := condition()):
        assert time.perf_counter() < deadline_s, "it never happened"
        time.sleep(poll_s)
    return result
