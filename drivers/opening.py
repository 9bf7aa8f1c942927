"""From a spec or a path to the camera or the reader for it."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from shutterwise.core import InputError

from .bags.footage import open_bag
from .bags.storage import is_bag
from .camera import Camera, CameraError, CameraInfo
from .files.footage import Footage
from .files.formats import Reader, is_there, names_a_format, reader_of, refuse_unread
from .files.names import DESCRIPTION
from .files.replacing import settle
from .files.stacks.opening import is_stack, open_stacks
from .files.video import VideoFile
from .genicam.camera import GenICamCamera
from .genicam.discovery import Found, find_aravis_cameras, find_cameras, find_producers
from .options import CameraOptions
from .pixel_formats import parse_format
from .playback import Playback
from .recordings.recording import Recording
from .recordings.sets import members_of
from .simulator.camera import Simulator
from .webcam.backends import MACOS_PERMISSION, find_webcams
from .webcam.camera import Webcam


def list_cameras(options: CameraOptions | None = None) -> tuple[list[CameraInfo], list[str]]:
    """The GenICam cameras, the webcams and the simulator; and why there may be no GenICam camera among them."""
    found, problems = find_cameras(named := options.cti if options else ())
    if not named:
        by_aravis, its_problems = find_aravis_cameras()
        found, problems = found + by_aravis, [] if by_aravis and not find_producers() else problems
        problems += [] if found else its_problems
    cameras = [CameraInfo(camera.spec, camera.name, camera.serial, linear=True) for camera in found]
    cameras += [CameraInfo(f"webcam:{number}", name) for number, name in find_webcams().items()]
    return [*cameras, CameraInfo("sim", "Simulator", "sim", linear=True)], problems


def open_camera(
    spec: str | Path = "auto", options: CameraOptions | None = None, *, tell: Callable[[str], None] | None = None
) -> Camera:
    """Open a camera. `spec` is auto, genicam[:SERIAL], aravis[:ID], webcam[:N], sim, or a path to play back.

    `tell` takes, on any thread, the notices that should not wait until the camera is open.
    """
    options = options or CameraOptions()
    kind, _, which = spec.partition(":") if isinstance(spec, str) else ("", "", "")
    if spec == "auto":
        return _open_any(options, tell)
    if spec == "sim":
        return Simulator(options)
    if kind == "genicam":
        return GenICamCamera(_chosen(which, *find_cameras(options.cti)), options, tell)
    if kind == "aravis" and (which or not Path(spec).exists()):  # a folder of that name is still played back
        return GenICamCamera(_chosen(which, *find_aravis_cameras()), options, tell)
    if kind == "webcam":
        if which and not which.isdecimal():
            raise CameraError(f"a webcam is named by its number, as in webcam:0, not as {spec}")
        return _open_webcam(int(which) if which else next(iter(find_webcams()), 0), options)
    if not is_there(Path(spec)):
        raise CameraError(
            f"no camera or file {spec}: use auto, genicam[:SERIAL], aravis[:ID], webcam[:N], sim, or a path"
        )
    return Playback(open_footage(spec, options.pixel_format, size=options.size), options.realtime)


@contextmanager
def open_cameras(
    specs: Sequence[str | Path], options: CameraOptions | None = None, *, tell: Callable[[str], None] | None = None
) -> Iterator[list[Camera]]:
    """Open these cameras with the same options, for a `with`: all of them, or none.

    "sim" may come several times. Those share a trigger and a scene, and each has its own noise.
    """
    options = options or CameraOptions()
    _refuse_doubles([str(spec) for spec in specs])
    with ExitStack() as opened:
        if len(specs) == 1:
            yield [opened.enter_context(open_camera(specs[0], options, tell=tell))]
            return
        cameras: dict[int, Camera] = {}
        first = None
        for count, number in enumerate(number for number, spec in enumerate(specs) if spec == "sim"):
            cameras[number] = first = Simulator(replace(options, seed=options.seed + count), beside=first)
        # At the same time, since each takes seconds to measure its delays.
        with ThreadPoolExecutor(len(specs), "shutterwise-opening") as pool:

            def open_one(number: int) -> None:
                cameras[number] = opened.enter_context(open_camera(specs[number], options, tell=tell))

            attempts = [pool.submit(open_one, number) for number in range(len(specs)) if number not in cameras]
        for attempt in attempts:
            attempt.result()
        yield [cameras[number] for number in range(len(specs))]


def _refuse_doubles(specs: list[str]) -> None:
    for spec in specs if len(specs) > 1 else ():
        if spec == "auto":
            raise CameraError("auto cannot be one of several cameras: name each as `shutterwise cameras` lists it")
        if spec != "sim" and specs.count(spec) > 1:
            raise CameraError(f"{spec} is named twice: name each camera as `shutterwise cameras` lists it")


def open_footage(
    path: Path | str,
    pixel_format: str | None = None,
    *,
    size: tuple[int, int] | None = None,
    topics: Sequence[str] = (),
) -> Footage:
    """A recording, video, stack, image or folder; or some files of a folder, as in `cam0_*.tif`.

    `pixel_format` says that it is Bayer, or its depth. Frames with no header need that and their `size` (width,
    height), which other files do not look at. Of a bag, it has these image `topics`, or all.
    """
    path, stated = Path(path), parse_format(pixel_format) if pixel_format else None
    settle(path if path.is_dir() else path.parent)
    if not is_there(path):
        raise InputError(f"{path} does not exist")
    if (path / DESCRIPTION).exists():
        return Recording(path, stated)
    if path.name == DESCRIPTION:
        return Recording(path.parent, stated)
    if is_bag(path):
        return open_bag(path, stated, topics)
    if topics:
        raise InputError(f"{path} is no bag, so it has no topics")
    if members := members_of(path):
        raise InputError(f"{path} holds the recordings of {len(members)} cameras: name one, such as {members[0]}")
    if not path.is_dir() or path.suffix.lower() in (".zarr", ".n5"):
        refuse_unread(path)
    is_headerless = reader_of(path) is Reader.HEADERLESS
    if is_stack(path) or (is_headerless and (size or path.suffix.lower() not in (".bin", ".dat"))):
        return open_stacks(path, pixel_format, size)
    try:
        return VideoFile(path, stated)
    except InputError:
        if is_headerless or (size and pixel_format and not names_a_format(path.suffix.lower())):
            return open_stacks(path, pixel_format, size)
        raise


def _open_webcam(number: int, options: CameraOptions) -> Camera:
    camera = Webcam(number, options)
    if options.sensor_rate_hz:
        camera.notify("A webcam's sensor cannot run faster than its pictures, so the sensor rate is not used.")
    return camera


def _chosen(which: str, found: list[Found], problems: list[str]) -> Found:
    if not found:
        raise CameraError(f"no GenICam camera: {'; '.join(problems)}")
    for camera in found:
        if which in ("", camera.key, camera.serial, camera.address):
            return camera
    raise CameraError(f"no GenICam camera is named {which}; there is {', '.join(camera.key for camera in found)}")


def _open_any(options: CameraOptions, tell: Callable[[str], None] | None) -> Camera:
    """A GenICam camera that is there but does not open is an error: its owner does not want a stand-in."""
    found, problems = find_cameras(options.cti)
    if options.cti and not found:
        raise CameraError(f"no GenICam camera: {'; '.join(problems)}")
    found = found or find_aravis_cameras()[0]
    camera: Camera | None = GenICamCamera(found[0], options, tell) if found else None
    passed_over = []
    for number in [] if camera else find_webcams():
        try:
            camera = _open_webcam(number, options)
            break
        except CameraError as error:
            passed_over.append(f"Passed over: {error}.")
    chosen = camera or Simulator(options)
    for text in passed_over:
        chosen.notify(text)
    chosen.notify(
        f"Using {chosen.info.name} ({chosen.info.spec})." if camera else "No camera was found: using the simulator."
    )
    if not camera and sys.platform == "darwin":  # OpenCV does not wait for the answer
        chosen.notify(MACOS_PERMISSION)
    return chosen
