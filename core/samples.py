"""What samples really hold, found from the data: how much of their range, and in which byte order."""

import cv2
import numpy as np

from .arrays import Pixels
from .errors import InputError
from .frame import Frame, PixelFormat

SWAPPED_BYTES = "looks like static, but is a picture with its bytes swapped: check the byte order where it was written."
_SENSOR_BITS = (8, 10, 12, 14, 16)
_NEAR_THE_TOP = 0.93
_LEAST_CLIPPED, _FEWEST_CLIPPED = 0.001, 8  # a share of the picture, and samples
_PILE = 4  # times as many samples at the peak as just below it
_ROWS = 16
_ROUGHER = 4
_MOSAIC_PX, _MOSAIC_CONTRAST, _SURE = 512, 0.02, 5


def check_values(frame: Frame, name: str) -> None:
    """Raise `InputError` for values that its pixel format cannot hold."""
    pixels, its_format = frame.pixels, frame.pixel_format
    if its_format.bits == 32 and not np.isfinite(pixels).all():
        raise InputError(f"{name} holds NaN or infinite values: crop them off, or fill them in")
    if 8 < its_format.bits < 16 and (peak := int(pixels.max())) > its_format.white_level:
        raise InputError(f"{name} holds {peak}, too high for {its_format.name}: use {its_format.layout}16")


def least_white_level(peak: float) -> int:
    """The white level of the shallowest sensor, of 8 bits or more, that could give this `peak`."""
    return max((1 << int(peak).bit_length()) - 1, 255)


def is_near_full_scale(peak: int, share: float) -> bool:
    """Whether a sensor of a usual depth could clip at `peak`. One that subtracts its black level clips lower."""
    return peak.bit_length() in _SENSOR_BITS and peak >= share * 2 ** peak.bit_length()


class RangeInUse:
    """Finds 10, 12 or 14 bits at the bottom of Mono16. That shows only once a part of a picture clips."""

    def __init__(self) -> None:
        self._format: PixelFormat | None = None
        self._peak, self._clips = 0, False

    def white_level(self, pixels: Pixels, pixel_format: PixelFormat) -> int:
        """The value of a saturated sample, as far as this frame and those before it tell."""
        if pixel_format != self._format:
            self._format, self._peak, self._clips = pixel_format, 0, False
        if pixel_format.bits == 16 and self._peak < 2**14:
            if (peak := int(cv2.norm(pixels, cv2.NORM_INF))) > self._peak:
                self._peak, self._clips = peak, False
            self._clips = self._clips or (peak == self._peak and _clips_at(pixels, peak))
        return self._peak if self._clips else pixel_format.white_level


def _clips_at(pixels: Pixels, peak: int) -> bool:
    if peak >= 2**14 or not is_near_full_scale(peak, _NEAR_THE_TOP):
        return False
    top = pixels[pixels >= peak - 2]
    at_peak = int(np.count_nonzero(top == peak))
    if at_peak < max(_LEAST_CLIPPED * pixels.size, _FEWEST_CLIPPED, _PILE * (len(top) - at_peak)):
        return False
    return bool((pixels & 1).any())  # or these are the lowest few steps of a sensor whose bits are at the top


def has_swapped_bytes(pixels: Pixels) -> bool | None:
    """Whether 16-bit samples are static that is a picture the other way round. None if this frame cannot tell."""
    rows = pixels[:: max(len(pixels) // _ROWS, 1)]
    if rows.shape[1] < 8:
        return None
    as_sent, swapped = (_bends(values) for values in (rows, rows.byteswap()))
    if swapped.mean() > _ROUGHER * as_sent.mean():
        return False
    # Eight bits at the top of a sample are as rough, but their low byte is mere filling.
    is_filling = np.isin(rows & 0xFF, (0, 0x80, 0xFF)).mean() > 0.9
    is_static = as_sent.mean() > _ROUGHER * swapped.mean() and np.median(as_sent) >= 256
    return True if is_static and not is_filling else None


def looks_like_a_mosaic(pixels: Pixels) -> bool:
    """Whether the four sites of each 2x2 cell of a grey picture differ in brightness, and alike all over."""
    if pixels.ndim != 2 or min(pixels.shape) < 16:
        return False
    top, left = (max(side - _MOSAIC_PX, 0) // 2 for side in pixels.shape)
    values = np.nan_to_num(pixels[top : top + _MOSAIC_PX, left : left + _MOSAIC_PX].astype(float), posinf=0, neginf=0)
    rows, columns = np.indices(values.shape) % 2 * 2 - 1
    bend, blur = np.array([-0.25, 0.5, -0.25]), np.array([0.25, 0.5, 0.25])
    for across, down, signs in ((bend, blur, columns), (blur, bend, rows), (bend, bend, rows * columns)):
        waves = (cv2.sepFilter2D(values, -1, across, down) * signs)[1:-1, 1:-1]
        height, uncertainty = abs(np.median(waves)), 4 * waves.std() / np.sqrt(waves.size)
        if height > max(_MOSAIC_CONTRAST * np.abs(values).mean(), _SURE * uncertainty):
            return True
    return False


def roughness(pixels: Pixels) -> float:
    """The mean second difference. Static has far more than a picture."""
    return float(_bends(pixels[:: max(len(pixels) // _ROWS, 1)]).mean()) if pixels.shape[1] >= 8 else 0.0


def _bends(rows: Pixels) -> Pixels:
    """Second differences between samples of one colour."""
    values = rows.astype(np.int32)
    return np.abs(values[:, 4:] - 2 * values[:, 2:-2] + values[:, :-4])
