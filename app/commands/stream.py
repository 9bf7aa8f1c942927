"""Write the denoised video to standard output, live, for FFmpeg, ffplay or GStreamer."""

import argparse
import sys
import time
from collections import deque
from contextlib import closing, nullcontext

from shutterwise.core import InputError, ShutterwiseError
from shutterwise.core.wording import counted
from shutterwise.drivers import open_camera
from shutterwise.drivers.files.overwriting import check_recording

from ..pipeline.pipeline import Pipeline
from ..pipeline.streaming import StreamWriter
from ..settings.needs import load_kernels
from ..settings.settings import GROUPS
from .arguments import add_length, add_recording, add_settings, refuse_idle_options, settings_for_one_camera
from .console import say
from .record import Watch, report
from .signals import on_stop_signals

EXAMPLES = {
    "stream | ffplay -": "in a player",
    "stream | ffmpeg -i - -f v4l2 /dev/video10": "as a virtual webcam",
    "stream --record take | ffmpeg -i - -c:v libx264 -tune zerolatency -f mpegts udp://HOST:5000": "over a network",
}
_POLL_S = 0.05
_SLOW = "The reader is too slow, so frames are left out of the stream."
_GONE = "The reader has gone. The recording goes on."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_length(parser)
    add_recording(parser, "record too, also after the reader has gone")
    add_settings(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    settings = settings_for_one_camera(arguments)
    refuse_idle_options(arguments, settings, bool(arguments.record), can_wait=False)
    if sys.stdout is None or sys.stdout.isatty():
        raise InputError("stream writes video to standard output: give it to a program, as in `| ffplay -`")
    if arguments.record:
        check_recording(arguments.record, arguments.overwrite, settings.camera)
    load_kernels(settings)
    signals: deque[int] = deque()
    with open_camera(settings.camera, settings.options, tell=say) as camera, on_stop_signals(signals.append):
        frames = arguments.frames or (
            arguments.seconds and max(round(arguments.seconds * 1e6 / camera.limits.frame_period_us), 1)
        )
        pipeline = Pipeline(camera, settings)
        pipeline.subscribe(notice=say, name="terminal")
        writer, recorder = StreamWriter(sys.stdout.fileno(), pipeline, frames), None
        if arguments.record:
            recorder = pipeline.start_recording(
                arguments.record, frames=arguments.frames, seconds=arguments.seconds, overwrite=arguments.overwrite
            )
        with closing(Watch([recorder], signals)) if recorder else nullcontext(signals.clear) as watch_take, pipeline:

            def watch() -> None:
                if signals:
                    pipeline.stop_waiting()
                watch_take()

            _stream(pipeline, writer, signals, arguments.seconds)
            pipeline.close(close_camera=True, watch=watch)
        _tell_how_it_went(pipeline, writer)
        status = report(recorder.status(), say) if recorder else 0
    if failure := writer.failure or pipeline.error:
        raise ShutterwiseError(f"the stream ended early: {failure}")
    return status


def _stream(pipeline: Pipeline, writer: StreamWriter, signals: deque[int], seconds: float | None) -> None:
    """Wait for the end, or a signal. A recording outlasts the reader."""
    told: set[str] = set()
    started_s = None
    while not signals:
        started_s = started_s or (time.perf_counter() if pipeline.status().delay_ms else None)
        for line, is_so in (
            (_SLOW, writer.subscription.missed),
            (_GONE, writer.has_no_reader and pipeline.is_recording),
        ):
            if is_so and line not in told:
                told.add(line)
                say(line)
        is_time_up = seconds and started_s and pipeline.camera.is_live and time.perf_counter() - started_s > seconds
        is_over = writer.is_full or writer.has_no_reader or pipeline.error or not pipeline.is_denoising or is_time_up
        if pipeline.wait_for_recording(0) if pipeline.is_recording else is_over:
            return
        time.sleep(_POLL_S)
    signals.popleft()
    pipeline.stop_waiting()


def _tell_how_it_went(pipeline: Pipeline, writer: StreamWriter) -> None:
    status = pipeline.status()
    missed = (
        (writer.subscription.missed, "that the reader did not take"),
        (status.skipped_frames, "that the denoiser had no time for"),
        (status.lost_frames, "that were lost"),
    )
    without = ", ".join(f"{count} {why}" for count, why in missed if count)
    say(f"Streamed {counted(writer.written)}" + (f", without {without}." if without else "."))
