"""What the analyser hands on. The records are frozen: what is learnt later of a frame makes a new one."""

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Affine, BlockMap, Floats, Pixels
from ..colour.detail import Balance
from ..frame import Frame
from ..motion.photometric import PhotometricCurve
from ..motion.registration import Registration
from ..motion.tracking import View
from ..noise.profile import NoiseProfile
from ..planes.layout import Clipping


@dataclass(frozen=True, eq=False)
class Entry:
    """A frame as it enters the window. `white_level` and `stated_sigma` are in its own units."""

    frame: Frame
    number: int
    slot: int
    white_level: float
    stated_sigma: float | None
    strength: float
    registration: Registration | None  # the meter's
    # The variance of a balanced mosaic's samples, as a multiple of what it was before: of all, and of red and blue.
    noise_gain: float
    red_blue_noise_gain: float


class Cleaned(NamedTuple):
    """A frame's samples without outliers and fixed pattern; as float32 if the latter has been taken out."""

    samples: Pixels
    clipping: Clipping  # that is still to be undone in them
    is_much_changed: bool = False  # so that a pyramid of the frame as it came will not do


class FrameNoise(NamedTuple):
    """The noise of one frame. `sigma` is in its own units."""

    profile: NoiseProfile
    sigma: float
    variance: BlockMap  # [plane, row, column]: of the main layer, as the filters are to take it
    spectra: list[Floats]  # [layer][plane, 8, 8]
    slopes: BlockMap | None = None  # [row, column]: of the balance's curve, unless that is straight


class Step(NamedTuple):
    """The global motion from a frame to an adjacent one, and the curve that matches that one's brightness to it."""

    model: Affine
    curve: PhotometricCurve | None


@dataclass(frozen=True, eq=False)
class Analysed(Entry):
    """A frame whose planes are in its slot of the window, with its noise and its motion from the frame before."""

    balance: Balance  # in whose space a mosaic's planes are
    cleaned: Cleaned
    view: View
    noise: FrameNoise
    row_gains: Floats | None = None  # for each row of blocks: what it has been divided by, against flicker
    to_previous: Step | None = None
    from_previous: Step | None = None
    grain_sigma: float = 0.0  # of what looks like noise in one frame alone, if that is visible

    @property
    def captured_levels(self) -> BlockMap:
        return captured_levels(self.view.means, self.row_gains)

    def changed(self, **fields: object) -> "Analysed":
        """A copy with other values in these fields. `dataclasses.replace` takes ten times as long."""
        vars(other := object.__new__(Analysed)).update(vars(self), **fields)
        return other

    def step_to(self, adjacent: "Analysed") -> Step:
        step = adjacent.from_previous if adjacent.number > self.number else self.to_previous
        assert step
        return step


def captured_levels(means: BlockMap, row_gains: Floats | None) -> BlockMap:
    """The brightness of a frame's blocks, with any bands of flicker."""
    levels: BlockMap = means[0] if len(means) == 1 else means.mean(axis=0)
    return levels if row_gains is None else levels * row_gains[:, None]
