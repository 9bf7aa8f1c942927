"""From a spec or a path to the camera or the reader for it."""

from pathlib import Path

from shutterwise.core import InputError, PixelFormat

from .camera import Camera, CameraError, CameraInfo
from .files.footage import Footage
from .files.images import IMAGE_SUFFIXES, TIFF_SUFFIXES, ImageFolder, TiffStack
from .files.names import DESCRIPTION
from .files.video import VideoFile
from .genicam.camera import GenICamCamera
from .genicam.discovery import find_cameras
from .options import CameraOptions
from .playback import Playback
from .recordings.recording import Recording
from .simulator.camera import Simulator
from .webcam import Webcam, find_webcams


def list_cameras(options: CameraOptions | None = None) -> tuple[list[CameraInfo], list[str]]:
    """The GenICam cameras, the webcams and the simulator; and why there may be no GenICam camera among them."""
    found, problems = find_cameras(options.cti if options else ())
    cameras = [CameraInfo(f"genicam:{camera.serial}", camera.name, camera.serial, linear=True) for camera in found]
    cameras += [CameraInfo(f"webcam:{number}", name) for number, name in find_webcams().items()]
    return [*cameras, CameraInfo("sim", "Simulator", "sim", linear=True)], problems


def open_camera(spec: str | Path = "auto", options: CameraOptions | None = None) -> Camera:
    """`spec` is auto, genicam[:SERIAL], webcam[:N], sim, or a path to play back."""
    options = options or CameraOptions()
    kind, _, which = spec.partition(":") if isinstance(spec, str) else ("", "", "")
    if spec == "auto":
        return _open_any(options)
    if spec == "sim":
        return Simulator(options)
    if kind == "genicam":
        return _open_genicam(which, options)
    if kind == "webcam":
        if which and not which.isdecimal():
            raise CameraError(f"a webcam is named by its number, as in webcam:0, not as {spec}")
        return Webcam(int(which) if which else next(iter(find_webcams()), 0), options)
    if not Path(spec).exists():
        raise CameraError(f"no camera or file {spec}: use auto, genicam[:SERIAL], webcam[:N], sim, or a path")
    return Playback(open_footage(spec, options.pixel_format), options.realtime)


def open_footage(path: Path | str, pixel_format: str | None = None) -> Footage:
    """A recording, video, TIFF stack, image or folder of images. `pixel_format` says that it is Bayer, or its depth."""
    path, stated = Path(path), PixelFormat.parse(pixel_format) if pixel_format else None
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if (path / DESCRIPTION).exists():
        return Recording(path, stated)
    if path.is_file() and path.suffix.lower() in TIFF_SUFFIXES:
        return TiffStack(path, stated)
    if path.is_dir() or path.suffix.lower() in IMAGE_SUFFIXES:
        return ImageFolder(path, stated)
    return VideoFile(path, stated)


def _open_genicam(serial: str, options: CameraOptions) -> Camera:
    found, problems = find_cameras(options.cti)
    if not found:
        raise CameraError(f"no GenICam camera: {'; '.join(problems)}")
    if not (chosen := next((camera for camera in found if serial in ("", camera.serial)), None)):
        raise CameraError(
            f"no GenICam camera has the serial {serial}; there is {', '.join(camera.serial for camera in found)}"
        )
    return GenICamCamera(chosen, options)


def _open_any(options: CameraOptions) -> Camera:
    """A GenICam camera that is there but does not open is an error: its owner does not want a stand-in."""
    found, problems = find_cameras(options.cti)
    if options.cti and not found:
        raise CameraError(f"no GenICam camera: {'; '.join(problems)}")
    camera: Camera | None = GenICamCamera(found[0], options) if found else None
    passed_over = []
    for number in [] if camera else find_webcams():
        try:
            camera = Webcam(number, options)
            break
        except CameraError as error:
            passed_over.append(f"Passed over: {error}.")
    chosen = camera or Simulator(options)
    for text in passed_over:
        chosen.notify(text)
    chosen.notify(
        f"Using {chosen.info.name} ({chosen.info.spec})." if camera else "No camera was found: using the simulator."
    )
    return chosen
