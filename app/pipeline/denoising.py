"""The second stage: denoise what has been captured, with as much effort as there is time for."""

import math
import time
from dataclasses import replace

from shutterwise.core import Denoised, Denoiser
from shutterwise.core.denoised import bytes_of
from shutterwise.core.denoiser import METHODS
from shutterwise.core.stacking.moments import picture_number
from shutterwise.core.vectors.compiling.readiness import is_ready
from shutterwise.drivers import Camera, Severity
from shutterwise.drivers.budget import Share
from shutterwise.drivers.channel import Channel

from ..settings.needs import denoising_need
from .capturing import Captured, InForce
from .governor import Governor
from .noise_report import NoiseReport
from .outputs import Outputs
from .rates import Rate

_LONGEST_BACKLOG_S, _SHORTEST_BACKLOG_FRAMES = 1.0, 4
_POLL_S = 0.05


def backlog_frames(camera: Camera, are_raw: bool = False) -> int:
    """How many pictures, or raw frames, may wait out a hiccup."""
    limits = camera.limits
    in_time = int(_LONGEST_BACKLOG_S * 1e6 / (limits.sensor_period_us if are_raw else limits.frame_period_us))
    return max(in_time if camera.is_live else 0, _SHORTEST_BACKLOG_FRAMES)


class LiveDenoiser:
    """A denoiser behind a `queue`. One thread calls `add` and at last `end`; another calls `run`."""

    def __init__(self, camera: Camera, outputs: Outputs, threads: int | None) -> None:
        self._camera, self._outputs, self._threads = camera, outputs, threads
        self.queue: Channel[list[Captured]] = Channel(Share.DENOISER)  # the frames of each picture
        self.governor, self.rate, self._noise = Governor(Denoiser.MAX_EFFORT_CUT), Rate(), NoiseReport()
        self.eased, self.delay_ms, self._is_given_up = 0, 0.0, False
        self.most_frames_a_picture, self._picture_rate_hz = math.inf, camera.limits.picture_rate_hz
        self.passed_over = 0  # while the denoiser was compiled
        self._gathered: list[Captured] = []

    def add(self, captured: Captured) -> None:
        if not (rate_hz := self._picture_rate_hz):
            self._put([captured])
            return
        if self._gathered and _picture_of(self._gathered[-1], rate_hz) != _picture_of(captured, rate_hz):
            self._put(self._gathered)
            self._gathered = []
        self._gathered.append(captured._replace(measurement=None))

    def end(self) -> None:
        if self._gathered:
            self._put(self._gathered)
        self.queue.close()

    def _put(self, frames: list[Captured]) -> None:
        """Queue a picture's frames. Under lasting overload, a backlog would only add to the delay."""
        newest_only = frames[-1].in_force.settings.low_delay or self.governor.is_overloaded
        self.queue.most_frames = 1 if newest_only else backlog_frames(self._camera)
        (self.queue.put if self._camera.is_live else self.queue.wait_and_put)(frames, sum(map(_size_bytes, frames)))
        if self.queue.is_closed:
            self.queue.drop()

    def give_up(self) -> None:
        """Skip the frames that wait, and those inside the denoiser."""
        self._is_given_up = True
        self.queue.close()
        self.queue.drop()

    def run(self) -> None:
        frames = self.queue.get()
        while frames := self._once_compiled(frames):
            in_force = frames[-1].in_force
            settings, needs = in_force.settings, _needs(in_force)
            self.governor = Governor(METHODS[settings.method].deepest_effort_cut, settings.low_delay)
            with settings.new_denoiser(in_force.setup.calibration, self._threads, self._picture_rate_hz) as denoiser:
                while frames and _needs(frames[-1].in_force) == needs:
                    self._denoise(denoiser, frames)
                    frames = self.queue.get()
                if not self._is_given_up:
                    self._publish(denoiser.flush())

    def _once_compiled(self, frames: list[Captured] | None) -> list[Captured] | None:
        """These frames; or if their denoiser has yet to be compiled, the newest by then. A file waits instead."""
        if not frames or not self._camera.is_live or self._is_compiled(frames[-1]):
            return frames
        self._outputs.tell("Denoising joins in once it is compiled for this processor.", "denoiser", Severity.INFO)
        while not self._is_compiled(frames[-1]):
            if newer := self.queue.get(_POLL_S):
                frames, self.passed_over = newer, self.passed_over + 1
            elif self._is_given_up:
                self.passed_over += 1
                return None
            elif self.queue.is_closed:
                time.sleep(_POLL_S)
        return frames

    def _is_compiled(self, captured: Captured) -> bool:
        stacks = bool(self._picture_rate_hz)
        return is_ready(denoising_need(captured.in_force.settings, captured.frame.pixel_format, stacks))

    def _denoise(self, denoiser: Denoiser, frames: list[Captured]) -> None:
        captured, results = frames[-1], []
        settings, governor, started_s = captured.in_force.settings, self.governor, time.perf_counter()
        denoiser.strength, denoiser.effort_cut = settings.strength, governor.cut
        denoiser.most_frames_a_picture = self.most_frames_a_picture
        # Hurry keeps both cores busy, for a frame of delay which those who ask for no look-ahead would not want.
        hurry = not settings.low_delay and (len(self.queue) > 0 or (governor.is_pressed and settings.look_ahead > 0))
        for each in frames:
            results += denoiser.push(each.frame, hurry=hurry, measurement=each.measurement)
        results += denoiser.end_picture(hurry=hurry)
        # For low delay, all that has happened since the frame arrived counts; and nothing that comes after its picture.
        delay_s = (time.perf_counter_ns() - captured.frame.host_time_ns) / 1e9
        self._publish(results)
        denoiser.catch_up()
        if self._camera.is_live:
            busy_s = delay_s if settings.low_delay and captured.frame.host_time_ns else time.perf_counter() - started_s
            governor.update(busy_s, self._camera.limits.frame_period_us / 1e6, len(self.queue))

    def _publish(self, results: list[Denoised]) -> None:
        for result in results:
            self.eased += result.effort_cut > 0
            self.rate.tick()
            delay_ms = (time.perf_counter_ns() - result.frame.host_time_ns) / 1e6
            self.delay_ms += (delay_ms - self.delay_ms) / min(self.rate.count, 10)
            if self._noise.add(result.sigma, result.frozen_sigma) and self._noise.warning:
                self._outputs.tell(self._noise.warning, "denoiser")
            self._outputs.publish("picture", result, bytes_of(result))


def _needs(in_force: InForce) -> tuple[object, ...]:
    """What cannot change without a new denoiser."""
    return in_force.picture, in_force.settings.low_delay, replace(in_force.settings.recipe(), strength=1.0)


def _picture_of(captured: Captured, rate_hz: float) -> tuple[object, ...]:
    return picture_number(captured.frame.timestamp_ns, rate_hz), captured.in_force.picture


def _size_bytes(captured: Captured) -> int:
    """Of a frame, and of the meter's pyramid, which waits with it."""
    pixels = captured.frame.pixels
    return pixels.nbytes + (3 * int(pixels.shape[0] * pixels.shape[1]) if captured.measurement else 0)
