"""Scores methods on the user's own clean clips, with seeded white noise added."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice, tee
from pathlib import Path

import numpy as np

from shutterwise.core import Frame, InputError, PixelFormat
from shutterwise.drivers import Footage, open_footage

from ..settings.needs import compile_kernels
from ..settings.settings import Settings, changed
from .measures import psnr_db, squared_error

SEED = 1


def quality_table(
    clips: Sequence[Path], settings: Settings, methods: Sequence[str], sigmas: Sequence[float], count: int, *,
    is_blind: bool, as_mosaic: bool,
) -> Iterator[str]:  # fmt: skip
    """A Markdown table of PSNR, from the mean squared error of each whole clip. `sigmas` are in 255ths of white."""
    footages = [open_footage(clip) for clip in clips]
    for footage in footages:
        if as_mosaic and footage.first_frame().pixel_format.layout != "RGB":
            raise InputError(f"{footage.path} is not RGB, so it has no mosaic")
    every = [changed(settings, {"method": method}) for method in methods]
    for each in every:
        compile_kernels(each)
    yield f"| Clip | Sigma | Noisy, dB | {' | '.join(f'{method}, dB at frames/s' for method in methods)} |"
    yield "|---" * (3 + len(methods)) + "|"
    rows = []
    for footage in footages:
        for sigma in sigmas:
            scores = [_score(footage, each, sigma, count, is_blind, as_mosaic) for each in every]
            rows.append([scores[0][0], *(score[1] for score in scores)])
            cells = (f"{clean_db:.2f} at {rate_hz:.3g}" for _, clean_db, rate_hz in scores)
            yield f"| {footage.path.name} | {sigma:g} | {scores[0][0]:.2f} | {' | '.join(cells)} |"
    yield f"| Mean | | {' | '.join(f'{mean:.2f}' for mean in np.mean(rows, axis=0))} |"
    yield from (f"Warning: {warning}" for footage in footages for warning in footage.warnings)


def _score(
    footage: Footage, settings: Settings, sigma: float, count: int, is_blind: bool, as_mosaic: bool
) -> tuple[float, float, float]:
    """The PSNR before and after, and the frames a second, which include reading and adding the noise."""
    random, white = np.random.default_rng(SEED), footage.first_frame().white_level
    sigma, errors, started_s = sigma * white / 255, [], time.perf_counter()
    with closing(footage.frames()) as frames, settings.new_denoiser() as denoiser:
        truths, sources = tee(islice(frames, count))
        noisy = (_noisy(frame, sigma, as_mosaic, random) for frame in sources)
        for truth, result in zip(truths, denoiser.run(noisy, None if is_blind else sigma), strict=True):
            before = result.frame.pixel_format.demosaic(result.frame.pixels) if as_mosaic else result.frame.pixels
            after = result.picture if as_mosaic else result.pixels
            errors.append([squared_error(pixels, truth.pixels) for pixels in (before, after)])
    before_db, after_db = (psnr_db(error, white) for error in np.mean(errors, axis=0))
    return before_db, after_db, len(errors) / (time.perf_counter() - started_s)


def _noisy(frame: Frame, sigma: float, as_mosaic: bool, random: np.random.Generator) -> Frame:
    """The frame with noise added, and with no exposure, since the clip's own blur is a part of the truth."""
    values = frame.pixels + sigma * random.standard_normal(frame.pixels.shape, np.float32)
    pixel_format = frame.pixel_format
    if pixel_format.bits < 32:
        values = np.rint(values).clip(0, frame.white_level)
    if as_mosaic:
        rgb, values, pixel_format = values, values[..., 1].copy(), PixelFormat("BayerRG", pixel_format.bits)
        values[::2, ::2], values[1::2, 1::2] = rgb[::2, ::2, 0], rgb[1::2, 1::2, 2]
    return replace(frame, pixels=values.astype(pixel_format.dtype), pixel_format=pixel_format, exposure_us=None)
