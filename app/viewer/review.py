"""A file that is open in the viewer. A thread of its own reads and denoises whichever frame is requested."""

import threading
from collections import OrderedDict
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

from shutterwise.core import Calibration, Frame, InputError
from shutterwise.core.denoiser import CONTEXT_FRAMES
from shutterwise.core.spread import Spread
from shutterwise.drivers import Footage, Recording
from shutterwise.drivers.files.footage import spread_of
from shutterwise.drivers.recordings.recording import PictureFrames

from ..calibration.calibrating import calibrate_recording
from ..conversion.job import Job, Source, check_memory
from ..pipeline.capturing import TracePoint
from ..settings.settings import Settings
from .as_recorded import NO_MARKS, Marks, marks_of
from .messages import Messages
from .rendering import Still

_AHEAD_FRAMES = 3
_CACHE_BYTES = 300_000_000


class FrameRequest(NamedTuple):
    """The frame that the window wants. With no `settings`, a recording's own denoised stream is shown."""

    series: int
    position: int
    settings: Settings | None
    needs_spread: bool = True

    @property
    def kind(self) -> tuple[object, ...]:
        """What decides the stills, but for the position."""
        return self.series, self.settings and self.settings.recipe()


@dataclass(frozen=True)
class Contents:
    """What a file holds. `denoised` is a recording's own stream, if that is whole. `trace` is what there is to plot."""

    footage: Footage
    counts: Sequence[int]
    first: Frame
    trace: list[TracePoint]
    denoised: Footage | None
    calibration: Calibration | None
    pictures: Sequence[PictureFrames] = ()  # of a fast sensor's recording, which is looked through by those
    marks: Marks = NO_MARKS

    @property
    def has_raw(self) -> bool:
        return not isinstance(self.footage, Recording) or self.footage.has_raw

    def frames_of(self, position: int) -> PictureFrames:
        return self.pictures[position] if self.pictures else PictureFrames(range(position, position + 1), position)

    @property
    def series(self) -> Sequence[Footage]:
        return self.footage.series


class Review:
    """An open file. Once it has opened, it has either `contents` or an `error`."""

    def __init__(self, source: Source, messages: Messages) -> None:
        self.source, self._messages = source, messages
        self.contents: Contents | None = None
        self.error: Exception | None = None
        self.spreads: dict[int, Spread] = {}  # by channel
        self._changed = threading.Condition()
        self._request: FrameRequest | None = None
        self._is_closed = False
        self._kind: tuple[object, ...] = ()
        self._stills: OrderedDict[int, Still] = OrderedDict()
        self._glimpse: tuple[tuple[int, int], Still] | None = None  # raw alone, of a series and a position
        self._reader: Generator[Still, None, None] | None = None
        self._next_position = self._first_good = self._told = 0
        self._failed: FrameRequest | None = None
        self._thread = threading.Thread(target=self._run, name="shutterwise-review")
        self._thread.start()

    def still_for(self, request: FrameRequest) -> tuple[Still | None, bool]:
        """What there is so far, and whether more would come of waiting. It returns at once."""
        with self._changed:
            if request != self._request:
                self._request = request
                self._changed.notify()
            if request.kind == self._kind and request.position in self._stills:
                return self._stills[request.position], False
            glimpse = self._glimpse[1] if self._glimpse and self._glimpse[0] == request[:2] else None
            return glimpse, request != self._failed

    def close(self) -> None:
        """Stop reading. It returns at once, and `join` must follow."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def join(self) -> None:
        self._thread.join()

    def _run(self) -> None:
        try:
            contents = self.contents = _contents_of(self.source, self._messages)
        except Exception as error:
            self.error = error
            return
        try:
            while request := self._next_request(contents):
                try:
                    self._step_towards(request, contents)
                except Exception as error:
                    self._failed, self._reader = request, None
                    if request.position not in self._stills or request.kind != self._kind:
                        self._messages.tell_error(error, "frame")
                for warning in contents.footage.warnings[self._told :]:
                    self._messages.tell(f"{warning}.")
                    self._told += 1
        finally:
            if self._reader:
                self._reader.close()

    def _next_request(self, contents: Contents) -> FrameRequest | None:
        def has_work() -> bool:
            request = self._request
            return bool(
                request
                and request != self._failed
                and (self._lacking(request, contents) is not None or self._lacks_spread(request, contents))
            )

        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or has_work())
            return None if self._is_closed else self._request

    def _lacking(self, request: FrameRequest, contents: Contents) -> int | None:
        """The position to work towards: the one requested, or those just after it if they come cheaply."""
        if request.kind != self._kind or request.position not in self._stills:
            return request.position
        is_near = request.position < self._next_position <= request.position + _AHEAD_FRAMES
        return (
            self._next_position
            if self._reader and is_near and self._next_position < contents.counts[request.series]
            else None
        )

    def _lacks_spread(self, request: FrameRequest, contents: Contents) -> bool:
        return request.needs_spread and contents.series[request.series].place.channel not in self.spreads

    def _step_towards(self, request: FrameRequest, contents: Contents) -> None:
        """Advance by one frame, so that a new request does not wait."""
        series = contents.series[request.series]
        if self._lacks_spread(request, contents):
            channel = series.place.channel
            self.spreads[channel] = spread_of([each for each in contents.series if each.place.channel == channel])
        if (position := self._lacking(request, contents)) is None:
            return
        if (
            request.kind != self._kind
            or not self._reader
            or not 0 <= position - self._next_position <= 2 * CONTEXT_FRAMES
        ):
            self._start_at(request, contents)
            return
        if (still := next(self._reader, None)) is None:
            raise InputError(f"frame {position} of {series.path} cannot be read")
        with self._changed:
            # Those that only lend their detail have had too little of it themselves.
            if self._next_position >= min(position, self._first_good):
                self._stills[self._next_position] = still
                self._stills.move_to_end(self._next_position)
            self._next_position += 1
            while len(self._stills) > max(_CACHE_BYTES // (6 * still.raw.pixels.nbytes), _AHEAD_FRAMES + 2):
                self._stills.pop(next(old for old in self._stills if old != request.position))
        if self._failed:
            self._failed = None
            self._messages.settle("frame")

    def _start_at(self, request: FrameRequest, contents: Contents) -> None:
        series = contents.series[request.series]
        if self._reader:
            self._reader.close()
        with self._changed:
            if request.kind != self._kind:
                self._kind = request.kind
                self._stills.clear()
        self._first_good = request.position
        if request.settings is None:
            self._next_position, self._reader = request.position, _as_recorded(contents, request.position)
            return
        with closing(series.frames(contents.frames_of(request.position).shown)) as frames:
            self._glimpse = (request[:2], Still(raw)) if (raw := next(frames, None)) else None
        self._next_position = max(request.position - CONTEXT_FRAMES, 0)
        job = Job(request.settings, calibration=contents.calibration, picture_rate_hz=series.picture_rate_hz)
        self._reader = _denoised(
            job, series, contents.frames_of(self._next_position).merged.start, raw or contents.first
        )


def _denoised(job: Job, series: Footage, start: int, sample: Frame) -> Generator[Still, None, None]:
    check_memory(series, sample, job.settings)
    with closing(job.results(series, start)) as results:
        yield from map(Still.of, results)


def _as_recorded(contents: Contents, start: int) -> Generator[Still, None, None]:
    with ExitStack() as stack:
        first, shown = contents.frames_of(start).shown, {picture.shown for picture in contents.pictures}
        every = zip(
            stack.enter_context(closing(contents.footage.frames(first))), contents.footage.rows[first:], strict=False
        )
        raws = (each for position, each in enumerate(every, first) if not shown or position in shown)
        cleans = stack.enter_context(closing(contents.denoised.frames(start))) if contents.denoised else repeat(None)
        for (raw, row), clean in zip(raws, cleans, strict=False):
            yield Still(raw, clean, None, row.sigma)


def _contents_of(source: Source, messages: Messages) -> Contents:
    footage = source.open()
    check_memory(footage, first := footage.series[0].first_frame(), Settings())
    footage.facts  # noqa: B018, a video's are read on first use, which must not be on the window's thread
    if not footage.states_rate and footage.count_frames() > 1:
        messages.tell(f"{footage.path.name} states no rate, so it plays at {footage.frame_rate_hz:g} frames/s.")
    denoised, calibration, marks = None, None, NO_MARKS
    if isinstance(footage, Recording):
        denoised, calibration = _own_stream(footage), calibrate_recording(footage, messages.tell)
        marks = marks_of(footage)
    if isinstance(footage, Recording) and footage.picture_rate_hz:
        pictures, trace = footage.picture_frames, _trace(footage)
        trace = [_with_motion(trace, picture) for picture in pictures] if trace else []
        return Contents(footage, [len(pictures)], first, trace, denoised, calibration, pictures, marks)
    counts = [each.count_frames() for each in footage.series]
    return Contents(footage, counts, first, _trace(footage), denoised, calibration, marks=marks)


def _with_motion(trace: list[TracePoint], picture: PictureFrames) -> TracePoint:
    """Not every frame of a fast sensor is metered."""
    return trace[picture.shown]._replace(motion_px=sum(trace[at].motion_px or 0 for at in picture.merged))


def _own_stream(recording: Recording) -> Footage | None:
    """Its denoised stream, if whole. One with gaps would show the wrong frame beside the raw one."""
    if not recording.has_raw or recording.description.get("keep") == "raw":
        return None if recording.has_raw else recording
    with suppress(InputError):
        stream = recording.denoised_as_measured()
        stated = recording.description.get("frame_count", recording.frame_count)
        if stream.count_frames() == len(recording.picture_frames) and recording.frame_count == stated:
            return stream
    recording.warn("The denoised stream does not match the raw one, so frames are denoised as they are shown")
    return None


def _trace(footage: Footage) -> list[TracePoint]:
    rows = footage.rows
    if all(row.motion_px is row.exposure_us is row.gain_db is None for row in rows):
        return []
    times_s = [((row.timestamp_ns or 0) - (rows[0].timestamp_ns or 0)) / 1e9 for row in rows]
    if len(set(times_s)) < len(rows):
        times_s = [position / footage.frame_rate_hz for position in range(len(rows))]
    return [
        TracePoint(time_s, row.motion_px, row.exposure_us, row.gain_db)
        for time_s, row in zip(times_s, rows, strict=True)
    ]
