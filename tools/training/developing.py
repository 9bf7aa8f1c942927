"""What a camera does to its mosaics to make RGB. VNG is left out, so that a demosaicer that is new can be tested."""

from collections.abc import Callable

import cv2
import numpy as np

from shutterwise.core import SensorColour
from shutterwise.core.arrays import Floats
from shutterwise.core.planes.demosaic import demosaic

from .optics import Optics

_DEEP_WHITE = 65535
_TOE = 0.02  # the light, as a share of white, below which a gamma is nearly straight


def mosaic_of(rgb: Floats) -> Floats:
    samples = rgb[..., 1].copy()
    samples[..., ::2, ::2], samples[..., 1::2, 1::2] = rgb[..., ::2, ::2, 0], rgb[..., 1::2, 1::2, 2]
    return samples


def _by_opencv(mosaic: Floats, code: int) -> Floats:
    return np.asarray(cv2.cvtColor(np.rint(_DEEP_WHITE * mosaic).astype(np.uint16), code), np.float32) / _DEEP_WHITE


def malvar(mosaic: Floats) -> Floats:
    """Bilinear, and then a share of the detail in the pixel's own colour (Malvar, He and Cutler, ICASSP 2004)."""
    along = np.array([[0, 0, 0.5, 0, 0], [0, -1, 0, -1, 0], [-1, 4, 5, 4, -1], [0, -1, 0, -1, 0], [0, 0, 0.5, 0, 0]])
    green = np.array([[0, 0, -1, 0, 0], [0, 0, 2, 0, 0], [-1, 2, 4, 2, -1], [0, 0, 2, 0, 0], [0, 0, -1, 0, 0]])
    far = np.array([[0, 0, -1.5, 0, 0], [0, 2, 0, 2, 0], [-1.5, 0, 6, 0, -1.5], [0, 2, 0, 2, 0], [0, 0, -1.5, 0, 0]])
    across, down, greens, diagonal = (cv2.filter2D(mosaic, -1, taps / 8) for taps in (along, along.T, green, far))
    by_site = (mosaic, greens, diagonal), (across, mosaic, down), (down, mosaic, across), (diagonal, greens, mosaic)
    rgb = np.empty((*mosaic.shape, 3), np.float32)
    for site, colours in enumerate(by_site):
        at = np.s_[site // 2 :: 2, site % 2 :: 2]
        rgb[at] = np.dstack([colour[at] for colour in colours])
    return rgb


DEMOSAICERS: dict[str, Callable[[Floats], Floats]] = {
    "bilinear": lambda mosaic: _by_opencv(mosaic, cv2.COLOR_BayerRGGB2RGB),
    "edge-aware": lambda mosaic: _by_opencv(mosaic, cv2.COLOR_BayerRGGB2RGB_EA),
    "Malvar": malvar,
    "directional": lambda mosaic: demosaic(mosaic, "BayerRG", 1.0, SensorColour()),
}


def developed(clean: Floats, noisy: Floats, optics: Optics, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Both clips of mosaics, in which white is one, as RGB from 0 to 255. Only the noisy one is compressed."""
    demosaicer = DEMOSAICERS[random.choice(list(DEMOSAICERS))]
    gains = mosaic_of(np.full((*clean.shape[1:], 3), optics.gains * random.uniform(0.5, 1.1), np.float32))
    matrix = optics.matrix if random.random() < 0.7 else np.eye(3)
    exponent = 1 / optics.gamma if random.random() < 0.85 else 1.0
    colour_blur_px, blur_px = random.uniform((0.6, 0.4), (2.5, 0.9)) * (random.random(2) < (0.3, 0.12))
    sharpening, sharpening_px = random.uniform(0.2, 1.3) * (random.random() < 0.4), random.uniform(0.7, 1.6)

    def develop(mosaic: Floats) -> Floats:
        light = cv2.transform(demosaicer((mosaic * gains).clip(0, 1)), matrix).clip(0, 1)
        shown = ((light + _TOE) ** exponent - _TOE**exponent) * (255 / ((1 + _TOE) ** exponent - _TOE**exponent))
        grey, *colours = cv2.split(cv2.cvtColor(shown, cv2.COLOR_RGB2YCrCb))
        grey = _blurred(grey, blur_px)
        grey = grey + sharpening * (grey - _blurred(grey, sharpening_px))
        planes = cv2.merge([grey, *(_blurred(colour, colour_blur_px) for colour in colours)])
        return np.asarray(cv2.cvtColor(planes, cv2.COLOR_YCrCb2RGB).clip(0, 255))

    truth, pictures = (np.array([develop(mosaic) for mosaic in clip]) for clip in (clean, noisy))
    kept = random.uniform(0.2, 0.6) * (random.random() < 0.08)  # of the noise, by the camera's own temporal filter
    for number in range(1, len(pictures) if kept else 0):
        pictures[number] += kept * (pictures[number - 1] - truth[number - 1] - pictures[number] + truth[number])
    if random.random() < 0.22:
        quality = int(random.integers(45, 97))
        pictures = np.array([_as_jpeg(picture, quality) for picture in pictures], np.float32)
    return truth, pictures


def _blurred(plane: Floats, sigma_px: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(plane, (0, 0), sigma_px)) if sigma_px else plane


def _as_jpeg(rgb: Floats, quality: int) -> Floats:
    bgr = np.rint(rgb[..., ::-1].clip(0, 255)).astype(np.uint8)
    return np.asarray(
        cv2.imdecode(cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], cv2.IMREAD_COLOR_RGB)
    )
