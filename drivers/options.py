"""How a camera is to be opened."""

import math
from dataclasses import dataclass
from typing import Literal

from shutterwise.core import InputError
from shutterwise.core.colour.sensor import checked_gains

MAX_PIXELS, USUAL_RATE_HZ = 100_000_000, 30.0
EXPOSURE_LAGS = {"centred": 0.0, "starts": 0.5, "ends": -0.5}  # of its middle after the frame clock, as a share


@dataclass(frozen=True, kw_only=True)
class CameraOptions:
    """How to open a camera. `None` leaves a value to it. Each kind of camera takes the options that it has a use for.

    `size` is (width, height), `offset` (left, top), and `nodes` holds "Name=Value" texts for GenICam.
    """

    pixel_format: str | None = None
    frame_rate_hz: float | None = None
    size: tuple[int, int] | None = None
    sensor_rate_hz: float | Literal["max"] | None = None  # `frame_rate_hz` is then that of the pictures
    # GenICam
    offset: tuple[int, int] | None = None
    binning: int | None = None
    trigger: str | None = None
    cti: tuple[str, ...] = ()
    nodes: tuple[str, ...] = ()
    # The simulator
    scene: str | None = None
    path: str = "zigzag"
    moving_object: bool = False
    control_delay_frames: int = 1
    seed: int = 0
    gyro_log: str | None = None  # followed instead of `path`
    focal_length_px: float | None = None
    exposure_timing: str = "centred"
    readout_ms: float = 0.0  # from the first row to the last, for a rolling shutter
    flicker_hz: float = 0.0
    imbalance: tuple[float, float] | None = None  # the gains of red and blue that would make grey grey
    crosstalk: float = 0.0  # the share of each colour's signal that comes from the other colours
    black_level: float = 0.0
    visit_every_s: float | None = None  # of a mouse
    # The simulator and playback: whether frames come at their own pace, or as fast as they are read
    realtime: bool = True

    def __post_init__(self) -> None:
        if self.frame_rate_hz is not None and not 0.1 <= self.frame_rate_hz <= 10_000:
            raise InputError(f"the frame rate must be from 0.1 to 10000, not {self.frame_rate_hz:g}")
        if self.sensor_rate_hz is not None:
            self._check_sensor_rate()
        if self.size and (min(self.size) < 16 or self.size[0] * self.size[1] > MAX_PIXELS):
            raise InputError(f"the size must be from 16x16 to 100 megapixels, not {self.size[0]}x{self.size[1]}")
        if not 0 <= self.control_delay_frames <= 10:
            raise InputError(f"the control delay must be from 0 to 10 frames, not {self.control_delay_frames}")
        if self.seed < 0:
            raise InputError(f"the seed must be zero or more, not {self.seed}")
        if self.focal_length_px is not None and not 1 <= self.focal_length_px <= 100_000:
            raise InputError(f"the focal length must be from 1 to 100000 pixels, not {self.focal_length_px:g}")
        if self.exposure_timing not in EXPOSURE_LAGS:
            raise InputError(f"unknown timing {self.exposure_timing!r}: choose from {', '.join(EXPOSURE_LAGS)}")
        if not 0 <= self.readout_ms <= 10_000:
            raise InputError(f"the readout must take from 0 to 10000 ms, not {self.readout_ms:g}")
        if not 0 <= self.flicker_hz <= 100_000:
            raise InputError(f"the flicker must be from 0 to 100000 Hz, not {self.flicker_hz:g}")
        if self.imbalance is not None:
            object.__setattr__(self, "imbalance", checked_gains(self.imbalance))
        if not 0 <= self.crosstalk <= 0.5:
            raise InputError(f"the crosstalk must be a share from 0 to 0.5, not {self.crosstalk:g}")
        if not 0 <= self.black_level < 65535:
            raise InputError(f"the black level must be zero or more, and below white, not {self.black_level:g}")
        if self.visit_every_s is not None and not 4 <= self.visit_every_s < math.inf:
            raise InputError(f"visits must be at least 4 seconds apart, not {self.visit_every_s:g}")
        for node in self.nodes:
            if "=" not in node:
                raise InputError(f"a node is set as Name=Value, not as {node!r}")

    @property
    def wanted_sensor_hz(self) -> float | None:
        """`sensor_rate_hz` as a number."""
        return math.inf if self.sensor_rate_hz == "max" else self.sensor_rate_hz

    def _check_sensor_rate(self) -> None:
        pictures_hz, rate_hz = self.frame_rate_hz or USUAL_RATE_HZ, self.sensor_rate_hz
        if rate_hz != "max" and not (isinstance(rate_hz, int | float) and pictures_hz <= rate_hz <= 1e6):
            raise InputError(
                f"the sensor rate must be max, or at least the frame rate of {pictures_hz:g}, not {rate_hz}"
            )
        if (self.trigger or "off").lower() != "off":
            raise InputError("a sensor rate cannot go with a trigger, which sets the rate itself")
