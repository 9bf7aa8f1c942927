"""Takes a camera through exposures and gains to calibrate it, and finds the result again."""

import math
from collections.abc import Callable

import numpy as np

from shutterwise.core import Calibration, Frame, InputError, Meter, Range
from shutterwise.core.noise.fitting import CalibrationFitter
from shutterwise.drivers import Camera, CameraError, CameraInfo, load_calibration

_BURST_FRAMES = 4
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
    if (exposures_us := camera.limits.exposure_us) is None:
        raise CameraError(f"{camera.info.name} cannot be calibrated, since its exposure cannot be set")
    gains = camera.limits.gain_db or Range(0, 0)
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


def _brightest_exposure_us(camera: Camera, exposures_us: Range, gain_db: float) -> float:
    """One that saturates some of the picture if the light allows, and not all."""
    exposure_us = exposures_us.maximum
    while exposure_us > 2 * exposures_us.minimum:
        (frame,) = _burst(camera, exposure_us, gain_db, 1)
        if frame.pixels.mean() < 0.85 * frame.white_level:
            break
        exposure_us = exposures_us.snap(exposure_us / 2)
    return exposure_us


def _burst(camera: Camera, exposure_us: float, gain_db: float, count: int) -> list[Frame]:
    camera.request(exposure_us, gain_db)
    frames: list[Frame] = []
    meter, passed = Meter(), 0
    while len(frames) < count:
        if not (frame := camera.read(timeout_s=3 + 2 * camera.limits.frame_period_us / 1e6)):
            raise CameraError(f"{camera.info.name} stopped sending frames")
        as_asked = (
            math.isclose(frame.exposure_us or 0, exposure_us, rel_tol=0.05)
            and abs((frame.gain_db or 0) - gain_db) < 0.5
        )
        if not as_asked:
            if (passed := passed + 1) > _PATIENCE_FRAMES + 3e6 / camera.limits.frame_period_us:
                raise CameraError(f"{camera.info.name} did not take {exposure_us:.0f} us at {gain_db:.1f} dB")
            continue
        shift = meter.measure(frame).shift
        if shift.confidence > 0.5 and shift.distance_px > _MOST_MOTION_PX:
            raise InputError(
                f"the picture moved by {shift.distance_px:.1f} px: fix the camera, and keep the scene still"
            )
        frames.append(frame)
    return frames
