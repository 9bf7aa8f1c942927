"""One camera's topics."""

import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import NamedTuple

from shutterwise.core import Denoised, Frame
from shutterwise.drivers import Camera, Notice, Severity
from shutterwise.drivers.ros.lens import Readout, placed
from shutterwise.drivers.ros.link import Link
from shutterwise.drivers.ros.messages import (
    CAMERA_INFO,
    DIAGNOSTICS,
    ERROR,
    IMAGE,
    OK,
    WARN,
    CameraInfo,
    Diagnosis,
    as_camera_info,
    as_diagnostics,
    as_image,
)
from shutterwise.drivers.ros.topic_camera import TopicCamera

from ..pipeline.pipeline import Pipeline

PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")  # before Kilted, and since
PROFILE = files("shutterwise.assets") / "fastdds.xml"
_LARGE_BYTES = 256_000  # Fast DDS's shared memory holds 512 kB, for raw and denoised together
_WAITING_FRAMES, _KEPT_STAMPS = 4, 4096
_SILENT_S = 2.0


class Stamps:
    """The middle of each frame's exposure. The frames of one pulse take that of the first to come."""

    def __init__(self) -> None:
        self._of_pulses: OrderedDict[tuple[object, int], int] = OrderedDict()
        self._lock, self._epoch_ns = threading.Lock(), time.time_ns() - time.perf_counter_ns()

    def of(self, frame: Frame, camera: Camera) -> int:
        own_ns = self._epoch_ns + frame.host_time_ns if frame.utc_ns is None else frame.utc_ns
        if not frame.is_synchronised or camera.trigger is None:
            return own_ns
        with self._lock:
            if len(self._of_pulses) > _KEPT_STAMPS:
                self._of_pulses.popitem(last=False)
            return self._of_pulses.setdefault((camera.trigger, frame.index), own_ns)


class Identity(NamedTuple):
    """A camera in ROS. `prefix` comes before the names of its topics."""

    prefix: str
    frame_id: str
    lens: CameraInfo | None


class CameraTopics:
    """Publishes a pipeline's frames and pictures, on threads of their own, and only to those who listen.

    Of another driver's topic it publishes only the pictures, beside it. `names` are the topics' whole names.
    """

    def __init__(
        self, link: Link, pipeline: Pipeline, identity: Identity, stamps: Stamps, has_diagnostics: bool
    ) -> None:
        self._link, self._pipeline, self._identity, self._stamps = link, pipeline, identity, stamps
        self._camera, self._readout = pipeline.camera, Readout.of(pipeline.camera) if identity.lens else None
        self._info: tuple[tuple[int, int], CameraInfo] | None = None
        self._sigma: float | None = None
        self._blur_px: float | None = None
        self._speed_px_per_us: float | None = None
        self._metered: tuple[int, int] | None = None  # the last such frame's timestamp, and the frames missed by then
        self._newest: Frame | None = None
        self._error, self._diagnosed = "", dict[str, int]()
        self._topics = {"image_denoised": identity.prefix + "image_denoised"}
        kinds = {"image_raw": IMAGE, "image_denoised": IMAGE, "camera_info": CAMERA_INFO}
        if isinstance(self._camera, TopicCamera):
            beside = self._camera.topic.removesuffix("/compressed").rpartition("/")[0] + "/"
            suffix = "" if self._camera.kind == IMAGE else "/compressed"
            self._topics, kinds = (
                {"image_denoised": f"{beside}image_denoised{suffix}"},
                {"image_denoised": self._camera.kind},
            )
        else:
            kinds |= {"metadata": DIAGNOSTICS} if has_diagnostics else {}
            self._topics = {name: identity.prefix + name for name in kinds}
        self.names = [link.advertise(self._topics[name], kind) for name, kind in kinds.items()]
        self._raw = pipeline.subscribe(raw=self._take_raw, backlog=_WAITING_FRAMES, name="ros raw")
        self._pictures = pipeline.subscribe(picture=self._take_picture, backlog=_WAITING_FRAMES, name="ros denoised")
        self._raw._stop_waiting()  # not even a file is to wait for a subscriber
        self._pictures._stop_waiting()

    @property
    def unpublished(self) -> int:
        """The frames and pictures that the middleware had no time for."""
        return self._raw.missed + self._pictures.missed

    def hear(self, notice: Notice) -> None:
        """Keep an error for the diagnosis. One of the link holds until the link's next notice."""
        if notice.severity is Severity.ERROR or notice.source == "link":
            self._error = str(notice) if notice.severity is Severity.ERROR else ""

    def diagnose(self) -> Diagnosis:
        """How it has been since the last call."""
        status, losses = self._pipeline.status(), self._losses()
        new = [name.replace("_", " ") for name, count in losses.items() if count > self._diagnosed.get(name, 0)]
        self._diagnosed, newest = losses, self._newest
        patience_s = _SILENT_S + 2e-6 * self._camera.limits.frame_period_us
        is_silent = not newest or time.perf_counter() - newest.host_time_ns / 1e9 > patience_s
        warning = "no frames are coming" if is_silent else f"there are new {' and '.join(new)}" if new else ""
        figures = {name: getattr(status, name) for name in ("capture_hz", "denoise_hz", "delay_ms", "effort_cut")}
        level = ERROR if self._error else WARN if warning else OK
        return self._diagnosis(level, self._error or warning or "running", newest, figures)

    def _take_raw(self, frame: Frame) -> None:
        if not self._newest and frame.pixels.nbytes > _LARGE_BYTES and (remedy := _remedy(self._link.middleware)):
            self._camera.notify(f"Images of {frame.pixels.nbytes / 1e6:.1f} MB are often dropped by ROS: {remedy}.")
        self._newest, frame_id = frame, self._identity.frame_id
        self._follow_blur(frame)
        stamp_ns, info = self._stamps.of(frame, self._camera), self._info_for(frame)
        self._publish("camera_info", lambda: as_camera_info(info, stamp_ns, frame_id))
        self._publish("image_raw", lambda: as_image(frame, stamp_ns, frame_id))
        self._publish("metadata", lambda: as_diagnostics(self._diagnosis(OK, "", frame, {}), stamp_ns, frame_id))

    def _take_picture(self, result: Denoised) -> None:
        self._sigma, frame = result.sigma, replace(result.frame, pixels=result.pixels)
        if not isinstance(self._camera, TopicCamera):
            stamp_ns = self._stamps.of(frame, self._camera)
            self._publish("image_denoised", lambda: as_image(frame, stamp_ns, self._identity.frame_id))
        elif image := self._camera.image_of(frame):
            self._publish("image_denoised", lambda: image.with_pixels(result.pixels))

    def _publish(self, name: str, serialise: Callable[[], bytes]) -> None:
        if (topic := self._topics.get(name)) in self._link.heard:
            self._link.publish(str(topic), serialise())

    def _info_for(self, frame: Frame) -> CameraInfo:
        size, lens = (frame.pixels.shape[1], frame.pixels.shape[0]), self._identity.lens
        if not self._info or self._info[0] != size:
            self._info = size, placed(lens, size, self._readout, self._camera.notify) if lens else CameraInfo(size)
        return self._info[1]

    def _follow_blur(self, frame: Frame) -> None:
        """A frame's motion is that since the last one that was metered, which a fast sensor's are not all."""
        if frame.motion_px is not None:
            before, self._metered = self._metered, (frame.timestamp_ns, self._raw.missed)
            if before and before[1] == self._raw.missed and frame.timestamp_ns > before[0]:
                self._speed_px_per_us = 1e3 * frame.motion_px / (frame.timestamp_ns - before[0])
        speed, exposure_us = self._speed_px_per_us, frame.exposure_us
        self._blur_px = None if speed is None or exposure_us is None else speed * exposure_us

    def _losses(self) -> dict[str, int]:
        status = self._pipeline.status()
        return {
            "lost_frames": status.lost_frames,
            "skipped_frames": status.skipped_frames,
            "unpublished_frames": self.unpublished,
        }

    def _diagnosis(self, level: int, message: str, frame: Frame | None, more: dict[str, object]) -> Diagnosis:
        values: dict[str, object] = {name: getattr(frame, name, None) for name in ("index", "exposure_us", "gain_db")}
        noise = float(self._sigma / frame.white_level) if frame and self._sigma is not None else None
        values |= {"blur_px": self._blur_px, "noise": noise, **self._losses(), **more}
        name = f"{self._link.name}: {self._identity.frame_id}"
        return Diagnosis(level, name, message, self._camera.info.serial or self._camera.info.name, values)


def _remedy(middleware: str) -> str | None:
    """What lets large images through, unless the user has seen to it."""
    if "fastrtps" in middleware and not any(map(os.environ.get, PROFILE_VARIABLES)):
        variable = PROFILE_VARIABLES[os.environ.get("ROS_DISTRO", "") >= "kilted"]  # releases go by the alphabet
        return f"export {variable}={PROFILE} for this node and its subscribers"
    if "cyclone" in middleware and not os.environ.get("CYCLONEDDS_URI"):
        return "raise net.core.rmem_max and Cyclone's SocketReceiveBufferSize, as docs/ros.md says"
    return None
