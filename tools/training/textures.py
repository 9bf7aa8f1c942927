"""What the layers of a made-up clip show, and their outlines."""

from collections.abc import Sequence

import cv2
import numpy as np

from shutterwise.core.arrays import Floats, Pixels

_LETTERS = "ABCDEFGHKLMNPRSTWabcdeghkmnprstw0123456789"


def draw_texture(photos: Sequence[Pixels], random: np.random.Generator) -> Floats:
    """Of two parts of photographs, mostly the one with more detail."""

    def one() -> Pixels:
        photo = photos[int(random.integers(len(photos)))]
        side = round(random.uniform(256, min(photo.shape[:2]))) if random.random() < 0.7 else 256
        top, left = (random.integers(length - side + 1) for length in photo.shape[:2])
        return cv2.resize(photo[top : top + side, left : left + side], (256, 256), interpolation=cv2.INTER_AREA)

    part = max((one() for _ in range(random.integers(1, 4))), key=lambda part: cv2.Laplacian(part, cv2.CV_16S).std())
    if random.random() < 0.08:
        part = _built(part, random)
    if random.random() < 0.04:
        part[:] = part.mean(axis=(0, 1))
    for _ in range(random.integers(3, 25) if random.random() < 0.1 else 0):
        word, corner = "".join(random.choice(list(_LETTERS), 8)), random.integers(0, 256, 2).tolist()
        ink = (part[corner[1], corner[0]] + random.normal(0, 50)).clip(0, 255).tolist()
        cv2.putText(part, word, corner, cv2.FONT_HERSHEY_SIMPLEX, random.uniform(0.25, 0.8), ink, 1, cv2.LINE_AA)
    softness, haze = random.uniform((0.4, 0.6), (1.2, 0.95)) * (random.random(2) < (0.15, 0.1))
    texture = (part + haze * (part.mean(axis=(0, 1)) - part)).astype(np.float32)
    return np.asarray(cv2.GaussianBlur(texture, (0, 0), softness) if softness else texture)


def _built(part: Pixels, random: np.random.Generator) -> Pixels:
    """With rails, planks and rings in its own colours: the photographs have few of the things that people make."""
    large = cv2.resize(part, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    drawn = large.copy()
    for _ in range(random.integers(10, 60)):
        ink, place = (part[*random.integers(0, 256, 2)] * random.uniform(0.3, 1.3)).tolist(), random.uniform(0, 512, 2)
        along, apart, thickness = random.normal(0, 90, 2), random.normal(0, 12, 2), 1 + int(20 * random.random() ** 4)
        if random.random() < 0.2:
            axes = (1 + np.abs(along) / 2).astype(int).tolist()
            cv2.ellipse(
                drawn, place.astype(int).tolist(), axes, random.uniform(0, 180), 0, 360, ink, thickness, cv2.LINE_AA
            )
            continue
        for number in range(random.choice((1, 3, 12))):
            start, end = ((16 * (place + number * apart + side * along)).astype(int).tolist() for side in (-1, 1))
            cv2.line(drawn, start, end, ink, thickness, cv2.LINE_AA, 4)
    return cv2.resize(cv2.addWeighted(drawn, 0.75, large, 0.25, 0), part.shape[:2], interpolation=cv2.INTER_AREA)


def smeared(texture: Floats, way_px: Floats) -> Floats:
    path = np.zeros((25, 25), np.uint8)
    start, end = (np.rint(16 * (12 + side * way_px.clip(-22, 22) / 2)).astype(int).tolist() for side in (-1, 1))
    cv2.line(path, start, end, 255, 1, cv2.LINE_AA, 4)
    return np.asarray(cv2.filter2D(texture, -1, path.astype(np.float32) / int(path.sum())))


def smooth_noise(size: tuple[int, ...], cells: int, channels: int, random: np.random.Generator) -> Floats:
    coarse = random.standard_normal((cells, cells, channels), np.float32)
    return np.asarray(cv2.resize(coarse, size[1::-1], interpolation=cv2.INTER_CUBIC))


def draw_shape(size: tuple[int, ...], random: np.random.Generator) -> Floats:
    """Blobs, or thin branches."""
    field = (
        smooth_noise(size, int(random.integers(3, 9)), 1, random)
        + 0.25 * smooth_noise(size, 24, 1, random) * random.random()
    )
    inside = np.abs(field) < random.uniform(0.04, 0.15) if random.random() < 0.25 else field > random.uniform(0.1, 0.9)
    return np.asarray(cv2.GaussianBlur(inside.astype(np.float32), (0, 0), random.uniform(0.5, 1.2)))
