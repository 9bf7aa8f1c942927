"""Fixed pattern from frames that show nothing: those under a lens cap, and those of a plain surface."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..frame import Frame
from .calibration import Calibration, DarkPattern
from .pattern import NO_PIXELS, Pattern, Sampling

_BRIGHTEST_DARK, _MOST_ZEROS = 0.04, 0.9  # shares of white, and of the samples
_PLAIN_LEVELS = 0.15, 0.85
_SHADING_PX, _MARKS_PX, _STRONGEST_MARKS = 12, 2, 0.015
_DEGREE = 4
_FAINTEST = 0.15  # the least share of pattern in what was measured, as variance


class _Average(NamedTuple):
    """The mean of some frames, as [row, sample]."""

    mean: Floats
    error: Floats  # other noise of the size that the mean has
    zeros: float  # their share
    last: Frame


def fit_dark(frames: Iterable[Frame], calibration: Calibration) -> DarkPattern:
    """The dark pattern, from an even number of frames with one gain."""
    mean, error, zeros, last = _average(frames)
    noise = float(np.sqrt(calibration.variance(np.array(calibration.black_level), last.gain_db or 0)))
    if mean.mean() > calibration.black_level + _BRIGHTEST_DARK * calibration.white_level + noise:
        raise InputError("the picture is not dark: put the lens cap on, and try again")
    if zeros > _MOST_ZEROS:
        raise InputError("the dark picture is all zeros, which hides its pattern: raise the camera's black level")
    sampling = Sampling.of(last.pixel_format)
    for colour in sampling.colours(mean):
        colour -= colour.mean()
    # Samples that were cut off at zero did not follow the pattern.
    return DarkPattern(last.gain_db or 0.0, _parts(mean / (1 - zeros), error / (1 - zeros), sampling))


def fit_flat(frames: Iterable[Frame], calibration: Calibration) -> Pattern:
    """How much more each sample responds than those around it, as a share. The lens's shading is left out."""
    mean, error, _, last = _average(frames)
    for dark, share in calibration.dark_shares(last.gain_db):
        mean -= share * dark.in_rows(0, len(mean))
    mean -= calibration.black_level
    if not _PLAIN_LEVELS[0] < mean.mean() / (calibration.white_level - calibration.black_level) < _PLAIN_LEVELS[1]:
        raise InputError("the surface is too dark or too bright at every exposure: change the light, and try again")
    sampling = Sampling.of(last.pixel_format)
    for colour, its_error in zip(sampling.colours(mean), sampling.colours(error), strict=True):
        shading = np.maximum((slopes := _smooth_surface(colour)) + _blurred(colour - slopes, _SHADING_PX), 1)
        colour[:], its_error[:] = colour / shading - 1, its_error / shading
        unstriped = colour - colour.mean(axis=0) - colour.mean(axis=1, keepdims=True)
        if _blurred(unstriped, _MARKS_PX).std() > _STRONGEST_MARKS:
            raise InputError("the surface is not plain: fill the view with blank paper, far out of focus")
    return _parts(mean, error, sampling)


def _smooth_surface(values: Floats) -> Floats:
    """A polynomial fit. A blur alone would level shading off at the edges."""
    down, across = (np.linalg.qr(np.vander(np.linspace(-1, 1, side), _DEGREE + 1))[0] for side in values.shape)
    return np.asarray(down @ (down.T @ values @ across) @ across.T)


def _blurred(values: Floats, sigma_px: float) -> Floats:
    return cv2.GaussianBlur(np.ascontiguousarray(values), (0, 0), sigma_px)


def _average(frames: Iterable[Frame]) -> _Average:
    sums, zeros, count = [np.zeros(1), np.zeros(1)], 0.0, 0
    for count, frame in enumerate(frames, 1):
        sums[count % 2] = sums[count % 2] + frame.pixels.reshape(len(frame.pixels), -1)
        zeros += float(np.mean(frame.pixels == 0))
    return _Average((sums[0] + sums[1]) / count, (sums[0] - sums[1]) / count, zeros / count, frame)


def _parts(mean: Floats, error: Floats, sampling: Sampling) -> Pattern:
    """The pattern's columns, rows and pixels. Each is shrunk by the share of it that is noise."""
    both = np.array([mean, error])
    columns = np.stack([both[:, parity :: sampling.step].mean(axis=1) for parity in range(sampling.step)], axis=1)
    both -= columns[:, np.arange(len(mean)) % sampling.step]
    rows = both.mean(axis=2)
    both -= rows[..., None]
    pixels = _shrunk(*both)
    return Pattern(_shrunk(*columns), _shrunk(*rows), pixels if pixels.any() else NO_PIXELS).as_stored()


def _shrunk(values: Floats, errors: Floats) -> Floats:
    # By absolute values, so that a few hot pixels do not speak for the rest.
    share = 1 - (np.abs(errors).mean() / (np.abs(values).mean() + 1e-30)) ** 2
    return np.asarray(values * (share if share > _FAINTEST else 0), np.float32)
