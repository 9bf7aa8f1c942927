"""A device's frames, each with the exposure and gain that it was really taken with."""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from shutterwise.core import Frame, Limits, Range
from shutterwise.core.frame import SettingsSource

from ..camera import Loss
from .dating import Dater
from .device import Capture, Device
from .gain_curve import assumed_gain_curve
from .history import History
from .probe import Findings, Response, probe

GAIN_UNIT = "gain's unit"  # described only if it is not dB
_USUAL_EXPOSURE_DELAY, _USUAL_GAIN_DELAY = 2, 1  # of rolling-shutter sensors
_SAFE_PHASE = 0.6  # of a frame period: a later write might or might not come before the next frame
_PATIENCE_FRAMES = 2  # with no such moment, after which writes are made all the same
_CATCHING_UP = 0.2  # of a period, from one frame to the next
_SURELY_SHORT = 0.9  # of a period
_IDLE_SHARE, _IDLE_US = 0.02, 100
_TRIES = 3  # of a write that is refused


def longest_exposure_us(period_us: float) -> float:
    """A sensor needs a little time between exposures."""
    return period_us - max(_IDLE_SHARE * period_us, _IDLE_US)


def period_for_us(exposure_us: float) -> float:
    return max(exposure_us / (1 - _IDLE_SHARE), exposure_us + _IDLE_US)


class _Control:
    def __init__(self, name: str, write: Callable[[float], float], value: float, delay_frames: int) -> None:
        self.name, self.write, self.history = name, write, History(value, delay_frames)
        self.refusals = 0  # in a row
        self.waiting: deque[tuple[int, float]] = deque()  # the frame after which to write, and the value


class ControlledStream:
    """A device, probed when this is made. With `needs_proof`, a control that showed no response counts as absent."""

    def __init__(
        self,
        device: Device,
        faults: Counter[str],
        notify: Callable[[str], None],
        *,
        needs_proof: bool,
        has_ptp: bool = False,
    ) -> None:
        self._device, self._faults, self._notify = device, faults, notify
        self.dater = Dater(has_ptp, notify)
        self._exposure: _Control | None = None
        self._gain: _Control | None = None
        self._source: SettingsSource = "unknown"
        self._request: tuple[float, float] | None = None
        self._last: Capture | None = None
        self._found, self._knows_gain = Findings(0), True
        self._late_frames, self._fetch_phase = 0, 0.0  # in a row with no safe moment to write; of the last fetch
        self._unsure_number = -1  # up to which a late write leaves the frames' values in doubt
        self._deaf_us, self._awaits_pace = 0.0, False
        self.longest_period_us: float | None = None  # of a device whose period follows its exposure
        if exposures_us := self._exposure_range_us():
            self._found = probe(device, exposures_us)
            self._adopt(self._found, needs_proof)
        else:
            notify("This camera offers no exposure control: denoising only.")
        device.clock.losses.clear()

    def _adopt(self, found: Findings, needs_proof: bool) -> None:
        def counts(response: Response) -> bool:
            return not needs_proof if response.works is None else response.works

        if not counts(found.of_exposure):
            self._notify("The picture did not respond to a change of exposure: denoising only.")
            return
        delay = _USUAL_EXPOSURE_DELAY if found.of_exposure.delay_frames is None else found.of_exposure.delay_frames
        self._exposure = _Control("exposure", self._device.write_exposure, found.exposure_us, delay)
        is_sure, gains = found.of_exposure.is_sure, self._device.gain_range()
        if gains and gains.maximum > gains.minimum and counts(found.of_gain):
            delay = _USUAL_GAIN_DELAY if found.of_gain.delay_frames is None else found.of_gain.delay_frames
            self._gain = _Control("gain", self._device.write_gain, found.gain, delay)
            is_sure &= found.of_gain.is_sure
            if not found.gain_curve:
                found.gain_curve, self._knows_gain = assumed_gain_curve(gains), False
        else:
            self._notify("The camera's gain cannot be controlled, so short exposures come out dark.")
        self._source = "predicted" if is_sure and self._knows_gain else "assumed"
        if not is_sure:
            cause = "Too unsteady a picture" if found.of_exposure.works else "Too little light"
            cause = "Too few whole frames" if found.ran_out_of_frames else cause
            self._notify(f"{cause} to measure the camera's control delay: likely values are assumed.")
        if not self._knows_gain:
            self._notify("The camera's gain is not in dB and could not be measured, so the dB shown are a guess.")
        if not found.reports_truthfully:
            self._notify("The camera's chunk data does not match its frames' brightness, and is not used.")

    def describe(self) -> dict[str, str]:
        facts = {}
        for control, response in ((self._exposure, self._found.of_exposure), (self._gain, self._found.of_gain)):
            if control:
                how = (
                    "measured"
                    if response.is_sure and control.history.delay_frames == response.delay_frames
                    else "assumed"
                )
                facts[f"{control.name} delay in frames"] = f"{control.history.delay_frames} ({how})"
        if self._gain and not self._device.gain_is_db:
            points = ", ".join(f"{gain:g} is {gain_db:.1f} dB" for gain, gain_db in self._found.gain_curve)
            facts[GAIN_UNIT] = f"{points} ({'measured' if self._knows_gain else 'assumed'})"
        return facts

    def assume_triggered(self, deaf_us: float = 0.0) -> None:
        """A triggered camera as a rule applies a write to the next frame; the probe ran without the trigger.

        After each exposure it takes no trigger for `deaf_us`.
        """
        self._deaf_us, self._awaits_pace = deaf_us, True
        for control in self._controls():
            control.history.delay_frames, self._source = 0, "assumed"

    def limits(self) -> Limits:
        """The limits as they are now: they move with the frame rate."""
        gains_db = Range(self._found.gain_curve[0][1], self._found.gain_curve[-1][1]) if self._gain else None
        delay = max((control.history.delay_frames for control in self._controls()), default=0)
        return Limits(
            self._exposure_range_us() if self._exposure else None, gains_db, self._device.period_s * 1e6, delay
        )

    def request(self, exposure_us: float, gain_db: float) -> None:
        """Note values to write in a later `read`, if possible at a moment when it is clear which frame comes next."""
        if math.isfinite(exposure_us) and math.isfinite(gain_db):
            self._request = exposure_us, gain_db

    def note_outside_write(self, exposure_us: float | None, gain: float | None) -> None:
        """The controls as they are after somebody else may have changed them."""
        for control, value in ((self._exposure, exposure_us), (self._gain, gain)):
            if control and value is not None and value != control.history.last_written:
                control.history.note_write(value, self._device.clock.now_s())

    def read(self, timeout_s: float) -> Frame | None:
        self._write_what_is_due()
        if not (capture := self._device.capture(timeout_s)):
            return None
        self._awaits_pace, self._last = self._awaits_pace and not self._last, capture
        exposure_us, gain = (
            control.history.value_for(capture.number, capture.arrival_s, self._device.period_s) if control else None
            for control in (self._exposure, self._gain)
        )
        source = "assumed" if capture.number <= self._unsure_number else self._source
        if self._found.reports_truthfully and capture.exposure_us is not None:
            exposure_us = capture.exposure_us
            if capture.gain is not None or not self._gain:
                gain, source = capture.gain, "camera" if self._knows_gain else "assumed"
        self._count_lateness()
        self._write_what_is_due()  # now, since passing the frame on may take the rest of the period
        return Frame(
            capture.pixels,
            capture.pixel_format,
            index=capture.number,
            timestamp_ns=capture.timestamp_ns,
            host_time_ns=round(capture.arrival_s * 1e9),
            exposure_us=exposure_us,
            gain_db=None if gain is None else self._to_db(gain),
            settings_source=source,
            device_id=capture.stamp.frame_id,
            device_time_ns=capture.stamp.device_ns,
            utc_ns=self.dater.utc_ns(capture, exposure_us),
        )

    def take_losses(self) -> list[Loss]:
        """The losses that the last `read` met; they come before the frame that it gave."""
        losses = self._device.clock.losses
        return [losses.popleft() for _ in range(len(losses))]

    def _controls(self) -> list[_Control]:
        return [control for control in (self._exposure, self._gain) if control]

    def _exposure_range_us(self) -> Range | None:
        """The range, kept under the frame period, or the stream would slow down."""
        if not (whole := self._device.exposure_range_us()):
            return None
        period_us = self.longest_period_us or self._device.period_s * 1e6
        return replace(whole, maximum=whole.snap(longest_exposure_us(period_us) - self._deaf_us))

    def _to_db(self, gain: float) -> float | None:
        if self._device.gain_is_db:
            return gain
        if not self._found.gain_curve:
            return None
        gains, gains_db = np.transpose(self._found.gain_curve)
        return 20 * math.log10(np.interp(gain, gains, 10 ** (gains_db / 20)))

    def _from_db(self, gain_db: float) -> float:
        if self._device.gain_is_db or not self._found.gain_curve:
            return gain_db
        gains, gains_db = np.transpose(self._found.gain_curve)
        return float(np.interp(10 ** (gain_db / 20), 10 ** (gains_db / 20), gains))

    def _phase(self) -> float:
        """The periods since the last frame arrived."""
        return (self._device.clock.now_s() - self._last.arrival_s) / self._device.period_s if self._last else 0.0

    def _count_lateness(self) -> None:
        """Count frames that are fetched too late for a write. Those after a hiccup catch up by themselves."""
        before, self._fetch_phase = self._fetch_phase, self._phase()
        is_catching_up = self._fetch_phase < before - _CATCHING_UP
        self._late_frames = 0 if self._fetch_phase <= _SAFE_PHASE else self._late_frames + (not is_catching_up)

    def _write_what_is_due(self) -> None:
        if not self._last:
            return
        if (phase := self._phase()) < 1 and self._awaits_pace:  # by then a faster trigger has shown
            return
        is_late = (
            _SAFE_PHASE < phase < 4 and not self._awaits_pace
        )  # beyond that, frames are not coming at a steady pace anyway
        if is_late and self._late_frames < _PATIENCE_FRAMES:
            return
        if self._request:
            slowest = max((control.history.delay_frames for control in self._controls()), default=0)
            for control, value in ((self._exposure, self._request[0]), (self._gain, self._from_db(self._request[1]))):
                if control:  # the quicker control waits, so that both reach the same frame
                    control.waiting.append((self._last.number + slowest - control.history.delay_frames, value))
            self._request = None
        for control in self._controls():
            due = None
            while control.waiting and control.waiting[0][0] <= self._last.number:
                due = control.waiting.popleft()[1]
            if due is not None and due != control.history.last_written:
                self._write(control, due, self._last.number)
                if is_late:
                    self._note_late_write(self._last.number + math.ceil(phase) + control.history.delay_frames)

    def _note_late_write(self, unsure_number: int) -> None:
        if self._unsure_number < 0:
            self._notify(
                "Frames are fetched so slowly that exposure is written late: the values of the next few are assumed. "
                "A lower rate, a smaller size, 8 bits or less other work would help."
            )
        self._faults["late writes"] += 1
        self._unsure_number = max(self._unsure_number, unsure_number)

    def _is_as_near_as_it_gets(self, control: _Control, value: float, held: float) -> bool:
        allowed = self._device.exposure_range_us() if control is self._exposure else self._device.gain_range()
        nearest = allowed.snap(value) if allowed else value
        return abs(nearest - held) <= 0.1 * abs(nearest) + max(allowed.step if allowed else 0, 1)

    def _write(self, control: _Control, value: float, after_number: int) -> None:
        if control is self._exposure and value > _SURELY_SHORT * 1e6 * self._device.period_s - self._deaf_us:
            value = min(value, (self._exposure_range_us() or Range(0, value)).maximum)  # it may just have shrunk
        before, now = control.history.last_written, control.write(value)
        control.history.note_write(now, self._device.clock.now_s())
        if now != before or self._is_as_near_as_it_gets(control, value, now):
            control.refusals = 0
            return
        self._faults["writes ignored"] += 1
        control.refusals += 1
        if control.refusals < _TRIES and not control.waiting:
            control.waiting.append((after_number + 1, value))
        elif control.refusals == _TRIES:
            self._notify(f"The camera does not take the {control.name} that is asked of it.")
