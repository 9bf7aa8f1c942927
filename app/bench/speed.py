"""Speed, delay and memory of the denoiser on the simulator's zigzag, with the noise estimated."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, cycle, islice
from multiprocessing import get_context

import cv2

from shutterwise.core import Frame
from shutterwise.drivers import CameraOptions, Simulator

from ..pipeline.pipeline import Pipeline
from ..settings.needs import compile_kernels
from ..settings.settings import Settings
from .filming import BUDGETED, film
from .measures import memory_mb
from .verdict import judge

FORMATS = ("Mono8", "BayerRG8", "RGB8")
SIZES = ((640, 480), (1280, 720), (1920, 1200))
_STAGES = ("prepare", "noise", "motion", "canvas", "merge", "filter", "output")
_CLIP_FRAMES = 20
_LIVE_S = 3.0


def endless(pixel_format: str, size: tuple[int, int]) -> Iterator[Frame]:
    """A short clip, forwards and backwards, so that filming costs neither time nor much memory."""
    frames = film(BUDGETED, CameraOptions(pixel_format=pixel_format, size=size), _CLIP_FRAMES).frames
    return cycle(chain(frames, frames[-2:0:-1]))


def _measure(settings: Settings, pixel_format: str, size: tuple[int, int], count: int) -> str:
    cv2.setNumThreads(1)
    compile_kernels(settings)
    frames = list(islice(endless(pixel_format, size), count))
    rates_hz = []
    for threads in (None, 1):
        with settings.new_denoiser(threads=threads) as denoiser:
            started_s = time.perf_counter()
            for frame in frames:
                denoiser.push(frame, hurry=threads is None)  # one core gains nothing by it, and its stages stay apart
            denoiser.flush()
            rates_hz.append(count / (time.perf_counter() - started_s))
    stages_ms = (f"{1e3 * denoiser.stage_seconds.get(stage, 0) / count:.1f}" for stage in _STAGES)
    peak_mb, live_hz = memory_mb(peak=True), max(min(round(0.6 * rates_hz[0]), 30), 1)
    del frames
    with (
        Simulator(CameraOptions(pixel_format=pixel_format, size=size, frame_rate_hz=live_hz)) as camera,
        Pipeline(camera, settings) as pipeline,
    ):
        time.sleep(_LIVE_S + 2 * settings.look_ahead / live_hz)
        delay_ms = pipeline.status().delay_ms
    speeds = *(f"{rate_hz:.1f}" for rate_hz in rates_hz), f"{1e9 / rates_hz[0] / size[0] / size[1]:.0f}"
    return " | ".join(
        (pixel_format, f"{size[0]}x{size[1]}", *speeds, *stages_ms, f"{delay_ms:.0f} at {live_hz}/s", f"{peak_mb:.0f}")
    )


def speed_table(settings: Settings, sizes: tuple[tuple[int, int], ...], count: int) -> Iterator[str]:
    """A Markdown table of speeds. Each row is measured in a new process, so that its peak memory is its own."""
    stages = (f"{stage} ms" for stage in _STAGES)
    titles = ["Format", "Size", "frames/s", "on one core", "ns a pixel", *stages, "Delay ms", "Peak MB"]
    yield f"| {' | '.join(titles)} |"
    yield "|---" * len(titles) + "|"
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as process:
        for pixel_format in FORMATS:
            for size in sizes:
                yield f"| {process.submit(_measure, settings, pixel_format, size, count).result()} |"


def memory_over_time(settings: Settings, size: tuple[int, int], count: int) -> Iterator[str]:
    samples_mb = []
    with settings.new_denoiser() as denoiser:
        for done, _ in enumerate(denoiser.run(islice(endless("RGB8", size), count)), 1):
            if done % max(count // 10, 1) == 0:
                samples_mb.append(memory_mb())
                yield f"{done:6d} frames: {samples_mb[-1]:.0f} MB, at most {memory_mb(peak=True):.0f}"
    judge(samples_mb)
