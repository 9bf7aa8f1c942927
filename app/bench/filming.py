"""Films the simulator under one rule of exposure, and keeps the truth."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from shutterwise.core import ExposureController, ExposureSettings, Frame, Meter, Range
from shutterwise.drivers import CameraOptions, Simulator, Truth

from ..settings.settings import Settings
from .measures import psnr_db, squared_error

SHORT, LONG, PLAIN = "constant short", "longest", "plain law"
BUDGETED, AUTOMATIC = "budget of 1 px", "automatic"
BEST_CONSTANT = "best constant"
# A number is a constant exposure in microseconds.
_RULES: dict[str, float | ExposureSettings] = {
    SHORT: 1000.0,
    LONG: math.inf,
    PLAIN: ExposureSettings(mode="plain"),
    BUDGETED: ExposureSettings(blur_budget_px=1),
    AUTOMATIC: ExposureSettings(),
}
_FIRST_GUESS_US, _SEARCH_STEP = 4000.0, 2**0.5
_SETTLING_FRAMES = 20  # filmed before the clip starts, so that brightness and motion have been found


@dataclass(frozen=True)
class Clip:
    frames: list[Frame]
    truths: list[Truth]

    def denoised_db(self, settings: Settings) -> float:
        """The PSNR of the denoised clip against the sharp truth."""
        with settings.new_denoiser() as denoiser:
            pairs = zip(denoiser.run(self.frames), self.truths, strict=True)
            error = float(np.mean([squared_error(result.pixels, truth.pixels) for result, truth in pairs]))
        return psnr_db(error, self.frames[0].white_level)


def film(rule: str, options: CameraOptions, count: int, settings: Settings | None = None) -> Clip:
    """Film a clip. The best constant exposure is the one that does best with the denoiser of these `settings`."""
    if rule == BEST_CONSTANT:
        return film_with(_best_constant_us(options, count, settings or Settings()), options, count)
    return film_with(_RULES[rule], options, count)


def _best_constant_us(options: CameraOptions, count: int, settings: Settings) -> float:
    """The best exposure: picked afterwards against the truth, as no user can, by climbing in half stops."""

    @cache
    def score_db(step: int) -> float:
        return film_with(_FIRST_GUESS_US * _SEARCH_STEP**step, options, count).denoised_db(settings)

    step = 0
    while (better := max((step, step - 1, step + 1), key=score_db)) != step:
        step = better
    return float(_FIRST_GUESS_US * _SEARCH_STEP**step)


def film_with(rule: float | ExposureSettings, options: CameraOptions, count: int, light: float = 1.0) -> Clip:
    """Film under these settings, or with this constant exposure in microseconds."""
    with Simulator(replace(options, realtime=False)) as camera:
        limits, camera.light = camera.limits, light
        if isinstance(rule, ExposureSettings):
            settings = rule
        else:
            constant_us, settings = min(rule, limits.frame_period_us), ExposureSettings(mode="brightness")
            limits = replace(limits, exposure_us=Range(constant_us, constant_us))
        meter, controller, frames = Meter(), ExposureController(limits, settings), []
        for _, frame in zip(range(_SETTLING_FRAMES + count), camera, strict=False):
            if request := controller.update(meter.measure(frame)):
                camera.request(request.exposure_us, request.gain_db)
            frames.append(frame)
        return Clip(frames[_SETTLING_FRAMES:], [camera.truth(frame) for frame in frames[_SETTLING_FRAMES:]])
