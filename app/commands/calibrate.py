"""Measure a camera's noise, response and hot pixels. Point it at a still, lit scene, a little out of focus."""

import argparse
from dataclasses import replace

import numpy as np

from shutterwise.core import Calibration, InputError
from shutterwise.drivers import CameraError, open_camera, save_calibration
from shutterwise.drivers.files.calibrations import calibration_path

from ..arguments import add_settings, settings_from
from ..calibrating import calibrate
from ..console import printable, progress_bar, say, showing_compilation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace this camera's calibration")
    add_settings(parser, ["camera", "GenICam"])


def run(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    with open_camera(
        settings.camera, replace(settings.options, path="still", moving_object=False, realtime=False)
    ) as camera:
        for notice in camera.take_notices():
            say(notice)
        with showing_compilation():
            if not (frame := camera.read(timeout_s=5)):
                raise CameraError(f"{camera.info.name} sends no frames")
        if (path := calibration_path(camera.info, frame.pixel_format)).exists() and not arguments.overwrite:
            raise InputError(f"{path} already exists: add --overwrite to calibrate again")
        with progress_bar("Calibrating") as show:
            calibration = calibrate(camera, show)
    print(printable(f"Saved {save_calibration(calibration, camera.info)}"))
    print(_summary(calibration))
    return 0


def _summary(calibration: Calibration) -> str:
    black, white = calibration.black_level, calibration.white_level
    half = (float(np.interp(0.5, *np.transpose(calibration.response))) - black) / (white - black)
    lines = [
        f"Black level {black:.1f}, white level {white:.0f}, {len(calibration.hot_pixels)} hot pixels.",
        f"Half of full light gives {half:.0%} of white (50% is linear).",
        "gain dB   sigma at black   at half white",
    ]
    for gain in calibration.gains:
        dark, middle = np.sqrt(calibration.variance(np.array([black, (black + white) / 2]), gain.gain_db))
        lines.append(f"{gain.gain_db:7.1f}   {dark:14.2f}   {middle:13.2f}")
    if not calibration.independent_noise:
        lines.append(
            "The camera filters its pictures, so noise is still measured while running. Bayer or mono avoids that."
        )
    return "\n".join(lines)
