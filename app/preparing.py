"""Compiling ahead: for a service, for an image, or for another computer."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from shutterwise.core import ExposureSettings, InputError, PixelFormat, ShutterwiseError
from shutterwise.core.vectors.compiling.pool import Need, Pool
from shutterwise.core.vectors.compiling.processor import LEVELS, this_processor
from shutterwise.core.vectors.compiling.store import FOLDER_VARIABLE, cache_folders, can_write_in, mark_prepared
from shutterwise.core.vectors.width import LANES_VARIABLE
from shutterwise.core.warmup import need_for_demosaicing, need_for_metering
from shutterwise.drivers.pixel_formats import parse_format
from shutterwise.drivers.simulator.sensor import read_out_a_little

from .settings.needs import USUAL_FORMATS, denoising_need
from .settings.settings import Settings


def prepare(
    methods: Iterable[str] = ("live",),
    pixel_formats: Iterable[str] = (),
    *,
    level: str | None = None,
    folder: Path | str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Compile all that these methods and exposure control can need, on all cores. Returns the cache's folder.

    With no `pixel_formats`, that is for mono, Bayer and RGB in 8 to 16 bits. It is for this processor, or for all of a
    `level` such as "x86-64-v3". A `folder` of your own is used by programs that have it in `NUMBA_CACHE_DIR`.
    """
    if level is not None and level not in LEVELS:
        raise InputError(
            f"unknown level {level!r}: on this kind of computer, choose from {', '.join(LEVELS) or 'none'}"
        )
    needs = _needs(_listed(methods), [*map(parse_format, _listed(pixel_formats))] or USUAL_FORMATS)
    processor, cache = LEVELS[level] if level else this_processor(), _writable(folder)
    environment = {"NUMBA_CPU_NAME": processor.name, "NUMBA_CPU_FEATURES": processor.features}
    environment |= {FOLDER_VARIABLE: os.fspath(cache), LANES_VARIABLE: str(processor.lanes)}
    not_kept, percents = dict[str, bytes](), list[int]()
    pool = Pool(environment, not_kept.__setitem__, percents.append)

    def report() -> None:
        if progress and percents:
            progress(percents[-1], 100)

    try:
        pool.compile(needs, report)
    finally:
        pool.stop()
    if pool.failure or not_kept:
        raise ShutterwiseError(f"compiling has failed: {pool.failure or f'{cache} could not be written to'}")
    mark_prepared(cache, processor)
    return cache


def _listed(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _needs(methods: list[str], pixel_formats: Iterable[PixelFormat]) -> list[Need]:
    variants = [Settings(method=method, parameters=("learned=on",) * (method == "live")) for method in methods]
    needs = []
    for each in pixel_formats:
        needs += [need_for_metering(each, ExposureSettings(metering=way)) for way in ("auto", "subject")]
        needs += [need_for_demosaicing(each), Need(read_out_a_little, (each,))]
        needs += [denoising_need(settings, each, stacks=True) for settings in variants]
    return needs


def _writable(folder: Path | str | None) -> Path:
    folders = [Path(folder).absolute()] if folder else cache_folders()
    if found := next(filter(can_write_in, folders), None):
        return found
    raise InputError(f"cannot write in {' or '.join(map(str, folders))}: name a folder for the cache")
