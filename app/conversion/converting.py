"""Denoises a file into another, for the command line and the viewer alike."""

import copy
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from shutterwise.core import Frame, InputError
from shutterwise.core.wording import counted
from shutterwise.drivers import Footage, Recording
from shutterwise.drivers.files import names
from shutterwise.drivers.files.audio import Sound
from shutterwise.drivers.files.excerpt import Cut
from shutterwise.drivers.files.export import check_export, export
from shutterwise.drivers.files.formats import output_format
from shutterwise.drivers.files.replacing import OverwriteToken
from shutterwise.drivers.files.stamps import resolved
from shutterwise.drivers.files.tiff_output import Series
from shutterwise.drivers.files.video import VideoFile
from shutterwise.drivers.recordings.description import read_description
from shutterwise.drivers.recordings.recipe import DenoisingRow, Recipe
from shutterwise.drivers.recordings.repair import replacing_denoised

from ..calibration.calibrating import calibrate_recording
from ..pipeline.noise_report import NoiseReport
from .job import Job, Made, Source, check_memory

Work = Callable[[Job, Footage], Generator[Made, None, None]]
_SLOWEST_VIDEO_HZ = 0.5


@dataclass
class Outcome:
    frames: int = 0
    series: list[Footage] = field(default_factory=list)
    noise: dict[int, NoiseReport] = field(default_factory=dict)  # by channel
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def headline(self, out: Path) -> str:
        counts = [len(set(numbers)) for numbers in zip(*(each.place for each in self.series), strict=True)]
        axes = [
            f"{count} {name}"
            for count, name in zip(counts, ("positions", "Z planes", "channels"), strict=False)
            if count > 1
        ]
        what = counted(self.frames) + (f", in {' and '.join(axes)}," if axes else "")
        noise = [
            f"Channel {channel + 1}: {report.summary.removeprefix('Noise: ')}"
            if len(self.noise) > 1
            else report.summary
            for channel, report in self.noise.items()
        ]
        return " ".join([f"Wrote {what} to {out}.", *noise[:4]])


class Conversion:
    """One file into another. Making one raises `InputError` for what is plain at once. `tell` hears what can't wait."""

    def __init__(self, source: Source, job: Job, out: Path, overwrite: bool, tell: Callable[[str], None]) -> None:
        self._source, self._out, self._tell = source, out, tell
        self._footage = source.open()
        self._job = replace(job, picture_rate_hz=job.picture_rate_hz or self._footage.picture_rate_hz)
        self._token: OverwriteToken = check_export(out, self._footage, overwrite)
        self._outcome, self._is_video = Outcome(), bool((kind := output_format(out)) and kind.container)
        self._rows: list[DenoisingRow] | None = None

    def run(self, progress: Callable[[int, int | None], None], work: Work = Job.run) -> Outcome:
        """Write the output. `progress(done, total)` may raise to give it up, which leaves nothing behind."""
        with ExitStack() as stack:
            path = self._out
            if take := _take_of(path):
                self._check_redo(take)
                is_its_raw = resolved(take / names.RAW) in map(resolved, self._footage.files)
                path, self._rows = stack.enter_context(replacing_denoised(take, is_its_raw))
                self._footage = self._source.open()  # it may have been repaired
            self._export(stack, path, progress, work)
        return self._outcome

    def _check_redo(self, take: Path) -> None:
        if (stated := read_description(take)).get("segment_s") or stated.get("keep") == "denoised":
            why = "each of its segments has its own" if stated.get("segment_s") else "that is all that it keeps"
            raise InputError(f"the denoised stream of {take} is not replaced, since {why}: give this another output")
        if self._source.cut != Cut() or self._job.picture_rate_hz != Recording(take).picture_rate_hz:
            raise InputError(f"{self._out} must match its raw stream: give a range, crop or rate another output")
        series, raw = self._source.series_of(self._footage), Recording(take).first_frame()
        first = series[0].first_frame()
        made = first.pixel_format if self._job.keep_mosaic else first.pixel_format.viewable
        due = raw.pixel_format.viewable
        is_alike = (made.layout, made.dtype, first.pixels.shape[:2]) == (due.layout, due.dtype, raw.pixels.shape[:2])
        if len(series) > 1 or not is_alike:
            size = f"{raw.pixels.shape[1]}x{raw.pixels.shape[0]}"
            raise InputError(f"{self._out} must match its raw stream, as {size} {due.name}: give this another output")

    def _export(self, stack: ExitStack, path: Path, progress: Callable[[int, int | None], None], work: Work) -> None:
        footage, outcome, job = self._footage, self._outcome, self._job
        if isinstance(footage, Recording) and job.settings.use_calibration:
            calibration = calibrate_recording(footage, self._tell)
            job = replace(job, calibration=None if self._source.cut.crop else calibration)
        if isinstance(footage, Recording) and not footage.has_raw:
            self._tell(f"{footage.path} keeps only denoised frames, which are filtered once more.")
        outcome.series = self._source.series_of(footage)
        first = self._first_frame(outcome.series[0])
        recipe = Recipe.of(vars(job.settings), job.calibration)
        as_written = [_as_pictures(each, job.picture_rate_hz) for each in outcome.series]
        total = sum(each.frame_count or 0 for each in as_written)

        def made(series: Footage) -> Generator[Frame, None, None]:
            noise = outcome.noise.setdefault(series.place.channel, NoiseReport())
            with closing(work(job, series)) as results:
                for frame, sigma, frozen_sigma in results:
                    noise.add(sigma, frozen_sigma)
                    if self._rows is not None:
                        self._rows.append(DenoisingRow(frame.index, False, 0, sigma).made_with(recipe))
                    outcome.frames += 1
                    progress(outcome.frames, max(total, outcome.frames) if total else None)
                    yield frame

        every = [
            Series(written, stack.enter_context(closing(made(each))))
            for each, written in zip(outcome.series, as_written, strict=True)
        ]
        start_ns = None if self._rows is None else first.timestamp_ns  # a take's two videos have one clock
        outcome.notes = export(every, path, job.look_of, self._sound(first), self._token, start_ns)
        progress(outcome.frames, outcome.frames)
        if self._is_video and (rate_hz := as_written[0].frame_rate_hz) < _SLOWEST_VIDEO_HZ:
            outcome.notes += [f"It shows a frame every {1 / rate_hz:.3g} s; --frame-rate changes that."]
        frozen = {
            f"{report.warning} --sigma states the noise instead." for report in outcome.noise.values() if report.warning
        }
        outcome.warnings = [*footage.warnings, *sorted(frozen)]

    def _first_frame(self, series: Footage) -> Frame:
        first, size = series.first_frame(), self._source.size
        if size and not self._source.cut.crop and size != first.pixels.shape[1::-1]:
            raise InputError(f"{self._source.path} states its own size: --size is for frames with no header")
        check_memory(series, first, self._job.settings)
        return first

    def _sound(self, first: Frame) -> Sound | None:
        video, cut = self._footage, self._source.cut
        if not (isinstance(video, VideoFile) and video.has_sound):
            return None
        if cut.frame_rate_hz or not self._is_video:
            why = (
                "it would not keep time with another frame rate" if cut.frame_rate_hz else "only .mkv and .mp4 hold it"
            )
            video.warn(f"the sound is left out, since {why}")
            return None
        start_s = first.timestamp_ns / 1e9 if cut.start else min(video.start_s, first.timestamp_ns / 1e9)
        return Sound(video.path, start_s, min(_time_s(video, cut.stop), default=math.inf))


def _as_pictures(series: Footage, rate_hz: float | None) -> Footage:
    """What is to be said of the output: the same, but with the rate and about the number of its pictures."""
    if not rate_hz or rate_hz >= series.frame_rate_hz:
        return series
    pictures = copy.copy(series)
    pictures.frame_rate_hz, pictures.facts = rate_hz, replace(series.facts, interval_s=1 / rate_hz, playback_hz=None)
    pictures.frame_count = series.frame_count and math.ceil(series.frame_count * rate_hz / series.frame_rate_hz)
    return pictures


def _take_of(out: Path) -> Path | None:
    """The recording whose denoised stream this is, also through a link."""
    paths = (path for path in (out, resolved(out)) if path.name == names.DENOISED)
    return next((path.parent for path in paths if (path.parent / names.DESCRIPTION).exists()), None)


def _time_s(video: Footage, position: int | None) -> Iterator[float]:
    """The time of that frame, if there is one."""
    if position is not None and position < video.count_frames():
        with closing(video.frames(position)) as frames:
            yield from (frame.timestamp_ns / 1e9 for frame in islice(frames, 1))
