"""A small Matroska writer for one stream of key frames, which is whole on disk after every frame.

FFmpeg's own writer holds a frame back until the next arrives and rounds times to milliseconds, and PyAV will not
give it the fast lossless codecs.
"""

import os
import struct
from array import array
from pathlib import Path

_TICK_NS = 1000
_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7
_SEGMENT, _INFO, _TRACKS, _CLUSTER, _CUES, _VOID = 0x18538067, 0x1549A966, 0x1654AE6B, 0x1F43B675, 0x1C53BB6B, 0xEC
_DURATION = 0x4489


def _identifier(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)


def _head(identifier: int, size: int) -> bytes:
    """Every size takes eight bytes, so that an element can be overwritten with another value."""
    return _identifier(identifier) + (1 << 56 | size).to_bytes(8)


def _element(identifier: int, *parts: bytes | int) -> bytes:
    content = b"".join(part.to_bytes(8) if isinstance(part, int) else part for part in parts)
    return _head(identifier, len(content)) + content


def _void(length: int) -> bytes:
    return _element(_VOID, bytes(length - 9))


def _ending(duration_ticks: float, cues_at: int) -> tuple[bytes, bytes]:
    """The two elements that only a finished file has: where its index is, and its duration."""
    seek = _element(0x4DBB, _element(0x53AB, _identifier(_CUES)), _element(0x53AC, cues_at))
    return _element(0x114D9B74, seek), _element(_DURATION, struct.pack(">d", duration_ticks))


class MatroskaWriter:
    """`fourcc`, `extradata` and `bits_per_pixel` describe the codec as an AVI file would."""

    def __init__(
        self,
        path: Path,
        size: tuple[int, int],
        frame_rate_hz: float,
        fourcc: bytes,
        extradata: bytes,
        bits_per_pixel: int,
    ) -> None:
        self._period_ticks = 1e9 / frame_rate_hz / _TICK_NS
        self._ticks, self._places = array("q"), array("q")
        versions = (_element(0x4286, 1), _element(0x42F7, 1), _element(0x4287, 2), _element(0x4285, 2))
        start = _element(0x1A45DFA3, *versions, _element(0x4282, b"matroska")) + _identifier(_SEGMENT) + _UNKNOWN_SIZE
        self._segment_at = len(start)
        seek_head, duration = _ending(0, 0)
        names = _element(0x4D80, b"Shutterwise"), _element(0x5741, b"Shutterwise")
        start += _void(len(seek_head)) + _element(_INFO, _element(0x2AD7B1, _TICK_NS), *names, _void(len(duration)))
        self._duration_at = len(start) - len(duration)
        bitmap = struct.pack("<IiiHH4sI16x", 40 + len(extradata), *size, 1, bits_per_pixel, fourcc, 0) + extradata
        track = (
            _element(0xD7, 1),  # number
            _element(0x73C5, 1),  # identity
            _element(0x83, 1),  # video
            _element(0x9C, 0),  # no lacing
            _element(0x23E383, round(1e9 / frame_rate_hz)),
            _element(0x86, b"V_MS/VFW/FOURCC"),
            _element(0x63A2, bitmap),
            _element(0xE0, _element(0xB0, size[0]), _element(0xBA, size[1])),
        )
        self._file = path.open("xb", buffering=0)
        self.size_bytes = 0
        try:
            self._append(start + _element(_TRACKS, _element(0xAE, *track)))
        except OSError:
            self._file.close()
            raise

    def write(self, packet: bytes | memoryview, time_ns: int) -> None:
        """Times count from the first frame. One that does not advance is moved on by a microsecond."""
        ticks = max(round(time_ns / _TICK_NS), self._ticks[-1] + 1 if self._ticks else 0)
        block = _head(0xA3, 4 + len(packet)) + b"\x81\0\0\x80"  # track 1, at the cluster's time, a key frame
        content = _element(0xE7, ticks) + block
        place = self.size_bytes
        self._append(b"".join((_head(_CLUSTER, len(content) + len(packet)), content, packet)))
        self._ticks.append(ticks)
        self._places.append(place)

    def take_back(self) -> None:
        """Remove the last frame."""
        self._ticks.pop()
        self._cut(self._places.pop())

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Add the index and the duration. On a full disk the file stays as it is, and still opens."""
        if self._file.closed:
            return
        with self._file:
            if not self._ticks:
                return
            seek_head, duration = _ending(self._ticks[-1] + self._period_ticks, self.size_bytes - self._segment_at)
            points = (
                _element(
                    0xBB,
                    _element(0xB3, ticks),
                    _element(0xB7, _element(0xF7, 1), _element(0xF1, place - self._segment_at)),
                )
                for ticks, place in zip(self._ticks, self._places, strict=True)
            )
            try:
                self._append(_element(_CUES, *points))
                sized = _head(_SEGMENT, self.size_bytes - self._segment_at)[-8:]
                for place, data in ((self._segment_at - 8, sized + seek_head), (self._duration_at, duration)):
                    self._file.seek(place)
                    self._file.write(data)
                self.sync()
            except OSError:
                return

    def _append(self, data: bytes) -> None:
        """All of it, or none."""
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._cut(self.size_bytes)
            raise
        self.size_bytes += len(data)

    def _cut(self, size_bytes: int) -> None:
        self._file.truncate(size_bytes)
        self._file.seek(size_bytes)
        self.size_bytes = size_bytes
