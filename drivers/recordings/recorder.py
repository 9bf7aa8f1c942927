"""The owner of one recording, from its first frame until it is done."""

import atexit
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import av

from shutterwise.core import Calibration, Denoised, Frame, InputError, ShutterwiseError
from shutterwise.core.vectors.compiling.kernel import while_waiting

from ..camera import CameraInfo, Loss
from ..files import names, replacing
from ..files.disk import cause_of
from ..files.overwriting import check_recording
from ..notices import Journal, Notice
from .completing import Denoise, Progress
from .denoised_stream import CODECS, give_way
from .description import new_description
from .keeping import Keeping, free_bytes_at
from .lock import refuse_if_locked
from .log import RecordingLog
from .lookout import Lookout
from .recipe import Setup
from .segments import Segments
from .status import RecordingState, RecordingStatus, caveats, headline
from .streams import Streams, Tally

_POLL_S = 0.01
_MEASURED_S = 5.0  # from then on, a take is long enough to tell its own rate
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

    `keep` is "both", "raw" or "denoised". With a `segment_s`, the take is cut into folders inside `path`; and a ring
    keeps only the last `ring_hours` or `ring_gb` of them.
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
        keep: str = "both",
        segment_s: float | None = None,
        ring_hours: float | None = None,
        ring_gb: float | None = None,
    ) -> None:
        if denoised_codec not in CODECS:
            raise InputError(f"unknown codec {denoised_codec!r}: choose from {', '.join(CODECS)}")
        self.path, self._raw_rate_hz, self._setup = Path(path), sensor_rate_hz or frame_rate_hz, Setup(settings or {})
        self._keeping = keeping = Keeping(keep, segment_s, ring_hours, ring_gb)
        self._rates = denoised_codec, self._raw_rate_hz, frame_rate_hz
        self._notify, self._token = notify, check_recording(self.path, overwrite, camera.spec)
        refuse_if_locked(self.path)
        self._folder = replacing.free_name(self.path / names.NEW_TAKE) if self._token else self.path
        description = new_description(camera, frame_rate_hz, sensor_rate_hz, denoised_codec, keep, self._setup.settings)
        try:
            with ExitStack() as undo:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._log = RecordingLog(self._folder, journal)
                undo.callback(replacing.discard_recording, self._folder, bool(self._token))
                undo.callback(self._log.close)
                self._streams: Streams | Segments = (
                    Segments(self._folder, description, keeping, self._tell)
                    if segment_s
                    else Streams(self._folder, description, self._tell)
                )
                undo.pop_all()
        except OSError as error:
            raise ShutterwiseError(f"cannot record to {self.path}: {cause_of(error)}") from None
        if denoised_codec == "h264" and frame_rate_hz > _FASTEST_H264_HZ:
            self._tell(f"H.264 cannot hold times finer than a millisecond; {names.RAW} and {names.FRAMES} do.")
        self.denoised_patience_s = 0.0  # how long `finish` waits for the results of the last frames
        self._lookout, self._finishing = Lookout(self.status, self._tell, self._log), threading.Lock()
        self._first_ns, self._guessed_bytes_per_s, self._is_sealed = 0, 0.0, False
        self._last_tally: Tally | None = None  # once its files have moved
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
        return self._stage if self._streams.is_ended else RecordingState.RECORDING

    @property
    def accepted(self) -> int:
        """How many frames are in the recording or on their way there."""
        return self._streams.accepted

    @property
    def is_behind(self) -> bool:
        """Whether raw frames pile up on their way to the disk."""
        return self._streams.is_behind

    @property
    def awaits_denoised(self) -> bool:
        """Whether the denoiser has yet to reach the last accepted frame."""
        return self._streams.awaits_denoised

    @property
    def failure(self) -> str | None:
        return "; ".join(filter(None, (self._streams.failure, self._completion_failure))) or None

    @failure.setter
    def failure(self, failure: str | None) -> None:
        if failure:
            self.end(failure)

    def change_settings(self, settings: dict[str, Any], calibration: Calibration | None = None) -> None:
        """What holds for the frames that are added from now on."""
        self._setup = Setup(settings, calibration)

    def expect(self, seconds: float, takes: int = 1) -> None:
        """Have it warn if the disk will not last so long, for so many takes like this one."""
        self._lookout.planned_s, self._lookout.takes = seconds, takes

    def add_raw(self, frame: Frame, wait: bool = False) -> None:
        """A frame for which there is no room is listed as lost, unless `wait`. So are those that its index skips."""
        if not self._guessed_bytes_per_s:
            self._first_ns = frame.timestamp_ns
            self._guessed_bytes_per_s = self._keeping.guess_bytes_per_s(frame, *self._rates)
            self._lookout.start()
        self._streams.add_raw(frame, self._setup, wait)

    def add_lost(self, indices: range, reason: str) -> None:
        """List losses, in their turn among the frames. Skipped indices not given here are put down to the camera."""
        self._streams.lose(Loss(indices, reason, 0))

    def add_denoised(self, result: Denoised) -> None:
        """Add a result. Results for frames that are not in the recording are passed over."""
        self._streams.add_denoised(result)

    def end(self, failure: str | None = None) -> None:
        """Take no more frames. `failure` says why, if that is sooner than was asked for."""
        self._streams.end(failure)

    def give_up(self) -> None:
        """End, and leave the denoised stream as it is. Raw frames that wait are still written."""
        self.has_given_up = True
        self.end()
        self._streams.abandon_denoised()

    def interrupt(self) -> None:
        """What Ctrl-C means: first `end`, then `give_up`, and then list the raw frames that still wait as lost."""
        if self.state is RecordingState.RECORDING:
            self.end()
        elif not self.has_given_up:
            self.give_up()
        else:
            self._streams.drop_queue("interrupted")

    def status(self) -> RecordingStatus:
        state, folder = self.state, self._folder  # the state first, so that done means final figures
        tally, free_bytes = self._last_tally or self._streams.tally(), free_bytes_at(folder)
        seconds = (self._streams.last_ns - self._first_ns) / 1e9 + 1 / self._raw_rate_hz if tally.written else 0.0
        rate = tally.written_bytes / seconds if seconds >= _MEASURED_S else self._guessed_bytes_per_s
        is_growing = rate and state is RecordingState.RECORDING
        return RecordingStatus(
            path=folder,
            frames=tally.written,
            lost=tally.lost.total(),
            seconds=seconds,
            size_bytes=tally.size_bytes,
            free_bytes=free_bytes,
            failure=self.failure,
            state=state,
            waiting=tally.waiting,
            completed=self._completed,
            lost_by_reason=dict(tally.lost),
            lost_are_listed=not (tally.unlisted or (self._kept and not tally.written)),
            eased=tally.eased,
            ended_early=self._streams.failure,
            unfinished=self._unfinished,
            kept=self._kept,
            sigma=tally.sigmas / tally.pictures if tally.pictures else None,
            disk_left_s=self._keeping.disk_left_s(free_bytes, tally.size_bytes, rate) if is_growing else None,
            has_raw=self._keeping.keep != "denoised",
            has_segments=bool(self._keeping.segment_s),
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
        self._log.info("%s is draining, with %d raw frames in memory", self._folder, self._streams.tally().waiting)
        started_s, interruption = time.perf_counter(), None

        def is_patient() -> bool:
            return not self.has_given_up and time.perf_counter() - started_s < self.denoised_patience_s

        while True:
            try:
                self._lookout.end()
                self._streams.drain(is_patient)
                return interruption
            except KeyboardInterrupt as error:
                interruption = error
                self.interrupt()

    def _seal(self) -> bool:
        try:
            self._streams.seal()
        except (OSError, ShutterwiseError) as error:
            unlisted = self._streams.tally().unlisted
            lacking = f", and {names.LOST} lacks {unlisted} of the lost frames" if unlisted else ""
            self._unfinished = self._completion_failure = f"it could not be closed ({cause_of(error)}){lacking}"
            return False
        self._is_sealed = True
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
        written = self._streams.tally().written

        def step(done: int, total: int) -> None:
            self._completed = done * written // total
            if self.has_given_up and done < total:
                raise _GivenUp
            try:
                if progress:
                    progress(done, total)
            except Exception as error:
                from_the_caller.append(error)
                raise _GivenUp from None

        def stop_if_given_up() -> None:
            if self.has_given_up:
                raise _GivenUp

        try:
            with while_waiting(stop_if_given_up):
                self._streams.complete(step, denoise)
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
            self._streams.close()
            self._last_tally = self._streams.tally()
            status = self.status()
            if status.ended_early:
                self._log.error("The recording in %s has ended early: %s", self._folder, status.ended_early)
            for line in (headline(status), *caveats(status)):
                self._log.info("%s", line)
            self._log.close()
            if self._token:
                self._replace_the_old_one()
        finally:
            atexit.unregister(self._leave_nothing_in_memory)
            self._stage = RecordingState.DONE

    def _replace_the_old_one(self) -> None:
        if not self.status().frames:
            self._kept, self._unfinished = f"the recording in {self.path} stays, as the new one has no frames", None
            for folder in (*self._folder.glob("segment-*"), self._folder):
                replacing.discard_recording(folder, with_folder=True)
            self._folder = self.path
        elif self._streams.failure or not self._is_sealed:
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
