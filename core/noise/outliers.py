"""Takes hot pixels and impulses out of frames, and leaves frames that have none untouched."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..arrays import Indices, Pixels
from ..frame import PixelFormat
from ..planes.kernels import as_rows
from .outlier_kernels import count_impulses, fill_impulses, find_spikes
from .pattern import Sampling

FRAMES_TO_CONFIRM = 3  # a highlight that moves, or noise, is not in the same place so often
MEMORY_FRAMES = 8
_LEAST_HEIGHT = 0.02  # of a hot pixel, as a share of white
_MOST_SPIKES = 20_000
_SAMPLES_FOR_IMPULSES = 30_000


class Outliers:
    """Finds and mends them. `found_hot` holds the flat indices of the hot pixels that were found while running."""

    def __init__(self, pixel_format: PixelFormat, known_hot: Sequence[tuple[int, int]] = ()) -> None:
        self._unit, self._step = Sampling.of(pixel_format)
        self._known_hot = np.array(known_hot, np.intp).reshape(-1, 2)
        self._recent: deque[Indices] = deque(maxlen=MEMORY_FRAMES)
        self._crowd = 0  # of the frame that was repaired last
        self._recent_crowds: deque[int] = deque(maxlen=MEMORY_FRAMES)
        self._found = np.empty(_MOST_SPIKES, np.intp)
        self.found_hot, self.found_impulses = np.zeros(0, np.intp), False

    def spikes(self, pixels: Pixels, white: float, sigma: float) -> Indices:
        """Flat indices of the samples that look like hot pixels in this one frame."""
        rows = as_rows(pixels)
        flags = np.zeros(-(-rows.shape[1] // 64) * 64, np.uint8)
        count = find_spikes(rows, self._unit, self._step, sigma, _LEAST_HEIGHT * white, flags, self._found)
        return self._found[:count].copy()

    def watch(self, pixels: Pixels, white: float, sigma: float, looks_for_spikes: bool = True) -> None:
        """Weigh this frame's evidence, once, after its repair. `white` and `sigma` are in the frame's units."""
        self._recent_crowds.append(self._crowd)
        if not looks_for_spikes:
            return
        self._recent.append(self.spikes(pixels, white, sigma))
        suspects, counts = np.unique(np.concatenate(self._recent), return_counts=True)
        self.found_hot = suspects[counts >= max(FRAMES_TO_CONFIRM, (len(self._recent) + 1) // 2)]

    def without_impulses(self, pixels: Pixels, white: float, sigma: float) -> Pixels:
        """The pixels with impulses filled in; `pixels` itself if it has none."""
        rows = as_rows(pixels)
        self._crowd = self._impulse_crowd(rows, white)
        # A few impulses may not stand out in every frame.
        crowd = self._crowd or max(self._recent_crowds, default=0)
        self.found_impulses = crowd > 0
        if not crowd:
            return pixels
        filled, rounding = rows.copy(), 0.5 if rows.dtype.kind == "u" else 0.0
        fill_impulses(rows, self._unit, self._step, white, sigma, crowd, rounding, filled)
        return filled.reshape(pixels.shape)

    def without_hot(self, pixels: Pixels, in_place: bool = False) -> Pixels:
        if not (len(self._known_hot) or len(self.found_hot)):
            return pixels
        rows = (np.ascontiguousarray(pixels) if in_place else pixels.copy()).reshape(len(pixels), -1)
        known = (self._known_hot @ (rows.shape[1], self._unit))[:, None] + np.arange(self._unit)
        y, x = np.divmod(np.r_[known.ravel(), self.found_hot], rows.shape[1])
        down, across = self._step, self._step * self._unit
        around = [(y - down, x), (y + down, x), (y, x - across), (y, x + across)]
        values = [rows[row.clip(0, len(rows) - 1), column.clip(0, rows.shape[1] - 1)] for row, column in around]
        rows[y, x] = np.median(values, axis=0)
        return rows.reshape(pixels.shape)

    def _impulse_crowd(self, rows: Pixels, white: float) -> int:
        """How many neighbours at the same limit chance does not explain; zero if the frame has no impulses."""
        counts = np.zeros((2, 3), np.intp)
        row_step = max(rows.size // _SAMPLES_FOR_IMPULSES, 1) | 1
        count_impulses(rows, self._unit, self._step, white, row_step, counts)
        if max(counts[:, 0].tolist()) <= 2:
            return 0
        alone, in_company, short = counts.T
        # Clipped noise also comes close to a limit, and highlights come in company. Impulses do neither.
        suspicious = (alone > 3 * short + 2) & (4 * alone > in_company)
        density = float((alone + in_company)[suspicious].max(initial=0)) * row_step / rows.size
        if density < (1e-4 if suspicious.all() else 3e-3):
            return 0
        chance = min(1.5 * density, 0.5)  # those too close to their surroundings were not counted
        return next(crowd for crowd in range(2, 10) if math.comb(8, crowd) * chance**crowd < 2e-3)
