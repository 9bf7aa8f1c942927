"""Clean clips to train on: parts of real ones, and layers of photographs that move and bend."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from shutterwise.core import InputError
from shutterwise.core.arrays import Floats, Pixels
from shutterwise.drivers import open_footage

from .textures import draw_shape, draw_texture, smeared, smooth_noise

SIDE_PX = 144
_MOST_FRAMES = 400  # of one video


class Material:
    """The folders `photo-*` and `video-*`. Videos are halved, which takes most of their codec's errors away."""

    def __init__(self, folder: Path) -> None:
        self.photos = [_rgb(open_footage(path).first_frame().pixels) for path in sorted(folder.glob("photo-*/*"))]
        self.videos = [_halved(path) for path in sorted(folder.glob("video-*/*"))]
        if not (self.photos and self.videos):
            raise InputError(f"{folder} must hold folders named photo-* and video-*")


def _rgb(pixels: Pixels) -> Pixels:
    return pixels if pixels.ndim == 3 else np.dstack([pixels] * 3)


def _halved(path: Path) -> Pixels:
    footage = open_footage(path)
    stride = 1 + footage.count_frames() // (2 * _MOST_FRAMES)
    frames = []
    for frame in islice(footage, 0, None, stride):
        half = cv2.resize(_rgb(frame.pixels), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        frames.append(cv2.convertScaleAbs(half, alpha=255 / frame.white_level))
    return np.array(frames)


def clean_clip(material: Material, count: int, random: np.random.Generator) -> Floats:
    """[frame, y, x, RGB] from 0 to 255."""
    is_real = random.random() < 0.3
    clip = _filmed(material.videos, count, random) if is_real else _layered(material.photos, count, random)
    clip = clip[:: random.choice((-1, 1)), :: random.choice((-1, 1)), :: random.choice((-1, 1))]
    clip = clip.swapaxes(1, 2) if random.random() < 0.3 else clip
    clip = clip[..., random.permutation(3)] if random.random() < 0.25 else clip
    clip = clip * np.float32(random.uniform(0.7, 1.15))
    clip = _processed(np.ascontiguousarray(clip), random)
    if random.random() < 0.06:  # a cut
        clip[random.integers(count) :] = clip[::-1, ::-1, ::-1][0]
    if random.random() < 0.08:  # exposure that changes
        clip *= np.exp(np.cumsum(random.normal(0, 0.015, count)), dtype=np.float32)[:, None, None, None]
    if random.random() < 0.2:
        _add_spots(clip, random)
    if random.random() < 0.15:  # grain that belongs to the picture, as all real footage has
        clip += random.standard_normal((*clip.shape[:3], 1), np.float32) * np.float32(random.uniform(0.3, 2))
    return np.ascontiguousarray(clip.clip(0, 255))


def _processed(clip: Floats, random: np.random.Generator) -> Floats:
    """As cameras and codecs do: more contrast and colour, sharpened, and with colour at half the resolution."""
    contrast, saturation = random.uniform(1, (1.4, 1.9)).tolist() if random.random() < 0.42 else (1, 1)
    sharpening, halves = random.uniform(0.2, 0.9) * (random.random() < 0.25), random.random() < 0.5
    for frame in clip:
        grey, across, down = cv2.split(cv2.cvtColor(frame, cv2.COLOR_RGB2YCrCb))
        colour = cv2.merge([across, down]) * saturation
        if halves:
            colour = cv2.resize(cv2.resize(colour, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), grey.shape)
        grey = 110 + contrast * (grey - 110 + sharpening * (grey - cv2.GaussianBlur(grey, (5, 5), 1)))
        frame[:] = cv2.cvtColor(np.dstack([grey, colour]), cv2.COLOR_YCrCb2RGB)
    return clip


def fast_pan(material: Material, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Over a photograph, from rest to speed and back; and each frame's share of the top speed."""
    photo = material.photos[random.integers(len(material.photos))].astype(np.float32)
    speeds = np.sin(random.uniform(0, np.pi) + random.uniform(0.12, 0.3) * np.arange(count)) ** 2
    way_px, heading = np.cumsum(speeds) * random.uniform(2, 28), random.uniform(0, 2 * np.pi)
    zoom, frames = random.uniform(0.5, 0.9), []
    for along_px, turn in zip(way_px - way_px.mean(), way_px * random.normal(0, 4e-4), strict=True):
        rotation = zoom * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        centre = np.array(photo.shape[1::-1]) / 2 + 2 * zoom * along_px * np.array([np.cos(heading), np.sin(heading)])
        to_photo, flags = (
            np.c_[rotation, centre - rotation @ (SIDE_PX, SIDE_PX)],
            cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP,
        )
        fine = cv2.warpAffine(photo, to_photo, (2 * SIDE_PX,) * 2, flags=flags, borderMode=cv2.BORDER_REFLECT)
        frames.append(cv2.resize(fine, (SIDE_PX,) * 2, interpolation=cv2.INTER_AREA))
    return np.array(frames).clip(0, 255), speeds


def _filmed(videos: Sequence[Pixels], count: int, random: np.random.Generator) -> Floats:
    """Of several tries, the one in which most happens."""

    def one() -> Pixels:
        video = videos[int(random.integers(len(videos)))]
        stride = int(random.integers(1, min(max(len(video) // count, 1), 6) + 1))
        start = random.integers(max(len(video) - count * stride, 0) + 1)
        side = round(random.uniform(SIDE_PX, min(*video.shape[1:3], 2 * SIDE_PX))) if random.random() < 0.6 else SIDE_PX
        top, left = (random.integers(length - side + 1) for length in video.shape[1:3])
        return video[start::stride, top : top + side, left : left + side][:count]

    def liveliness(clip: Pixels) -> float:
        return float(np.abs(np.diff(clip[::2, ::8, ::8, 1].astype(float), axis=0)).mean()) if len(clip) > 2 else 0

    clip = max((one() for _ in range(random.integers(1, 6))), key=liveliness)
    return np.array(
        [cv2.resize(frame.astype(np.float32), (SIDE_PX,) * 2, interpolation=cv2.INTER_AREA) for frame in clip]
    )


def _layered(photos: Sequence[Pixels], count: int, random: np.random.Generator) -> Floats:
    """A background, and up to four things before it. One camera's motion is common to all."""
    times = np.arange(count) - count / 2
    pace = random.choice((0.0, 0.3, 1.0, 2.5, 5.0), p=(0.12, 0.23, 0.35, 0.2, 0.1))
    shake = np.cumsum(random.normal(0, pace * random.random(), (count, 2)), axis=0)
    camera = shake + times[:, None] * random.normal(0, 2.5 * pace, 2)
    clip = np.empty((count, SIDE_PX, SIDE_PX, 3), np.float32)
    is_rigid = random.random() < 0.3
    for number in range(1 + (0 if is_rigid and random.random() < 0.6 else random.integers(5))):
        texture, activity = (
            draw_texture(photos, random),
            (0.0 if is_rigid and not number else random.uniform(0.1, 1) ** 1.5),
        )
        own = times[:, None] * random.normal(0, 3.5 * activity, 2) + times[:, None] ** 2 * random.normal(
            0, 0.12 * activity, 2
        )
        # Nearer things pass faster, unless the camera follows them.
        shifts = camera * random.choice((1, 1, 0, random.uniform(1, 1.8))) + own if number else camera
        places = _places(texture.shape, shifts, times, 0.004 * pace + 0.012 * activity, activity, random)
        if random.random() < 0.25:
            texture = smeared(texture, (shifts[-1] - shifts[0]) / count * random.uniform(0.2, 0.8))
        shape = draw_shape(texture.shape, random) if number else None
        churn = random.uniform(0.3, 1) if activity and random.random() < 0.3 else 0
        blurs = random.random() < 0.15
        for frame, (where, later) in enumerate(
            zip(places, (*places[1:], 2 * places[-1] - places[-2:][0]), strict=True)
        ):
            moments = [where + share * (later - where) for share in ((-0.15, 0, 0.15) if blurs else (0,))]
            seen = np.mean([_sampled(texture, moment, cv2.INTER_CUBIC) for moment in moments], axis=0)
            if churn:
                seen = _churned(seen, texture, where + random.normal(0, 40, 2).astype(np.float32), churn)
            cover = (
                1.0
                if shape is None
                else np.mean([_sampled(shape, moment, cv2.INTER_LINEAR) for moment in moments], axis=0)[..., None]
            )
            clip[frame] = seen if shape is None else clip[frame] + cover * (seen - clip[frame])
    return clip


def _churned(seen: Floats, texture: Floats, elsewhere: Floats, share: float) -> Floats:
    """Like water, spray or leaves: a share of its fine detail is new in every frame."""
    other = _sampled(texture, elsewhere, cv2.INTER_LINEAR)
    own, new = (values - cv2.GaussianBlur(values, (0, 0), 1 + 2 * share) for values in (seen, other))
    return np.asarray(seen + share * new - (1 - (1 - share**2) ** 0.5) * own)


def _sampled(values: Floats, places: Floats, interpolation: int) -> Floats:
    return np.asarray(cv2.remap(values, places, None, interpolation, borderMode=cv2.BORDER_REFLECT))


def _places(
    size: tuple[int, ...], shifts: Floats, times: Floats, turning: float, bending: float, random: np.random.Generator
) -> list[Floats]:
    """For each frame, where each pixel is in the texture."""
    grid = np.dstack(np.meshgrid(*[np.arange(SIDE_PX, dtype=np.float32) - SIDE_PX / 2] * 2))
    grid *= np.float32(random.uniform(1, 1.9) if random.random() < 0.6 else 1)  # crisp, with some aliasing
    if random.random() < 0.3:  # a surface at a slant
        angle, squeezed = random.uniform(0, 2 * np.pi), (random.uniform(0.7, 1), random.uniform(1, 1.5))
        grid = cv2.transform(
            grid, np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * squeezed
        )
    turn, zoom = random.normal(0, turning, 2)
    waves = [smooth_noise(grid.shape, int(random.integers(2, 11)), 2, random) for _ in range(2)]
    rate, swing_px = random.uniform(0.1, 1.2), bending * random.uniform(0, 5)
    places = []
    for time, shift in zip(times.tolist(), shifts, strict=True):
        cos, sin = np.exp(zoom * time) * np.cos(turn * time), np.exp(zoom * time) * np.sin(turn * time)
        rigid = cv2.transform(grid, np.array([[cos, -sin, size[1] / 2 + shift[0]], [sin, cos, size[0] / 2 + shift[1]]]))
        bend = waves[0] * np.float32(swing_px * np.cos(rate * time)) + waves[1] * np.float32(
            swing_px * np.sin(rate * time)
        )
        places.append(np.asarray(rigid + bend))
    return places


def _add_spots(clip: Floats, random: np.random.Generator) -> None:
    """Sparks, stars and spray, which last for a few frames or for all."""
    steps = np.arange(-6, 7)
    lasting_share, brightest = random.choice((0.05, 0.7)), random.uniform(20, 130)
    for _ in range(random.integers(5, 300)):
        profile = np.exp(-(steps**2) / (2 * (0.5 + 2 * random.random() ** 3) ** 2))
        (top, left), first = random.integers(0, SIDE_PX - len(steps), 2), random.integers(len(clip))
        frames = slice(first, first + random.integers(1, 4)) if random.random() > lasting_share else slice(None)
        clip[frames, top : top + len(steps), left : left + len(steps)] += (
            random.uniform(6, brightest) * np.outer(profile, profile)[..., None]
        )
