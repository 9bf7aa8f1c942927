"""Two threads: one captures, meters and sets the exposure; the other denoises. Neither waits for the other."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self

from shutterwise.core import Denoised, Denoiser, Frame, Measurement
from shutterwise.core.colour.sensor import UNKNOWN
from shutterwise.core.denoiser import METHODS
from shutterwise.drivers import Camera, EndOfStream, Loss, Recorder, RecordingStatus
from shutterwise.drivers.camera import Alarm
from shutterwise.drivers.files.disk import cause_of
from shutterwise.drivers.playback import Playback
from shutterwise.drivers.recordings.recipe import Setup
from shutterwise.drivers.recordings.takes import Takes

from .calibrating import Stored, stored_calibration
from .exposing import ExposureLoop
from .governor import Governor
from .noise_report import NoiseReport
from .ring import RingBuffer
from .settings import OPTIONS, Settings, value_of

_LONGEST_BACKLOG_S, _RING_BYTES = 1.0, 200_000_000
_OVERLOAD_BACKLOG_FRAMES = 1
_RATE_WINDOW_S = 2.0
_TRACE_FRAMES = 2000
_FAULT_LINE_S = 1.0
_POLL_S = 0.005
_logger = logging.getLogger(__name__)


class TracePoint(NamedTuple):
    time_s: float
    motion_px: float | None
    exposure_us: float | None
    gain_db: float | None


class _InForce(NamedTuple):
    """It goes with each frame, so the frame is denoised in the same way whether that is done live or later."""

    settings: Settings
    setup: Setup
    picture: tuple[object, ...]
    stored: Stored

    @property
    def kind(self) -> tuple[object, ...]:
        """What cannot change without a new denoiser."""
        settings = self.settings
        return self.picture, settings.method, settings.parameters, settings.look_ahead, settings.use_calibration


class _Waiting(NamedTuple):
    frame: Frame
    in_force: _InForce
    measurement: Measurement | None


@dataclass(frozen=True)
class PipelineStatus:
    """`lost_frames` never reached the pipeline. `skipped_frames` did, but the live denoiser had no time for them.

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
    lost_by_reason: dict[str, int] = field(default_factory=dict)


class Pipeline:
    """Runs from `start` to `stop`, or as a context manager. The camera stays the caller's to close.

    `settings` may be replaced at any time, from any thread, and holds from the next frame that is captured; what it
    says of the camera is only recorded. `on_result` is called on the denoising thread with every result. `error` is
    the first thing that ended capture or denoising, if anything did.
    """

    def __init__(
        self, camera: Camera, settings: Settings | None = None, on_result: Callable[[Denoised], None] | None = None
    ) -> None:
        self.camera, self.settings, self._on_result = camera, settings or Settings(), on_result
        self.newest_raw: Frame | None = None
        self.newest_result: Denoised | None = None
        self.trace: deque[TracePoint] = deque(maxlen=_TRACE_FRAMES)
        self.error: Exception | None = None
        self._ring: RingBuffer[_Waiting] = RingBuffer(2)
        self._takes, self._stopping = Takes(), threading.Event()
        self._governor = Governor(Denoiser.MAX_EFFORT_CUT)
        self._in_force: _InForce | None = None
        self._noise = NoiseReport()
        self._lost: Counter[str] = Counter()
        self._newest: tuple[int, int] | None = None  # the index and the time of the last frame, captured or lost
        self._logged_faults: Counter[str] = Counter()
        self._captured = self._eased = 0
        self._capture_times_s: deque[float] = deque(maxlen=_TRACE_FRAMES)
        self._result_times_s: deque[float] = deque(maxlen=_TRACE_FRAMES)
        self._delay_ms, self._finishes_denoising = 0.0, True
        self._threads = [
            threading.Thread(target=work, name=f"shutterwise-{name}", daemon=True)
            for name, work in (("capture", self._capture), ("denoise", self._denoise))
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def end_capture(self) -> None:
        """It returns at once, and `stop` must follow."""
        self._stopping.set()

    def stop(self, finish_denoising: bool = True) -> None:
        """End capture. With a slow method, the frames that are still waiting for the denoiser may take a while."""
        self._finishes_denoising = finish_denoising
        self.end_capture()
        for thread in self._threads:
            if thread.ident:
                thread.join()
            self._ring.close(discard=not finish_denoising)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        try:
            self.stop()
        finally:
            if self._takes.recorder:
                self.finish_recording()
            for recorder in self._takes.begun:
                recorder.finish()

    @property
    def is_capturing(self) -> bool:
        return self._threads[0].is_alive()

    @property
    def is_denoising(self) -> bool:
        return self._threads[1].is_alive()

    @property
    def is_recording(self) -> bool:
        """From `start_recording` until `finish_recording` or `finish_recording_in_background`."""
        return self._takes.recorder is not None

    def status(self) -> PipelineStatus:
        rates_hz = _rate_hz(self._capture_times_s), _rate_hz(self._result_times_s)
        lost = dict(self._lost)
        counts = sum(lost.values()), self._ring.dropped, self._governor.cut, self._eased
        return PipelineStatus(self._captured, *rates_hz, self._delay_ms, *counts, dict(self.camera.faults), lost)

    def start_recording(
        self, path: Path | str, *, frames: int | None = None, seconds: float | None = None, overwrite: bool = False
    ) -> Recorder:
        """Before `start`, to have the very first frame. The take ends by itself after `frames` or `seconds`.

        The take before it need only have ended. If nobody is finishing that one yet, the background does.
        """

        def new_recorder() -> Recorder:
            return Recorder(
                path,
                self.camera.info,
                1e6 / self.camera.limits.frame_period_us,
                settings=asdict(self.settings),
                denoised_codec=self.settings.denoised_codec,
                overwrite=overwrite,
                notify=self.camera.notify,
            )

        recorder = self._takes.begin(new_recorder, frames, seconds)
        if self._takes.pre_roll_cut_short:
            self.camera.notify("The pre-roll is shorter than asked for, to bound the memory that it takes.")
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
        """The same, but it returns at once. The recorder's `status` tells how far it is."""
        (recorder := self._takes.release()).finish_in_background()
        return recorder

    def _capture(self) -> None:
        failure = None
        try:
            self._capture_frames()
        except EndOfStream:
            self.camera.notify("Playback has reached the end.")
        except Exception as error:
            failure = self._note_error("Capture has stopped", error)
        finally:
            self._log_faults()
            self._takes.end_frames(failure)
            self._ring.close()

    def _capture_frames(self) -> None:
        loop, faults_logged_s, meter_has_failed = ExposureLoop(self.camera), 0.0, False
        # Each triggered frame was asked for by somebody, so none may be passed over.
        loop.preset(self.settings.exposure, may_wait=not self.settings.options.trigger)
        while not self._stopping.is_set():
            if time.perf_counter() - faults_logged_s > _FAULT_LINE_S and self._log_faults():
                faults_logged_s = time.perf_counter()
            if not (frame := self._read()) or loop.is_too_early(frame):
                continue
            settings, measurement = self.settings, None
            if not self._captured and self.is_recording:
                loop.check(frame, settings.exposure)
            try:
                measurement = loop.steer(frame, settings.exposure)
                frame = replace(frame, motion_px=measurement.shift.distance_px)
            except Exception as error:  # whatever went wrong, it was not this frame
                if not meter_has_failed:
                    _logger.error("Metering has failed", exc_info=error)
                    self.camera.notify(Alarm(f"Metering has failed, so exposure may not follow: {cause_of(error)}."))
                meter_has_failed = True
            self._pass_on(frame, self._now_in_force(frame, settings), measurement)

    def _read(self) -> Frame | None:
        try:
            frame = self.camera.read(0.1)
        finally:
            for loss in self.camera.take_losses():
                if self._newest or loss.reason != "computer":  # nobody was reading before the pipeline started
                    self._account_for(loss.indices.start, loss.timestamp_ns)
                    self._lose(loss)
        if frame:
            self._account_for(frame.index, frame.timestamp_ns)
        return frame

    def _account_for(self, index: int, timestamp_ns: int) -> None:
        """The frames before this one that nobody has spoken for never came from the camera."""
        if self._newest and (gap := range(self._newest[0] + 1, index)):
            period_ns = (timestamp_ns - self._newest[1]) / (len(gap) + 1)
            self._lose(Loss(gap, "camera", self._newest[1] + round(period_ns), period_ns))
        self._newest = index, timestamp_ns

    def _lose(self, loss: Loss) -> None:
        self._lost[loss.reason] += len(loss.indices)
        self._newest = loss.indices[-1], loss.time_ns(loss.indices[-1])
        self._takes.add_loss(loss)

    def _log_faults(self) -> bool:
        faults = Counter(dict(self.camera.faults)) + Counter({f"lost ({why})": n for why, n in self._lost.items()})
        if new := faults - self._logged_faults:
            _logger.warning("Faults: %s", ", ".join(f"{count} {name}" for name, count in new.items()))
        self._logged_faults = faults
        return bool(new)

    def _now_in_force(self, frame: Frame, settings: Settings) -> _InForce:
        before, picture = self._in_force, (frame.pixels.shape, frame.pixel_format)
        if before and before.settings is settings and before.picture == picture:
            return before
        stored = Stored()
        if settings.use_calibration:
            is_known = before and before.picture == picture and before.settings.use_calibration
            stored = (
                before.stored
                if before and is_known
                else stored_calibration(self.camera.info, frame, self.camera.notify)
            )
        for name in OPTIONS if before else ():
            if before and (value := value_of(settings, name)) != value_of(before.settings, name):
                _logger.info("From frame %d on, %s = %s", frame.index, name, value)
        self._in_force = _InForce(settings, Setup(asdict(settings), stored.calibration), picture, stored)
        return self._in_force

    def _pass_on(self, frame: Frame, in_force: _InForce, measurement: Measurement | None) -> None:
        if (calibrated := in_force.stored.colour) is not UNKNOWN:  # a recording keeps the colours that it was made with
            is_file = isinstance(self.camera, Playback)
            frame = replace(frame, colour=frame.colour.over(calibrated) if is_file else calibrated.over(frame.colour))
        self.newest_raw = frame
        self._captured += 1
        self._capture_times_s.append(time.perf_counter())
        self.trace.append(TracePoint(frame.timestamp_ns / 1e9, frame.motion_px, frame.exposure_us, frame.gain_db))
        patient = not self.camera.is_live
        self._takes.add_raw(frame, in_force.setup, in_force.settings.pre_roll_s, wait=patient)
        self._ring.capacity = 2 if patient else self._longest_backlog(frame)
        self._ring.put(_Waiting(frame, in_force, measurement), wait=patient)

    def _longest_backlog(self, frame: Frame) -> int:
        """Frames wait out a hiccup. Under lasting overload that would only add to the delay."""
        if self._governor.is_overloaded:
            return _OVERLOAD_BACKLOG_FRAMES
        in_time = _LONGEST_BACKLOG_S * 1e6 / self.camera.limits.frame_period_us
        with_pyramid_bytes = frame.pixels.nbytes + 3 * frame.pixels.shape[0] * frame.pixels.shape[1]
        return max(int(min(in_time, _RING_BYTES / with_pyramid_bytes)), 4)

    def _denoise(self) -> None:
        try:
            self._denoise_frames()
        except Exception as error:
            self._note_error("Live denoising has stopped, and raw frames are still recorded", error)
        finally:
            self._takes.end_results()
            self._ring.close()

    def _denoise_frames(self) -> None:
        item = self._ring.get()
        while item:
            in_force, settings = item.in_force, item.in_force.settings
            self._governor = Governor(METHODS[settings.method].deepest_effort_cut)
            with settings.new_denoiser(in_force.setup.calibration) as denoiser:
                while item and item.in_force.kind == in_force.kind:
                    self._denoise_frame(denoiser, item)
                    item = self._ring.get()
                if self._finishes_denoising:
                    self._publish(denoiser.flush())

    def _denoise_frame(self, denoiser: Denoiser, item: _Waiting) -> None:
        denoiser.strength, denoiser.effort_cut = item.in_force.settings.strength, self._governor.cut
        started_s = time.perf_counter()
        # Hurry keeps both cores busy, for a frame of delay which those who ask for no look-ahead would not want.
        hurry = len(self._ring) > 0 or (self._governor.is_pressed and item.in_force.settings.look_ahead > 0)
        self._publish(denoiser.push(item.frame, hurry=hurry, measurement=item.measurement))
        if self.camera.is_live:
            period_s = self.camera.limits.frame_period_us / 1e6
            self._governor.update(time.perf_counter() - started_s, period_s, len(self._ring))

    def _publish(self, results: list[Denoised]) -> None:
        for result in results:
            self.newest_result = result
            self._eased += result.effort_cut > 0
            self._result_times_s.append(time.perf_counter())
            delay_ms = (time.perf_counter_ns() - result.frame.host_time_ns) / 1e6
            self._delay_ms += (delay_ms - self._delay_ms) / min(len(self._result_times_s), 10)
            self._takes.add_denoised(result)
            if self._noise.add(result.sigma, result.frozen_sigma) and self._noise.warning:
                self.camera.notify(self._noise.warning)
            if self._on_result:
                self._on_result(result)

    def _note_error(self, what: str, error: Exception) -> str:
        _logger.error("%s", what, exc_info=error)
        self.camera.notify(Alarm(f"{what}: {cause_of(error)}."))
        self.error = self.error or error
        return cause_of(error)


def _rate_hz(times_s: deque[float]) -> float:
    now_s = time.perf_counter()
    recent = [time_s for time_s in times_s.copy() if now_s - time_s < _RATE_WINDOW_S]
    return (len(recent) - 1) / (recent[-1] - recent[0]) if len(recent) > 1 and recent[-1] > recent[0] else 0.0
