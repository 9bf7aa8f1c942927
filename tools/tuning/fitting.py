"""Levenberg and Marquardt's damped Gauss-Newton steps on the logarithms of the constants, for the best mean PSNR."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from shutterwise.core.arrays import Floats

from ..quality.cases import Case
from .constants import Constant, rewritten, use

Map = Callable[[Callable[[Case], Any], Sequence[Case]], Iterable[Any]]  # `map`, or that of a pool of processes

_CROP_PX, _CROP_FRAMES = 128, 16
_NUDGE = 1.1  # large, since the denoiser's decisions make small differences rough
_LONGEST_STEP = np.log(1.5)
_DAMPINGS = (0.03, 0.3, 3, 30)
_SAMPLE_STRIDE = 5  # of the errors, so that a case's Jacobian takes about 100 MB
_OPTIONS: dict[str, Any] = {"threads": 1}


class Step(NamedTuple):
    source: str
    values: Floats
    score_db: float


def set_up(look_ahead: int) -> None:
    """Prepare a process to score crops."""
    cv2.setNumThreads(1)
    _OPTIONS["look_ahead"] = look_ahead


def crop_of(case: Case, random: np.random.Generator) -> Case:
    """A part of a case, in 16 bits: rounding to 8 would hide what a nudge does."""
    first, top, left = (
        2 * int(random.integers(max(size - part, 0) // 2 + 1))
        for size, part in zip(case.truth.shape, (_CROP_FRAMES, _CROP_PX, _CROP_PX), strict=False)
    )
    part = np.s_[first : first + _CROP_FRAMES, top : top + _CROP_PX, left : left + _CROP_PX]
    truth, noisy = (frames[part].astype(np.uint16) * 257 for frames in (case.truth, case.noisy))
    return Case(truth, noisy, None if case.sigmas is None else 257 * case.sigmas[part[0]])


def score_db(source: str, crops: Sequence[Case], map_over: Map = map) -> float:
    """The mean PSNR with the constants of this `source`."""
    return float(np.mean(list(map_over(partial(_psnr_db, source), crops))))


def fit(source: str, constants: Sequence[Constant], crops: Sequence[Case], map_over: Map = map) -> Iterator[Step]:
    """Steps, each better than the last, until there is no better one."""
    best = Step(source, np.array([each.value for each in constants], float), score_db(source, crops, map_over))
    while True:
        nudges = np.where(best.values * _NUDGE > [each.highest for each in constants], 1 / _NUDGE, _NUDGE)
        factors = np.vstack([np.ones(len(nudges)), np.diag(nudges - 1) + 1])
        sources = [rewritten(source, constants, best.values * row) for row in factors]
        parts = map_over(partial(_normal_equations, sources, np.log(nudges)), crops)
        curvature, gradient = (np.mean(each, axis=0) for each in zip(*parts, strict=True))
        # The second term holds still the constants that these crops say next to nothing of.
        stiffness = np.diag(np.diag(curvature) + 0.01 * np.diag(curvature).mean() + 1e-12)
        tried = []
        for damping in _DAMPINGS:
            step = -np.linalg.solve(curvature + damping * stiffness, gradient).clip(-_LONGEST_STEP, _LONGEST_STEP)
            values = np.minimum(best.values * np.exp(step), [each.highest for each in constants])
            changed = rewritten(source, constants, values)
            tried.append(Step(changed, values, score_db(changed, crops, map_over)))
        if not (better := [step for step in tried if step.score_db > best.score_db]):
            return
        best = max(better, key=lambda step: step.score_db)
        yield best


def _psnr_db(source: str, crop: Case) -> float:
    use(source)
    return crop.psnr_db(crop.denoised(**_OPTIONS))


def _errors(source: str, crop: Case) -> Floats:
    use(source)
    return np.asarray((crop.denoised(**_OPTIONS).astype(np.float32) - crop.truth).ravel()[::_SAMPLE_STRIDE])


def _normal_equations(sources: Sequence[str], log_nudges: Floats, crop: Case) -> tuple[Floats, Floats]:
    """JᵀJ and Jᵀe over the squared error, which makes the step one on its logarithm. The first source has no nudge."""
    errors = _errors(sources[0], crop)
    jacobian = np.array([_errors(source, crop) - errors for source in sources[1:]])
    jacobian /= log_nudges[:, None]
    return jacobian @ jacobian.T / float(errors @ errors), jacobian @ errors / float(errors @ errors)
