"""What a take keeps, and how long the disk lasts at that."""

import math
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from shutterwise.core import Frame, InputError

from ..files.disk import RESERVE_BYTES

KEEPS = ("both", "raw", "denoised")
SHORTEST_SEGMENT_S = 0.1
# What is left of a frame's bytes on the disk, as a first guess: by the bytes of a value, and for H.264 of a pixel.
_RAW_SHARE, _DENOISED_SHARES, _H264_BYTES = 0.9, {1: 0.5, 2: 0.9}, 0.08


@dataclass(frozen=True)
class Keeping:
    """Which streams a take has. With a `segment_s` it is cut into segments, and a ring keeps only the last of those."""

    keep: str = "both"
    segment_s: float | None = None
    ring_hours: float | None = None
    ring_gb: float | None = None

    def __post_init__(self) -> None:
        if self.keep not in KEEPS:
            raise InputError(f"unknown streams to keep {self.keep!r}: choose from {', '.join(KEEPS)}")
        if self.segment_s is not None and not SHORTEST_SEGMENT_S <= self.segment_s < math.inf:
            raise InputError(f"a segment must be at least {SHORTEST_SEGMENT_S:g} seconds, not {self.segment_s:g}")
        for size in (self.ring_hours, self.ring_gb):
            if size is not None and not 0 < size < math.inf:
                raise InputError(f"a ring must be above zero, not {size:g}")
        if self.has_ring and not self.segment_s:
            raise InputError("a ring removes whole segments, so it needs their length, such as --segment 60")

    @property
    def has_ring(self) -> bool:
        return bool(self.ring_hours or self.ring_gb)

    def guess_bytes_per_s(self, frame: Frame, codec: str, raw_hz: float, pictures_hz: float) -> float:
        pixels = frame.pixels
        picture_bytes = (
            pixels.nbytes * (3 if frame.pixel_format.is_bayer else 1) * _DENOISED_SHARES.get(pixels.itemsize, 1)
        )
        if codec == "h264":
            picture_bytes = _H264_BYTES * pixels.shape[0] * pixels.shape[1]
        raw = _RAW_SHARE * pixels.nbytes * raw_hz * (self.keep != "denoised")
        return float(raw + picture_bytes * pictures_hz * (self.keep != "raw"))

    def disk_left_s(self, free_bytes: float, size_bytes: float, bytes_per_s: float) -> float:
        """For a take that has this size now. It is infinite if the ring stops growing before the disk is full."""
        room_bytes = max(free_bytes - RESERVE_BYTES, 0)
        ring_bytes = min((self.ring_gb or math.inf) * 1e9, (self.ring_hours or math.inf) * 3600 * bytes_per_s)
        if ring_bytes + 2 * (self.segment_s or 0) * bytes_per_s < size_bytes + room_bytes:
            return math.inf
        return room_bytes / bytes_per_s


def free_bytes_at(folder: Path) -> int:
    """On the disk that the folder is on, or will be."""
    for each in (folder, *folder.absolute().parents):
        with suppress(OSError):
            return shutil.disk_usage(each).free
    return 0
