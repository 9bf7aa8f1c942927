"""The owner of one recording, from its first frame until it is done."""

import atexit
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import av

from shutterwise.core import Calibration, Denoised, Frame, InputError, ShutterwiseError
from shutterwise.core.toning import Light

from ..camera import CameraInfo, Loss
from ..files import names, replacing
from ..files.disk import cause_of
from ..files.overwriting import check_recording
from ..notices import Journal, Notice
from .completing import Denoise, Progress, complete
from .denoised_stream import CODECS, DenoisedStream, give_way
from .description import new_description
from .lock import refuse_if_locked
from .log import RecordingLog
from .raw_stream import RawStream
from .recipe import Setup
from .status import RecordingState, RecordingStatus, caveats, headline

_UNANSWERED_FRAMES = 100_000  # a result that is later than this is made again
_POLL_S = 0.01
_FASTEST_H264_HZ = 200  # at which half a millisecond is a tenth of a frame
_background_turn = threading.Lock()  # each completion takes a denoiser's memory and all the cores


class _GivenUp(Exception):
    pass


class Recorder:
    """Give it frames with `add_raw` and their results with `add_denoised`, from one thread each; then `finish`.

    Neither call waits for the disk. `settings` is stored as a record of how the frames were made. With `overwrite`,
    a recording that is at `path` stays until this one is done, and for good if this one ends early or has no frame.
    `notify` is given a line whenever the user should know something at once. The lines of a camera's `journal` go
    into the recording's log. With a `sensor_rate_hz`, `frame_rate_hz` is the rate of the results.
    """

    def __init__(
        self,
        path: Path | str,
        camera: CameraInfo,
        frame_rate_hz: float,
        *,
        settings: dict[str, Any] | None = None,
        denoised_codec: str = "lossless",
        overwrite: bool = False,
        notify: Callable[[str], None] = lambda text: None,
        journal: Journal | None = None,
        sensor_rate_hz: float | None = None,
    ) -> None:
        if denoised_codec not in CODECS:
            raise InputError(f"unknown codec {denoised_codec!r}: choose from {', '.join(CODECS)}")
        self.path, self._raw_rate_hz, self._setup = Path(path), sensor_rate_hz or frame_rate_hz, Setup(settings or {})
        self._notify, self._token = notify, check_recording(self.path, overwrite, camera.spec)
        refuse_if_locked(self.path)
        self._folder = replacing.free_name(self.path / names.NEW_TAKE) if self._token else self.path
        description = new_description(camera, frame_rate_hz, sensor_rate_hz, denoised_codec, self._setup.settings)
        try:
            with ExitStack() as undo:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._log = RecordingLog(self._folder, journal)
                undo.callback(replacing.discard_recording, self._folder, bool(self._token))
                undo.callback(self._log.close)
                self._raw = RawStream(self._folder, description, self._tell)
                undo.pop_all()
        except OSError as error:
            raise ShutterwiseError(f"cannot record to {self.path}: {cause_of(error)}") from None
        self._denoised = DenoisedStream(
            self._folder, denoised_codec, frame_rate_hz, Light.of_camera(camera.linear), self._tell
        )
        if denoised_codec == "h264" and frame_rate_hz > _FASTEST_H264_HZ:
            self._tell(f"H.264 cannot hold times finer than a millisecond; {names.RAW} and {names.FRAMES} do.")
        self.denoised_patience_s = 0.0  # how long `finish` waits for the results of the last frames
        self._unanswered: deque[tuple[int, int, Setup]] = deque(maxlen=_UNANSWERED_FRAMES)  # index and time
        self._lock, self._finishing = threading.Lock(), threading.Lock()
        self._stage, self._completed, self.has_given_up = RecordingState.DRAINING, 0, False
        self._background: threading.Thread | None = None
        self._unfinished: str | None = None
        self._completion_failure: str | None = None
        self._kept: str | None = None
        atexit.register(self._leave_nothing_in_memory)
        self._log.info("Shutterwise %s on %s", version("shutterwise"), sys.platform)
        self._log.info("Recording %s to %s, with %s", camera.name, self._folder, self._setup.settings)

    @property
    def state(self) -> RecordingState:
        return self._stage if self._raw.is_ended or self._raw.failure else RecordingState.RECORDING

    @property
    def accepted(self) -> int:
        """How many frames are in the recording or on their way there."""
        return self._raw.accepted

    @property
    def is_behind(self) -> bool:
        """Whether raw frames pile up on their way to the disk."""
        return self._raw.is_behind

    @property
    def awaits_denoised(self) -> bool:
        """Whether the denoiser has yet to reach the last accepted frame."""
        return bool(self._unanswered)

    @property
    def failure(self) -> str | None:
        return "; ".join(filter(None, (self._raw.failure, self._completion_failure))) or None

    @failure.setter
    def failure(self, failure: str | None) -> None:
        if failure:
            self.end(failure)

    def change_settings(self, settings: dict[str, Any], calibration: Calibration | None = None) -> None:
        """What holds for the frames that are added from now on."""
        self._setup = Setup(settings, calibration)

    def add_raw(self, frame: Frame, wait: bool = False) -> None:
        """A frame for which there is no room is listed as lost, unless `wait`. So are those that its index skips."""
        if self._raw.add(frame, setup := self._setup, wait) and self._raw.first:
            with self._lock:
                self._unanswered.append((frame.index, frame.timestamp_ns - self._raw.first.timestamp_ns, setup))

    def add_lost(self, indices: range, reason: str) -> None:
        """List losses, in their turn among the frames. Skipped indices not given here are put down to the camera."""
        self._raw.lose(Loss(indices, reason, 0))

    def add_denoised(self, result: Denoised) -> None:
        """Add a result. Results for frames that are not in the recording are passed over."""
        with self._lock:
            while self._unanswered and self._unanswered[0][0] <= result.frame.index:
                index, time_ns, setup = self._unanswered[0]
                # A disk that is behind with raw frames has no time for these.
                if index == result.frame.index and not self._raw.is_behind:
                    self._denoised.offer(result, time_ns, setup)
                self._unanswered.popleft()
                if index == result.frame.index:
                    break

    def end(self, failure: str | None = None) -> None:
        """Take no more frames. `failure` says why, if that is sooner than was asked for."""
        self._raw.end(failure)

    def give_up(self) -> None:
        """End, and leave the denoised stream as it is. Raw frames that wait are still written."""
        self.has_given_up = True
        self.end()
        self._denoised.abandon()

    def interrupt(self) -> None:
        """What Ctrl-C means: first `end`, then `give_up`, and then list the raw frames that still wait as lost."""
        if self.state is RecordingState.RECORDING:
            self.end()
        elif not self.has_given_up:
            self.give_up()
        else:
            self._raw.drop_queue("interrupted")

    def status(self) -> RecordingStatus:
        state, folder, raw = self.state, self._folder, self._raw  # the state first, so that done means final figures
        size_bytes = free_bytes = 0
        for name in names.RECORDING_FILES:
            with suppress(OSError):
                size_bytes += (folder / name).stat().st_size
        with suppress(OSError):
            free_bytes = shutil.disk_usage(folder).free
        seconds = raw.last_time_ns / 1e9 + 1 / self._raw_rate_hz if raw.written else 0.0
        lost = raw.losses.counts
        return RecordingStatus(
            path=folder,
            frames=raw.written,
            lost=sum(lost.values()),
            seconds=seconds,
            size_bytes=size_bytes,
            free_bytes=free_bytes,
            failure=self.failure,
            state=state,
            waiting=raw.waiting,
            completed=self._completed,
            lost_by_reason=lost,
            lost_are_listed=not (raw.losses.unwritten or (self._kept and not raw.written)),
            eased=self._denoised.eased,
            ended_early=raw.failure,
            unfinished=self._unfinished,
            kept=self._kept,
            sigma=self._denoised.mean_sigma,
        )

    def finish(self, denoise: Denoise | None = None, progress: Progress | None = None) -> RecordingStatus:
        """End the take, write what waits, and give the denoised stream the frames that it lacks.

        They are made from raw ones by `denoise`, or else with the settings that held for each. `progress(done, total)`
        hears of that work, and may raise to give it up; the raw stream is complete by then.
        """
        self._finish(denoise, progress, in_turn=False)
        if self._background:
            self._background.join()
        return self.status()

    def finish_in_background(self) -> None:
        """The same on a thread of its own. `status` tells how it goes, and `finish` waits for it."""

        def work() -> None:
            with suppress(Exception):  # the status has it
                self._finish(None, None, in_turn=True)

        self.end()
        if not self._background:
            self._background = threading.Thread(target=work, name="shutterwise-finish")
            self._background.start()

    def _finish(self, denoise: Denoise | None, progress: Progress | None, in_turn: bool) -> None:
        with self._finishing:
            if self._stage is RecordingState.DONE:
                return
            self._unfinished = "its denoised stream was not completed"
            try:
                interruption = self._drain()
                if self._seal():
                    self._enter(RecordingState.COMPLETING)
                    with suppress(_GivenUp), self._turn() if in_turn else nullcontext():
                        self._complete(denoise, progress)
                if interruption:
                    raise interruption
            finally:
                self._close()

    def _drain(self) -> KeyboardInterrupt | None:
        """Write the frames that wait. Ctrl-C does not cut this short, since frames would be lost unlisted."""
        self.end()
        self._log.info("%s is draining, with %d raw frames in memory", self._folder, self._raw.waiting)
        started_s, interruption = time.perf_counter(), None
        while True:
            try:
                while self._unanswered and not self.has_given_up:
                    if time.perf_counter() - started_s >= self.denoised_patience_s:
                        break
                    time.sleep(_POLL_S)
                self._denoised.end()
                self._raw.drained.wait()
                self._denoised.drained.wait()
                self._denoised.join()
                return interruption
            except KeyboardInterrupt as error:
                interruption = error
                self.interrupt()

    def _seal(self) -> bool:
        try:
            self._raw.seal()
        except (OSError, ShutterwiseError) as error:
            unlisted = sum(len(indices) for indices, _ in self._raw.losses.unwritten)
            lacking = f", and {names.LOST} lacks {unlisted} of the lost frames" if unlisted else ""
            self._unfinished = self._completion_failure = f"it could not be closed ({cause_of(error)}){lacking}"
            return False
        return True

    @contextmanager
    def _turn(self) -> Iterator[None]:
        give_way()  # or the next take would skip more frames, and need more completing
        while not _background_turn.acquire(timeout=_POLL_S):
            if self.has_given_up:
                yield  # which stops at the first frame to be made
                return
        try:
            yield
        finally:
            _background_turn.release()

    def _complete(self, denoise: Denoise | None, progress: Progress | None) -> None:
        from_the_caller: list[BaseException] = []

        def step(done: int, total: int) -> None:
            self._completed = done * self._raw.written // total
            if self.has_given_up and done < total:
                raise _GivenUp
            try:
                if progress:
                    progress(done, total)
            except Exception as error:
                from_the_caller.append(error)
                raise _GivenUp from None

        try:
            complete(self._folder, step, denoise)
            self._unfinished = None
        except _GivenUp:
            if from_the_caller:
                raise from_the_caller[0] from None
        except Exception as error:
            self._log.debug("Completing failed", exc_info=True)
            failure = f"the denoised stream could not be completed: {cause_of(error)}"
            self._unfinished = self._completion_failure = failure
            if denoise and not isinstance(error, OSError | av.FFmpegError | ShutterwiseError):
                raise  # a fault in the caller's own function

    def _close(self) -> None:
        try:
            status = self.status()
            if status.ended_early:
                self._log.error("The recording in %s has ended early: %s", self._folder, status.ended_early)
            for line in (headline(status), *caveats(status)):
                self._log.info("%s", line)
            self._log.close()
            if self._token:
                self._replace_the_old_one()
        finally:
            self._unanswered.clear()
            atexit.unregister(self._leave_nothing_in_memory)
            self._stage = RecordingState.DONE

    def _replace_the_old_one(self) -> None:
        if not self._raw.written:
            self._kept, self._unfinished = f"the recording in {self.path} stays, as the new one has no frames", None
            replacing.discard_recording(self._folder, with_folder=True)
            self._folder = self.path
        elif self._raw.failure or not self._raw.is_sealed:
            self._kept = f"the recording in {self.path} stays, as the new one ended early"
        else:
            try:
                replacing.discard_drafts(self.path)
                replacing.put_in_place(self._folder, self.path, self._token)
                self._folder = self.path
            except replacing.InTheWay as error:
                self._kept = str(error)
            except (OSError, ShutterwiseError) as error:
                self._unfinished = self._completion_failure = f"it could not be put in place: {cause_of(error)}"

    def _tell(self, text: str) -> None:
        notice = Notice.of(text, "recorder")
        self._log.log(notice.severity, "%s", notice)
        self._notify(notice)

    def _enter(self, stage: RecordingState) -> None:
        self._stage = stage
        self._log.info("%s is %s", self._folder, stage)

    def _leave_nothing_in_memory(self) -> None:
        """Save the raw frames, for a program that ends without `finish`."""
        self.give_up()
        self.finish()
