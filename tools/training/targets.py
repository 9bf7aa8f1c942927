"""What the network should have put out, and how much an error in that will show."""

import math

import numpy as np

from shutterwise.core.analysis.records import Analysed
from shutterwise.core.arrays import Floats, Grey, Planes
from shutterwise.core.methods.learned.features import limits_of
from shutterwise.core.planes.layout import Layout

from .sensors import Shot

ERRORS, WEIGHTS = 12, 9
_GAMMA, _TOE = 2.2, 0.02  # below that share of white, the slope of what is shown rises no further


def targets_of(shot: Shot, analysed: Analysed, layout: Layout, result: Planes, sigmas: Grey) -> Floats:
    """As [channel, y, x] over cells: each plane's error at four pixels, in `sigmas`; then weights as [colour, plane].

    Those lead from such errors to the colours as shown, in units of the frame's own root mean square error, so that
    every frame's decibels count alike.
    """
    (height, width), planes, scale, balance = sigmas.shape, len(result), layout.scale, analysed.balance
    colours = np.einsum("cp,pyx->yxc", layout.to_colours, layout.picture(result))
    colours = colours if layout.is_float else colours.clip(*limits_of(analysed, layout))
    truth = np.atleast_3d(shot.truth[analysed.number])
    truth = scale * (balance.apply(truth) if planes > 1 else truth)
    errors, weights = np.zeros((3, 2, 2, height, width), np.float32), np.zeros((3, 3, height, width), np.float32)
    by_pixel = ((truth - colours) @ np.linalg.inv(layout.to_colours).T).reshape(height, 2, width, 2, planes)
    errors[:planes] = by_pixel.transpose(4, 1, 3, 0, 2) / sigmas
    cells = colours.reshape(height, 2, width, 2, planes).mean(axis=(1, 3)) / scale
    weights[:planes, :planes] = np.einsum("yxsc,cp->spyx", _slopes(shot, analysed, cells), layout.to_colours) * sigmas
    shown = np.einsum("spyx,pabyx->sabyx", weights, errors)
    usual = max(float(np.mean(shown**2)), 0.25 * float(np.mean(weights[:, 0] ** 2)))
    weights /= math.sqrt(usual)
    return np.concatenate([errors.reshape(ERRORS, height, width), weights.reshape(WEIGHTS, height, width)])


def _slopes(shot: Shot, analysed: Analysed, balanced: Floats) -> Floats:
    """Of each colour as it is shown by each as it is denoised, as [y, x, shown, denoised]."""
    count, balance = balanced.shape[2], analysed.balance
    to_sensor = 1 / (balance.curve.slope(balanced) * balance.gains[:count])
    if shot.showing is None:
        return np.asarray(to_sensor[..., None] * np.eye(count))
    black_level, matrix = shot.showing
    light = ((balance.undo(balanced) if count > 1 else balanced) - black_level) @ matrix.T
    return np.asarray(np.maximum(light, _TOE)[..., None] ** (1 / _GAMMA - 1) * matrix * to_sensor[..., None, :])
