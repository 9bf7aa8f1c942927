"""Record the raw and denoised streams, with no window."""

import argparse
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from shutterwise.core import ShutterwiseError
from shutterwise.core.wording import counted
from shutterwise.drivers import Recorder, RecordingState, RecordingStatus, open_cameras
from shutterwise.drivers.recordings.sets import places_for
from shutterwise.drivers.recordings.status import caveats, headline, together

from ..pipeline.group import PipelineGroup
from ..pipeline.pipeline import Pipeline
from ..settings.settings import GROUPS
from .arguments import add_length, add_settings, settings_from
from .console import INTERRUPTED, LOST_FRAMES, announce, prepare_kernels, progress_bar, say, worst
from .signals import HANG_UP, on_stop_signals

EXAMPLES = {
    "record take --seconds 10": "from the first camera that is found",
    "record take --camera aravis --pixel-format BayerRG8 --blur-budget 1": "until Ctrl-C",
    "record take --exposure-us 2000 --gain-db 12 --denoised-codec h264": "with a fixed exposure",
    "record stereo --camera genicam:101 --camera genicam:102 --trigger Line0": "two cameras on one trigger",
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
    add_length(parser)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a recording that is already there, once this one is done"
    )
    add_settings(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    settings, out = settings_from(arguments), arguments.out
    places_for(out, settings.cameras, arguments.overwrite)
    options = replace(settings.options, realtime=not {"auto", "sim"}.isdisjoint(settings.cameras))
    prepare_kernels(settings)
    signals: deque[int] = deque()
    # From here on a signal only leaves a note, since an exception at just any place could lose frames.
    with open_cameras(settings.cameras, options, tell=say) as cameras, on_stop_signals(signals.append):
        group = PipelineGroup(cameras, settings)
        recorders = group.start_recording(
            out, frames=arguments.frames, seconds=arguments.seconds, overwrite=arguments.overwrite
        )
        group.subscribe_to_notices(say, "terminal")
        with closing(Watch(recorders, signals, arguments.frames)) as watch, group:
            watch()
            while not group.wait_for_recording(_POLL_S):
                watch()
            group.close(finish_denoising=False, close_cameras=True, watch=watch)
        return worst([conclude(*each) for each in zip(group.pipelines, recorders, strict=True)])


def conclude(pipeline: Pipeline, recorder: Recorder) -> int:
    if faults := pipeline.status().faults:
        say(f"Camera faults: {', '.join(f'{count} {name}' for name, count in faults.items())}.")
    try:
        return report(recorder.status())
    except ShutterwiseError as error:  # the other cameras' takes are still to be told of
        say(f"shutterwise: error: {error}")
        return 1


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
    """The progress of takes in the terminal. Each call draws the bar of their state, and passes signals on to them."""

    def __init__(self, recorders: Sequence[Recorder], signals: deque[int], frames: int | None = None) -> None:
        self._recorders, self._signals, self._frames = recorders, signals, frames and frames * len(recorders)
        self._bar, self._since_s, self._drawn_s = ExitStack(), 0.0, 0.0
        self._state: RecordingState | None = None

    def __call__(self) -> None:
        while self._signals:
            self._pass_on(self._signals.popleft())
        if (now_s := time.perf_counter()) - self._drawn_s < _POLL_S:
            return
        status, self._drawn_s = together([recorder.status() for recorder in self._recorders]), now_s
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
        """Give the takes a signal. Only Ctrl-C can drop raw frames, once the user has been told that it would."""
        recorders = self._recorders
        if number == HANG_UP or any(recorder.state is RecordingState.RECORDING for recorder in recorders):
            for recorder in recorders:
                recorder.end()
        elif not (had_given_up := recorders[0].has_given_up) or number == signal.SIGINT:
            for recorder in recorders:
                recorder.interrupt()
            if not had_given_up and (waiting := sum(recorder.status().waiting for recorder in recorders)):
                self._signals.clear()  # first, or an answer that comes at once would be thrown away
                frames = "1 raw frame is" if waiting == 1 else f"{waiting} raw frames are"
                say(f"{frames} still being written. Ctrl-C once more drops what waits, listed as lost.")
