"""Puts a camera into the state that Shutterwise needs. It asks which nodes there are, never whose camera it is."""

from collections.abc import Callable

from .. import pixel_formats
from ..camera import CameraError
from ..options import CameraOptions
from .colour import MATRIX_OFF, FoundColour, read_colour
from .link import Link
from .nodes import Nodes, Value

_DEFAULT_RATE_HZ = 30.0
# Whatever changes exposure behind our back, or bends or colours the noise.
_PLAIN: dict[str, Value] = {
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
    "pgrPixelBigEndian": False,
}
_LEAST_IS_NONE = ("NoiseReduction", "NoiseReductionAbs", "SharpnessEnhancement", "SharpnessEnhancementAbs")
_FRAME_TRIGGERS = ("FrameStart", "ExposureStart", "FrameBurstStart", "AcquisitionStart")  # the fittest first
_RATE_CONTROL: dict[str, Value] = {
    "AcquisitionFrameRateAuto": "Off",
    "AcquisitionFrameRateEnable": True,
    "AcquisitionFrameRateEnabled": True,
    "AcquisitionFrameRateTargetEnable": True,
    "AcquisitionFrameRateMode": "On",
}
RATES = ("AcquisitionFrameRateTarget", "AcquisitionFrameRate", "AcquisitionFrameRateAbs")
_RESULTING_RATES = (
    "AcquisitionResultingFrameRate",
    "ResultingFrameRate",
    "ResultingFrameRateAbs",
    "CurrentAcquisitionFrameRate",
)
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
    _clear_triggers(nodes)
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
    link.make_room_for(options.frame_rate_hz or _DEFAULT_RATE_HZ)
    _set_frame_rate(nodes, options.frame_rate_hz, notify)
    if nodes.change("ChunkModeActive", True):
        for chunk in _CHUNKS:
            if nodes.change("ChunkSelector", chunk):
                nodes.change("ChunkEnable", True)
    for setting in options.nodes:
        name, _, text = setting.partition("=")
        nodes.set_from_text(name.strip(), text)
    return found


def frame_rate_hz(nodes: Nodes) -> float | None:
    rates = [float(rate) for rate in (nodes.read(*RATES), nodes.read(*_RESULTING_RATES)) if rate]
    return min(rates, default=None)


def set_trigger(nodes: Nodes, source: str) -> None:
    if not nodes.choices("TriggerSource"):
        raise CameraError("the camera has no trigger")
    nodes.set_from_text("TriggerSource", source)
    nodes.set_from_text("TriggerMode", "On")
    for name, value in _RATE_CONTROL.items():  # or it would ignore triggers that come faster
        if name != "AcquisitionFrameRateAuto":
            nodes.change(name, False if value is True else "Off")


def _clear_triggers(nodes: Nodes) -> None:
    """Turn all triggers off, or they hold the stream up. The selector ends on the one that `set_trigger` is to use."""
    offered = nodes.choices("TriggerSelector")
    fittest = next((name for name in _FRAME_TRIGGERS if name in offered), "")
    for choice in (*offered, fittest):
        nodes.change("TriggerSelector", choice)
        nodes.change("TriggerMode", "Off")


def _make_plain(nodes: Nodes, notify: Callable[[str], None]) -> None:
    wanted = _PLAIN | {name: nodes.range(name).minimum for name in _LEAST_IS_NONE if nodes.takes(name, 0)}
    if nodes.takes("Sharpness", 0) and nodes.range("Sharpness").minimum < 0:  # on other scales, zero blurs
        wanted["Sharpness"] = 0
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
        if not nodes.change(name, value):
            if not nodes.is_writable(name):
                raise CameraError(f"the camera's {name} cannot be set")
            notify(f"{name} is {nodes.read(name)}, the nearest to {value} that the camera allows.")


def _set_frame_rate(nodes: Nodes, wanted_hz: float | None, notify: Callable[[str], None]) -> None:
    """A camera left to run freely would change its rate with every exposure."""
    was_fixed = nodes.first_writable(*RATES) and all(
        nodes.read(name) in (None, value) for name, value in _RATE_CONTROL.items()
    )
    for _ in range(2):  # which of these unlocks which differs between cameras
        for name, value in _RATE_CONTROL.items():
            nodes.change(name, value)
    if not (rate := nodes.first_writable(*RATES)):
        if wanted_hz:
            notify("The camera's frame rate cannot be set.")
    elif wanted_hz or not was_fixed:
        nodes.change(rate, wanted_hz or _DEFAULT_RATE_HZ)
        if wanted_hz and abs((actual_hz := frame_rate_hz(nodes) or wanted_hz) - wanted_hz) > 0.01 * wanted_hz:
            notify(f"The frame rate is {actual_hz:.4g}, the nearest to {wanted_hz:g} that the camera allows.")
