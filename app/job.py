"""How a file is to be denoised, whole or in pieces."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from shutterwise.core import Calibration, Denoised, Frame
from shutterwise.drivers import Footage

from .settings import Settings


class Made(NamedTuple):
    """A frame with its facts and with denoised pixels, and the noise that it had."""

    frame: Frame
    sigma: float
    frozen_sigma: float


@dataclass(frozen=True)
class Job:
    source: Path
    pixel_format: str | None
    settings: Settings
    sigma: float | None
    calibration: Calibration | None
    keep_mosaic: bool

    def run(self, footage: Footage) -> Generator[Made, None, None]:
        with self.settings.new_denoiser(self.calibration) as denoiser:
            yield from self._as_frames(denoiser.run(footage, self.sigma))

    def run_piece(self, footage: Footage, piece: range) -> Iterator[Made]:
        with self.settings.new_denoiser(self.calibration) as denoiser:
            yield from self._as_frames(denoiser.run_piece(footage.frames, piece, self.sigma))

    def _as_frames(self, results: Iterable[Denoised]) -> Iterator[Made]:
        for result in results:
            if self.keep_mosaic:
                frame = replace(result.frame, pixels=result.pixels)
            else:
                frame = replace(result.frame, pixels=result.picture, pixel_format=result.frame.pixel_format.viewable)
            yield Made(frame, result.sigma, result.frozen_sigma)
