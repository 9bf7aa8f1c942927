"""Pixel size, frame interval and channels, from the ways in which TIFF and DNG files state them."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import RESUNIT, TiffFile, TiffPage

from shutterwise.core.toning import Light

from ..footage import stored_type
from ..metadata import Channel, Metadata
from .dng import FRAME_RATE, MALFORMED, colour_of, numbers
from .scanimage import ScanImage
from .tiff_pages import RAW, is_transposed, lookup_table

METRES = {"pm": 1e-12, "\u00c5": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "inch": 0.0254, "m": 1.0}
_SPELLINGS = {"micron": "um", "microns": "um", "in": "inch", "inches": "inch", "meter": "m", "pixel": "", "pixels": ""}
_SECONDS = {
    "ns": 1e-9, "us": 1e-6, "usec": 1e-6, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "s": 1, "sec": 1, "second": 1,
    "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400,
}  # fmt: skip
_MEANINGLESS_DPI = (1, 72, 96)  # what programs write when they do not know
# Those that hold whatever frames and part of the picture are taken.
_IMAGEJ_KEYS = ("mode", "Info", "min", "max", "cf", "c0", "c1", "c2", "c3", "c4", "vunit")
_OME_CHANNEL_KEYS = ("Color", "Fluor", "ExcitationWavelength", "EmissionWavelength", "ContrastMethod")


def metadata_of(tiff: TiffFile, page: TiffPage, image: Element | None) -> Metadata:
    """All that a file states. `image` is this position's OME-XML. Each later source knows better than those before."""
    facts = Metadata(stored_type=stored_type(page.dtype))
    for add in (_from_tags, _from_dng, _from_imagej, _from_micro_manager, _from_lsm, _from_scanimage):
        with suppress(*MALFORMED):
            facts = add(facts, tiff, page)
    if image is not None:
        with suppress(*MALFORMED):
            facts = _from_ome(facts, image)
    return replace(facts, pixel_size=facts.pixel_size[::-1]) if facts.pixel_size and is_transposed(page) else facts


def _positive(value: Any) -> float | None:
    return float(value) if value is not None and 0 < float(value) < math.inf else None


def _plain(unit: object) -> str:
    return str(unit).strip().replace("\\u00B5", "u").replace("\N{MICRO SIGN}", "u").replace("\u03bc", "u")


def _unit(text: object) -> str:
    return _SPELLINGS.get(_plain(text).lower(), _plain(text))


def seconds_in(unit: object) -> float:
    name = _plain(unit or "s").lower().rstrip(".")
    return _SECONDS.get(name) or _SECONDS[name.removesuffix("s")]


def _in_unit(length: Any, its_unit: object, unit: str) -> float | None:
    its_unit = _unit(its_unit)
    return _positive(length) and float(length) * (1 if its_unit == unit else METRES[its_unit] / METRES[unit])


def _size_from_tags(page: TiffPage) -> tuple[float, float]:
    (across, per_across), (down, per_down) = (page.tags[name].value for name in ("XResolution", "YResolution"))
    return per_across / across, per_down / down


def _from_tags(facts: Metadata, tiff: TiffFile, page: TiffPage) -> Metadata:
    if (colours := lookup_table(page)) is not None and colours.shape == (3, 256):
        facts = replace(facts, channels=(Channel(colours=colours.tobytes()),))
    units = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm", RESUNIT.MILLIMETER: "mm", RESUNIT.MICROMETER: "um"}
    if (unit := units.get(page.tags.valueof("ResolutionUnit"))) and page.resolution[0] not in (0, *_MEANINGLESS_DPI):
        return replace(facts, pixel_size=_size_from_tags(page), unit=unit)
    return facts


def _from_dng(facts: Metadata, tiff: TiffFile, page: TiffPage) -> Metadata:
    if page.photometric not in RAW:
        return facts
    interval_s = next((1 / rate_hz for rate_hz in numbers(page, FRAME_RATE).tolist() if rate_hz > 0), None)
    return replace(facts, light=Light(is_linear=True, colour=colour_of(page)), interval_s=interval_s)


def _from_imagej(facts: Metadata, tiff: TiffFile, page: TiffPage) -> Metadata:
    if not (said := tiff.imagej_metadata):
        return facts
    count, labels, tables = int(said.get("channels", 1)), said.get("Labels", ()), said.get("LUTs", ())
    tables = np.reshape(tables, (-1, 3, 256))
    # Labels belong to planes, and are names of channels only if they repeat with those.
    names = labels[:count] if isinstance(labels, list) and labels == labels[:count] * (len(labels) // count) else []
    channels = [
        Channel(
            names[number] if number < len(names) else "",
            colours=tables[number].tobytes() if number < len(tables) else facts.channel(0).colours,
        )
        for number in range(min(count, max(len(names), len(tables), 1)))
    ]
    kept = {key: said[key] for key in _IMAGEJ_KEYS if key in said}
    facts = replace(facts, channels=tuple(channels), imagej=kept, playback_hz=_positive(said.get("fps")))
    with suppress(*MALFORMED):
        facts = replace(facts, interval_s=_positive(said["finterval"] * seconds_in(said.get("tunit"))))
    unit = _unit(said.get("unit", ""))
    facts = replace(facts, plane_step=_in_unit(abs(said.get("spacing", 0)), said.get("zunit", unit), unit))
    return replace(facts, pixel_size=_size_from_tags(page), unit=unit) if unit else facts


def _from_micro_manager(facts: Metadata, tiff: TiffFile, page: TiffPage) -> Metadata:
    if not (tiff.is_micromanager and (said := (tiff.micromanager_metadata or {}).get("Summary"))):
        return facts
    facts = _named(facts, said.get("ChNames", ()))
    facts = replace(facts, interval_s=_positive(float(said.get("Interval_ms", 0)) / 1000) or facts.interval_s)
    if size_um := _positive(said.get("PixelSize_um")):
        step_um = _positive(abs(said.get("z-step_um", 0)))
        return replace(facts, pixel_size=(size_um, size_um), plane_step=step_um, unit="um")
    return facts


def _from_lsm(facts: Metadata, tiff: TiffFile, page: TiffPage) -> Metadata:
    if not (said := tiff.lsm_metadata):
        return facts
    across, down, step = (_positive(1e6 * said[f"VoxelSize{axis}"]) for axis in "XYZ")
    size = (across, down) if across and down else None
    facts = replace(facts, pixel_size=size, plane_step=step, unit="um", interval_s=_positive(said["TimeIntervall"]))
    return _named(facts, (said.get("ChannelColors") or {}).get("ColorNames", ()))


def _from_scanimage(facts: Metadata, tiff: TiffFile, page: TiffPage) -> Metadata:
    return replace(facts, interval_s=ScanImage(page).interval_s() or facts.interval_s)


def _named(facts: Metadata, names: Any) -> Metadata:
    named = [replace(facts.channel(number), name=str(name)) for number, name in enumerate(names)]
    return replace(facts, channels=tuple(named) or facts.channels)


def _from_ome(facts: Metadata, image: Element) -> Metadata:
    said = next(image.iterfind("{*}Pixels")).attrib
    channels = [
        replace(
            facts.channel(number),
            name=channel.get("Name") or facts.channel(number).name,
            ome={key: text for key, text in channel.items() if key.removesuffix("Unit") in _OME_CHANNEL_KEYS},
        )
        for number, channel in enumerate(image.iterfind("{*}Pixels/{*}Channel"))
    ]
    facts = replace(facts, position_name=image.get("Name", ""), channels=tuple(channels) or facts.channels)
    with suppress(*MALFORMED):
        interval_s = _positive(float(said["TimeIncrement"]) * seconds_in(said.get("TimeIncrementUnit")))
        facts = replace(facts, interval_s=interval_s or facts.interval_s)
    unit = _unit(said.get("PhysicalSizeXUnit", "um"))
    across, down, step = (
        _in_unit(said.get(f"PhysicalSize{axis}"), said.get(f"PhysicalSize{axis}Unit", "um"), unit) for axis in "XYZ"
    )
    if across or step:
        return replace(facts, pixel_size=(across, down or across) if across else None, plane_step=step, unit=unit)
    return facts
