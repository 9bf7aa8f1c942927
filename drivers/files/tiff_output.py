"""Writes time series as one hyperstack: for ImageJ where its format can hold them, and otherwise as OME-TIFF."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from shutterwise.core import Frame, InputError
from shutterwise.core.arrays import Pixels

from .footage import Footage
from .metadata import Channel, Metadata
from .stacks.tiff_metadata import METRES

CLASSIC_TIFF_BYTES, _PAGE_BYTES = 2**32 - 2**26, 512  # with room for the description
_OME_UNITS = {"um": "\N{MICRO SIGN}m", "inch": "in"}
_WHOLE_TYPES = ("int8", "int16", "int32", "uint32")  # that OME has
_IMAGEJ_PAGES = (("uint8",), ("uint16",), ("int16",), ("float32",), ("uint8", 3))
_UNEVEN, _TOO_UNEVEN = 0.01, 0.1  # of the time between frames


class Series(NamedTuple):
    """Frames that have been made from `source`, and go where it was."""

    source: Footage
    frames: Iterable[Frame]


@dataclass
class _Position:
    series: list[Series]
    page: Pixels = field(default_factory=lambda: np.empty(0))  # one like all of its pages, with no data of its own
    times_ns: "array[int]" = field(default_factory=lambda: array("q"))

    @property
    def facts(self) -> Metadata:
        return self.series[0].source.facts

    @property
    def channels(self) -> list[Channel]:
        return [self.facts.channel(number) for number in sorted({each.source.place.channel for each in self.series})]

    @property
    def counts(self) -> tuple[int, int, int]:
        return len(self.times_ns), len(self.series) // len(self.channels), len(self.channels)

    def uneven_times_s(self, tolerance: float) -> Pixels | None:
        """Its times, if its interval does not give them."""
        times_s, interval_s = (np.array(self.times_ns) - self.times_ns[0]) / 1e9, self.facts.interval_s
        is_uneven = interval_s and np.abs(times_s / interval_s - np.arange(len(times_s))).max() > tolerance
        return times_s if is_uneven else None

    @property
    def axes(self) -> str:
        return {"T": "TZC", "Z": "ZTC", "C": "CTZ"}[self.facts.time_axis]


def write_tiff(every: Sequence[Series], first: Frame, path: Path, is_ome: bool) -> list[str]:
    """Write a frame at a time; `first` is like the first. Returns what the user should know."""
    positions = [_Position(list(group)) for _, group in groupby(every, lambda series: series.source.place.position)]
    page = _page(first, positions[0].facts)
    is_ome = is_ome or len(positions) > 1 or (page.dtype.name, *page.shape[2:]) not in _IMAGEJ_PAGES
    pages = sum(series.source.count_frames() for series in every)  # a video's header may be wrong
    is_big = len(positions) > 1 or pages * (page.nbytes + _PAGE_BYTES) > CLASSIC_TIFF_BYTES
    notes = ["Beyond 4 GB it is an OME-TIFF, which Fiji opens with Bio-Formats."] * (is_big and not is_ome)
    is_ome |= is_big
    with tifffile.TiffWriter(path, bigtiff=is_big, byteorder="<", ome=False, shaped=False) as tiff:
        for number, position in enumerate(positions):
            tags = _resolution(position.facts) | ({} if is_ome else _imagej_tags(position))
            _write_position(tiff, position, tags | {"description": None if number else "unfinished"})
    tifffile.tiffcomment(path, (_ome_xml(positions) if is_ome else _imagej_description(positions[0])).encode())
    if not is_ome and positions[0].uneven_times_s(_TOO_UNEVEN) is not None:
        notes.append("ImageJ's TIFF cannot hold uneven times, only their usual interval: .ome.tif keeps them.")
    if is_ome and (facts := positions[0].facts).playback_hz and not facts.interval_s:
        notes.append(f"OME-TIFF cannot hold the rate at which it is to be shown, {facts.playback_hz:g} frames/s.")
    return notes


def _page(frame: Frame, facts: Metadata) -> Pixels:
    values = frame.pixels if frame.alpha is None else np.dstack([frame.pixels, frame.alpha])
    if facts.stored_type in _WHOLE_TYPES and values.dtype == np.float32:
        limits = np.iinfo(str(facts.stored_type))
        values = np.rint(values, dtype=float).clip(limits.min, limits.max).astype(limits.dtype)
    return values


def _write_position(tiff: tifffile.TiffWriter, position: _Position, tags: dict[str, Any]) -> None:
    """The first series leaves room for the others, which are then written into it."""
    count, start = len(position.series), 0
    for frame in position.series[0].frames:
        page = _page(frame, position.facts)
        kind: dict[str, Any] = {
            "photometric": "rgb" if frame.pixels.ndim == 3 else "minisblack",
            "planarconfig": "contig" if page.ndim == 3 else None,
        }
        kind |= {"extrasamples": None if frame.alpha is None else ["unassalpha"]}
        for number in range(count):
            is_first = not position.times_ns and not number
            placed = tiff.write(page, contiguous=not is_first, returnoffset=True, metadata=None, **kind | tags)
            start = placed[0] if is_first and placed else start
        position.times_ns.append(frame.timestamp_ns)
        position.page = np.broadcast_to(page.flat[0], page.shape)
    file, end = tiff.filehandle, tiff.filehandle.tell()
    for number, series in enumerate(position.series[1:], 1):
        for time, frame in zip(range(len(position.times_ns)), series.frames, strict=True):
            if ((page := _page(frame, position.facts)).shape, page.dtype) != (position.page.shape, position.page.dtype):
                raise InputError(f"the channels or planes of {series.source.path} differ in size or type")
            file.seek(start + (time * count + number) * page.nbytes)
            file.write(page.tobytes())
    file.seek(end)


def _resolution(facts: Metadata) -> dict[str, Any]:
    if not facts.pixel_size:
        return {}
    unit = {"inch": "INCH", "cm": "CENTIMETER"}.get(facts.unit, "NONE")
    return {"resolution": tuple(1 / size for size in facts.pixel_size), "resolutionunit": unit}


def _imagej_tags(position: _Position) -> dict[str, Any]:
    said: dict[str, Any] = {key: text for key, text in position.facts.imagej.items() if key == "Info"}
    channels = position.channels
    if any(channel.name for channel in channels):
        said["Labels"] = [_fit_for_xml(channel.name) for channel in channels] * (
            position.counts[1] * (position.series[0].source.frame_count or 1)
        )
    tables = [np.frombuffer(channel.colours, np.uint8).reshape(3, 256) for channel in channels if channel.colours]
    if len(tables) == len(channels):
        said["LUTs"] = tables
    return {"extratags": tifffile.imagej_metadata_tag(said, "<")}


def _imagej_description(position: _Position) -> str:
    facts = position.facts
    said = {key: value for key, value in facts.imagej.items() if key != "Info"}
    said |= {"unit": facts.unit or None, "spacing": facts.plane_step, "finterval": facts.interval_s}
    said |= {"fps": facts.playback_hz}
    sizes = dict(zip(position.axes, position.counts, strict=True))
    shape = (*(sizes[letter] for letter in "TZC"), *np.atleast_3d(position.page).shape)
    stated = {key: value for key, value in said.items() if value is not None}
    text = tifffile.imagej_description(shape, axes="TZCYXS", rgb=position.page.ndim == 3, **stated)
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in text)


def _fit_for_xml(name: str) -> str:
    """A file's name may hold control characters, and bytes that are no text."""
    return "".join(letter if letter.isprintable() else "\N{REPLACEMENT CHARACTER}" for letter in name)


def _ome_xml(positions: list[_Position]) -> str:
    xml = tifffile.OmeXml(Creator="Shutterwise")
    for position in positions:
        facts, page, (times, planes, channels) = position.facts, position.page, position.counts
        said: dict[str, Any] = {"Name": _fit_for_xml(facts.position_name)} if facts.position_name else {}
        sizes = zip("XYZ", (*(facts.pixel_size or (None, None)), facts.plane_step), strict=True)
        for axis, size in sizes if facts.unit in METRES else ():
            if size:
                said |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": _OME_UNITS.get(facts.unit, facts.unit)}
        if facts.interval_s:
            said |= {"TimeIncrement": facts.interval_s, "TimeIncrementUnit": "s"}
            if (times_s := position.uneven_times_s(_UNEVEN)) is not None:
                said["Plane"] = {"DeltaT": times_s.repeat(planes * channels).tolist()}
        if facts.time_axis != "C":
            said["Channel"] = [
                {**each.ome, **({"Name": _fit_for_xml(each.name)} if each.name else {})} for each in position.channels
            ]
        stored = times * planes * channels, 1, 1, page.shape[0], page.shape[1], np.atleast_3d(page).shape[2]
        axes = position.axes + "YXS"[: page.ndim]
        xml.addimage(page.dtype, (*position.counts, *page.shape), stored, axes=axes, **said)
    return xml.tostring(declaration=True)
