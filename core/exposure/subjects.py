"""Finds what moves on its own, and tells it from rain, leaves and flicker.

Once the scene's own motion is taken out, the difference of two frames shows only what has changed. A subject draws
the same figure into one difference after another, each time a step further on. Rain draws none that travels, and
leaves and screens keep changing in one place.
"""

import math
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from ..arrays import Affine, Grey
from ..motion.pyramid import Pyramid

_LONGEST_SIDE_PX, _SHORTEST_SIDE_PX = 200, 24  # of the level that is used
_WINDOW, _REACH = 0.2, 0.2  # shares of the longer side: what is compared, and how far it may move in a frame
_WINDOWS = 3
_SIGNIFICANT = 4.0  # a change, as a power over what is to be expected
_EDGE_TOLERANCE, _LIGHT_TOLERANCE = 0.15, 0.04  # of a gradient, for misregistration; of the level
_DARK = 0.1  # of the mean
_SMALLEST_CHANGE = 0.0012  # of the picture
_RESTLESS, _RESTLESS_FRAMES = 0.65, 20  # a place that has changed in such a share of about so many frames
_ALIKE, _ALIKE_BEHIND = 0.5, 0.35  # correlations
_EMPTY = 0.25  # of the window's change
_SHORTER_BONUS = 0.1  # over the whole reach: along an edge, all steps match alike
_VEER, _VEER_PX = 0.3, 0.7  # how far a step may differ from the last: a share of it, and pixels of the level
_LEAST_TRAVEL = 0.025  # of the longer side
# Each sighting is evidence by as much as its correlation exceeds the first. Among stray changes, more is needed.
_BY_CHANCE, _ENOUGH, _ENOUGH_IN_CLUTTER, _LOST_BY_A_MISS = 0.45, 0.35, 1.2, 0.3
_CLUTTERED, _CLUTTER_FRAMES = 0.35, 8  # the share of frames with stray changes, among about so many

Window: TypeAlias = tuple[slice, slice]


class _Track(NamedTuple):
    """Places and steps are x + iy, in pixels of the level. `travel` is against the scene."""

    place: complex
    step: complex
    travel: complex
    evidence: float


class SubjectFinder:
    """Give it every pair of frames, in order."""

    def __init__(self) -> None:
        self._figure: Grey = np.zeros((0, 0), np.float32)
        self._restless: Grey = self._figure
        self._tracks: list[_Track] = []
        self._frames, self._clutter = 0, 0.0

    def fastest_px(self, previous: Pyramid, current: Pyramid, model: Affine) -> float:
        """How far the fastest subject has moved in the picture; zero if there is none. `model` is the scene's."""
        level = next((n for n in range(len(current.levels)) if _fits(current.picture(n))), len(current.levels) - 1)
        if min(shape := current.picture(level).shape) < _SHORTEST_SIDE_PX:
            return 0.0
        if shape != self._figure.shape:
            self._figure, self._restless, self._frames = np.zeros(shape, np.float32), np.zeros(shape, np.float32), 0
        model = model[:2] * (1, 1, 1 / (2 << level))
        before, self._figure = self._figure, _figure(previous.picture(level), current.picture(level), model)
        windows = _busiest_windows(self._figure * self._is_calm(model))
        seen = [track for window in windows if (track := self._sighting(before, window, model))]
        enough = _ENOUGH_IN_CLUTTER if self._clutter > _CLUTTERED else _ENOUGH
        subjects = [each for each in seen if each.evidence > enough and abs(each.travel) > _LEAST_TRAVEL * max(shape)]
        strays = [
            window
            for window in windows
            if all(abs(_middle(window) - each.place) > 2 * _WINDOW * max(shape) for each in subjects)
        ]
        self._frames += 1
        self._clutter += (bool(strays) - self._clutter) / min(self._frames, _CLUTTER_FRAMES)
        self._tracks = seen + [
            _Track(place + step, step, travel, min(evidence, _ENOUGH_IN_CLUTTER) - _LOST_BY_A_MISS)
            for place, step, travel, evidence in self._tracks
            if evidence > _LOST_BY_A_MISS
        ]
        return (2 << level) * max((abs(each.step) for each in subjects), default=0.0)

    def _is_calm(self, model: Affine) -> Grey:
        """Where a change is news. The map moves with the scene."""
        restless = cv2.warpAffine(self._restless, model, self._restless.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        has_changed = cv2.dilate((self._figure != 0).view(np.uint8), np.ones((7, 3), np.uint8))
        self._restless = restless + (has_changed - restless) / np.float32(min(self._frames + 1, _RESTLESS_FRAMES))
        return np.asarray(restless < _RESTLESS)

    def _sighting(self, before: Grey, window: Window, model: Affine) -> _Track | None:
        step, likeness = _step(self._figure, before, window)
        if likeness < _ALIKE or not _has_come_from(self._figure, before, window, step):
            return None
        place, side = _middle(window), window[0].stop - window[0].start
        own = step - (complex(*model @ (place.real, place.imag, 1)) - place)
        fitting = (
            track
            for track in self._tracks
            if abs(track.place + step - place) < side and abs(track.step - step) < _VEER * abs(step) + _VEER_PX
        )
        track = max(fitting, key=lambda track: track.evidence, default=_Track(place, step, own, 0))
        return _Track(place, step, track.travel + own, track.evidence + likeness - _BY_CHANCE)


def _middle(window: Window) -> complex:
    return complex(window[1].start + window[1].stop, window[0].start + window[0].stop) / 2


def _fits(picture: Grey) -> bool:
    return bool(max(picture.shape) <= _LONGEST_SIDE_PX)


def _figure(previous: Grey, current: Grey, model: Affine) -> Grey:
    """The difference of two pictures, where it is more than noise and misregistration explain."""
    current = current * np.float32(1 / (cv2.mean(current)[0] + 1e-6))
    previous = previous * np.float32(1 / (cv2.mean(previous)[0] + 1e-6))
    # What has only now come into view is left as it is, and so shows no change.
    earlier = cv2.warpAffine(previous, model, current.shape[::-1], current.copy(), borderMode=cv2.BORDER_TRANSPARENT)
    # Each row gets the gain that most of it calls for, against bands of flicker.
    gains = np.sort((current[:, ::4] + _DARK) / (earlier[:, ::4] + _DARK), axis=1)
    earlier = (earlier + _DARK) * gains[:, gains.shape[1] // 2, None] - _DARK
    difference = current - earlier
    sizes = np.abs(difference[::3, ::3]).ravel()
    noise = (1.48 * float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])) ** 2 + 1e-6
    levels = np.maximum(current, earlier)
    contrast = cv2.morphologyEx(current, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    expected = noise * np.maximum(levels, 1) + (_EDGE_TOLERANCE / 2 * contrast) ** 2 + (_LIGHT_TOLERANCE * levels) ** 2
    is_changed = cv2.blur(difference * difference / expected, (3, 3)) > _SIGNIFICANT
    return np.asarray(difference * is_changed)


def _busiest_windows(figure: Grey) -> list[Window]:
    smallest, side = _SMALLEST_CHANGE * figure.size, min(round(_WINDOW * max(figure.shape)), min(figure.shape) // 2)
    if np.count_nonzero(figure) < smallest:
        return []
    # Smoothing weakens what is thin, and the second blur puts a subject in the middle of its window.
    busy = cv2.blur(cv2.blur(np.abs(cv2.blur(figure, (3, 3))), (side, side)), (side // 2, side // 2))
    windows = []
    for _ in range(_WINDOWS):
        _, most, _, (x, y) = cv2.minMaxLoc(busy)
        top, left = (min(max(at - side // 2, 0), whole - side) for at, whole in zip((y, x), busy.shape, strict=True))
        window = slice(top, top + side), slice(left, left + side)
        power = figure[window] ** 2
        if most > 1e-4 and power.sum() ** 2 > smallest * np.vdot(power, power):
            windows.append(window)
        busy[max(y - side, 0) : y + side, max(x - side, 0) : x + side] = 0
    return windows


def _step(figure: Grey, before: Grey, window: Window) -> tuple[complex, float]:
    """How far the figure in the window has moved since `before`, and how alike the two are."""
    reach, shown = round(_REACH * max(figure.shape)), figure[window]
    around = _part(before, window, 0, reach)
    products = cv2.matchTemplate(around, shown, cv2.TM_CCORR)
    powers = cv2.sqrBoxFilter(around, -1, shown.shape, anchor=(0, 0), normalize=False)[: len(products), : len(products)]
    own = float(np.vdot(shown, shown))
    likeness = products / np.sqrt(own * np.maximum(powers, _EMPTY * own))
    offsets = np.arange(-reach, reach + 1, dtype=np.float32)
    preferred = likeness - _SHORTER_BONUS / reach * np.hypot(offsets[:, None], offsets)
    x, y = (at + 1 for at in cv2.minMaxLoc(preferred[1:-1, 1:-1])[3])
    if likeness[y, x] < -likeness[reach, reach]:  # it has come and gone in one place
        return 0, 0.0
    peak = complex(x + _summit(*likeness[y, x - 1 : x + 2]), y + _summit(*likeness[y - 1 : y + 2, x]))
    return complex(reach, reach) - peak, float(likeness[y, x])


def _summit(before: float, middle: float, after: float) -> float:
    bend = 2 * middle - before - after
    return float(min(max((after - before) / (2 * bend), -0.5), 0.5)) if bend > 1e-3 else 0.0


def _has_come_from(figure: Grey, before: Grey, window: Window, step: complex) -> bool:
    """Whether what has changed one step behind has made that step too. One raindrop looks much like another."""
    behind, earlier = _part(figure, window, -step), _part(before, window, -2 * step)
    power = float(np.vdot(behind, behind))
    if power < _EMPTY * np.vdot(figure[window], figure[window]):
        return True
    return bool(np.vdot(behind, earlier) > _ALIKE_BEHIND * math.sqrt(power * np.vdot(earlier, earlier)))


def _part(picture: Grey, window: Window, offset: complex, margin: int = 0) -> Grey:
    """The window, moved and widened. What lies outside the picture is zero."""
    side = window[0].stop - window[0].start + 2 * margin
    top, left = window[0].start + round(offset.imag) - margin, window[1].start + round(offset.real) - margin
    return cv2.warpAffine(picture, np.array([[1.0, 0, -left], [0, 1, -top]]), (side, side), flags=cv2.INTER_NEAREST)
