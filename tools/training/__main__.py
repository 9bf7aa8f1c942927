"""Trains the networks, the same way each time for the same seed, material and processor."""

import argparse
import ctypes
import multiprocessing
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch

from shutterwise.app.commands.console import say
from shutterwise.app.commands.progress import progress_bar
from shutterwise.core.methods.learned.channels import pairs_for
from shutterwise.core.methods.learned.network import KNOWN_NOISE, Network, padded_size
from shutterwise.core.workers import Workers

from .examples import NEIGHBOURS, Example, examples, features_of
from .fitting import fit
from .model import SHAPES, Model
from .scenes import Material
from .vetting import vetted

_CLIPS, _STEPS = {"live": 1000, "best": 2800}, {"live": 8000, "best": 54_000}
_PANS = 0.08  # more, for each of those clips
_VETTING_CLIPS, _VETTING_WHITE_SHARE = 1200, 0.1
_TOLERANCE = 0.02
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_shared: list[Material] = []  # with the processes that are forked to make examples


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.training", description=__doc__)
    parser.add_argument("material", type=Path, help="a folder that holds folders named photo-* and video-*")
    parser.add_argument("out", type=Path, help="the folder for live.npz and best.npz")
    parser.add_argument("--only", choices=list(_CLIPS))
    parser.add_argument("--clips", type=int)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    _set_up()
    _shared.append(Material(arguments.material))
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in [arguments.only] if arguments.only else _CLIPS:
        clips, steps = arguments.clips or _CLIPS[name], arguments.steps or _STEPS[name]
        _train(name, clips, steps, arguments.seed, arguments.out / f"{name}.npz")


def _set_up() -> None:
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    torch.set_float32_matmul_precision("medium")  # bfloat16, where the processor has it
    # By itself, glibc gives every large tensor's pages back, and faults them in again at the next step.
    for setting in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD) if hasattr(libc := ctypes.CDLL(None), "mallopt") else ():
        libc.mallopt(setting, 1 << 30)


def _train(name: str, clips: int, steps: int, seed: int, path: Path) -> None:
    made = [example for clip in _clips(name, seed, range(-round(_PANS * clips), clips), 1) for example in clip]
    torch.manual_seed(seed)
    model = Model(SHAPES[name], NEIGHBOURS[name])
    fit(model, made, steps, seed, lambda step, gain_db: say(f"Step {step} of {steps}: {gain_db:.2f} dB gained"))
    del made[1:]
    _vet_and_save(model.half().float(), name, clips, seed, path)
    _check(model, NEIGHBOURS[name], made[0], path)


def _of_clip(name: str, seed: int, white_share: float, number: int) -> list[Example]:
    return examples(name, _shared[0], seed, number, white_share)


def _clips(name: str, seed: int, numbers: range, white_share: float) -> Iterator[list[Example]]:
    with multiprocessing.get_context("fork").Pool() as pool, progress_bar(f"Making examples for {name}") as show:
        for done, clip in enumerate(pool.imap(partial(_of_clip, name, seed, white_share), numbers, 4), 1):
            yield clip
            show(done, len(numbers))


def _vet_and_save(model: Model, name: str, clips: int, seed: int, path: Path) -> None:
    fresh = _clips(name, seed, range(clips, clips + min(2 * clips, _VETTING_CLIPS)), _VETTING_WHITE_SHARE)
    known_noise = np.array([vetted(model, clip) for clip in fresh if clip])
    arrays = {key: values.numpy() for key, values in model.state_dict().items()} | {KNOWN_NOISE: known_noise}
    with path.open("wb") as file:
        np.savez_compressed(
            file, allow_pickle=False, **{key: values.astype(np.float16) for key, values in arrays.items()}
        )


def _check(model: Model, neighbours: int, example: Example, path: Path) -> None:
    """That our own kernels make the same of the stored weights."""
    with np.load(path) as stored:
        weights = {key: stored[key].astype(np.float32) for key in stored.files}
    features = features_of(example.features)
    height, width = size = padded_size(*features.shape[1:])
    features = np.pad(features, [(0, 0), (0, height - features.shape[1]), (0, width - features.shape[2])])
    network = Network([weights], pairs_for(neighbours), size, Workers(1))
    network.features[:, : len(features)] = features.transpose(1, 0, 2)
    network.run(network.confine(np.ones(size)))
    theirs = model.outputs(torch.from_numpy(features[None]))[0].detach().numpy()
    if (error := np.abs(network.outputs[..., : len(theirs)].transpose(2, 0, 1) - theirs).mean()) > _TOLERANCE:
        raise SystemExit(f"our kernels differ from PyTorch by {error:g}")


if __name__ == "__main__":
    main()
