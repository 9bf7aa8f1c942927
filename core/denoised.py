"""The denoiser's result for one frame."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from .arrays import Pixels
from .frame import Frame


@dataclass(frozen=True, eq=False)
class Denoised:
    """A `frame` as it went in, with its denoised `pixels` in the same format and the `sigma` of its noise.

    `effort_cut` is the one that it was made with. `frozen_sigma` is zero unless the picture has far more grain than
    changes from frame to frame, which cannot be told from detail and so stays. `block_weights` is the
    `weight_map` by blocks of `block_px`, and `demosaiced` the `picture` of a mosaic if the method has made one.
    """

    frame: Frame
    pixels: Pixels
    sigma: float
    block_weights: Pixels
    block_px: int
    effort_cut: int = 0
    demosaiced: Pixels | None = None
    frozen_sigma: float = 0.0

    @cached_property
    def picture(self) -> Pixels:
        """The result as it is shown: HxWx3 RGB for a Bayer frame, in the frame's own type and units; else `pixels`."""
        if self.demosaiced is not None:
            return self.demosaiced
        return self.frame.pixel_format.demosaic(self.pixels, self.frame.colour)

    @property
    def weight_map(self) -> Pixels:
        """The share of each place that came from other frames, from 0 to 1, as HxW float32."""
        height, width = self.pixels.shape[:2]
        return weights_within(self, (0, 0, width, height), (width, height))


def weights_within(result: Denoised, area: tuple[int, int, int, int], size: tuple[int, int]) -> Pixels:
    """The part (left, top, right, bottom) of the weight map, at another `size` (width, height)."""
    left, top, right, bottom = (side / result.block_px for side in area)
    across, down = (right - left) / size[0], (bottom - top) / size[1]
    to_cells = np.array([[across, 0, left + across / 2 - 0.5], [0, down, top + down / 2 - 0.5]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(result.block_weights.clip(0, 1), to_cells, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def bytes_of(result: Denoised) -> int:
    """The memory that holding it takes, with its raw frame."""
    return sum(each.nbytes for each in (result.frame.pixels, result.pixels, result.demosaiced) if each is not None)
