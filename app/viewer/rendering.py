"""From frames to the 8-bit pictures and numbers that the window shows. Nothing here touches what is recorded."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core import Denoised, Frame
from shutterwise.core.arrays import Pixels
from shutterwise.core.denoised import weights_within
from shutterwise.core.look import Tone
from shutterwise.core.mosaics import RED_SITES, quads_as_rgb
from shutterwise.core.vectors.compiling.readiness import is_ready
from shutterwise.core.warmup import need_for_demosaicing

REMOVED_GAIN = 4
_CLIPPED_BRIGHT, _CLIPPED_DARK = (255, 40, 40), (40, 110, 255)
_QUAD_REDUCTION = 1.6  # from which a mosaic is drawn quad by quad, without demosaicing
_DEMOSAIC_REACH_PX = 8


@dataclass(frozen=True, eq=False)
class Still:
    """One moment. A recorded one has no weight map, and one that is not ready has only its raw frame."""

    raw: Frame
    denoised: Frame | None = None  # RGB if raw is a mosaic
    result: Denoised | None = None
    sigma: float | None = None

    @classmethod
    def of(cls, result: Denoised) -> "Still":
        return cls(result.frame, Frame(result.picture, result.frame.pixel_format.viewable), result, result.sigma)

    @property
    def weights(self) -> Pixels | None:
        return self.result.weight_map if self.result else None


class Cutout(NamedTuple):
    """The `area` (left, top, right, bottom) of a frame that is on the screen, and the `size` that it is drawn at."""

    area: tuple[int, int, int, int]
    size: tuple[int, int]

    @classmethod
    def of(cls, frame: Frame, visible: tuple[float, float, float, float], screen_px_per_px: float) -> "Cutout | None":
        """The visible part, or None. It starts on a whole quad of a mosaic, and has no more pixels than the screen."""
        height, width = frame.pixels.shape[:2]
        left, top = (max(math.floor(side / 2) * 2, 0) for side in visible[:2])
        right, bottom = min(math.ceil(visible[2] / 2) * 2, width), min(math.ceil(visible[3] / 2) * 2, height)
        if right <= left or bottom <= top:
            return None
        across, down = (max(round(side * min(screen_px_per_px, 1)), 1) for side in (right - left, bottom - top))
        return cls((left, top, right, bottom), (across, down))

    def crop(self, pixels: Pixels, border_px: int = 0) -> Pixels:
        left, top, right, bottom = self.area
        return pixels[max(top - border_px, 0) : bottom + border_px, max(left - border_px, 0) : right + border_px]

    def shrink(self, cropped: Pixels) -> Pixels:
        """Reduce by leaving pixels out. Averaging them would make the raw picture look cleaner than it is."""
        return cv2.resize(cropped, self.size, interpolation=cv2.INTER_NEAREST)


def _viewable(frame: Frame, cutout: Cutout, may_wait: bool) -> Pixels:
    """The cutout in grey or RGB. The window does not wait for the demosaicer to be compiled."""
    cropped, (left, top, right, bottom) = cutout.crop(frame.pixels), cutout.area
    if not frame.pixel_format.is_bayer:
        return cutout.shrink(cropped)
    is_small = cutout.size[0] * _QUAD_REDUCTION <= right - left
    if (is_small or not (may_wait or is_ready(need_for_demosaicing(frame.pixel_format)))) and min(cropped.shape) > 1:
        return quads_as_rgb(cropped, frame.pixel_format.layout, cutout.size)
    rgb = frame.pixel_format.demosaic(cutout.crop(frame.pixels, _DEMOSAIC_REACH_PX), frame.colour)
    return cutout.shrink(
        rgb[min(top, _DEMOSAIC_REACH_PX) :, min(left, _DEMOSAIC_REACH_PX) :][: bottom - top, : right - left]
    )


def picture(frame: Frame, tone: Tone, cutout: Cutout | None = None, marks_clipping: bool = False) -> Pixels:
    height, width = frame.pixels.shape[:2]
    pixels = _viewable(frame, cutout or Cutout((0, 0, width, height), (width, height)), may_wait=not cutout)
    shown = tone.render(pixels)
    if marks_clipping:
        shown = shown.copy() if shown.ndim == 3 else cv2.cvtColor(shown, cv2.COLOR_GRAY2RGB)
        brightest, white = np.atleast_3d(pixels).max(axis=2), frame.white_level
        # Cameras that put 12 bits at the top of 16 stop a little short of white. Floating point has no limits.
        lowest, highest = tone[:2] if pixels.dtype == np.float32 else (0, white - white // 256)
        shown[brightest >= highest], shown[brightest <= lowest] = _CLIPPED_BRIGHT, _CLIPPED_DARK
    return shown


def wiped(left: Pixels, right: Pixels, x: float) -> Pixels:
    if left.ndim != right.ndim:  # H.264 has no grey
        left, right = (side if side.ndim == 3 else cv2.cvtColor(side, cv2.COLOR_GRAY2RGB) for side in (left, right))
    split = min(max(round(x), 0), left.shape[1])
    return np.concatenate([left[:, :split], right[:, split:]], axis=1)


def removed(raw: Frame, denoised: Frame, tone: Tone, cutout: Cutout) -> Pixels:
    """Raw minus denoised, magnified, around mid grey. Of a mosaic, at each site in the colour that it measured."""
    before, after = cutout.crop(raw.pixels), cutout.crop(denoised.pixels)
    if raw.pixel_format.is_bayer:
        (red_y, red_x), rgb = RED_SITES[raw.pixel_format.layout], after
        reds, blues, after = np.s_[red_y::2, red_x::2], np.s_[1 - red_y :: 2, 1 - red_x :: 2], rgb[..., 1].copy()
        after[reds], after[blues] = rgb[reds][..., 0], rgb[blues][..., 2]
    before, after = cutout.shrink(before), cutout.shrink(after)
    after = after if after.ndim == before.ndim else cv2.cvtColor(after, cv2.COLOR_RGB2GRAY)
    scale = 255 * REMOVED_GAIN / (tone.white - tone.black)
    return cv2.addWeighted(before, scale, after, -scale, 128, dtype=cv2.CV_8U)


def weights(still: Still, cutout: Cutout) -> Pixels | None:
    return cv2.convertScaleAbs(weights_within(still.result, *cutout), alpha=255) if still.result else None


def describe(still: Still, cursor_px: tuple[int, int] | None) -> str:
    """The frame's metadata, and the values under the cursor."""
    raw, (x, y) = still.raw, cursor_px or (-1, -1)
    parts = [f"Frame {raw.index}", f"{raw.pixels.shape[1]}x{raw.pixels.shape[0]} {raw.pixel_format.name}"]
    facts = (
        (raw.exposure_us and raw.exposure_us / 1000, "{:.2f} ms"),
        (raw.gain_db, "{:.1f} dB"),
        (still.sigma, "sigma {:.3g}"),
    )
    parts += [form.format(value) for value, form in facts if value is not None]
    if raw.utc_ns and raw.utc_ns > 0:
        moment = datetime.fromtimestamp(raw.utc_ns / 1e9, UTC).astimezone()
        parts.append(moment.time().isoformat("milliseconds"))
    if not (0 <= y < raw.pixels.shape[0] and 0 <= x < raw.pixels.shape[1]):
        return "    ".join(parts)
    parts.append(f"|    x {x}  y {y}")
    for name, frame in (("raw", still.raw), ("denoised", still.denoised)):
        if frame:
            parts.append(f"{name} {' '.join(f'{value:g}' for value in np.atleast_1d(frame.pixels[y, x]))}")
    if still.result:
        parts.append(f"weight {weights_within(still.result, (x, y, x + 1, y + 1), (1, 1))[0, 0]:.2f}")
    return "    ".join(parts)
