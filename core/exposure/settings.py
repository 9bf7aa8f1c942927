"""What the user wants of exposure control, and what the camera allows."""

import math
from dataclasses import dataclass

from ..errors import InputError

MODES = ("motion", "plain", "brightness", "manual")
METERINGS = ("auto", "frame", "region", "subject")
WHEN_DARK = ("sharp", "bright")
SMALLEST_REGION_PX, LEAST_BUDGET_PX = 32, 0.05


@dataclass(frozen=True)
class Range:
    """The values that a control takes: `step` apart from the minimum on, or each twice the last if `doubling`."""

    minimum: float
    maximum: float
    step: float = 0.0
    doubling: bool = False

    def snap(self, value: float) -> float:
        """The largest allowed value that does not exceed `value`, or else the minimum."""
        value = min(max(value, self.minimum), self.maximum)
        if self.doubling:
            return self.minimum * 2.0 ** math.floor(math.log2(value / self.minimum) + 1e-6)
        if self.step:
            return min(self.minimum + self.step * math.floor((value - self.minimum) / self.step + 1e-6), self.maximum)
        return value


@dataclass(frozen=True)
class Limits:
    """A camera's controls; `None` where it has none. A request first shows `delay_frames` after the next frame.

    With a `shortest_period_us`, the sensor runs freely: its period is its exposure or that, whichever is longer.
    `frame_period_us` is then the period of the pictures, and the longest exposure.
    """

    exposure_us: Range | None = None
    gain_db: Range | None = None
    frame_period_us: float = 1e6 / 30
    delay_frames: int = 0
    shortest_period_us: float | None = None

    @property
    def sensor_period_us(self) -> float:
        """The shortest time between frames."""
        return self.shortest_period_us or self.frame_period_us

    @property
    def picture_rate_hz(self) -> float | None:
        """For a `Denoiser`, if the sensor runs faster than the pictures."""
        return None if self.shortest_period_us is None else 1e6 / self.frame_period_us


@dataclass(frozen=True, kw_only=True)
class ExposureSettings:
    """How to expose; docs/exposure.md explains each field. `region` is (left, top, width, height) in pixels.

    With no `blur_budget_px`, the exposure is the one that leaves the least error after denoising.
    """

    mode: str = "motion"
    blur_budget_px: float | None = None
    target_brightness: float = 0.25
    metering: str = "auto"
    region: tuple[int, int, int, int] | None = None
    when_dark: str = "sharp"
    mains_hz: int | None = None
    max_gain_db: float | None = None
    max_exposure_us: float | None = None
    manual_exposure_us: float = 10_000.0
    manual_gain_db: float = 0.0

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("exposure mode", self.mode, MODES),
            ("metering", self.metering, METERINGS),
            ("rule for the dark", self.when_dark, WHEN_DARK),
            ("mains frequency", self.mains_hz or 50, (50, 60)),
        ):
            if value not in choices:
                raise InputError(f"unknown {name} {value!r}: choose from {', '.join(map(str, choices))}")
        for name, number, low, high in (
            ("blur budget", 1 if self.blur_budget_px is None else self.blur_budget_px, LEAST_BUDGET_PX, 100),
            ("target brightness", self.target_brightness, 0.01, 0.9),
            ("highest gain", self.max_gain_db or 0, -20, 100),
            ("longest exposure", 1 if self.max_exposure_us is None else self.max_exposure_us, 1, 1e8),
            ("manual exposure", self.manual_exposure_us, 1, 1e8),
            ("manual gain", self.manual_gain_db, -20, 100),
        ):
            if not low <= number <= high:
                raise InputError(f"the {name} must be from {low:g} to {high:g}, not {number:g}")
        if self.region and (min(self.region[:2]) < 0 or min(self.region[2:]) < SMALLEST_REGION_PX):
            raise InputError("the metering region must start inside the picture and be at least 32 pixels each way")
        if self.metering == "region" and not self.region:
            raise InputError("metering on a region needs the region: left, top, width and height")
