"""All that a user can set, with one table from which both the command line and the settings file are made."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from shutterwise.core import Calibration, Denoiser, ExposureSettings, InputError, Look
from shutterwise.core.denoiser import DEFAULT_LOOK_AHEAD, METHODS, check_settings
from shutterwise.core.exposure.settings import METERINGS, MODES, WHEN_DARK
from shutterwise.core.look import BALANCES, LEVELS, MATRICES
from shutterwise.core.methods.parameters import Parameters
from shutterwise.core.wording import YES_OR_NO
from shutterwise.drivers import CameraOptions
from shutterwise.drivers.files.text import parse_number
from shutterwise.drivers.options import EXPOSURE_LAGS
from shutterwise.drivers.recordings.denoised_stream import CODECS
from shutterwise.drivers.recordings.keeping import KEEPS, Keeping
from shutterwise.drivers.recordings.recipe import Recipe
from shutterwise.drivers.simulator.paths import PATH_NAMES

MAX_PRE_ROLL_S, MAX_HOLD_S = 30.0, 86_400.0
_USUAL_PRE_ROLL_S = 2.0  # of takes that start on motion


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All settings. `camera` is a spec for `open_camera`. A take begins `pre_roll_s` before it is started.

    `parameters` holds "name=value" texts for the method. With `low_delay` the denoiser has no look-ahead, and skips to
    the newest frame whenever it is late. With `other_cameras`, all take the shortest exposure that any needs if they
    `share_exposure`. `keep`, `segment_s` and the ring are the `Recorder`'s. With `on_motion`, `record` and the viewer
    call `PipelineGroup.record_on_motion`, whose takes end `hold_s` after the last motion.
    """

    camera: str = "auto"
    options: CameraOptions = field(default_factory=CameraOptions)
    exposure: ExposureSettings = field(default_factory=ExposureSettings)
    method: str = "live"
    look_ahead: int = DEFAULT_LOOK_AHEAD
    strength: float = 1.0
    parameters: tuple[str, ...] = ()
    use_calibration: bool = True
    denoised_codec: str = "lossless"
    pre_roll_s: float = 0.0
    look: Look = field(default_factory=Look)
    low_delay: bool = False
    other_cameras: tuple[str, ...] = ()
    share_exposure: bool = True
    keep: str = "both"
    segment_s: float | None = None
    ring_hours: float | None = None
    ring_gb: float | None = None
    on_motion: bool = False
    hold_s: float = 5.0
    motion_threshold: float = 1.0

    def __post_init__(self) -> None:
        check_settings(self.method, self.look_ahead, self.strength)
        self.method_parameters  # noqa: B018, as it checks them
        if self.low_delay and self.method != "live":
            raise InputError(f"low delay needs the method live, since {self.method} is too slow for it")
        if self.denoised_codec not in CODECS:
            raise InputError(f"unknown codec {self.denoised_codec!r}: choose from {', '.join(CODECS)}")
        if not 0 <= self.pre_roll_s <= MAX_PRE_ROLL_S:
            raise InputError(f"the pre-roll must be from 0 to {MAX_PRE_ROLL_S:g} seconds, not {self.pre_roll_s:g}")
        if self.keeping.has_ring and self.on_motion:
            raise InputError("a ring is of one take's segments, so it cannot go with a take for each motion")
        if not 0 <= self.hold_s <= MAX_HOLD_S:
            raise InputError(f"the hold time must be from 0 to {MAX_HOLD_S:g} seconds, not {self.hold_s:g}")
        if not 1 <= self.motion_threshold <= 100:
            raise InputError(f"the motion threshold must be from 1 to 100, not {self.motion_threshold:g}")

    @property
    def keeping(self) -> Keeping:
        return Keeping(self.keep, self.segment_s, self.ring_hours, self.ring_gb)

    @property
    def cameras(self) -> tuple[str, ...]:
        return self.camera, *self.other_cameras

    @property
    def method_parameters(self) -> Parameters:
        return METHODS[self.method].parameter_type.of(self.method, self.recipe().parameter_values)

    def recipe(self, calibration: Calibration | None = None) -> Recipe:
        """The settings that decide a denoised frame."""
        return Recipe.of(vars(self), calibration)

    def new_denoiser(
        self, calibration: Calibration | None = None, threads: int | None = None, picture_rate_hz: float | None = None
    ) -> Denoiser:
        return replace(self.recipe(calibration), picture_rate_hz=picture_rate_hz).new_denoiser(threads)


def whole(text: str) -> int:
    if not (value := parse_number(text)).is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(value)


def wholes(count: int) -> Callable[[str], tuple[int, ...]]:
    def parse(text: str) -> tuple[int, ...]:
        if len(parts := re.split(r"\s*[xX,;\N{MULTIPLICATION SIGN}]\s*|\s+", text.strip())) != count:
            raise ValueError(f"{text!r} is not {count} whole numbers")
        return tuple(map(whole, parts))

    return parse


def word_or_numbers(words: tuple[str, ...], count: int = 2) -> Callable[[str], str | tuple[float, ...]]:
    def parse(text: str) -> str | tuple[float, ...]:
        if text.strip().lower() in words:
            return text.strip().lower()
        # With decimal commas, they are parted by semicolons or spaces. A matrix may come with its brackets.
        bare = re.sub(r"[][()]", "", text).strip()
        for between in (r"\s*[;:]\s*", r"[,;]?\s+|;", r"\s*[,;]\s*"):
            if len(parts := re.split(between, bare)) == count:
                return tuple(map(parse_number, parts))
        wanted = f"{'two' if count == 2 else count} numbers"
        raise ValueError(
            f"{text!r} is " + (f"neither {wanted} nor one of {', '.join(words)}" if words else f"not {wanted}")
        )

    return parse


def rate_or_max(text: str) -> float | str:
    try:
        return "max" if text.strip().lower() == "max" else parse_number(text)
    except ValueError as error:
        raise ValueError(f"{error}: give frames a second, or max") from None


def flag(text: str) -> bool:
    if text.lower() not in YES_OR_NO:
        raise ValueError(f"{text!r} is neither yes nor no")
    return YES_OR_NO[text.lower()]


def _one_of(choices: object) -> str:
    return "|".join(choices)  # type: ignore[arg-type]


class Option(NamedTuple):
    """One setting: `--name` on the command line and `name = ...` in a file. `field` is its place in `Settings`."""

    name: str
    field: str
    parse: Callable[[str], Any]
    metavar: str
    help: str
    repeats: bool = False


# fmt: off
GROUPS: dict[str, tuple[Option, ...]] = {
    "camera": (
        Option("camera", "cameras", str, "SPEC",
               "auto, genicam[:SERIAL], aravis[:ID], webcam[:N], sim, or a path; once for each camera", repeats=True),
        Option("pixel-format", "options.pixel_format", str, "NAME", "such as Mono8, RGB8 or BayerRG12"),
        Option("frame-rate", "options.frame_rate_hz", parse_number, "HZ", "frames a second"),
        Option("sensor-rate", "options.sensor_rate_hz", rate_or_max, "HZ|max",
               "run the sensor so fast, and merge its frames into pictures at the frame rate"),
        Option("size", "options.size", wholes(2), "WxH", "of the picture"),
    ),
    "GenICam": (
        Option("cti", "options.cti", str, "FILE", "a GenTL producer, or a folder of them", repeats=True),
        Option("offset", "options.offset", wholes(2), "X,Y", "of the picture on the sensor"),
        Option("binning", "options.binning", whole, "N", "sensor pixels to a pixel, each way"),
        Option("trigger", "options.trigger", str, "SOURCE", "such as Line0 or Software"),
        Option("set", "options.nodes", str, "NAME=VALUE", "any other node", repeats=True),
    ),
    "simulator": (
        Option("scene", "options.scene", str, "PHOTO", "a picture to film instead of the street; or chart or markers"),
        Option("path", "options.path", str.lower, _one_of(PATH_NAMES), "how the camera moves"),
        Option("gyro", "options.gyro_log", str, "CSV", "a gyroscope's log to follow instead"),
        Option("focal-length", "options.focal_length_px", parse_number, "PX", "for a log, a hand, a drone or a car"),
        Option("exposure-timing", "options.exposure_timing", str.lower, _one_of(EXPOSURE_LAGS), "on the frame clock"),
        Option("rolling-shutter", "options.readout_ms", parse_number, "MS", "from the first row to the last"),
        Option("flicker", "options.flicker_hz", parse_number, "HZ", "of the light, such as 100 for mains of 50"),
        Option("moving-object", "options.moving_object", flag, "", "a balloon that moves on its own"),
        Option("visits", "options.visit_every_s", parse_number, "SECONDS", "a mouse runs by, once in so many"),
        Option("control-delay", "options.control_delay_frames", whole, "FRAMES", "before a request shows"),
        Option("imbalance", "options.imbalance", word_or_numbers(()), "R,B", "how much weaker than green they are"),
        Option("crosstalk", "options.crosstalk", parse_number, "SHARE", "of each colour that comes from the others"),
        Option("black-level", "options.black_level", parse_number, "VALUE", "of a pixel that gets no light"),
        Option("seed", "options.seed", whole, "N", "of the noise"),
    ),
    "exposure": (
        Option("exposure-mode", "exposure.mode", str.lower, _one_of(MODES), "what sets the exposure"),
        Option("blur-budget", "exposure.blur_budget_px", parse_number, "PX", "a limit on the motion in one exposure"),
        Option("brightness", "exposure.target_brightness", parse_number, "SHARE", "the mean to hold, of white"),
        Option("metering", "exposure.metering", str.lower, _one_of(METERINGS), "whose motion counts"),
        Option("region", "exposure.region", wholes(4), "X,Y,W,H", "for metering on a region"),
        Option("when-dark", "exposure.when_dark", str.lower, _one_of(WHEN_DARK), "what to stay when gain runs out"),
        Option("mains", "exposure.mains_hz", whole, "50|60", "avoid the flicker of lamps"),
        Option("max-exposure-us", "exposure.max_exposure_us", parse_number, "US", "the longest exposure to use"),
        Option("max-gain", "exposure.max_gain_db", parse_number, "DB", "the most gain to use"),
        Option("share-exposure", "share_exposure", flag, "", "several cameras take the shortest that any needs"),
        Option("exposure-us", "exposure.manual_exposure_us", parse_number, "US", "in manual mode"),
        Option("gain-db", "exposure.manual_gain_db", parse_number, "DB", "in manual mode"),
    ),
    "denoising": (
        Option("method", "method", str.lower, _one_of(METHODS), "how to denoise"),
        Option("look-ahead", "look_ahead", whole, "FRAMES", "later frames to wait for, 0 to 8"),
        Option("low-delay", "low_delay", flag, "", "no look-ahead, and always the newest frame"),
        Option("strength", "strength", parse_number, "FACTOR", "times the noise level that is assumed"),
        Option("param", "parameters", str, "NAME=VALUE", "a parameter of the method", repeats=True),
        Option("calibration", "use_calibration", flag, "", "use the camera's stored calibration"),
    ),
    "showing": (
        Option("levels", "look.levels", word_or_numbers(LEVELS), "BLACK,WHITE", "values, or auto, stretch or full"),
        Option("white-balance", "look.white_balance", word_or_numbers(BALANCES), "R,B", "gains; or auto, scene or off"),
        Option("colour-matrix", "look.colour_matrix", word_or_numbers(MATRICES, 9), "RR,RG,...,BB",
               "nine numbers from balanced RGB to sRGB, row by row; or auto or off"),
        Option("gamma", "look.gamma", parse_number, "GAMMA", "2.2 for linear light and otherwise 1, if not given"),
    ),
    "recording": (
        Option("keep", "keep", str.lower, _one_of(KEEPS), "which streams to keep"),
        Option("denoised-codec", "denoised_codec", str.lower, _one_of(CODECS), "raw is always lossless"),
        Option("pre-roll", "pre_roll_s", parse_number, "SECONDS", "kept from before motion, or Record"),
        Option("segment", "segment_s", parse_number, "SECONDS", "cut the take into segments of this length"),
        Option("ring-hours", "ring_hours", parse_number, "HOURS", "keep only the segments of the last so many"),
        Option("ring-gb", "ring_gb", parse_number, "GB", "keep only the last segments, up to this size"),
        Option("on-motion", "on_motion", flag, "", "a take for each time that something moves"),
        Option("hold", "hold_s", parse_number, "SECONDS", "that such a take goes on after the last motion"),
        Option("motion-threshold", "motion_threshold", parse_number, "FACTOR", "more passes over faint motion"),
    ),
}
# fmt: on
OPTIONS = {option.name: option for group in GROUPS.values() for option in group}


def value_of(settings: Settings, name: str) -> Any:
    part, _, attribute = OPTIONS[name].field.rpartition(".")
    return getattr(getattr(settings, part) if part else settings, attribute)


def denoising_of(settings: Settings) -> dict[str, Any]:
    return {option.name: value_of(settings, option.name) for option in GROUPS["denoising"]}


def with_implied(values: Mapping[str, Any], over: Settings) -> dict[str, Any]:
    """Options' values, and what nobody gives them without meaning."""
    implied: dict[str, Any] = {}
    if values.get("on-motion") and not over.pre_roll_s:
        implied["pre-roll"] = _USUAL_PRE_ROLL_S
    if values.keys() & {"exposure-us", "gain-db"}:
        implied["exposure-mode"] = "manual"
    if "region" in values:
        implied["metering"] = "region" if values["region"] else "auto"
    if values.keys() & {"scene", "path", "moving-object", "visits", "imbalance", "crosstalk"}:
        implied["camera"] = "sim"
    return implied | dict(values)


def changed(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """`settings` with these options' values, by name."""
    parts: dict[str, dict[str, Any]] = {"": {}, "options": {}, "exposure": {}, "look": {}}
    if values.get("method", settings.method) != settings.method:
        parts[""]["parameters"] = ()  # they were the old method's
    for name, value in values.items():
        part, _, attribute = OPTIONS[name].field.rpartition(".")
        parts[part][attribute] = (
            ((value,) if isinstance(value, str) else tuple(value)) if OPTIONS[name].repeats else value
        )
    own = parts.pop("")
    if cameras := own.pop("cameras", None):
        own |= {"camera": cameras[0], "other_cameras": cameras[1:]}
    return replace(settings, **own, **{part: replace(getattr(settings, part), **its) for part, its in parts.items()})
