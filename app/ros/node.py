"""The node: it publishes a group's cameras, and takes its settings as parameters."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Self

from shutterwise.core import InputError
from shutterwise.drivers import Camera
from shutterwise.drivers.ros.lens import read_lens
from shutterwise.drivers.ros.link import Link, Parameter, RosError
from shutterwise.drivers.ros.messages import DIAGNOSTICS, as_diagnostics
from shutterwise.drivers.ros.topic_camera import TopicCamera

from ..pipeline.group import PipelineGroup
from ..settings.settings import Settings
from .parameters import parameters_of, set_while_running, with_parameters
from .topics import CameraTopics, Identity, Stamps

_DIAGNOSTICS_TOPIC, _DIAGNOSTICS_S = "/diagnostics", 1.0
_OWN = {
    "camera_info_url": "the lens's calibration, for each camera",
    "frame_id": "of the images' headers, for each camera",
    "names": "the namespace of each camera, if there are several",
}
_OF_ROS = ("use_sim_time", "qos_overrides.", "start_type_description_service")


class RosNode:
    """The node `/camera/shutterwise`, until `close` or in a `with`. `ros_args` begin with "--ros-args".

    `camera_info_url` (paths will do), `frame_id` and `names` have an entry for each camera, or none. Parameters of
    these names go over them. `python` is the one that has `rclpy`; by default it is looked for.
    """

    def __init__(
        self, ros_args: Sequence[str] = (), *, camera_info_url: Sequence[str | Path] = (), frame_id: Sequence[str] = (),
        names: Sequence[str] = (), python: str | None = None,
    ) -> None:  # fmt: skip
        self._link = Link("shutterwise", "/camera", ros_args, python)
        self._own: dict[str, list[str]] = {}
        for name, otherwise in zip(_OWN, (camera_info_url, frame_id, names), strict=True):
            value = self._link.given.get(name, otherwise)
            self._own[name] = [str(each) for each in (value if isinstance(value, list | tuple) else [value]) if each]
        self._cameras: list[CameraTopics] = []
        self._closing = threading.Event()
        self._diagnoser = threading.Thread(target=self._diagnose, name="shutterwise-diagnostics", daemon=True)
        try:
            self._lenses = list(map(read_lens, self._own["camera_info_url"]))
        except BaseException:
            self.close()
            raise

    @property
    def failure(self) -> str | None:
        """Why ROS has ended, if it has."""
        return None if self._closing.is_set() else self._link.failure

    @property
    def unpublished(self) -> int:
        """The frames and pictures that the middleware had no time for."""
        return sum(camera.unpublished for camera in self._cameras)

    def settings(self, otherwise: Settings | None = None) -> Settings:
        """The parameters in the `ros_args`, over these settings or else the defaults with a low delay."""
        given = {name: value for name, value in self._link.given.items() if not name.startswith((*_OWN, *_OF_ROS))}
        return with_parameters(otherwise or Settings(low_delay=True), given)

    def open_topic(self, topic: str, tell: Callable[[str], None] | None = None) -> Camera:
        """Another driver's images, as a camera. It waits for them, and has `tell` say so."""
        camera = TopicCamera(self._link, topic)
        if tell:
            tell(f"Waiting for images on {camera.topic}.")
        while not camera.wait_for_images(0.1):
            pass
        return camera

    def publish(self, group: PipelineGroup) -> list[str]:
        """Publish all that the group captures from now on, and give the topics' names. Call it once."""
        identities, stamps = self._identities(group), Stamps()
        try:
            self._link.advertise(_DIAGNOSTICS_TOPIC, DIAGNOSTICS)
            has_diagnostics = True
        except RosError as error:
            group.pipelines[0].camera.notify(f"Exposure, noise and losses are not published. {error}.")
            has_diagnostics = False
        for pipeline, identity in zip(group.pipelines, identities, strict=True):
            self._cameras.append(topics := CameraTopics(self._link, pipeline, identity, stamps, has_diagnostics))
            pipeline.subscribe(notice=topics.hear, policy="direct", name="ros notices")
        own = [Parameter(name, self._own[name] or "", description, True) for name, description in _OWN.items()]
        self._link.declare([*parameters_of(group.settings), *own], partial(set_while_running, group))
        self._diagnoser.start()
        return [name for camera in self._cameras for name in camera.names]

    def close(self) -> None:
        self._closing.set()
        self._link.close()
        if self._diagnoser.ident:
            self._diagnoser.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.close()

    def _identities(self, group: PipelineGroup) -> list[Identity]:
        count = len(group.pipelines)
        for name, values in self._own.items():
            if values and len(values) != count:
                raise InputError(f"{name} needs one entry for each camera, which is {count}, and has {len(values)}")
        names = self._own["names"] or [name.replace("-", "_") if count > 1 else "" for name in group.names]
        if len(set(names)) < count:
            raise InputError("each camera needs a name of its own")
        frame_ids = self._own["frame_id"] or [name or "camera" for name in names]
        return [
            Identity(name and f"{name}/", frame_id, self._lenses[number] if self._lenses else None)
            for number, (name, frame_id) in enumerate(zip(names, frame_ids, strict=True))
        ]

    def _diagnose(self) -> None:
        while not self._closing.wait(_DIAGNOSTICS_S):
            for diagnosis in [camera.diagnose() for camera in self._cameras]:
                if _DIAGNOSTICS_TOPIC in self._link.heard:
                    self._link.publish(_DIAGNOSTICS_TOPIC, as_diagnostics(diagnosis, time.time_ns()))
