"""The outside world: cameras, recordings and other files."""

from .camera import Camera, CameraError, CameraInfo, EndOfStream, Feature
from .files.calibrations import load_calibration, save_calibration
from .files.footage import Footage
from .files.opening import open_footage
from .files.recorder import Recorder, RecordingStatus
from .files.recording import Recording
from .opening import list_cameras, open_camera
from .options import CameraOptions
from .simulator.camera import Simulator, Truth

__all__ = [
    "Camera",
    "CameraError",
    "CameraInfo",
    "CameraOptions",
    "EndOfStream",
    "Feature",
    "Footage",
    "Recorder",
    "Recording",
    "RecordingStatus",
    "Simulator",
    "Truth",
    "list_cameras",
    "load_calibration",
    "open_camera",
    "open_footage",
    "save_calibration",
]
