"""Fits a network to examples, with Muon for its inner convolutions and Adam for the rest."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from shutterwise.core.arrays import Floats
from shutterwise.core.methods.learned import stage

from .examples import NEIGHBOURS, Example
from .model import WIDTHS, Model, in_colours

_BATCH, _PATCH_CELLS, _BORDER_CELLS = 8, 36, 1
_MUON_RATE, _ADAM_RATE, _MOMENTUM, _DECAY = 0.006, 0.0004, 0.93, 0.04
_WARMING_SHARE, _COOLING_SHARE = 0.01, 0.9
_REPORT_STEPS = 2000
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # Keller Jordan's coefficients


def fit(
    name: str, examples: Sequence[Example], steps: int, seed: int, report: Callable[[int, float, Model], None]
) -> Model:
    """`report` hears the step, and the gain in dB on the latest batches."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    random, model = np.random.default_rng(seed), Model(WIDTHS[name], NEIGHBOURS[name])
    model.to(memory_format=torch.channels_last)
    inner = [values for key, values in model.named_parameters() if values.ndim == 4 and not key.startswith("head")]
    adam = torch.optim.Adam(
        [values for values in model.parameters() if not any(values is other for other in inner)], betas=(0.9, 0.99)
    )
    momenta, sums = [torch.zeros_like(values) for values in inner], np.zeros(2)
    for step in range(steps):
        pace = min((step + 1) / (_WARMING_SHARE * steps), 1, (steps - step) / (_COOLING_SHARE * steps))
        features, wanted = _batch(examples, random)
        errors = wanted[:, :12].unflatten(1, (3, 4))
        inside = (..., *[slice(_BORDER_CELLS, -_BORDER_CELLS)] * 2)
        before = errors[inside].square().mean((1, 2, 3, 4))
        after = (
            (errors - wanted[:, 12:, None] * in_colours(model(features), features))[inside].square().mean((1, 2, 3, 4))
        )
        # A patch that holds most of its frame's error must not drown the others.
        weights = 1 / (1 + 0.15 * before)
        model.zero_grad()
        (weights * after).mean().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        adam.param_groups[0]["lr"] = _ADAM_RATE * pace
        adam.step()
        _muon_step(inner, momenta, _MUON_RATE * pace)
        sums += [float((weights * each.detach()).sum()) for each in (before, after)]
        if (step + 1) % _REPORT_STEPS == 0 or step + 1 == steps:
            report(step + 1, float(10 * np.log10(sums[0] / sums[1])), model)
            sums[:] = 0
    return model


def _batch(examples: Sequence[Example], random: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Half are negatives, so that the network treats dark and light alike."""
    patches: tuple[list[Floats], list[Floats]] = [], []
    for _ in range(_BATCH):
        example = examples[int(random.integers(len(examples)))]
        top, left = (random.integers(side - _PATCH_CELLS + 1) for side in example.features.shape[1:])
        for part, values in zip(patches, example, strict=True):
            part.append(values[:, top : top + _PATCH_CELLS, left : left + _PATCH_CELLS])
    features, wanted = (torch.from_numpy(np.stack(part)).float() for part in patches)
    firsts = range(stage.NEIGHBOURS, features.shape[1], stage.PER_NEIGHBOUR)
    neighbours = (features[::2, first : first + stage.ITS_STATISTICS] for first in firsts)
    for signed in (features[::2, : stage.MAPS], *neighbours, wanted[::2, :12]):
        signed.neg_()
    return features.contiguous(memory_format=torch.channels_last), wanted


def _muon_step(matrices: list[Tensor], momenta: list[Tensor], rate: float) -> None:
    """Each matrix moves along its momentum with all singular values brought near one."""
    a, b, c = _NEWTON_SCHULZ
    with torch.no_grad():
        for values, momentum in zip(matrices, momenta, strict=True):
            momentum.lerp_(values.grad, 1 - _MOMENTUM)
            update = values.grad.lerp(momentum, _MOMENTUM).reshape(len(values), -1)
            is_tall = update.shape[0] > update.shape[1]
            update = (update.T if is_tall else update) / (update.norm() + 1e-12)
            for _ in range(5):
                gram = update @ update.T
                update = a * update + (b * gram + c * gram @ gram) @ update
            values.mul_(1 - rate * _DECAY).sub_((update.T if is_tall else update).reshape(values.shape), alpha=rate)
