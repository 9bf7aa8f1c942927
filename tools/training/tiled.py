"""Convolutions of 3x3 for PyTorch on the product's own kernel, which is faster than PyTorch's in float32."""

import math
import threading
from typing import Any

import numpy as np
import torch
from torch import Tensor

from shutterwise.core.methods.learned import winograd
from shutterwise.core.methods.learned.convolution import CHANNELS_AT_ONCE, Convolution
from shutterwise.core.methods.learned.winograd import Workspace
from shutterwise.core.vectors.jit import single

from .slopes import slopes_by_term

_MOST_CHANNELS = 256
_TERMS_OF_TAPS = torch.from_numpy(winograd.TERMS_OF_TAPS)
_own = threading.local()


def _scratch() -> Workspace:
    if not hasattr(_own, "scratch"):
        _own.scratch = winograd.new_scratch(_MOST_CHANNELS)
    return Workspace(*_own.scratch)


def _convolved(source: Tensor, taps: Tensor, biases: Tensor, rectifies: bool, skipped: Tensor | None) -> Tensor:
    """`taps` is [tap, input, output]."""
    _, inputs, outputs = taps.shape
    grouped = taps.unflatten(2, (-1, CHANNELS_AT_ONCE)).transpose(1, 2).reshape(9, -1)
    weights = (_TERMS_OF_TAPS @ grouped).view(-1, inputs, CHANNELS_AT_ONCE).numpy()
    floor, out = single(0 if rectifies else -math.inf), source.new_empty(*source.shape[:3], outputs)
    how = Convolution(np.arange(inputs), weights, biases.view(-1, CHANNELS_AT_ONCE).numpy(), floor, skipped is not None)
    given, added, written = (sheet.contiguous().numpy() for sheet in (source, out if skipped is None else skipped, out))
    winograd.convolve_tiles(how, given, added.ravel(), written.ravel(), 0, 0, winograd.count_tiles(written), _scratch())
    return out


class TiledConvolution(torch.autograd.Function):  # type: ignore[misc]
    """Of [example, y, x, channel] by `taps[tap, input, output]`. It either rectifies, or adds what was `skipped`."""

    @staticmethod
    def forward(context: Any, source: Tensor, taps: Tensor, biases: Tensor, skipped: Tensor | None) -> Tensor:
        context.rectifies = skipped is None
        out = _convolved(source, taps, biases, context.rectifies, skipped)
        context.save_for_backward(source, taps, out)
        return out

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor | None, ...]:
        source, taps, out = context.saved_tensors
        slopes = torch.ops.aten.threshold_backward(slopes, out, 0) if context.rectifies else slopes
        slopes, (_, inputs, outputs) = slopes.contiguous(), taps.shape
        by_term = torch.from_numpy(slopes_by_term(source.contiguous().numpy(), slopes.numpy(), _scratch()))
        by_tap = (_TERMS_OF_TAPS.T @ by_term.flatten(1)).view(9, inputs, outputs)
        by_source = _convolved(slopes, taps.flip(0).transpose(1, 2), torch.zeros(inputs), False, None)
        return by_source, by_tap, slopes.sum((0, 1, 2)), None if context.rectifies else slopes
