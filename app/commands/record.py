"""Record the raw and denoised streams, with no window."""

import argparse
import math
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from pathlib import Path

from shutterwise.core import InputError, ShutterwiseError
from shutterwise.core.wording import counted, on_a_clock, size_in_words
from shutterwise.drivers import Recorder, RecordingState, RecordingStatus, open_cameras
from shutterwise.drivers.recordings.sets import places_for
from shutterwise.drivers.recordings.status import caveats, disk_in_words, headline, together

from ..pipeline.events import check_folder_of_takes
from ..pipeline.group import PipelineGroup
from ..pipeline.pipeline import Pipeline
from ..settings.needs import load_kernels
from ..settings.settings import GROUPS
from .arguments import add_length, add_settings, positive_number, refuse_idle_options, settings_from
from .console import INTERRUPTED, LOST_FRAMES, Forgiving, announce, say, worst
from .progress import progress_bar
from .signals import HANG_UP, on_stop_signals
from .unattended import StatusLines, add_preview, previewing

EXAMPLES = {
    "record take --seconds 10": "from the first camera that is found",
    "record take --camera aravis --pixel-format BayerRG8 --blur-budget 1": "until Ctrl-C",
    "record take --exposure-us 2000 --gain-db 12 --denoised-codec h264": "with a fixed exposure",
    "record stereo --camera genicam:101 --camera genicam:102 --trigger Line0": "two cameras on one trigger",
    "record night --keep denoised --denoised-codec h264 --segment 600 --ring-gb 200 --preview": "all night",
    "record visits --on-motion --pre-roll 3 --hold 10": "a take for each time that something moves",
}
_POLL_S, _STATUS_S = 0.05, 60.0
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
    parser.add_argument(
        "--status-every", type=positive_number, metavar="S", help="print a line of status; into a log, by default 60"
    )
    add_preview(parser)
    add_settings(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    settings, out = settings_from(arguments), arguments.out
    refuse_idle_options(arguments, settings, records=True, can_wait=True)
    if not settings.on_motion:
        places_for(out, settings.cameras, arguments.overwrite)
    elif arguments.overwrite:
        raise InputError("--overwrite would do nothing: each take that starts on motion gets a new name")
    else:
        check_folder_of_takes(out)
    options = replace(settings.options, realtime=not {"auto", "sim"}.isdisjoint(settings.cameras))
    signals: deque[int] = deque()
    with previewing(arguments.preview) as preview:
        load_kernels(settings)
        # From here on a signal only leaves a note, since an exception at just any place could lose frames.
        with open_cameras(settings.cameras, options, tell=say) as cameras, on_stop_signals(signals.append):
            group = PipelineGroup(cameras, settings)
            for pipeline in group.pipelines:
                pipeline.denoises = settings.keep != "raw" or bool(preview)
            if preview:
                preview.group = group
            group.subscribe_to_notices(say, "terminal")
            is_log = not Forgiving(sys.stderr).isatty()
            lines = StatusLines(group, out, arguments.status_every or (_STATUS_S if is_log else None))
            return (_record_events if settings.on_motion else _record)(group, arguments, signals, lines)


def _record(group: PipelineGroup, arguments: argparse.Namespace, signals: deque[int], lines: StatusLines) -> int:
    recorders = group.start_recording(
        arguments.out, frames=arguments.frames, seconds=arguments.seconds, overwrite=arguments.overwrite
    )
    with closing(Watch(recorders, signals, arguments.frames)) as watch, group:
        watch()
        while not group.wait_for_recording(_POLL_S):
            lines()
            watch()
        group.close(finish_denoising=False, close_cameras=True, watch=watch)
    return worst([conclude(*each) for each in zip(group.pipelines, recorders, strict=True)])


def _record_events(group: PipelineGroup, arguments: argparse.Namespace, signals: deque[int], lines: StatusLines) -> int:
    events, ended, statuses = group.record_on_motion(arguments.out), deque[Recorder](), {0}
    say("Waiting for motion.")
    with group:
        while not (signals or events.failure) and any(pipeline.is_capturing for pipeline in group.pipelines):
            if events.frames >= (arguments.frames or math.inf) or events.seconds >= (arguments.seconds or math.inf):
                break
            lines()
            ended += events.take_ended()
            while ended and ended[0].state is RecordingState.DONE:
                statuses.add(_told(ended.popleft()))
            time.sleep(_POLL_S)
        signals.clear()
        group.stop_recording_on_motion()
        ended += events.take_ended()
        with closing(Watch(ended, signals)) if ended else nullcontext(signals.clear) as watch:
            group.close(finish_denoising=False, close_cameras=True, watch=watch)
    statuses |= set(map(_told, ended))
    announce(f"Watched for {on_a_clock(events.seconds)}; takes in {arguments.out}: {events.count}.")
    if failure := events.failure or next((each.error for each in group.pipelines if each.error), None):
        raise ShutterwiseError(f"the watch ended early: {failure}")
    return worst(list(statuses))


def conclude(pipeline: Pipeline, recorder: Recorder) -> int:
    if faults := pipeline.status().faults:
        say(f"Camera faults: {', '.join(f'{count} {name}' for name, count in faults.items())}.")
    return _told(recorder)


def _told(recorder: Recorder) -> int:
    try:
        return report(recorder.status())
    except ShutterwiseError as error:  # the other takes are still to be told of
        say(f"shutterwise: error: {error}")
        return 1


def report(status: RecordingStatus, tell_result: Callable[[str], None] = announce) -> int:
    """Say how it ended, and give the exit status for that."""
    if status.eased:
        remedy = "; `shutterwise denoise` redoes the take" if status.has_raw else ""
        say(f"To keep up, {counted(status.eased)} had less than full effort{remedy}.")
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
            detail = f"{size_in_words(status.size_bytes)}, {status.lost} lost"
            detail += "" if status.disk_left_s is None else f", {disk_in_words(status.disk_left_s)}"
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
