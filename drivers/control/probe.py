"""Finds out, from the brightness of frames, whether a device's controls work, how late, and what its gain means."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from shutterwise.core import Range

from .device import Capture, Device
from .gain_curve import GainCurve, measure_gain_curve
from .readings import BAND_EDGES, MIDDLE_BAND, OutOfTime, Reading, Readings
from .steps import Steps, Verdict

_USUAL_SETTLING_FRAMES = 6
_HOLDS_FRAMES = (8, 7, 18, 17, 9, 8, 7, 10, 8, 9)  # uneven, so that no flicker keeps time with them
_STEPS_TO_OVERRULE = 4  # before a control counts as dead, or the frames' own word as wrong
_DIM, _BRIGHT = 0.06, 0.55  # of white
_HARDLY_CLIPPED = 0.01
_GAIN_STEP_DB = 18.0
_STEADY, _FEW_LOOKS, _MANY_LOOKS = 0.02, 3, 12


@dataclass
class Response:
    """How a control responds. `works` is None if the probe could not tell, and `delay_frames` if it has no guess."""

    works: bool | None = None
    delay_frames: int | None = None
    is_sure: bool = False


@dataclass
class Findings:
    """A probe's result. `exposure_us` and `gain` are what it left the device at. `gain_curve` may be empty."""

    exposure_us: float
    gain: float = 0.0
    of_exposure: Response = field(default_factory=Response)
    of_gain: Response = field(default_factory=Response)
    gain_curve: GainCurve = ()
    reports_truthfully: bool = True  # whether what frames say of themselves changes when their brightness does
    ran_out_of_frames: bool = False


def probe(device: Device, exposures_us: Range) -> Findings:
    """Try a device's controls, which takes two to five seconds at 30 frames/s."""
    return _Probe(device, exposures_us).run()


class _Probe:
    def __init__(self, device: Device, exposures_us: Range) -> None:
        self._device, self._exposures, self._gains = device, exposures_us, device.gain_range() or Range(0, 0)
        self._has_gain = self._gains.maximum > self._gains.minimum
        self._readings, self._found = Readings(device), Findings(exposures_us.minimum)
        self._settling_frames, self._working_us = _USUAL_SETTLING_FRAMES, exposures_us.maximum
        self._bands = np.arange(len(BAND_EDGES) - 1) == MIDDLE_BAND  # those that are worth measuring
        self._sees_a_scene = False

    def run(self) -> Findings:
        if self._has_gain and self._device.gain_is_db:
            self._found.gain_curve = (self._gains.minimum,) * 2, (self._gains.maximum,) * 2
        try:
            self._try_exposure()
            if self._found.of_exposure.works is not False and self._has_gain:
                self._try_gain()
            self._rest()
            self._readings.settled(self._settling_frames)
        except OutOfTime:
            self._found.ran_out_of_frames = True
            self._rest()
        return self._found

    def _rest(self) -> None:
        self._set_gain(self._gains.minimum)
        self._set_exposure(self._working_us)

    def _set_exposure(self, exposure_us: float) -> float:
        self._found.exposure_us = self._device.write_exposure(self._exposures.snap(exposure_us))
        return self._found.exposure_us

    def _set_gain(self, gain: float) -> float:
        self._found.gain = self._device.write_gain(self._gains.snap(gain)) if self._has_gain else gain
        return self._found.gain

    def _try_exposure(self) -> None:
        """Step from the longest to the shortest: whatever is neither black in one nor clipped in the other responds."""
        self._rest()
        reading = self._readings.settled(self._settling_frames)
        self._sees_a_scene = reading.has_contrast  # without gain, whose noise and pattern could pass for one
        if self._has_gain and reading.bands[MIDDLE_BAND] < _DIM * self._readings.white:
            self._set_gain((self._gains.minimum + self._gains.maximum) / 2)
            reading = self._readings.settled(self._settling_frames)
        values = self._found.exposure_us, self._exposures.minimum
        verdict = self._step(
            self._found.of_exposure, reading, self._set_exposure, values, lambda shot: shot.exposure_us
        )
        if verdict.responds:
            self._bands, self._sees_a_scene = verdict.bands, True
            self._find_working_exposure(verdict.delay_frames + 1)

    def _find_working_exposure(self, settling_frames: int) -> None:
        """Find an exposure at which a good part of what responds leaves room above."""
        widths, shortest_us = np.diff(BAND_EDGES) * self._bands, 4 * self._exposures.minimum
        if self._found.gain != self._gains.minimum:
            settling_frames = max(settling_frames, self._settling_frames)
        while True:
            self._rest()
            reading = self._readings.settled(settling_frames)
            has_room = (reading.bands < _BRIGHT * self._readings.white) & (reading.clipped < _HARDLY_CLIPPED)
            if widths[has_room].sum() > widths.sum() / 3:
                self._bands &= has_room
                return
            if self._working_us <= shortest_us:
                return
            is_burnt_out = np.average(reading.clipped, weights=widths) > 0.8
            self._working_us = max(self._working_us / (8 if is_burnt_out else 2), shortest_us)

    def _try_gain(self) -> None:
        found, gains = self._found, self._gains
        self._rest()
        reading = self._readings.next() if found.of_exposure.works else self._readings.settled(self._settling_frames)
        highest = gains.minimum + _GAIN_STEP_DB if self._device.gain_is_db else gains.maximum
        self._step(found.of_gain, reading, self._set_gain, (found.gain, highest), lambda shot: shot.gain)
        if found.of_exposure.works and found.of_gain.works:
            self._settling_frames = max(found.of_exposure.delay_frames or 0, found.of_gain.delay_frames or 0) + 1
            if not self._device.gain_is_db:
                take = partial(self._take, self._readings.least_white)
                found.gain_curve = measure_gain_curve(gains, self._working_us, take)

    def _take(self, white: float, exposure_us: float, gain: float) -> tuple[float, float, float]:
        """The level is a mean over more frames if the light or the scene is unsteady."""
        taken = self._set_exposure(exposure_us), self._set_gain(gain)
        widths = np.diff(BAND_EDGES) * self._bands
        levels = [np.average(self._readings.settled(self._settling_frames).bands, weights=widths)]
        while len(levels) < (_FEW_LOOKS if np.ptp(levels) <= _STEADY * levels[0] else _MANY_LOOKS):
            levels.append(np.average(self._readings.next().bands, weights=widths))
        return *taken, float(np.mean(levels)) / white

    def _step(
        self,
        response: Response,
        reading: Reading,
        write: Callable[[float], float],
        values: tuple[float, float],
        reported: Callable[[Capture], float | None],
    ) -> Verdict:
        """Step to and fro between the `values`, of which the first is in force, until the answer is clear."""
        steps = Steps(values[0])

        def noted(reading: Reading) -> Reading:
            steps.add_frame(reading.capture.number, reading.bands, reported(reading.capture))
            return reading

        noted(reading)
        verdict = None
        for count, hold_frames in enumerate(_HOLDS_FRAMES, 1):
            for _ in range(20):
                if self._readings.is_fresh(noted(self._readings.next())):
                    break
            value = write(values[count % 2])
            reading, first = self._readings.first_after(self._device.clock.now_s())
            steps.writes.append((first, value))
            if verdict and verdict.responds:
                hold_frames = verdict.delay_frames + 2 + count % 3
            while noted(reading).capture.number < first + hold_frames - 1:
                reading = self._readings.next()
            if self._conclude(response, verdict := steps.judge(self._readings.least_white), count):
                break
        assert verdict
        return verdict

    def _conclude(self, response: Response, verdict: Verdict, steps: int) -> bool:
        """Note what is known so far. Returns whether more steps would add nothing."""
        has_repeated = steps >= _STEPS_TO_OVERRULE
        if verdict.responds:
            reports = verdict.reports_fit and verdict.reported_delay_frames is not None
            response.works, response.delay_frames = True, verdict.delay_frames
            response.is_sure = verdict.is_clear or bool(reports and has_repeated)
            if verdict.reports_fit is False and has_repeated:
                self._found.reports_truthfully = False
                return response.is_sure
            return response.is_sure and steps >= 2 and (bool(reports) or not verdict.has_reports)
        response.is_sure = verdict.reported_delay_frames is not None
        guess = verdict.delay_frames if verdict.responds is None and has_repeated else None
        response.delay_frames = verdict.reported_delay_frames if response.is_sure else guess
        response.works = False if verdict.responds is False and has_repeated and self._sees_a_scene else None
        return verdict.responds is False and (has_repeated or (steps >= 2 and not self._sees_a_scene))
