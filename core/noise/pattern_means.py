"""Running means of a sensor's columns, rows or pixels, and how much of them is pattern.

Only what has foretold later frames is believed.
"""

import numpy as np

from ..arrays import Floats
from .pattern import Sampling

_MEMORY, _TALLY_MEMORY, _PROOF_MEMORY = 0.99, 0.9, 0.97  # from one look to the next
_FOUND, _LOST, _PROVEN = 5.0, 2.0, 1.5  # in standard errors
_SHOWING = 0.7  # at the edges of an object, half of a still background shows
_LEAST_PROOF = 25.0  # less than this says too little, in squared standard errors
TINY = np.float32(1e-30)


class PatternMeans:
    """Means, compared as steps between neighbours of one colour, since picture that did not cancel is smooth."""

    def __init__(self, shape: tuple[int, ...], sampling: Sampling, faintest: float, needs_proof: bool) -> None:
        """`faintest` is the least pattern that is worth taking out, in sigmas of the noise."""
        self._means, self._weights = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._unit, self._faintest, self._needs_proof = sampling.unit, faintest, needs_proof
        self._left = np.s_[..., : -sampling.unit * sampling.step]
        self._right = np.s_[..., sampling.unit * sampling.step :]
        self._agreement = self._scatter = self._total = self._errors = self._count = 0.0
        self._seen_through = self._expected_through = 0.0
        self.is_found = self.is_suspected = False

    def observe(self, where: slice, values: Floats, weights: Floats) -> None:
        means, before = self._means[where], self._weights[where]
        before *= _MEMORY
        share = weights / (before + weights + TINY)
        both, chi_square = share * before, values - means
        of_steps = np.minimum(both[self._left], both[self._right])
        by_pixel = (of_steps * self._steps(values) * self._steps(means)).reshape(-1, self._unit)
        products = by_pixel @ np.full(self._unit, 0.5, np.float32)
        self._agreement += float(products.sum())
        self._scatter += float(np.vdot(products, products))
        self._total += float(of_steps.sum())
        self._errors += float(np.vdot(both * chi_square, chi_square))
        self._count += int(np.count_nonzero(both))
        means += share * chi_square
        before += weights

    def prove(self, where: slice, values: Floats, weights: Floats) -> None:
        """Weigh values from where picture has passed. Pattern shows through it; a still background would not."""
        expected = self._steps(self._shrunk(where))
        weighted = np.minimum(weights[self._left], weights[self._right]) * expected / 2
        self._seen_through += float(np.vdot(weighted, self._steps(values)))
        self._expected_through += float(np.vdot(weighted, expected))

    def judge(self, sigma: float) -> None:
        """Decide whether there is a pattern, after each look."""
        is_sure = self._agreement > (_LOST if self.is_found else _FOUND) * self._scatter**0.5
        lead = self._seen_through - _SHOWING * self._expected_through
        needed = 0 if self.is_found else _PROVEN * max(self._expected_through, _LEAST_PROOF) ** 0.5
        is_proven = not self._needs_proof or lead > needed
        is_strong = self._agreement > (self._faintest * sigma) ** 2 * self._total
        self.is_found = is_sure and is_proven and is_strong
        self.is_suspected = is_strong and self._agreement > _LOST * self._scatter**0.5
        kept = _TALLY_MEMORY
        self._agreement, self._total = kept * self._agreement, kept * self._total
        self._scatter, self._errors, self._count = kept**2 * self._scatter, kept * self._errors, kept * self._count
        self._seen_through *= _PROOF_MEMORY
        self._expected_through *= _PROOF_MEMORY

    def believed(self, where: slice = np.s_[:]) -> Floats:
        return self._shrunk(where) if self.is_found else np.zeros_like(self._means[where])

    def _shrunk(self, where: slice) -> Floats:
        signal = self._weights[where] * np.float32(max(self._agreement, 0) / (self._total + 1e-30))
        return np.asarray(self._means[where] * signal / (signal + np.float32(self._errors / (self._count + 1) + 1e-9)))

    def _steps(self, values: Floats) -> Floats:
        return values[self._right] - values[self._left]
