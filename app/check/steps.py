"""The steps of a check, in order. One that fails is a finding, and the rest go on."""

import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from shutterwise.core import Frame, InputError
from shutterwise.drivers import Camera, CameraError, CameraOptions, list_cameras, open_camera
from shutterwise.drivers.genicam.discovery import find_producers
from shutterwise.drivers.notices import Severity, hearing_the_log

from .fast_sensor import check_fast_sensor
from .live_size import check_live_size
from .report import Grade, Report
from .sensor import SensorCheck
from .stream import check_stream

USUAL_SECONDS = 20.0
_STEPS = ("Camera", "Rate", "Linearity", "Noise", "Sensor", "Live")
_PATIENCE_S = 20.0  # for a frame; enough for a camera to start again
_PACKAGES = ("shutterwise", "harvesters", "genicam", "numba", "numpy", "opencv-python-headless")
_SYSTEM_LIMITS = ("/sys/module/usbcore/parameters/usbfs_memory_mb", "/proc/sys/net/core/rmem_max")


class Check:
    """A camera's check. `seconds` is for how long the stream is watched; less shortens the other steps too.

    `progress` takes the steps done, their number and the present one's name. `tell` takes what should not wait.
    """

    def __init__(self, seconds: float, progress: Callable[[int, int, str], None], tell: Callable[[str], None]) -> None:
        self._seconds, self._progress, self._tell, self._report = seconds, progress, tell, Report()

    def run(self, spec: str, options: CameraOptions) -> Report:
        """Take all the steps. The camera is left as it was."""
        self._report.add("Computer", _computer())
        log: list[str] = []
        with hearing_the_log(log.append, Severity.INFO):
            self._take_steps(spec, options)
        self._progress(len(_STEPS), len(_STEPS), "")
        self._report.add("Log", log)
        return self._report

    def _take_steps(self, spec: str, options: CameraOptions) -> None:
        frame = None
        with self._step("Camera"):
            camera = self._open(spec, options)
            try:
                with camera:
                    frame = _describe(camera, self._report)
                    self._measure(camera)
            finally:
                _note_notices(camera, self._report)
        if frame and camera.info.spec.partition(":")[0] in ("genicam", "aravis", "sim"):
            fastest = replace(options, trigger=None, path="still", sensor_rate_hz="max")
            with self._step("Sensor", Grade.NOTE), open_camera(camera.info.spec, fastest) as fast:
                check_fast_sensor(fast, self._report, _PATIENCE_S)
                self._report.add("At the highest rate", fast.take_notices())
        if frame:
            with self._step("Live"):
                size, rate_hz = (frame.pixels.shape[1], frame.pixels.shape[0]), 1e6 / camera.limits.frame_period_us
                check_live_size(self._report, frame.pixel_format, size, rate_hz, min(self._seconds, USUAL_SECONDS) / 2)

    @contextmanager
    def _step(self, topic: str, failure: Grade = Grade.FAULT) -> Iterator[None]:
        self._progress(_STEPS.index(topic), len(_STEPS), topic)
        try:
            yield
        except CameraError as error:
            self._report.find(failure, topic, f"{error}.")

    def _open(self, spec: str, options: CameraOptions) -> Camera:
        def tell(text: str) -> None:
            self._tell(text)
            self._report.find(Grade.NOTE, "Notice", text)

        self._report.add("Producers", [str(file) for file in find_producers(options.cti)] or ["none"])
        if spec in ("auto", "genicam", "aravis"):
            cameras, problems = list_cameras(options)
            self._report.add("Cameras", [*(f"{camera.spec}  {camera.name}" for camera in cameras), *problems])
            if spec == "auto" and len(cameras) == 1:
                raise CameraError(f"none was found: {'; '.join(problems)}")
        # A trigger that nobody pulls would leave nothing to measure.
        camera = open_camera(spec, replace(options, trigger=None, path="still", sensor_rate_hz=None), tell=tell)
        if not camera.is_live:
            camera.close()
            raise InputError(f"{spec} is a file, and only a camera can be checked")
        if camera.info.spec == "sim" != spec:
            camera.close()
            raise CameraError(f"none opens. {' '.join(camera.take_notices()[:-1])}".rstrip("."))
        return camera

    def _measure(self, camera: Camera) -> None:
        sensor = SensorCheck(camera, self._report, min(max(round(self._seconds / 3), 3), 12), _PATIENCE_S)
        with self._step("Rate"):
            check_stream(camera, self._report, self._seconds, _PATIENCE_S)
        with self._step("Linearity"):
            sensor.check_linearity()
        with self._step("Noise"):
            sensor.check_noise()


def _computer() -> list[str]:
    limits = (path for path in map(Path, _SYSTEM_LIMITS) if os.access(path, os.R_OK))
    return [
        datetime.now(UTC).isoformat(timespec="seconds"),
        f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}",
        ", ".join(f"{package} {version(package)}" for package in _PACKAGES),
        *(f"{path.name} = {path.read_text().strip()}" for path in limits),
    ]


def _describe(camera: Camera, report: Report) -> Frame:
    facts, limits = camera.describe(), camera.limits
    report.add("Camera", [camera.info.spec, *(f"{name}: {text}" for name, text in facts.items())])
    features = ((feature, "" if feature.writable else " (locked)") for feature in camera.features())
    report.add("Features", (f"{feature.name} = {feature.value}{lock}" for feature, lock in features))
    if not (frame := camera.read(_PATIENCE_S)):
        raise CameraError(f"{camera.info.name} sends no whole frames")
    picture = f"{frame.pixels.shape[1]}x{frame.pixels.shape[0]} {frame.pixel_format.name}"
    report.find(Grade.OK, "Camera", f"{camera.info.name} ({camera.info.spec}), {picture}.")
    if exposures_us := limits.exposure_us:
        gain = f"{limits.gain_db.minimum:.0f} to {limits.gain_db.maximum:.0f} dB" if limits.gain_db else "no gain"
        text = f"{exposures_us.minimum:.0f} to {exposures_us.maximum:.0f} us, and {gain}."
        report.find(Grade.OK if limits.gain_db else Grade.NOTE, "Control", text)
        delays = [f"{name.split()[0]} {text}" for name, text in facts.items() if name.endswith("delay in frames")]
        text = f"in frames, {' and '.join(delays) or limits.delay_frames}; settings_source is {frame.settings_source}."
        report.find(Grade.NOTE if frame.settings_source == "assumed" else Grade.OK, "Delays", text)
    else:
        report.find(Grade.NOTE, "Control", "exposure cannot be set, so this camera is only denoised.")
    return frame


def _note_notices(camera: Camera, report: Report) -> None:
    for notice in camera.take_notices():
        if not notice.startswith("Using "):
            report.find(Grade.NOTE, "Notice", notice)
    report.add("Faults", (f"{count} {name}" for name, count in camera.faults.items()))
