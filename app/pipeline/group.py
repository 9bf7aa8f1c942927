"""Several cameras at once: a pipeline for each, with what they have in common."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Self

from shutterwise.core import InputError, ShutterwiseError
from shutterwise.core.exposure.sharing import SharedExposure
from shutterwise.core.workers import available_cores
from shutterwise.drivers import Camera, Notice, Recorder, RecordingState
from shutterwise.drivers.pulses import PulseCounter, PulseReader
from shutterwise.drivers.recordings.keeping import free_bytes_at
from shutterwise.drivers.recordings.sets import name_of, places_for
from shutterwise.drivers.simulator.camera import Simulator

from ..settings.settings import Settings
from .events import EventRecorder
from .pipeline import Pipeline

_POLL_S, _SILENT_S = 0.005, 2.0
_FREE = "It shares no trigger with another camera, so its frames are not synchronised: pair them by utc_ns."
_UNLIKE = (
    "The cameras are of different models. That their frames take equally long to arrive, to a quarter of a period, "
    "is a guess; with PTP it is not needed."
)


class PipelineGroup:
    """Runs cameras together, from `start` to `close` or in a `with`. The caller closes them.

    It has `pipelines` and `names` in their order. They share the `threads`, or all cores. With one camera, it does
    just what that camera's `Pipeline` would.
    """

    def __init__(
        self, cameras: Sequence[Camera], settings: Settings | None = None, *, threads: int | None = None
    ) -> None:
        if not cameras:
            raise InputError("a group needs at least one camera")
        if len(cameras) > 1 and (threads is None or threads > 0):
            threads = math.ceil((threads or available_cores()) / len(cameras))
        self.pipelines = [Pipeline(camera, settings, threads=threads) for camera in cameras]
        self.names = [name_of(number) for number in range(len(cameras))]
        for pipeline in self.pipelines:
            pipeline._takes_on_the_disk = len(cameras)
        self.events: EventRecorder | None = None
        self._recorders: list[Recorder] = []
        self._progress = 0, 0.0  # the frames in the takes that go on, and since when

    @property
    def settings(self) -> Settings:
        return self.pipelines[0].settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        for pipeline in self.pipelines:
            pipeline.settings = settings

    @property
    def is_recording(self) -> bool:
        return any(pipeline.is_recording for pipeline in self.pipelines)

    def subscribe_to_notices(self, hear: Callable[[Notice], object], name: str = "notices") -> None:
        """Hear all the cameras' notices. If there are several, each begins with its camera's name."""

        def named(camera: str, notice: Notice) -> None:
            hear(Notice(f"{camera}: {notice}", notice.severity, notice.source) if len(self.names) > 1 else notice)

        for camera, pipeline in zip(self.names, self.pipelines, strict=True):
            pipeline.subscribe(notice=partial(named, camera), name=name)

    def start(self) -> None:
        if len(self.pipelines) > 1:
            self._join()
        for pipeline in self.pipelines:
            pipeline.start()

    def stop(self, finish_denoising: bool = True) -> None:
        self.stop_recording_on_motion()
        for pipeline in self.pipelines:
            pipeline.end_capture()
        for pipeline in self.pipelines:
            pipeline.stop(finish_denoising)

    def close(
        self, finish_denoising: bool = True, *, close_cameras: bool = False, watch: Callable[[], None] | None = None
    ) -> None:
        """As `Pipeline.close`, for all of them at the same moment."""
        self.stop_recording_on_motion()
        self.finish_recording_in_background()
        with ExitStack() as closing:  # which goes on to the others if one raises
            for pipeline in reversed(self.pipelines):
                pipeline.end_capture()
                closing.callback(pipeline.close, finish_denoising, close_camera=close_cameras, watch=watch)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.close()

    def start_recording(
        self, folder: Path | str, *, frames: int | None = None, seconds: float | None = None, overwrite: bool = False
    ) -> list[Recorder]:
        """Begin a take for each camera, under its name inside the `folder`."""
        places = places_for(Path(folder), [pipeline.camera.info.spec for pipeline in self.pipelines], overwrite)
        recorders = []
        with ExitStack() as undo:
            for pipeline, place in zip(self.pipelines, places, strict=True):
                recorders.append(pipeline.start_recording(place, frames=frames, seconds=seconds, overwrite=overwrite))
                undo.callback(pipeline.finish_recording)
            undo.pop_all()
        self._recorders, self._progress = recorders, (-1, 0.0)
        return recorders

    def record_on_motion(self, folder: Path | str) -> EventRecorder:
        """From now on, begin a take inside the `folder` whenever something moves. It is this group's `events`."""
        if self.events or self.is_recording:
            raise ShutterwiseError("a recording is already running")
        self.events = EventRecorder(self, Path(folder))
        return self.events

    def stop_recording_on_motion(self) -> None:
        if events := self.events:
            self.events = None
            events.close()

    def disk_left_s(self, folder: Path | str) -> float | None:
        """For how long takes could be recorded there, by a guess from the frames' size; None until frames have come."""
        settings, bytes_per_s = self.settings, 0.0
        for pipeline in self.pipelines:
            if not (frame := pipeline._raw.item):
                return None
            rates_hz = 1e6 / pipeline.camera.limits.sensor_period_us, 1e6 / pipeline.camera.limits.frame_period_us
            bytes_per_s += settings.keeping.guess_bytes_per_s(frame, settings.denoised_codec, *rates_hz)
        count = len(self.pipelines)
        return settings.keeping.disk_left_s(free_bytes_at(Path(folder)) / count, 0, bytes_per_s / count)

    def wait_for_recording(self, timeout_s: float | None = None) -> bool:
        """Whether the takes have ended. Once one is as long as asked for, a camera that is silent is not waited for."""
        started_s = time.perf_counter()
        while not (all(pipeline.wait_for_recording(0) for pipeline in self.pipelines) or self._are_the_rest_silent()):
            if timeout_s is not None and time.perf_counter() - started_s >= timeout_s:
                return False
            time.sleep(_POLL_S)
        return True

    def finish_recording_in_background(self) -> list[Recorder]:
        return [pipeline.finish_recording_in_background() for pipeline in self.pipelines if pipeline.is_recording]

    def _are_the_rest_silent(self) -> bool:
        if (accepted := sum(recorder.accepted for recorder in self._recorders)) != self._progress[0]:
            self._progress = accepted, time.perf_counter()
        is_one_full = any(each.state is not RecordingState.RECORDING and not each.failure for each in self._recorders)
        longest_period_s = max(pipeline.camera.limits.frame_period_us for pipeline in self.pipelines) / 1e6
        if not (is_one_full and time.perf_counter() - self._progress[1] > _SILENT_S + 2 * longest_period_s):
            return False
        for recorder in self._recorders:
            if recorder.state is RecordingState.RECORDING:
                recorder.end("its camera had fallen silent")
        return True

    def _join(self) -> None:
        exposure, start_ns = SharedExposure(), time.perf_counter_ns()
        cameras = [pipeline.camera for pipeline in self.pipelines]
        counts = Counter(camera.trigger for camera in cameras)
        counters = {trigger: PulseCounter(count, start_ns) for trigger, count in counts.items()}
        for number, (pipeline, camera) in enumerate(zip(self.pipelines, cameras, strict=True)):
            fellows, reader = [other for other in cameras if other.trigger == camera.trigger], None
            if camera.trigger is None or len(fellows) < 2:
                camera.notify(_FREE)
            elif not isinstance(camera, Simulator):  # those count their common pulses themselves
                reader = PulseReader(camera, counters[camera.trigger], fellows.index(camera))
                if camera.info.name != fellows[0].info.name and {each.info.time_source for each in fellows} != {"ptp"}:
                    camera.notify(_UNLIKE)
            pipeline._join(reader, partial(exposure.agree, number))
