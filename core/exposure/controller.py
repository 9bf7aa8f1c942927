"""Chooses exposure and gain: the light to gather from the brightness, and how to split it from the motion."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from .fast_sensor import Gatherer, best_exposure_us
from .meter import Measurement
from .optimum import Optimum
from .predictor import SpeedPredictor
from .settings import ExposureSettings, Limits, Range
from .strobe import StrobeWatch
from .triggers import TriggerGuard

_LENGTHEN_PER_FRAME = 1.35
EXPOSURE_DEAD_BAND, _LIGHT_DEAD_BAND = 0.06, 0.005  # relative changes that are not worth a write
_SETTLED_ERROR, _UNSETTLED_ERROR = 0.01, 0.05  # of brightness: where correcting stops, and where it starts again
_GENTLE_STEP = 0.006  # per frame, while the brightness is within `_LARGE_ERROR`
_LARGE_ERROR = 0.15
_PATIENCE_FRAMES = 15  # beyond the delay, before a request that never showed is sent again
_HIGHLIGHT_LIMIT, _DARKEST_FOR_HIGHLIGHTS = 0.92, 0.5
_USUAL_BUDGET_PX = 1.0  # where one is needed and none is stated
_MOST_BLUR_PX = 4.0
_SUBJECT_EASE = 0.4  # off the speed: a subject is cleaned from fewer frames, so its noise counts for more against blur
_CLIPPED = 0.98
_STALL_PERIODS = 2.5
_STALL_BACK_OFF = 10  # times the stall, so that a tenth of the time at most is lost


@dataclass(frozen=True)
class Request:
    """What to ask of the camera. It becomes a fact only when a frame says so."""

    exposure_us: float
    gain_db: float

    @property
    def light_us(self) -> float:
        """The exposure that would be as bright with no gain."""
        return float(self.exposure_us * 10 ** (self.gain_db / 20))


def _gain_range(limits: Limits, settings: ExposureSettings) -> Range:
    gains, cap_db = limits.gain_db or Range(0, 0), settings.max_gain_db
    return gains if cap_db is None else Range(gains.minimum, gains.snap(cap_db), gains.step)


def _exposure_range(exposures: Range, settings: ExposureSettings) -> Range:
    cap_us = settings.max_exposure_us
    return exposures if cap_us is None else replace(exposures, maximum=exposures.snap(cap_us))


def manual_request(limits: Limits, settings: ExposureSettings) -> Request:
    """The manual values, for a camera that has exposure control."""
    assert limits.exposure_us
    gain_db = _gain_range(limits, settings).snap(settings.manual_gain_db)
    return Request(_exposure_range(limits.exposure_us, settings).snap(settings.manual_exposure_us), gain_db)


class ExposureController:
    """Chooses exposure and gain. Feed `update` every frame's measurement. `settings` and `limits` may be replaced."""

    def __init__(self, limits: Limits, settings: ExposureSettings | None = None) -> None:
        self.limits, self.settings = limits, settings or ExposureSettings()
        self._predictor, self._optimum = SpeedPredictor(), Optimum()
        self._strobe, self._triggers, self._gatherer = StrobeWatch(), TriggerGuard(), Gatherer()
        self._last: Request | None = None
        self._light_us: float | None = None
        self._correcting = True
        self._frames_since_request = 0
        self._seconds_since_request = math.inf
        self._stalls_s: deque[float] = deque(maxlen=3)  # after each of the last requests

    @property
    def back_off_s(self) -> float:
        """The pause between requests, on a camera that stops streaming at each. Zero on others."""
        return _STALL_BACK_OFF * sorted([0.0, 0.0, *self._stalls_s])[-2]

    @property
    def trigger_limit_us(self) -> float | None:
        """The exposure that it keeps to, once longer ones have proved to make the camera miss triggers."""
        return self._triggers.longest_us if self._triggers.is_proven else None

    def update(self, measurement: Measurement, agree: Callable[[float], float] | None = None) -> Request | None:
        """The request to send now, or None if the last one stands.

        Among several cameras, `agree` turns the exposure that this one wants into the one that all take.
        """
        if self.limits.shortest_period_us:
            if not (gathered := self._gatherer.add(measurement, self.limits.frame_period_us)):
                return None
            self._predictor.unseen_share = measurement.interval_s / gathered.interval_s if gathered.interval_s else 1
            measurement = gathered
        else:
            self._triggers.update(measurement.frame, self.limits.frame_period_us)
        self._predictor.update(measurement)
        if measurement.noise_over_texture and measurement.frame.exposure_us:
            self._optimum.update(measurement.noise_over_texture, measurement.frame.exposure_us / 1e6)
        if not self.limits.shortest_period_us:  # or a pause in metering would be taken for one of the camera's
            self._watch_for_stalls(measurement)
        self._frames_since_request += 1
        if self.limits.exposure_us is None:
            return None
        exposures = _exposure_range(self.limits.exposure_us, self.settings)
        gains = _gain_range(self.limits, self.settings)
        if self.settings.mode == "manual":
            request, self._light_us = manual_request(self.limits, self.settings), None
            return None if request == self._last else self._send(request)
        frame = measurement.frame
        taken = self._last if not frame.exposure_us else Request(frame.exposure_us, frame.gain_db or 0.0)
        longest_us = max(
            min(exposures.maximum, self.limits.frame_period_us, self._triggers.longest_us), exposures.minimum
        )
        if taken is None:
            return self._send(Request(exposures.snap(longest_us / 2), gains.minimum))
        light_us = self._next_light_us(measurement, taken)
        least, most = Request(exposures.minimum, gains.minimum), Request(longest_us, gains.maximum)
        self._light_us = min(max(light_us, least.light_us), most.light_us)
        exposure_us = self._exposure_us(measurement, self._light_us, longest_us, gains)
        exposure_us = exposures.snap(min(agree(exposure_us), longest_us) if agree else exposure_us)
        request = Request(exposure_us, gains.snap(20 * math.log10(self._light_us / exposure_us) + gains.step / 2))
        return self._send(request) if self._is_worth_sending(request, taken, is_agreed=bool(agree)) else None

    def _next_light_us(self, measurement: Measurement, taken: Request) -> float:
        """The light to gather next. It goes by what the frame was really taken with, so delay cannot make it swing."""
        factor = self.settings.target_brightness / max(measurement.brightness, 1e-3)
        if self.settings.mode == "plain":
            return taken.light_us * factor
        # How far clipped highlights lie beyond white cannot be seen: come down until they are back.
        scratch = _HIGHLIGHT_LIMIT / max(measurement.highlight, 1e-3)
        if measurement.is_on_black and measurement.highlight > _CLIPPED:
            scratch /= 2
        factor = min(factor, scratch if measurement.is_on_black else max(scratch, _DARKEST_FOR_HIGHLIGHTS * factor))
        wanted_us = self._strobe.light_us(taken.light_us * (factor if measurement.brightness < 0.9 else factor / 2))
        if self._light_us is None:
            return wanted_us
        error = math.log(wanted_us / self._light_us)
        self._correcting = abs(error) > (_SETTLED_ERROR if self._correcting else _UNSETTLED_ERROR)
        step = min(abs(error), _GENTLE_STEP) + 0.4 * max(abs(error) - _LARGE_ERROR, 0) if self._correcting else 0
        return self._light_us * math.exp(math.copysign(step, error))

    def _sharp_exposure_us(self, measurement: Measurement) -> float:
        if self.settings.mode == "brightness":
            return math.inf
        budget_px = self.settings.blur_budget_px or _USUAL_BUDGET_PX
        subject_px_s = max(self._predictor.subject_px_s, 1e-6)
        if self.settings.mode == "plain":
            return 1e6 * budget_px / max(self._predictor.speed_px_s, subject_px_s)
        forecast = self._predictor.predict(self._ahead_us(measurement) / 1e6)
        if self.settings.blur_budget_px is None and self._optimum.is_informed:
            sharp_us = self._cleanest_exposure_us(max(forecast.hedged_px_s, subject_px_s), measurement)
        else:
            sharp_us = 1e6 * budget_px / max(forecast.high_px_s, subject_px_s)
        if self._last is None or (self.limits.exposure_us and self.limits.exposure_us.doubling):
            return sharp_us
        frames = min(self._frames_since_request, 20) if self.back_off_s else 1
        return min(sharp_us, self._last.exposure_us * _LENGTHEN_PER_FRAME**frames)

    def _cleanest_exposure_us(self, speed_px_s: float, measurement: Measurement) -> float:
        eased_px_s = speed_px_s * (1 - _SUBJECT_EASE * self._predictor.subject_presence)
        if self.limits.shortest_period_us:
            best_us = best_exposure_us(self._optimum, eased_px_s, self.limits, measurement)
        else:
            best_us = 1e6 * self._optimum.exposure_s(eased_px_s)
        return min(best_us, 1e6 * _MOST_BLUR_PX / speed_px_s)

    def _ahead_us(self, measurement: Measurement) -> float:
        """From this frame to the middle of those that a request will hold for."""
        limits = self.limits
        period_us = limits.frame_period_us
        if limits.shortest_period_us:
            period_us = max(measurement.frame.exposure_us or 0, limits.shortest_period_us)
        return (limits.delay_frames + 1) * period_us + (limits.frame_period_us - period_us) / 2

    def _exposure_us(self, measurement: Measurement, light_us: float, longest_us: float, gains: Range) -> float:
        exposure_us = min(self._sharp_exposure_us(measurement), longest_us, light_us / 10 ** (gains.minimum / 20))
        if self.settings.when_dark == "bright":
            exposure_us = min(max(exposure_us, light_us / 10 ** (gains.maximum / 20)), longest_us)
        if self.settings.mains_hz:
            flicker_us = 1e6 / (2 * self.settings.mains_hz)
            exposure_us = flicker_us * math.floor(exposure_us / flicker_us + 1e-3) or exposure_us
        return exposure_us

    def _is_worth_sending(self, request: Request, taken: Request, is_agreed: bool) -> bool:
        if self._last is None or self.settings.mode == "plain":
            return request != self._last
        if self._seconds_since_request < self.back_off_s:
            return False
        overdue = self._frames_since_request > self.limits.delay_frames + _PATIENCE_FRAMES
        if overdue and abs(math.log(taken.light_us / self._last.light_us)) > _LARGE_ERROR:
            return True
        exposure_change = abs(math.log(request.exposure_us / self._last.exposure_us))
        light_change = abs(math.log(request.light_us / self._last.light_us))
        return exposure_change > (0 if is_agreed else EXPOSURE_DEAD_BAND) or light_change > _LIGHT_DEAD_BAND

    def _send(self, request: Request) -> Request:
        self._last, self._frames_since_request, self._seconds_since_request = request, 0, 0.0
        self._stalls_s.append(0.0)
        return request

    def _watch_for_stalls(self, measurement: Measurement) -> None:
        self._seconds_since_request += max(measurement.interval_s, 0)
        stalled = measurement.interval_s > _STALL_PERIODS * self.limits.frame_period_us / 1e6
        if stalled and self._stalls_s and self._frames_since_request <= self.limits.delay_frames + 1:
            self._stalls_s[-1] = min(measurement.interval_s, 1.0)
