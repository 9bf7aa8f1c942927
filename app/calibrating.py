"""Takes a camera through exposures and gains to calibrate it, and finds the result again."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from shutterwise.core import Calibration, Frame, InputError, Meter, Range, Request
from shutterwise.core.noise.fitting import CalibrationFitter
from shutterwise.core.noise.pattern_fitting import fit_dark, fit_flat
from shutterwise.core.samples import RangeInUse
from shutterwise.drivers import Camera, CameraError, CameraInfo, load_calibration

from .exposing import has_settings

_BURST_FRAMES = 4
_PATTERN_FRAMES, _DARK_EXPOSURE_US = 64, 2000.0
_GAINS, _EXPOSURES = 4, 7
_DARKEST_SHARE = 1 / 100  # of the brightest exposure at each gain
_MOST_MOTION_PX = 0.5
_PATIENCE_FRAMES = 40


def stored_calibration(camera: CameraInfo, frame: Frame, notify: Callable[[str], None]) -> Calibration | None:
    """The camera's calibration if it fits this frame. Whatever is in the way is told, and is no error."""
    try:
        calibration = load_calibration(camera, frame.pixel_format)
    except InputError as error:
        notify(f"The calibration is not used: {error}.")
        return None
    if calibration and not calibration.fits(frame.pixel_format, frame.pixels.shape):
        notify(f"The calibration is not used: it was made at {calibration.width}x{calibration.height}.")
        return None
    if calibration:
        notify(f"Using the calibration of {camera.name}.")
    return calibration


def calibrate(camera: Camera, progress: Callable[[int, int], None]) -> Calibration:
    """The camera must look at a still, steadily lit scene."""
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
    """The lens cap must be on."""
    exposures_us, gains = _ranges(camera)
    gains_db, exposure_us, dark = sorted({gains.minimum, gains.maximum}), exposures_us.snap(_DARK_EXPOSURE_US), []
    for number, gain_db in enumerate(gains_db):
        frames = _for_pattern(camera, exposure_us, gain_db, progress, number, len(gains_db))
        dark.append(fit_dark(frames, calibration))
    return replace(calibration, dark=tuple(dark))


def with_flat_pattern(camera: Camera, calibration: Calibration, progress: Callable[[int, int], None]) -> Calibration:
    """The camera must look at a plain, lit surface. It may move."""
    exposures_us, gains = _ranges(camera)
    exposure_us = _brightest_exposure_us(camera, exposures_us, gains.minimum, 0.65)
    return replace(calibration, flat=fit_flat(_for_pattern(camera, exposure_us, gains.minimum, progress), calibration))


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
    """The longest that keeps the picture's mean below this `level`, as a share of white."""
    exposure_us, in_use = exposures_us.maximum, RangeInUse()
    while exposure_us > 2 * exposures_us.minimum:
        (frame,) = _burst(camera, exposure_us, gain_db, 1)
        if frame.pixels.mean() < level * in_use.white_level(frame.pixels, frame.pixel_format):
            break
        exposure_us = exposures_us.snap(exposure_us / 2)
    return exposure_us


def _burst(camera: Camera, exposure_us: float, gain_db: float, count: int) -> list[Frame]:
    frames, meter = list(islice(frames_at(camera, (exposure_us, gain_db)), count)), Meter()
    for shift in (meter.measure(frame).shift for frame in frames):
        if shift.confidence > 0.5 and shift.distance_px > _MOST_MOTION_PX:
            raise InputError(
                f"the picture moved by {shift.distance_px:.1f} px: fix the camera, and keep the scene still"
            )
    return frames


def frames_at(camera: Camera, settings: tuple[float, float] | None, patience_s: float = 3.0) -> Iterator[Frame]:
    """Those that are taken with this exposure in microseconds and this gain in dB, or with any."""
    if settings:
        camera.request(*settings)
    passed = 0
    while frame := camera.read(timeout_s=patience_s + 2 * camera.limits.frame_period_us / 1e6):
        if not settings or has_settings(frame, Request(*settings)):
            yield frame
        elif (passed := passed + 1) > _PATIENCE_FRAMES + 3e6 / camera.limits.frame_period_us:
            raise CameraError(f"{camera.info.name} did not take {settings[0]:.0f} us at {settings[1]:.1f} dB")
    raise CameraError(f"{camera.info.name} stopped sending frames")
