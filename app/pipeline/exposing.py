"""The loop from a camera's frames back to its exposure and gain."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from shutterwise.core import ExposureController, ExposureSettings, Frame, InputError, Measurement, Meter, Request
from shutterwise.core.exposure.controller import manual_request
from shutterwise.core.exposure.meter import region_fault
from shutterwise.core.vectors.compiling.readiness import is_ready
from shutterwise.core.warmup import need_for_metering
from shutterwise.drivers import Camera

Agree: TypeAlias = Callable[[int | None, float], float]  # as `SharedExposure.agree`, for one camera
_METERING_SHARE, _LONGEST_PAUSE_PICTURES = 0.12, 3  # the first is of the time
_PATIENCE_FRAMES = 8  # beyond the camera's delay


class ExposureLoop:
    def __init__(self, camera: Camera, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._camera, self._meter, self._controller = camera, Meter(), ExposureController(camera.limits)
        self._told_fault: str | None = None
        self._metered_ns, self._cost_us = 0, 0.0
        self._told_limit_us: float | None = None
        self._awaited: Request | None = None
        self._patience_frames = camera.limits.delay_frames + _PATIENCE_FRAMES

    def preset(self, settings: ExposureSettings, may_wait: bool) -> None:
        """Ask for manual values before the first frame is read."""
        limits = self._camera.limits
        if settings.mode == "manual" and limits.exposure_us:
            wanted = manual_request(limits, settings)
            self._camera.request(wanted.exposure_us, wanted.gain_db)
            self._awaited = wanted if may_wait else None

    def is_too_early(self, frame: Frame) -> bool:
        """Whether the frame was exposed before the preset took effect."""
        if self._awaited:
            self._patience_frames -= 1
            if self._patience_frames < 0 or has_settings(frame, self._awaited):
                self._awaited = None
        return self._awaited is not None

    def is_due(self, frame: Frame, settings: ExposureSettings) -> bool:
        """A camera is not kept waiting while the meter compiles, and a fast one is metered as often as time allows."""
        if self._camera.is_live and not is_ready(need_for_metering(frame.pixel_format, settings)):
            return False
        if not (limits := self._camera.limits).shortest_period_us:
            return True
        pause_us = min(self._cost_us / _METERING_SHARE, _LONGEST_PAUSE_PICTURES * limits.frame_period_us)
        return not 0 < frame.timestamp_ns - self._metered_ns < 1e3 * pause_us

    def check(self, frame: Frame, settings: ExposureSettings) -> None:
        if fault := _fault(frame, settings):
            raise InputError(fault)

    def steer(self, frame: Frame, settings: ExposureSettings, agree: Agree | None = None) -> Measurement:
        """Meter a frame, and ask for the next exposure. A region that no longer fits must not end a take."""
        if (fault := _fault(frame, settings)) and fault != self._told_fault:
            self._notify(f"The whole picture is metered, since {fault}.")
        self._told_fault = fault
        started_s = time.perf_counter()
        measurement = self._meter.measure(frame, replace(settings, metering="auto") if fault else settings)
        self._metered_ns, self._cost_us = frame.timestamp_ns, 1e6 * (time.perf_counter() - started_s)
        self._controller.limits, self._controller.settings = self._camera.limits, settings
        pulse = frame.index if frame.is_synchronised else None
        if request := self._controller.update(measurement, partial(agree, pulse) if agree else None):
            self._camera.request(request.exposure_us, request.gain_db)
        if (limit_us := self._controller.trigger_limit_us) and limit_us != self._told_limit_us:
            self._told_limit_us = limit_us
            self._notify(f"The camera missed triggers at longer exposures, so they now end at {limit_us:.0f} us.")
        return measurement


def has_settings(frame: Frame, request: Request) -> bool:
    """Whether a frame was exposed as requested, as nearly as a camera's own steps allow."""
    has_exposure = math.isclose(frame.exposure_us or 0, request.exposure_us, rel_tol=0.05)
    return has_exposure and abs((frame.gain_db or 0) - request.gain_db) < 0.5


def _fault(frame: Frame, settings: ExposureSettings) -> str | None:
    return region_fault(settings.region if settings.metering == "region" else None, frame.pixels.shape)
