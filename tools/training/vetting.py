"""Tries a trained network on fresh clips, so that the product knows on which kinds of noise to trust it."""

from collections.abc import Sequence

import numpy as np
import torch

from shutterwise.core.arrays import Floats

from .examples import Example, features_of, targets_in
from .fitting import as_shown, errors_in
from .model import Model


def vetted(model: Model, clip: Sequence[Example]) -> Floats:
    """The signature of a clip's noise; and last, the share of the network's correction that would have been best."""
    features = torch.from_numpy(features_of(np.stack([example.features for example in clip])))
    targets = torch.from_numpy(targets_in(np.stack([example.targets for example in clip])))
    with torch.no_grad():
        errors, changes = as_shown(errors_in(targets), targets), as_shown(model(features), targets)
    return np.append(clip[len(clip) // 2].signature, float((errors * changes).sum() / changes.square().sum()))
