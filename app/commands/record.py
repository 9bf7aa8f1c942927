"""Record the raw and denoised streams, with no window."""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from shutterwise.core import ShutterwiseError
from shutterwise.drivers import RecordingStatus, open_camera
from shutterwise.drivers.files import recording
from shutterwise.drivers.files.recorder import check_folder

from ..arguments import add_settings, positive_number, positive_whole, settings_from
from ..console import prepare_kernels, printable, progress_bar, say
from ..pipeline import Pipeline, PipelineStatus
from ..settings import GROUPS

LOST_FRAMES = 3  # the exit status of a recording that is whole but for frames that `lost.csv` lists


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder to make")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--frames", type=positive_whole, metavar="N", help="stop after this many; else at Ctrl-C")
    length.add_argument("--seconds", type=positive_number, metavar="S", help="stop after this long")
    parser.add_argument("--overwrite", action="store_true", help="replace a recording that is already there")
    add_settings(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    settings, out = settings_from(arguments), arguments.out
    source = Path(settings.camera)
    if source.exists() and out.resolve() in (
        source.resolve(),
        source.resolve().parent if source.name in recording.FILES else None,
    ):
        raise ShutterwiseError(f"the output {out} would overwrite the input {source}")
    check_folder(out, arguments.overwrite)
    options = replace(settings.options, realtime=settings.camera in ("auto", "sim"))
    prepare_kernels(settings)
    with open_camera(settings.camera, options) as camera:
        pipeline = Pipeline(camera, settings)
        pipeline.start_recording(out, frames=arguments.frames, seconds=arguments.seconds, overwrite=arguments.overwrite)
        pipeline.start()
        with suppress(KeyboardInterrupt):
            _watch(pipeline, arguments.frames)
        try:
            pipeline.stop()
        finally:
            status = _finish(pipeline, out)
    for notice in camera.take_notices():
        say(notice)
    _report(status, pipeline.status())
    if pipeline.error or status.failure:
        raise ShutterwiseError(f"the recording ended early: {status.failure or pipeline.error}")
    return LOST_FRAMES if status.lost else 0


def _watch(pipeline: Pipeline, frames: int | None) -> None:
    lost = 0
    with progress_bar("Recording") as show:
        while True:
            ended = pipeline.wait_for_recording(0.1)
            for notice in pipeline.camera.take_notices():
                say(notice)
            status = pipeline.recording_status()
            assert status
            if status.lost and not lost:
                say(f"Frames are being lost; {status.path / recording.LOST} lists them.")
            lost = status.lost
            show(
                status.frames if not (ended and frames and not status.failure) else frames,
                frames,
                f"{status.size_bytes / 1e6:.0f} MB, {lost} lost",
            )
            if ended:
                return


def _finish(pipeline: Pipeline, out: Path) -> RecordingStatus:
    try:
        with progress_bar("Completing the denoised stream") as show:
            return pipeline.finish_recording(show)
    except KeyboardInterrupt:
        say(f"The raw stream is whole. For the other: shutterwise denoise {out} {out / recording.DENOISED} --overwrite")
        raise


def _report(status: RecordingStatus, pipeline: PipelineStatus) -> None:
    extent = f"{status.frames} frames ({status.seconds:.1f} s, {status.size_bytes / 1e6:.1f} MB)"
    print(printable(f"Recorded {extent} to {status.path}; {status.lost} lost."))
    if eased := pipeline.eased_frames:
        say(f"{eased} frames were denoised at lower effort to keep up; `shutterwise denoise` redoes them in full.")
    if pipeline.faults:
        say(f"Camera faults: {', '.join(f'{count} {name}' for name, count in pipeline.faults.items())}.")
