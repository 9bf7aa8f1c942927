"""Films the simulator under one rule of exposure, and keeps the truth."""

from dataclasses import dataclass, replace

from shutterwise.core import ExposureController, ExposureSettings, Frame, Meter, Range
from shutterwise.drivers import CameraOptions, Simulator, Truth

SHORT, LONG, PLAIN, MOTION = "constant short", "constant long", "plain law", "motion"
AUTOMATIC = "automatic"  # `MOTION` has a budget of 1 px, and this has none
_SHORT_US = 1000.0
_SETTLING_FRAMES = 8  # filmed before the clip starts, so that brightness has been found


@dataclass(frozen=True)
class Clip:
    frames: list[Frame]
    truths: list[Truth]


def film(rule: str, options: CameraOptions, count: int) -> Clip:
    with Simulator(replace(options, realtime=False)) as camera:
        limits = camera.limits
        if rule in (SHORT, LONG):
            fixed_us = _SHORT_US if rule == SHORT else limits.frame_period_us
            limits = replace(limits, exposure_us=Range(fixed_us, fixed_us))
        mode = {PLAIN: "plain", MOTION: "motion", AUTOMATIC: "motion"}.get(rule, "brightness")
        settings = ExposureSettings(mode=mode, blur_budget_px=None if rule == AUTOMATIC else 1)
        meter, controller, frames = Meter(), ExposureController(limits, settings), []
        for _, frame in zip(range(_SETTLING_FRAMES + count), camera, strict=False):
            if request := controller.update(meter.measure(frame)):
                camera.request(request.exposure_us, request.gain_db)
            frames.append(frame)
        return Clip(frames[_SETTLING_FRAMES:], [camera.truth(frame) for frame in frames[_SETTLING_FRAMES:]])
