"""Denoise a recording, a video, a stack, a folder of images or a bag."""

import argparse
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from shutterwise.core import InputError
from shutterwise.drivers import CameraOptions, Recording
from shutterwise.drivers.bags.storage import is_bag
from shutterwise.drivers.files.excerpt import Cut
from shutterwise.drivers.files.formats import output_format
from shutterwise.drivers.files.names import DENOISED, DESCRIPTION
from shutterwise.drivers.files.stamps import resolved
from shutterwise.drivers.files.text import parse_number
from shutterwise.drivers.options import USUAL_RATE_HZ
from shutterwise.drivers.recordings.description import read_description
from shutterwise.drivers.recordings.segment_names import segments_in
from shutterwise.drivers.recordings.sets import members_of

from ..conversion.bags import conversion_for
from ..conversion.cluster import run_on_cluster
from ..conversion.converting import Work
from ..conversion.job import Job, Source
from ..settings.settings import rate_or_max, whole, wholes
from .arguments import add_settings, positive_number, positive_whole, settings_from, typed
from .console import announce, say
from .progress import progress_bar

EXAMPLES = {
    "denoise take clean.mp4": "a recording, as a video to pass on",
    "denoise drive.mcap clean.mcap": "a ROS 2 bag, with its images denoised",
    "denoise cells.tif clean.ome.tif": "each channel, Z plane and position by itself",
    "denoise night.mov part.mkv --frames 100:400 --crop 0,0,960,540": "a part of a video, losslessly",
    "denoise lapse.tif lapse.mp4 --channel 2 --frame-rate 25 --levels 480,900": "one channel, fit to show",
    "denoise frames.raw clean.tif --size 1440x1080 --pixel-format BayerRG12": "frames with no header",
}


def _frame_range(text: str) -> tuple[int, int | None]:
    if ":" not in text:
        if re.search(r"\d\s*(-|\.\.|,)\s*\d", text):
            raise ValueError(f"write a range as START:STOP, not as {text}")
        return 0, whole(text)
    start, _, stop = (part.strip() for part in text.partition(":"))
    return whole(start or "0"), whole(stop) if stop else None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN")
    parser.add_argument(
        "out", type=Path, metavar="OUT", help=".mkv (lossless), .mp4, .tif, .ome.tif, .mcap, or a folder for PNG"
    )
    parser.add_argument(
        "--sigma", type=typed(parse_number), metavar="S", help="of the noise, in pixel values; else measured"
    )
    parser.add_argument(
        "--pixel-format", dest="stated_format", metavar="NAME", help="for a mosaic or a depth, as BayerRG12"
    )
    parser.add_argument(
        "--size", dest="stated_size", type=typed(wholes(2)), metavar="WxH", help="of frames with no header"
    )
    parser.add_argument("--keep-mosaic", action="store_true", help="write Bayer as Bayer, not as RGB")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster that shares this storage")
    parser.add_argument(
        "--chunk-frames", type=positive_whole, default=1024, metavar="N", help="for each task on the cluster"
    )
    part = parser.add_argument_group("a part of it")
    part.add_argument(
        "--frames",
        type=typed(_frame_range),
        default=(0, None),
        metavar="START:STOP",
        help="counted from 0, and without STOP itself; or N for the first so many",
    )
    part.add_argument("--crop", type=typed(wholes(4)), metavar="X,Y,W,H", help="in pixels of the upright picture")
    part.add_argument(
        "--frame-rate",
        dest="stated_rate_hz",
        type=positive_number,
        metavar="HZ",
        help="instead of the input's own times; for a fast sensor, the rate of the pictures",
    )
    part.add_argument(
        "--sensor-rate",
        dest="stated_sensor_hz",
        type=typed(rate_or_max),
        metavar="HZ|max",
        help="merge high-speed footage into pictures; max goes by its own times",
    )
    part.add_argument(
        "--topic", dest="topics", action="append", default=[], metavar="NAME", help="of a bag; once for each"
    )
    for name in ("position", "plane", "channel"):
        part.add_argument(f"--{name}", type=positive_whole, metavar="N", help="only this one, counted from 1")
    add_settings(parser, ["denoising", "showing"])


def run(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    if arguments.sigma is not None and arguments.sigma < 0:
        raise InputError(f"sigma must be zero or more, not {arguments.sigma:g}")
    position, plane, channel = (
        number and number - 1 for number in (arguments.position, arguments.plane, arguments.channel)
    )
    input_hz, picture_rate_hz = _rates_hz(arguments)
    cut = Cut(arguments.frames[0], arguments.frames[1], arguments.crop, input_hz)
    source = Source(
        arguments.source,
        arguments.stated_format,
        arguments.stated_size,
        cut,
        (position, plane, channel),
        tuple(arguments.topics),
    )
    job = Job(settings, arguments.sigma, keep_mosaic=arguments.keep_mosaic, picture_rate_hz=picture_rate_hz)
    if arguments.scheduler and is_bag(source.path):
        raise InputError("a bag is denoised on this computer: leave --scheduler away")
    tasks = [(replace(source, path=path), out) for path, out in _inputs_and_outputs(source.path, arguments.out)]
    conversions = [conversion_for(source, job, out, arguments.overwrite, say) for source, out in tasks]
    for conversion, (source, out) in zip(conversions, tasks, strict=True):
        work: Work = Job.run
        if arguments.scheduler:
            shared = replace(source, path=resolved(source.path))
            work = partial(run_on_cluster, arguments.scheduler, shared, arguments.chunk_frames, resolved(out))
        with progress_bar("Denoising") as show:
            outcome = conversion.run(show, work)
        for warning in outcome.warnings:
            say(f"shutterwise: warning: {warning}")
        for note in outcome.notes:
            say(note)
        announce(outcome.headline(out))
    return 0


def _rates_hz(arguments: argparse.Namespace) -> tuple[float | None, float | None]:
    """The rate that is stated of the input, and that of the pictures if its frames are to be merged."""
    sensor_hz, rate_hz = arguments.stated_sensor_hz, arguments.stated_rate_hz
    take = next(iter(members_of(arguments.source)), arguments.source)
    recorded_hz = read_description(take).get("sensor_rate_hz") if (take / DESCRIPTION).exists() else None
    if sensor_hz is None and not recorded_hz:
        return rate_hz, None
    CameraOptions(sensor_rate_hz=sensor_hz, frame_rate_hz=rate_hz)  # which checks them
    return None if sensor_hz == "max" else sensor_hz, rate_hz or (None if recorded_hz else USUAL_RATE_HZ)


def _inputs_and_outputs(path: Path, out: Path) -> list[tuple[Path, Path]]:
    """Each camera of a take gets an output of its own: a file with its name added, or a folder inside."""
    if resolved(out) == resolved(path) / DENOISED and (path / DESCRIPTION).exists():  # a take is redone
        segments = segments_in(path, read_description(path)).values()
        return [(segment, segment / DENOISED) for segment in segments] or [(path, out)]
    if not (members := members_of(path)):
        return [(path, out)]
    if filmed := [member for member in members if Recording(member).frame_count]:
        for member in sorted({*members} - {*filmed}):
            say(f"shutterwise: warning: {member} has no frames")
    stem, suffix = re.split(r"(?i)(?=(?:\.ome)?\.[^.]*$)|$", out.name, maxsplit=1)
    return [
        (member, out.with_name(f"{stem}-{member.name}{suffix}") if output_format(out) else out / member.name)
        for member in filmed or members
    ]
