"""Draws the default scene, a street at dusk, and the balloon that can drift through it. Colours are 8-bit sRGB."""

import cv2
import numpy as np

from shutterwise.core.arrays import Pixels

HEIGHT = 760
_STREET = 600  # the row on which the houses stand
_WALLS = [
    (186, 116, 90),
    (176, 146, 104),
    (126, 146, 160),
    (182, 128, 104),
    (140, 150, 116),
    (166, 150, 130),
    (170, 126, 130),
]
_CLOUD = (226, 196, 188)
_SIGNS = [(28, 70, 60), (110, 30, 36), (30, 44, 92), (44, 40, 42), (150, 96, 24)]
_SHOPS = ["BAKERY", "OPTICS", "HOTEL LUX", "BOOKS", "CAFE 1/1000", "ROBOTS", "CINEMA", "LENSES", "FLOWERS", "GARAGE"]
_SMALL_PRINT = ["open 7 to 19", "since 1921", "no blur here", "f/1.4  8 mm", "deliveries at rear"]
Random = np.random.Generator
Colour = tuple[int, ...]


def draw_street(width: int) -> Pixels:
    """The same picture every time, `HEIGHT` rows high."""
    random = np.random.default_rng(7)
    sky = _sky(width, random)
    picture = sky.copy()
    for roofs, colour in ((250, (150, 142, 168)), (320, (112, 110, 140))):
        _skyline(picture, roofs, colour, random)
    left, count = -30, 0
    while left < width:
        left += _house(picture, left, _SHOPS[count % len(_SHOPS)], random) + int(random.choice([0, 0, 4, 70]))
        count += 1
    _road(picture, random)
    for x in range(110, width, 330):
        _tree(picture, x + int(random.integers(-50, 50)), random)
        _lamp(picture, x + 170)
    grain = 1 + 0.035 * _clouds(picture.shape[:2], (2, 5, 14), random)
    grain[cv2.inRange(picture, sky, sky) > 0] = 1
    return cv2.GaussianBlur((picture * grain[..., None]).clip(0, 255).astype(np.uint8), (0, 0), 0.5)


def draw_balloon(side: int) -> Pixels:
    """RGBA, `side` pixels square, with a clear border."""
    picture = np.zeros((400, 400, 4), np.uint8)
    for x in (-1, 1):
        cv2.line(picture, (200 + 70 * x, 255), (200 + 28 * x, 335), (40, 30, 26, 255), 4, cv2.LINE_AA)
    for stripe, half_width in enumerate((140, 122, 92, 56, 18)):
        colour = ((214, 60, 48, 255), (236, 214, 160, 255))[stripe % 2]
        cv2.ellipse(picture, (200, 156), (half_width, 136), 0, 0, 360, colour, -1, cv2.LINE_AA)
    cv2.rectangle(picture, (72, 130), (328, 186), (30, 52, 110, 255), -1)
    _letter(picture, "SHARP?", (200, 158), 40, (240, 240, 240, 255))
    cv2.rectangle(picture, (166, 332), (234, 378), (140, 96, 48, 255), -1)
    for y in range(340, 378, 10):
        cv2.line(picture, (166, y), (234, y), (84, 54, 26, 255), 3)
    return cv2.resize(picture, (side, side), interpolation=cv2.INTER_AREA)


def _shade(colour: Colour, factor: float) -> Colour:
    red, green, blue = colour
    return int(min(red * factor, 255)), int(min(green * factor, 255)), int(min(blue * factor, 255))


def _clouds(shape: tuple[int, ...], sizes_px: tuple[int, ...], random: Random, stretch: int = 1) -> Pixels:
    """Smooth noise of about unit strength, with detail at each of the sizes."""
    total = np.zeros(shape, np.float32)
    for size in sizes_px:
        coarse = random.standard_normal((shape[0] // size + 2, shape[1] // (size * stretch) + 2), np.float32)
        total += cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC) * (size / sizes_px[-1]) ** (
            0.3 * stretch
        )
    return total


def _letter(picture: Pixels, text: str, centre: tuple[int, int], height_px: int, colour: Colour) -> None:
    font, thickness = cv2.FONT_HERSHEY_DUPLEX, 1 + height_px // 14
    scale = cv2.getFontScaleFromHeight(font, height_px, thickness)
    (width, height), _ = cv2.getTextSize(text, font, scale, thickness)
    cv2.putText(
        picture, text, (centre[0] - width // 2, centre[1] + height // 3), font, scale, colour, thickness, cv2.LINE_AA
    )


def _sky(width: int, random: Random) -> Pixels:
    stops = np.array([(62, 92, 160), (110, 136, 190), (196, 170, 176), (226, 176, 132)])
    column = np.stack([np.interp(np.arange(HEIGHT), (0, 130, 270, 400), channel) for channel in stops.T], axis=1)
    cover = np.clip(0.6 * _clouds((HEIGHT, width), (3, 7, 16, 36, 70), random, stretch=3), 0, 0.85)
    channels = (clear * (1 - cover) + cover * cloud for clear, cloud in zip(column.T[..., None], _CLOUD, strict=True))
    return np.dstack([channel.astype(np.uint8) for channel in channels])


def _skyline(picture: Pixels, roofs: int, colour: Colour, random: Random) -> None:
    for left in range(0, picture.shape[1], 46):
        width, top = int(random.integers(46, 64)), roofs + int(random.integers(-70, 50))
        wall = _shade(colour, random.uniform(0.9, 1.08))
        cv2.rectangle(picture, (left, top), (left + width, _STREET), wall, -1)
        cv2.line(picture, (left + 9, top), (left + 9, top - int(random.integers(0, 26))), wall, 1)
        lit, dark = np.array([(226, 200, 150), _shade(wall, 0.84)], np.uint8)
        for y in range(top + 6, _STREET, 9):
            for x in range(left + 4, left + width - 4, 7):
                picture[y : y + 4, x : x + 3] = lit if random.random() < 0.2 else dark


def _house(picture: Pixels, left: int, shop: str, random: Random) -> int:
    """Draw a house, and return its width."""
    bays, floors = int(random.integers(4, 7)), int(random.integers(2, 6))
    width, top = 44 * bays + 16, _STREET - 104 - 56 * floors
    wall, right = _WALLS[random.integers(len(_WALLS))], left + width
    cv2.rectangle(picture, (left, top), (right, _STREET), _shade(wall, 0.78), -1)
    for course, y in enumerate(range(top, _STREET, 6)):
        for x in range(left - course % 2 * 7, right, 14):
            cv2.rectangle(
                picture, (max(x, left), y), (min(x + 12, right), y + 4), _shade(wall, random.uniform(0.9, 1.06)), -1
            )
    cv2.rectangle(picture, (left + 30, top - 50), (left + 46, top), _shade(wall, 0.7), -1)
    for rise in range(0, 32, 4):
        tiles = _shade((96, 74, 76), 1 - 0.2 * (rise % 8 == 0))
        cv2.rectangle(picture, (left - 4 + rise, top - rise - 4), (right + 4 - rise, top - rise), tiles, -1)
    for floor in range(floors):
        for bay in range(bays):
            _window(picture, left + 17 + 44 * bay, top + 14 + 56 * floor, (26, 36), random)
    sign = _SIGNS[random.integers(len(_SIGNS))]
    cv2.rectangle(picture, (left + 6, _STREET - 100), (right - 6, _STREET), sign, -1)
    _letter(picture, shop, (left + width // 2, _STREET - 85), 21, (232, 220, 184))
    _letter(picture, str(random.choice(_SMALL_PRINT)), (left + width // 2, _STREET - 65), 11, (214, 214, 214))
    for bay in range(bays):
        _window(picture, left + 12 + 44 * bay, _STREET - 54, (36, 46), random)
    return width


def _window(picture: Pixels, x: int, y: int, size: tuple[int, int], random: Random) -> None:
    width, height = size
    glass = (
        _shade((228, 190, 116), random.uniform(0.75, 1))
        if random.random() < 0.45
        else _shade((58, 72, 100), random.uniform(0.7, 1.3))
    )
    cv2.rectangle(picture, (x, y), (x + width, y + height), glass, -1)
    for slat in range(2, int(random.integers(0, height)), 3):
        cv2.line(picture, (x, y + slat), (x + width, y + slat), _shade(glass, 0.7))
    frame = (206, 202, 194)
    cv2.rectangle(picture, (x, y), (x + width, y + height), frame, 2)
    cv2.line(picture, (x + width // 2, y), (x + width // 2, y + height), frame)
    cv2.line(picture, (x, y + height // 3), (x + width, y + height // 3), frame)
    cv2.rectangle(picture, (x - 3, y + height + 2), (x + width + 3, y + height + 4), (70, 62, 60), -1)


def _road(picture: Pixels, random: Random) -> None:
    picture[_STREET:] = (58, 56, 60)
    y, size = _STREET + 1, 4
    while y < HEIGHT:
        stone = (150, 142, 132) if y < _STREET + 30 else (104, 100, 106)
        for x in range(-int(random.integers(0, 20)), picture.shape[1], 2 * size + 4):
            cv2.rectangle(
                picture, (x, y), (x + 2 * size + 2, y + size - 1), _shade(stone, random.uniform(0.8, 1.15)), -1
            )
        y, size = y + size + 1, 4 + (y - _STREET) // 18


def _tree(picture: Pixels, x: int, random: Random) -> None:
    crown = np.array([x, _STREET - int(random.integers(130, 170))])
    cv2.line(picture, (x, _STREET + 20), (x, int(crown[1])), (62, 46, 36), 7, cv2.LINE_AA)
    green = ((74, 124, 56), (108, 132, 50), (176, 118, 44))[random.integers(3)]
    for cluster in (crown + random.normal(0, (24, 28), (22, 2))).tolist():
        cv2.line(picture, (x, int(crown[1]) + 60), (int(cluster[0]), int(cluster[1])), (62, 46, 36), 2, cv2.LINE_AA)
        for across, down in random.normal(0, 9, (110, 2)).tolist():
            colour = _shade(green, min(max(0.95 - 0.025 * (across + down) + random.normal(0, 0.14), 0.35), 1.4))
            centre = int(cluster[0] + across), int(cluster[1] + down)
            cv2.ellipse(picture, centre, (3, 1), random.uniform(0, 180), 0, 360, colour, -1)


def _lamp(picture: Pixels, x: int) -> None:
    cv2.line(picture, (x, _STREET + 26), (x, _STREET - 112), (30, 34, 36), 3, cv2.LINE_AA)
    cv2.circle(picture, (x, _STREET - 120), 8, (244, 232, 196), -1, cv2.LINE_AA)
    cv2.ellipse(picture, (x, _STREET - 124), (11, 7), 0, 180, 360, (30, 34, 36), -1, cv2.LINE_AA)
