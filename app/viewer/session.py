"""The viewer's camera and pipeline. All that takes time runs on a thread of its own, and the window only looks."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from shutterwise.core import ShutterwiseError
from shutterwise.core.warmup import reporting_compilation, warm_up
from shutterwise.drivers import (
    CameraInfo,
    Feature,
    Recorder,
    RecordingState,
    RecordingStatus,
    list_cameras,
    open_camera,
)
from shutterwise.drivers.camera import Alarm
from shutterwise.drivers.recordings.repair import abandoned_in
from shutterwise.drivers.recordings.status import caveats, finish_command, headline

from ..console import COMPILING
from ..pipeline import Pipeline
from ..settings import Settings

_COMPILING_S = 4.0  # about the longest that one function takes
_logger = logging.getLogger(__name__)


class Message(NamedTuple):
    text: str
    is_error: bool = False


class Activity(NamedTuple):
    """`total` is zero where it is not known."""

    text: str
    done: int = 0
    total: int = 0


class Session:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.pipeline: Pipeline | None = None
        self.cameras: list[CameraInfo] = []
        self.features: list[Feature] = []
        self._activity: Activity | None = None
        self.open_error: Exception | None = None
        self._finishing: list[Recorder] = []  # oldest first
        self._is_closing = False
        self.farewells: list[str] = []  # what must be said elsewhere, because the window closes on it
        self._messages: deque[Message] = deque()
        self._jobs = ThreadPoolExecutor(1, "shutterwise-session")
        self._errands = ThreadPoolExecutor(1, "shutterwise-errand")  # those that need not wait for a camera to open
        self._compiling, self._compiled_s = "", -math.inf
        self._listening = ExitStack()
        self._listening.enter_context(reporting_compilation(self._note_compilation))

    @property
    def activity(self) -> Activity | None:
        """What the user is waiting for. A method that is chosen for the first time compiles, too."""
        if time.perf_counter() - self._compiled_s < _COMPILING_S:
            return Activity(f"{COMPILING}: {self._compiling}")
        if self._activity or not self._finishing:
            return self._activity
        return _finishing_activity(self._finishing[0].status(), len(self._finishing) - 1)

    @property
    def settings(self) -> Settings:
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings = settings
        if pipeline := self.pipeline:
            pipeline.settings = settings

    @property
    def is_recording(self) -> bool:
        return bool((pipeline := self.pipeline) and pipeline.is_recording)

    @property
    def is_finishing(self) -> bool:
        """Until `poll` has told how each take that has ended came out."""
        return bool(self._finishing)

    def tell(self, text: str, is_error: bool = False) -> None:
        self._messages.append(Message(text, is_error))

    def tell_error(self, error: Exception) -> None:
        _logger.error("%s", error, exc_info=None if isinstance(error, ShutterwiseError) else error)
        self.tell(f"Error: {str(error) or repr(error)}.", True)

    def poll(self) -> list[Message]:
        """What is new to tell. Also ends a recording that can take no more frames."""
        if pipeline := self.pipeline:
            for notice in pipeline.camera.take_notices():
                self.tell(notice, isinstance(notice, Alarm))
            if pipeline.wait_for_recording(0):
                self.stop_recording()
        for recorder in [recorder for recorder in self._finishing if recorder.state is RecordingState.DONE]:
            self._finishing.remove(recorder)
            status = recorder.finish()
            early = [f"It ended early: {status.ended_early}."] if status.ended_early else []
            self.tell(text := " ".join([headline(status), *early, *caveats(status)]), bool(early or caveats(status)))
            if self._is_closing and (early or caveats(status)):
                self.farewells.append(text)
        return [self._messages.popleft() for _ in range(len(self._messages))]

    def connect(self) -> None:
        """Open the camera that the settings name, in place of any that is open."""
        self.stop_recording()
        self._submit(self._jobs, self._connect)

    def disconnect(self) -> None:
        self.stop_recording()
        self._submit(self._jobs, self._disconnect)

    def refresh_cameras(self, tell_problems: bool = True) -> None:
        def refresh() -> None:
            self.cameras, problems = list_cameras(self.settings.options)
            for problem in problems if tell_problems else ():
                self.tell(f"GenICam: {problem}.")

        self._submit(self._errands, refresh)

    def refresh_features(self) -> None:
        self._submit(self._errands, self._read_features)

    def set_feature(self, name: str, value: str) -> None:
        if pipeline := self.pipeline:
            self._submit(self._errands, lambda: pipeline.camera.set_feature(name, value))
            self.refresh_features()

    def start_recording(self, path: Path) -> None:
        try:
            if not self.pipeline or not self.pipeline.is_capturing:
                raise ShutterwiseError("there is no running camera to record")
            self.pipeline.start_recording(path)
        except (ShutterwiseError, OSError) as error:
            self.tell_error(error)

    def stop_recording(self) -> None:
        if self.is_recording and (pipeline := self.pipeline):
            self._finishing.append(pipeline.finish_recording_in_background())

    def look_for_unfinished(self, folder: Path) -> None:
        def look() -> None:
            if takes := abandoned_in(folder):
                command = finish_command(takes[0] if len(takes) == 1 else folder)
                self.tell(f"Unfinished: {', '.join(take.name for take in takes)}. To finish: {command}", True)

        self._submit(self._errands, look)

    def begin_closing(self) -> Future[None]:
        """Done when the camera is closed. Takes may still be finishing."""
        self._is_closing = True
        self.stop_recording()
        return self._submit(self._jobs, self._disconnect)

    def give_up_completing(self) -> None:
        for recorder in self._finishing:
            recorder.give_up()

    def close(self) -> None:
        self._errands.shutdown(cancel_futures=True)
        self._jobs.shutdown()
        self._listening.close()

    def _note_compilation(self, name: str) -> None:
        self._compiling, self._compiled_s = name, time.perf_counter()

    def _submit(self, executor: ThreadPoolExecutor, job: Callable[[], None]) -> Future[None]:
        def reported() -> None:
            try:
                job()
            except Exception as error:
                self.tell_error(error)
            finally:
                if executor is self._jobs:
                    self._activity = None

        return executor.submit(reported)

    def _read_features(self) -> None:
        self.features = pipeline.camera.features() if (pipeline := self.pipeline) else []

    def _connect(self) -> None:
        self._disconnect()
        settings = self.settings
        self._activity, self.open_error = Activity("Opening the camera"), None
        warm_up(settings.new_denoiser)
        try:
            camera = open_camera(settings.camera, settings.options, tell=self.tell)
        except ShutterwiseError as error:
            self.open_error = error
            raise
        pipeline = Pipeline(camera, settings)
        pipeline.start()
        self.pipeline, pipeline.settings = pipeline, self.settings
        self._read_features()

    def _disconnect(self) -> None:
        pipeline, self.pipeline, self.features = self.pipeline, None, []
        if pipeline:
            self._activity = Activity("Closing the camera")
            with pipeline.camera:
                pipeline.stop(finish_denoising=False)


def _finishing_activity(status: RecordingStatus, later_takes: int) -> Activity:
    name = status.path.name + (f", and {later_takes} more" if later_takes else "")
    if status.state is RecordingState.DRAINING:
        return Activity(f"Writing {name}", status.frames, status.frames + status.waiting)
    return Activity(f"Completing {name}", status.completed, status.frames)
