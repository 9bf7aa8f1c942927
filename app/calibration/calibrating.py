"""Takes a camera through exposures and gains to calibrate it, and finds the result again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from shutterwise.core import Calibration, Frame, InputError, Meter, PixelFormat, Range, Request, SensorColour
from shutterwise.core.arrays import Pixels
from shutterwise.core.colour.chart import ChartFit, ClippedChart, NoChart, fit_chart
from shutterwise.core.colour.sensor import UNKNOWN
from shutterwise.core.noise.fitting import CalibrationFitter
from shutterwise.core.noise.pattern_fitting import fit_dark, fit_flat
from shutterwise.core.samples import RangeInUse
from shutterwise.drivers import Camera, CameraError, CameraInfo, Recording, load_calibration

from ..pipeline.exposing import has_settings

_BURST_FRAMES = 4
_PATTERN_FRAMES, _DARK_EXPOSURE_US = 64, 2000.0
_CHART_FRAMES, _CHART_LEVEL, _CLIPPED = 16, 0.4, 0.99  # the last two are shares of white
_HIDES_A_CHART = 0.02  # if so much of the picture is clipped
_GAINS, _EXPOSURES = 4, 7
_DARKEST_SHARE = 1 / 100  # of the brightest exposure at each gain
_MOST_MOTION_PX, _TRIES = 0.5, 3
_PATIENCE_FRAMES = 40


class Stored(NamedTuple):
    """A camera's `calibration` if that fits its frames, and what it says of their `colour`."""

    calibration: Calibration | None = None
    colour: SensorColour = UNKNOWN


def stored_calibration(camera: CameraInfo, frame: Frame, notify: Callable[[str], None]) -> Stored:
    """Load a camera's calibration. What is in the way is told, and is no error. Colours hold at any size."""
    try:
        calibration = load_calibration(camera, frame.pixel_format)
    except InputError as error:
        notify(f"The calibration is not used: {error}.")
        return Stored()
    if not calibration:
        return Stored()
    if not calibration.fits(frame.pixel_format, frame.pixels.shape):
        what = "Only the colours of the calibration are used" if calibration.matrix else "The calibration is not used"
        notify(f"{what}: it was made at {calibration.width}x{calibration.height}.")
        return Stored(None, SensorColour(balance=calibration.balance, matrix=calibration.matrix))
    notify(f"Using the calibration of {camera.name}.")
    return Stored(calibration, calibration.colour if camera.linear else UNKNOWN)


def calibrate_recording(recording: Recording, notify: Callable[[str], None]) -> Calibration | None:
    """Its camera's calibration, which also fills in what the recording does not say of its colours."""
    calibration, colour = stored_calibration(recording.camera, recording.first_frame(), notify)
    light = recording.facts.light
    recording.facts = replace(recording.facts, light=replace(light, colour=light.colour.over(colour)))
    return calibration


def calibrate(camera: Camera, progress: Callable[[int, int], None]) -> Calibration:
    """Measure noise, response and hot pixels. The camera must look at a still, steadily lit scene."""
    exposures_us, gains = _ranges(camera)
    gains_db = sorted({gains.snap(gain) for gain in np.linspace(gains.minimum, gains.maximum, _GAINS).tolist()})
    fitter = CalibrationFitter()
    for gain_number, gain_db in enumerate(gains_db):
        longest_us = _brightest_exposure_us(camera, exposures_us, gain_db)
        ladder = np.geomspace(max(longest_us * _DARKEST_SHARE, exposures_us.minimum), longest_us, _EXPOSURES)
        for number, exposure_us in enumerate(sorted({exposures_us.snap(step) for step in ladder.tolist()})):
            progress(gain_number * _EXPOSURES + number, len(gains_db) * _EXPOSURES)
            fitter.add(_burst(camera, exposure_us, gain_db, _BURST_FRAMES))
    progress(len(gains_db) * _EXPOSURES, len(gains_db) * _EXPOSURES)
    return fitter.fit()


def with_dark_pattern(camera: Camera, calibration: Calibration, progress: Callable[[int, int], None]) -> Calibration:
    """Add the fixed pattern of the dark. The lens cap must be on."""
    exposures_us, gains = _ranges(camera)
    gains_db, exposure_us, dark = sorted({gains.minimum, gains.maximum}), exposures_us.snap(_DARK_EXPOSURE_US), []
    for number, gain_db in enumerate(gains_db):
        frames = _for_pattern(camera, exposure_us, gain_db, progress, number, len(gains_db))
        dark.append(fit_dark(frames, calibration))
    return replace(calibration, dark=tuple(dark))


def with_flat_pattern(camera: Camera, calibration: Calibration, progress: Callable[[int, int], None]) -> Calibration:
    """Add the fixed pattern of the response. The camera must look at a plain, lit surface. It may move."""
    exposures_us, gains = _ranges(camera)
    exposure_us = _brightest_exposure_us(camera, exposures_us, gains.minimum, 0.65)
    return replace(calibration, flat=fit_flat(_for_pattern(camera, exposure_us, gains.minimum, progress), calibration))


def measure_chart(camera: Camera, calibration: Calibration, progress: Callable[[int, int], None]) -> ChartFit:
    """Fit balance and matrix to the ColorChecker chart in view. Raises `InputError` with what is amiss."""
    (exposures_us, gains), black, white = _ranges(camera), calibration.black_level, calibration.white_level
    level = (black + _CHART_LEVEL * (white - black)) / white
    exposure_us, gain_db = _brightest_exposure_us(camera, exposures_us, gains.minimum, level), gains.minimum
    seen = (float(_burst(camera, exposure_us, gain_db, 2)[-1].pixels.mean()) - black) / (white - black)
    gain_db = gains.snap(gain_db + 20 * math.log10(max(_CHART_LEVEL / 4 / max(seen, 1e-4), 1)))
    while True:
        mean: Pixels = np.zeros((), np.float32)
        peak = mean
        for number, frame in enumerate(islice(frames_at(camera, (exposure_us, gain_db)), _CHART_FRAMES), 1):
            progress(number, _CHART_FRAMES)
            mean, peak = mean + frame.pixels / np.float32(_CHART_FRAMES), np.maximum(peak, frame.pixels)
        light = PixelFormat(frame.pixel_format.layout, 32).demosaic(
            np.asarray((mean - black) / (white - black), np.float32)
        )
        is_clipped = np.atleast_3d(peak).max(axis=2) >= _CLIPPED * white
        try:
            return fit_chart(light, is_clipped)
        except (ClippedChart, NoChart) as error:
            if isinstance(error, NoChart) and is_clipped.mean() < _HIDES_A_CHART:
                raise
            if gain_db > gains.minimum:
                gain_db = gains.snap(gain_db - 6)
            elif (shorter_us := exposures_us.snap(exposure_us / 2)) < exposure_us:
                exposure_us = shorter_us
            else:
                raise


def _ranges(camera: Camera) -> tuple[Range, Range]:
    if (exposures_us := camera.limits.exposure_us) is None:
        raise CameraError(f"{camera.info.name} cannot be calibrated, since its exposure cannot be set")
    return exposures_us, camera.limits.gain_db or Range(0, 0)


def _for_pattern(
    camera: Camera,
    exposure_us: float,
    gain_db: float,
    progress: Callable[[int, int], None],
    part: int = 0,
    parts: int = 1,
) -> Iterator[Frame]:
    for number, frame in enumerate(islice(frames_at(camera, (exposure_us, gain_db)), _PATTERN_FRAMES), 1):
        progress(part * _PATTERN_FRAMES + number, parts * _PATTERN_FRAMES)
        yield frame


def _brightest_exposure_us(camera: Camera, exposures_us: Range, gain_db: float, level: float = 0.85) -> float:
    """The longest exposure that keeps the picture's mean below this `level`, as a share of white."""
    exposure_us, in_use = exposures_us.maximum, RangeInUse()
    while exposure_us > 2 * exposures_us.minimum:
        (frame,) = _burst(camera, exposure_us, gain_db, 1)
        if frame.pixels.mean() < level * in_use.white_level(frame.pixels, frame.pixel_format):
            break
        exposure_us = exposures_us.snap(exposure_us / 2)
    return exposure_us


def _burst(camera: Camera, exposure_us: float, gain_db: float, count: int) -> list[Frame]:
    for _ in range(_TRIES):  # at the highest gain, noise can pass for motion once
        frames, meter = list(islice(frames_at(camera, (exposure_us, gain_db)), count)), Meter()
        shifts = [meter.measure(frame).shift for frame in frames]
        moved_px = max((shift.distance_px for shift in shifts if shift.confidence > 0.5), default=0)
        if moved_px <= _MOST_MOTION_PX:
            return frames
    raise InputError(f"the picture moved by {moved_px:.1f} px: fix the camera, and keep the scene still")


def frames_at(camera: Camera, settings: tuple[float, float] | None, patience_s: float = 3.0) -> Iterator[Frame]:
    """The frames that are taken with this exposure in microseconds and this gain in dB, or with any."""
    if settings:
        camera.request(*settings)
    passed = 0
    while frame := camera.read(timeout_s=patience_s + 2 * camera.limits.frame_period_us / 1e6):
        if not settings or has_settings(frame, Request(*settings)):
            yield frame
        elif (passed := passed + 1) > _PATIENCE_FRAMES + 3e6 / camera.limits.frame_period_us:
            raise CameraError(f"{camera.info.name} did not take {settings[0]:.0f} us at {settings[1]:.1f} dB")
    raise CameraError(f"{camera.info.name} stopped sending frames")
