"""Measure a camera's noise, response, hot pixels and colours. Point it at a still, lit scene, a little out of focus."""

import argparse

from ..calibration.steps import Step, take_step
from .arguments import add_settings, settings_for_one_camera
from .console import announce, say
from .progress import progress_bar

EXAMPLES = {
    "calibrate --pixel-format Mono12": "on a still, lit scene",
    "calibrate --pixel-format Mono12 --lens-cap": "then add the pattern in the dark",
    "calibrate --pixel-format BayerRG12 --chart": "white balance and colour matrix, from a ColorChecker",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", action="store_true", help="replace this camera's calibration, or that part of it"
    )
    steps = parser.add_mutually_exclusive_group()
    steps.add_argument("--lens-cap", action="store_true", help="with the cap on, add the dark's fixed pattern to it")
    steps.add_argument("--plain-surface", action="store_true", help="before blank paper, add that of the response")
    steps.add_argument("--chart", action="store_true", help="before a ColorChecker chart, measure the colours")
    add_settings(parser, ["camera", "GenICam", "simulator"])


def run(arguments: argparse.Namespace) -> int:
    settings = settings_for_one_camera(arguments)
    step = next((step for step in Step if getattr(arguments, step.name.lower(), False) is True), Step.SCENE)
    with progress_bar("Calibrating" if step in (Step.SCENE, Step.CHART) else "Measuring the pattern") as show:
        lines = take_step(step, settings.camera, settings.options, arguments.overwrite, show, say)
    for line in lines:
        announce(line)
    return 0
