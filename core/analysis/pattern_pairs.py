"""Which two frames of the window to learn fixed pattern from."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..arrays import GOLDEN, Affine
from ..motion.matching import inverse
from ..motion.through_pattern import motion_through_pattern
from ..planes.layout import Layout
from .records import Analysed

_LEAST_STEPS, _LARGEST_SHARE = 1.5, 0.25  # of the way between them: in steps to the same colour, and of the picture
_NEW_PLACE_PX = 1.0
_REMEMBERED = 16


class PatternPairs:
    """A frame is looked at only if the scene lies elsewhere than in those before, or they would agree on its detail."""

    def __init__(self, layout: Layout, step: int) -> None:
        _, height, width = layout.shape
        self._points = np.array([[width / 4, 3 * width / 4], [height / 4, 3 * height / 4], [1, 1]])
        self._nearest_px, self._farthest_px = _LEAST_STEPS * step, _LARGEST_SHARE * max(height, width)
        self._travelled_px: dict[int, float] = {}  # by the scene since the stream began, for each frame in hand
        self._looked_at_px: deque[float] = deque(maxlen=_REMEMBERED)

    def follow(self, analysed: Analysed, frames: Mapping[int, Analysed]) -> None:
        self._travelled_px = {number: self._travelled_px[number] for number in frames}
        step_px = self._distance_px(analysed.to_previous.model) if analysed.to_previous else 0.0
        self._travelled_px[analysed.number] = self._travelled_px.get(analysed.number - 1, 0.0) + step_px

    def choose(
        self, newest: Analysed, frames: Mapping[int, Analysed], turn: int
    ) -> tuple[Analysed, Analysed, Affine] | None:
        """The frame to look at, the other, and the way to that.

        On odd turns the older one is looked at, since what has just come into view is in no earlier frame.
        """
        ways: list[tuple[Analysed, Affine]] = []
        later, model = newest, np.eye(3)
        while (older := frames.get(later.number - 1)) and not later.step_to(older).curve and later.row_gains is None:
            later, model = older, later.step_to(older).model @ model
            if not ways or self._distance_px(model) <= self._farthest_px:
                ways.append((older, model))
        apart = [way for way in ways if self._distance_px(way[1]) >= self._nearest_px] or ways[-2:]
        if not (apart := [way for way in apart if turn % 2 == 0 or self._is_new(way[0])]):
            return None
        older, model = apart[int(math.sqrt((turn + 1) * GOLDEN % 1) * len(apart))]  # far ones say more
        found = motion_through_pattern(newest.view, older.view, model)
        if found is not model:
            for number in self._travelled_px:
                share = max(number - older.number, 0) / (newest.number - older.number)
                self._travelled_px[number] += share * max(self._distance_px(found) - self._distance_px(model), 0)
        pair = (older, newest, inverse(found)) if turn % 2 else (newest, older, found)
        if not (self._nearest_px <= self._distance_px(found) <= self._farthest_px and self._is_new(pair[0])):
            return None
        self._looked_at_px.append(self._travelled_px[pair[0].number])
        return pair

    def _is_new(self, analysed: Analysed) -> bool:
        return all(abs(self._travelled_px[analysed.number] - one) >= _NEW_PLACE_PX for one in self._looked_at_px)

    def _distance_px(self, model: Affine) -> float:
        return math.hypot(*(model @ self._points - self._points).ravel()) / math.sqrt(2)
