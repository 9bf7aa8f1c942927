"""The streaming denoiser, and `denoise`, which drives it over an iterable."""

import math
import numbers
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice, repeat
from types import TracebackType
from typing import Any, Self

import numpy as np

from .analysis.window import EPOCH_FRAMES, Context
from .arrays import Pixels
from .chain import Chain
from .colour.sensor import UNKNOWN, SensorColour
from .denoised import Denoised
from .errors import InputError
from .exposure.meter import Measurement
from .frame import Frame, PixelFormat
from .methods.best.method import Best
from .methods.live.method import Live
from .methods.method import Method
from .methods.reference.bm3d.method import Bm3d
from .methods.reference.liu_freeman.method import LiuFreeman
from .methods.reference.low_rank.method import LowRank
from .methods.reference.portz.method import Portz
from .no_data import filled_in, marked
from .noise.calibration import Calibration
from .noise.outliers import FRAMES_TO_CONFIRM, MEMORY_FRAMES
from .planes.layout import ChannelLayout, DemosaicedLayout
from .samples import SWAPPED_BYTES, check_values, has_swapped_bytes
from .stacking.moments import check_picture_rate, picture_number
from .stacking.stacker import Stacker
from .timing import Stopwatch
from .vectors.compiling.kernel import expect
from .vectors.compiling.pool import Need
from .warmup import need_for_denoising
from .workers import Workers

METHODS: dict[str, type[Method]] = {
    "live": Live,
    "best": Best,
    "portz": Portz,
    "liu-freeman": LiuFreeman,
    "low-rank": LowRank,
    "bm3d": Bm3d,
}
DEFAULT_LOOK_AHEAD, MAX_LOOK_AHEAD = 5, 8
MIN_STRENGTH, MAX_STRENGTH = 0.1, 4.0
RUN_UP_FRAMES = 160  # of a piece: four times the memory of a canvas that moves
CONTEXT_FRAMES = 8  # that are denoised on either side of a few wanted ones, to lend them their detail


class Denoiser:
    """Takes frames one at a time and returns each `look_ahead` frames later; `flush` returns the rest.

    `strength` multiplies the noise level that the filters assume. It and `effort_cut`, which trades quality for
    speed in steps from 0 to `MAX_EFFORT_CUT`, may be changed between frames; a cut of -1 adds `live`'s network.
    `parameters` are the method's own, by name. `threads` defaults to all cores.

    With a `picture_rate_hz`, frames are merged by their timestamps into so many results a second. A result's `frame`
    is the one whose moment and brightness it shows, and `look_ahead` counts pictures. `most_frames_a_picture` may be
    lowered between frames, to save time.
    """

    MAX_EFFORT_CUT = Live.deepest_effort_cut

    def __init__(
        self,
        method: str = "live",
        *,
        look_ahead: int = DEFAULT_LOOK_AHEAD,
        strength: float = 1.0,
        parameters: Mapping[str, object] | None = None,
        calibration: Calibration | None = None,
        threads: int | None = None,
        picture_rate_hz: float | None = None,
    ) -> None:
        check_settings(method, look_ahead, strength)
        check_picture_rate(picture_rate_hz)
        if picture_rate_hz and calibration:  # its noise is that of single frames
            calibration = replace(calibration, independent_noise=False)
        self._picture_rate_hz, self.most_frames_a_picture = picture_rate_hz, math.inf
        self._stacker: Stacker | None = None
        self._gathered: list[Frame] = []  # for the next picture
        self._gathered_sigma: float | None = None
        if threads is not None and threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.strength, self.effort_cut = strength, 0
        self._method_name, self._look_ahead = method, look_ahead
        self._calibration, self._stopwatch = calibration, Stopwatch()
        self._threads, self._workers = threads, Workers(threads)
        weakref.finalize(self, self._workers.close)
        self._parameters = METHODS[method].parameter_type.of(method, parameters or {})
        self._chain: Chain | None = None
        self._given: deque[tuple[Frame, Pixels | None]] = deque()  # the frames inside, each with its marks for no data

    @property
    def stage_seconds(self) -> dict[str, float]:
        """The time spent so far, by stage. Stages overlap in `run`, and when frames are pushed in a hurry."""
        return dict(self._stopwatch.seconds)

    def push(
        self,
        frame: Frame | Pixels,
        sigma: float | None = None,
        *,
        hurry: bool = False,
        measurement: Measurement | None = None,
    ) -> list[Denoised]:
        """Add a frame, and get those that are ready. `sigma` is in the frame's own units; `None` estimates it.

        Say `hurry` when the next frame is already waiting: results then come one frame later, and cores idle less.
        A `Meter`'s `measurement` of the same pixels spares work, and changes nothing in the results.
        """
        check_settings(self._method_name, self._look_ahead, self.strength)
        if not isinstance(frame, Frame):
            if self._picture_rate_hz:
                raise InputError("a picture rate needs frames with timestamps, and an array has none")
            frame = _frame_of(frame, self._chain.next_number if self._chain else 0)
        self._check(frame, sigma)
        if not (rate_hz := self._picture_rate_hz):
            return self._push(frame, frame, sigma, hurry, measurement)
        last_ns, results = self._gathered[-1].timestamp_ns if self._gathered else None, []
        if last_ns == frame.timestamp_ns:
            raise InputError(f"a picture rate needs timestamps, and frame {frame.index} has that of the one before")
        if last_ns is not None and picture_number(last_ns, rate_hz) != picture_number(frame.timestamp_ns, rate_hz):
            results = self.end_picture(hurry=hurry)
        self._gathered.append(frame)
        self._gathered_sigma = sigma
        return results

    def end_picture(self, *, hurry: bool = False) -> list[Denoised]:
        """Say that no more frames will come for this picture, which spares waiting for the next one's first."""
        frames, sigma, self._gathered = self._gathered, self._gathered_sigma, []
        if not frames:
            return []
        if not self._stacker:
            self._expect(frames[0].pixel_format)
            self._stacker = Stacker(frames[0], self._workers)
        with self._stopwatch("stack"):
            filled = [_without_marks(frame)[0] for frame in frames]
            shown, mean, count = self._stacker.stack(filled, self.most_frames_a_picture)
        return self._push(frames[filled.index(shown)], mean, sigma and sigma / math.sqrt(count), hurry, None)

    def _push(
        self, given: Frame, taken: Frame, sigma: float | None, hurry: bool, measurement: Measurement | None
    ) -> list[Denoised]:
        """The `given` frame is that of the result, and the pixels are `taken` from another if that is a stack."""
        frame, marks = _without_marks(given) if taken is given else (taken, marked(given.pixels))
        rest = []
        if self._chain and not self._chain.layout.suits(frame.pixels):
            number, rest = self._chain.next_number, self._flush_chain()
            self._begin(frame, number)
        chain = self._chain or self._begin(frame, 0)
        self._given.append((given, marks))
        registration = measurement.registration if measurement and measurement.frame.pixels is frame.pixels else None
        chain.effort_cut = self.effort_cut
        return rest + self._as_given(chain.push(frame, sigma, self.strength, registration, hurry))

    def catch_up(self) -> None:
        """Do now what the next `push` would begin with. Call it while waiting for a frame, to get its result sooner."""
        if self._chain:
            self._chain.method.analyser.learn()

    def flush(self) -> list[Denoised]:
        """End the stream and get the frames still inside. The next `push` starts a new one, of any size."""
        results, self._stacker = self.end_picture(), None
        return results + self._flush_chain()

    def _flush_chain(self) -> list[Denoised]:
        chain, self._chain = self._chain, None
        if chain:
            chain.effort_cut = self.effort_cut
        return self._as_given(chain.flush()) if chain else []

    def run(self, frames: Iterable[Frame | Pixels], sigma: float | Iterable[float] | None = None) -> Iterator[Denoised]:
        """Push all the frames and flush, lazily. `sigma` may also be one number a frame."""
        one_a_frame = isinstance(sigma, Iterable) and getattr(sigma, "ndim", 1) > 0
        sigmas: Iterator[Any] = iter(sigma) if isinstance(sigma, Iterable) and one_a_frame else repeat(sigma)
        for count, frame in enumerate(frames):
            try:
                frame_sigma = next(sigmas)
            except StopIteration:
                raise InputError(f"sigma has {count} values, but there are more frames than that") from None
            yield from self.push(frame, frame_sigma, hurry=self._look_ahead > 0)
        yield from self.flush()

    def run_piece(
        self, read: Callable[[int], Iterable[Frame]], piece: range, sigma: float | None = None
    ) -> Iterator[Denoised]:
        """The results that `run` would give for a piece of a stream. `read(start)` gives its frames from `start` on.

        `live` and `best` take a run-up, and come close. With their parameter `restart`, and with the other methods,
        the piece must start at a multiple of 64, and is exact if the noise is known.
        """
        if self._picture_rate_hz:
            raise InputError("a stream with a picture rate cannot be denoised in pieces")
        first, _ = _without_marks(next(iter(read(0))))
        method = self._begin(first, 0).method
        if (restarts := method.window.epochs.restarts) and piece.start % EPOCH_FRAMES:
            self._chain = None
            raise InputError(f"a piece must start at a multiple of {EPOCH_FRAMES}, not at {piece.start}")
        start = max(piece.start - (method.reach + MEMORY_FRAMES + FRAMES_TO_CONFIRM if restarts else RUN_UP_FRAMES), 0)
        stop = piece.stop + self._begin(first, start).method.delay
        return islice(self.run(islice(read(start), stop - start), sigma), piece.start - start, piece.stop - start)

    def close(self) -> None:
        """End the helper threads."""
        self._workers.close()
        self._chain, self._stacker, self._gathered = None, None, []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.close()

    def _expect(self, pixel_format: PixelFormat) -> None:
        """Whoever allows it one thread would not want a process on each core."""
        expect(self._need(pixel_format) if self._threads != 1 else None)

    def _need(self, pixel_format: PixelFormat) -> Need:
        stacks = bool(self._picture_rate_hz)
        return need_for_denoising(Denoiser, self._method_name, self._parameters, pixel_format, stacks)

    def _begin(self, first: Frame, first_number: int) -> Chain:
        if self._calibration and not self._calibration.fits(first.pixel_format, first.pixels.shape):
            raise InputError(f"the calibration is not for {_describe(first.pixels.shape, first.pixel_format)} frames")
        self._expect(first.pixel_format)
        method = METHODS[self._method_name]
        layout = (DemosaicedLayout if first.pixel_format.is_bayer and method.demosaics else ChannelLayout)(
            first.pixels, first.pixel_format, self._workers
        )
        context = Context(layout, self._workers, self._stopwatch, self._calibration, first_number)
        stated = self._calibration.colour.over(first.colour) if self._calibration else first.colour
        self._chain, self._given = Chain(method(context, self._look_ahead, self._parameters), stated), deque()
        return self._chain

    def _check(self, frame: Frame, sigma: float | None) -> None:
        if sigma is not None and not 0 <= sigma < math.inf:
            raise InputError(f"sigma must be zero or more, not {sigma}")
        check_values(frame, f"frame {frame.index}")
        if self._chain:
            before = self._chain.layout.frame_shape, self._chain.layout.pixel_format
        else:
            before = (first := (*self._gathered[:1], frame)[0]).pixels.shape, first.pixel_format
        if (frame.pixels.shape, frame.pixel_format) != before:
            raise InputError(
                f"frame {frame.index} is {_describe(frame.pixels.shape, frame.pixel_format)}, "
                f"but the frames before it are {_describe(*before)}"
            )

    def _as_given(self, results: list[Denoised]) -> list[Denoised]:
        for number, result in enumerate(results):
            frame, marks = self._given.popleft()
            if marks is not None:
                results[number] = replace(result, frame=frame, pixels=np.where(marks, frame.pixels, result.pixels))
            elif frame is not result.frame:
                results[number] = replace(result, frame=frame)
        return results


def _frame_of(array: Pixels, index: int, stated: PixelFormat | None = None, colour: SensorColour = UNKNOWN) -> Frame:
    pixels = np.array(array)  # a copy, since a caller may fill the same buffer again
    frame = Frame(pixels, stated or PixelFormat.of(pixels), index=index, colour=colour)
    if index == 0 and frame.pixels.dtype == np.uint16 and has_swapped_bytes(frame.pixels):
        warnings.warn(f"frame 0 {SWAPPED_BYTES}", stacklevel=3)
    return frame


def _without_marks(frame: Frame) -> tuple[Frame, Pixels | None]:
    marks = marked(frame.pixels)
    return frame if marks is None else replace(frame, pixels=filled_in(frame.pixels, marks)), marks


def _describe(shape: tuple[int, ...], pixel_format: PixelFormat) -> str:
    return f"{shape[1]}x{shape[0]} {pixel_format.name}"


def check_settings(method: str, look_ahead: int, strength: float) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    if not isinstance(look_ahead, numbers.Integral) or not 0 <= look_ahead <= MAX_LOOK_AHEAD:
        raise InputError(f"the look-ahead must be a whole number from 0 to {MAX_LOOK_AHEAD}, not {look_ahead}")
    if not MIN_STRENGTH <= strength <= MAX_STRENGTH:
        raise InputError(f"the strength must be from {MIN_STRENGTH} to {MAX_STRENGTH}, not {strength}")


def denoise(
    frames: Iterable[Pixels],
    sigma: float | Iterable[float] | None = None,
    method: str = "live",
    *,
    look_ahead: int = DEFAULT_LOOK_AHEAD,
    strength: float = 1.0,
    parameters: Mapping[str, object] | None = None,
    pixel_format: str | None = None,
    demosaic: bool = False,
    colour: SensorColour = UNKNOWN,
) -> Iterator[Pixels]:
    """Lazily yield one denoised array, of the same shape and type, for each of `frames`.

    Frames are HxW or HxWx3 (RGB); uint8, uint16 or float32. `sigma` is the noise's standard deviation in the
    frames' own units: a number, one number a frame, or `None` to estimate it. `pixel_format`, such as "BayerRG12",
    says that frames are a mosaic or use fewer bits than their type. With `demosaic`, a mosaic comes out as RGB.
    Its black level and balance are measured, unless `colour` states them.
    """
    denoiser = Denoiser(method, look_ahead=look_ahead, strength=strength, parameters=parameters)
    stated = PixelFormat.parse(pixel_format) if pixel_format else None
    inputs = (_frame_of(pixels, index, stated, colour) if stated else pixels for index, pixels in enumerate(frames))

    def results() -> Iterator[Pixels]:
        with denoiser:
            yield from (result.picture if demosaic else result.pixels for result in denoiser.run(inputs, sigma))

    return results()
