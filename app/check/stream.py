"""A camera's real frame rate and its losses."""

import time
from collections import Counter

from shutterwise.core import Frame
from shutterwise.drivers import Camera, CameraError

from .report import Grade, Report

_RATE_TOLERANCE = 0.05
_TOO_MANY_LOST = 0.5


def check_stream(camera: Camera, report: Report, seconds: float, patience_s: float) -> None:
    """Report rate and losses at the longest exposure, which is the one that might slow the stream down."""
    if exposures_us := camera.limits.exposure_us:
        camera.request(exposures_us.maximum, camera.limits.gain_db.minimum if camera.limits.gain_db else 0)
    first = last = _fresh_frame(camera, patience_s)
    camera.take_losses()
    whole, deadline_s = 0, time.perf_counter() + seconds
    reasons: Counter[str] = Counter()
    while whole < 2 or time.perf_counter() < deadline_s:
        last, whole = _next_frame(camera, patience_s), whole + 1
        for loss in camera.take_losses():
            reasons[loss.reason] += len(loss.indices)
    sent, set_hz = last.index - first.index, 1e6 / camera.limits.frame_period_us
    real_hz = sent * 1e9 / max(last.host_time_ns - first.host_time_ns, 1)
    is_slow = real_hz < (1 - _RATE_TOLERANCE) * set_hz
    report.find(Grade.NOTE if is_slow else Grade.OK, "Rate", f"{real_hz:.1f} frames/s, of {set_hz:.1f} that were set.")
    if lost := sent - whole:
        reasons["camera"] += lost - reasons.total()
        detail = ", ".join(f"{count} {reason}" for reason, count in (+reasons).items())
        grade = Grade.FAULT if lost > _TOO_MANY_LOST * sent and not camera.faults["disconnections"] else Grade.NOTE
        report.find(grade, "Losses", f"{lost} of {sent} frames ({detail}).")
    else:
        report.find(Grade.OK, "Losses", f"none of {sent} frames.")


def _next_frame(camera: Camera, patience_s: float) -> Frame:
    if not (frame := camera.read(patience_s + 2 * camera.limits.frame_period_us / 1e6)):
        raise CameraError(f"{camera.info.name} sends no whole frames")
    return frame


def _fresh_frame(camera: Camera, patience_s: float) -> Frame:
    now_ns = time.perf_counter_ns()
    while (frame := _next_frame(camera, patience_s)).host_time_ns < now_ns:
        pass
    return frame
