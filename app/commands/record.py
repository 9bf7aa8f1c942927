"""Record the raw and denoised streams, with no window."""

import argparse
import signal
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from shutterwise.core import ShutterwiseError
from shutterwise.core.wording import counted
from shutterwise.drivers import Camera, Recorder, RecordingState, RecordingStatus, open_camera
from shutterwise.drivers.files.leave import check_recording
from shutterwise.drivers.recordings.status import caveats, headline

from ..arguments import add_settings, positive_number, positive_whole, settings_from
from ..console import INTERRUPTED, LOST_FRAMES, announce, prepare_kernels, progress_bar, say
from ..pipeline import Pipeline
from ..settings import GROUPS
from ..signals import HANG_UP, on_stop_signals

EXAMPLES = {
    "record take --seconds 10": "from the first camera that is found",
    "record take --camera aravis --pixel-format BayerRG8 --blur-budget 1": "until Ctrl-C",
    "record take --exposure-us 2000 --gain-db 12 --denoised-codec h264": "with a fixed exposure",
}
_POLL_S = 0.05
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
        watch = Watch(recorder, camera, signals)
        with pipeline:
            watch.recording(arguments.frames)
            pipeline.end_capture()
            pipeline.finish_recording_in_background()
            watch.draining()
            pipeline.stop(finish_denoising=False)
            camera.close()
            watch.completing()
        watch.tell_notices()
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
    """Shows each state while it lasts, and passes signals on."""

    def __init__(self, recorder: Recorder, camera: Camera, signals: deque[int]) -> None:
        self._recorder, self._camera, self._signals = recorder, camera, signals

    def recording(self, frames: int | None) -> None:
        def draw(show: Callable[..., None], status: RecordingStatus) -> None:
            show(status.frames + status.waiting, frames, f"{status.size_bytes / 1e6:.0f} MB, {status.lost} lost")

        self._show(RecordingState.RECORDING, "Recording", draw)

    def draining(self) -> None:
        started_s = time.perf_counter()

        def draw(show: Callable[..., None], status: RecordingStatus) -> None:
            if time.perf_counter() - started_s > _QUIET_S:
                show(status.frames, status.frames + status.waiting)

        self._show(RecordingState.DRAINING, "Writing the frames that wait in memory", draw)

    def completing(self) -> None:
        def draw(show: Callable[..., None], status: RecordingStatus) -> None:
            if status.completed:
                show(status.completed, status.frames)

        self._show(RecordingState.COMPLETING, "Completing the denoised stream", draw)

    def tell_notices(self) -> None:
        for notice in self._camera.take_notices():
            say(notice)

    def _show(
        self, state: RecordingState, title: str, draw: Callable[[Callable[..., None], RecordingStatus], None]
    ) -> None:
        with progress_bar(title) as show:
            while True:
                while self._signals:
                    self._pass_on(self._signals.popleft())
                self.tell_notices()
                draw(show, status := self._recorder.status())
                if status.state is not state:
                    return
                time.sleep(_POLL_S)

    def _pass_on(self, number: int) -> None:
        """Only Ctrl-C can drop raw frames, and only after the user has been told that it would."""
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
