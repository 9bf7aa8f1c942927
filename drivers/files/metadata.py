"""What a file says of its frames, beyond their values and times. An output keeps as much of it as it can hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from shutterwise.core.toning import Light

UNSPECIFIED = 2  # among the colour codes of ITU-T H.273, which FFmpeg uses


class Place(NamedTuple):
    """The place of one time series within a hyperstack."""

    position: int = 0
    plane: int = 0
    channel: int = 0


@dataclass(frozen=True)
class Channel:
    """A channel. `ome` holds its other attributes there. `colours` is ImageJ's lookup table for it, as 3x256 bytes."""

    name: str = ""
    ome: Mapping[str, str] = field(default_factory=dict)
    colours: bytes | None = None


@dataclass(frozen=True)
class VideoTags:
    """A video's tags. `matrix` is None unless it was stored as YUV, and `top_field_first` unless it is interlaced."""

    matrix: int | None = None
    yuv_range: int = 0  # FFmpeg's code: not stated, limited or full
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    pixel_aspect: Fraction | None = None
    top_field_first: bool | None = None


@dataclass(frozen=True)
class Metadata:
    """What a file states, or `None`. `pixel_size` (across, down) and `plane_step` are in `unit`.

    `playback_hz` is a rate to show it at, which says nothing of when frames were taken. `time_axis` is T, or the Z or C
    that stands for time in the file. `stored_type` is a type of whole numbers that frames hold as floating point.
    """

    pixel_size: tuple[float, float] | None = None
    plane_step: float | None = None
    unit: str = ""
    interval_s: float | None = None
    playback_hz: float | None = None
    position_name: str = ""
    channels: tuple[Channel, ...] = ()
    time_axis: str = "T"
    stored_type: str | None = None
    imagej: Mapping[str, Any] = field(default_factory=dict)
    light: Light = field(default_factory=Light)
    video: VideoTags = field(default_factory=VideoTags)

    def channel(self, number: int) -> Channel:
        return self.channels[number] if number < len(self.channels) else Channel()
