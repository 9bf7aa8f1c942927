"""Which kernels some settings need."""

from collections.abc import Iterable
from contextlib import suppress

from shutterwise.core import Denoiser, InputError, PixelFormat
from shutterwise.core.vectors.compiling.pool import Need
from shutterwise.core.vectors.compiling.readiness import load, make_ready
from shutterwise.core.warmup import need_for_denoising, need_for_metering
from shutterwise.drivers.pixel_formats import parse_format

from .settings import Settings

USUAL_FORMATS = tuple(PixelFormat(layout, bits) for bits in (8, 16) for layout in ("Mono", "BayerRG", "RGB"))


def denoising_need(settings: Settings, pixel_format: PixelFormat, stacks: bool) -> Need:
    return need_for_denoising(Denoiser, settings.method, settings.method_parameters, pixel_format, stacks)


def load_kernels(settings: Settings) -> None:
    """Take what the cache has before a camera is opened, so that its first frames need not wait for that."""
    formats: Iterable[PixelFormat] = USUAL_FORMATS
    with suppress(InputError):  # none is named, or one that only the camera knows
        formats = [parse_format(settings.options.pixel_format or "")]
    for need in _needs(settings, formats):
        load(need)


def compile_kernels(settings: Settings) -> None:
    """For work that is timed."""
    make_ready(_needs(settings, USUAL_FORMATS))


def _needs(settings: Settings, formats: Iterable[PixelFormat]) -> list[Need]:
    stacks = bool(settings.options.sensor_rate_hz)
    return [
        need
        for each in formats
        for need in (need_for_metering(each, settings.exposure), denoising_need(settings, each, stacks))
    ]
