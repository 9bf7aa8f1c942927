"""What `ControlledStream` needs of a device."""

from dataclasses import dataclass
from typing import Protocol

from shutterwise.core import PixelFormat, Range
from shutterwise.core.arrays import Pixels

from .clock import FrameClock, Stamp

_UNSTAMPED = Stamp()


@dataclass(frozen=True, eq=False)
class Capture:
    """A frame from a device. `arrival_s` is when it reached this computer, on its `clock`, however late it was fetched.

    `exposure_us` and `gain`, in the device's own unit, are what the frame says of itself, if anything.
    """

    pixels: Pixels
    pixel_format: PixelFormat
    number: int
    timestamp_ns: int
    arrival_s: float
    exposure_us: float | None = None
    gain: float | None = None
    stamp: Stamp = _UNSTAMPED


class Device(Protocol):
    period_s: float
    gain_is_db: bool
    clock: FrameClock

    def capture(self, timeout_s: float) -> Capture | None: ...

    def exposure_range_us(self) -> Range | None: ...

    def gain_range(self) -> Range | None: ...

    def write_exposure(self, exposure_us: float) -> float:
        """Set the exposure, and return what the device then says it has."""

    def write_gain(self, gain: float) -> float:
        """Set the gain, and return what the device then says it has."""
