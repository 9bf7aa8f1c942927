"""The viewer's camera and pipeline. All that takes time runs on a thread of its own, and the window only looks."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from shutterwise.core import ShutterwiseError
from shutterwise.core.warmup import reporting_compilation, warm_up
from shutterwise.drivers import CameraInfo, Feature, list_cameras, open_camera
from shutterwise.drivers.files.recording import LOST

from ..console import COMPILING
from ..pipeline import Pipeline
from ..settings import Settings

_COMPILING_S = 4.0  # about the longest that one function takes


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
        self.is_finishing = False
        self._messages: deque[Message] = deque()
        self._jobs = ThreadPoolExecutor(1, "shutterwise-session")
        self._errands = ThreadPoolExecutor(1, "shutterwise-errand")  # those that need not wait for a recording to end
        self._reported_error: Exception | None = None
        self._giving_up = threading.Event()
        self._compiling, self._compiled_s = "", -math.inf
        self._listening = ExitStack()
        self._listening.enter_context(reporting_compilation(self._note_compilation))

    @property
    def activity(self) -> Activity | None:
        """What the user is waiting for. A method that is chosen for the first time compiles, too."""
        if time.perf_counter() - self._compiled_s < _COMPILING_S:
            return Activity(f"{COMPILING}: {self._compiling}")
        return self._activity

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
        return bool((pipeline := self.pipeline) and not self.is_finishing and pipeline.is_recording)

    def tell(self, text: str, is_error: bool = False) -> None:
        self._messages.append(Message(text, is_error))

    def tell_error(self, error: Exception) -> None:
        self.tell(f"Error: {str(error) or repr(error)}.", True)

    def poll(self) -> list[Message]:
        """What is new to tell. Also ends a recording that can take no more frames."""
        if pipeline := self.pipeline:
            for notice in pipeline.camera.take_notices():
                self.tell(notice)
            if pipeline.error is not self._reported_error and pipeline.error:
                self._reported_error = pipeline.error
                self.tell(f"{'Denoising' if pipeline.is_capturing else 'Capture'} has stopped: {pipeline.error}", True)
            if pipeline.wait_for_recording(0):
                self.stop_recording()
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
            pipeline.end_recording()
            self.is_finishing = True
            self._submit(self._jobs, lambda: self._finish(pipeline))

    def begin_closing(self) -> Future[None]:
        """Done when the recording is complete and the camera is closed."""
        self.stop_recording()
        return self._submit(self._jobs, self._disconnect)

    def give_up_completing(self) -> None:
        self._giving_up.set()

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
        warm_up(settings.new_denoiser())
        try:
            camera = open_camera(settings.camera, settings.options)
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

    def _finish(self, pipeline: Pipeline) -> None:
        def progress(done: int, total: int) -> None:
            if self._giving_up.is_set():
                raise ShutterwiseError("the raw stream is whole, but the denoised one was left incomplete")
            self._activity = Activity("Completing the denoised stream", done, total)

        self._activity = Activity("Finishing the recording")
        try:
            status = pipeline.finish_recording(progress)
        finally:
            self.is_finishing = False
        lost = f" {status.lost} frames were lost; {LOST} lists them." if status.lost else ""
        early = f" It ended early: {status.failure}." if status.failure else ""
        self.tell(f"Recorded {status.frames} frames to {status.path}.{early}{lost}", bool(lost or early))
