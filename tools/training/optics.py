"""From pictures as they are shown back to the light on a sensor (Brooks and others, CVPR 2019)."""

import math
from typing import NamedTuple

import numpy as np

from shutterwise.core.arrays import Floats

_USUAL_CROSSTALK = np.array([[0, 0.55, 0.1], [0.2, 0, 0.3], [0.05, 0.6, 0]])  # that a camera's matrix takes out


class Optics(NamedTuple):
    """A sensor's colours are shown after `gains`, `matrix` and `gamma`."""

    gains: Floats
    matrix: Floats
    gamma: float


def log_uniform(low: float, high: float, random: np.random.Generator) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw_optics(random: np.random.Generator) -> Optics:
    is_balanced = random.random() < 0.1
    gains = np.array([1.0] * 3 if is_balanced else [log_uniform(1.2, 3, random), 1, log_uniform(1.3, 4.2, random)])
    others = random.uniform(0.3, 1.3) * _USUAL_CROSSTALK * random.lognormal(0, 0.3, (3, 3))
    others = (random.normal(0, 0.1, (3, 3)) - others) * (1 - np.eye(3))
    return Optics(gains, others + np.diag(1 - others.sum(axis=1)), random.uniform(1.9, 2.4))


def unprocessed(clip: Floats, optics: Optics, random: np.random.Generator) -> Floats:
    """The light that each colour gets, where green's is one for white."""
    shown = clip / np.float32(255)
    without_contrast = 0.5 - np.sin(np.arcsin(1 - 2 * shown) / 3)  # undoes a smoothstep
    shown += np.float32(random.uniform(0, 1.5)).clip(0, 1) * (without_contrast - shown)
    to_sensor = np.linalg.inv(optics.matrix * optics.gains).astype(np.float32)
    return np.asarray((shown.clip(0) ** np.float32(optics.gamma) @ to_sensor.T).clip(0))
