"""The simulator as a camera: timing, control delay and the truth."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from shutterwise.core import Frame, InputError, Limits, PixelFormat, Range
from shutterwise.core.arrays import Pixels

from ..camera import Camera, CameraInfo, Loss
from ..files.stacks.opening import open_stacks
from ..options import EXPOSURE_LAGS, USUAL_RATE_HZ, CameraOptions
from . import optics
from .paths import PATHS, object_path, poses_for, visitor_path
from .sensor import Sensor, colour_response, read_out_a_little

_SHORTEST_EXPOSURE_US, _MOST_GAIN_DB = 50.0, 45.0
# A whole frame period with no gain gives this mean brightness, and at that brightness an exposure of 1 ms has the
# paper's noise, a sigma of 25 in 255.
_BRIGHTNESS, _WHITE_E_PER_MS = 0.25, 30.0
_FASTEST_HZ = 210.0
_FLICKER_DEPTH = 0.5
_STRIP_S, _MOST_STRIPS = 0.004, 8  # the rows of a rolling shutter that share a blur
_LONGEST_TURNING_SIDE_PX = 12_000  # OpenCV's maps end at 32767
_BUFFER_S = 2.0  # a reader that is later than this loses frames, as with a real camera


@dataclass(frozen=True, eq=False)
class Truth:
    """A frame as it would be with no noise and no blur, and how far things moved while it was exposed.

    A roll counts by the root mean square of what it moves. A rolling shutter's skew is no blur, and stays.
    """

    pixels: Pixels
    blur_px: float
    object_blur_px: float
    window_px: tuple[float, float]  # where the camera points, from the middle of the scene
    roll_rad: float = 0.0


class FrameTrigger:
    """The clock of one simulator, or of several. It starts when the first is read."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._start: tuple[float, int] | None = None

    def start(self) -> tuple[float, int]:
        """When that was: in seconds by `time.perf_counter`, and in nanoseconds of UTC."""
        with self._lock:
            self._start = self._start or (time.perf_counter(), time.time_ns())
            return self._start


class Simulator(Camera):
    """A simulated camera. Its `light`, a factor on the scene, and its `flicker_hz` may be changed while it runs.

    It shares the trigger of another that it stands `beside`, and so sees the same moments.
    """

    def __init__(self, options: CameraOptions | None = None, *, beside: "Simulator | None" = None) -> None:
        options = options or CameraOptions()
        self._format = PixelFormat.parse(options.pixel_format or "RGB8")
        if self._format.bits > 16:
            raise InputError(f"the simulator makes 8 to 16 bits, not {self._format.name}")
        period_us = 1e6 / (options.frame_rate_hz or USUAL_RATE_HZ)
        limits = Limits(
            Range(_SHORTEST_EXPOSURE_US, period_us), Range(0, _MOST_GAIN_DB), period_us, options.control_delay_frames
        )
        self._fastest_us = min(1e6 / min(options.wanted_sensor_hz or 1e-6, _FASTEST_HZ), period_us)
        if options.sensor_rate_hz:
            limits = replace(limits, shortest_period_us=self._fastest_us)
        if options.black_level > self._format.white_level / 2:
            raise InputError(f"a black level of {options.black_level:g} is over half of {self._format.name}'s range")
        super().__init__(CameraInfo("sim", "Simulator", _serial(options), linear=True, time_source="exact"), limits)
        self.is_live = options.realtime
        self.light, self.flicker_hz = 1.0, options.flicker_hz
        self._size, self._lag = options.size or (512, 512), EXPOSURE_LAGS[options.exposure_timing]
        self._poses, readout_s = poses_for(options, self._size[0]), options.readout_ms / 1000
        self._only_slides = options.gyro_log is None and options.path in PATHS and not readout_s
        if options.readout_ms > (frame_ms := limits.sensor_period_us / 1000):
            raise InputError(f"a readout of {options.readout_ms:g} ms does not fit a frame of {frame_ms:.3g} ms")
        if (options.wanted_sensor_hz or 0) > _FASTEST_HZ:
            self.notify(f"The sensor runs at {1e6 / self._fastest_us:.0f} frames/s, which is as fast as it can.")
        if not self._only_slides and max(self._size) > _LONGEST_TURNING_SIDE_PX:
            raise InputError(
                f"a camera that turns or has a rolling shutter ends at {_LONGEST_TURNING_SIDE_PX} px a side"
            )
        self._row_delays_s = np.linspace(-0.5, 0.5, self._size[1]) * readout_s
        strips = min(int(readout_s / _STRIP_S) + 1, _MOST_STRIPS)
        self._strips = list(map(slice, edges := [self._size[1] * n // strips for n in range(strips + 1)], edges[1:]))
        colour = self._format.layout != "Mono"
        if options.scene in optics.DRAWN and not Path(options.scene).is_file():
            self._scene = optics.DRAWN[options.scene](self._size, colour)
        else:
            self._scene = optics.make_scene(_load_photo(options.scene), self._size, colour)
        self._exposure_per_us = _BRIGHTNESS / max(float(self._scene[::8, ::8].mean()), 1e-3) / period_us
        self._sprite = optics.make_sprite(max(min(self._size) // 3, 8), colour) if options.moving_object else None
        self._visit_every_s = options.visit_every_s
        self._mouse = optics.make_mouse(max(self._size[0] // 14, 16), colour) if options.visit_every_s else None
        if colour and (options.imbalance or options.crosstalk):
            for light in (self._scene, self._sprite) if self._sprite is not None else (self._scene,):
                light[..., :3] = light[..., :3] @ colour_response(options.imbalance, options.crosstalk).T
        full_well_e = _WHITE_E_PER_MS * period_us / 1000
        self._sensor = Sensor(self._format, self._size[0], options.seed, full_well_e, options.black_level)
        read_out_a_little(self._format)  # now, and not while frames are due
        self._settings = limits.sensor_period_us, 20 * math.log10(period_us / limits.sensor_period_us)
        self._last_s = self._last_period_s = 0.0  # on the frame clock, of a fast sensor
        self._pending: deque[tuple[int, tuple[float, float]]] = deque()
        self._index = 0
        self._clock: FrameTrigger = beside._clock if beside else FrameTrigger()
        if beside and not options.sensor_rate_hz:
            self.trigger = beside.trigger = self._clock

    def request(self, exposure_us: float, gain_db: float) -> None:
        if not (math.isfinite(exposure_us) and math.isfinite(gain_db)):
            raise InputError(f"exposure and gain must be finite, not {exposure_us} and {gain_db}")
        exposure_us = min(max(exposure_us, _SHORTEST_EXPOSURE_US), self.limits.frame_period_us)
        self._pending.append(
            (self._index + self.limits.delay_frames, (exposure_us, min(max(gain_db, 0), _MOST_GAIN_DB)))
        )

    def limit_sensor_rate(self, rate_hz: float) -> bool:
        if is_fast := self.limits.shortest_period_us is not None:
            period_us = min(max(1e6 / rate_hz, self._fastest_us), self.limits.frame_period_us)
            self.limits = replace(self.limits, shortest_period_us=period_us)
        return is_fast

    def read(self, timeout_s: float = 1.0) -> Frame | None:
        period_s = self.limits.frame_period_us / 1e6
        # A period before the first frame arrives, so that no exposure ends after that.
        zero_utc_ns = self._clock.start()[1] - round(period_s * 1e9)
        if self.is_live and not self._wait(timeout_s):
            return None
        (time_s, self._last_period_s), (exposure_us, gain_db) = self._next_frame(), self._settings
        self._last_s, arrived_ns = time_s, time.perf_counter_ns()
        if self.is_live and self.limits.shortest_period_us:  # so that a reader can tell that it is too slow
            arrived_ns = round(1e9 * (self._clock.start()[0] + time_s))
        light = self._light(self._moments(time_s, exposure_us), exposure_us)
        pixels = self._sensor.read_out(light, self._exposure_per_us * exposure_us * self.light, gain_db)
        self._index += 1
        return Frame(
            pixels,
            self._format,
            index=self._index - 1,
            timestamp_ns=round(time_s * 1e9),
            host_time_ns=arrived_ns,
            exposure_us=exposure_us,
            gain_db=gain_db,
            settings_source="camera",
            device_id=self._index - 1,
            device_time_ns=round(time_s * 1e9),
            utc_ns=zero_utc_ns + round(time_s * 1e9 + self._lag * exposure_us * 1e3),
            is_synchronised=True if self.trigger else None,
        )

    def truth(self, frame: Frame) -> Truth:
        """The truth for one of this camera's frames, at the middle of its exposure and under the present `light`."""
        time_s, exposure_us = frame.timestamp_ns / 1e9, frame.exposure_us or 0.0
        moments = self._moments(time_s, exposure_us)
        middle = np.array([time_s + self._lag * exposure_us / 1e6])
        exposure = self._exposure_per_us * exposure_us * self.light
        pixels = self._sensor.read_out(self._light(middle, exposure_us), exposure, frame.gain_db or 0.0, noisy=False)
        # The moments are the middles of equal parts of the exposure, so they span one part less.
        whole = len(moments) / (len(moments) - 1)
        own = _length_px(object_path(moments, self._size[0])) if self._sprite is not None else 0.0
        moved_px = _length_px(self._poses(moments) * (1, 1, math.hypot(*self._size) / math.sqrt(12)))
        x_px, y_px, roll_rad = self._poses(middle)[0].tolist()
        return Truth(pixels, whole * moved_px, whole * own, (x_px, y_px), roll_rad)

    def close(self) -> None:
        self._pending.clear()

    def _next_frame(self) -> tuple[float, float]:
        """Its time on the frame clock, and its period. The requests that are due by then take effect."""
        while self._pending and self._pending[0][0] <= self._index:
            self._settings = self._pending.popleft()[1]
        if not (shortest_us := self.limits.shortest_period_us):
            return self._index * (period_s := self.limits.frame_period_us / 1e6), period_s
        period_s, before = max(self._settings[0], shortest_us) / 1e6, 0.5 + self._lag
        return (self._last_s + before * self._last_period_s + (1 - before) * period_s if self._index else 0), period_s

    def _wait(self, timeout_s: float) -> bool:
        now_s, (time_s, period_s) = time.perf_counter() - self._clock.start()[0], self._next_frame()
        if late := range(self._index, self._index + math.ceil((now_s - time_s - _BUFFER_S) / period_s)):
            self._losses.append(Loss(late, "computer", round(time_s * 1e9), period_s * 1e9))
            self._index, self._last_s, self._last_period_s = late.stop, time_s + (len(late) - 1) * period_s, period_s
        early_s = self._next_frame()[0] - now_s
        time.sleep(min(max(early_s, 0), timeout_s))
        return early_s <= timeout_s

    def _moments(self, time_s: float, exposure_us: float) -> Pixels:
        count = 8 + min(int(exposure_us / 500), 500)
        return time_s + exposure_us / 1e6 * ((np.arange(count) + 0.5) / count - 0.5 + self._lag)

    def _light(self, moments: Pixels, exposure_us: float) -> Pixels:
        size, delays_s = np.array(self._size), self._row_delays_s
        if self._only_slides:
            corners = (self._scene.shape[1::-1] - size) // 2 + self._poses(moments)[:, :2]
            light = optics.integrate(self._scene, corners, self._size)
        else:
            seen = partial(optics.integrate_turning, self._scene, self._poses, moments, delays_s)
            light = np.concatenate([seen(rows, self._size[0]) for rows in self._strips])
        if self._sprite is not None:
            for rows in self._strips:
                places = object_path(moments + delays_s[rows].mean(), self._size[0]) - (0, rows.start)
                optics.overlay(light[rows], self._sprite, (size - len(self._sprite)) / 2 + places)
        if self._mouse is not None and self._visit_every_s:
            places = visitor_path(moments, self._size, self._visit_every_s)
            if np.ptp(places[:, 0]) < self._size[0]:  # and not as it returns to the start
                optics.overlay(light, self._mouse, (size - len(self._mouse)) / 2 + places)
        if self.flicker_hz:
            pulse = np.cos(2 * np.pi * self.flicker_hz * (moments.mean() + delays_s))
            pulse *= _FLICKER_DEPTH * np.sinc(self.flicker_hz * exposure_us / 1e6)
            np.atleast_3d(light)[:] *= 1 + pulse.astype(np.float32)[:, None, None]
        return light


def _serial(options: CameraOptions) -> str:
    """A serial for this sensor. Another sensor is another camera, with a calibration of its own."""
    sensor = *(options.imbalance or (1, 1)), options.crosstalk, options.black_level
    return "sim" if sensor == (1, 1, 0, 0) else "-".join(["sim", *(f"{value:g}" for value in sensor)])


def _length_px(places: Pixels) -> float:
    return float(np.linalg.norm(np.diff(places, axis=0), axis=1).sum())


def _load_photo(name: str | None) -> Pixels | None:
    if name is None:
        return None
    if not Path(name).is_file():
        raise InputError(f"cannot read {name}: there is no such file")
    frame = open_stacks(Path(name), None, None).first_frame()
    pixels = frame.pixel_format.demosaic(frame.pixels)
    return (pixels.clip(0, 1) * 65535).astype(np.uint16) if pixels.dtype == np.float32 else pixels
