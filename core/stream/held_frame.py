"""What is known of a frame while it is in the window."""

from dataclasses import dataclass, field

from ..arrays import Affine, BlockMap, Floats, Pixels
from ..frame import Frame
from ..motion.flow import ANYWHERE
from ..motion.pyramid import Pyramid
from ..motion.tone import ToneCurve
from ..motion.tracking import Motion, View
from ..noise.profile import NoiseProfile
from ..planes.layout import Clipping


@dataclass(eq=False)
class HeldFrame:
    """One frame of the window. `white_level`, `stated_sigma` and `sigma` are in the frame's own units.

    `models`, `tones` and `motions` lead to the frame before (-1) and the frame after (1).
    """

    frame: Frame
    number: int
    slot: int
    white_level: float
    stated_sigma: float | None
    strength: float
    raw_pyramid: Pyramid | None
    sigma: float = 0.0
    # The variance of a balanced mosaic's samples, as a multiple of what it was before: of all, and of red and blue.
    noise_gain: float = 1.0
    red_blue_noise_gain: float = 1.0
    grain_sigma: float = 0.0  # of what looks like noise in one frame alone, if that is visible
    samples: Pixels = field(init=False)  # the frame's, cleaned; float32 if fixed pattern has been taken out
    clipping: Clipping = field(init=False)  # that is still to be undone in those
    is_much_changed: bool = False  # by the cleaning, so that a pyramid of the frame as it came will not do
    travelled_px: float = 0.0  # by the scene, since the stream began
    noise: NoiseProfile = field(init=False)
    variance: BlockMap = field(init=False)  # [plane, row, column]: of the main layer, as the filters are to take it
    spectra: list[Floats] = field(init=False)  # [layer][plane, 8, 8]
    view: View = field(init=False)
    models: dict[int, Affine] = field(default_factory=dict)
    motions: dict[int, Motion] = field(default_factory=dict)
    tones: dict[int, ToneCurve | None] = field(default_factory=dict)
    moving: BlockMap = field(default_factory=lambda: ANYWHERE)  # where to look for local motion
    row_gains: Floats | None = None  # for each row of blocks: what it has been divided by, against flicker

    @property
    def captured_levels(self) -> BlockMap:
        """The brightness of its blocks, with any bands of flicker."""
        levels: BlockMap = self.view.means.mean(axis=0)
        return levels if self.row_gains is None else levels * self.row_gains[:, None]
