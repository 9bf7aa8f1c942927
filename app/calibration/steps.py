"""A step of calibration from opening the camera to the stored result, for the command line and the viewer alike."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from typing import TypeAlias

import numpy as np

from shutterwise.core import Calibration, Frame, InputError
from shutterwise.core.colour.chart import NoChart
from shutterwise.core.colour.sensor import matrix_text
from shutterwise.core.noise.pattern import Pattern
from shutterwise.drivers import Camera, CameraError, CameraOptions, load_calibration, open_camera, save_calibration
from shutterwise.drivers.files.calibrations import calibration_path

from .calibrating import calibrate, measure_chart, with_dark_pattern, with_flat_pattern

Progress: TypeAlias = Callable[[int, int], None]


class Step(Enum):
    """The steps of calibration, each with what the camera must see."""

    SCENE = (
        "Fix the camera, point it at a still, steadily lit scene with light and dark parts, and defocus it a little."
    )
    LENS_CAP = "Put the lens cap on. The black level must be above zero."
    PLAIN_SURFACE = "Point the camera at lit blank paper, far out of focus."
    CHART = (
        "Fix the camera, and show it an evenly lit ColorChecker chart of 24 patches, in the light that you will use."
    )


def take_step(
    step: Step,
    spec: str,
    options: CameraOptions,
    overwrite: bool,
    progress: Progress,
    tell: Callable[[str], None],
) -> list[str]:
    """Open the camera, measure and store. Returns where the result is, and a summary of it."""
    with open_camera(spec, replace(options, path="still", moving_object=False, realtime=False), tell=tell) as camera:
        for notice in camera.take_notices():
            tell(notice)
        if not (frame := camera.read(timeout_s=5)):
            raise CameraError(f"{camera.info.name} sends no frames")
        notes: list[str] = []
        if step is Step.CHART:
            calibration = _with_chart(camera, _for_the_chart(camera, frame, overwrite, progress), progress, notes)
        elif step is Step.SCENE:
            calibration = _on_a_scene(camera, frame, overwrite, progress, notes)
        else:
            measure = with_dark_pattern if step is Step.LENS_CAP else with_flat_pattern
            calibration = measure(camera, _to_add_to(camera, frame, step, overwrite), progress)
    return [f"Saved {save_calibration(calibration, camera.info)}", *_summary(calibration), *notes]


def _on_a_scene(camera: Camera, frame: Frame, overwrite: bool, progress: Progress, notes: list[str]) -> Calibration:
    """Calibrate on a scene. A chart that is in view is measured too. Otherwise the colours that were stored stay."""
    if (path := calibration_path(camera.info, frame.pixel_format)).exists() and not overwrite:
        raise InputError(f"{path} already exists: add --overwrite to calibrate again")
    calibration = calibrate(camera, progress)
    if _why_no_chart(camera, frame):
        return calibration
    try:
        return _with_chart(camera, calibration, progress, notes)
    except NoChart:
        notes.append("No ColorChecker chart was in view, so colours were not measured.")
    except InputError as error:
        notes.append(f"Colours were not measured, since {error}.")
    with suppress(InputError):  # a damaged one is being replaced
        if stored := load_calibration(camera.info, frame.pixel_format):
            return replace(calibration, balance=stored.balance, matrix=stored.matrix)
    return calibration


def _why_no_chart(camera: Camera, frame: Frame) -> str | None:
    if frame.pixel_format.layout == "Mono":
        return f"{frame.pixel_format.name} has no colours: choose a Bayer or RGB format with --pixel-format"
    return None if camera.info.linear else f"{camera.info.name} corrects its own colours, and gives no linear light"


def _for_the_chart(camera: Camera, frame: Frame, overwrite: bool, progress: Progress) -> Calibration:
    """A calibration to add colours to. The black level must be known, and a chart will do as a scene to find it on."""
    if reason := _why_no_chart(camera, frame):
        raise InputError(reason)
    stored = load_calibration(camera.info, frame.pixel_format)
    if stored and stored.matrix and not overwrite:
        raise InputError("the colours have been measured already: add --overwrite to measure them again")
    return stored or calibrate(camera, progress)


def _with_chart(camera: Camera, calibration: Calibration, progress: Progress, notes: list[str]) -> Calibration:
    fit = measure_chart(camera, calibration, progress)
    notes.append(f"The chart's colours are met to a CIEDE2000 of {fit.error:.1f} (root mean square).")
    return replace(calibration, balance=fit.balance, matrix=fit.matrix)


def _to_add_to(camera: Camera, frame: Frame, step: Step, overwrite: bool) -> Calibration:
    stored = load_calibration(camera.info, frame.pixel_format)
    if not (stored and stored.fits(frame.pixel_format, frame.pixels.shape)):
        raise InputError(
            f"{camera.info.name} has no calibration of this format and size: first calibrate on a lit scene"
        )
    if (stored.dark if step is Step.LENS_CAP else stored.flat) and not overwrite:
        raise InputError("this pattern has been measured already: add --overwrite to measure it again")
    return stored


def _sizes(pattern: Pattern, factor: float = 1) -> str:
    columns, rows, pixels = (factor * part.std() if part.size else 0 for part in vars(pattern).values())
    return f"columns {columns:.2f}, rows {rows:.2f}, pixels {pixels:.2f}"


def _summary(calibration: Calibration) -> list[str]:
    black, white = calibration.black_level, calibration.white_level
    half = (float(np.interp(0.5, *np.transpose(calibration.response))) - black) / (white - black)
    lines = [
        f"Black level {black:z.1f}, white level {white:.0f}, {len(calibration.hot_pixels)} hot pixels.",
        f"Half of full light gives {half:.0%} of white (50% is linear).",
        "gain dB   sigma at black   at half white",
    ]
    for gain in calibration.gains:
        dark, middle = np.sqrt(calibration.variance(np.array([black, (black + white) / 2]), gain.gain_db))
        lines.append(f"{gain.gain_db:7.1f}   {dark:14.2f}   {middle:13.2f}")
    lines += [f"Pattern in the dark at {dark.gain_db:g} dB: {_sizes(dark.pattern)}." for dark in calibration.dark]
    if calibration.flat:
        lines.append(f"Pattern in the response, in per cent: {_sizes(calibration.flat, 100)}.")
    if calibration.balance and calibration.matrix:
        lines.append("White balance: {:.2f} for red and {:.2f} for blue.".format(*calibration.balance))
        lines.append(f"Colour matrix: {matrix_text(calibration.matrix)}")
    if not calibration.independent_noise:
        lines.append(
            "The camera filters its pictures, so noise is still measured while running. Bayer or mono avoids that."
        )
    return lines
