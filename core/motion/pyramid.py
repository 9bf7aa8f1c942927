"""A frame's brightness at half size, quarter size and so on. It is made once, for the meter and for the denoiser."""

import math
from functools import cache, cached_property
from typing import Any, Self

import cv2
import numpy as np

from ..arrays import Floats, Grey, Pixels, Scratch
from ..planes.kernels import MARGIN, as_rows, mirrored, padded
from ..vectors.jit import inline, kernel, single
from ..vectors.memory import load_lanes, load_pixels, store
from ..vectors.simd import Lanes, evens_and_odds
from ..vectors.width import LANES

MAX_SHIFT_PX = 120
HALF_SIZE_NOISE = 0.0747  # the share of white noise's variance that is left there
_SEARCH_SIDE_PX = 144  # the wide search runs on the first level that is no longer than this
_SMALLEST_SIDE_PX, _NOISE_ROWS = 24, 24
_BAND_PX, _DARKEST_ROW = 4.0, 0.15  # finer rows than the first are picture; the second is a share of the mean


@inline
def _binomial(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    return a + e + single(4) * (b + d) + single(6) * c


@inline
def _pairs(line: Scratch, at: int) -> tuple[Lanes, Lanes]:
    pairs: tuple[Lanes, Lanes] = evens_and_odds(load_lanes(line, at), load_lanes(line, at + LANES))
    return pairs


@inline
def _halve_line(line: Scratch, factor: float, out: Floats) -> None:
    norm, whole = single(factor / 256), len(out) // LANES * LANES
    for x in range(0, whole, LANES):
        (a, b), (c, d) = _pairs(line, 2 * x), _pairs(line, 2 * x + 2)
        store(out, x, norm * _binomial(a, b, c, d, _pairs(line, 2 * x + 4)[0]))
    for x in range(whole, len(out)):
        out[x] = norm * _binomial(line[2 * x], line[2 * x + 1], line[2 * x + 2], line[2 * x + 3], line[2 * x + 4])


@inline
def _smooth_down(rows: tuple[Pixels, ...], out: Scratch) -> None:
    a, b, c, d, e = rows
    whole = len(a) // LANES * LANES
    for x in range(0, whole, LANES):
        above, below = (load_pixels(a, x), load_pixels(b, x)), (load_pixels(d, x), load_pixels(e, x))
        store(out, x, _binomial(above[0], above[1], load_pixels(c, x), below[0], below[1]))
    for x in range(whole, len(a)):
        out[x] = _binomial(single(a[x]), single(b[x]), single(c[x]), single(d[x]), single(e[x]))


@kernel
def halve(picture: Grey, half: Grey, line: Scratch) -> None:
    """Every other pixel after a 1-4-6-4-1 filter, with edges repeated. `line` is 5 longer than a row.

    OpenCV's would wake its own thread pool, which then spins against ours.
    """
    height, width = picture.shape
    for y in range(half.shape[0]):
        above = picture[max(2 * y - 2, 0)], picture[max(2 * y - 1, 0)], picture[2 * y]
        _smooth_down((*above, picture[min(2 * y + 1, height - 1)], picture[min(2 * y + 2, height - 1)]), line[2:])
        line[:2], line[width + 2 :] = line[2], line[width + 1]
        _halve_line(line, 1.0, half[y])


@kernel
def halve_frame(rows: Pixels, width: int, factor: float, half: Grey, samples: Scratch, line: Scratch) -> None:
    """`halve` of `factor` times the sum of a frame's channels, with margins. The filter leaves nothing of a mosaic."""
    height, three = len(rows), np.uintp(3)
    for y in range(half.shape[0]):
        above = rows[mirrored(2 * y - 2, height, True)], rows[mirrored(2 * y - 1, height, True)]
        below = rows[mirrored(2 * y + 1, height, True)], rows[mirrored(2 * y + 2, height, True)]
        five, inside = (*above, rows[mirrored(2 * y, height, True)], *below), line[MARGIN + 2 :]
        _smooth_down(five, inside if rows.shape[1] == width else samples)
        for x in range(np.uintp(0 if rows.shape[1] == width else width)):
            inside[x] = samples[three * x] + samples[three * x + np.uintp(1)] + samples[three * x + np.uintp(2)]
        for at in range(MARGIN + 2):
            line[at] = inside[mirrored(at - 2, width, True)]
        for at in range(MARGIN + 2 + width, len(line)):
            line[at] = inside[mirrored(at - 2, width, True)]
        _halve_line(line, factor, half[y])


class Pyramid:
    """A pyramid. `levels[0]` has half the frame's size. Around its picture, of `size`, it may have a `margin`."""

    def __init__(self, half: Grey, margin: int = 0, size: tuple[int, int] | None = None) -> None:
        self.levels = [np.ascontiguousarray(half, np.float32)]
        self._margin, self._size = margin, size or (half.shape[0], half.shape[1])
        while min(self.levels[-1].shape) >= _SMALLEST_SIDE_PX:
            self.levels.append(_halved(self.levels[-1]))
        small_enough = (level for level in range(len(self.levels)) if max(self._size) <= _SEARCH_SIDE_PX << level)
        self.search_level = next(small_enough, len(self.levels) - 1)
        wanted = MAX_SHIFT_PX // (2 << self.search_level) + 2
        self.reach = [min(max(wanted, side // 4), side * 2 // 3) for side in self.picture(self.search_level).shape]
        self._details: dict[int, Grey] = {}
        self._levelled: dict[int, Grey] = {}
        self._variances: dict[int, float] = {}

    @classmethod
    def of_frame(cls, pixels: Pixels, scale: float) -> Self:
        """The pyramid that `of_plane` would make from the frame's brightness, if `scale` leads to working units."""
        height, width = pixels.shape[:2]
        rows, half = as_rows(pixels), np.empty((padded(height) // 2, padded(width) // 2), np.float32)
        scratch = np.empty(rows.shape[1], np.float32), np.empty(padded(width) + 5, np.float32)
        halve_frame(rows, width, scale / math.sqrt(rows.shape[1] // width), half, *scratch)
        return cls(half, MARGIN // 2, ((height + 1) // 2, (width + 1) // 2))

    @classmethod
    def of_plane(cls, plane: Grey, height: int, width: int) -> Self:
        return cls(_halved(plane), MARGIN // 2, ((height + 1) // 2, (width + 1) // 2))

    def picture(self, level: int) -> Grey:
        """A view of a level without its margins."""
        first = -(-self._margin >> level)
        height, width = (max(side >> level, 1) for side in self._size)
        return self.levels[level][first : first + height, first : first + width]

    def levelled(self, level: int) -> Grey:
        """The picture without slow changes of brightness from row to row, which may be bands of flicker."""
        if level not in self._levelled:
            picture = self.picture(level)
            # Not by OpenCV, whose sums and Gaussians wake its thread pool.
            rows, taps = np.einsum("yx->y", picture) / np.float32(picture.shape[1]), _row_taps(level)
            around = np.abs(np.arange(-(len(taps) // 2), len(rows) + len(taps) // 2))
            around = (len(rows) - 1 - np.abs(len(rows) - 1 - around)).clip(0)
            smooth = np.convolve(rows[around], taps, "valid")[:, None]
            mean = abs(float(rows.mean())) + 1e-20
            self._levelled[level] = picture * (np.float32(mean) / np.maximum(smooth, np.float32(_DARKEST_ROW * mean)))
        return self._levelled[level]

    def noise_variance(self, level: int) -> float:
        """A level's noise, from the finest diagonal detail, whose median is about 0.8 sigma there."""
        if level not in self._variances:
            picture = self.picture(level)
            rows = np.arange(0, len(picture) - 1, max(len(picture) // _NOISE_ROWS, 1))
            detail = np.abs(np.diff(picture[rows] - picture[rows + 1], axis=1))
            detail = np.sort(detail[detail > 1e-3])
            self._variances[level] = float((detail[len(detail) // 2] / 0.8) ** 2 if len(detail) else 0) + 1e-3
        return self._variances[level]

    def detail(self, level: int) -> Grey:
        """The picture without its shading and at unit power, so that exposure steps do not matter."""
        if level not in self._details:
            picture = self.levelled(level)
            detail = cv2.subtract(picture, cv2.blur(picture, (7, 7)))
            # The second term keeps rounding errors of a constant picture from becoming texture.
            norm = cv2.norm(detail) + 1e-4 * cv2.norm(picture) + 1e-20
            self._details[level] = detail * np.float32(math.sqrt(detail.size) / norm)
        return self._details[level]

    @cached_property
    def spectrum(self) -> Floats:
        """The search level's spectrum, with local contrast evened out so that one lamp cannot outvote the scene."""
        detail = self.detail(self.search_level)
        even = detail / np.sqrt(np.abs(cv2.blur(detail * detail, (7, 7))) + 0.1)
        shape = [cv2.getOptimalDFTSize(side + reach) for side, reach in zip(even.shape, self.reach, strict=True)]
        extended = np.zeros(shape, np.float32)
        extended[: even.shape[0], : even.shape[1]] = even
        return cv2.dft(extended)


@cache
def _row_taps(level: int) -> Floats:
    """A Gaussian, and the same again on what that has left, so that curves are followed."""
    sigma = _BAND_PX / (2 << level)
    bell = np.exp(-0.5 * (np.arange(-math.ceil(4 * sigma), math.ceil(4 * sigma) + 1) / sigma) ** 2)
    bell /= bell.sum()
    return np.asarray(2 * np.pad(bell, len(bell) // 2) - np.convolve(bell, bell), np.float32)


def _halved(picture: Grey) -> Grey:
    half = np.empty([(side + 1) // 2 for side in picture.shape], np.float32)
    halve(picture, half, np.empty(picture.shape[1] + 5, np.float32))
    return half
