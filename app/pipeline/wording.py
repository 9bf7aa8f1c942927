"""How running cameras and their takes stand, in a line."""

import time

from shutterwise.drivers import RecordingState
from shutterwise.drivers.recordings.status import status_line, together

from .group import PipelineGroup
from .pipeline import Pipeline

_SILENT_S = 3.0


def take_line(group: PipelineGroup) -> str:
    statuses = [status for pipeline in group.pipelines if (status := pipeline.recording_status())]
    if statuses and (status := together(statuses)).state is RecordingState.RECORDING:
        return status_line(status)
    if events := group.events:
        return f"Waiting for motion; takes so far: {events.count}."
    return "Not recording."


def camera_line(pipeline: Pipeline) -> str:
    status, frame = pipeline.status(), pipeline.newest_raw
    if not frame:
        return "No frame has come yet."
    silent_s = time.perf_counter() - frame.host_time_ns / 1e9
    if frame.host_time_ns and silent_s > _SILENT_S + 2e-6 * pipeline.camera.limits.frame_period_us:
        return f"No frame has come for {silent_s:.0f} s."
    parts = [f"Camera {status.capture_hz:.1f}/s"]
    parts += [f"denoised {status.denoise_hz:.1f}/s"] if pipeline.denoises else []
    parts += [] if frame.exposure_us is None else [f"{frame.exposure_us / 1000:.2f} ms"]
    parts += [] if frame.gain_db is None else [f"{frame.gain_db:.1f} dB"]
    return ", ".join(parts) + "."
