"""Fits a network to examples, with Muon for its inner convolutions and Adam for the rest."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from shutterwise.core.arrays import Indices, Pixels
from shutterwise.core.methods.learned.channels import IS_MOSAIC, fine_features, reordered, signed_features

from .examples import Example, features_of, targets_in
from .model import Model
from .targets import ERRORS

# A batch always has two parts, each for a thread, so that the result does not depend on the number of cores.
_PARTS, _PATCHES, _PATCH_CELLS, _BORDER_CELLS = 2, 12, 32, 1
_MUON_RATE, _ADAM_RATE, _MOMENTUM, _DECAY = 0.008, 0.0002, 0.9, 0.025
_WARMING_SHARE, _COOLING_SHARE = 0.005, 0.95
_REPORT_STEPS = 2000
_HAS_BFLOAT16 = any(torch.cpu.get_capabilities().get(flag) for flag in ("avx512_bf16", "bf16"))  # x86, ARM
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # Keller Jordan's coefficients


def fit(model: Model, examples: Sequence[Example], steps: int, seed: int, report: Callable[[int, float], None]) -> None:
    """`report` hears the step, and the gain in dB on the latest batches."""
    randoms, sums = np.random.default_rng(seed).spawn(_PARTS), np.zeros(2)
    inner = [values for key, values in model.named_parameters() if values.ndim == 4 and not key.startswith("head")]
    rest = [values for values in model.parameters() if not any(values is other for other in inner)]
    adam, momenta = torch.optim.Adam(rest, betas=(0.9, 0.99), foreach=True), [torch.zeros_like(each) for each in inner]
    with ThreadPoolExecutor(_PARTS, initializer=_prepare_thread) as threads:
        for step in range(steps):
            pace = min((step + 1) / (_WARMING_SHARE * steps), 1, (steps - step) / (_COOLING_SHARE * steps))
            slopes, errors = zip(*threads.map(partial(_slopes, model, examples), randoms), strict=True)
            for values, *parts in zip(model.parameters(), *slopes, strict=True):
                values.grad = sum(parts[1:], parts[0])
            step_of = partial(_muon_step, rate=_MUON_RATE * pace)
            moved = threads.map(step_of, *([each[part::_PARTS] for part in range(_PARTS)] for each in (inner, momenta)))
            adam.param_groups[0]["lr"] = _ADAM_RATE * pace
            adam.step()
            list(moved)
            sums += np.sum(errors, axis=0)
            if (step + 1) % _REPORT_STEPS == 0 or step + 1 == steps:
                report(step + 1, float(10 * np.log10(sums[0] / sums[1])))
                sums[:] = 0


def _prepare_thread() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def _slopes(
    model: Model, examples: Sequence[Example], random: np.random.Generator
) -> tuple[Sequence[Tensor], list[float]]:
    """Of the loss by each parameter; and the squared error without and with the network."""
    features, targets = _patches(examples, model.neighbours, random)
    errors = errors_in(targets)
    with torch.autocast("cpu", enabled=_HAS_BFLOAT16):
        changes = model(features.bfloat16() if _HAS_BFLOAT16 else features)
    before, after = (as_shown(each, targets).square().mean(1) for each in (errors, errors - changes))
    # A patch that holds most of its frame's error must not drown the others.
    weights = 1 / (1 + 0.15 * before)
    loss = (weights * after).mean()
    return torch.autograd.grad(loss, list(model.parameters())), [(weights * before).mean().item(), loss.item()]


def errors_in(targets: Tensor) -> Tensor:
    return targets[:, :ERRORS].unflatten(1, (3, 4))


def as_shown(changes: Tensor, targets: Tensor) -> Tensor:
    """What `changes[patch, plane, pixel, y, x]` do to the colours that are shown, as [patch, value]."""
    inside = (..., *[slice(_BORDER_CELLS, -_BORDER_CELLS)] * 2)
    return (targets[:, ERRORS:].unflatten(1, (3, 3, 1)) * changes[:, None]).sum(2)[inside].flatten(1)


def _patches(examples: Sequence[Example], neighbours: int, random: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Turned every way that keeps a mosaic's pattern. Half are negatives, so that dark and light are treated alike."""
    patches: tuple[list[Pixels], list[Pixels]] = [], []
    fine = fine_features(neighbours), range(0, ERRORS, 4)
    for _ in range(_PATCHES):
        example = examples[int(random.integers(len(examples)))]
        # Some lie against the picture's edge, and the middle is not seen far more often than the rest.
        ends = np.array(example.features.shape[1:]) - _PATCH_CELLS
        top, left = random.integers(-_PATCH_CELLS // 2, ends + _PATCH_CELLS // 2 + 1).clip(0, ends)
        is_mosaic = features_of(example.features[IS_MOSAIC, :1, :1]).item() > 0
        way = int(random.integers(2 if is_mosaic else 8))
        for part, values, firsts in zip(patches, (example.features, example.targets), fine, strict=True):
            order = reordered(len(values), firsts, _turned(2, way).tolist())
            patch = values[order, top : top + _PATCH_CELLS, left : left + _PATCH_CELLS]
            part.append(patch.reshape(len(patch), -1).take(_turned(_PATCH_CELLS, way), axis=1).reshape(patch.shape))
    features, targets = features_of(np.stack(patches[0])), targets_in(np.stack(patches[1]))
    signs = np.ones(features.shape[1], np.float32)
    signs[signed_features(neighbours)] = -1
    features[::2] *= signs[:, None, None]
    targets[::2, :ERRORS] *= -1
    return torch.from_numpy(features), torch.from_numpy(targets)


@cache
def _turned(side: int, way: int) -> Indices:
    """The places of a square in another order. The bits of `way` transpose it, and mirror it across and down."""
    places = np.arange(side**2).reshape(side, side)
    return (places.T if way & 1 else places)[:: -1 if way & 4 else 1, :: -1 if way & 2 else 1].ravel()


def _muon_step(matrices: list[Tensor], momenta: list[Tensor], rate: float) -> None:
    """Each matrix moves along its momentum with all singular values brought near one."""
    a, b, c = _NEWTON_SCHULZ
    with torch.no_grad():
        for values, momentum in zip(matrices, momenta, strict=True):
            momentum.lerp_(values.grad, 1 - _MOMENTUM)
            update = values.grad.lerp(momentum, _MOMENTUM).flatten(0, 2)
            is_tall = update.shape[0] > update.shape[1]
            update = (update.T if is_tall else update) / (update.norm() + 1e-12)
            for _ in range(5):
                gram = update @ update.T
                update = torch.addmm(update, torch.addmm(gram, gram, gram, beta=b, alpha=c), update, beta=a)
            values.mul_(1 - rate * _DECAY).sub_((update.T if is_tall else update).reshape(values.shape), alpha=rate)
