"""How fast the sensor can run, and what that would gain in this light."""

import math

from shutterwise.core import ExposureSettings, Meter
from shutterwise.drivers import Camera

from ..calibration.calibrating import frames_at
from .report import Grade, Report

_WORTHWHILE = 1.5  # frames a picture
_CLEAN_DB = 35.0


def check_fast_sensor(camera: Camera, report: Report, patience_s: float) -> None:
    """The `camera` has been opened at its highest sensor rate."""
    limits = camera.limits
    rate_hz = 1e6 / limits.sensor_period_us
    if (frames := limits.frame_period_us / limits.sensor_period_us) < _WORTHWHILE:
        report.find(Grade.OK, "Sensor", f"at most {rate_hz:.0f} frames/s, so --sensor-rate has nothing to gain.")
        return
    text = f"up to {rate_hz:.0f} frames/s, which is {frames:.1f} for each picture."
    if exposures := limits.exposure_us:
        exposure_us, gains = exposures.snap(0.97 * limits.sensor_period_us), limits.gain_db
        gain_db = gains.minimum if gains else 0.0
        for _ in range(2):  # the second time at the usual brightness
            measured = Meter().measure(next(frames_at(camera, (exposure_us, gain_db), patience_s)))
            wanted_db = gain_db + 20 * math.log10(ExposureSettings().target_brightness / max(measured.brightness, 1e-3))
            gain_db = gains.snap(wanted_db) if gains else gain_db
        one_db = 10 * math.log10(max(measured.signal_to_noise or 0, 1))
        text += (
            " In this light that is not needed."
            if one_db > _CLEAN_DB or measured.brightness > 0.9
            else f" In this light and in motion, --sensor-rate max would raise signal over noise from {one_db:.0f} to "
            f"{one_db + 10 * math.log10(frames):.0f} dB, before denoising."
        )
    report.find(Grade.OK, "Sensor", text)
