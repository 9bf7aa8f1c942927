"""Wires the stages and the outputs together, and ends them in the right order."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any, Self, cast, get_args

import numpy as np

from shutterwise.core import Denoised, Frame, InputError
from shutterwise.drivers import Camera, EndOfStream, Loss, Notice, Recorder, RecordingState, RecordingStatus, Severity
from shutterwise.drivers.files.disk import cause_of
from shutterwise.drivers.pulses import PulseReader
from shutterwise.drivers.recordings.takes import Takes

from ..settings.settings import Settings
from .capturing import Capturer
from .denoising import LiveDenoiser, backlog_frames
from .exposing import Agree
from .outputs import Outputs
from .process import tuned_process
from .sensor_pace import SensorPace
from .subscription import Kind, Policy, Subscription, with_arrays

_POLL_S = 0.005


@dataclass(frozen=True)
class PipelineStatus:
    """A pipeline's figures. `lost_frames` never reached it. `skipped_frames` did, but the denoiser had no time.

    `delay_ms` is from capture to the denoised result. `eased_frames` were denoised at an `effort_cut` above zero.
    `missed` counts, by the output's name, the frames and pictures that it did not get.
    """

    captured_frames: int
    capture_hz: float
    denoise_hz: float
    delay_ms: float
    lost_frames: int
    skipped_frames: int
    effort_cut: int
    eased_frames: int
    faults: dict[str, int]
    lost_by_reason: dict[str, int] = field(default_factory=dict)
    missed: dict[str, int] = field(default_factory=dict)


class _Newest:
    """The last frame or picture. It is copied only when somebody asks, who may then draw on it."""

    def __init__(self) -> None:
        self.item: Any = None
        self._copied: tuple[Any, Any] = None, None

    def keep(self, item: object) -> None:
        self.item = item

    def copy(self) -> Any:
        if (item := self.item) is not self._copied[0]:
            self._copied = item, with_arrays(item, np.copy)
        return self._copied[1]


class Pipeline:
    """Captures, meters, denoises and records, from `start` to `close` or in a `with`. The caller closes the camera.

    `settings` may be replaced at any time, from any thread, and holds from the next frame that is captured; what it
    says of the camera is only recorded. `on_result` is subscribed to pictures, and gets copies. The denoiser takes so
    many `threads`, or all cores. If it no longer `denoises`, only raw frames come.
    """

    def __init__(
        self,
        camera: Camera,
        settings: Settings | None = None,
        on_result: Callable[[Denoised], None] | None = None,
        *,
        threads: int | None = None,
    ) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.camera, self.settings, self._outputs = camera, settings or Settings(), Outputs(camera)
        self._capturer, self._denoiser = Capturer(camera, self._outputs), LiveDenoiser(camera, self._outputs, threads)
        self.denoises, self._lead_s, self._takes_on_the_disk = True, 0.0, 1
        self._takes = takes = Takes(waits=not camera.is_live)
        self.trace, self._raw, self._result, self._running = self._capturer.trace, _Newest(), _Newest(), ExitStack()
        self._recording = self.subscribe(
            raw=takes.add_raw, picture=takes.add_denoised, loss=takes.add_loss, policy="direct", name="recorder"
        )
        self.subscribe(raw=self._raw.keep, picture=self._result.keep, policy="direct", name="newest")
        if on_result:
            self.subscribe(picture=on_result, name="on_result", writable=True)
        self._threads = [
            threading.Thread(target=work, name=f"shutterwise-{name}", daemon=True)
            for name, work in (("capture", self._capture), ("denoise", self._denoise))
        ]

    def subscribe(
        self,
        *,
        raw: Callable[[Frame], object] | None = None,
        picture: Callable[[Denoised], object] | None = None,
        loss: Callable[[Loss], object] | None = None,
        notice: Callable[[Notice], object] | None = None,
        policy: Policy = "queue",
        backlog: int | None = None,
        writable: bool = False,
        name: str = "output",
    ) -> Subscription:
        """Add an output, at any time. Its functions are called in turn on a thread of its own.

        With the policy "queue", a `backlog` of frames may wait for it, by default a second's; and a camera that can
        wait, such as a file, does. With "newest", only the last frame and picture wait. "direct" calls it on the
        pipeline's threads, and is for an output that has its own queue and never blocks. Losses and notices are never
        left out. Arrays are read-only, unless they are to be `writable` copies.
        """
        if policy not in get_args(Policy):
            raise InputError(f"unknown policy {policy!r}: choose from {', '.join(get_args(Policy))}")
        if backlog is not None and backlog < 1:
            raise InputError(f"the backlog must be at least 1 frame, not {backlog}")
        given: dict[Kind, Any] = {"raw": raw, "picture": picture, "loss": loss, "notice": notice}
        subscription = Subscription(
            name, {kind: call for kind, call in given.items() if call is not None}, policy,
            backlog or backlog_frames(self.camera, raw is not None), writable=writable, waits=not self.camera.is_live,
            report=self._note_failed_output,
        )  # fmt: skip
        self._outputs.subscriptions.append(subscription)
        return subscription

    def start(self) -> None:
        self._running.enter_context(tuned_process())
        for thread in self._threads:
            thread.start()

    def end_capture(self) -> None:
        """Read no more frames. It returns at once, and `stop` or `close` must follow."""
        self._capturer.stopping.set()

    def stop_waiting(self) -> None:
        """Let a file run on past slow outputs, which then miss frames as they would a camera's."""
        self._outputs.stop_waiting()

    def stop(self, finish_denoising: bool = True) -> None:
        """End capture, the denoiser and the outputs, but not the takes. With a slow method, it may take a while."""
        self._end_stages(finish_denoising, None)
        self._end_outputs(None)

    def close(
        self, finish_denoising: bool = True, *, close_camera: bool = False, watch: Callable[[], None] | None = None
    ) -> None:
        """End all, so that nothing is lost. `watch` is called again and again meanwhile, on this thread.

        The raw frames in memory come first; the denoiser works on until then. The camera can be let go before the
        takes are completed. The outputs come last, so that they hear every notice.
        """
        self.end_capture()
        takes = self._takes.begun
        try:
            if self.is_recording:
                self.finish_recording_in_background()
            _wait(lambda: all(take.state is not RecordingState.DRAINING for take in takes[-1:]), watch)
            self._end_stages(finish_denoising, watch)
            if close_camera:
                self.camera.close()
            _wait(lambda: all(take.state is RecordingState.DONE for take in takes), watch)
        except BaseException:
            for take in takes:
                take.give_up()
            raise
        finally:
            for take in takes:
                take.finish()
        self._end_outputs(watch)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.close()

    @property
    def newest_raw(self) -> Frame | None:
        return cast("Frame | None", self._raw.copy())

    @property
    def newest_result(self) -> Denoised | None:
        return cast("Denoised | None", self._result.copy())

    @property
    def error(self) -> Exception | None:
        """The first error that ended capture or denoising, or that an output raised."""
        return self._outputs.error

    @property
    def is_capturing(self) -> bool:
        return self._threads[0].is_alive()

    @property
    def is_denoising(self) -> bool:
        """Whether the outputs have yet to get the last picture."""
        return self._threads[1].is_alive()

    @property
    def is_recording(self) -> bool:
        """Whether there is a take: from `start_recording` until either way of finishing it."""
        return self._takes.recorder is not None

    def status(self) -> PipelineStatus:
        lost, missed = dict(self._capturer.lost), Counter[str]()
        for subscription in self._outputs.subscriptions:
            missed[subscription.name] += subscription.missed
        return PipelineStatus(
            captured_frames=self._capturer.rate.count,
            capture_hz=self._capturer.rate.hz,
            denoise_hz=self._denoiser.rate.hz,
            delay_ms=self._denoiser.delay_ms,
            lost_frames=sum(lost.values()),
            skipped_frames=self._denoiser.queue.dropped + self._denoiser.passed_over,
            effort_cut=self._denoiser.governor.cut,
            eased_frames=self._denoiser.eased,
            faults=dict(self.camera.faults),
            lost_by_reason=lost,
            missed=dict(+missed),
        )

    def start_recording(
        self, path: Path | str, *, frames: int | None = None, seconds: float | None = None, overwrite: bool = False
    ) -> Recorder:
        """Begin a take; before `start`, to have the very first frame. It ends by itself after `frames` or `seconds`.

        The take before it need only have ended. If nobody is finishing that one yet, the background does.
        """

        def new_recorder() -> Recorder:
            recorder = Recorder(
                path,
                self.camera.info,
                1e6 / self.camera.limits.frame_period_us,
                settings=asdict(self.settings),
                denoised_codec=self.settings.denoised_codec,
                overwrite=overwrite,
                notify=self._outputs.pass_on,
                journal=self.camera.journal,
                sensor_rate_hz=1e6 / shortest_us if (shortest_us := self.camera.limits.shortest_period_us) else None,
                **asdict(self.settings.keeping),
            )
            frames_s = frames * self.camera.limits.sensor_period_us / 1e6 if frames else math.inf
            recorder.expect(min(seconds or math.inf, frames_s), self._takes_on_the_disk)
            return recorder

        recorder = self._takes.begin(new_recorder, frames, seconds)
        if self._takes.is_pre_roll_cut_short:
            self._outputs.tell("The pre-roll is shorter than asked for, to bound its memory.", "recorder")
        return recorder

    def recording_status(self) -> RecordingStatus | None:
        return recorder.status() if (recorder := self._takes.recorder) else None

    def wait_for_recording(self, timeout_s: float | None = None) -> bool:
        """Whether the take has ended: it is as long as asked for, the disk is full, or the frames have run out."""
        started_s = time.perf_counter()
        while not self._takes.has_ended:
            if timeout_s is not None and time.perf_counter() - started_s >= timeout_s:
                return False
            time.sleep(_POLL_S)
        return True

    def end_recording(self) -> None:
        """Let no more frames into the take. It returns at once, and finishing it must follow."""
        if recorder := self._takes.recorder:
            recorder.end()

    def finish_recording(self, progress: Callable[[int, int], None] | None = None) -> RecordingStatus:
        """End the take and complete its denoised stream, which may take a while. Capture goes on meanwhile."""
        return self._takes.release().finish(progress=progress)

    def finish_recording_in_background(self) -> Recorder:
        """Finish the take, but return at once. The recorder's `status` tells how far it is."""
        (recorder := self._takes.release()).finish_in_background()
        return recorder

    def _join(self, pulses: PulseReader | None, agree: Agree) -> None:
        """Become one of a group, before `start`."""
        self._capturer.pulses, self._capturer.agree = pulses, agree

    def _capture(self) -> None:
        failure, pace = None, SensorPace(self.camera, self._outputs.teller("camera"))
        try:
            for captured in self._capturer.frames(lambda: self.settings, lambda: self.is_recording):
                self._takes.setup = captured.in_force.setup
                self._takes.pre_roll_s = captured.in_force.settings.pre_roll_s + self._lead_s
                self._outputs.publish("raw", captured.frame, captured.frame.pixels.nbytes)
                if self.denoises:
                    self._denoiser.add(captured)
                if self.camera.is_live and self.camera.limits.shortest_period_us:
                    self._keep_pace(pace, captured.frame)
        except EndOfStream:
            self._outputs.tell("Playback has reached the end.", "camera", Severity.INFO)
        except Exception as error:
            self._outputs.stop_with("Capture has stopped", "camera", error)
            failure = cause_of(error)
        finally:
            self._capturer.end()
            self._takes.end_frames(failure)
            self._denoiser.end()

    def _keep_pace(self, pace: SensorPace, frame: Frame) -> None:
        governor, recorder = self._denoiser.governor, self._takes.recorder
        is_overloaded = governor.is_overloaded or bool(recorder and recorder.is_behind)
        pace.note(frame, time.perf_counter(), is_overloaded, not governor.is_pressed)
        self._denoiser.most_frames_a_picture = pace.frames_a_picture

    def _denoise(self) -> None:
        try:
            self._denoiser.run()
        except Exception as error:
            self._outputs.stop_with("Live denoising has stopped, and raw frames are still recorded", "denoiser", error)
        finally:
            self._takes.end_results()
            self._denoiser.queue.close()
        _wait(self._outputs.have_settled, None)

    def _note_failed_output(self, subscription: Subscription, error: Exception) -> None:
        self._outputs.stop_with(f"The output {subscription.name!r} has failed", "output", error)
        if subscription is self._recording:
            self._takes.end_frames(cause_of(error))

    def _end_stages(self, finish_denoising: bool, watch: Callable[[], None] | None) -> None:
        self.end_capture()
        if not finish_denoising:
            self._outputs.stop_waiting()
            self._denoiser.give_up()
        _wait(lambda: not (self.is_capturing or self.is_denoising), watch)
        self._running.close()

    def _end_outputs(self, watch: Callable[[], None] | None) -> None:
        self._outputs.pass_on_the_cameras()
        _wait(self._outputs.have_settled, watch)
        self._outputs.close()


def _wait(is_over: Callable[[], bool], watch: Callable[[], None] | None) -> None:
    while not is_over():
        if watch:
            watch()
        time.sleep(_POLL_S)
