"""Exposure control on the simulator with a delay of two frames, and the cost and error of metering."""

import time
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from shutterwise.core import Frame, Meter, PixelFormat
from shutterwise.drivers import CameraOptions

from ..settings.settings import Settings
from .filming import AUTOMATIC, BEST_CONSTANT, BUDGETED, LONG, PLAIN, SHORT, Clip, film

FOCAL_WIDTHS = {"zigzag": 1, "hand": 1.25, "drone": 2.8, "car": 7.8}  # the paths, each with its lens
_HARD_SIGMA = 25
_DB_PER_NEPER = 20 / np.log(10)


def _row(clip: Clip, settings: Settings) -> str:
    blur_px = np.array([truth.blur_px for truth in clip.truths])
    exposure_us = np.array([frame.exposure_us for frame in clip.frames], float)
    light_steps = np.abs(np.diff(np.log(exposure_us) + [(frame.gain_db or 0) / _DB_PER_NEPER for frame in clip.frames]))
    usual = f"{np.median(exposure_us) / 1000:.1f}", f"{np.median(blur_px):.1f}"
    shares = f"{(blur_px <= 1).mean():.0%}", f"{(blur_px <= 1.5).mean():.0%}", f"{light_steps.max():.1%}"
    return " | ".join((*usual, *shares, f"{clip.denoised_db(settings):.2f}"))


def exposure_table(settings: Settings, size: tuple[int, int], count: int) -> Iterator[str]:
    yield "| Path | Exposure | Median ms | Median blur px | Within 1 px | Within 1.5 px | Step in light | Denoised dB |"
    yield "|---" * 8 + "|"
    for path, widths in FOCAL_WIDTHS.items():
        options = CameraOptions(
            path=path, size=size, focal_length_px=widths * size[0], control_delay_frames=2, exposure_timing="starts"
        )
        for rule in (LONG, BEST_CONSTANT, PLAIN, BUDGETED, AUTOMATIC):
            yield f"| {path} | {rule} | {_row(film(rule, options, count, settings), settings)} |"
    yield ""
    yield _registration_error(size)
    for pixel_format in ("Mono8", "BayerRG8", "RGB8"):
        frames = film(AUTOMATIC, CameraOptions(pixel_format=pixel_format, size=size), min(count, 60)).frames
        meter, started_s = Meter(), time.perf_counter()
        for frame in frames:
            meter.measure(frame)
        metered_s = time.perf_counter()
        with settings.new_denoiser() as denoiser:
            sum(1 for _ in denoiser.run(frames))
        share = (metered_s - started_s) / (time.perf_counter() - metered_s)
        each_ms = 1e3 * (metered_s - started_s) / len(frames)
        yield f"Metering {pixel_format} takes {each_ms:.2f} ms a frame, {share:.1%} of the denoiser's time."


def _registration_error(size: tuple[int, int]) -> str:
    """The worst error of registration on the zigzag, which at 6.25 frames/s moves up to 120 px a frame."""
    truths = film(SHORT, CameraOptions(pixel_format="Mono8", size=size, frame_rate_hz=6.25), 75).truths
    random, meter = np.random.default_rng(0), Meter()
    noisy = (np.rint(truth.pixels + random.normal(0, _HARD_SIGMA, truth.pixels.shape)).clip(0, 255) for truth in truths)
    shifts = [meter.measure(Frame(pixels.astype(np.uint8), PixelFormat("Mono", 8))).shift for pixels in noisy]
    true_px = np.array([np.subtract(before.window_px, after.window_px) for before, after in pairwise(truths)])
    errors_px = np.hypot(*(true_px - [(shift.x_px, shift.y_px) for shift in shifts[1:]]).T)
    farthest_px = np.hypot(*true_px.T).max()
    return f"Registration at sigma {_HARD_SIGMA}, up to {farthest_px:.0f} px: at worst {errors_px.max():.2f} px off."
