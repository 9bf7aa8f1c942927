"""The first stage: read the camera, account for every index, meter, and set the exposure."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

from shutterwise.core import Frame, Measurement
from shutterwise.core.colour.sensor import UNKNOWN
from shutterwise.drivers import Camera, Loss
from shutterwise.drivers.camera import GapFinder
from shutterwise.drivers.playback import Playback
from shutterwise.drivers.pulses import PulseReader
from shutterwise.drivers.recordings.recipe import Setup

from ..calibration.calibrating import Stored, stored_calibration
from ..settings.settings import OPTIONS, Settings, value_of
from .exposing import Agree, ExposureLoop
from .outputs import Outputs
from .rates import Rate

_TRACE_FRAMES = 2000
_FAULT_LINE_S = 1.0


class TracePoint(NamedTuple):
    time_s: float
    motion_px: float | None
    exposure_us: float | None
    gain_db: float | None


class InForce(NamedTuple):
    """The settings of one frame. They go with it, so it is denoised in the same way whether live or later."""

    settings: Settings
    setup: Setup
    picture: tuple[object, ...]  # the size and the format
    stored: Stored


class Captured(NamedTuple):
    frame: Frame
    in_force: InForce
    measurement: Measurement | None


class Capturer:
    """Reads and meters frames. Losses go straight to the outputs, in their turn between the frames.

    As one of several cameras, it may read through `pulses`, and `agree` on the exposure.
    """

    def __init__(self, camera: Camera, outputs: Outputs) -> None:
        self._camera, self._outputs = camera, outputs
        self.stopping, self.rate, self._gaps = threading.Event(), Rate(), GapFinder()
        self.trace: deque[TracePoint] = deque(maxlen=_TRACE_FRAMES)
        self.lost: Counter[str] = Counter()
        self._logged_faults: Counter[str] = Counter()
        self._in_force: InForce | None = None
        self._meter_has_failed = False
        self.pulses: PulseReader | None = None
        self.agree: Agree | None = None

    def frames(self, settings_now: Callable[[], Settings], is_strict: Callable[[], bool]) -> Iterator[Captured]:
        """Frames until it is `stopping`. If it `is_strict` at the first, a region that does not fit is an error."""
        loop, faults_logged_s = ExposureLoop(self._camera, self._outputs.teller("meter")), 0.0
        # Each triggered frame was asked for by somebody, so none may be passed over.
        loop.preset(settings_now().exposure, may_wait=not settings_now().options.trigger)
        while not self.stopping.is_set():
            if time.perf_counter() - faults_logged_s > _FAULT_LINE_S and self.log_faults():
                faults_logged_s = time.perf_counter()
            if not (frame := self._read()) or loop.is_too_early(frame):
                continue
            settings = settings_now()
            if not self.rate.count and is_strict():
                loop.check(frame, settings.exposure)
            measurement = self._steer(loop, frame, settings) if loop.is_due(frame, settings.exposure) else None
            yield self._captured(frame, settings, measurement)

    def end(self) -> None:
        if self.pulses:
            self.pulses.leave()
        self.log_faults()

    def log_faults(self) -> bool:
        faults = Counter(dict(self._camera.faults)) + Counter({f"lost ({why})": n for why, n in self.lost.items()})
        if new := faults - self._logged_faults:
            self._camera.journal.warning("Faults: %s", ", ".join(f"{count} {name}" for name, count in new.items()))
        self._logged_faults = faults
        return bool(new)

    def _read(self) -> Frame | None:
        source = self.pulses or self._camera
        try:
            frame = source.read(0.1)
        finally:
            self._outputs.pass_on_the_cameras()
            for loss in source.take_losses():
                if self._gaps.indices or loss.reason != "computer":  # nobody was reading before the pipeline started
                    self._lose(self._gaps.gap_before(loss), loss)
        if frame:
            self._lose(self._gaps.gap_before(frame))
        return frame

    def _lose(self, *losses: Loss | None) -> None:
        for loss in filter(None, losses):
            self.lost[loss.reason] += len(loss.indices)
            self._outputs.publish("loss", loss)

    def _steer(self, loop: ExposureLoop, frame: Frame, settings: Settings) -> Measurement | None:
        try:
            return loop.steer(frame, settings.exposure, self.agree if settings.share_exposure else None)
        except Exception as error:  # whatever went wrong, it was not this frame
            if not self._meter_has_failed:
                self._outputs.fail("Metering has failed, so exposure may not follow", "meter", error)
            self._meter_has_failed = True
            return None

    def _captured(self, frame: Frame, settings: Settings, measurement: Measurement | None) -> Captured:
        in_force = self._in_force = self._now_in_force(frame, settings)
        if measurement:
            frame = replace(frame, motion_px=measurement.shift.distance_px)
        if (calibrated := in_force.stored.colour) is not UNKNOWN:  # a recording keeps the colours that it was made with
            is_file = isinstance(self._camera, Playback)
            frame = replace(frame, colour=frame.colour.over(calibrated) if is_file else calibrated.over(frame.colour))
        self.rate.tick()
        if measurement or not self._camera.limits.shortest_period_us:
            self.trace.append(TracePoint(frame.timestamp_ns / 1e9, frame.motion_px, frame.exposure_us, frame.gain_db))
        return Captured(frame, in_force, measurement)

    def _now_in_force(self, frame: Frame, settings: Settings) -> InForce:
        before, picture = self._in_force, (frame.pixels.shape, frame.pixel_format)
        if before and before.settings is settings and before.picture == picture:
            return before
        if not settings.use_calibration:
            stored = Stored()
        elif before and before.picture == picture and before.settings.use_calibration:
            stored = before.stored
        else:
            stored = stored_calibration(self._camera.info, frame, self._outputs.teller("denoiser"))
        for name in OPTIONS:
            if before and (value := value_of(settings, name)) != value_of(before.settings, name):
                self._camera.journal.info("From frame %d on, %s = %s", frame.index, name, value)
        return InForce(settings, Setup(asdict(settings), stored.calibration), picture, stored)
