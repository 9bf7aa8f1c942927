"""Cleans each frame, makes its planes, and measures its noise, flicker and global motion.

Noise and motion need each other. So a frame is prepared with the last one's noise, and again if that was far off.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Pixels
from ..frame import Frame
from ..motion.matching import inverse
from ..motion.pyramid import Pyramid
from ..motion.registration import Registration
from ..motion.tracking import View, blocks_at_half_size, curve_between, global_motion
from ..noise.blocks import CurrentFrame
from ..noise.estimator import NoiseEstimator
from ..noise.outliers import FRAMES_TO_CONFIRM
from ..noise.profile import NoiseProfile
from ..noise.sampling import BAND
from ..planes.kernels import block_means
from .balancing import Balancing
from .cleaning import Cleaner
from .flicker import Flicker, by_line, clearest
from .frame_noise import NoiseModel
from .records import Analysed, Cleaned, Entry, Step
from .references import references_of
from .window import FrameWindow, spread_over_bands

_THOROUGH_EVERY_FRAMES = 8
_VISIBLE_GRAIN = 1.5  # a sigma in working units
_SURPRISE = 1.5  # a ratio of sigmas that is worth preparing a frame again for


class Analyser:
    """Fills a window. `reach` is how far back an epoch's first result draws on frames."""

    def __init__(self, window: FrameWindow, reach: int, cleaner: Cleaner, flicker: Flicker | None = None) -> None:
        self._window, self._reach, self._cleaner, self._flicker = window, reach, cleaner, flicker
        self._frames, self._layout, self._stopwatch = window.frames, window.context.layout, window.context.stopwatch
        self._estimator = self._new_estimator()
        self.noise_model = NoiseModel(window.context, Balancing())
        self._unwatched: tuple[Analysed, dict[int, Analysed]] | None = None
        self.next_number, self._give_way = window.context.first_number, window.context.workers.give_way

    @property
    def is_settled(self) -> bool:
        """Whether `add` leaves the earlier frames alone, so that they can be rendered meanwhile."""
        return self.next_number - self._window.context.first_number >= FRAMES_TO_CONFIRM

    def add(self, frame: Frame, sigma: float | None, strength: float, registration: Registration | None = None) -> None:
        self.learn()
        layout, number, was_settled = self._layout, self.next_number, self.is_settled
        if layout.first_white_level != frame.white_level:
            registration = None  # its pyramid is on another scale
        white = layout.white_level(frame.pixels)
        gains = self.noise_model.gains(frame, sigma, white)
        entry = Entry(frame, number, number % self._window.length, white, sigma, strength, registration, *gains)
        self._frames.pop(number - self._window.length, None)
        known = self.noise_model.known_profile(entry)
        analysed = self._prepare(entry, known) if known else self._with_measured_noise(entry)
        self._store_variance(analysed)
        self._unwatched = analysed, dict(self._frames)
        self._frames[number], self.next_number = analysed, number + 1
        if not was_settled:
            self.learn()
            if self.is_settled and (not known or self._cleaner.has_learnt):
                self.revisit()

    def learn(self) -> None:
        """Learn of the sensor from the frame that was added last. Only the next frames need that, so it can wait."""
        if unwatched := self._unwatched:
            self._unwatched = None
            with self._stopwatch("prepare"):
                self._cleaner.watch(*unwatched)

    def use_balancing(self, balancing: Balancing) -> None:
        """Use these gains for the frames to come; and for those in hand, once they are revisited."""
        if balancing.balance.curve != self.noise_model.balancing.balance.curve:
            self._estimator = self._new_estimator()
        self.noise_model = NoiseModel(self._window.context, balancing)

    def revisit(self) -> None:
        """Analyse the frames in hand again, with what has been learnt of balance, noise, hot pixels and pattern."""
        frames, model = self._frames, self.noise_model
        for number, old in frames.items():
            gain, red_blue_gain = model.gains(old.frame, old.stated_sigma, old.white_level)
            entry = replace(old, noise_gain=gain, red_blue_noise_gain=red_blue_gain)
            frames[number] = self._prepare(entry, model.known_profile(entry) or old.noise.profile)
        for number, analysed in frames.items():
            other = frames.get(number - 1) or frames.get(number + 1)
            if not model.is_known(analysed.frame, analysed.stated_sigma):
                is_repeat = other and _are_equal(analysed.frame.pixels, other.frame.pixels)
                analysed = (
                    self._with_noise(analysed, self._estimator.repeat())
                    if is_repeat
                    else self._measure(analysed, other)
                )
            self._store_variance(analysed)
            frames[number] = analysed

    def _new_estimator(self) -> NoiseEstimator:
        return NoiseEstimator(self._window.slots[0].basis, self._layout.white_noise[0])

    def _with_measured_noise(self, entry: Entry) -> Analysed:
        layout, previous = self._layout, self._frames.get(entry.number - 1)
        if previous and _are_equal(entry.frame.pixels, previous.frame.pixels):
            analysed = self._with_noise(self._prepare(entry, profile := self._estimator.repeat()), profile)
        else:
            profile = previous.noise.profile if previous else NoiseProfile.white(0, layout.white_noise[0])
            assumed = self._prepare(entry, profile)
            analysed = self._measure(assumed, previous)
            if not assumed.noise.sigma / _SURPRISE <= analysed.noise.sigma <= assumed.noise.sigma * _SURPRISE:
                analysed = self._measure(self._prepare(analysed, analysed.noise.profile), previous)
        if self._estimator.grain <= _VISIBLE_GRAIN**2:
            return analysed
        in_samples = self._estimator.grain / layout.white_noise[0][:, BAND].mean() / analysed.noise_gain
        slope = 1 if analysed.noise.slopes is None else float(analysed.noise.slopes.mean())
        return analysed.changed(grain_sigma=math.sqrt(in_samples) / layout.scale / slope)

    def _prepare(self, entry: Entry, profile: NoiseProfile) -> Analysed:
        """Make the frame's planes and link it to the frame before, on the assumption that it has this noise."""
        layout, (balance, saturation, _) = self._layout, self.noise_model.balancing
        with self._stopwatch("prepare"):
            sigmas, usual_sigma = self.noise_model.sigmas_of(entry, profile)
            cleaned = self._cleaner.clean(entry, sigmas)
            planes = self._window.layers_in(entry.slot)
            layout.to_planes(cleaned.samples, cleaned.clipping, usual_sigma, balance, saturation, planes)
        self._give_way()
        with self._stopwatch("prepare"):
            pyramid = None
            if layout.pixel_px == 1 and balance.is_neutral and not cleaned.is_much_changed:
                metered = entry.registration
                pyramid = metered.pyramid if metered else Pyramid.of_frame(entry.frame.pixels, layout.scale)
            analysed = self._look_at(entry, cleaned, profile, pyramid, None)
        self._give_way()
        if previous := self._frames.get(entry.number - 1):
            with self._stopwatch("motion"):
                analysed = self._link(previous, analysed)
                if self._flicker and self._flicker.is_due(analysed.number):
                    analysed = self._level_rows(self._flicker, previous, analysed)
        self._give_way()
        return analysed

    def _look_at(
        self, entry: Entry, cleaned: Cleaned, profile: NoiseProfile, pyramid: Pyramid | None, row_gains: Floats | None
    ) -> Analysed:
        """A record of the planes that are in the entry's slot. It keeps the links of one that was analysed before."""
        layout, planes = self._layout, self._window.slots[0].planes[entry.slot]
        block_means(planes, means := np.empty((layout.planes, *layout.grid), np.float32))
        means = layout.channels_of(means)
        if (previous := self._frames.get(entry.number - 1)) and profile is previous.noise.profile:
            noise, on_levels = previous.noise, previous.view.noise  # until it has been measured
        else:
            noise, on_levels = self.noise_model.of_frame(entry, profile, means, row_gains)
        pyramid = pyramid or Pyramid.of_plane(planes[0], layout.height, layout.width)
        view = View(planes[0], pyramid, on_levels, means, entry.white_level * layout.scale)
        found: dict[str, Any] = {"cleaned": cleaned, "view": view, "noise": noise, "row_gains": row_gains}
        found["balance"] = self.noise_model.balancing.balance
        return Analysed(**vars(entry) | found)

    def _level_rows(self, flicker: Flicker, previous: Analysed, analysed: Analysed) -> Analysed:
        """If the light flickers, make each row as bright as it is in the frame before, and link the two again."""
        own, before, white = analysed.view.means.mean(axis=0), previous.view.means.mean(axis=0), analysed.view.white
        model = analysed.step_to(previous).model
        models = [model, previous.to_previous.model if previous.to_previous else np.eye(3)]
        flicker.note(clearest(own, previous.captured_levels, models, white))
        if not flicker.is_on or not (found := clearest(own, before, models, white)):
            return analysed
        for _ in range(2):  # the second time by the right motion
            gains, earlier = flicker.gains(found.by_row), analysed.row_gains
            for number, planes in enumerate(self._window.layers_in(analysed.slot)):
                lines = planes.shape[1]
                planes *= (1 if earlier is None else by_line(earlier, number, lines)) / by_line(gains, number, lines)
                self._layout.layers[number].mirror(planes)
            analysed = self._link(
                previous, self._look_at(analysed, analysed.cleaned, analysed.noise.profile, None, gains)
            )
            guess, model = model, analysed.step_to(previous).model
            if np.abs(model - guess)[:2, 2].max() < 0.5 or not (found := clearest(own, before, [model], white)):
                break
        return analysed

    def _measure(self, analysed: Analysed, other: Analysed | None) -> Analysed:
        current = CurrentFrame(
            self._window.planes_of(analysed), analysed.view.means, analysed.view.white, analysed.row_gains
        )
        references = references_of(analysed, other, self._window) if other else None
        with self._stopwatch("noise"):
            return self._with_noise(analysed, self._estimator.measure(current, references, analysed.frame.gain_db))

    def _with_noise(self, analysed: Analysed, profile: NoiseProfile) -> Analysed:
        noise, on_levels = self.noise_model.of_frame(analysed, profile, analysed.view.means, analysed.row_gains)
        return analysed.changed(noise=noise, view=replace(analysed.view, noise=on_levels))

    def _store_variance(self, analysed: Analysed) -> None:
        with self._stopwatch("noise"):
            variance, (main, *others) = analysed.noise.variance, self._window.slots
            spread_over_bands(variance, main.variance[analysed.slot])
            for slots, layer in zip(others, self._layout.layers[1:], strict=True):
                spread_over_bands(blocks_at_half_size(variance[0], layer.grid)[None], slots.variance[analysed.slot])

    def _link(self, previous: Analysed, analysed: Analysed) -> Analysed:
        # The first link that an epoch's frames use owes nothing to those before it.
        last_step = None if self._window.epochs.begins_at(previous.number + self._reach) else previous.to_previous
        guess = inverse(last_step.model) if last_step else None
        is_thorough = analysed.number % _THOROUGH_EVERY_FRAMES == 0
        model, curve = global_motion(previous.view, analysed.view, guess, is_thorough, analysed.registration)
        back = Step(inverse(model), curve and curve_between(analysed.view, previous.view, inverse(model)))
        return analysed.changed(from_previous=Step(model, curve), to_previous=back)


def _are_equal(first: Pixels, second: Pixels) -> bool:
    middle = len(first) // 2
    return np.array_equal(first[middle], second[middle]) and np.array_equal(first, second)
