"""Trains one of the two networks, the same way each time for the same seed, material and processor."""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch

from shutterwise.app.commands.console import progress_bar, say
from shutterwise.core.methods.learned.features import pairs_for
from shutterwise.core.methods.learned.network import Network, padded_size
from shutterwise.core.workers import Workers

from .examples import NEIGHBOURS, Example, examples, features_of
from .fitting import fit
from .model import SHAPES, Model
from .scenes import Material

_CLIPS, _STEPS = {"live": 1400, "best": 3600}, {"live": 18_000, "best": 38_000}
_PANS = 0.125  # more, for each of those clips
_TOLERANCE = 0.02


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.training", description=__doc__)
    parser.add_argument("name", choices=list(_CLIPS))
    parser.add_argument("material", type=Path, help="a folder that holds folders named photo-* and video-*")
    parser.add_argument("out", type=Path, help="the .npz file to write")
    parser.add_argument("--clips", type=int)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    name, steps = arguments.name, arguments.steps or _STEPS[arguments.name]
    made = _examples(name, Material(arguments.material), arguments.clips or _CLIPS[name], arguments.seed)

    torch.manual_seed(arguments.seed)
    model = Model(SHAPES[name], NEIGHBOURS[name])

    def report(step: int, gain_db: float) -> None:
        say(f"Step {step} of {steps}: {gain_db:.2f} dB gained")
        save(model, arguments.out)

    fit(model, made, steps, arguments.seed, report)
    _check(model, NEIGHBOURS[name], made[0], arguments.out)


def _examples(name: str, material: Material, clips: int, seed: int) -> list[Example]:
    made: list[Example] = []
    with progress_bar("Making examples") as show:
        for done, number in enumerate(numbers := range(-round(_PANS * clips), clips), 1):
            made += examples(name, material, seed, number)
            show(done, len(numbers))
    return made


def save(model: Model, path: Path) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, **{key: values.half().numpy().copy() for key, values in model.state_dict().items()})


def _check(model: Model, neighbours: int, example: Example, path: Path) -> None:
    """That our own kernels make the same of the stored weights."""
    with np.load(path) as stored:
        weights = {key: stored[key].astype(np.float32) for key in stored.files}
    features = features_of(example.features)
    height, width = size = padded_size(*features.shape[1:])
    features = np.pad(features, [(0, 0), (0, height - features.shape[1]), (0, width - features.shape[2])])
    network = Network(weights, pairs_for(neighbours), size, Workers(1))
    network.features[:, : len(features)] = features.transpose(1, 0, 2)
    network.run(network.confine(np.ones(size)))
    theirs = model.outputs(torch.from_numpy(features[None]))[0].detach().numpy()
    if (error := np.abs(network.outputs[..., : len(theirs)].transpose(2, 0, 1) - theirs).mean()) > _TOLERANCE:
        raise SystemExit(f"our kernels differ from PyTorch by {error:g}")


if __name__ == "__main__":
    main()
