"""Plain NumPy pieces that the kernels' twins share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shutterwise.core.motion.tile_warp import LOSS, SHARP, TAPS
from shutterwise.core.motion.warp import UNUSABLE

DCT = np.cos(np.pi / 8 * np.outer(np.arange(8), np.arange(8) + 0.5)) / 2
DCT[0] /= np.sqrt(2)


def dct(block):
    return (DCT @ block @ DCT.T).swapaxes(-1, -2)


def inverse_dct(spectrum):
    return DCT.T @ spectrum.swapaxes(-1, -2) @ DCT


def block(picture, y, x):
    return picture[..., y : y + 8, x : x + 8].astype(float)


def sum_around(values):
    padded = np.pad(values, 1)
    return sum(padded[y : y + 8, x : x + 8] for y in range(3) for x in range(3))


def bilinear(picture, x, y):
    left, top = int(x), int(y)
    across, down = (1 - x + left, x - left), (1 - y + top, y - top)
    return sum(down[j] * across[i] * block(picture, top + j, left + i) for i in (0, 1) for j in (0, 1))


def gradients(picture, y, x):
    return (block(picture, y, x + 1) - block(picture, y, x - 1)) / 2, (
        block(picture, y + 1, x) - block(picture, y - 1, x)
    ) / 2


def _lanczos(position, length):
    """The weights of `length` pixels for each position."""
    distance = np.arange(length) - np.floor(np.asarray(position)[..., None] * 32 + 0.5) / 32
    weights = np.sinc(distance) * np.sinc(distance / 3.5) * (np.abs(distance) < 3)
    return weights / weights.sum(axis=-1, keepdims=True)


def warp(planes, x, y, shear_x, shear_y):
    """The block at (x, y) of each plane, and the corner that it came from."""
    if max(abs(x - round(x)) + 3.5 * abs(shear_x), abs(y - round(y)) + 3.5 * abs(shear_y)) < 0.07:
        return block(planes, round(y), round(x)), round(x), round(y)
    if 3.5 * max(abs(shear_x), abs(shear_y)) < 0.035:
        shear_x = shear_y = 0
    lines, steps = int(y) - 3 + np.arange(15), np.arange(8)
    across = _lanczos(x + steps + shear_x * (lines[:, None] - y - 3.5), planes.shape[2])
    down = _lanczos(y - lines[0] + steps[:, None] + shear_y * (steps - 3.5), 15)
    return np.einsum("pli,jil->pji", np.einsum("plx,lix->pli", planes[:, lines], across), down), x, y


def match_brightness(blocks, tone, basis):
    """The blocks, and the factor for their variance."""
    toned, powers, spoilt = [], [], 0
    for values, curve in zip(np.einsum("cp,pyx->cyx", basis[1], blocks), tone, strict=False):
        bends = np.maximum(values[..., None] - curve["knots"], 0) @ curve["changes"]
        toned.append(np.minimum(curve["offset"] + curve["slope"] * values + bends, curve["white"]))
        slope = curve["slope"] + curve["changes"][curve["knots"] < values.mean()].sum()
        powers.append(max(slope, 0.3 * curve["slope"]) ** 2)
        spoilt += (values > curve["saturated"]).sum()
    return np.einsum("pc,cyx->pyx", basis[0], toned), UNUSABLE if spoilt > 2 * len(blocks) else np.mean(powers)


def random(*shape, seed=0, scale=100.0):
    return (scale * np.random.default_rng(seed).random(shape)).astype(np.float32)


def corner(model, left, top, side=8):
    middle = (side - 1) / 2
    return model[:2] @ (left + middle, top + middle, 1) - middle


def can_warp(planes, x, y):
    return 5 <= x <= planes.shape[2] - 14 and 5 <= y <= planes.shape[1] - 14


def between_pixels(position):
    return 4 * (position % 1) * (1 - position % 1)


def warp_tile(planes, model, left, top, kind=SHARP):
    """A tile's pixels; and for each of its blocks (x, y, softening across, softening down), or None."""
    (x, y), shear_x, shear_y = corner(model, left, top, 16), model[0, 1], model[1, 0]
    pixels, places, zoom = np.zeros((len(planes), 16, 16)), [], np.abs(np.diag(model) - (1 + shear_x * shear_y, 1, 1))
    if not (5 <= x <= planes.shape[2] - 22 and 5 <= y <= planes.shape[1] - 23 and zoom.max() < 0.008):
        for down, across in 8 * np.mgrid[:2, :2].reshape(2, -1).T:
            places.append(None)
            if can_warp(planes, *(at := corner(model, left + across, top + down))):
                pixels[:, down : down + 8, across : across + 8], *at = warp(planes, *at, shear_x, shear_y)
                places[-1] = *at, *between_pixels(np.array(at))
        return pixels, places
    if max(abs(x - round(x)) + 7.5 * abs(shear_x), abs(y - round(y)) + 7.5 * abs(shear_y)) < 0.07:
        x, y, shear_x, shear_y = round(x), round(y), 0, 0
    first, rest = divmod(y - 7.5 * abs(shear_y), 1)
    lines, taps = np.zeros((len(planes), 25, 16)), TAPS[kind]
    for line, source in enumerate(range(int(first) - 3, int(first) + 21)):
        start, phase = divmod(int((x + shear_x * (source - y - 7.5)) * 32 + 0.5), 32)
        lines[:, line] = sliding_window_view(planes[:, source, start - 3 : start + 20], 8, 1) @ taps[4 * phase]
    for column in range(16):
        place = int((round(32 * rest) / 32 + shear_y * (column - 7.5) + 7.5 * abs(shear_y)) * 128 + 0.5)
        late = int(place > 128)
        windows = sliding_window_view(lines[:, late : late + 23, column], 8, 1)
        pixels[..., column] = windows @ taps[place - 128 * late]
    for down, across in 8 * np.mgrid[:2, :2].reshape(2, -1).T:
        at = np.array([x + across + shear_x * (down - 4), y + down + shear_y * (across - 4)])
        places.append((*at, *(LOSS * between_pixels(at))))
    return pixels, places
