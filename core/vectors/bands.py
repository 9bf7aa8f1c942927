"""The 64 coefficients of a block's spectrum in eight bands, so that a variance for each band fills one row."""

from typing import NamedTuple

import numpy as np


class ByBand(NamedTuple):
    """A number for each band. *Across* means stripes that change along x."""

    mean: float
    coarsest: float
    coarse: float
    middle_across: float
    middle_down: float
    fine_across: float
    fine_down: float
    fine_diagonal: float


def _band(across: int, down: int) -> str:
    highest, direction = max(across, down), "across" if across > down else "down"
    if highest <= 2:
        return ("mean", "coarsest", "coarse")[highest]
    if highest <= 5:
        return f"middle_{direction}" if min(across, down) <= 2 else "fine_diagonal"
    return f"fine_{direction}" if min(across, down) <= 3 else "fine_diagonal"


BANDS = len(ByBand._fields)
COARSE, MIDDLE, FINE = map(ByBand._fields.index, ("coarse", "middle_across", "fine_diagonal"))  # to stand for others
BAND_OF = np.array([ByBand._fields.index(_band(*divmod(coefficient, 8))) for coefficient in range(64)])
# The coefficients of a band are `MEMBERS[STARTS[band] : STARTS[band + 1]]`.
MEMBERS = np.argsort(BAND_OF, kind="stable")
STARTS = np.searchsorted(BAND_OF[MEMBERS], np.arange(BANDS + 1))
SIZES = np.diff(STARTS).astype(np.float32)
