"""The outside world: cameras, recordings and other files."""

import os
from typing import TYPE_CHECKING

from shutterwise.core.facade import import_on_use

if TYPE_CHECKING:
    from .camera import Camera, CameraError, CameraInfo, EndOfStream, Feature, Loss
    from .files.calibrations import load_calibration, save_calibration
    from .files.footage import Footage
    from .notices import Notice, Severity
    from .opening import list_cameras, open_camera, open_cameras, open_footage
    from .options import CameraOptions
    from .recordings.recorder import Recorder
    from .recordings.recording import Recording
    from .recordings.status import RecordingState, RecordingStatus
    from .simulator.camera import Simulator, Truth

# OpenCV reads this as it is imported. Without it, Media Foundation takes up to a minute or two to open a webcam.
os.environ.setdefault("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", "0")

__all__ = [
    "Camera",
    "CameraError",
    "CameraInfo",
    "CameraOptions",
    "EndOfStream",
    "Feature",
    "Footage",
    "Loss",
    "Notice",
    "Recorder",
    "Recording",
    "RecordingState",
    "RecordingStatus",
    "Severity",
    "Simulator",
    "Truth",
    "list_cameras",
    "load_calibration",
    "open_camera",
    "open_cameras",
    "open_footage",
    "save_calibration",
]

import_on_use(globals(), (
    "notices", "camera", "options", "files.calibrations", "files.footage", "recordings.status",
    "recordings.recording", "recordings.recorder", "simulator.camera", "opening",
))  # fmt: skip
