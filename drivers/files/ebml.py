"""The elements that Matroska files are made of: writing them, walking them, and their checksums."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias, cast

import imagecodecs

Data: TypeAlias = bytes | mmap.mmap
SEGMENT, INFO, TRACKS, CLUSTER, CUES, VOID = 0x18538067, 0x1549A966, 0x1654AE6B, 0x1F43B675, 0x1C53BB6B, 0xEC
TICK, DURATION = 0x2AD7B1, 0x4489
CHECKSUM = b"\xbf\x84"  # the head of a CRC-32 of the rest of its parent
CHECKSUM_BYTES = len(CHECKSUM) + 4
_SEEK_HEAD, TAGS = 0x114D9B74, 0x1254C367
_IN_A_SEGMENT = (_SEEK_HEAD, INFO, TRACKS, TAGS, CLUSTER, CUES, VOID)


def identifier_bytes(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)


def head(identifier: int, size: int) -> bytes:
    """An element's head. Every size takes eight bytes, so that it can be overwritten with another value."""
    return identifier_bytes(identifier) + (1 << 56 | size).to_bytes(8)


def element(identifier: int, *parts: bytes | int) -> bytes:
    content = b"".join(part.to_bytes(8) if isinstance(part, int) else part for part in parts)
    return head(identifier, len(content)) + content


def void_head(length: int) -> bytes:
    """The head that makes so many bytes, its own nine included, mean nothing."""
    return head(VOID, length - 9)


def void(length: int) -> bytes:
    return void_head(length).ljust(length, b"\0")


def checksum(*parts: bytes | memoryview) -> bytes:
    value = 0
    for part in filter(len, parts):
        value = imagecodecs.deflate_crc32(cast(bytes, part), value)  # six times as fast as zlib's
    return CHECKSUM + value.to_bytes(4, "little")


def children(data: Data, span: range) -> Iterator[tuple[int, range]]:
    """Each child's identifier, and where its content is. The first byte of a number says how many it has."""
    place = span.start
    while place < span.stop:
        size_at = place + 9 - data[place].bit_length()
        size_bytes = 9 - data[size_at].bit_length()
        start, size = size_at + size_bytes, int.from_bytes(data[size_at : size_at + size_bytes]) - 2 ** (7 * size_bytes)
        yield int.from_bytes(data[place:size_at]), range(start, start + size)
        place = start + max(size, 0)


def find(data: Data, *identifiers: int) -> range:
    """The content of the first element at the end of this path."""
    span = range(len(data))
    for wanted in identifiers:
        span = next(inside for identifier, inside in children(data, span) if identifier == wanted)
    return span


@contextmanager
def mapped(path: Path, to_write: bool = False) -> Iterator[mmap.mmap]:
    access = mmap.ACCESS_WRITE if to_write else mmap.ACCESS_READ
    with path.open("r+b" if to_write else "rb") as file, mmap.mmap(file.fileno(), 0, access=access) as data:
        yield data


def sound_part(path: Path) -> tuple[int, bool]:
    """Up to which byte a file that FFmpeg wrote is whole and has true checksums, and whether it was closed there."""
    end = 0
    with suppress(IndexError, StopIteration, ValueError), mapped(path) as data:
        segment = find(data, SEGMENT)
        for identifier, inside in children(data, range(segment.start, len(data))):
            content = data[inside.start : inside.stop]
            stated, rest = content[:CHECKSUM_BYTES], memoryview(content)[CHECKSUM_BYTES:]
            is_false = identifier != VOID and stated.startswith(CHECKSUM) and stated != checksum(rest)
            if identifier not in _IN_A_SEGMENT or inside.stop > len(data) or is_false:
                break
            end = inside.stop
        return end, end == segment.stop == len(data)
    return end, False
