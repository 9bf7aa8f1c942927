"""The frames that a method has in hand: as planes, with their noise and the motion between adjacent ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..arrays import Floats, Pixels
from ..frame import Frame
from ..motion.matching import inverse
from ..motion.pyramid import Pyramid
from ..motion.tracking import (
    Motion,
    View,
    blocks_at_half_size,
    extend,
    global_motion,
    local_motion,
    tone_between,
    turn_back,
)
from ..noise.calibration import Calibration
from ..noise.estimator import NoiseEstimator
from ..noise.outliers import FRAMES_TO_CONFIRM
from ..noise.profile import NoiseProfile, usual_variance
from ..noise.sampling import BAND
from ..noise.subject import Subject
from ..planes.kernels import block_means
from ..planes.layout import Layout
from ..timing import Stopwatch
from ..workers import Workers
from .cleaning import Cleaner
from .flicker import Flicker, by_line, clearest
from .held_frame import HeldFrame
from .partners import partners_of
from .slots import new_slots

# What is carried from frame to frame starts afresh this often, so that a stream can be denoised in pieces.
EPOCH_FRAMES = 64
# The share of white noise's variance that is left at full size, at half size and so on.
_LEVEL_NOISE = np.array([1, 0.0747, *(0.0158 / 4**level for level in range(14))])
_THOROUGH_EVERY_FRAMES = 8
_VISIBLE_GRAIN = 1.5  # a sigma in working units
_SURPRISE = 1.5  # a ratio of sigmas that is worth preparing a frame again for
_SITE_SHARES = np.array([0.25, 0.5, 0.25])  # of red, green and blue in a mosaic
_USUAL_LEVEL = 0.25  # of white


@dataclass(frozen=True, eq=False)
class Context:
    """What stays the same for a whole stream. `first_number` is where in it this piece starts."""

    layout: Layout
    workers: Workers
    stopwatch: Stopwatch
    calibration: Calibration | None = None
    first_number: int = 0


def _are_equal(first: Pixels, second: Pixels) -> bool:
    middle = len(first) // 2
    return np.array_equal(first[middle], second[middle]) and np.array_equal(first, second)


class FrameWindow:
    """Holds a frame with `past` before it, `future` after it, and one more that is being added.

    `reach` is how far back an epoch's first result draws on frames, if that is more than `past`. Each layer has
    `spare_slots` after the frames', for the method's own use. A `plain` window leaves outliers, pattern and clipped
    samples as they are; `prefilter(pixels, white_level)` may then deal with the outliers instead.
    """

    def __init__(
        self,
        context: Context,
        past: int,
        future: int,
        *,
        reach: int = 0,
        spare_slots: int = 0,
        plain: bool = False,
        prefilter: Callable[[Pixels, float], Pixels] | None = None,
    ) -> None:
        self.context, self.length, self._reach = context, max(past + future + 2, FRAMES_TO_CONFIRM), max(past, reach)
        self._plain = plain
        layout = self._layout = context.layout
        self.slots = [new_slots(self.length + spare_slots, layer) for layer in layout.layers]
        self.frames: dict[int, HeldFrame] = {}
        self.next_number = context.first_number
        self._estimator = NoiseEstimator(self.slots[0].basis, layout.white_noise[0])
        self._flicker = Flicker()
        self.colour_noise: Floats = np.ones(3)  # `Detail.noise`, for frames whose noise is measured
        self._cleaner = Cleaner(layout, context.calibration, plain, prefilter)

    @property
    def is_settled(self) -> bool:
        """Whether `add` leaves the earlier frames alone, so that they can be denoised meanwhile."""
        return self.next_number - self.context.first_number >= FRAMES_TO_CONFIRM

    def planes_of(self, held: HeldFrame) -> Floats:
        """Of the main layer."""
        planes: Floats = self.slots[0].planes[held.slot]
        return planes

    def layers_of(self, held: HeldFrame) -> list[Floats]:
        return [slots.planes[held.slot] for slots in self.slots]

    def add(self, frame: Frame, sigma: float | None, strength: float, pyramid: Pyramid | None = None) -> None:
        """`pyramid` is the frame's own, if the meter has made it already."""
        layout, number, was_settled = self._layout, self.next_number, self.is_settled
        if layout.first_white_level != frame.white_level:
            pyramid = None  # it is on another scale
        held = HeldFrame(
            frame, number, number % self.length, layout.white_level(frame.pixels), sigma, strength, pyramid
        )
        self.frames.pop(number - self.length, None)
        previous = self.frames.get(number - 1)
        self._note_noise_gains(held)
        if known := self._known_noise(held):
            self._prepare(held, known)
        elif previous and _are_equal(frame.pixels, previous.frame.pixels):
            self._prepare(held, self._estimator.repeat())
            self._set_noise(held, held.noise)
        else:
            self._prepare(held, previous.noise if previous else NoiseProfile.white(0, layout.white_noise[0]))
            assumed_sigma = held.sigma
            self._measure(held, previous)
            if not assumed_sigma / _SURPRISE <= held.sigma <= assumed_sigma * _SURPRISE:
                self._prepare(held, held.noise)
                self._measure(held, previous)
        self._fill_variance(held)
        if not known and self._estimator.grain > _VISIBLE_GRAIN**2:
            in_samples = self._estimator.grain / layout.white_noise[0][:, BAND].mean() / held.noise_gain
            held.grain_sigma = math.sqrt(in_samples) / layout.scale
        with self.context.stopwatch("prepare"):
            self._cleaner.watch(held, self.frames)
        self.frames[number], self.next_number = held, number + 1
        if self.is_settled and not was_settled and (not known or self._cleaner.has_learnt):
            self.revisit()

    def motion(self, held: HeldFrame, side: int) -> Motion:
        """To the frame before (-1) or after (1), which must be in the window. It is found when first asked for."""
        if side not in held.motions:
            with self.context.stopwatch("motion"):
                other = self.frames[held.number + side]
                held.motions[side] = local_motion(
                    held.view, other.view, held.models[side], held.tones[side], held.moving
                )
        return held.motions[side]

    def motion_back(self, held: HeldFrame) -> Motion:
        """To the frame before; quickly, if the motion from there is known."""
        previous = self.frames[held.number - 1]
        if 1 not in previous.motions:
            return self.motion(held, -1)
        with self.context.stopwatch("motion"):
            way = held.view, previous.view, held.models[-1], held.tones[-1]
            return turn_back(*way, held.moving, previous.motions[1])

    def follow(self, held: HeldFrame, side: int, count: int, is_far: bool = True) -> list[tuple[HeldFrame, Motion]]:
        """Up to `count` frames on one side, from near to far, each with the motion from `held` to it.

        Unless the way `is_far`, errors in the motion of the whole do not add up to much, and are left.
        """
        found: list[tuple[HeldFrame, Motion]] = []
        while len(found) < count and (other := self.frames.get(held.number + side * (len(found) + 1))):
            motion = self.motion(self.frames[other.number - side], side)
            if found:
                with self.context.stopwatch("motion"):
                    steps, direction = (found[-1][1], motion), (-1) ** (len(found) + 1)
                    motion = extend(held.view, other.view, *steps, direction, held.moving, refine_model=is_far)
            found.append((other, motion))
        return found

    def revisit(self) -> None:
        """Give the frames what has been learnt since of the balance, the noise, hot pixels and fixed pattern."""
        for held in self.frames.values():
            self._note_noise_gains(held)
            self._prepare(held, self._known_noise(held) or held.noise)
        for held in self.frames.values():
            other = self.frames.get(held.number - 1) or self.frames.get(held.number + 1)
            if self._known_noise(held):
                pass
            elif other and _are_equal(held.frame.pixels, other.frame.pixels):
                self._set_noise(held, self._estimator.repeat())
            else:
                self._measure(held, other)
            self._fill_variance(held)

    def knows_noise(self, frame: Frame, sigma: float | None) -> bool:
        calibration = self.context.calibration
        return sigma is not None or bool(calibration and calibration.independent_noise and frame.gain_db is not None)

    def _known_noise(self, held: HeldFrame) -> NoiseProfile | None:
        layout = self._layout
        if not self.knows_noise(held.frame, held.stated_sigma):
            return None
        if held.stated_sigma is not None:
            return NoiseProfile.white(held.noise_gain * (held.stated_sigma * layout.scale) ** 2, layout.white_noise[0])
        values = np.linspace(0, 1, 33) ** 2 * held.white_level
        curve = _SITE_SHARES * (layout.balance.gains * layout.scale) ** 2 @ self._calibrated_variance(held, values)
        return NoiseProfile(values * layout.scale, np.tile(curve, (layout.planes, 1)), layout.white_noise[0])

    def _calibrated_variance(self, held: HeldFrame, values: Floats) -> Floats:
        """[colour, value]: of the frame's samples, where it is grey and green has these values."""
        balance, calibration = self._layout.balance, cast(Calibration, self.context.calibration)
        by_colour = (values - balance.offsets[:, None]) / balance.gains[:, None]
        return calibration.variance(by_colour, held.frame.gain_db or 0.0)

    def _note_noise_gains(self, held: HeldFrame) -> None:
        if (balance := self._layout.balance).is_neutral:
            held.noise_gain = held.red_blue_noise_gain = 1.0
            return
        variance = np.ones(3) if held.stated_sigma is not None else self.colour_noise
        if held.stated_sigma is None and self.knows_noise(held.frame, None):
            variance = self._calibrated_variance(held, np.array([_USUAL_LEVEL * held.white_level]))[:, 0] + 1e-12
        balanced = variance * balance.gains**2 / (_SITE_SHARES @ variance)
        held.noise_gain, held.red_blue_noise_gain = float(_SITE_SHARES @ balanced), float(balanced[::2].mean())

    def _prepare(self, held: HeldFrame, noise: NoiseProfile) -> None:
        """Make the frame's planes and link it to the frame before, on the assumption that it has this noise."""
        layout, planes = self._layout, self.layers_of(held)
        with self.context.stopwatch("prepare"):
            white, to_samples = held.white_level * layout.scale, math.sqrt(self._in_samples(noise)) / layout.scale
            dark, middle, bright = (noise.sigma_at(share * white) * to_samples for share in (0, 0.5, 1))
            self._cleaner.clean(held, [sigma / math.sqrt(held.noise_gain) for sigma in (dark, middle, bright)])
            layout.to_planes(held.samples, held.clipping, (dark + bright) / 2, planes)
            held.row_gains = None
            if layout.pixel_px > 1 or held.is_much_changed or not layout.balance.is_neutral:
                self._look_at(held, noise, None)
            else:
                held.raw_pyramid = held.raw_pyramid or Pyramid.of_frame(held.frame.pixels, layout.scale)
                self._look_at(held, noise, held.raw_pyramid)
        if previous := self.frames.get(held.number - 1):
            with self.context.stopwatch("motion"):
                self._link(previous, held)
                if not self._plain and self._flicker.is_due(held.number):
                    self._level_rows(previous, held)

    def _look_at(self, held: HeldFrame, noise: NoiseProfile, pyramid: Pyramid | None) -> None:
        layout, planes = self._layout, self.planes_of(held)
        pyramid = pyramid or Pyramid.of_plane(planes[0], layout.height, layout.width)
        block_means(planes, means := np.empty((layout.planes, *layout.grid), np.float32))
        held.view = View(planes[0], pyramid, _LEVEL_NOISE, layout.channels_of(means), held.white_level * layout.scale)
        if (previous := self.frames.get(held.number - 1)) and noise is previous.noise:  # until it has been measured
            held.noise, held.sigma, held.view = noise, previous.sigma, replace(held.view, noise=previous.view.noise)
        else:
            self._set_noise(held, noise)

    def _level_rows(self, previous: HeldFrame, held: HeldFrame) -> None:
        """If the light flickers, make each row as bright as it is in the frame before, and link the two again."""
        own, before, white = held.view.means.mean(axis=0), previous.view.means.mean(axis=0), held.view.white
        models = [held.models[-1], previous.models.get(-1, np.eye(3))]
        self._flicker.note(clearest(own, previous.captured_levels, models, white))
        if not self._flicker.is_on or not (found := clearest(own, before, models, white)):
            return
        for _ in range(2):  # the second time by the right motion
            gains, earlier, model = self._flicker.gains(found.by_row), held.row_gains, held.models[-1]
            for number, (slots, layer) in enumerate(zip(self.slots, self._layout.layers, strict=True)):
                planes, lines = slots.planes[held.slot], layer.shape[1]
                planes *= (1 if earlier is None else by_line(earlier, number, lines)) / by_line(gains, number, lines)
                layer.mirror(planes)
            held.row_gains = gains
            self._look_at(held, held.noise, None)
            self._link(previous, held)
            is_settled = np.abs(held.models[-1] - model)[:2, 2].max() < 0.5
            if is_settled or not (found := clearest(own, before, [held.models[-1]], white)):
                break

    def _measure(self, held: HeldFrame, other: HeldFrame | None) -> None:
        view, partners = held.view, None
        subject = Subject(self.planes_of(held), view.means, view.white, held.row_gains)
        if other:
            partners = partners_of(held, other, self.frames, self.slots[0].planes)
        with self.context.stopwatch("noise"):
            self._set_noise(held, self._estimator.measure(subject, partners, held.frame.gain_db))

    def _in_samples(self, noise: NoiseProfile) -> float:
        """The variance of the frame's samples for each unit of a profile's. They differ after demosaicing."""
        if len(self.slots) == 1:
            return 1.0
        return float(noise.spectrum[0, BAND].mean() / self._layout.white_noise[0][0, BAND].mean())

    def _set_noise(self, held: HeldFrame, noise: NoiseProfile) -> None:
        layout, in_samples = self._layout, self._in_samples(noise)
        variance = noise.variance_at(noise.steadied(held.captured_levels))
        if noise.unevenness is not None:
            variance = variance * noise.unevenness
        usual, where_textured = usual_variance(variance, held.view.means, held.view.white)
        held.noise, held.sigma = noise, math.sqrt(usual * in_samples / held.noise_gain) / layout.scale
        if held.row_gains is not None:
            variance = variance / held.row_gains[:, None] ** 2
        held.variance = np.maximum(variance * held.strength**2, layout.least_variance, dtype=np.float32)
        # Of a mosaic's two planes of colour, the first has no green in it.
        by_plane = np.array([[[in_samples * held.red_blue_noise_gain / held.noise_gain]], [[in_samples]]], np.float32)
        held.spectra = [noise.spectrum, *(table * by_plane for table in layout.white_noise[1:])]
        on_levels = (where_textured + layout.least_variance) * _LEVEL_NOISE
        on_levels[1:] *= noise.spectrum[0, :3, :3].mean()
        held.view = replace(held.view, noise=on_levels)

    def _fill_variance(self, held: HeldFrame) -> None:
        with self.context.stopwatch("noise"):
            self.slots[0].variance[held.slot] = held.variance[..., None]
            for slots, layer in zip(self.slots[1:], self._layout.layers[1:], strict=True):
                slots.variance[held.slot] = blocks_at_half_size(held.variance[0], layer.grid)[..., None]

    def _link(self, previous: HeldFrame, held: HeldFrame) -> None:
        # The first link that an epoch's frames use owes nothing to those before it.
        carries_on = -1 in previous.models and (previous.number + self._reach) % EPOCH_FRAMES
        guess = inverse(previous.models[-1]) if carries_on else None
        model, tone = global_motion(previous.view, held.view, guess, held.number % _THOROUGH_EVERY_FRAMES == 0)
        previous.models[1], held.models[-1] = model, inverse(model)
        previous.tones[1], held.tones[-1] = tone, tone and tone_between(held.view, previous.view, held.models[-1])
        previous.motions.pop(1, None)
        held.motions.pop(-1, None)
