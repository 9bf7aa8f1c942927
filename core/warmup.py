"""What each kind of work needs compiled: a few small frames that go down every path which real ones can take."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .exposure.meter import Meter
from .exposure.settings import ExposureSettings
from .frame import Frame, PixelFormat
from .methods.parameters import Parameters
from .motion.pyramid import Pyramid
from .motion.tracking import refine_on_level
from .noise.calibration import Calibration, DarkPattern, GainNoise
from .noise.outlier_kernels import fill_impulses
from .noise.pattern import Pattern, Sampling
from .noise.sampling import new_samples
from .noise.scale_update import calm_ratio
from .planes.kernels import as_rows
from .stacking.stacker import Stacker
from .vectors.compiling.pool import Need
from .workers import Workers

if TYPE_CHECKING:
    from .denoiser import Denoiser

_SIDE_PX, _FRAMES = 96, 5


def need_for_metering(pixel_format: PixelFormat, settings: ExposureSettings) -> Need:
    return Need(_meter, (_alike(pixel_format), "subject" if settings.metering == "subject" else "auto"))


def need_for_demosaicing(pixel_format: PixelFormat) -> Need:
    return Need(_demosaic, (_alike(pixel_format),))


def need_for_denoising(
    new_denoiser: Callable[..., "Denoiser"], method: str, parameters: Parameters, pixel_format: PixelFormat,
    stacks: bool,
) -> Need:  # fmt: skip
    changed = tuple((name, value) for name, value in vars(parameters).items() if value is not None)
    return Need(_denoise, (new_denoiser, method, changed, _alike(pixel_format), stacks))


def _alike(pixel_format: PixelFormat) -> PixelFormat:
    """One format for all that take the same kernels."""
    return PixelFormat("BayerRG" if pixel_format.is_bayer else pixel_format.layout, 8 * pixel_format.dtype.itemsize)


def _frames(pixel_format: PixelFormat, count: int) -> list[Frame]:
    """Noise with impulses, in which a square moves."""
    shape, white = (count, _SIDE_PX, _SIDE_PX, 3)[: 3 + (pixel_format.layout == "RGB")], pixel_format.white_level
    clip = (white * np.random.default_rng(0).uniform(0.4, 0.5, shape)).astype(pixel_format.dtype)
    for number, pixels in enumerate(clip):
        pixels[30:60, 6 * number :][:, :30], pixels[number::7, ::5], pixels[3::7, number::5] = 0.8 * white, 0, white
    return [Frame(pixels, pixel_format, index=number, timestamp_ns=number) for number, pixels in enumerate(clip)]


def _meter(pixel_format: PixelFormat, metering: str) -> None:
    meter = Meter()
    for frame in _frames(pixel_format, 2):
        meter.measure(frame, ExposureSettings(metering=metering))
    flat = np.ones((_SIDE_PX, _SIDE_PX), np.float32)
    refine_on_level(flat, flat, 1.0, np.eye(3), 1, 1.0, 1, 1)  # the meter calls it only once it is sure of a shift


def _demosaic(pixel_format: PixelFormat) -> None:
    pixel_format.demosaic(_frames(pixel_format, 1)[0].pixels)


def _denoise(
    new_denoiser: Callable[..., "Denoiser"], method: str, parameters: tuple[tuple[str, object], ...],
    pixel_format: PixelFormat, stacks: bool,
) -> None:  # fmt: skip
    frames = _frames(pixel_format, _FRAMES)
    _call_the_seldom_needed(frames[0])
    if stacks:
        Stacker(frames[0], Workers(1)).stack(frames[:3])
    for calibration in (None, _with_pattern(pixel_format)):  # any stream may come to have a pattern, which is learnt
        with new_denoiser(method, parameters=dict(parameters), calibration=calibration, threads=1) as denoiser:
            for frame in frames:  # a network may refuse the noise that is measured, but not one that is stated
                denoiser.push(frame, 0.1 * frame.white_level if frame is frames[-1] else None)
            denoiser.flush()


def _call_the_seldom_needed(frame: Frame) -> None:
    """Those that the stand-ins of a rehearsal do not lead to."""
    rows = as_rows(frame.pixels)
    fill_impulses(rows, *Sampling.of(frame.pixel_format), float(frame.white_level), 1.0, 2, 0.0, rows.copy())
    calm_ratio(new_samples(0, 1), np.ones(0), np.empty((3, 0)))
    Pyramid.of_frame(frame.pixels, 1.0)


def _with_pattern(pixel_format: PixelFormat) -> Calibration:
    unit, step = Sampling.of(pixel_format)
    blank = Pattern(np.zeros((step, unit * _SIDE_PX), np.float32), np.zeros(_SIDE_PX, np.float32))
    sensor = ((0.0, 0.0), (1.0, pixel_format.white_level)), (GainNoise(0, 0, 0),)
    return Calibration(pixel_format, _SIDE_PX, _SIDE_PX, *sensor, dark=(DarkPattern(0, blank),), flat=blank)
