"""From frames to the 8-bit pictures and numbers that the window shows. Nothing here touches what is recorded."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from shutterwise.core import Denoised, Frame, PixelFormat
from shutterwise.core.frame import Pixels

REMOVED_GAIN = 4
SCREEN_GAMMA = 2.2  # shows linear light as the eye expects it
_CLIPPED_BRIGHT, _CLIPPED_DARK = (255, 40, 40), (40, 110, 255)
_HISTOGRAM_BINS = 64


@dataclass(frozen=True, eq=False)
class Still:
    """One moment. A recording has no weight map, and after a crash perhaps no denoised frame."""

    raw: Frame
    denoised: Frame | None = None
    weights: Pixels | None = None
    sigma: float | None = None

    @classmethod
    def of(cls, result: Denoised) -> "Still":
        return cls(result.frame, Frame(result.pixels, result.frame.pixel_format), result.weight_map, result.sigma)


@dataclass(frozen=True)
class Look:
    gamma: float = 1.0
    balance: tuple[float, float, float] = (1.0, 1.0, 1.0)
    marks_clipping: bool = False


@lru_cache(maxsize=16)
def _tone_table(entries: int, white: int, gamma: float, factor: float) -> Pixels:
    return np.asarray(255 * np.minimum(np.arange(entries) * factor / white, 1) ** (1 / gamma) + 0.5, np.uint8)


def _viewable(frame: Frame) -> tuple[Pixels, int]:
    """Whole-number grey or RGB, and its white level."""
    if frame.pixel_format.bits == 32:
        return frame.pixel_format.demosaic((frame.pixels.clip(0, 1) * 65535).astype(np.uint16)), 65535
    return frame.pixel_format.demosaic(frame.pixels), frame.white_level


def picture(frame: Frame, look: Look) -> Pixels:
    pixels, white = _viewable(frame)
    entries = np.iinfo(pixels.dtype).max + 1
    factors = look.balance if pixels.ndim == 3 and look.balance != (1, 1, 1) else (1.0,)
    shown = cv2.LUT(pixels, np.dstack([_tone_table(entries, white, look.gamma, factor) for factor in factors]))
    if look.marks_clipping:
        channels = np.atleast_3d(pixels)
        shown = shown if shown.ndim == 3 else cv2.cvtColor(shown, cv2.COLOR_GRAY2RGB)
        # Cameras that put 12 bits at the top of 16 stop a little short of white.
        shown[channels.max(axis=2) >= white - white // 256], shown[channels.max(axis=2) == 0] = (
            _CLIPPED_BRIGHT,
            _CLIPPED_DARK,
        )
    return shown


def wiped(left: Pixels, right: Pixels, x: float) -> Pixels:
    if left.ndim != right.ndim:  # H.264 has no grey
        left, right = (side if side.ndim == 3 else cv2.cvtColor(side, cv2.COLOR_GRAY2RGB) for side in (left, right))
    split = min(max(round(x), 0), left.shape[1])
    return np.concatenate([left[:, :split], right[:, split:]], axis=1)


def removed(raw: Frame, denoised: Frame) -> Pixels:
    """Raw minus denoised, magnified, around mid grey."""
    (before, before_white), (after, after_white) = _viewable(raw), _viewable(denoised)
    after = after if after.ndim == before.ndim else cv2.cvtColor(after, cv2.COLOR_RGB2GRAY)
    scale = 255 * REMOVED_GAIN
    return cv2.addWeighted(before, scale / before_white, after, -scale / after_white, 128, dtype=cv2.CV_8U)


def histogram(frame: Frame) -> tuple[Pixels, Pixels]:
    """The edges of the bins in pixel values, and the share of samples in each, as [channel, bin]."""
    sampled = np.atleast_3d(frame.pixels[::3, ::3])  # an odd step meets every colour of a mosaic
    top = frame.white_level + (frame.pixel_format.bits < 32 or 1e-6)
    counts = [
        cv2.calcHist([sampled], [channel], None, [_HISTOGRAM_BINS], [0, top]).ravel()
        for channel in range(sampled.shape[2])
    ]
    return np.linspace(0, top, _HISTOGRAM_BINS + 1), np.array(counts) / sampled[..., 0].size


def grey_world(frame: Frame) -> tuple[float, float, float]:
    """The white balance that makes the picture grey on average."""
    if frame.pixel_format == PixelFormat("Mono", frame.pixel_format.bits):
        return 1.0, 1.0, 1.0
    red, green, blue = (mean + 1e-6 for mean in cv2.mean(_viewable(frame)[0])[:3])
    return min(max(green / red, 0.2), 5.0), 1.0, min(max(green / blue, 0.2), 5.0)


def describe(still: Still, cursor_px: tuple[int, int] | None) -> str:
    """The frame's facts, and the values under the cursor."""
    raw, (x, y) = still.raw, cursor_px or (-1, -1)
    parts = [f"Frame {raw.index}", f"{raw.pixels.shape[1]}x{raw.pixels.shape[0]} {raw.pixel_format.name}"]
    facts = (
        (raw.exposure_us and raw.exposure_us / 1000, "{:.2f} ms"),
        (raw.gain_db, "{:.1f} dB"),
        (still.sigma, "sigma {:.3g}"),
    )
    parts += [form.format(value) for value, form in facts if value is not None]
    if not (0 <= y < raw.pixels.shape[0] and 0 <= x < raw.pixels.shape[1]):
        return "    ".join(parts)
    parts.append(f"|    x {x}  y {y}")
    for name, frame in (("raw", still.raw), ("denoised", still.denoised)):
        if frame:
            parts.append(f"{name} {' '.join(f'{value:g}' for value in np.atleast_1d(frame.pixels[y, x]))}")
    if still.weights is not None:
        parts.append(f"weight {still.weights[y, x]:.2f}")
    return "    ".join(parts)
