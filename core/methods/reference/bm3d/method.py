"""Method `bm3d`: that filter, frame by frame."""

import numpy as np

from ....analysis.records import Analysed
from ....analysis.window import Context
from ..method import Estimated, ReferenceMethod
from .filter import Bm3dFilter, Bm3dParameters


class Bm3d(ReferenceMethod):
    parameter_type = Bm3dParameters

    def __init__(self, context: Context, look_ahead: int, parameters: Bm3dParameters) -> None:
        super().__init__(context, reach=1, delay=min(look_ahead, 2))  # other frames only help to measure the noise
        self._filter = Bm3dFilter(context, parameters)

    def estimate(self, analysed: Analysed) -> Estimated:
        planes = self._filter(self.window.planes_of(analysed), analysed.noise.variance, analysed.noise.spectra[0])
        return Estimated(planes, np.zeros(self._layout.grid, np.float32), 8)
