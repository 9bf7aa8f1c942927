"""A small Matroska writer for one stream of key frames, which is whole on disk after every frame.

FFmpeg's own writer holds a frame back until the next arrives and rounds times to milliseconds, and PyAV will not
give it the fast lossless codecs.
"""

import mmap
import os
import struct
from array import array
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Self

from shutterwise.core import InputError

from .disk import GrowingFile

TICK_NS = 1000
LONGEST_HEADER_BYTES = 4096
_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7
_SEGMENT, _INFO, _TRACKS, _CLUSTER, _CUES, _VOID = 0x18538067, 0x1549A966, 0x1654AE6B, 0x1F43B675, 0x1C53BB6B, 0xEC
_DURATION, _FRAME_PERIOD = 0x4489, 0x23E383
_FULL_RANGE = 2
_HEAD_BYTES = 12  # of an element with a four-byte identifier


def _identifier(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)


def _head(identifier: int, size: int) -> bytes:
    """Every size takes eight bytes, so that an element can be overwritten with another value."""
    return _identifier(identifier) + (1 << 56 | size).to_bytes(8)


def element(identifier: int, *parts: bytes | int) -> bytes:
    content = b"".join(part.to_bytes(8) if isinstance(part, int) else part for part in parts)
    return _head(identifier, len(content)) + content


def void(length: int) -> bytes:
    return element(_VOID, bytes(length - 9))


def _ending(duration_ticks: float, cues_at: int) -> tuple[bytes, bytes]:
    """The two elements that only a finished file has: where its index is, and its duration."""
    seek = element(0x4DBB, element(0x53AB, _identifier(_CUES)), element(0x53AC, cues_at))
    return element(0x114D9B74, seek), element(_DURATION, struct.pack(">d", duration_ticks))


def _cluster_head(ticks: int, packet_bytes: int) -> bytes:
    block = _head(0xA3, 4 + packet_bytes) + b"\x81\0\0\x80"  # track 1, at the cluster's time, a key frame
    content = element(0xE7, ticks) + block
    return _head(_CLUSTER, len(content) + packet_bytes) + content


_VERSIONS = (element(0x4286, 1), element(0x42F7, 1), element(0x4287, 2), element(0x4285, 2))
_SIGNATURE = element(0x1A45DFA3, *_VERSIONS, element(0x4282, b"matroska")) + _identifier(_SEGMENT)
_SEGMENT_AT = len(_SIGNATURE) + len(_UNKNOWN_SIZE)
_NO_SEEK_HEAD, _NO_DURATION = (void(len(part)) for part in _ending(0, 0))
_WRITERS = element(0x4D80, b"Shutterwise"), element(0x5741, b"Shutterwise")
_INFO_ELEMENT = element(_INFO, element(0x2AD7B1, TICK_NS), *_WRITERS, _NO_DURATION)
_START = _SIGNATURE + _UNKNOWN_SIZE + _NO_SEEK_HEAD + _INFO_ELEMENT
_DURATION_AT = len(_START) - len(_NO_DURATION)
_CLUSTER_HEAD_BYTES = len(_cluster_head(0, 0))


def describe_track(size: tuple[int, int], frame_rate_hz: float, fourcc: bytes, extradata: bytes, title: str) -> bytes:
    """`fourcc` and `extradata` describe the codec as an AVI file would."""
    # The extradata give the real depth. Some depths in this header would mean an older version of the codec.
    bitmap = struct.pack("<IiiHH4sI16x", 40 + len(extradata), *size, 1, 24, fourcc, 0) + extradata
    # Players take a range that is not stated for a limited one, whose black is above all of 12 bits in 16.
    colour = element(0x55B0, element(0x55B9, _FULL_RANGE))
    track = (
        element(0xD7, 1),  # number
        element(0x73C5, 1),  # identity
        element(0x83, 1),  # video
        element(0x9C, 0),  # no lacing
        element(_FRAME_PERIOD, round(1e9 / frame_rate_hz)),
        element(0x536E, title.encode()),
        element(0x86, b"V_MS/VFW/FOURCC"),
        element(0x63A2, bitmap),
        element(0xE0, element(0xB0, size[0]), element(0xBA, size[1]), colour),
    )
    return element(_TRACKS, element(0xAE, *track))


@dataclass
class Contents:
    """The time of each whole frame, and where it starts in the file. `end` is where the last one ends."""

    track: bytes
    end: int
    is_closed: bool = False
    ticks: "array[int]" = field(default_factory=lambda: array("q"))
    places: "array[int]" = field(default_factory=lambda: array("q"))


def scan(path: Path) -> Contents | None:
    """Without reading the frames. None unless this module wrote the file; `InputError` if its middle is damaged."""
    with path.open("rb", buffering=0) as file:
        start, size_bytes = file.read(len(_START) + _HEAD_BYTES), os.fstat(file.fileno()).st_size
        if not (start.startswith(_SIGNATURE) and _WRITERS[0] in start):
            return None
        if (end := len(start) + int.from_bytes(start[-7:])) > size_bytes:
            return None
        contents = Contents(start[-_HEAD_BYTES:] + file.read(end - len(start)), end)
        contents.is_closed = start[len(_SIGNATURE) : _SEGMENT_AT] == _head(_SEGMENT, size_bytes - _SEGMENT_AT)[-8:]
        while len(head := file.read(_CLUSTER_HEAD_BYTES)) == _CLUSTER_HEAD_BYTES:
            ticks, end = int.from_bytes(head[22:29]), contents.end + _HEAD_BYTES + int.from_bytes(head[5:12])
            packet_bytes = end - contents.end - _CLUSTER_HEAD_BYTES
            if packet_bytes < 0 or end > size_bytes or head != _cluster_head(ticks, packet_bytes):
                break
            contents.ticks.append(ticks)
            contents.places.append(contents.end)
            contents.end = file.seek(end)
        if _has_a_cluster_after(file, contents.end):
            raise InputError(f"{path} is damaged after {len(contents.ticks)} frames, and has more beyond the damage")
    return contents


def _has_a_cluster_after(file: BinaryIO, place: int) -> bool:
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.find(_head(_CLUSTER, 0)[:8], place + 1) >= 0


class MatroskaWriter:
    def __init__(self, file: GrowingFile, contents: Contents) -> None:
        self._file, self.track, self._ticks, self._places = file, contents.track, contents.ticks, contents.places

    @classmethod
    def create(cls, path: Path, track: bytes) -> Self:
        file = GrowingFile(path)
        try:
            file.append(_START + track)
        except OSError:
            file.close()
            raise
        return cls(file, Contents(track, file.size_bytes))

    @classmethod
    def resume(cls, path: Path, contents: Contents) -> Self:
        """Go on after the last whole frame that `scan` found."""
        file = GrowingFile(path, resume=True)
        try:
            file.put(0, _START)
            file.cut(contents.end)
        except OSError:
            file.close()
            raise
        return cls(file, contents)

    @property
    def ticks(self) -> Sequence[int]:
        return self._ticks

    def write(self, packet: bytes | memoryview, time_ns: int) -> None:
        """Times count from the first frame. One that does not advance is moved on by a microsecond."""
        ticks = max(round(time_ns / TICK_NS), self._ticks[-1] + 1 if self._ticks else 0)
        place = self._file.size_bytes
        self._file.append(_cluster_head(ticks, len(packet)), packet)
        self._ticks.append(ticks)
        self._places.append(place)

    def keep(self, count: int) -> None:
        """Remove the frames after the first `count`."""
        if count < len(self._ticks):
            self._file.cut(self._places[count])
            del self._ticks[count:], self._places[count:]

    def sync(self) -> None:
        self._file.sync()

    def close(self) -> None:
        """Add the index and the duration. With no room for them the file stays as it is, and still opens."""
        if self._file.is_closed:
            return
        with closing(self._file):
            if self._ticks:
                with suppress(OSError):
                    self._add_index()
            self.sync()

    def _add_index(self) -> None:
        period_ns = int.from_bytes(self.track.partition(_head(_FRAME_PERIOD, 8))[2][:8])
        seek_head, duration = _ending(self._ticks[-1] + period_ns / TICK_NS, self._file.size_bytes - _SEGMENT_AT)
        points = (
            element(0xBB, element(0xB3, ticks), element(0xB7, element(0xF7, 1), element(0xF1, place - _SEGMENT_AT)))
            for ticks, place in zip(self._ticks, self._places, strict=True)
        )
        self._file.append(element(_CUES, *points))
        self._file.put(len(_SIGNATURE), _head(_SEGMENT, self._file.size_bytes - _SEGMENT_AT)[-8:] + seek_head)
        self._file.put(_DURATION_AT, duration)
