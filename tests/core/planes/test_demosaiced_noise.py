import math

import numpy as np

from shutterwise.core.colour.detail import Balance
from shutterwise.core.planes.demosaic import Demosaicer
from shutterwise.core.planes.demosaiced_noise import WHITE_NOISE
from shutterwise.core.planes.kernels import MARGIN, NO_CLIPPING
from shutterwise.core.vectors.dct import MATRIX
from shutterwise.core.vectors.jit import aligned_zeros
from shutterwise.core.workers import Workers


def test_the_tables_are_what_the_demosaicer_makes_of_white_noise():
    side, sigma = 512, 10.0
    demosaicer = Demosaicer("BayerRG", side, side, Workers(1))
    layers = demosaicer.brightness, demosaicer.colour
    made = [aligned_zeros(*layer.shape) for layer in layers]
    noise = np.random.default_rng(0).normal(128, sigma, (side, side)).round().astype(np.uint8)
    demosaicer.split(noise, 1.0, Balance(), NO_CLIPPING, math.inf, sigma, *made)
    for layer, planes, table in zip(layers, made, WHITE_NOISE, strict=True):
        inside = planes[:, MARGIN + 4 : MARGIN + layer.height - 4, MARGIN + 4 : MARGIN + layer.width - 4]
        blocks = inside.reshape(layer.planes, -1, 8, inside.shape[2] // 8, 8).transpose(0, 1, 3, 4, 2)
        variance = (MATRIX @ blocks @ MATRIX.T).var(axis=(1, 2)) / sigma**2
        measured = (variance + variance.transpose(0, 2, 1)) / 2
        assert np.allclose(table, measured, rtol=0.006, atol=0), measured.round(6).tolist()
