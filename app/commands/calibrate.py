"""Measure a camera's noise, response and hot pixels. Point it at a still, lit scene, a little out of focus."""

import argparse
from dataclasses import replace

import numpy as np

from shutterwise.core import Calibration, Frame, InputError
from shutterwise.core.noise.pattern import Pattern
from shutterwise.drivers import Camera, CameraError, load_calibration, open_camera, save_calibration
from shutterwise.drivers.files.calibrations import calibration_path

from ..arguments import add_settings, settings_from
from ..calibrating import calibrate, with_dark_pattern, with_flat_pattern
from ..console import printable, progress_bar, say, showing_compilation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", action="store_true", help="replace this camera's calibration, or that part of it"
    )
    steps = parser.add_mutually_exclusive_group()
    steps.add_argument("--lens-cap", action="store_true", help="with the cap on, add the dark's fixed pattern to it")
    steps.add_argument("--plain-surface", action="store_true", help="before blank paper, add that of the response")
    add_settings(parser, ["camera", "GenICam"])


def run(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    with open_camera(
        settings.camera, replace(settings.options, path="still", moving_object=False, realtime=False), tell=say
    ) as camera:
        for notice in camera.take_notices():
            say(notice)
        with showing_compilation():
            if not (frame := camera.read(timeout_s=5)):
                raise CameraError(f"{camera.info.name} sends no frames")
        if arguments.lens_cap or arguments.plain_surface:
            calibration = _add_pattern(camera, frame, arguments)
        elif (path := calibration_path(camera.info, frame.pixel_format)).exists() and not arguments.overwrite:
            raise InputError(f"{path} already exists: add --overwrite to calibrate again")
        else:
            with progress_bar("Calibrating") as show:
                calibration = calibrate(camera, show)
    print(printable(f"Saved {save_calibration(calibration, camera.info)}"))
    print(_summary(calibration))
    return 0


def _add_pattern(camera: Camera, frame: Frame, arguments: argparse.Namespace) -> Calibration:
    stored = load_calibration(camera.info, frame.pixel_format)
    if not (stored and stored.fits(frame.pixel_format, frame.pixels.shape)):
        raise InputError(
            f"{camera.info.name} has no calibration of this format and size: first calibrate on a lit scene"
        )
    if (stored.dark if arguments.lens_cap else stored.flat) and not arguments.overwrite:
        raise InputError("this pattern has been measured already: add --overwrite to measure it again")
    with progress_bar("Measuring the pattern") as show:
        return (with_dark_pattern if arguments.lens_cap else with_flat_pattern)(camera, stored, show)


def _sizes(pattern: Pattern, factor: float = 1) -> str:
    columns, rows, pixels = (factor * part.std() if part.size else 0 for part in vars(pattern).values())
    return f"columns {columns:.2f}, rows {rows:.2f}, pixels {pixels:.2f}"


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
    lines += [f"Pattern in the dark at {dark.gain_db:g} dB: {_sizes(dark.pattern)}." for dark in calibration.dark]
    if calibration.flat:
        lines.append(f"Pattern in the response, in per cent: {_sizes(calibration.flat, 100)}.")
    if not calibration.independent_noise:
        lines.append(
            "The camera filters its pictures, so noise is still measured while running. Bayer or mono avoids that."
        )
    return "\n".join(lines)
