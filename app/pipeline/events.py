"""A take for each time that something moves."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from shutterwise.core import Frame, InputError
from shutterwise.core.activity import MotionDetector
from shutterwise.drivers import Notice, Recorder, RecordingState, Severity
from shutterwise.drivers.files import names
from shutterwise.drivers.files.disk import cause_of
from shutterwise.drivers.files.replacing import fresh_path
from shutterwise.drivers.recordings.sets import members_of

if TYPE_CHECKING:
    from .group import PipelineGroup

_LEAD_S, _LEAD_FRAMES = 0.4, 4  # before the pre-roll, for the time that it takes to be sure of motion


def check_folder_of_takes(folder: Path) -> None:
    if (folder / names.DESCRIPTION).exists() or members_of(folder) or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{folder} is a {'recording' if folder.is_dir() else 'file'}: name a folder for the takes")


class EventRecorder:
    """Watches a group's cameras until `close`, and records all of them whenever one sees motion.

    `count` is of the events so far, and `failure` says why no more can be recorded. `seconds` and `frames` are how long
    it has watched, by the first camera.
    """

    def __init__(self, group: "PipelineGroup", folder: Path) -> None:
        check_folder_of_takes(folder)
        replace(group.settings, on_motion=True)  # which refuses what cannot go with that
        folder.mkdir(parents=True, exist_ok=True)
        self._group, self.folder, self._lock = group, folder, threading.Lock()
        self.count, self.seconds, self.frames, self._is_closed = 0, 0.0, 0, False
        self.failure: str | None = None
        self._running: list[Recorder] = []
        self._ended: list[Recorder] = []
        self._moved_s = [-math.inf] * len(group.pipelines)  # each by its own camera's clock
        self._is_held = [False] * len(group.pipelines)
        self._first: tuple[int, int] | None = None  # timestamp and index
        self._subscriptions = []
        for number, pipeline in enumerate(group.pipelines):
            pipeline._lead_s = _LEAD_S + _LEAD_FRAMES * pipeline.camera.limits.frame_period_us / 1e6
            look: Callable[[Frame], None] = partial(self._look, number, MotionDetector())
            backlog = max(round(_LEAD_S / 2 * 1e6 / pipeline.camera.limits.sensor_period_us), 2)
            self._subscriptions.append(pipeline.subscribe(raw=look, backlog=backlog, name="motion"))

    @property
    def running(self) -> list[Recorder]:
        """The takes of the present event, if there is one."""
        return self._running

    def take_ended(self) -> list[Recorder]:
        """The takes that have ended, each once. They are being finished in the background."""
        with self._lock:
            ended, self._ended = self._ended, []
        return ended

    def close(self) -> None:
        """End any take, and watch no longer."""
        with self._lock:
            self._is_closed = True
            self._end()
        for pipeline, subscription in zip(self._group.pipelines, self._subscriptions, strict=True):
            pipeline._lead_s = 0.0
            subscription.cancel()

    def _look(self, number: int, detector: MotionDetector, frame: Frame) -> None:
        settings, now_s = self._group.settings, frame.timestamp_ns / 1e9
        detector.threshold = settings.motion_threshold
        if is_moving := detector.update(frame):
            self._moved_s[number] = now_s
        self._is_held[number] = is_moving or now_s - self._moved_s[number] < settings.hold_s
        if number == 0:
            first_ns, first_index = self._first = self._first or (frame.timestamp_ns, frame.index)
            self.seconds, self.frames = (frame.timestamp_ns - first_ns) / 1e9, frame.index - first_index + 1
        with self._lock:
            if self._is_closed or self.failure:
                return
            if any(each.state is not RecordingState.RECORDING for each in self._running) or not any(self._is_held):
                self.failure = next((each.failure for each in self._running if each.failure), None)
                self._end()
            elif not self._running and all(pipeline.is_capturing for pipeline in self._group.pipelines):
                self._begin()

    def _begin(self) -> None:
        camera, path = self._group.pipelines[0].camera, fresh_path(self.folder, "take")
        try:
            self._running, self.count = self._group.start_recording(path), self.count + 1
        except Exception as error:
            self.failure = cause_of(error)
        else:
            camera.notify(Notice(f"Something moves: recording {path}.", Severity.INFO, "recorder"))

    def _end(self) -> None:
        if self._running:
            self._group.finish_recording_in_background()
        self._ended, self._running = [*self._ended, *self._running], []
