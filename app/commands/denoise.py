"""Denoise a recording, a video, a TIFF stack or a folder of images."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from shutterwise.core import Frame, InputError
from shutterwise.drivers import Footage, Recording, open_footage
from shutterwise.drivers.files import names
from shutterwise.drivers.files.export import check_export, export
from shutterwise.drivers.files.replacing import Leave
from shutterwise.drivers.files.text import parse_number
from shutterwise.drivers.files.video import VideoFile
from shutterwise.drivers.recordings.recipe import DenoisingRow, Recipe
from shutterwise.drivers.recordings.repair import replacing_denoised

from ..arguments import add_settings, positive_whole, settings_from, typed
from ..calibrating import stored_calibration
from ..cluster import run_on_cluster
from ..console import announce, prepare_kernels, progress_bar, say
from ..job import Job, Made
from ..noise_report import NoiseReport
from ..settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN")
    parser.add_argument("out", type=Path, metavar="OUT", help=".mkv (lossless), .mp4, .tif, or a folder for PNG")
    parser.add_argument(
        "--sigma", type=typed(parse_number), metavar="S", help="of the noise, in pixel values; else measured"
    )
    parser.add_argument(
        "--pixel-format", dest="stated_format", metavar="NAME", help="for a mosaic or a depth, as BayerRG12"
    )
    parser.add_argument("--keep-mosaic", action="store_true", help="write Bayer as Bayer, not as RGB")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster that shares this storage")
    parser.add_argument(
        "--chunk-frames", type=positive_whole, default=256, metavar="N", help="for each task on the cluster"
    )
    add_settings(parser, ["denoising"])


def run(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    if arguments.sigma is not None and arguments.sigma < 0:
        raise InputError(f"sigma must be zero or more, not {arguments.sigma:g}")
    footage = open_footage(arguments.source, arguments.stated_format)
    leave = check_export(arguments.out, arguments.source, arguments.overwrite)
    with ExitStack() as stack:
        rows: list[DenoisingRow] = []
        if (take := arguments.out.parent).joinpath(names.DESCRIPTION).exists() and arguments.out.name == names.DENOISED:
            is_its_raw = arguments.source.resolve() in (take.resolve(), (take / names.RAW).resolve())
            rows = stack.enter_context(replacing_denoised(take, is_its_raw))
            footage = open_footage(arguments.source, arguments.stated_format)  # it may have been repaired
        noise = _denoise(arguments, settings, footage, leave, rows)
    if noise.warning:
        say(f"shutterwise: warning: {noise.warning} --sigma states the noise instead.")
    announce(f"Wrote {len(rows)} frames to {arguments.out}. {noise.summary}")
    return 0


def _denoise(
    arguments: argparse.Namespace, settings: Settings, footage: Footage, leave: Leave, rows: list[DenoisingRow]
) -> NoiseReport:
    """Adds to `rows` how each frame was made."""
    with closing(footage.frames()) as frames:
        if (first := next(frames, None)) is None:
            raise InputError(f"{arguments.source} holds no frames")
    calibration = (
        stored_calibration(footage.camera, first, say)
        if isinstance(footage, Recording) and settings.use_calibration
        else None
    )
    job = Job(
        arguments.source.resolve(),
        arguments.stated_format,
        settings,
        arguments.sigma,
        calibration,
        arguments.keep_mosaic,
    )
    if not arguments.scheduler:
        prepare_kernels(settings)
    recipe, noise = Recipe.of(vars(settings), calibration), NoiseReport()

    def counted(results: Iterable[Made], show: Callable[..., None]) -> Iterator[Frame]:
        for frame, sigma, frozen_sigma in results:
            noise.add(sigma, frozen_sigma)
            rows.append(DenoisingRow(frame.index, live=False, effort_cut=0, sigma=sigma).made_with(recipe))
            show(len(rows), footage.frame_count and max(footage.frame_count, len(rows)))
            yield frame
        show(len(rows), len(rows))

    if arguments.scheduler:
        work = run_on_cluster(job, footage, arguments.scheduler, arguments.chunk_frames, arguments.out.resolve())
    else:
        work = job.run(footage)
    with progress_bar("Denoising") as show, closing(work) as results:
        video = footage.path if isinstance(footage, VideoFile) else None
        export(counted(results, show), arguments.out, footage.frame_rate_hz, footage.frame_count, video, leave)
    for warning in footage.warnings:
        say(f"shutterwise: warning: {warning}")
    return noise
