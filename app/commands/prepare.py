"""Compile ahead, so that a service or a container starts within seconds."""

import argparse
from pathlib import Path

from shutterwise.core.denoiser import METHODS
from shutterwise.core.vectors.compiling.processor import LEVELS
from shutterwise.core.vectors.compiling.store import FOLDER_VARIABLE, cache_folders

from ..preparing import prepare
from .console import announce, say
from .progress import progress_bar

EXAMPLES = {
    "prepare": "for this processor, and every usual pixel format",
    "prepare --method live --method best --pixel-format BayerRG8": "for one camera",
    "prepare /opt/kernels --level x86-64-v3": "for an image that runs on any processor with AVX2",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER", help="by default the usual cache")
    parser.add_argument("--level", help=f"of processor, in place of this one: {', '.join(LEVELS)}")
    parser.add_argument("--method", action="append", choices=list(METHODS), help="by default live; may be repeated")
    parser.add_argument("--pixel-format", action="append", metavar="NAME", help="only this one; may be repeated")


def run(arguments: argparse.Namespace) -> int:
    wanted, processor = (
        (arguments.method or ["live"], arguments.pixel_format or ()),
        arguments.level or "this processor",
    )
    with progress_bar(f"Compiling for {processor}") as show:
        folder = prepare(*wanted, level=arguments.level, folder=arguments.folder, progress=show)
    announce(f"Prepared for {processor} in {folder}")
    if folder not in cache_folders():
        say(f"To use it, set {FOLDER_VARIABLE} to that folder.")
    return 0
