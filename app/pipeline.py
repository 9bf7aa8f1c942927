"""Two threads: one captures, meters and sets the exposure; the other denoises. Neither waits for the other."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self

from shutterwise.core import Calibration, Denoised, Denoiser, ExposureController, Frame, Meter, ShutterwiseError
from shutterwise.drivers import Camera, EndOfStream, Recorder, RecordingStatus

from .calibrating import stored_calibration
from .governor import Governor
from .ring import RingBuffer
from .settings import Settings
from .take import Takes

_LONGEST_BACKLOG_S, _RING_BYTES = 1.0, 200_000_000
_RATE_WINDOW_S = 2.0
_TRACE_FRAMES = 2000
_LAST_RESULTS_S = 3.0  # how long the end of a recording waits for the live denoiser


class TracePoint(NamedTuple):
    time_s: float
    motion_px: float | None
    exposure_us: float | None
    gain_db: float | None


@dataclass(frozen=True)
class PipelineStatus:
    """`lost_frames` never came from the camera. `skipped_frames` did, but the live denoiser had no time for them.

    `delay_ms` is from capture to the denoised result. `eased_frames` were denoised at an `effort_cut` above zero.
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


class Pipeline:
    """Runs from `start` to `stop`, or as a context manager. The camera stays the caller's to close.

    `settings` may be replaced at any time, from any thread; what it says of the camera is only recorded. `on_result`
    is called on the denoising thread with every result. `error` is what ended the pipeline, if anything did.
    """

    def __init__(
        self, camera: Camera, settings: Settings | None = None, on_result: Callable[[Denoised], None] | None = None
    ) -> None:
        self.camera, self.settings, self._on_result = camera, settings or Settings(), on_result
        self.newest_raw: Frame | None = None
        self.newest_result: Denoised | None = None
        self.trace: deque[TracePoint] = deque(maxlen=_TRACE_FRAMES)
        self.error: Exception | None = None
        self._ring: RingBuffer[Frame] = RingBuffer(2)
        self._takes, self._stopping = Takes(), threading.Event()
        self._governor = Governor(Denoiser.MAX_EFFORT_CUT)
        self._calibration: Calibration | None = None
        self._captured = self._lost = self._eased = 0
        self._capture_times_s: deque[float] = deque(maxlen=_TRACE_FRAMES)
        self._result_times_s: deque[float] = deque(maxlen=_TRACE_FRAMES)
        self._delay_ms, self._finishes_denoising = 0.0, True
        self._threads = [
            threading.Thread(target=self._guarded, args=[work], name=f"shutterwise-{name}", daemon=True)
            for name, work in (("capture", self._capture), ("denoise", self._denoise))
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self, finish_denoising: bool = True) -> None:
        """End capture. With a slow method, the frames that are still waiting for the denoiser may take a while."""
        self._finishes_denoising = finish_denoising
        self._stopping.set()
        for thread in self._threads:
            if thread.ident:
                thread.join()
            self._ring.close(discard=not finish_denoising)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.stop()
        if self._takes.recorder:
            self.finish_recording()

    @property
    def is_capturing(self) -> bool:
        return self._threads[0].is_alive()

    @property
    def is_recording(self) -> bool:
        """From `start_recording` until `finish_recording`."""
        return self._takes.recorder is not None

    def status(self) -> PipelineStatus:
        rates_hz = _rate_hz(self._capture_times_s), _rate_hz(self._result_times_s)
        counts = self._lost, self._ring.dropped, self._governor.cut, self._eased
        return PipelineStatus(self._captured, *rates_hz, self._delay_ms, *counts, dict(self.camera.faults))

    def start_recording(
        self, path: Path | str, *, frames: int | None = None, seconds: float | None = None, overwrite: bool = False
    ) -> None:
        """Before `start`, to have the very first frame. The take ends by itself after `frames` or `seconds`."""
        if self._takes.recorder:
            raise ShutterwiseError("a recording is already running")
        rate_hz, settings = 1e6 / self.camera.limits.frame_period_us, self.settings
        recorder = Recorder(
            path,
            self.camera.info,
            rate_hz,
            settings=asdict(settings),
            denoised_codec=settings.denoised_codec,
            overwrite=overwrite,
        )
        self._takes.begin(recorder, frames, seconds)
        if self._threads[0].ident and not self.is_capturing:
            self.end_recording()
        if self._takes.pre_roll_cut_short:
            self.camera.notify("The pre-roll is shorter than asked for, to bound the memory that it takes.")

    def recording_status(self) -> RecordingStatus | None:
        return recorder.status() if (recorder := self._takes.recorder) else None

    def wait_for_recording(self, timeout_s: float | None = None) -> bool:
        """Whether the take has ended: it is as long as asked for, the disk is full, or the frames have run out."""
        return self._takes.ended.wait(timeout_s)

    def end_recording(self) -> None:
        """Let no more frames into the take. It returns at once, and `finish_recording` must follow."""
        self._takes.ended.set()

    def finish_recording(self, progress: Callable[[int, int], None] | None = None) -> RecordingStatus:
        """End the take and complete its denoised stream, which may take a while. Capture goes on meanwhile."""
        if not (recorder := self._takes.recorder):
            raise ShutterwiseError("no recording is running")
        self.end_recording()
        deadline_s = time.perf_counter() + _LAST_RESULTS_S
        while recorder.awaits_denoised and self._threads[1].is_alive() and time.perf_counter() < deadline_s:
            time.sleep(0.01)
        self._takes.release()
        return recorder.finish(self._denoise_again, progress)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            self.error = self.error or error
        finally:
            self._ring.close()

    def _capture(self) -> None:
        camera, meter = self.camera, Meter()
        controller = ExposureController(camera.limits)
        try:
            while not self._stopping.is_set():
                if not (frame := camera.read(0.1)):
                    continue
                settings = self.settings
                measurement = meter.measure(frame, settings.exposure)
                controller.limits, controller.settings = camera.limits, settings.exposure
                if request := controller.update(measurement):
                    camera.request(request.exposure_us, request.gain_db)
                self._pass_on(replace(frame, motion_px=measurement.shift.distance_px), settings)
        except EndOfStream:
            camera.notify("Playback has reached the end.")
        finally:
            self._takes.ended.set()

    def _pass_on(self, frame: Frame, settings: Settings) -> None:
        if self.newest_raw:
            self._lost += max(frame.index - self.newest_raw.index - 1, 0)
        self.newest_raw = frame
        self._captured += 1
        self._capture_times_s.append(time.perf_counter())
        self.trace.append(TracePoint(frame.timestamp_ns / 1e9, frame.motion_px, frame.exposure_us, frame.gain_db))
        patient = not self.camera.is_live
        self._takes.add_raw(frame, settings.pre_roll_s, wait=patient)
        backlog = _LONGEST_BACKLOG_S * 1e6 / self.camera.limits.frame_period_us
        self._ring.capacity = 2 if patient else max(int(min(backlog, _RING_BYTES / frame.pixels.nbytes)), 4)
        self._ring.put(frame, wait=patient)

    def _denoise(self) -> None:
        frame = self._ring.get()
        while frame:
            settings, kind = self.settings, _kind(frame, self.settings)
            self._governor = Governor(Denoiser.MAX_EFFORT_CUT)
            if settings.use_calibration:
                self._calibration = stored_calibration(self.camera.info, frame, self.camera.notify)
            with settings.new_denoiser(self._calibration) as denoiser:
                while frame and _kind(frame, self.settings) == kind:
                    self._denoise_frame(denoiser, frame)
                    frame = self._ring.get()
                if self._finishes_denoising:
                    self._publish(denoiser.flush())

    def _denoise_frame(self, denoiser: Denoiser, frame: Frame) -> None:
        denoiser.strength, denoiser.effort_cut = self.settings.strength, self._governor.cut
        started_s = time.perf_counter()
        self._publish(denoiser.push(frame, hurry=len(self._ring) > 0))
        if self.camera.is_live and self.settings.method == "live":  # the others have one level of effort
            self._governor.update(
                time.perf_counter() - started_s, self.camera.limits.frame_period_us / 1e6, len(self._ring)
            )

    def _publish(self, results: list[Denoised]) -> None:
        for result in results:
            self.newest_result = result
            self._eased += self._governor.cut > 0
            self._result_times_s.append(time.perf_counter())
            delay_ms = (time.perf_counter_ns() - result.frame.host_time_ns) / 1e6
            self._delay_ms += (delay_ms - self._delay_ms) / min(len(self._result_times_s), 10)
            self._takes.add_denoised(result)
            if self._on_result:
                self._on_result(result)

    def _denoise_again(self, frames: Iterator[Frame]) -> Iterator[Denoised]:
        with self.settings.new_denoiser(self._calibration) as denoiser:
            yield from denoiser.run(frames)


def _kind(frame: Frame, settings: Settings) -> tuple[object, ...]:
    """What cannot change without a new denoiser."""
    return (
        frame.pixels.shape,
        frame.pixel_format,
        settings.method,
        settings.parameters,
        settings.look_ahead,
        settings.use_calibration,
    )


def _rate_hz(times_s: deque[float]) -> float:
    now_s = time.perf_counter()
    recent = [time_s for time_s in times_s.copy() if now_s - time_s < _RATE_WINDOW_S]
    return (len(recent) - 1) / (recent[-1] - recent[0]) if len(recent) > 1 and recent[-1] > recent[0] else 0.0
