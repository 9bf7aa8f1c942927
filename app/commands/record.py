"""Record the raw and denoised streams, with no window."""

import argparse
import signal
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from shutterwise.core import ShutterwiseError
from shutterwise.core.wording import counted
from shutterwise.drivers import Recorder, RecordingState, RecordingStatus, open_camera
from shutterwise.drivers.files.overwriting import check_recording
from shutterwise.drivers.recordings.status import caveats, headline

from ..pipeline.pipeline import Pipeline
from ..settings.settings import GROUPS
from .arguments import add_settings, positive_number, positive_whole, settings_from
from .console import INTERRUPTED, LOST_FRAMES, announce, prepare_kernels, progress_bar, say
from .signals import HANG_UP, on_stop_signals

EXAMPLES = {
    "record take --seconds 10": "from the first camera that is found",
    "record take --camera aravis --pixel-format BayerRG8 --blur-budget 1": "until Ctrl-C",
    "record take --exposure-us 2000 --gain-db 12 --denoised-codec h264": "with a fixed exposure",
}
_POLL_S = 0.05
_TITLES = {
    RecordingState.RECORDING: "Recording",
    RecordingState.DRAINING: "Writing the frames that wait in memory",
    RecordingState.COMPLETING: "Completing the denoised stream",
}
_QUIET_S = 0.5  # draining that takes less than this is not worth a line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder to make")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--frames", type=positive_whole, metavar="N", help="stop after this many; else at Ctrl-C")
    length.add_argument("--seconds", type=positive_number, metavar="S", help="stop after this long")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a recording that is already there, once this one is done"
    )
    add_settings(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    settings, out = settings_from(arguments), arguments.out
    check_recording(out, arguments.overwrite, settings.camera)
    options = replace(settings.options, realtime=settings.camera in ("auto", "sim"))
    prepare_kernels(settings)
    signals: deque[int] = deque()
    # From here on a signal only leaves a note, since an exception at just any place could lose frames.
    with open_camera(settings.camera, options, tell=say) as camera, on_stop_signals(signals.append):
        pipeline = Pipeline(camera, settings)
        recorder = pipeline.start_recording(
            out, frames=arguments.frames, seconds=arguments.seconds, overwrite=arguments.overwrite
        )
        pipeline.subscribe(notice=say, name="terminal")
        with closing(Watch(recorder, signals, arguments.frames)) as watch, pipeline:
            watch()
            while not pipeline.wait_for_recording(_POLL_S):
                watch()
            pipeline.close(finish_denoising=False, close_camera=True, watch=watch)
        if faults := pipeline.status().faults:
            say(f"Camera faults: {', '.join(f'{count} {name}' for name, count in faults.items())}.")
        return report(recorder.status())


def report(status: RecordingStatus, tell_result: Callable[[str], None] = announce) -> int:
    """Say how it ended, and give the exit status for that."""
    if status.eased:
        say(f"To keep up, {counted(status.eased)} had less than full effort; `shutterwise denoise` redoes the take.")
    tell_result(headline(status))
    for line in caveats(status):
        say(line)
    if status.ended_early:
        raise ShutterwiseError(f"the recording ended early: {status.ended_early}")
    if status.failure or status.kept:
        return 1
    if status.unfinished:
        return INTERRUPTED
    return LOST_FRAMES if status.lost else 0


class Watch:
    """A take's progress in the terminal. Each call draws the bar of its state, and passes signals on to it."""

    def __init__(self, recorder: Recorder, signals: deque[int], frames: int | None = None) -> None:
        self._recorder, self._signals, self._frames = recorder, signals, frames
        self._bar, self._since_s, self._drawn_s = ExitStack(), 0.0, 0.0
        self._state: RecordingState | None = None

    def __call__(self) -> None:
        while self._signals:
            self._pass_on(self._signals.popleft())
        if (now_s := time.perf_counter()) - self._drawn_s < _POLL_S:
            return
        status, self._drawn_s = self._recorder.status(), now_s
        if status.state is not self._state:
            self._bar.close()
            self._show = self._bar.enter_context(progress_bar(_TITLES.get(status.state, "")))
            self._state, self._since_s = status.state, now_s
        if status.state is RecordingState.RECORDING:
            detail = f"{status.size_bytes / 1e6:.0f} MB, {status.lost} lost"
            self._show(status.frames + status.waiting, self._frames, detail)
        elif status.state is RecordingState.DRAINING and now_s - self._since_s > _QUIET_S:
            self._show(status.frames, status.frames + status.waiting)
        elif status.state is RecordingState.COMPLETING and status.completed:
            self._show(status.completed, status.frames)

    def close(self) -> None:
        self._bar.close()

    def _pass_on(self, number: int) -> None:
        """Give the take a signal. Only Ctrl-C can drop raw frames, once the user has been told that it would."""
        recorder = self._recorder
        if number == HANG_UP:
            recorder.end()
        elif number == signal.SIGINT or not recorder.has_given_up:
            had_given_up = recorder.has_given_up
            recorder.interrupt()
            if recorder.has_given_up and not had_given_up and (waiting := recorder.status().waiting):
                self._signals.clear()  # first, or an answer that comes at once would be thrown away
                frames = "1 raw frame is" if waiting == 1 else f"{waiting} raw frames are"
                say(f"{frames} still being written. Ctrl-C once more drops what waits, listed as lost.")
