"""Which frames of a file are to be denoised, and how: whole, or in pieces."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from shutterwise.core import Calibration, Denoised, Denoiser, Frame, InputError, Look
from shutterwise.core.fields import field_of, woven
from shutterwise.drivers import Footage, open_footage
from shutterwise.drivers.budget import memory_bytes
from shutterwise.drivers.files.excerpt import Cut, Excerpt
from shutterwise.drivers.files.metadata import Place

from ..settings.settings import Settings

Read = Callable[[int], Iterator[Frame]]  # the frames from this one on


class Made(NamedTuple):
    """A frame with its metadata and with denoised pixels, and the noise that it had."""

    frame: Frame
    sigma: float
    frozen_sigma: float


@dataclass(frozen=True)
class Source:
    """The frames to read. `chosen` is a position, a Z plane and a channel, counted from 0; `None` takes them all."""

    path: Path
    pixel_format: str | None = None
    size: tuple[int, int] | None = None
    cut: Cut = field(default_factory=Cut)
    chosen: tuple[int | None, int | None, int | None] = (None, None, None)
    topics: tuple[str, ...] = ()  # of a bag

    def open(self) -> Footage:
        return open_footage(self.path, self.pixel_format, size=self.size, topics=self.topics)

    def series_of(self, footage: Footage) -> list[Footage]:
        series = list(footage.series)
        for axis, number in enumerate(self.chosen):
            count = 1 + max(each.place[axis] for each in series)
            if not (series := [each for each in series if number in (None, each.place[axis])]):
                raise InputError(f"{self.path} has no {Place._fields[axis]} {(number or 0) + 1}: it has {count}")
        return series if self.cut == Cut() else [Excerpt(each, self.cut) for each in series]


@dataclass(frozen=True)
class Job:
    """How to denoise them. `looks` holds those channels' that are not to have the look of the `settings`."""

    settings: Settings
    sigma: float | None = None
    calibration: Calibration | None = None
    keep_mosaic: bool = False
    looks: Mapping[int, Look] = field(default_factory=dict)
    picture_rate_hz: float | None = None

    def look_of(self, channel: int) -> Look:
        return self.looks.get(channel, self.settings.look)

    def results(self, footage: Footage, start: int = 0) -> Generator[Denoised, None, None]:
        return self._by_fields(footage, lambda denoiser, read: denoiser.run(read(start), self.sigma))

    def run(self, footage: Footage) -> Generator[Made, None, None]:
        return self._as_frames(self.results(footage))

    def run_piece(self, footage: Footage, piece: range) -> Generator[Made, None, None]:
        return self._as_frames(
            self._by_fields(footage, lambda denoiser, read: denoiser.run_piece(read, piece, self.sigma))
        )

    def _by_fields(
        self, footage: Footage, denoise: Callable[[Denoiser, Read], Iterable[Denoised]]
    ) -> Generator[Denoised, None, None]:
        with ExitStack() as stack:

            def results(parity: int | None) -> Iterable[Denoised]:
                def read(start: int) -> Iterator[Frame]:
                    frames = stack.enter_context(closing(footage.frames(start)))
                    return frames if parity is None else (field_of(frame, parity) for frame in frames)

                denoiser = self.settings.new_denoiser(self.calibration, None, self.picture_rate_hz)
                return denoise(stack.enter_context(denoiser), read)

            yield from (
                results(None) if footage.facts.video.top_field_first is None else map(woven, results(0), results(1))
            )

    def _as_frames(self, results: Generator[Denoised, None, None]) -> Generator[Made, None, None]:
        with closing(results):
            for result in results:
                if self.keep_mosaic:
                    frame = replace(result.frame, pixels=result.pixels)
                else:
                    frame = replace(
                        result.frame, pixels=result.picture, pixel_format=result.frame.pixel_format.viewable
                    )
                yield Made(frame, result.sigma, result.frozen_sigma)


def check_memory(footage: Footage, frame: Frame, settings: Settings) -> None:
    """Refuse frames for which the system would end the program without a word."""
    height, width = frame.pixels.shape[:2]
    share = min(0.4 + 0.06 * (footage.frame_count or 10), 1)  # a short stream does not fill the window
    mono, rgb, bayer = settings.method_parameters.memory
    needed = share * height * width * {"Mono": mono, "RGB": rgb}.get(frame.pixel_format.layout, bayer)
    if needed > (there := memory_bytes()):
        sizes = f"about {needed / 1e9:.1f} GB of memory, and this computer has {there / 1e9:.1f}"
        raise InputError(f"frames of {width}x{height} {frame.pixel_format.name} need {sizes}: take a part with --crop")
