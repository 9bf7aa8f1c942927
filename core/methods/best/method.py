"""Method `best`: `live`'s merge over windows of three lengths, and grouped patches, blended by their measured error."""

from dataclasses import dataclass

import numpy as np

from ...frame import Pixels
from ...stream.frame_window import Context, FrameWindow, HeldFrame
from ...stream.method import Method, Parameters, Result, between
from ..bm3d.method import Bm3dFilter, Bm3dParameters
from ..live import tuning
from ..live.merge import Neighbours
from ..live.merger import Merger, Reach, nearest
from .blending import blend

_MIDDLE_REACH, _SHORT_REACH = 6, 2
_DISTURBANCE = 0.1  # in sigmas
_DCT = np.asarray(
    np.cos(np.pi / 8 * np.outer(np.arange(8), np.arange(8) + 0.5)) / np.c_[[8, *[4] * 7]] ** 0.5, np.float32
)


@dataclass(frozen=True)
class BestParameters(Parameters):
    window: int = between(15, 0, 40)  # frames on either side


class Best(Method):
    parameter_type = BestParameters

    def __init__(self, context: Context, look_ahead: int, parameters: BestParameters) -> None:
        self.delay, self.reach = parameters.window, max(parameters.window, 1)
        self.window = FrameWindow(context, self.reach, self.delay, spare_slots=2)
        self._unused_history_slot, self._disturbed_slot = self.window.length, self.window.length + 1
        self._layout, self._merger = context.layout, Merger(self.window, 2 * parameters.window)
        self._groups = Bm3dFilter(context, Bm3dParameters(step=5, search_radius=11, wiener_group=16, wiener_noise=1.0))

    def denoise(self, held: HeldFrame, effort_cut: int) -> Result:
        slots, picture = self.window.slots, self._layout.picture
        neighbours = self._merger.align(held, Reach(self.delay, self.delay, checks_motion=True))
        noisy, noise = slots.planes[held.slot], self._noise_like(held)
        slots.planes[self._disturbed_slot] = noisy + _DISTURBANCE * noise
        slots.variance[self._disturbed_slot] = slots.variance[held.slot]
        changes = self._estimates(held, self._disturbed_slot, neighbours)
        estimates = self._estimates(held, held.slot, neighbours)
        changes -= estimates
        responses = np.einsum("npyx,pyx->nyx", changes, picture(noise) / _DISTURBANCE)
        # The shares of the two unfiltered estimates follow any error in the noise level, so they are kept small.
        largest_shares = (1, 0.25, 1, 1, 0.12) if held.stated_sigma is not None else (1, 0.05, 1, 1, 0)
        result = np.zeros_like(noisy)
        picture(result)[:] = blend(picture(noisy), estimates, responses, largest_shares)
        return Result(result, self._merger.weights(held), 8)

    def _noise_like(self, held: HeldFrame) -> Pixels:
        """Other noise of the same level and spectrum as the frame's."""
        variance = self.window.slots.variance[held.slot]
        spectra = np.random.default_rng(held.number).standard_normal((*variance.shape, 8, 8), np.float32)
        spectra *= np.sqrt(variance[..., None, None] * held.noise.spectrum[:, None, None])
        noise: Pixels = (_DCT.T @ spectra @ _DCT).transpose(0, 1, 4, 2, 3).reshape(self._layout.shape)
        self._layout.mirror(noise)
        return noise

    def _estimates(self, held: HeldFrame, slot: int, neighbours: Neighbours) -> Pixels:
        """Of the frame in `slot`: the long window's first, which is also the merge that is left in the merger."""
        merger, merged, picture = self._merger, self._merger.merged, self._layout.picture
        found = np.empty((6, *picture(merged.planes).shape), np.float32)
        merger.combine(held, nearest(neighbours, _SHORT_REACH), self._unused_history_slot, tuning.BY_DISTANCE, slot)
        found[1], found[2] = picture(merger.filter(step=2)), picture(merged.planes)
        merger.combine(held, nearest(neighbours, _MIDDLE_REACH), self._unused_history_slot, tuning.WARY, slot)
        self._layout.mirror(guide := merger.filter(step=2))
        found[3] = picture(guide)
        found[4] = picture(self._groups.wiener(merged.planes, guide, merged.variance[0], held.noise.spectrum))
        found[5] = picture(self.window.slots.planes[slot])  # grain that is in one frame alone is only to be had from it
        merger.combine(held, nearest(neighbours, self.delay), self._unused_history_slot, tuning.BY_DISTANCE, slot)
        found[0] = picture(merger.filter(step=2))
        return found
