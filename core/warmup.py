"""Compiles the kernels before they are needed. The first run takes a while; later ones load them from disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from .denoiser import Denoiser
from .exposure.meter import Meter
from .exposure.settings import ExposureSettings
from .frame import Frame, PixelFormat
from .noise.calibration import Calibration, DarkPattern, GainNoise
from .noise.pattern import Pattern
from .stacking.stacker import Stacker
from .workers import Workers

_SIDE_PX = 64


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        if function.__module__.startswith("shutterwise"):
            self._report(function.__name__.strip("_"))

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def reporting_compilation(report: Callable[[str], None]) -> Iterator[None]:
    """Call `report` with the name of each function as it is compiled, and not for those found on disk."""
    with event.install_listener("numba:compile", _Listener(report)):
        yield


def warm_up(new_denoiser: Callable[[Calibration | None], Denoiser]) -> None:
    """Take a few small 8-bit and 16-bit frames down every path that a camera's frames can take."""
    random, meter = np.random.default_rng(0), Meter()
    for pixel_format in (PixelFormat(layout, bits) for layout in ("Mono", "BayerRG") for bits in (8, 12)):
        for calibration in (None, _with_pattern(pixel_format)) if not pixel_format.is_bayer else (None,):
            with new_denoiser(calibration) as denoiser:
                for _ in range(3):
                    pixels = random.integers(100, 150, (_SIDE_PX, _SIDE_PX)).astype(pixel_format.dtype)
                    pixels[::7, ::5], pixels[3::7, 2::5] = 0, pixel_format.white_level
                    meter.measure(frame := Frame(pixels, pixel_format), ExposureSettings(metering="subject"))
                    denoiser.push(frame)
                denoiser.flush()


def warm_up_stacking() -> None:
    """The same for a fast sensor's frames."""
    pixels = np.random.default_rng(0).integers(100, 150, (3, _SIDE_PX, _SIDE_PX))
    for pixel_format in (PixelFormat(layout, bits) for layout in ("Mono", "BayerRG") for bits in (8, 12)):
        frames = [Frame(each.astype(pixel_format.dtype), pixel_format, timestamp_ns=n) for n, each in enumerate(pixels)]
        Stacker(frames[0], Workers(1)).stack(frames)


def _with_pattern(mono: PixelFormat) -> Calibration:
    blank = Pattern(np.zeros((1, _SIDE_PX), np.float32), np.zeros(_SIDE_PX, np.float32))
    sensor = ((0.0, 0.0), (1.0, mono.white_level)), (GainNoise(0, 0, 0),)
    return Calibration(mono, _SIDE_PX, _SIDE_PX, *sensor, dark=(DarkPattern(0, blank),), flat=blank)
