"""Puts into a Matroska file what FFmpeg's writer cannot be made to say. Every element keeps its length."""

import mmap
import struct
from collections.abc import Collection
from fractions import Fraction
from pathlib import Path

from . import ebml
from .ebml import children, element, find, void

ROOM = "Room for the shape of the pixels".ljust(100, ".")  # the title that the track must be written with
FFMPEGS_TICK_NS = 1_000_000
_TRACK, _TITLE, _VIDEO = 0xAE, 0x536E, 0xE0
_SHOWN_WIDTH, _SHOWN_HEIGHT, _SHOWN_UNIT, _AS_A_RATIO = 0x54B0, 0x54BA, 0x54B2, 3
_DURATION_TAG = b"\x45\xa3\x88DURATION"  # its name, which its text follows


def state_aspect(path: Path, picture_aspect: Fraction) -> None:
    """Write the shape of the pixels, which FFmpeg takes from a field that PyAV cannot set."""
    with ebml.mapped(path, to_write=True) as data:
        span = find(data, ebml.SEGMENT, ebml.TRACKS, _TRACK)
        shape = {
            _SHOWN_WIDTH: picture_aspect.numerator,
            _SHOWN_HEIGHT: picture_aspect.denominator,
            _SHOWN_UNIT: _AS_A_RATIO,
        }
        video = _without(data, dict(children(data, span))[_VIDEO], shape)
        track = _without(data, span, (_VIDEO, _TITLE))
        track += element(_VIDEO, video, *(element(*item) for item in shape.items()))
        data[span.start : span.stop] = track + void(len(span) - len(track))
        _sum_again(data, ebml.TRACKS)


def state_tick(path: Path, tick_ns: int) -> None:
    """Shorten a file's tick. FFmpeg counts in milliseconds, so it has been given times that are too long."""
    with ebml.mapped(path, to_write=True) as data:
        span = find(data, ebml.SEGMENT, ebml.INFO, ebml.TICK)
        data[span.start : span.stop] = tick_ns.to_bytes(len(span))
        _sum_again(data, ebml.INFO)
        tags = find(data, ebml.SEGMENT, ebml.TAGS)
        if (at := data.find(_DURATION_TAG, tags.start, tags.stop)) >= 0:
            _, text = next(children(data, range(at + len(_DURATION_TAG), tags.stop)))
            ticks = find(data, ebml.SEGMENT, ebml.INFO, ebml.DURATION)
            minutes, seconds = divmod(struct.unpack(">d", data[ticks.start : ticks.stop])[0] * tick_ns / 1e9, 60)
            duration = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:012.9f}".encode()
            data[text.start : text.stop] = duration.ljust(len(text), b"\0")[: len(text)]
            _sum_again(data, ebml.TAGS)


def _sum_again(data: mmap.mmap, identifier: int) -> None:
    span = find(data, ebml.SEGMENT, identifier)
    if data[span.start : span.stop].startswith(ebml.CHECKSUM):
        rest = span.start + ebml.CHECKSUM_BYTES
        data[span.start : rest] = ebml.checksum(data[rest : span.stop])


def _without(data: ebml.Data, span: range, unwanted: Collection[int]) -> bytes:
    kept, start = b"", span.start
    for identifier, inside in children(data, span):
        kept, start = kept + data[start : inside.stop] * (identifier not in unwanted), inside.stop
    return kept
