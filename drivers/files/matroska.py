"""Matroska for one stream of key frames. It is whole on disk after every frame, and each frame has a checksum.

FFmpeg's own writer holds a frame back until the next arrives and rounds times to milliseconds, and PyAV will not
give it the fast lossless codecs.
"""

import os
import struct
from array import array
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import numpy as np

from . import ebml
from .disk import GrowingFile
from .ebml import CHECKSUM_BYTES, CLUSTER, CUES, SEGMENT, checksum, element, head, identifier_bytes, void

TICK_NS = 1000
LONGEST_HEADER_BYTES = 4096
_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7
_FRAME_PERIOD = 0x23E383
_FULL_RANGE = 2
_HEAD_BYTES = 12  # of an element with a four-byte identifier
_SECTOR_BYTES, _MOST_PADDING_BYTES = 512, 16
_SEARCH_BYTES = 1 << 22


def _ending(duration_ticks: float, cues_at: int) -> tuple[bytes, bytes]:
    """The two elements that only a finished file has: where its index is, and its duration."""
    seek = element(0x4DBB, element(0x53AB, identifier_bytes(CUES)), element(0x53AC, cues_at))
    return element(0x114D9B74, seek), element(ebml.DURATION, struct.pack(">d", duration_ticks))


def _before_packet(ticks: int, packet_bytes: int) -> bytes:
    block = head(0xA3, 4 + packet_bytes) + b"\x81\0\0\x80"  # track 1, at the cluster's time, a key frame
    return element(0xE7, ticks) + block


def _cue(ticks: int, place: int) -> bytes:
    return element(0xBB, element(0xB3, ticks), element(0xB7, element(0xF7, 1), element(0xF1, place - _SEGMENT_AT)))


def _signature(version: int) -> bytes:
    versions = (element(0x4286, 1), element(0x42F7, 1), element(0x4287, version), element(0x4285, 2))
    return element(0x1A45DFA3, *versions, element(0x4282, b"matroska")) + identifier_bytes(SEGMENT)


_SIGNATURE = _signature(4)  # which the colour range needs
_SIGNATURES = (_SIGNATURE, _signature(2))  # the latter up to version 3 of recordings
_SEGMENT_AT = len(_SIGNATURE) + len(_UNKNOWN_SIZE)
_NO_SEEK_HEAD, _NO_DURATION = (void(len(part)) for part in _ending(0, 0))
_WRITERS = element(0x4D80, b"Shutterwise"), element(0x5741, b"Shutterwise")
_INFO_ELEMENT = element(ebml.INFO, element(ebml.TICK, TICK_NS), *_WRITERS, _NO_DURATION)
_START = _SIGNATURE + _UNKNOWN_SIZE + _NO_SEEK_HEAD + _INFO_ELEMENT
_DURATION_AT, _CUES_AT = len(_START) - len(_NO_DURATION), _SEGMENT_AT + len(_NO_SEEK_HEAD) - 8
_CLUSTER_HEAD_BYTES = _HEAD_BYTES + CHECKSUM_BYTES + len(_before_packet(0, 0))
_CUE = np.dtype([("before", "S18"), ("ticks", ">i8"), ("between", "S35"), ("place", ">i8")])


def describe_track(size: tuple[int, int], frame_rate_hz: float, fourcc: bytes, extradata: bytes, title: str) -> bytes:
    """The element of the track. `fourcc` and `extradata` describe the codec as an AVI file would."""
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
    return element(ebml.TRACKS, element(0xAE, *track))


@dataclass
class Contents:
    """The time of each whole frame, and where it starts in the file. `end` is where the last one ends.

    `damage` holds the stretches before that which are no frames. A file `is_closed` if it has its index.
    """

    track: bytes
    end: int
    is_closed: bool = False
    ticks: "array[int]" = field(default_factory=lambda: array("q"))
    places: "array[int]" = field(default_factory=lambda: array("q"))
    damage: list[range] = field(default_factory=list)


class _Cluster(NamedTuple):
    ticks: int
    packet: range
    checksum: bytes  # empty up to version 3 of recordings


def scan(path: Path, checked: bool = False) -> Contents | None:
    """A file's contents, or None unless this module wrote it. Frames are read only if they are to be `checked`."""
    with path.open("rb", buffering=0) as file:
        start, size_bytes = file.read(len(_START) + _HEAD_BYTES), os.fstat(file.fileno()).st_size
        if not (start.startswith(_SIGNATURES) and _WRITERS[0] in start):
            return None
        if (end := len(start) + int.from_bytes(start[-7:])) > min(size_bytes, LONGEST_HEADER_BYTES):
            return None
        track = start[-_HEAD_BYTES:] + file.read(end - len(start))
        indexed = _from_index(file, start, track, size_bytes)
        if indexed and not checked:
            return indexed
        contents = _from_clusters(file, Contents(track, end), size_bytes, checked)
    contents.is_closed = indexed is not None and (indexed.ticks, indexed.places) == (contents.ticks, contents.places)
    return contents


def read_packet(file: BinaryIO, place: int, ticks: int) -> bytes | None:
    """A frame's bytes, or None if it is damaged."""
    cluster = _cluster_at(file, place, os.fstat(file.fileno()).st_size)
    return _sound_packet(file, cluster) if cluster and cluster.ticks == ticks else None


def _from_index(file: BinaryIO, start: bytes, track: bytes, size_bytes: int) -> Contents | None:
    """The contents by the file's index, which spares a seek for each frame."""
    end = _SEGMENT_AT + int.from_bytes(start[_CUES_AT : _CUES_AT + 8])
    count, rest = divmod(size_bytes - end - _HEAD_BYTES, _CUE.itemsize)
    if start[len(_SIGNATURE) : _SEGMENT_AT] != head(SEGMENT, size_bytes - _SEGMENT_AT)[-8:] or count < 1 or rest:
        return None
    file.seek(end)
    if file.read(_HEAD_BYTES) != head(CUES, count * _CUE.itemsize):
        return None
    cues, like = np.frombuffer(file.read(), _CUE), np.frombuffer(_cue(0, _SEGMENT_AT), _CUE)
    ticks, places = cues["ticks"].astype(np.int64), cues["place"].astype(np.int64) + _SEGMENT_AT
    is_regular = all((cues[name] == like[name]).all() for name in ("before", "between"))
    if not (is_regular and np.diff(ticks, prepend=-1).min() > 0 and np.diff(places, prepend=0, append=end).min() > 0):
        return None
    return Contents(track, end, True, array("q", ticks.tobytes()), array("q", places.tobytes()))


def _from_clusters(file: BinaryIO, contents: Contents, size_bytes: int, checked: bool) -> Contents:
    place = contents.end
    while place < size_bytes:
        cluster = _cluster_at(file, place, size_bytes)
        is_later = cluster and not (contents.ticks and cluster.ticks <= contents.ticks[-1])
        if cluster and is_later and not (checked and _sound_packet(file, cluster) is None):
            if place > contents.end:
                contents.damage.append(range(contents.end, place))
            contents.ticks.append(cluster.ticks)
            contents.places.append(place)
            place = contents.end = cluster.packet.stop
        elif place == contents.end and (length := _void_at(file, place, size_bytes)):
            place = contents.end = place + length
        else:
            place = _next_cluster(file, place + 1, size_bytes)
    return contents


def _cluster_at(file: BinaryIO, place: int, size_bytes: int) -> _Cluster | None:
    file.seek(place)
    data = file.read(_CLUSTER_HEAD_BYTES)
    size, content = int.from_bytes(data[5:_HEAD_BYTES]), data[_HEAD_BYTES:]
    stated = content[:CHECKSUM_BYTES] if content.startswith(ebml.CHECKSUM) else b""
    ticks = int.from_bytes(content[len(stated) + 10 : len(stated) + 17])
    packet = range(place + _CLUSTER_HEAD_BYTES - CHECKSUM_BYTES + len(stated), place + _HEAD_BYTES + size)
    is_regular = data.startswith(head(CLUSTER, size) + stated + _before_packet(ticks, len(packet)))
    return _Cluster(ticks, packet, stated) if is_regular and packet and packet.stop <= size_bytes else None


def _sound_packet(file: BinaryIO, cluster: _Cluster) -> bytes | None:
    file.seek(cluster.packet.start)
    packet = file.read(len(cluster.packet))
    if cluster.checksum:
        return packet if cluster.checksum == checksum(_before_packet(cluster.ticks, len(packet)), packet) else None
    # A bad sector or a power cut leaves zeros, which are the code of HuffYUV's rarest value.
    return None if bytes(_SECTOR_BYTES) in packet or packet.endswith(bytes(_MOST_PADDING_BYTES)) else packet


def _void_at(file: BinaryIO, place: int, size_bytes: int) -> int:
    """The length of damage that `resume` has marked."""
    file.seek(place)
    length = 9 + int.from_bytes((data := file.read(9))[2:])
    return length if place + length < size_bytes and data == ebml.void_head(length) else 0


def _next_cluster(file: BinaryIO, place: int, size_bytes: int) -> int:
    mark = head(CLUSTER, 0)[:8]
    for start in range(place, size_bytes, _SEARCH_BYTES):
        file.seek(start)
        if (found := file.read(_SEARCH_BYTES + len(mark)).find(mark)) >= 0:
            return start + found
    return size_bytes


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
        """Go on after the last whole frame that `scan` found. Damage before it is marked, for players to pass over."""
        file = GrowingFile(path, resume=True)
        try:
            file.put(0, _START)
            file.cut(contents.end)
            for stretch in contents.damage:
                file.put(stretch.start, ebml.void_head(len(stretch))[: len(stretch)])
        except OSError:
            file.close()
            raise
        return cls(file, contents)

    @property
    def ticks(self) -> Sequence[int]:
        return self._ticks

    def write(self, packet: bytes | memoryview, time_ns: int) -> None:
        """Add a frame. Times count from the first. One that does not advance is moved on by a microsecond."""
        ticks = max(round(time_ns / TICK_NS), self._ticks[-1] + 1 if self._ticks else 0)
        place, before = self._file.size_bytes, _before_packet(ticks, len(packet))
        size = CHECKSUM_BYTES + len(before) + len(packet)
        self._file.append(head(CLUSTER, size) + checksum(before, packet) + before, packet)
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
        period_ns = int.from_bytes(self.track.partition(head(_FRAME_PERIOD, 8))[2][:8])
        seek_head, duration = _ending(self._ticks[-1] + period_ns / TICK_NS, self._file.size_bytes - _SEGMENT_AT)
        self._file.append(element(CUES, *map(_cue, self._ticks, self._places)))
        self._file.put(len(_SIGNATURE), head(SEGMENT, self._file.size_bytes - _SEGMENT_AT)[-8:] + seek_head)
        self._file.put(_DURATION_AT, duration)
