"""Noise by brightness. Samples are judged only against others of their own level, so no region speaks for another."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices

GROUPS = 12
NOTHING = 1e-7  # an energy that only rounding errors reach, in working units
_REMEMBERED_FRAMES = 16
_HOPELESS = 0.8  # a bias, as a share of the variance, beyond which a finding says next to nothing
_BY_CHANCE = 3.0
_REACH = 0.05  # how far the curves hold beyond their ends, as a share of their length
_FREEDOM = 0.5  # how fast the logarithm of the variance may change with that of the level, as a standard deviation


class Findings(NamedTuple):
    """What the samples of each group of levels say."""

    levels: Floats
    variance: Floats  # [group, plane]
    counts: Floats  # 1 over the relative variance that chance gives it
    bias: Floats  # by how much picture that did not cancel may have raised its sum over the planes

    @property
    def weights(self) -> Floats:
        bias = np.minimum(self.bias / self.variance.sum(axis=1), 30)
        return np.asarray(1 / (1 / self.counts + bias**2 + (bias / _HOPELESS) ** 6))


def groups_of(levels: Floats) -> Indices:
    """Each level's group. Groups are narrow at the dark end, where noise changes fastest."""
    above = levels - levels.min()
    return np.asarray(np.sqrt(above * (0.999 * GROUPS**2 / (float(above.max()) + NOTHING))), np.intp)


def joined(groups: Indices, fewest: int) -> Indices:
    """The groups, with each that has too few members joined to the next brighter one."""
    renamed, size, current = [], 0, 0
    counts = np.bincount(groups).tolist()
    for group, count in enumerate(counts):
        if size >= fewest and sum(counts[group:]) >= fewest / 2:
            size, current = 0, group
        size += count
        renamed.append(current)
    return np.array(renamed)[groups]


def members_of(groups: Indices) -> Floats:
    """A matrix [group, member] of ones and zeros, for the groups that have any."""
    members = groups == np.arange(GROUPS)[:, None]
    return np.asarray(members[members.any(axis=1)], float)


def rank_in_group(groups: Indices) -> Indices:
    """Each item's place among those of its own group."""
    order = np.argsort(groups.astype(np.uint8), kind="stable")
    counts, ranks = np.bincount(groups), np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


class LevelCurves:
    """Noise as `curves[level, plane]` at rising `levels`, learnt from the last frames."""

    def __init__(self) -> None:
        self.levels, self.curves = np.zeros(0), np.zeros((0, 0))
        self._taught: deque[Findings] = deque(maxlen=_REMEMBERED_FRAMES)
        self._shares: deque[float] = deque(maxlen=_REMEMBERED_FRAMES)

    def at(self, levels: Floats) -> Floats:
        return np.transpose([np.interp(levels, self.levels, curve) for curve in self.curves.T])

    def covers(self, levels: Floats) -> Floats:
        """One for levels whose noise has been learnt, and zero for those darker or brighter than any so far."""
        darkest, brightest = self.levels[[0, -1]]
        reach = _REACH * (brightest - darkest) + np.sqrt(self.curves[0].mean())
        return np.asarray((darkest - reach < levels) & (levels < brightest + reach), float)

    def fade(self, kept: float) -> None:
        self._shares = deque((kept * share for share in self._shares), _REMEMBERED_FRAMES)

    def learn(self, found: Findings, scale: float) -> None:
        """Learn from a frame whose noise is `scale` times the curves'. The noisiest frames teach most."""
        self._taught.append(found._replace(variance=found.variance / scale, bias=found.bias / scale))
        self._shares.append(scale)
        levels, variance, counts, bias = (np.concatenate(field) for field in zip(*self._taught, strict=True))
        shares = np.repeat(self._shares, [len(one.levels) for one in self._taught]) / max(self._shares) + 1e-9
        members = members_of(groups_of(levels)) * (shares * Findings(levels, variance, counts, bias).weights)
        members /= members.sum(axis=1, keepdims=True)
        # Chance averages out over frames. Picture that did not cancel does not.
        self._smooth(Findings(members @ levels, members @ variance, 1 / (members**2 @ (1 / counts)), members @ bias))

    def _smooth(self, pooled: Findings) -> None:
        """Let uncertain groups follow the sure ones beside them, as far as the gap between their levels suggests."""
        levels, sigmas = pooled.levels, np.sqrt(pooled.variance.mean(axis=1))
        by_ratio = np.diff(np.log(levels - levels[0] + 0.02 * (levels[-1] - levels[0]) + NOTHING))
        by_noise = 2 * np.diff(levels) / np.minimum(sigmas[1:], sigmas[:-1])
        steps = np.diff(np.eye(len(levels)), axis=0) / (_FREEDOM * np.minimum(by_ratio, by_noise) + 0.01)[:, None]
        weights = pooled.weights + 1e-10
        line = _rising_line(levels, pooled.variance.sum(axis=1), weights)[:, None]
        logs = np.linalg.solve(np.diag(weights) + steps.T @ steps, weights[:, None] * np.log(pooled.variance / line))
        most = pooled.variance * (1 + _BY_CHANCE / np.sqrt(pooled.counts[:, None]))  # picture only ever adds
        self.levels, self.curves = levels, np.minimum(line * np.exp(logs), most)


def _rising_line(levels: Floats, variance: Floats, weights: Floats) -> Floats:
    """The line of shot and read noise: by least relative squares, or level if the variance does not rise."""
    above, weights = levels - levels[0], weights / variance**2
    centre, mean = weights @ above / weights.sum(), weights @ variance / weights.sum()
    slope = max((weights * (above - centre)) @ variance / (weights @ (above - centre) ** 2 + 1e-30), 0)
    return np.asarray(np.maximum(mean + slope * (above - centre), variance.min()))
