"""The streaming denoiser, and `denoise`, which drives it over an iterable."""

import math
import numbers
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice, repeat
from types import TracebackType
from typing import Any, Self, cast

import cv2
import numpy as np

from .arrays import Pixels
from .colour.sensor import UNKNOWN, SensorColour
from .errors import InputError
from .exposure.meter import Measurement
from .frame import Frame, PixelFormat
from .methods.best.method import Best
from .methods.bm3d.method import Bm3d
from .methods.liu_freeman.method import LiuFreeman
from .methods.live.method import Live
from .methods.low_rank.method import LowRank
from .methods.portz.method import Portz
from .methods.restraint import restrain
from .no_data import filled_in, marked
from .noise.calibration import Calibration
from .noise.outliers import FRAMES_TO_CONFIRM, MEMORY_FRAMES
from .planes.layer import Output
from .planes.layout import ChannelLayout, DemosaicedLayout
from .samples import SWAPPED_BYTES, check_values, has_swapped_bytes
from .stream.balancing import Balancer
from .stream.frame_window import EPOCH_FRAMES, Context
from .stream.method import Method
from .timing import Stopwatch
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
_FROZEN = 2.5  # the least ratio of grain to noise that is worth telling of


@dataclass(frozen=True, eq=False)
class Denoised:
    """A `frame` as it went in, with its denoised `pixels` in the same format and the `sigma` of its noise.

    `effort_cut` is the one that it was made with. `frozen_sigma` is zero unless the picture has far more grain than
    changes from frame to frame, which cannot be told from detail and so stays.
    """

    frame: Frame
    pixels: Pixels
    sigma: float
    _weights: Pixels
    _weight_px: int
    effort_cut: int = 0
    _demosaiced: Pixels | None = None
    frozen_sigma: float = 0.0

    @cached_property
    def picture(self) -> Pixels:
        """The result as it is shown: HxWx3 RGB for a Bayer frame, in the frame's own type and units; else `pixels`."""
        if self._demosaiced is not None:
            return self._demosaiced
        return self.frame.pixel_format.demosaic(self.pixels, self.frame.colour)

    @property
    def weight_map(self) -> Pixels:
        """HxW float32: the share of each place that came from other frames, from 0 to 1."""
        height, width = self.pixels.shape[:2]
        return weights_within(self, (0, 0, width, height), (width, height))


def weights_within(result: Denoised, area: tuple[int, int, int, int], size: tuple[int, int]) -> Pixels:
    """The part (left, top, right, bottom) of the weight map, at another `size` (width, height)."""
    left, top, right, bottom = (side / result._weight_px for side in area)
    across, down = (right - left) / size[0], (bottom - top) / size[1]
    to_cells = np.array([[across, 0, left + across / 2 - 0.5], [0, down, top + down / 2 - 0.5]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(result._weights.clip(0, 1), to_cells, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


class Denoiser:
    """Takes frames one at a time and returns each `look_ahead` frames later; `flush` returns the rest.

    `strength` multiplies the noise level that the filters assume. It and `effort_cut`, which trades quality for
    speed in steps from 0 to `MAX_EFFORT_CUT`, may be changed between frames; a cut of -1 adds `live`'s network.
    `parameters` are the method's own, by name. `threads` defaults to all cores.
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
    ) -> None:
        check_settings(method, look_ahead, strength)
        if threads is not None and threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.strength, self.effort_cut = strength, 0
        self._method_name, self._look_ahead = method, look_ahead
        self._calibration, self._stopwatch = calibration, Stopwatch()
        self._workers = Workers(threads)
        weakref.finalize(self, self._workers.close)
        self._parameters = METHODS[method].parameter_type.of(method, parameters or {})
        self._method: Method | None = None
        self._balancer: Balancer | None = None
        self._done = 0
        self._marked: dict[int, tuple[Frame, Pixels]] = {}  # by number: a frame as it came, and its marks for no data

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
            frame = _frame_of(frame, self._method.window.next_number if self._method else 0)
        self._check(frame, sigma)
        given, (frame, marks) = frame, _without_marks(frame)
        if self._method and not self._method.window.context.layout.suits(frame.pixels):
            number, rest = self._method.window.next_number, self.flush()
            self._begin(frame, number)
            return rest + self.push(given, sigma, hurry=hurry, measurement=measurement)
        method = self._method or self._begin(frame, 0)
        window = method.window
        if marks is not None:
            self._marked[window.next_number] = given, marks
        pyramid = measurement._pyramid if measurement and measurement.frame.pixels is frame.pixels else None
        add, ready = partial(window.add, frame, sigma, self.strength, pyramid), window.next_number - method.delay
        finished = self._balance(method, frame, sigma) if self._balancer else []
        if not (hurry and window.is_settled):
            add()
            return finished + self._finish(method, ready + 1)
        self._workers.run([lambda: finished.extend(self._finish(method, ready)), add])
        return finished

    def flush(self) -> list[Denoised]:
        """End the stream and get the frames still inside. The next `push` starts a new one, of any size."""
        rest: list[Denoised] = []
        if method := self._method:
            rest += self._finish(method, method.window.next_number - method.delay)
            while self._done < method.window.next_number:
                if self._balancer and (merged := method.window.frames.get(self._done + method.lead)):
                    self._balancer.follow(merged.frame, merged.number)
                    self._balancer.apply_to(method)
                rest += self._finish(method, self._done + 1)
        self._method, self._done = None, 0
        return rest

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
        """The results that `run` would give for a piece of a stream; exactly so if the noise is known.

        `read(start)` gives the stream's frames from `start` on. The piece must start at a multiple of 64.
        """
        if piece.start % EPOCH_FRAMES:
            raise InputError(f"a piece must start at a multiple of {EPOCH_FRAMES}, not at {piece.start}")
        first, _ = _without_marks(next(iter(read(0))))
        start = max(piece.start - self._begin(first, 0).reach - MEMORY_FRAMES - FRAMES_TO_CONFIRM, 0)
        stop = piece.stop + self._begin(first, start).delay
        return islice(self.run(islice(read(start), stop - start), sigma), piece.start - start, piece.stop - start)

    def close(self) -> None:
        """End the helper threads."""
        self._workers.close()
        self._method = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.close()

    def _begin(self, first: Frame, first_number: int) -> Method:
        if self._calibration and not self._calibration.fits(first.pixel_format, first.pixels.shape):
            raise InputError(f"the calibration is not for {_describe(first.pixels.shape, first.pixel_format)} frames")
        method = METHODS[self._method_name]
        layout = (DemosaicedLayout if first.pixel_format.is_bayer and method.demosaics else ChannelLayout)(
            first.pixels, first.pixel_format, self._workers
        )
        context = Context(layout, self._workers, self._stopwatch, self._calibration, first_number)
        self._marked.clear()
        self._method, self._done = method(context, self._look_ahead, self._parameters), first_number
        stated = self._calibration.colour.over(first.colour) if self._calibration else first.colour
        self._balancer = Balancer(layout, stated) if isinstance(layout, DemosaicedLayout) else None
        return self._method

    def _balance(self, method: Method, frame: Frame, sigma: float | None) -> list[Denoised]:
        """Before this frame is added. Returns the results that were overdue, if the gains change."""
        balancer, window = cast(Balancer, self._balancer), method.window
        due = window.next_number - method.delay
        with self._stopwatch("prepare"):
            # Pieces can equal the whole only where the noise is known. Then each epoch's gains owe nothing to the last.
            is_first_of_epoch = (window.next_number + method.reach) % EPOCH_FRAMES == 0
            if not window.frames or (is_first_of_epoch and window.knows_noise(frame, sigma)):
                balancer.restart(frame, window.next_number)
            else:  # by the next to be merged, since those before a change of light still need the old gains
                merged = window.frames.get(due + method.lead)
                balancer.follow(merged.frame if merged else frame, due + method.lead)
        overdue = self._finish(method, due) if balancer.has_moved else []
        balancer.apply_to(method)
        return overdue

    def _check(self, frame: Frame, sigma: float | None) -> None:
        if sigma is not None and not 0 <= sigma < math.inf:
            raise InputError(f"sigma must be zero or more, not {sigma}")
        check_values(frame, f"frame {frame.index}")
        if self._method:
            layout = self._method.window.context.layout
            if (frame.pixels.shape, frame.pixel_format) != (layout.frame_shape, layout.pixel_format):
                raise InputError(
                    f"frame {frame.index} is {_describe(frame.pixels.shape, frame.pixel_format)}, "
                    f"but the frames before it are {_describe(layout.frame_shape, layout.pixel_format)}"
                )

    def _finish(self, method: Method, until: int) -> list[Denoised]:
        finished, layout = [], method.window.context.layout
        while self._done < until:
            held = method.window.frames[self._done]
            effort_cut = method.effort_cut_for(self.effort_cut)
            result = method.denoise(held, effort_cut)
            with self._stopwatch("output"):
                layers = result.layers
                if method.needs_restraint and not isinstance(layers, Output):
                    restrain(method.window.context, held, method.window.planes_of(held), layers[0])
                if not isinstance(layers, Output):
                    layers = layout.output_of(layers, held.white_level, result.balance)
                pixels, picture = layers.finish()
                if method.events:
                    method.events.restore(held, pixels, picture)
            weight_px = result.weight_px * layout.pixel_px
            frozen = held.grain_sigma if held.grain_sigma > _FROZEN * held.sigma else 0.0
            facts = held.sigma, result.weights, weight_px, effort_cut
            frame, marks = self._marked.pop(self._done, (held.frame, None))
            if marks is not None:
                pixels[marks] = frame.pixels[marks]
            finished.append(Denoised(frame, pixels, *facts, picture, frozen))
            self._done += 1
        return finished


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
