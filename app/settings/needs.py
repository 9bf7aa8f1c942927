"""Which kernels some settings need."""

from shutterwise.core import Denoiser, PixelFormat
from shutterwise.core.vectors.compiling.pool import Need
from shutterwise.core.vectors.compiling.readiness import load, make_ready
from shutterwise.core.warmup import need_for_denoising, need_for_metering

from .settings import Settings

USUAL_FORMATS = tuple(PixelFormat(layout, bits) for bits in (8, 16) for layout in ("Mono", "BayerRG", "RGB"))


def denoising_need(settings: Settings, pixel_format: PixelFormat, stacks: bool) -> Need:
    return need_for_denoising(Denoiser, settings.method, settings.method_parameters, pixel_format, stacks)


def load_kernels(settings: Settings) -> None:
    """Take what the cache has before a camera is opened, so that its first frames need not wait for that."""
    for need in _for_any_camera(settings):
        load(need)


def compile_kernels(settings: Settings) -> None:
    """For work that is timed."""
    make_ready(_for_any_camera(settings))


def _for_any_camera(settings: Settings) -> list[Need]:
    stacks = bool(settings.options.sensor_rate_hz)
    return [
        need
        for each in USUAL_FORMATS
        for need in (need_for_metering(each, settings.exposure), denoising_need(settings, each, stacks))
    ]
