"""A frame and the metadata that travel with it."""

import re
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from .arrays import Pixels
from .colour.sensor import UNKNOWN, SensorColour
from .errors import InputError

SettingsSource: TypeAlias = Literal["camera", "predicted", "assumed", "file", "unknown"]

_FORMAT_NAME = re.compile(r"(Mono|RGB|Bayer(?:RG|GR|GB|BG))(8|10|12|14|16|32f)")
_BITS = {np.uint8: 8, np.uint16: 16, np.float32: 32}


def _in_native_order(pixels: Pixels) -> Pixels:
    """Pixels in native byte order. FITS and HDF5 give big-endian arrays, whose type has the same name."""
    return pixels if pixels.dtype.isnative else pixels.astype(pixels.dtype.newbyteorder("="))


@dataclass(frozen=True)
class PixelFormat:
    """What the numbers of an array mean: `layout` is Mono, RGB or BayerXY, and 32 `bits` is float."""

    layout: str
    bits: int

    @classmethod
    def parse(cls, name: str) -> "PixelFormat":
        """A format from a GenICam-style name such as Mono8, RGB16 or BayerRG12, in any letter case."""
        spelled = name.strip().upper().replace("MONO", "Mono").replace("BAYER", "Bayer").replace("F", "f")
        if not (match := _FORMAT_NAME.fullmatch(spelled)):
            raise InputError(
                f"unknown pixel format {name!r}: use Mono, RGB, BayerRG, BayerGR, BayerGB or BayerBG "
                "followed by 8, 10, 12, 14 or 16"
            )
        return cls(match[1], int(match[2].rstrip("f")))

    @classmethod
    def of(cls, pixels: Pixels) -> "PixelFormat":
        """The plainest format that fits an array: mono or RGB, over the whole range of its type."""
        if pixels.dtype.type not in _BITS:
            raise InputError(f"frames must be uint8, uint16 or float32, not {pixels.dtype}")
        if pixels.shape[2:] not in ((), (3,)) or pixels.ndim < 2 or pixels.size == 0:
            raise InputError(f"frames must be HxW or HxWx3, not of shape {pixels.shape}")
        return cls("Mono" if pixels.ndim == 2 else "RGB", _BITS[pixels.dtype.type])

    @property
    def name(self) -> str:
        return f"{self.layout}{self.bits}{'f' if self.bits == 32 else ''}"

    @property
    def is_bayer(self) -> bool:
        return self.layout.startswith("Bayer")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype({8: "uint8", 32: "float32"}.get(self.bits, "uint16"))

    @property
    def white_level(self) -> int:
        """The value of a saturated pixel. Values sit in the low bits."""
        return 1 if self.bits == 32 else int(2**self.bits - 1)

    @property
    def viewable(self) -> "PixelFormat":
        """The format of what `demosaic` returns."""
        return PixelFormat("RGB", self.bits) if self.is_bayer else self

    def check(self, pixels: Pixels) -> None:
        """Raise `InputError` unless the array has this format's type and number of channels."""
        plain = PixelFormat.of(pixels)
        if plain.dtype != self.dtype or (plain.layout == "RGB") != (self.layout == "RGB"):
            raise InputError(f"pixel format {self.name} does not fit frames that are stored as {plain.name}")

    def demosaic(self, pixels: Pixels, colour: SensorColour = UNKNOWN) -> Pixels:
        """RGB from a Bayer mosaic, in its own units. Mono and RGB come back as they are."""
        from .planes.demosaic import demosaic  # it brings numba, which a camera's child process does without

        return demosaic(_in_native_order(pixels), self.layout, self.white_level, colour) if self.is_bayer else pixels


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture with the values it was really taken with. `None` means not known.

    `index` counts the camera's frames, so a gap is a frame that never arrived. `timestamp_ns` counts from the
    first frame: by the camera's clock, and by the computer's where that has none or jumps. `host_time_ns` is on
    `time.perf_counter_ns`. `settings_source` says how exposure and gain are known.
    `device_id` and `device_time_ns` are the camera's own, as they came. `utc_ns` is the middle of the exposure.
    Among cameras on one trigger, `is_synchronised` says whether `index` is sure to be that of the pulse.
    `motion_px` is the shift from the frame before, once the pipeline has measured it. `alpha` is a file's
    transparency, which is carried along untouched. `colour` is what its source states of the sensor.
    """

    pixels: Pixels
    pixel_format: PixelFormat
    _: KW_ONLY
    index: int = 0
    timestamp_ns: int = 0
    host_time_ns: int = 0
    exposure_us: float | None = None
    gain_db: float | None = None
    settings_source: SettingsSource = "unknown"
    motion_px: float | None = None
    alpha: Pixels | None = None
    colour: SensorColour = UNKNOWN
    device_id: int | None = None
    device_time_ns: int | None = None
    utc_ns: int | None = None
    is_synchronised: bool | None = None

    def __post_init__(self) -> None:
        self.pixel_format.check(self.pixels)
        object.__setattr__(self, "pixels", _in_native_order(self.pixels))

    @property
    def white_level(self) -> int:
        return self.pixel_format.white_level
