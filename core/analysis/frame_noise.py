"""From a profile of noise to the variance of each block of a frame, through any balance, flicker and strength."""

import math

import numpy as np

from ..arrays import BlockMap, Floats
from ..frame import Frame
from ..mosaics import SITE_SHARES
from ..motion.pyramid import HALF_SIZE_NOISE
from ..noise.profile import NoiseProfile, usual_variance
from ..noise.sampling import BAND
from .balancing import Balancing
from .curving import NoiseLine
from .records import Entry, FrameNoise, captured_levels
from .window import Context

# The share of white noise's variance that is left at full size, at half size and so on.
_LEVEL_NOISE = np.array([1, HALF_SIZE_NOISE, *(0.0158 / 4**level for level in range(14))])
_USUAL_LEVEL = 0.25  # of white
_LINE_LEVELS = np.array([1 / 8, 1 / 2])  # of white
_BENDING = 3.0  # times a curve's knee


class NoiseModel:
    """The arithmetic of noise for one stream under one `Balancing`. It learns nothing."""

    def __init__(self, context: Context, balancing: Balancing) -> None:
        self._layout, self._calibration, self.balancing = context.layout, context.calibration, balancing
        self._white_in_band = float(context.layout.white_noise[0][0, BAND].sum())
        self._curve = balancing.balance.curve.scaled(context.layout.scale)

    def is_known(self, frame: Frame, sigma: float | None) -> bool:
        calibration = self._calibration
        return sigma is not None or bool(calibration and calibration.independent_noise and frame.gain_db is not None)

    def known_profile(self, entry: Entry) -> NoiseProfile | None:
        """The stated or the calibrated noise, if there is one."""
        layout, sigma = self._layout, entry.stated_sigma
        if not self.is_known(entry.frame, sigma):
            return None
        if sigma is not None and self._curve.is_straight:
            return NoiseProfile.white(entry.noise_gain * (sigma * layout.scale) ** 2, layout.white_noise[0])
        values = np.linspace(0, 1, 33) ** 2 * entry.white_level
        by_colour = self._calibrated(entry.frame, values) if sigma is None else np.full((3, 1), sigma**2)
        levels = self._curve.apply(values * layout.scale)
        variance = SITE_SHARES * (self.balancing.balance.gains * layout.scale) ** 2 @ by_colour
        curves = np.tile(variance * self._curve.slope(levels) ** 2, (layout.planes, 1))
        return NoiseProfile(levels, curves, layout.white_noise[0])

    def known_line(self, frame: Frame, sigma: float | None) -> NoiseLine:
        """The stated or the calibrated noise, which must be known."""
        if sigma is not None:
            return NoiseLine()
        assert self._calibration
        levels = _LINE_LEVELS * self._layout.first_white_level
        return NoiseLine.through(levels, self._calibration.variance(levels, frame.gain_db or 0.0))

    def line_of(self, profile: NoiseProfile) -> NoiseLine:
        """What a measured profile says of the sensor's own samples, where the scene is grey."""
        balance, scale = self.balancing.balance, self._layout.scale
        variances = profile.curves[0] * self.in_samples(profile) / self._curve.slope(profile.levels) ** 2
        slope, start = NoiseLine.through(self._curve.undo(profile.levels) / scale, variances / scale**2)
        mean_gain = float(SITE_SHARES @ balance.gains)
        return NoiseLine(slope / mean_gain, balance.black_level + (start - balance.black_level) / mean_gain)

    def sigmas_of(self, entry: Entry, profile: NoiseProfile) -> tuple[list[float], float]:
        """The sigmas of the sensor's samples at black, grey and white; and a usual one of balanced samples."""
        scale, curve = self._layout.scale, self._curve
        levels = curve.apply(np.array([0, 0.5, 1]) * entry.white_level * scale)
        to_samples = math.sqrt(self.in_samples(profile)) / scale
        balanced = np.multiply(profile.sigmas_at(*levels), to_samples)
        usual = (balanced[0] + balanced[2]) / 2
        if not curve.is_straight:  # the curve's bias counts most where it bends most
            usual = to_samples * profile.sigmas_at(curve.factor * math.sqrt(_BENDING * curve.knee))[0]
        return (balanced / curve.slope(levels) / math.sqrt(entry.noise_gain)).tolist(), usual

    def gains(self, frame: Frame, sigma: float | None, white_level: float) -> tuple[float, float]:
        """How much the balance raises the noise: `Entry.noise_gain` and `Entry.red_blue_noise_gain`."""
        if (balance := self.balancing.balance).is_neutral:
            return 1.0, 1.0
        variance = np.ones(3) if sigma is not None else self.balancing.colour_noise
        if sigma is None and self.is_known(frame, None):
            variance = self._calibrated(frame, np.array([_USUAL_LEVEL * white_level]))[:, 0] + 1e-12
        balanced = variance * balance.gains**2 / (SITE_SHARES @ variance)
        return float(SITE_SHARES @ balanced), float(balanced[::2].mean())

    def in_samples(self, profile: NoiseProfile) -> float:
        """The variance of the frame's samples for each unit of a profile's. They differ after demosaicing."""
        if len(self._layout.layers) == 1:
            return 1.0
        return float(profile.spectrum[0, BAND].sum()) / self._white_in_band

    def of_frame(
        self, entry: Entry, profile: NoiseProfile, means: BlockMap, row_gains: Floats | None
    ) -> tuple[FrameNoise, Floats]:
        """The noise of a frame whose blocks have these `means`, and its variance on each level of the pyramid."""
        layout, in_samples = self._layout, self.in_samples(profile)
        variance = profile.variance_at(profile.refined(captured_levels(means, row_gains)))
        if profile.unevenness is not None:
            variance = variance * profile.unevenness
        usual, where_textured = usual_variance(variance, means, entry.white_level * layout.scale)
        slopes = None if self._curve.is_straight else self._curve.slope(means[0])
        if slopes is not None:
            usual = usual_variance(variance / slopes**2, means, entry.white_level * layout.scale)[0]
        sigma = math.sqrt(usual * in_samples / entry.noise_gain) / layout.scale
        if row_gains is not None:
            variance = variance / row_gains[:, None] ** 2
        variance = np.maximum(variance * entry.strength**2, layout.least_variance, dtype=np.float32)
        # Of a mosaic's two planes of colour, the first has no green in it.
        by_plane = np.array([[[in_samples * entry.red_blue_noise_gain / entry.noise_gain]], [[in_samples]]], np.float32)
        spectra = [profile.spectrum, *(table * by_plane for table in layout.white_noise[1:])]
        on_levels = (where_textured + layout.least_variance) * _LEVEL_NOISE
        on_levels[1:] *= profile.spectrum[0, :3, :3].sum() / 9
        return FrameNoise(profile, sigma, variance, spectra, slopes), on_levels

    def _calibrated(self, frame: Frame, values: Floats) -> Floats:
        """The variance of the frame's samples as [colour, value], where it is grey and green has these values."""
        assert self._calibration
        balance = self.balancing.balance
        by_colour = (values - balance.offsets[:, None]) / balance.gains[:, None]
        return self._calibration.variance(by_colour, frame.gain_db or 0.0)
