"""Puts the shape of the pixels into a Matroska file. FFmpeg reads it from a field that PyAV cannot set."""

from collections.abc import Collection, Iterator
from fractions import Fraction
from pathlib import Path

from .matroska import LONGEST_HEADER_BYTES, element, void

ROOM = "Room for the shape of the pixels".ljust(100, ".")  # the title that the track must be written with
_SEGMENT, _TRACKS, _TRACK, _TITLE, _VIDEO = 0x18538067, 0x1654AE6B, 0xAE, 0x536E, 0xE0
_SHOWN_WIDTH, _SHOWN_HEIGHT, _SHOWN_UNIT, _AS_A_RATIO = 0x54B0, 0x54BA, 0x54B2, 3


def state_aspect(path: Path, picture_aspect: Fraction) -> None:
    """The first track is written again at the same length. The file must have no checksums."""
    with path.open("r+b") as file:
        header, span = file.read(16 * LONGEST_HEADER_BYTES), range(16 * LONGEST_HEADER_BYTES)
        for wanted in (_SEGMENT, _TRACKS, _TRACK):
            span = next(inside for identifier, inside in _children(header, span) if identifier == wanted)
        shape = {
            _SHOWN_WIDTH: picture_aspect.numerator,
            _SHOWN_HEIGHT: picture_aspect.denominator,
            _SHOWN_UNIT: _AS_A_RATIO,
        }
        video = _without(header, dict(_children(header, span))[_VIDEO], shape)
        track = _without(header, span, (_VIDEO, _TITLE)) + element(
            _VIDEO, video, *(element(*item) for item in shape.items())
        )
        file.seek(span.start)
        file.write(track + void(len(span) - len(track)))


def _without(data: bytes, span: range, unwanted: Collection[int]) -> bytes:
    kept, start = b"", span.start
    for identifier, inside in _children(data, span):
        kept, start = kept + data[start : inside.stop] * (identifier not in unwanted), inside.stop
    return kept


def _children(data: bytes, span: range) -> Iterator[tuple[int, range]]:
    """Each one's identifier, and where its content is. The first byte of a number says how many it has."""
    place = span.start
    while place < span.stop:
        size_at = place + 9 - data[place].bit_length()
        size_bytes = 9 - data[size_at].bit_length()
        start, size = size_at + size_bytes, int.from_bytes(data[size_at : size_at + size_bytes]) - 2 ** (7 * size_bytes)
        yield int.from_bytes(data[place:size_at]), range(start, start + size)
        place = start + size
