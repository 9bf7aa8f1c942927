"""Plain NumPy pieces that the kernels' twins share."""

import numpy as np

DCT = np.cos(np.pi / 8 * np.outer(np.arange(8), np.arange(8) + 0.5)) / 2
DCT[0] /= np.sqrt(2)


def dct(block):
    return (DCT @ block @ DCT.T).T


def inverse_dct(spectrum):
    return DCT.T @ spectrum.T @ DCT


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


def random(*shape, seed=0, scale=100.0):
    return (scale * np.random.default_rng(seed).random(shape)).astype(np.float32)
