"""A camera's white balance and colour matrix, from its picture of a ColorChecker chart of 24 patches."""

from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..arrays import Floats, Mask
from ..errors import InputError
from .matrices import as_balance_and_matrix
from .sensor import Matrix

ROWS, COLUMNS = 4, 6
_WHITE_PATCH = 18
_SEARCH_WIDTH_PX = 960
_MOST_CLIPPED, _DIMMEST_WHITE = 0.01, 0.04  # shares of a patch, and of the sensor's range
_MOST_UNEVEN = 1.25  # the light on the brightest patch over that on the dimmest
_OFF_HUE = 0.1  # a share of a patch's light
_MUCH_CLIPPED = 0.05  # of the picture
_LEAST_LIKENESS, _WORST_FIT = 0.7, 7.0  # a correlation, and CIEDE2000


class NoChart(InputError):
    pass


class ClippedChart(InputError):
    pass


class ChartFit(NamedTuple):
    """What a chart has shown. `error` is the root mean square of the patches' CIEDE2000 after the fit."""

    balance: tuple[float, float]
    matrix: Matrix
    error: float


@cache
def reference_colours() -> Floats:
    """The chart's colours as [patch, channel] in linear sRGB, row by row. Cyan lies outside that gamut."""
    return np.asarray(_fitted_model(np.random.default_rng(0).uniform(0.1, 0.9, (24, 3)), 1).getRefLinearRGB()[:, 0])


def fit_chart(light: Floats, is_clipped: Mask) -> ChartFit:
    """Fit to linear RGB that is 0 at black and 1 at saturation. Raises `InputError` with what is amiss."""
    if not (patches := _find_patches(light)):
        share = float(is_clipped.mean())
        raise NoChart(
            "no ColorChecker chart was found"
            + f", and {share:.0%} of the picture is clipped" * (share > _MUCH_CLIPPED)
            + ": show the camera all 24 patches, in focus, and across a third of the picture or more"
        )
    if clipped := sum(is_clipped[patch].mean() > _MOST_CLIPPED for patch in patches):
        raise ClippedChart(f"the chart is clipped in {clipped} of its 24 patches: close the aperture, or dim the light")
    seen = _colours_of(light, patches)
    if seen[_WHITE_PATCH].max() < _DIMMEST_WHITE:
        raise InputError("the chart is too dark: open the aperture, or add light")
    lighting = _lighting(seen)
    if (ratio := lighting.max() / lighting.min()) > _MOST_UNEVEN:
        raise InputError(
            f"the chart is unevenly lit, with {ratio - 1:.0%} more light on one part than on another: "
            "move the light further away, and keep the chart out of shadows and in the middle of the picture"
        )
    seen /= lighting[:, None]
    scales = reference_colours()[_WHITE_PATCH] / seen[_WHITE_PATCH]
    model = _fitted_model((seen * scales).clip(1e-4, 1))
    if model.getLoss() > _WORST_FIT:
        raise InputError(
            f"the chart's colours do not fit a ColorChecker's (CIEDE2000 {model.getLoss():.0f}): "
            "look for glare on it, and for something that covers it"
        )
    return ChartFit(*as_balance_and_matrix(model.getColorCorrectionMatrix().T * scales), model.getLoss())


def _fitted_model(seen: Floats, most_rounds: int = 5000) -> Any:
    model = cv2.ccm.ColorCorrectionModel(seen[:, None], cv2.ccm.COLORCHECKER_MACBETH)
    model.setLinearization(cv2.ccm.LINEARIZATION_IDENTITY)
    model.setSaturatedThreshold(0, 1.01)
    model.setMaxCount(most_rounds)
    model.compute()
    return model


def _find_patches(light: Floats) -> list[tuple[Any, Any]]:
    """The rows and columns of the pixels in the middle of each; none if there is no chart."""
    zoom = _SEARCH_WIDTH_PX / max(light.shape[:2])
    small = cv2.resize(light, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR)
    small = small / np.maximum(small.mean(axis=(0, 1)), 1e-6)
    for share in (0.99, 0.8, 1):  # of the picture, that is not shown as white
        shown = 255 * (small / max(float(np.quantile(small, share)), 1e-6)).clip(0, 1) ** (1 / 2.2)
        detector = cv2.mcc.CCheckerDetector.create()
        detector.setColorChartType(cv2.mcc.MCC24)
        if detector.process(cv2.cvtColor(shown.astype(np.uint8), cv2.COLOR_RGB2BGR)):
            corners = (np.reshape(detector.getBestColorChecker().getColorCharts(), (-1, 4, 2)) + 0.5) / zoom - 0.5
            if corners.min() >= 0 and (corners <= np.subtract(light.shape[1::-1], 1)).all():
                patches = [_inside(quad) for quad in corners]
                if _has_its_hues(_colours_of(light, patches)):
                    return patches
    return []


def _colours_of(light: Floats, patches: list[tuple[Any, Any]]) -> Floats:
    return np.maximum([light[patch].mean(axis=0, dtype=float) for patch in patches], 1e-5)


def _has_its_hues(seen: Floats) -> bool:
    """The detector takes any grid for a chart, such as a house's windows. Hues do not depend on the lighting."""
    found, wanted = (
        (shares := colours / colours.sum(axis=1, keepdims=True)) - shares.mean(axis=0)
        for colours in (seen / seen.mean(axis=0), reference_colours())
    )
    return bool(np.vdot(found, wanted) > _LEAST_LIKENESS * np.linalg.norm(found) * np.linalg.norm(wanted))


def _inside(quad: Floats) -> tuple[Any, Any]:
    corner = np.floor(quad.min(axis=0)).astype(int)
    mask = np.zeros(np.ceil(quad.max(axis=0) - corner + 1).astype(int)[::-1], np.uint8)
    rows, columns = np.nonzero(cv2.fillConvexPoly(mask, np.rint(quad - corner).astype(np.int32), 1))
    return rows + corner[1], columns + corner[0]


def _lighting(seen: Floats) -> Floats:
    """The light on each patch: the smooth change over the chart that no matrix explains."""
    y, x = (np.mgrid[:ROWS, :COLUMNS].reshape(2, -1).T / (ROWS - 1, COLUMNS - 1) - 0.5).T
    shapes, wanted = np.c_[np.ones(len(x)), x, y, x * x, y * y, x * y], reference_colours()
    seen = seen / seen.mean(axis=0)
    lighting: Floats = np.ones(len(x))
    weights = by_light = np.sqrt(seen.sum(axis=1) / seen.sum(axis=1).max())  # dark patches are mostly glare
    for _ in range(200):
        by_row = (weights / by_light**2)[:, None]
        expected = wanted @ np.linalg.lstsq(wanted * by_row, seen / lighting[:, None] * by_row)[0]
        logs = np.log(seen.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-3))
        # A patch of the wrong hue is covered, and says nothing of the light.
        off_hue = np.abs(seen - expected * np.exp(logs)[:, None]).sum(axis=1) / seen.sum(axis=1)
        weights = by_light / (1 + (off_hue / _OFF_HUE) ** 2)
        lighting = np.exp(shapes @ np.linalg.lstsq(shapes * weights[:, None], logs * weights)[0])
        lighting = (lighting / lighting.mean()).clip(0.05, 20)
    return lighting
