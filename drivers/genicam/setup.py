"""Puts a camera into the state that Shutterwise needs. It asks which nodes there are, never whose camera it is."""

import re
from collections.abc import Callable
from contextlib import suppress

from .. import pixel_formats
from ..camera import CameraError
from ..options import USUAL_RATE_HZ, CameraOptions
from . import pacing
from .colour import MATRIX_OFF, FoundColour, read_colour
from .fast_sensor import speed_up
from .link import Link
from .nodes import ERRORS, Nodes, Value

# Whatever changes exposure behind our back, or bends or colours the noise.
_PLAIN: dict[str, Value] = {
    "SequencerMode": "Off",
    "SequenceEnable": False,
    "AcquisitionMode": "Continuous",
    "ExposureAuto": "Off",
    "GainAuto": "Off",
    "ExposureMode": "Timed",
    "BalanceWhiteAuto": "Off",
    "Gamma": 1.0,
    "GammaEnable": False,
    "GammaEnabled": False,
    "LUTEnable": False,
    "BslColorSpace": "Off",
    "BslColorSpaceMode": "RGB",
    **MATRIX_OFF,
    "NoiseReductionEnable": False,
    "BslNoiseReduction": 0.0,
    "BslSharpnessEnhancement": 1.0,
    "SharpeningEnable": False,
    "SharpnessEnabled": False,
    "SharpnessEnable": False,
    "DigitalNoiseReductionMode": "Off",
    "DenoisingEnabled": False,
    "ConvolutionMode": "Off",
    "ContrastEnable": False,
    "BslContrast": 0.0,
    "BslBrightness": 0.0,
    "DigitalShiftEnable": False,
    "pgrPixelBigEndian": False,
}
_LEAST_IS_NONE = ("NoiseReduction", "NoiseReductionAbs", "SharpnessEnhancement", "SharpnessEnhancementAbs")
_CHUNKS = ("ExposureTime", "Gain", "GainAll", "FrameID", "FrameCounter", "Framecounter", "CounterValue", "Timestamp")


def exposure_node(nodes: Nodes) -> str | None:
    """The name of the node in microseconds. A raw node's unit is the maker's own, unless it says otherwise."""
    if name := nodes.first_writable("ExposureTime", "ExposureTimeAbs"):
        return name
    return (
        "ExposureTimeRaw"
        if nodes.is_writable("ExposureTimeRaw") and nodes.unit("ExposureTimeRaw")[-2:] in ("us", "\N{MICRO SIGN}s")
        else None
    )


def gain_node(nodes: Nodes) -> tuple[str | None, bool]:
    """The gain's node, and whether it is in dB. With no unit, a gain that starts at 1 is taken for a factor."""
    if not (name := nodes.first_writable("Gain", "GainAbs", "GainRaw")):
        return None, False
    unit = nodes.unit(name).lower()
    return name, unit == "db" or (
        not unit and name != "GainRaw" and nodes.kind(name) == "number" and nodes.range(name).minimum != 1
    )


def set_by_hand(options: CameraOptions) -> dict[str, str]:
    return {name.strip(): text for name, _, text in (setting.partition("=") for setting in options.nodes)}


def configure(nodes: Nodes, link: Link, options: CameraOptions, notify: Callable[[str], None]) -> FoundColour:
    """Set up everything but the trigger. Returns the colours that the camera had."""
    pacing.clear_triggers(nodes)
    _set_pixel_format(nodes, options.pixel_format, notify)
    found = read_colour(nodes)
    _make_plain(nodes, notify)  # which of these are on offer depends on the format
    any(nodes.change("GainSelector", choice) for choice in ("All", "AnalogAll"))
    _set_region(nodes, options, notify)
    if gain := gain_node(nodes)[0]:
        nodes.remember(gain)
    if exposure := exposure_node(nodes):  # a long one would limit the frame rate on offer
        nodes.remember(exposure)
        nodes.write_number(exposure, min(nodes.read(exposure) or 1000, 1000))
    link.choose_packet_size()
    link.make_room_for(options.frame_rate_hz or USUAL_RATE_HZ)
    pacing.set_rate(nodes, rate_hz := pacing.hold_rate(nodes, options.frame_rate_hz))
    # With no exposure in them, chunks would only be a risk.
    if nodes.exists("ChunkExposureTime") and nodes.change("ChunkModeActive", True):
        for chunk in _CHUNKS:
            if nodes.change("ChunkSelector", chunk):
                nodes.change("ChunkEnable", True)
    for setting in options.nodes:
        name, _, text = setting.partition("=")
        nodes.set_from_text(name.strip(), text)
    if sensor_hz := options.wanted_sensor_hz:
        speed_up(nodes, link, sensor_hz, set_by_hand(options), notify)
    elif not set_by_hand(options).keys() & pacing.RATES:
        pacing.set_rate(nodes, rate_hz)  # the user's nodes may have raised its maximum
        if options.frame_rate_hz:
            pacing.check_rate(nodes, options.frame_rate_hz, notify)
    return found


def has_ptp(nodes: Nodes) -> bool:
    """Whether the camera's clock follows a PTP master."""
    for latch in ("PtpDataSetLatch", "GevIEEE1588DataSetLatch"):
        with suppress(*ERRORS):
            nodes.execute(latch)
    return bool(nodes.read("PtpStatus", "GevIEEE1588StatusLatched", "GevIEEE1588Status") == "Slave")


def _make_plain(nodes: Nodes, notify: Callable[[str], None]) -> None:
    wanted = _PLAIN | {name: nodes.range(name).minimum for name in _LEAST_IS_NONE if nodes.takes(name, 0)}
    if nodes.takes("Sharpness", 0) and nodes.range("Sharpness").minimum < 0:  # on other scales, zero blurs
        wanted["Sharpness"] = 0
    if nodes.kind("DigitalShift") == "integer":  # in bits; where it is a float, a flag turns it off
        wanted["DigitalShift"] = 0
    for name, value in wanted.items():
        if not nodes.change(name, value) and nodes.takes(name, value) and nodes.is_writable(name):
            notify(f"The camera refuses {name}={value}, so its picture may not be the sensor's own.")


def _set_pixel_format(nodes: Nodes, wanted: str | None, notify: Callable[[str], None]) -> None:
    offered = nodes.choices("PixelFormat")
    usable = [name for name in offered if pixel_formats.is_supported(name)]
    if wanted:
        spellings = {
            spelling.lower(): name for name in offered for spelling in (pixel_formats.standard_name(name), name)
        }
        if (name := spellings.get(wanted.lower())) is None:
            raise CameraError(f"the camera has no pixel format {wanted}; it offers {', '.join(usable) or 'no choice'}")
        if name not in usable:
            raise pixel_formats.refuse(name)
        if not nodes.change("PixelFormat", name):
            raise CameraError(f"the camera refuses the pixel format {name}")
    elif usable and (present := nodes.read("PixelFormat")) not in usable:
        nodes.change("PixelFormat", usable[0])
        notify(f"The camera was set to {present}, which is not supported: using {usable[0]}.")


def _set_region(nodes: Nodes, options: CameraOptions, notify: Callable[[str], None]) -> None:
    wanted: dict[str, int] = {}
    if options.binning or options.size:  # the limits of the width depend on the offset
        for name in ("OffsetX", "OffsetY"):
            nodes.change(name, 0)
    if options.binning:
        nodes.remember("Width")
        nodes.remember("Height")
        wanted |= {"BinningVertical": options.binning, "BinningHorizontal": options.binning}
    wanted |= dict(zip(("Width", "Height"), options.size or (), strict=False))
    wanted |= dict(zip(("OffsetX", "OffsetY"), options.offset or (), strict=False))
    for name, value in wanted.items():
        # Some cameras offer binning as choices, such as BinningVertical2 or X2.
        choice = next((each for each in nodes.choices(name) if re.findall(r"\d+", each) == [str(value)]), None)
        if not nodes.change(name, choice or value):
            if not nodes.is_writable(name):
                raise CameraError(f"the camera's {name} cannot be set")
            notify(f"{name} is {nodes.read(name)}, the nearest to {value} that the camera allows.")
