"""Measure speed, quality, memory, exposure control or what a robot gains, or run the paper's experiment."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from shutterwise.core import InputError
from shutterwise.core.denoiser import METHODS
from shutterwise.drivers import CameraOptions
from shutterwise.drivers.files.overwriting import check_output
from shutterwise.drivers.files.replacing import staged

from ..bench import overnight, report, ros, speed
from ..bench.experiment import run_experiment
from ..bench.exposure import exposure_table
from ..bench.package import against_the_package
from ..bench.quality import quality_table
from ..bench.start import start_table
from ..bench.vision import vision_table
from ..settings.needs import compile_kernels
from ..settings.settings import OPTIONS
from ..viewer.display import require_display
from .arguments import add_settings, files_named, positive_number, positive_whole, settings_from, typed
from .console import announce, printable
from .progress import progress_bar

EXAMPLES = {
    "bench": "speed at each size and format",
    "bench exposure": "motion-based against fixed exposure",
    "bench quality clip.mkv stack.tif --sigma 10 30 --methods live best": "on your own clean footage",
}
_KINDS = {
    "speed": "the default, with frames/s, stages, delay and memory by format and size",
    "memory": "over 3000 frames",
    "start": "the time to the first frame and picture, with an empty cache and a prepared one",
    "exposure": "the control loop",
    "soak": "ten minutes of recording in the viewer",
    "paper": "the experiment, as HTML",
    "quality": "PSNR on your own clean clips, with noise added",
    "bm3d": "ours against the authors' package",
    "vision": "markers and feature tracks in dim light",
    "ros": "what a subscriber gets, and when",
    "ring": "100,000 frames in segments",
    "visits": "takes that start on motion, in ten simulated minutes",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind",
        nargs="?",
        default="speed",
        choices=list(_KINDS),
        help="; ".join(f"{kind}: {what}" for kind, what in _KINDS.items()),
    )
    parser.add_argument("clips", nargs="*", type=Path, metavar="CLIP", help="clean footage, for quality")
    parser.add_argument("--size", type=typed(OPTIONS["size"].parse), metavar="WxH", help="instead of the usual sizes")
    parser.add_argument("--frames", type=positive_whole, metavar="N", help="for each measurement")
    parser.add_argument("--seconds", type=positive_number, default=600, metavar="S", help="of soak and visits")
    parser.add_argument("--ros-python", metavar="PYTHON", help="for ros: the one that has rclpy")
    paper = parser.add_argument_group("paper")
    paper.add_argument("--out", type=Path, default=Path("report.html"), metavar="FILE", help="default: report.html")
    paper.add_argument("--overwrite", action="store_true", help="replace the report if it exists")
    paper.add_argument("--scene", metavar="PHOTO", help="your own panorama")
    parser.add_argument(
        "--methods", nargs="+", choices=list(METHODS), metavar="M", help="for paper and quality; default: all"
    )
    quality = parser.add_argument_group("quality")
    quality.add_argument(
        "--sigma",
        nargs="+",
        type=positive_number,
        default=[20],
        metavar="S",
        help="of the noise, in 255ths of white; default: 20",
    )
    quality.add_argument("--blind", action="store_true", help="do not tell the methods the sigma")
    quality.add_argument("--mosaic", action="store_true", help="give them a Bayer mosaic, and score their RGB")
    add_settings(parser, ["denoising"])


def run(arguments: argparse.Namespace) -> int:
    for line in _lines(arguments):
        announce(line)
    return 0


def _lines(arguments: argparse.Namespace) -> Iterator[str]:
    settings, size, frames = settings_from(arguments), CameraOptions(size=arguments.size).size, arguments.frames
    if frames is not None and frames < 4:
        raise InputError(f"a measurement needs at least 4 frames, not {frames}")
    read = [*files_named(arguments, settings), *map(Path, filter(None, [arguments.scene]))]
    token = check_output(arguments.out, read, arguments.overwrite) if arguments.kind == "paper" else None
    if bool(arguments.clips) != (arguments.kind == "quality"):
        raise InputError("bench quality takes one or more clips, and no other kind takes any")
    if arguments.clips:
        methods = arguments.methods or (
            [settings.method] if "method" in arguments or settings.parameters else list(METHODS)
        )
        how = {"is_blind": arguments.blind, "as_mosaic": arguments.mosaic}
        yield from quality_table(arguments.clips, settings, methods, arguments.sigma, frames or 30, **how)
        return
    if arguments.kind == "start":
        yield from start_table(size or (640, 480), ("Mono8", "BayerRG12"))
        return
    compile_kernels(settings)
    if arguments.kind == "speed":
        yield from speed.speed_table(settings, (size,) if size else speed.SIZES, frames or 60)
    elif arguments.kind == "memory":
        yield from speed.memory_over_time(settings, size or speed.SIZES[0], frames or 3000)
    elif arguments.kind == "exposure":
        yield from exposure_table(settings, size or (512, 512), frames or 240)
    elif arguments.kind == "vision":
        yield from vision_table(settings, size or (320, 240), frames or 61)
    elif arguments.kind == "ros":
        yield from ros.delivery_table(settings, (size,) if size else ros.SIZES, frames or 300, arguments.ros_python)
    elif arguments.kind == "ring":
        yield from overnight.long_take(settings, size or (64, 48), frames or 100_000)
    elif arguments.kind == "visits":
        yield from overnight.visits(settings, size or (320, 240), arguments.seconds)
    elif arguments.kind == "bm3d":
        yield from against_the_package(size or (256, 256))
    elif arguments.kind == "soak":
        require_display()
        from ..viewer.soak import soak

        yield from soak(arguments.seconds, size or speed.SIZES[0])
    else:
        with staged(arguments.out, token) as draft, progress_bar("Running the experiment") as show:
            trials = run_experiment(
                arguments.scene, size or (512, 512), frames or 45, arguments.methods or list(METHODS), show
            )
            draft.write_text(
                report.render(trials, printable(Path(arguments.scene or "the street").name)), encoding="utf-8"
            )
        yield f"Wrote {arguments.out}."
