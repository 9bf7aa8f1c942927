"""Finds out, from the brightness of frames, whether a device's controls work, how late, and what its gain means."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core import Range

from ..camera import CameraError
from .device import Capture, Device

LONGEST_DELAY_FRAMES = 6
_LEAST_RESPONSE = 0.004  # of white
_LEAST_CONTRAST = 0.012  # of white: below this the camera may be looking at its lens cap
_SILENCE_S = 3.0
_GAIN_POINTS = 6


@dataclass
class Findings:
    """A delay is None where no step showed. `gain_curve` holds rising (device's unit, dB) pairs."""

    exposure_us: float
    gain: float = 0.0
    exposure_delay: int | None = None
    gain_delay: int | None = None
    gain_curve: tuple[tuple[float, float], ...] = ()
    sees_light: bool = False
    reports_truthfully: bool = True  # whether what frames say of themselves changes when their brightness does


class _Look(NamedTuple):
    capture: Capture
    level: float
    contrast: float


def probe(device: Device, exposures_us: Range) -> Findings:
    """Takes one to four seconds at 30 frames/s, and leaves the device at the exposure and gain it reports."""
    return _Probe(device, exposures_us).run()


class _Probe:
    def __init__(self, device: Device, exposures_us: Range) -> None:
        self._device, self._exposures, self._gains = device, exposures_us, device.gain_range()
        self._found = Findings(exposures_us.minimum)
        self._settling_frames = LONGEST_DELAY_FRAMES

    def run(self) -> Findings:
        found, gains = self._found, self._gains
        self._set_gain(gains.minimum if gains else 0)
        look = self._find_working_exposure()
        bright_us = found.exposure_us
        if gains and look.level < 0.06:  # in the dark, a step shows better with some gain
            self._set_gain(gains.snap((gains.minimum + gains.maximum) / 2))
            look = self._settle()
        found.sees_light = look.contrast > _LEAST_CONTRAST
        found.exposure_delay = self._delay(self._set_exposure, bright_us / 2, lambda capture: capture.exposure_us)
        if gains and gains.maximum > gains.minimum:
            span = 6.0 if self._device.gain_is_db else (gains.maximum - gains.minimum) / 4
            found.gain_delay = self._delay(self._set_gain, gains.snap(found.gain + span), lambda capture: capture.gain)
            if self._device.gain_is_db:
                found.gain_curve = (gains.minimum, gains.minimum), (gains.maximum, gains.maximum)
            elif found.exposure_delay is not None and found.gain_delay is not None:
                self._settling_frames = max(found.exposure_delay, found.gain_delay) + 1
                found.gain_curve = self._gain_curve(gains, bright_us)
        self._set_gain(gains.minimum if gains else 0)
        self._set_exposure(bright_us)
        self._settle()
        return found

    def _set_exposure(self, exposure_us: float) -> None:
        self._found.exposure_us = self._device.write_exposure(self._exposures.snap(exposure_us))

    def _set_gain(self, gain: float) -> None:
        if self._gains:
            self._found.gain = self._device.write_gain(gain)

    def _look(self) -> _Look:
        deadline_s = time.perf_counter() + _SILENCE_S + 2 * self._device.period_s
        while not (capture := self._device.capture(0.05)):
            if time.perf_counter() > deadline_s:
                raise CameraError("the camera opened, but sends no whole frames")
        areas = (
            cv2.resize(capture.pixels.astype(np.float32), (8, 8), interpolation=cv2.INTER_AREA)
            / capture.pixel_format.white_level
        )
        return _Look(capture, float(areas.mean()), float(areas.std(axis=(0, 1)).max()))

    def _looks_after(self, time_s: float, count: int) -> list[_Look]:
        looks: list[_Look] = []
        while len(looks) < count:
            if (look := self._look()).capture.arrival_s > time_s:
                looks.append(look)
        return looks

    def _settle(self) -> _Look:
        return self._looks_after(time.perf_counter(), self._settling_frames + 1)[-1]

    def _find_working_exposure(self) -> _Look:
        """One that is bright, but that leaves room above and can be halved."""
        exposure_us = self._exposures.maximum
        for _ in range(5):
            self._set_exposure(exposure_us)
            look = self._settle()
            if look.level < 0.55 or exposure_us <= 4 * self._exposures.minimum:
                break
            exposure_us = max(exposure_us / (8 if look.level > 0.9 else 2), 4 * self._exposures.minimum)
        return look

    def _delay(
        self, write: Callable[[float], None], value: float, reported: Callable[[Capture], float | None]
    ) -> int | None:
        # Write just after a frame has come, or it would be unclear which frame is the next.
        for _ in range(50):
            before = self._look()
            if time.perf_counter() - before.capture.arrival_s < self._device.period_s / 2:
                break
        write(value)
        looks = self._looks_after(time.perf_counter(), LONGEST_DELAY_FRAMES + 2)
        changes = [abs(look.level - before.level) for look in looks]
        by_brightness = by_report = None
        if min(changes[-2:]) > _LEAST_RESPONSE + 0.05 * before.level:
            by_brightness = next(look for look, change in zip(looks, changes, strict=True) if change > changes[-1] / 2)
        if all(reported(look.capture) is not None for look in (before, *looks)):
            by_report = next((look for look in looks if reported(look.capture) != reported(before.capture)), None)
            if by_brightness and by_report is not by_brightness:
                self._found.reports_truthfully = False
        first = by_brightness or (None if self._found.sees_light else by_report)
        return first.capture.number - looks[0].capture.number if first else None

    def _gain_curve(self, gains: Range, bright_us: float) -> tuple[tuple[float, float], ...]:
        """Each gain is worth the exposure that is as bright without it, whatever the black level or gamma."""
        self._set_gain(gains.minimum)
        ladder = {}
        for divisor in (16, 4, 2, 1):
            self._set_exposure(bright_us / divisor)
            ladder[self._found.exposure_us] = self._settle().level
        exposures_us, levels = list(ladder), list(ladder.values())
        if len(levels) < 2 or min(np.diff(levels)) <= 0:
            return ()
        curve = [(gains.minimum, 0.0)]
        # Closer together at the low end, where a gain that is a plain factor changes fastest.
        for share in np.linspace(0, 1, _GAIN_POINTS + 1)[1:] ** 2:
            self._set_gain(gains.snap(gains.minimum + share * (gains.maximum - gains.minimum)))
            self._set_exposure(bright_us / 2 / 10 ** (curve[-1][1] / 20))
            while (level := self._settle().level) > levels[-1]:
                shorter_us = self._exposures.snap(self._found.exposure_us / 2)
                before_us = self._found.exposure_us
                self._set_exposure(shorter_us)
                if self._found.exposure_us >= before_us:
                    return tuple(curve) if len(curve) > 1 else ()
            gain_db = 20 * math.log10(float(np.interp(level, levels, exposures_us)) / self._found.exposure_us)
            if gain_db > curve[-1][1] + 0.1 and self._found.gain > curve[-1][0]:
                curve.append((self._found.gain, gain_db))
        return tuple(curve) if len(curve) > 1 else ()
