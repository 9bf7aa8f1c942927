"""List the cameras, or say why there are none."""

import argparse

from shutterwise.drivers import CameraOptions, list_cameras

from .console import announce

EXAMPLES = {
    "cameras": "all that can be found",
    "cameras --cti producer.cti": "those of one GenTL producer",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cti", action="append", default=[], metavar="FILE", help="a GenTL producer, or a folder of them"
    )


def run(arguments: argparse.Namespace) -> int:
    cameras, problems = list_cameras(CameraOptions(cti=tuple(arguments.cti)))
    width = max(len(camera.spec) for camera in cameras)
    for camera in cameras:
        announce(f"{camera.spec:{width}}  {camera.name}")
    for problem in problems:
        announce(f"GenICam: {problem}.")
    return 0
