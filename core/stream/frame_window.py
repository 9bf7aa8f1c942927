"""The frames that a method has in hand: as planes, with their noise and the motion between adjacent ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..frame import Frame, Pixels
from ..methods.live.merge import Slots
from ..motion.registration import Pyramid
from ..motion.tone import tone_table
from ..motion.tracking import Motion, View, global_motion, local_motion
from ..noise.calibration import Calibration
from ..noise.estimator import NoiseEstimator, Partner
from ..noise.outliers import FRAMES_TO_CONFIRM, Outliers
from ..noise.profile import NoiseProfile
from ..planes.kernels import block_means
from ..planes.layout import Layout
from ..timing import Stopwatch
from ..workers import Workers

# What is carried from frame to frame starts afresh this often, so that a stream can be denoised in pieces.
EPOCH_FRAMES = 64
# The share of white noise's variance that is left on each pyramid level.
_LEVEL_NOISE = np.array([1, 0.0747, *(0.0158 / 4**level for level in range(14))])
_SURPRISE = 1.5  # a ratio of sigmas that is worth preparing a frame again for


@dataclass(frozen=True, eq=False)
class Context:
    """What stays the same for a whole stream. `first_number` is where in it this piece starts."""

    layout: Layout
    workers: Workers
    stopwatch: Stopwatch
    calibration: Calibration | None = None
    first_number: int = 0


@dataclass(eq=False)
class HeldFrame:
    """One frame of the window. `white_level`, `stated_sigma` and `sigma` are in the frame's own units."""

    frame: Frame
    number: int
    slot: int
    white_level: float
    stated_sigma: float | None
    strength: float
    sigma: float = 0.0
    noise: NoiseProfile = field(init=False)
    view: View = field(init=False)
    links: dict[int, Motion] = field(default_factory=dict)  # to the frame before (-1) and after (1)


def _are_equal(first: Pixels, second: Pixels) -> bool:
    middle = len(first) // 2
    return np.array_equal(first[middle], second[middle]) and np.array_equal(first, second)


class FrameWindow:
    """Holds a frame with `past` before it, `future` after it, and one more that is being added.

    The slots has `spare_slots` after theirs, for the method's own use. A `plain` window leaves outliers and clipped
    samples as they are; `prefilter(channels, white_level)` may then deal with the outliers instead.
    """

    def __init__(
        self,
        context: Context,
        past: int,
        future: int,
        *,
        spare_slots: int = 0,
        plain: bool = False,
        prefilter: Callable[[Pixels, float], Pixels] | None = None,
    ) -> None:
        self.context, self.length, self._past = context, max(past + future + 2, FRAMES_TO_CONFIRM), past
        self._plain, self._prefilter = plain, prefilter
        layout = self._layout = context.layout
        self.slots = Slots(
            np.zeros((self.length + spare_slots, *layout.shape), np.float32),
            np.ones((self.length + spare_slots, layout.planes, *layout.grid), np.float32),
            np.ones((layout.planes, 8, 8), np.float32),
            layout.basis,
        )
        self.frames: dict[int, HeldFrame] = {}
        self.next_number = context.first_number
        self._estimator = NoiseEstimator(layout.basis, layout.first_white_level * layout.scale)
        self._outliers = Outliers(layout.pixel_format, context.calibration.hot_pixels if context.calibration else ())

    @property
    def is_settled(self) -> bool:
        """Whether `add` leaves the earlier frames alone, so that they can be denoised meanwhile."""
        return self.next_number - self.context.first_number >= FRAMES_TO_CONFIRM

    def add(self, frame: Frame, sigma: float | None, strength: float) -> None:
        layout, number, was_settled = self._layout, self.next_number, self.is_settled
        held = HeldFrame(frame, number, number % self.length, layout.white_level(frame.pixels), sigma, strength)
        if held.white_level * layout.scale > 1.5 * self._estimator.white:
            self._estimator = NoiseEstimator(layout.basis, held.white_level * layout.scale)
        self.frames.pop(number - self.length, None)
        previous = self.frames.get(number - 1)
        if known := self._known_noise(held):
            self._prepare(held, known)
        elif previous and _are_equal(frame.pixels, previous.frame.pixels):
            self._prepare(held, self._estimator.repeat())
        else:
            self._prepare(held, previous.noise if previous else NoiseProfile.white(0, layout.planes))
            assumed_sigma = held.sigma
            self._measure(held, previous)
            if not assumed_sigma / _SURPRISE <= held.sigma <= assumed_sigma * _SURPRISE:
                self._prepare(held, held.noise)
                self._measure(held, previous)
        if not self._plain:
            with self.context.stopwatch("prepare"):
                self._outliers.watch(frame.pixels, held.white_level, held.sigma)
        self.frames[number], self.next_number = held, number + 1
        if self.is_settled and not was_settled and (not known or len(self._outliers.found_hot)):
            self._revisit()

    def _revisit(self) -> None:
        """Give the first frames what has been learnt since of the noise and the hot pixels."""
        for held in self.frames.values():
            self._prepare(held, held.noise)
        for held in self.frames.values():
            other = self.frames.get(held.number - 1) or self.frames[held.number + 1]
            if self._known_noise(held):
                continue
            if _are_equal(held.frame.pixels, other.frame.pixels):
                self._set_noise(held, self._estimator.repeat())
            else:
                self._measure(held, other)

    def _known_noise(self, held: HeldFrame) -> NoiseProfile | None:
        layout, calibration = self._layout, self.context.calibration
        if held.stated_sigma is not None:
            return NoiseProfile.white((held.stated_sigma * layout.scale) ** 2, layout.planes)
        if calibration and calibration.independent_noise and held.frame.gain_db is not None:
            values = np.linspace(0, 1, 33) ** 2 * held.white_level
            curves = np.tile(calibration.variance(values, held.frame.gain_db) * layout.scale**2, (layout.planes, 1))
            return replace(NoiseProfile.white(0, layout.planes), levels=values * layout.scale, curves=curves)
        return None

    def _prepare(self, held: HeldFrame, noise: NoiseProfile) -> None:
        """Make the frame's planes and link it to the frame before, on the assumption that it has this noise."""
        layout, planes = self._layout, self.slots.planes[held.slot]
        with self.context.stopwatch("prepare"):
            white = held.white_level * layout.scale
            dark, middle, bright = (noise.sigma_at(share * white) / layout.scale for share in (0, 0.5, 1))
            pixels = (
                held.frame.pixels if self._plain else self._outliers.repair(held.frame.pixels, held.white_level, middle)
            )
            channels = layout.split(pixels)
            channels = self._prefilter(channels, held.white_level) if self._prefilter else channels
            layout.to_planes(
                channels, held.white_level, (0, 0) if self._plain and not self._prefilter else (dark, bright), planes
            )
            means = np.empty((layout.planes, *layout.grid), np.float32)
            block_means(planes, means)
            held.view = View(Pyramid(planes[0]), _LEVEL_NOISE, layout.channels_of(means), white)
            self._set_noise(held, noise)
        if previous := self.frames.get(held.number - 1):
            with self.context.stopwatch("motion"):
                self._link(previous, held)

    def _measure(self, held: HeldFrame, other: HeldFrame | None) -> None:
        with self.context.stopwatch("noise"):
            partner = None
            if other:
                motion = held.links[other.number - held.number]
                partner = Partner(self.slots.planes[other.slot], motion.offsets, tone_table(motion.tone))
            self._set_noise(held, self._estimator.measure(self.slots.planes[held.slot], held.view.means, partner))

    def _set_noise(self, held: HeldFrame, noise: NoiseProfile) -> None:
        variance = noise.variance_at(held.view.means.mean(axis=0))
        self.slots.variance[held.slot] = np.maximum(variance * held.strength**2, self._layout.least_variance)
        held.noise, held.sigma = noise, math.sqrt(variance.mean()) / self._layout.scale
        on_levels = (variance[0].mean() + self._layout.least_variance) * _LEVEL_NOISE
        on_levels[1:] *= noise.spectrum[0, :3, :3].mean()
        held.view = replace(held.view, noise=on_levels)

    def _link(self, previous: HeldFrame, held: HeldFrame) -> None:
        # The first link that an epoch's frames use owes nothing to those before it.
        carries_on = -1 in previous.links and (previous.number + self._past) % EPOCH_FRAMES
        model, tone = global_motion(
            previous.view, held.view, np.linalg.inv(previous.links[-1].model) if carries_on else None
        )

        def link(source: HeldFrame, target: HeldFrame, model: Pixels) -> None:
            source.links[target.number - source.number] = local_motion(source.view, target.view, model, bool(tone))

        self.context.workers.run(
            [partial(link, previous, held, model), partial(link, held, previous, np.linalg.inv(model))]
        )
