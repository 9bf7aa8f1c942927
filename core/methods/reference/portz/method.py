"""Method `portz`: filter along consistent flow, and blend with BM3D by how many frames were consistent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ....analysis.records import Analysed
from ....analysis.window import Context
from ....arrays import Floats, MotionField, Planes
from ....errors import ShutterwiseError
from ....workers import spans
from ...parameters import BytesAPixel, Parameters, between, one_of
from ..bm3d.filter import Bm3dFilter, Bm3dParameters
from ..method import Estimated, ReferenceMethod
from ..patches import patch_weights
from . import block_flow
from .kernels import Weighing, add_neighbour

# The paper's sigma at gain 1, on a 0-1 scale: 25/255 at 1 ms, and gain 1 at 1/7.5 s. It turns sigma into gain.
BASE_SIGMA = 25 / 255 / (1000 / 7.5)


class Constants(NamedTuple):
    consistency: float
    beta0: float
    m: float
    tau0: float


_VERSIONS = {"paper": Constants(3, 0.01, 0.051, -1.9e-3), "chapter": Constants(1, 0.1, 0.40, -5.3e-2)}


@dataclass(frozen=True)
class PortzParameters(Parameters):
    """Its parameters. `version` chapter brings the lifespan rule and its own constants. None is the version's value."""

    version: str = one_of("paper", "chapter")
    spatial: str = one_of("own", "package")
    levels: int = between(3, 1, 6)
    search: int = between(61, 1, 255)
    refinement: int = between(7, 1, 63)
    consistency: float | None = between(None, 0.0, 1e6)
    beta0: float | None = between(None, 1e-6, 1e3)
    m: float | None = between(None, 0.0, 1e3)
    tau0: float | None = between(None, -1e3, 1e3)

    @property
    def constants(self) -> Constants:
        given = {name: value for name in Constants._fields if (value := getattr(self, name)) is not None}
        return _VERSIONS[self.version]._replace(**given)

    @property
    def memory(self) -> BytesAPixel:
        return BytesAPixel(500, 750, 260)


def package_filter() -> Callable[[Floats, float], Floats]:
    """The `bm3d` package as a filter of planes with white noise."""
    try:
        import bm3d
    except Exception as error:  # it loads a compiled library, which can fail in many ways
        raise ShutterwiseError(
            f"the bm3d package cannot be loaded ({error}): install it with `pip install bm3d`, which is for "
            "non-commercial use only, or leave out spatial=package"
        ) from None

    def run(planes: Planes, sigma: float) -> Planes:
        # It matches on the first channel, and expects values from 0 to 1.
        scale = 255 * len(planes) ** 0.5
        result = bm3d.bm3d(np.moveaxis(planes, 0, -1).squeeze() / scale, sigma / scale)
        return np.ascontiguousarray(np.moveaxis(np.atleast_3d(result), -1, 0) * scale, np.float32)

    return run


class Portz(ReferenceMethod):
    parameter_type = PortzParameters

    def __init__(self, context: Context, look_ahead: int, parameters: PortzParameters) -> None:
        super().__init__(context, reach=look_ahead, delay=look_ahead)
        self._parameters = parameters
        self._own_filter = Bm3dFilter(context, Bm3dParameters())
        self._package_filter = package_filter() if parameters.spatial == "package" else None
        self._levels: dict[int, list[block_flow.Level]] = {}
        self._flows: dict[tuple[int, int], MotionField] = {}
        # The paper's distance is a mean over the patch, on a 0-1 scale. The chapter's constants fit a sum.
        samples = 49 * 3 if parameters.version == "chapter" else 1
        weights = patch_weights(3, gaussian=True) * np.float32(samples / 255**2 / context.layout.planes)
        self._patch = np.stack([weights] * context.layout.planes)

    def estimate(self, analysed: Analysed) -> Estimated:
        planes, layout = self.window.planes_of(analysed), self._layout
        if self._package_filter:
            spatial = self._package_filter(planes, self._sigma(analysed))
        else:
            spatial = self._own_filter(planes, analysed.noise.variance, analysed.noise.spectra[0])
        temporal, count = self._filter_along_flow(analysed)
        share = count / np.float32(max(2 * self.delay, 1))
        picture = layout.picture(spatial)
        picture += share * (temporal - picture)
        self._levels = {
            number: levels for number, levels in self._levels.items() if number > analysed.number - self.reach
        }
        self._flows = {pair: flow for pair, flow in self._flows.items() if max(pair) > analysed.number}
        return Estimated(spatial, share)

    def _sigma(self, analysed: Analysed) -> float:
        return float(np.sqrt(analysed.noise.variance.mean()))

    def _beta(self, analysed: Analysed) -> float:
        return self._parameters.constants.beta0 * self._sigma(analysed) / 255 / BASE_SIGMA

    def _filter_along_flow(self, analysed: Analysed) -> tuple[Floats, Floats]:
        """The temporal estimate, and for each pixel the number of other frames whose flow was consistent."""
        constants, beta = self._parameters.constants, self._beta(analysed)
        centre = self.window.planes_of(analysed)
        own = self._layout.picture(centre)
        sums = np.concatenate([own, np.ones_like(own[:1])]).astype(np.float64) * (2 * beta**2) ** -1.5
        count = np.zeros(own.shape[1:], np.float32)
        for side in (-1, 1):
            consistent = np.ones(count.shape, bool)
            for number in range(analysed.number + side, analysed.number + side * (self.delay + 1), side):
                if not (other := self.window.frames.get(number)):
                    break
                consistent |= self._parameters.version != "chapter"
                weighing = Weighing(
                    beta**2 + self._beta(other) ** 2,
                    constants.m * beta + constants.tau0,
                    float(constants.consistency),
                    self._patch,
                )
                flows = self._flow(analysed.number, number), self._flow(number, analysed.number)
                work = partial(
                    add_neighbour,
                    centre,
                    self.window.planes_of(other),
                    *flows,
                    block_flow.CELL_PX,
                    weighing,
                    consistent,
                    sums,
                )
                self._workers.run(partial(work, *rows) for rows in spans(0, len(count), 128))
                count += consistent
        return sums[:-1] / sums[-1], count

    def _flow(self, source: int, target: int) -> MotionField:
        """The flow between any two frames of the window, by their numbers."""
        if (source, target) not in self._flows:
            settings, levels = self._parameters, (self._levels_of(source), self._levels_of(target))
            if abs(target - source) == 1:
                flow = block_flow.adjacent_flow(*levels, settings.search, settings.refinement, self._workers)
            else:
                via = max(source, target) - 1
                chained = block_flow.concatenate(self._flow(source, via), self._flow(via, target))
                flow = block_flow.refine(levels[0][0], levels[1][0], chained, settings.refinement, self._workers)
            self._flows[source, target] = flow
        return self._flows[source, target]

    def _levels_of(self, number: int) -> list[block_flow.Level]:
        if number not in self._levels:
            brightness = self._layout.picture(self.window.planes_of(self.window.frames[number]))[0]
            self._levels[number] = block_flow.build_levels(brightness, self._parameters.levels)
        return self._levels[number]
