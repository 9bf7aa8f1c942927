"""What cameras make of a clean clip: mono, RGB or Bayer, at any depth, with any of the usual kinds of noise."""

from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core import Frame, PixelFormat
from shutterwise.core.arrays import Floats


class Shot(NamedTuple):
    """`truth` is what the pictures should be, in the frames' units. `sigmas` are `None` if they are not stated."""

    frames: list[Frame]
    truth: Floats
    sigmas: list[float] | None


def _mosaic(rgb: Floats) -> Floats:
    samples = rgb[..., 1].copy()
    samples[:, ::2, ::2], samples[:, 1::2, 1::2] = rgb[:, ::2, ::2, 0], rgb[:, 1::2, 1::2, 2]
    return samples


def _demosaiced(mosaics: Floats) -> Floats:
    deep = np.rint(256 * mosaics.clip(0, 255)).astype(np.uint16)
    return np.array([cv2.cvtColor(mosaic, cv2.COLOR_BayerRGGB2RGB_EA) for mosaic in deep], np.float32) / 256


def shoot(clip: Floats, random: np.random.Generator, speeds: Floats | None = None) -> Shot:
    """With `speeds`, from 0 to 1, the noise follows them as it does under exposure control."""
    layout = str(random.choice(("RGB", "Mono", "BayerRG"), p=(0.66, 0.12, 0.22)))
    kind = str(random.choice(("white", "shot", "demosaiced", "processed"), p=(0.6, 0.24, 0.1, 0.06)))
    sigma = random.uniform(14, 45) if random.random() < 0.72 else float(np.exp(random.uniform(np.log(1), np.log(30))))
    sigmas = np.full(len(clip), sigma * (0.6 if layout == "BayerRG" else 1))
    if speeds is not None:
        sigmas *= np.maximum(speeds, random.uniform(0.005, 0.1))
    elif random.random() < 0.12:
        sigmas *= np.exp(-2.5 * np.sin(random.uniform(0, np.pi) + random.uniform(0.1, 0.3) * np.arange(len(clip))) ** 2)
    truth = clip @ np.array((0.3, 0.59, 0.11), np.float32) if layout == "Mono" else clip
    is_demosaiced = kind == "demosaiced" and layout == "RGB"
    samples = _mosaic(truth) if layout == "BayerRG" or is_demosaiced else truth
    noise = random.standard_normal(samples.shape, np.float32)
    if kind == "processed" and layout != "BayerRG":
        blur_px = random.uniform(0.4, 1.1)
        noise = np.array([cv2.GaussianBlur(frame, (0, 0), blur_px) for frame in noise])
        noise *= np.float32(0.6 / noise.std())
    if kind != "white":
        read_share = random.uniform(0.03, 0.7)
        noise *= np.sqrt(read_share + (1 - read_share) * samples / 110, dtype=np.float32)
    noisy = samples + noise * sigmas.astype(np.float32).reshape(-1, *[1] * (samples.ndim - 1))
    if is_demosaiced:
        truth, noisy = _demosaiced(samples), _demosaiced(noisy)
    has_impulses = layout != "BayerRG" and random.random() < 0.04
    if has_impulses:
        hit = random.random(noisy.shape[:3]) < random.uniform(0.02, 0.25)
        noisy[hit] = 255 * random.integers(0, 2, noisy[hit].shape)
    pixel_format = PixelFormat(layout, int(random.choice((8, 12, 16, 32), p=(0.8, 0.1, 0.05, 0.05))))
    factor = pixel_format.white_level / 255
    noisy = noisy * np.float32(factor) if pixel_format.bits == 32 else np.rint(noisy.clip(0, 255) * factor)
    frames = [Frame(pixels.astype(pixel_format.dtype), pixel_format, index=index) for index, pixels in enumerate(noisy)]
    is_stated = kind == "white" and not has_impulses and random.random() < 0.6
    return Shot(frames, truth * np.float32(factor), (factor * sigmas).tolist() if is_stated else None)
