"""The light that reaches the sensor: a window of the scene, integrated along its path during the exposure."""

import math
from collections.abc import Callable
from functools import lru_cache

import cv2
import numpy as np

from shutterwise.core.arrays import Pixels
from shutterwise.core.colour import chart

from . import markers, scenery
from .paths import TRAVEL_PX

_BORDER_PX = 8
_LONGEST_BLUR_PX = 255
_WALL, _CARD, _LENS_PX = 0.25, 0.015, 0.7
_MOUSE = 0.04
_ROLL_STEP_PX, _MOST_ROLL_STEPS = 0.5, 8  # the first at a corner


def to_linear(srgb: Pixels) -> Pixels:
    """Light from 0 to 1, from whole-number sRGB."""
    values = np.linspace(0, 1, np.iinfo(srgb.dtype).max + 1, dtype=np.float32)
    return np.asarray(np.where(values < 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)[srgb])


@lru_cache(maxsize=2)
def _street(width: int) -> Pixels:
    return scenery.draw_street(width)


def scene_size(size: tuple[int, ...]) -> tuple[int, int]:
    """Large enough for a window of `size` on any path."""
    return size[0] + TRAVEL_PX[0] + 2 * _BORDER_PX, size[1] + TRAVEL_PX[1] + 2 * _BORDER_PX


def make_scene(photo: Pixels | None, size: tuple[int, int], colour: bool) -> Pixels:
    """Linear light, for a window of `size`. A photo is scaled to cover the scene."""
    width, height = scene_size(size)
    if photo is None:
        photo = _street(math.ceil(width * min(scenery.HEIGHT / height, 1)))
        height = max(height, scenery.HEIGHT)
    scale = max(width / photo.shape[1], height / photo.shape[0])
    rows, columns = (
        min(math.ceil(side / scale), whole) for side, whole in zip((height, width), photo.shape, strict=False)
    )
    top, left = (photo.shape[0] - rows) // 2, (photo.shape[1] - columns) // 2
    part = photo[top : top + rows, left : left + columns]
    light = to_linear(cv2.resize(part, (width, height), interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC))
    if colour:
        return light if light.ndim == 3 else cv2.cvtColor(light, cv2.COLOR_GRAY2RGB)
    return light if light.ndim == 2 else cv2.cvtColor(light, cv2.COLOR_RGB2GRAY)


def make_chart(size: tuple[int, int], colour: bool) -> Pixels:
    """The same for a grey wall with a ColorChecker chart, which a still window has in its middle."""
    width, height = scene_size(size)
    pitch = max(min(size[0] // (chart.COLUMNS + 2), size[1] // (chart.ROWS + 2)), 2)
    left, top, gap = (width - chart.COLUMNS * pitch) // 2, (height - chart.ROWS * pitch) // 2, max(pitch // 12, 1)
    light: Pixels = np.full((height, width, 3), _WALL, np.float32)
    light[top - gap : top + chart.ROWS * pitch + gap, left - gap : left + chart.COLUMNS * pitch + gap] = _CARD
    for number, patch in enumerate(chart.reference_colours()):
        y, x = top + number // chart.COLUMNS * pitch, left + number % chart.COLUMNS * pitch
        light[y + gap : y + pitch - gap, x + gap : x + pitch - gap] = patch
    light = cv2.GaussianBlur(light, (0, 0), _LENS_PX)
    return light if colour else cv2.cvtColor(light, cv2.COLOR_RGB2GRAY)


def make_markers(size: tuple[int, int], colour: bool) -> Pixels:
    """The same for a wall of ArUco markers."""
    light = cv2.GaussianBlur(markers.draw_wall(scene_size(size)), (0, 0), _LENS_PX)
    return cv2.cvtColor(light, cv2.COLOR_GRAY2RGB) if colour else light


DRAWN = {"chart": make_chart, "markers": make_markers}


def _cubic_taps(positions: Pixels) -> tuple[int, Pixels]:
    """The first pixel that any of the positions touches, and each one's Catmull-Rom weights from there on."""
    first = math.floor(positions.min()) - 1
    distance = np.abs(np.arange(first, math.floor(positions.max()) + 3) - positions[:, None])
    near, far = 1 + distance**2 * (1.5 * distance - 2.5), -0.5 * (distance - 1) * (distance - 2) ** 2
    return first, np.where(distance < 1, near, np.where(distance < 2, far, 0))


def integrate(picture: Pixels, corners: Pixels, size: tuple[int, int]) -> Pixels:
    """The mean of the windows of `size` whose top left corners are `corners[:, (x, y)]`. Edges repeat."""
    middle = corners[len(corners) // 2]
    corners = corners.clip(middle - _LONGEST_BLUR_PX / 2, middle + _LONGEST_BLUR_PX / 2)
    (left, across), (top, down) = _cubic_taps(corners[:, 0]), _cubic_taps(corners[:, 1])
    kernel = down.T @ across / len(corners)
    right, bottom = left + size[0] + kernel.shape[1] - 1, top + size[1] + kernel.shape[0] - 1
    if left >= 0 and top >= 0 and right <= picture.shape[1] and bottom <= picture.shape[0]:
        part = picture[top:bottom, left:right]
    else:
        part = picture[np.arange(top, bottom).clip(0, picture.shape[0] - 1)][
            :, np.arange(left, right).clip(0, picture.shape[1] - 1)
        ]
    rows, columns = kernel.sum(axis=1), kernel.sum(axis=0)
    if np.abs(kernel - np.outer(rows, columns)).sum() < 0.12:  # short or level blur, and half the time
        blurred = cv2.sepFilter2D(part, -1, columns, rows, anchor=(0, 0))
    else:
        blurred = cv2.filter2D(part, -1, kernel, anchor=(0, 0))
    return blurred[: size[1], : size[0]]


def integrate_turning(
    scene: Pixels, poses: Callable[[Pixels], Pixels], moments_s: Pixels, row_delays_s: Pixels, rows: slice, width: int
) -> Pixels:
    """Some `rows` of a window that may roll, or stray off the scene into its mirror images.

    Each row is placed by its own time, `row_delays_s` after the `moments_s`, and blurred as the middle one of them is.
    """
    height, delay_s = len(row_delays_s), float(row_delays_s[rows].mean())
    along = poses(moments_s + delay_s)
    rolled_px = float(np.ptp(along[:, 2])) * math.hypot(width, height) / 2
    light = np.zeros((rows.stop - rows.start, width, *scene.shape[2:]), np.float32)
    for part in np.array_split(np.arange(len(along)), min(int(rolled_px / _ROLL_STEP_PX) + 1, _MOST_ROLL_STEPS)):
        middle = along[part].mean(axis=0)
        cos, sin = math.cos(middle[2]), math.sin(middle[2])
        strays = (along[part, :2] - middle[:2]) @ [[cos, -sin], [sin, cos]]
        reach = min(math.ceil(np.abs(strays).max()), _LONGEST_BLUR_PX // 2) + 2
        lines = np.arange(rows.start - reach, rows.stop + reach)
        by_line = np.tile(middle, (len(lines), 1))
        if row_delays_s[-1]:
            at_s = moments_s[part].mean() + np.r_[delay_s, row_delays_s[lines.clip(0, height - 1)]]
            by_line += (skewed := poses(at_s))[1:] - skewed[0]
        seen = _sample(scene, by_line, np.arange(-reach, width + reach) - (width - 1) / 2, lines - (height - 1) / 2)
        light += np.float32(len(part) / len(along)) * integrate(seen, reach + strays, light.shape[1::-1])
    return light


def _sample(scene: Pixels, by_line: Pixels, across: Pixels, down: Pixels) -> Pixels:
    """The scene at these distances from the window's middle, each line under its own pose."""
    sides = np.array(scene.shape[1::-1])
    x, y = (by_line[:, :2] - 2 * sides * np.rint(by_line[0, :2] / (2 * sides)) + (sides - 1) / 2).T
    cos, sin = np.cos(by_line[:, 2]), np.sin(by_line[:, 2])
    maps = (
        start.astype(np.float32)[:, None] + np.outer(slope.astype(np.float32), across.astype(np.float32))
        for start, slope in ((x - sin * down, cos), (y + cos * down, sin))
    )
    return cv2.remap(scene, next(maps), next(maps), cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def overlay(light: Pixels, sprite: Pixels, corners: Pixels) -> None:
    """Draw a sprite, whose last channel is the cover that its light is already multiplied by, along its path."""
    left, top = np.maximum(np.floor(corners.min(axis=0)).astype(int), 0)
    right, bottom = np.minimum(np.ceil(corners.max(axis=0)).astype(int) + sprite.shape[1::-1], light.shape[1::-1])
    if right > left and bottom > top:
        seen = integrate(sprite, (left, top) - corners, (right - left, bottom - top))
        behind = np.atleast_3d(light)[top:bottom, left:right]
        behind[:] = behind * (1 - seen[..., -1:]) + seen[..., :-1]


def make_sprite(side: int, colour: bool) -> Pixels:
    drawn = scenery.draw_balloon(side)
    light, cover = to_linear(drawn[..., :3]), drawn[..., 3] / np.float32(255)
    return np.dstack([(light if colour else light.mean(axis=2, keepdims=True)) * cover[..., None], cover])


def make_mouse(side: int, colour: bool) -> Pixels:
    """A dark oval that is `side` long and half as high, as a sprite."""
    y, x = 2 * (np.indices((side, side), np.float32) + 0.5) / side - 1
    cover = (side / 4 * (1 - np.hypot(x, 2 * y))).clip(0, 1)
    return np.dstack([*[_MOUSE * cover] * (3 if colour else 1), cover])
