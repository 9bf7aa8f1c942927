"""Arrays in, arrays out: denoising and exposure control, with no devices, files or windows."""

from typing import TYPE_CHECKING

from .facade import import_on_use

if TYPE_CHECKING:
    from .colour.sensor import SensorColour
    from .denoised import Denoised
    from .denoiser import Denoiser, denoise
    from .errors import InputError, ShutterwiseError
    from .exposure.controller import ExposureController, Request
    from .exposure.meter import Measurement, Meter
    from .exposure.settings import ExposureSettings, Limits, Range
    from .frame import Frame, PixelFormat
    from .look import Look
    from .motion.registration import Shift
    from .noise.calibration import Calibration, GainNoise

__all__ = [
    "Calibration",
    "Denoised",
    "Denoiser",
    "ExposureController",
    "ExposureSettings",
    "Frame",
    "GainNoise",
    "InputError",
    "Limits",
    "Look",
    "Measurement",
    "Meter",
    "PixelFormat",
    "Range",
    "Request",
    "SensorColour",
    "Shift",
    "ShutterwiseError",
    "denoise",
]

import_on_use(globals(), (
    "errors", "colour.sensor", "frame", "denoised", "look", "exposure.settings", "noise.calibration",
    "motion.registration", "exposure.meter", "exposure.controller", "denoiser",
))  # fmt: skip
