"""The largest picture that this computer meters and denoises at a camera's rate."""

import math
import time
from dataclasses import replace
from itertools import chain, cycle

import numpy as np

from shutterwise.core import Denoiser, Frame, Meter, PixelFormat
from shutterwise.core.vectors.compiling.readiness import make_ready
from shutterwise.core.warmup import need_for_metering
from shutterwise.drivers import CameraOptions

from ..bench.filming import AUTOMATIC, film
from ..settings.needs import denoising_need
from ..settings.settings import Settings
from .report import Grade, Report

_TILE, _TILE_FRAMES = (480, 360), 12
_LARGEST_TRIAL_PIXELS = 2.5e6
_UNTIMED_FRAMES, _FEWEST_TIMED_FRAMES = 8, 6
_USABLE_SHARE = 0.8  # of a frame period; the rest is for capture and recording


def check_live_size(
    report: Report, pixel_format: PixelFormat, size: tuple[int, int], rate_hz: float, seconds: float
) -> None:
    """Report that size, timed on the simulator's street: small, and then near the size which that points to."""
    usual = Settings()
    make_ready([denoising_need(usual, pixel_format, stacks=False), need_for_metering(pixel_format, usual.exposure)])
    tiles = film(AUTOMATIC, CameraOptions(pixel_format=pixel_format.name, size=_TILE, path="hand"), _TILE_FRAMES).frames
    small_pixels, budget_s, largest = _TILE[0] * _TILE[1], _USABLE_SHARE / rate_hz, []
    for effort_cut in (0, Denoiser.MAX_EFFORT_CUT):
        small_s = _seconds_a_frame(tiles, 1, effort_cut, seconds / 8)
        wanted = min(budget_s / small_s, _LARGEST_TRIAL_PIXELS / small_pixels, 4 * size[0] * size[1] / small_pixels)
        repeats = max(round(math.sqrt(wanted)), 2)
        large_pixels, large_s = small_pixels * repeats**2, _seconds_a_frame(tiles, repeats, effort_cut, 3 * seconds / 8)
        each_s = max((large_s - small_s) / (large_pixels - small_pixels), large_s / large_pixels / 2)
        largest.append(max(large_pixels + (budget_s - large_s) / each_s, 0))
        times = f"{1e3 * small_s:.1f} ms for {small_pixels} pixels, {1e3 * large_s:.1f} ms for {large_pixels}"
        report.add("Denoising", [f"{pixel_format.name} with effort cut by {effort_cut}: {times}"])
    full, least = (_shaped_like(size, pixels) for pixels in (largest[0], max(largest)))
    text = f"at {rate_hz:.0f} frames/s, up to about {full} at full effort, and {least} at the lowest."
    if size[0] * size[1] > largest[0]:
        effect = "skips frames live" if size[0] * size[1] > max(largest) else "is denoised at lower effort live"
        text += f" This camera's {size[0]}x{size[1]} {effect}; its recordings are still whole."
    report.find(Grade.NOTE if size[0] * size[1] > largest[0] else Grade.OK, "Live", text)


def _seconds_a_frame(tiles: list[Frame], repeats: int, effort_cut: int, seconds: float) -> float:
    pictures = [np.tile(tile.pixels, (repeats, repeats, 1)[: tile.pixels.ndim]) for tile in tiles]
    frames = [replace(tile, pixels=pixels) for tile, pixels in zip(tiles, pictures, strict=True)]
    meter, started_s = Meter(), 0.0
    with Denoiser() as denoiser:
        denoiser.effort_cut = effort_cut
        for index, frame in enumerate(cycle(chain(frames, frames[-2:0:-1]))):
            started_s = time.perf_counter() if index == _UNTIMED_FRAMES else started_s
            if (timed := index - _UNTIMED_FRAMES) >= _FEWEST_TIMED_FRAMES and time.perf_counter() - started_s > seconds:
                break
            frame = replace(frame, index=index, timestamp_ns=index * 10**9 // 30)
            denoiser.push(frame, hurry=True, measurement=meter.measure(frame))
        return (time.perf_counter() - started_s) / timed


def _shaped_like(size: tuple[int, int], pixels: float) -> str:
    scale = math.sqrt(pixels / size[0] / size[1])
    return "x".join(str(int(side * scale / 16) * 16) for side in size)
