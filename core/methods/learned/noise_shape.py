"""What kind of noise a frame has, whatever its strength; and how far the network can be trusted with it."""

import math

import numpy as np

from ...analysis.records import FrameNoise
from ...arrays import Floats
from ...vectors.bands import BAND_OF, BANDS, SIZES

_COARSE, _MIDDLE, _FINE = slice(3), slice(3, 5), slice(5, None)  # among the bands
_NEGLIGIBLE = 0.05  # a band's variance, as a share of the mean in brightness
_ALIKE, _WORST_SHARE, _BOLDNESS = 16, 0.15, 1.3  # so many clips, of which the worst few decide


def by_band(spectrum: Floats) -> Floats:
    """The sum over each band's coefficients."""
    return np.bincount(BAND_OF, spectrum.ravel(), BANDS).astype(np.float32)


def coarseness(sums: Floats, coarse: slice = _COARSE, finer: slice = slice(_COARSE.stop, None)) -> Floats:
    """The log of the sigma in some bands over that in others, from `sums[..., band]`."""
    one, other = (np.einsum("...b->...", sums[..., part]) / SIZES[part].sum() for part in (coarse, finer))
    return np.asarray(0.5 * np.log((one + 1e-20) / (other + 1e-20)).clip(-6, 6))


def shares_of(noise: FrameNoise) -> Floats:
    """The variance as [plane, band], as shares of the whole in brightness."""
    spectra = [by_band(spectrum) for layer in noise.spectra for spectrum in layer]
    variances = np.resize(noise.variance.mean(axis=(1, 2)), len(spectra))[:, None] * spectra
    return np.asarray(variances / variances[0].sum())


def _brightness_and_colour(noise: FrameNoise) -> tuple[Floats, Floats]:
    shares = shares_of(noise)
    return shares[0], shares[1:].sum(axis=0) / 2


def describe(noise: FrameNoise) -> tuple[float, ...]:
    """For the network: how coarse it is, how much of it is at the finest scale, how coloured, and how lasting."""
    brightness, colour = _brightness_and_colour(noise)
    slopes = float(coarseness(brightness)), float(coarseness(brightness, _MIDDLE, _FINE))
    return *slopes, 0.5 * math.log(colour.sum() + _NEGLIGIBLE), math.log(noise.profile.persistence)


def signature_of(noise: FrameNoise) -> Floats:
    """Logs of sigmas: of each band in brightness and in colour, and of the mean of many frames.

    The last two set mono, RGB and mosaics apart.
    """
    variances = 64 * np.array(_brightness_and_colour(noise))[:, 1:] / SIZES[1:] + _NEGLIGIBLE
    logs = 0.5 * np.log([*variances.ravel(), noise.profile.persistence])
    return np.array([*logs, len(noise.variance), len(noise.spectra)], np.float32)


def trust_for(signature: Floats, known: Floats, reach: tuple[float, float]) -> float:
    """The share of the network's correction to take, by how it did on the noise that is most like this.

    Each row of `known` is a clip's signature, and then the share that would have been best for that clip. Up to twice
    that share does no harm. Trust fades as the sigma in any band differs from the nearest clip's by factors of `reach`.
    """
    distances = np.abs(known[:, :-1] - signature).max(axis=1)
    nearest = np.argsort(distances, kind="stable")[:_ALIKE]
    safe_share = _BOLDNESS * np.quantile(known[nearest, -1], _WORST_SHARE)
    familiar, strange = map(math.log, reach)
    familiarity = (strange - distances[nearest[0]]) / (strange - familiar)
    return float(np.clip([safe_share, familiarity], 0, 1).prod())
