"""The second stage: denoise what has been captured, with as much effort as there is time for."""

import time
from dataclasses import replace

from shutterwise.core import Denoised, Denoiser, Frame
from shutterwise.core.denoised import bytes_of
from shutterwise.core.denoiser import METHODS
from shutterwise.drivers import Camera
from shutterwise.drivers.budget import Share
from shutterwise.drivers.channel import Channel

from .capturing import Captured, InForce
from .governor import Governor
from .noise_report import NoiseReport
from .outputs import Outputs
from .rates import Rate

_LONGEST_BACKLOG_S, _SHORTEST_BACKLOG_FRAMES = 1.0, 4


def backlog_frames(camera: Camera) -> int:
    """How many frames may wait out a hiccup."""
    in_time = int(_LONGEST_BACKLOG_S * 1e6 / camera.limits.frame_period_us)
    return max(in_time if camera.is_live else 0, _SHORTEST_BACKLOG_FRAMES)


class LiveDenoiser:
    """A denoiser behind a `queue`. One thread calls `add`, and another `run`, until that is closed and empty."""

    def __init__(self, camera: Camera, outputs: Outputs, threads: int | None) -> None:
        self._camera, self._outputs, self._threads = camera, outputs, threads
        self.queue: Channel[Captured] = Channel(Share.DENOISER)
        self.governor, self.rate, self._noise = Governor(Denoiser.MAX_EFFORT_CUT), Rate(), NoiseReport()
        self.eased, self.delay_ms, self._is_given_up = 0, 0.0, False

    def add(self, captured: Captured) -> None:
        """Queue a frame. Under lasting overload, a backlog would only add to the delay."""
        newest_only = captured.in_force.settings.low_delay or self.governor.is_overloaded
        self.queue.most_frames = 1 if newest_only else backlog_frames(self._camera)
        (self.queue.put if self._camera.is_live else self.queue.wait_and_put)(captured, _with_pyramid(captured.frame))
        if self.queue.is_closed:
            self.queue.drop()

    def give_up(self) -> None:
        """Skip the frames that wait, and those inside the denoiser."""
        self._is_given_up = True
        self.queue.close()
        self.queue.drop()

    def run(self) -> None:
        captured = self.queue.get()
        while captured:
            settings, needs = captured.in_force.settings, _needs(captured.in_force)
            self.governor = Governor(METHODS[settings.method].deepest_effort_cut, settings.low_delay)
            with settings.new_denoiser(captured.in_force.setup.calibration, self._threads) as denoiser:
                while captured and _needs(captured.in_force) == needs:
                    self._denoise(denoiser, captured)
                    captured = self.queue.get()
                if not self._is_given_up:
                    self._publish(denoiser.flush())

    def _denoise(self, denoiser: Denoiser, captured: Captured) -> None:
        settings, governor, started_s = captured.in_force.settings, self.governor, time.perf_counter()
        denoiser.strength, denoiser.effort_cut = settings.strength, governor.cut
        # Hurry keeps both cores busy, for a frame of delay which those who ask for no look-ahead would not want.
        hurry = not settings.low_delay and (len(self.queue) > 0 or (governor.is_pressed and settings.look_ahead > 0))
        results = denoiser.push(captured.frame, hurry=hurry, measurement=captured.measurement)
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


def _with_pyramid(frame: Frame) -> int:
    """The bytes of a frame and of the meter's pyramid, which waits with it."""
    return frame.pixels.nbytes + 3 * int(frame.pixels.shape[0] * frame.pixels.shape[1])
