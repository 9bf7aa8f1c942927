"""The viewer's camera and pipeline. All that takes time runs on a thread of its own, and the window only looks."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from shutterwise.core import Denoised, Frame, ShutterwiseError
from shutterwise.core.vectors.compiling.reports import COMPILING, reporting_compilation
from shutterwise.drivers import (
    CameraInfo,
    Feature,
    Notice,
    Recorder,
    RecordingState,
    RecordingStatus,
    Severity,
    list_cameras,
    open_cameras,
)
from shutterwise.drivers.files.replacing import fresh_path
from shutterwise.drivers.genicam.camera import Edits, GenICamCamera
from shutterwise.drivers.recordings.repair import abandoned_in
from shutterwise.drivers.recordings.status import caveats, finish_command, headline, together

from ..pipeline.group import PipelineGroup
from ..pipeline.pipeline import Pipeline
from ..preview.server import Preview
from ..settings.needs import load_kernels
from ..settings.settings import Settings, changed
from .messages import Activity, Messages
from .tasks import CameraWork, Result, Task

_TRIGGER_CHOICE = ("TriggerMode", "TriggerSource")


class Newest:
    """The running camera's last frame and picture, for the window to look at."""

    raw: Frame | None = None
    result: Denoised | None = None

    def keep_raw(self, raw: Frame) -> None:
        self.raw = raw

    def keep_result(self, result: Denoised) -> None:
        self.result = result


class Session:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.group: PipelineGroup | None = None
        self.preview: Preview | None = None
        self._reading: Future[None] | None = None
        self.shown = 0  # the number of the camera
        self._newest: dict[Pipeline, Newest] = {}
        self._open = ExitStack()
        self.cameras: list[CameraInfo] = []
        self.features: list[Feature] = []
        self._activity: Activity | None = None
        self.open_error: Exception | None = None
        self._finishing: list[Recorder] = []  # oldest first
        self._is_closing = False
        self.farewells: list[str] = []  # what must be said elsewhere, because the window closes on it
        self.messages = Messages()
        self.specs: tuple[str, ...] = ()  # of the cameras that were open last
        self._edits: dict[str, Edits] = {}  # of those
        self._tasks: list[Task] = []
        self._camera_task: Task | None = None
        self._exports = ThreadPoolExecutor(1, "shutterwise-export")
        self._jobs = ThreadPoolExecutor(1, "shutterwise-session")
        self._errands = ThreadPoolExecutor(1, "shutterwise-errand")  # those that need not wait for a camera to open
        self.compiling: Activity | None = None
        self._listening = ExitStack()
        self._listening.enter_context(reporting_compilation(self._note_compilation, self.messages.tell))

    @property
    def activity(self) -> Activity | None:
        """What the user is waiting for."""
        if self._activity or not self._finishing:
            return self._activity or next((task.activity for task in self._tasks), None)
        return _finishing_activity(self._finishing[0].status(), len(self._finishing) - 1)

    @property
    def pipeline(self) -> Pipeline | None:
        """That of the camera which is shown."""
        return group.pipelines[self.shown % len(group.pipelines)] if (group := self.group) else None

    @property
    def newest(self) -> Newest:
        return (self._newest.get(pipeline) if (pipeline := self.pipeline) else None) or Newest()

    @property
    def spec(self) -> str:
        return specs[self.shown % len(specs)] if (specs := self.specs) else ""

    @property
    def settings(self) -> Settings:
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings = settings
        if group := self.group:
            group.settings = settings

    @property
    def is_recording(self) -> bool:
        return bool((group := self.group) and (group.is_recording or group.events))

    @property
    def is_finishing(self) -> bool:
        """Whether `poll` has yet to tell how a task, or a take that has ended, came out."""
        return bool(self._finishing or self._tasks)

    @property
    def holds_camera(self) -> bool:
        """Whether a task has it."""
        return bool(self._camera_task and not self._camera_task.is_done)

    def recording_status(self) -> RecordingStatus | None:
        """Of all the cameras together."""
        pipelines = group.pipelines if (group := self.group) else []
        statuses = [status for pipeline in pipelines if (status := pipeline.recording_status())]
        return together(statuses) if statuses else None

    def poll(self) -> list[Result]:
        """What tasks have come to. Also ends a recording that can take no more frames."""
        if (group := self.group) and (events := group.events):
            self._finishing += events.take_ended()
            if events.failure:
                self.messages.tell(f"Motion is no longer recorded: {events.failure}.", True)
            if events.failure or not any(pipeline.is_capturing for pipeline in group.pipelines):
                self.stop_recording()
        elif group and group.wait_for_recording(0):
            self.stop_recording()
        for recorder in [recorder for recorder in self._finishing if recorder.state is RecordingState.DONE]:
            self._finishing.remove(recorder)
            status = recorder.finish()
            flaws = [*([f"It ended early: {status.ended_early}."] if status.ended_early else []), *caveats(status)]
            self.messages.tell(text := " ".join([headline(status), *flaws]), bool(flaws))
            if self._is_closing and flaws:
                self.farewells.append(text)
        if self.preview:
            self.preview.group = self.group
        done = [task for task in self._tasks if task.is_done]
        self._tasks = [task for task in self._tasks if task not in done]
        return [task.result for task in done if task.result and not self._is_closing]

    def connect(self) -> None:
        """Open the camera that the settings name, in place of any that is open."""
        self.stop_recording()
        self._submit(self._jobs, "camera", self._connect)

    def disconnect(self) -> None:
        self.stop_recording()
        self._submit(self._jobs, "closing", self._disconnect)

    def reformat(self, settings: Settings) -> None:
        """Stop the camera, and start it with these. If it refuses them, it is started as it was."""
        before = self.settings
        self.settings = changed(settings, {"camera": self.specs}) if self.group else settings

        def restart() -> None:
            self._disconnect()
            if settings.options.frame_rate_hz != before.options.frame_rate_hz:
                self._forget_edits(lambda name: "FrameRate" in name)
            if settings.options.trigger != before.options.trigger:
                self._forget_edits(lambda name: name in _TRIGGER_CHOICE)
            try:
                self._connect()
            except ShutterwiseError:
                self.settings = replace(self.settings, options=before.options)
                self._connect()
                raise

        self._submit(self._jobs, "camera", restart)

    def use_camera(self, title: str, work: CameraWork) -> None:
        """Run work that opens the camera by itself. Afterwards the picture runs again."""
        self._camera_task = task = Task(title, self.messages)
        self._tasks.append(task)
        spec, had_one = self.spec if self.pipeline else self.settings.camera, bool(self.pipeline)
        options = self.settings_with_edits().options
        options = replace(
            options, trigger=None, nodes=tuple(node for node in options.nodes if not node.startswith(_TRIGGER_CHOICE))
        )

        def with_the_camera_closed(task: Task) -> list[str]:
            self._disconnect()
            self._activity = None
            return work(spec, options, task)

        self._submit(self._jobs, "task", lambda: task.run(with_the_camera_closed))
        if had_one:
            self._submit(self._jobs, "camera", self._connect)

    def begin_export(self, title: str, work: Callable[[Task], list[str]]) -> None:
        self._tasks.append(task := Task(title, self.messages))
        self._exports.submit(task.run, work)

    def cancel_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()

    def settings_with_edits(self) -> Settings:
        """The settings with the features that the user has changed, as --set would give them."""
        camera, options = self.pipeline and self.pipeline.camera, self.settings.options
        edits = camera.edits if isinstance(camera, GenICamCamera) else ()
        return replace(self.settings, options=replace(options, nodes=(*options.nodes, *map("=".join, edits))))

    def refresh_cameras(self, tell_problems: bool = True) -> None:
        def refresh() -> None:
            self.cameras, problems = list_cameras(self.settings.options)
            for problem in problems if tell_problems else ():
                self.messages.tell(f"GenICam: {problem}.")

        self._submit(self._errands, "listing", refresh)

    def refresh_features(self) -> None:
        self._submit(self._errands, "features", self._read_features)

    def refresh_values(self, names: Sequence[str]) -> None:
        camera = self.pipeline and self.pipeline.camera

        def read(camera: GenICamCamera) -> None:
            with suppress(ShutterwiseError):  # a camera that is away has said so
                features, values = self.features, camera.present_values(names)
                if self.features is features:
                    self.features = [
                        replace(each, value=now[0], writable=now[1]) if (now := values.get(each.name)) else each
                        for each in features
                    ]

        if names and isinstance(camera, GenICamCamera) and (not self._reading or self._reading.done()):
            self._reading = self._errands.submit(read, camera)

    def set_feature(self, name: str, value: str) -> None:
        if pipeline := self.pipeline:
            self._submit(self._errands, "edit", lambda: pipeline.camera.set_feature(name, value))
            self.refresh_features()

    def start_recording(self, folder: Path) -> None:
        """Begin a take inside the folder, or wait for motion to begin them."""
        with self.messages.trying("recording"):
            if not (group := self.group) or not any(pipeline.is_capturing for pipeline in group.pipelines):
                raise ShutterwiseError("there is no running camera to record")
            if self.settings.on_motion:
                group.record_on_motion(folder)
            else:
                group.start_recording(fresh_path(folder, "take"))

    def stop_recording(self) -> None:
        if group := self.group:
            if events := group.events:
                group.stop_recording_on_motion()
                self._finishing += events.take_ended()
            self._finishing += group.finish_recording_in_background()

    def serve_preview(self, port: int | None) -> None:
        """With None, stop that."""
        if self.preview:
            self.preview.close()
        self.preview = None
        if port is not None:
            with self.messages.trying("preview"):
                self.preview = Preview(self.group, port)
                self.messages.tell(f"The preview is at {self.preview.url}")

    def look_for_unfinished(self, folder: Path) -> None:
        def look() -> None:
            if takes := abandoned_in(folder):
                command = finish_command(takes[0] if len(takes) == 1 else folder)
                self.messages.tell(f"Unfinished: {', '.join(take.name for take in takes)}. To finish: {command}", True)

        self._submit(self._errands, "looking", look)

    def begin_closing(self) -> Future[None]:
        """Start to close. The future is done when the camera is closed; takes and exports may still be finishing."""
        self._is_closing = True
        self.stop_recording()
        if self._camera_task:
            self._camera_task.cancel()
        return self._submit(self._jobs, "closing", self._disconnect)

    def give_up(self) -> None:
        """Give up on exports, and on completing takes."""
        self.cancel_tasks()
        for recorder in self._finishing:
            recorder.give_up()

    def close(self) -> None:
        self.serve_preview(None)
        self._errands.shutdown(cancel_futures=True)
        self._jobs.shutdown()
        self._exports.shutdown()
        self._listening.close()

    def _hear(self, notice: Notice) -> None:
        self.messages.tell_of_camera(notice)
        if (notice.source, notice.severity) == ("link", Severity.INFO):
            self.refresh_features()

    def _note_compilation(self, percent: int) -> None:
        self.compiling = Activity(COMPILING, percent, 100) if percent < 100 else None

    def _submit(self, executor: ThreadPoolExecutor, topic: str, job: Callable[[], None]) -> Future[None]:
        def reported() -> None:
            with self.messages.trying(topic):
                job()
            if executor is self._jobs:
                self._activity = None

        return executor.submit(reported)

    def _read_features(self) -> None:
        self.features = pipeline.camera.features() if (pipeline := self.pipeline) else []

    def _connect(self) -> None:
        self._disconnect()
        if self._is_closing:
            return
        settings = self.settings
        self._activity, self.open_error = Activity("Opening the camera"), None
        load_kernels(settings)
        try:
            cameras = self._open.enter_context(
                open_cameras(settings.cameras, settings.options, tell=self.messages.tell_of_camera)
            )
        except ShutterwiseError as error:
            self.open_error = error
            raise
        for camera in cameras:
            for name, value in self._edits.get(camera.info.spec, ()):
                try:
                    camera.set_feature(name, value)
                except ShutterwiseError as error:
                    self.messages.tell(f"An edit could not be made again: {error}.")
        group = PipelineGroup(cameras, settings)
        self._newest = {pipeline: Newest() for pipeline in group.pipelines}
        for pipeline, newest in self._newest.items():
            pipeline.subscribe(raw=newest.keep_raw, picture=newest.keep_result, policy="newest", name="viewer")
        group.subscribe_to_notices(self._hear)
        group.start()
        self.specs, self.group, group.settings = tuple(camera.info.spec for camera in cameras), group, self.settings
        self._read_features()

    def _disconnect(self) -> None:
        group, self.group, self.features = self.group, None, []
        self.messages.settle("link", "capture", "features", "edit")
        with self._open:
            if group:
                self._activity = Activity("Closing the camera")
                group.stop(finish_denoising=False)
                cameras = (pipeline.camera for pipeline in group.pipelines)
                self._edits = {each.info.spec: each.edits for each in cameras if isinstance(each, GenICamCamera)}

    def _forget_edits(self, matches: Callable[[str], bool]) -> None:
        for spec, edits in self._edits.items():
            self._edits[spec] = tuple(edit for edit in edits if not matches(edit[0]))


def _finishing_activity(status: RecordingStatus, later_takes: int) -> Activity:
    name = status.path.name + (f", and {later_takes} more" if later_takes else "")
    if status.state is RecordingState.DRAINING:
        return Activity(f"Writing {name}", status.frames, status.frames + status.waiting)
    return Activity(f"Completing {name}", status.completed, status.frames)
