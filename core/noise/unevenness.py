"""Noise that differs by place and colour at one level, as after a correction of shading or a white balance."""

import numpy as np

from ..arrays import BlockMap, Floats, Indices

_KNOTS = 5  # across and down, with straight lines between
_COLOURS = 3
_MEMORY = 0.85
_STIFFNESS = 2.0  # in samples
_FAINTEST = 0.17  # as the standard deviation of the logarithm of the variance
_SCATTER, _TEXTURE_UNCERTAINTY = 0.075, 1.5  # the first is the variance of that logarithm in white noise
_BY_CHANCE = 3.0
_LARGEST = np.log(5)
_SOFTENING = 0.15  # of the level, added to each channel so that a black one has a logarithm


class Unevenness:
    """The logarithm of each plane's variance, as a sum of one function of the place and one of each channel's share."""

    def __init__(self, planes: int) -> None:
        terms = _KNOTS**2 + _COLOURS
        self._normal, self._right = np.zeros((terms, terms)), np.zeros((terms, planes))
        self._scatter, self._count = np.zeros(planes), 0.0
        self._terms: Floats | None = None

    def of(self, means: BlockMap) -> BlockMap | None:
        """The factor on the variance of blocks with these `means`, as [plane, row, column]; None for even noise."""
        if self._terms is None:
            return None
        by_place, by_colour = self._terms[:-_COLOURS].T.reshape(-1, _KNOTS, _KNOTS), self._terms[-_COLOURS:].T
        logs = _hats(means.shape[1]) @ by_place @ _hats(means.shape[2]).T
        if len(means) >= _COLOURS:
            logs += np.tensordot(by_colour, _shares(means), 1)
        return np.asarray(np.exp(logs.clip(-_LARGEST, _LARGEST)), np.float32)

    def learn(self, means: BlockMap, rows: Indices, columns: Indices, members: Floats, variance: Floats) -> None:
        """Learn from the `variance[sample, plane]` of blocks of nothing but noise. `members` groups them by level."""
        places = _hats(means.shape[1])[rows, :, None] * _hats(means.shape[2])[columns, None]
        colours = _shares(means[:, rows, columns]).T if len(means) >= _COLOURS else np.zeros((len(rows), _COLOURS))
        features = np.c_[places.reshape(len(rows), -1), colours]
        averaging = members / members.sum(axis=1, keepdims=True)
        within, logs = (values - members.T @ (averaging @ values) for values in (features, np.log(variance)))
        self._normal = _MEMORY * self._normal + within.T @ within
        self._right = _MEMORY * self._right + within.T @ logs
        self._scatter, self._count = _MEMORY * self._scatter + (logs**2).sum(axis=0), _MEMORY * self._count + len(rows)
        terms = np.linalg.solve(self._normal + _STIFFNESS * np.eye(len(self._normal)), self._right)
        explained = (terms * self._right).sum(axis=0) + 1e-9
        left = (self._scatter - explained) / self._count
        # Fine texture that changes looks like noise too, but differs far more from block to block.
        uncertainty = (_FAINTEST**2 + _TEXTURE_UNCERTAINTY * np.maximum(left - _SCATTER, 0)) * self._count
        uncertainty += _BY_CHANCE * len(terms) * left
        terms *= np.maximum(1 - (uncertainty / explained) ** 2, 0)
        terms[:-_COLOURS] -= features.mean(axis=0) @ terms  # the usual block keeps its variance
        self._terms = terms.astype(np.float32) if terms.any() else None


def _hats(count: int) -> Floats:
    """Each knot's share in the blocks along one side, as [block, knot]."""
    distances = np.linspace(0, _KNOTS - 1, count, dtype=np.float32)[:, None] - np.arange(_KNOTS, dtype=np.float32)
    return np.asarray(np.maximum(1 - np.abs(distances), 0))


def _shares(means: Floats) -> Floats:
    """The shares of red, green and blue in the level, as logarithms."""
    lit = np.maximum(means[[0, len(means) // 2, -1]], 0)
    level = lit.mean(axis=0) + np.float32(1)
    return np.asarray(np.log((lit + 1) / level + np.float32(_SOFTENING)))
