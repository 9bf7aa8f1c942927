"""What cameras make of a clean clip: a linear sensor's raw frames, a camera's own pictures, or the clip with noise."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core import Frame, PixelFormat, SensorColour
from shutterwise.core.arrays import Floats

from .developing import developed, mosaic_of
from .optics import Optics, draw_optics, log_uniform, unprocessed

_KINDS = {"plain": 0.7, "raw": 0.15, "developed": 0.15}
_LUMA = np.array((0.3, 0.59, 0.11), np.float32)


class Showing(NamedTuple):
    """How linear frames are shown: less `black_level`, times `matrix`, which makes white one, and with a gamma."""

    black_level: float
    matrix: Floats


class Shot(NamedTuple):
    """`truth` is what the pictures should be, in the frames' units. `sigmas` and `colour` are what is stated."""

    kind: str
    frames: list[Frame]
    truth: Floats
    sigmas: list[float] | None = None
    colour: SensorColour = SensorColour()
    showing: Showing | None = None


def shoot(clip: Floats, random: np.random.Generator, speeds: Floats | None = None) -> Shot:
    """With `speeds`, from 0 to 1, the noise follows them as it does under exposure control."""
    shares = np.ones(len(clip))  # of the greatest sigma
    if speeds is not None:
        shares = np.maximum(speeds, random.uniform(0.005, 0.1))
    elif random.random() < 0.1:
        shares = np.exp(-2.5 * np.sin(random.uniform(0, np.pi) + random.uniform(0.1, 0.3) * np.arange(len(clip))) ** 2)
    kind = random.choice(list(_KINDS), p=list(_KINDS.values()))
    return {"plain": _plain, "raw": _raw, "developed": _developed}[kind](clip, shares.astype(np.float32), random)


def _frames(values: Floats, pixel_format: PixelFormat) -> list[Frame]:
    samples = values if pixel_format.bits == 32 else np.rint(values.clip(0, pixel_format.white_level))
    return [Frame(pixels.astype(pixel_format.dtype), pixel_format, index=at) for at, pixels in enumerate(samples)]


def _by_frame(values: Floats, clip: Floats) -> Floats:
    return values.reshape(-1, *[1] * (clip.ndim - 1))


def _plain(clip: Floats, shares: Floats, random: np.random.Generator) -> Shot:
    """Noise that is added to the pictures as they are shown."""
    layout = str(random.choice(("RGB", "Mono", "BayerRG"), p=(0.84, 0.08, 0.08)))
    kind = str(random.choice(("white", "shot", "filtered"), p=(0.76, 0.11, 0.13)))
    sigma = random.uniform(15, 45) if random.random() < 0.8 else log_uniform(1, 30, random)
    sigmas = shares * sigma * (0.55 if layout == "BayerRG" else 1)
    truth = clip @ _LUMA if layout == "Mono" else clip
    samples = mosaic_of(truth) if layout == "BayerRG" else truth
    noise = random.standard_normal(samples.shape, np.float32)
    if kind == "filtered" and layout != "BayerRG":
        noise = _filtered(noise, random) * np.float32(random.uniform(0.25, 0.7))
    if kind != "white":
        read_share = random.uniform(0.03, 0.7)
        noise *= np.sqrt(read_share + (1 - read_share) * samples / 110, dtype=np.float32)
    noisy = samples + noise * _by_frame(sigmas, samples)
    has_impulses = layout != "BayerRG" and random.random() < 0.04
    if has_impulses:
        hit = random.random(noisy.shape[:3]) < random.uniform(0.02, 0.25)
        noisy[hit] = 255 * random.integers(0, 2, noisy[hit].shape)
    pixel_format = PixelFormat(layout, int(random.choice((8, 12, 16, 32), p=(0.85, 0.07, 0.04, 0.04))))
    factor = pixel_format.white_level / 255
    is_stated = kind == "white" and not has_impulses and random.random() < 0.6
    stated = (factor * sigmas).tolist() if is_stated else None
    return Shot(f"plain {layout} {kind}", _frames(noisy * factor, pixel_format), truth * factor, stated)


def _filtered(white: Floats, random: np.random.Generator) -> Floats:
    """Noise as a camera's filters, scaler or codec may leave it: in clumps or rows, and with any share of colour."""

    def shaped(values: Floats, share: float) -> Floats:
        if random.random() < 0.05:  # enlarged by repeating its pixels
            values = values[:, ::2, ::2].repeat(2, 1).repeat(2, 2)[:, : values.shape[1], : values.shape[2]]
        elif random.random() < share:
            across_px, down_px = log_uniform(0.4, 2.5, random) * random.lognormal(0, 0.12, 2)
            clumps = np.array([cv2.GaussianBlur(frame, (0, 0), across_px, sigmaY=down_px) for frame in values])
            values = clumps / clumps.std() + values * max(random.uniform(-0.5, 1), 0)
        return np.asarray(values / values.std())

    grey = white.mean(axis=3) if white.ndim == 4 else white
    noise = shaped(grey, 0.65)
    if random.random() < 0.15:
        noise = noise + random.uniform(0.05, 0.4) * random.standard_normal((*grey.shape[:2], 1), np.float32)
    if white.ndim == 4:
        colour_share = log_uniform(0.2, random.choice((3, 40), p=(0.8, 0.2)), random) * (random.random() < 0.8)
        noise = noise[..., None] + colour_share * shaped(white - grey[..., None], 0.7)
    return np.asarray(noise / noise.std())


def _sensed(light: Floats, shares: Floats, random: np.random.Generator) -> Floats:
    """Samples of `light`, in which white is one, with shot, read and row noise."""
    electrons = log_uniform(60, 900, random) if random.random() < 0.7 else log_uniform(15, 6000, random)  # at white
    read_electrons = log_uniform(0.5, 4 if random.random() < 0.8 else math.sqrt(electrons), random)
    by_frame = _by_frame(electrons / np.maximum(shares, 0.05) ** 2, light)
    counts = random.poisson(light * by_frame) + read_electrons * random.standard_normal(light.shape, np.float32)
    if random.random() < 0.3:
        counts += random.uniform(0, 0.25) * read_electrons * random.standard_normal((*light.shape[:2], 1))
    return np.asarray(counts / by_frame, np.float32)


def _raw(clip: Floats, shares: Floats, random: np.random.Generator) -> Shot:
    layout = str(random.choice(("BayerRG", "Mono"), p=(0.9, 0.1)))
    pixel_format = PixelFormat(layout, int(random.choice((8, 10, 12, 16), p=(0.2, 0.1, 0.6, 0.1))))
    white, optics = pixel_format.white_level, draw_optics(random)
    black = white * random.uniform(0.01, 0.08) * (random.random() < 0.85)
    span = (white - black) * (log_uniform(0.25, 1.1, random) if random.random() < 0.8 else random.uniform(1, 2))
    light = unprocessed(clip, optics, random)
    light, matrix = (light[..., 1], np.ones((1, 1))) if layout == "Mono" else (light, optics.matrix * optics.gains)
    samples = _sensed(light if layout == "Mono" else mosaic_of(light), shares, random)
    is_stated = layout != "Mono" and random.random() < 0.3
    colour = SensorColour(black_level=black, balance=tuple(optics.gains[::2])) if is_stated else SensorColour()
    frames, truth = _frames(black + span * samples, pixel_format), np.minimum(black + span * light, white)
    return Shot(f"raw {layout}", frames, truth, None, colour, Showing(black, matrix / span))


def _developed(clip: Floats, shares: Floats, random: np.random.Generator) -> Shot:
    """The truth is what the same camera makes of the scene in plenty of light."""
    is_linear = random.random() < 0.7
    optics = draw_optics(random) if is_linear else Optics(np.ones(3), np.eye(3), 1.0)
    clean = mosaic_of(unprocessed(clip, optics, random) if is_linear else clip / 255)
    if is_linear or random.random() < 0.6:
        noisy = _sensed(clean, shares, random)
    else:
        sigmas = shares * random.uniform(3, 25) / 255
        noisy = clean + _by_frame(sigmas, clean) * random.standard_normal(clean.shape, np.float32)
    truth, noisy = developed(clean, noisy, optics, random)
    if is_mono := random.random() < 0.06:
        truth, noisy = truth @ _LUMA, noisy @ _LUMA
    return Shot("developed", _frames(noisy, PixelFormat("Mono" if is_mono else "RGB", 8)), truth)
