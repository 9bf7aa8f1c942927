"""Method `best`: `live`'s merge over windows of three lengths, and grouped patches, blended by their measured error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

import cv2
import numpy as np

from ...arrays import Floats, Planes
from ...motion.blur import Smears
from ...stream import sharpening
from ...stream.events import EventRestorer
from ...stream.finishing import Finisher
from ...stream.frame_window import Context, FrameWindow
from ...stream.held_frame import HeldFrame
from ...stream.method import BlurParameters, Method, Result, between
from ...vectors.bands import SIZES
from ...vectors.dct import MATRIX
from ...vectors.jit import aligned_zeros
from ..bm3d.method import Bm3dFilter, Bm3dParameters
from ..live import tuning
from ..live.band import FIRST_BLOCK, Band, copy_lines
from ..live.merger import EVERYWHERE, Merger, Neighbour
from ..live.wiener import Thoroughness
from .blending import blend

_MIDDLE_REACH, _SHORT_REACH = 6, 2
_DISTURBANCE = 0.1  # in sigmas
_RIGID_PX = 1.0
_DCT = MATRIX.astype(np.float32)
_THOROUGH = Thoroughness(EVERYWHERE, EVERYWHERE, EVERYWHERE, step=2)
_USUAL, _WARY = tuning.NEAR.copy(), tuning.NEAR.copy()
# Neighbours alternate between past and future, so one's mismatch says nothing of the next one's.
_USUAL["carry"] = _WARY["carry"] = 0
_WARY["band_threshold"] *= 0.6
_WARY["suspicion"] = 0.5


@dataclass(frozen=True)
class BestParameters(BlurParameters):
    window: int = between(15, 0, 40)  # frames on either side


class Best(Method):
    parameter_type = BestParameters
    demosaics = True

    def __init__(self, context: Context, look_ahead: int, parameters: BestParameters) -> None:
        self.delay, self.reach = parameters.window, max(parameters.window, 1)
        self.events = EventRestorer(context.layout, context.workers)
        self.window = FrameWindow(context, self.reach, self.delay, spare_slots=1)
        self._layers = [_LayerDenoiser(self.window, layer, self.delay) for layer in range(len(context.layout.layers))]
        self._deblurs = parameters.deblur

    def denoise(self, held: HeldFrame, effort_cut: int) -> Result:
        sides: dict[int, list[Neighbour]] = {}

        def align(side: int) -> None:
            found = self.window.follow(held, side, self.delay)
            sides[side] = [Neighbour.along(motion, other.slot, _USUAL) for other, motion in found]

        self.window.context.workers.run(partial(align, side) for side in (1, -1))
        by_distance = list(zip_longest(sides[-1], sides[1]))
        results = [layer.denoise(held, by_distance) for layer in self._layers]
        if self._deblurs:
            self._sharpen(held, results[0])
        finish = Finisher(held, self.window.context.layout)
        for layer, planes in enumerate(results):
            finish(layer, planes)
        return Result(results, self._layers[0].weights, 8)

    def _sharpen(self, held: HeldFrame, planes: Planes) -> None:
        """In place. Blocks that stray from the motion of the whole have a blur of their own, and are left."""
        frames, smears = self.window.frames, Smears(planes.shape[1:])
        for number in range(held.number - 1, held.number + min(self.delay, _SHORT_REACH) + 1):
            if other := frames.get(number):
                smears.add(number, other.frame, other.models.get(-1), other.view.noise[0])
        if (smear := smears.left_in(held.number)) is None:
            return
        strays_px = 2 * np.linalg.norm(self.window.motion(held, -1 if -1 in held.models else 1).residual, axis=2)
        rigid = cv2.blur(cv2.erode(np.asarray(strays_px < _RIGID_PX, np.float32), np.ones((3, 3), np.uint8)), (3, 3))
        layout = self.window.context.layout
        how = sharpening.Sharpening((layout.height, layout.width), smear, rigid, held.variance[0])
        sharpening.sharpen(planes, 0, how, 0, layout.height, sharpening.new_room(*planes.shape[::2]))


class _LayerDenoiser:
    def __init__(self, window: FrameWindow, number: int, reach: int) -> None:
        self._number, self._layer, self._slots = number, window.context.layout.layers[number], window.slots[number]
        self._disturbed_slot, self._merger = window.length, Merger(window, number, 2 * reach)
        self._merged, self._filtered = (aligned_zeros(*self._layer.shape) for _ in range(2))
        self._left = np.ones((self._layer.planes, *self._layer.grid), np.float32)  # the variance in `_merged`
        self.weights = np.zeros(0, np.float32)
        settings = Bm3dParameters(step=5, search_radius=11, wiener_group=16, wiener_noise=1.0)
        self._groups = Bm3dFilter(window.context, settings, number)

    def denoise(self, held: HeldFrame, by_distance: Sequence[Sequence[Neighbour | None]]) -> Planes:
        slots, picture = self._slots, self._layer.picture
        noisy, noise = slots.planes[held.slot], self._noise_like(held)
        slots.planes[self._disturbed_slot] = noisy + _DISTURBANCE * noise
        slots.variance[self._disturbed_slot] = slots.variance[held.slot]
        changes = self._estimates(held, self._disturbed_slot, by_distance)
        estimates = self._estimates(held, held.slot, by_distance)
        changes -= estimates
        responses = np.einsum("npyx,pyx->nyx", changes, picture(noise) / _DISTURBANCE)
        # The shares of the two unfiltered estimates follow any error in the noise level, so they are kept small.
        largest_shares = (1, 0.25, 1, 1, 0.12) if held.stated_sigma is not None else (1, 0.05, 1, 1, 0)
        result: Planes = np.zeros_like(noisy)
        picture(result)[:] = blend(picture(noisy), estimates, responses, largest_shares)
        return result

    def _noise_like(self, held: HeldFrame) -> Planes:
        """Other noise of the same level and spectrum as the frame's."""
        variance = self._slots.variance[held.slot, ..., 0]
        spectra = np.random.default_rng(held.number).standard_normal((*variance.shape, 8, 8), np.float32)
        spectra *= np.sqrt(variance[..., None, None] * held.spectra[self._number][:, None, None])
        noise: Planes = (_DCT.T @ spectra @ _DCT).transpose(0, 1, 4, 2, 3).reshape(self._layer.shape)
        self._layer.mirror(noise)
        return noise

    def _estimates(self, held: HeldFrame, slot: int, by_distance: Sequence[Sequence[Neighbour | None]]) -> Floats:
        """Of the frame in `slot`. The long window's comes first, and is the one whose `weights` are left."""
        merged, picture = self._merged, self._layer.picture

        def filtered(reach: int, tunings: Floats) -> Planes:
            # Near frames come first, and sharpen the test of far ones.
            neighbours = [one._replace(tunings=tunings) for pair in by_distance[:reach] for one in pair if one]
            self.weights = self._merger.combine(held, [], neighbours, _THOROUGH, self._keep, slot=slot)
            return self._filtered

        found = np.empty((6, *picture(merged).shape), np.float32)
        found[1], found[2] = picture(filtered(_SHORT_REACH, _USUAL)), picture(merged)
        self._layer.mirror(guide := filtered(_MIDDLE_REACH, _WARY))
        self._layer.mirror(merged)
        left = np.pad(self._left[:, FIRST_BLOCK:-1, FIRST_BLOCK:-1], ((0, 0), *[(FIRST_BLOCK, 1)] * 2), "edge")
        found[3] = picture(guide)
        found[4] = picture(self._groups.wiener(merged, guide, left, held.spectra[self._number]))
        found[5] = picture(self._slots.planes[slot])  # grain that is in one frame alone is only to be had from it
        found[0] = picture(filtered(len(by_distance), _USUAL))
        return found

    def _keep(self, band: Band, rows: tuple[int, int]) -> None:
        copy_lines(band.merged, rows, self._merged)
        copy_lines(band.pilot, rows, self._filtered)
        variance = band.variance[0, :, FIRST_BLOCK : FIRST_BLOCK + rows[1] - rows[0], : self._layer.grid[1]]
        self._left[:, slice(*rows)] = variance @ (SIZES / 64)
