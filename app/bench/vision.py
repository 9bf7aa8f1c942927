"""What a robot's vision gains: markers found, the error of their corners, and how long features are tracked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core.arrays import Pixels
from shutterwise.drivers import CameraOptions, Truth
from shutterwise.drivers.simulator import markers, optics

from ..settings.settings import Settings
from .exposure import FOCAL_WIDTHS
from .filming import Clip, film_with

LIGHTS = {"indoor": 1.0, "dim": 0.15}  # 7.5 and 1.1 electrons a millisecond in the mean pixel
PATHS = ("hand", "drone", "car")
_FIXED_US, _SIGMAS_PX = (1000.0, 2000.0, 4000.0, 8000.0, 16000.0), (0.6, 0.9, 1.3)
_MEAN_LEVEL, _MARGIN_PX = 90, 10
_LEAD_FRAMES = 10  # which the denoiser has seen before any is scored
_TRACK_FRAMES, _FEATURES, _LOST_PX = 15, 60, 1.0


class Score(NamedTuple):
    """`errors_px` has the mean error of the corners of each marker that was found, of so many `in_view`."""

    in_view: int
    errors_px: list[float]
    track_frames: list[int]


def vision_table(settings: Settings, size: tuple[int, int], count: int) -> Iterator[str]:
    yield f"| Light | Pictures | Markers found | Corner error px | Track, of {_TRACK_FRAMES} frames |"
    yield "|---" * 5 + "|"
    for title, light in LIGHTS.items():
        shoots = [_shoot(settings, path, size, count, light) for path in PATHS]
        for arm in shoots[0]:
            in_view, errors_px, tracks = zip(*(shoot[arm] for shoot in shoots), strict=True)
            errors, lengths = np.concatenate(errors_px), np.concatenate(tracks)
            found, error = (
                f"{len(errors) / max(sum(in_view), 1):.0%}",
                f"{np.median(errors):.2f}" if len(errors) else "-",
            )
            yield f"| {title} | {arm} | {found} | {error} | {f'{lengths.mean():.1f}' if len(lengths) else '-'} |"


def _shoot(settings: Settings, path: str, size: tuple[int, int], count: int, light: float) -> dict[str, Score]:
    options = CameraOptions(
        scene="markers", path=path, size=size, pixel_format="Mono12", control_delay_frames=2,
        focal_length_px=FOCAL_WIDTHS[path] * size[0],
    )  # fmt: skip
    count += _LEAD_FRAMES
    ours, longest = (film_with(rule, options, count, light) for rule in (settings.exposure, np.inf))
    fixed = [film_with(exposure_us, options, count, light) for exposure_us in _FIXED_US]
    rivals = [score(clip, _raw(clip), sigma_px) for clip in fixed for sigma_px in _SIGMAS_PX]
    # Picked afterwards against the truth, as no user can, and for markers and for tracks each by itself.
    for_markers = max(rivals, key=lambda each: len(each.errors_px))
    for_tracks = max(rivals, key=lambda each: np.mean(each.track_frames or 0))
    return {
        "a camera's own auto exposure": score(longest, _raw(longest)),
        "best fixed exposure and Gaussian": for_markers._replace(track_frames=for_tracks.track_frames),
        "ours, raw": score(ours, _raw(ours)),
        "ours, low delay": score(ours, _denoised(ours, replace(settings, look_ahead=0))),
        f"ours, look-ahead of {settings.look_ahead}": score(ours, _denoised(ours, settings)),
    }


def score(clip: Clip, pictures: Sequence[Pixels], sigma_px: float = 0.0) -> Score:
    """Of the pictures in 8 bits at one brightness, after a Gaussian blur."""
    shown = [
        cv2.convertScaleAbs(
            cv2.GaussianBlur(picture, (0, 0), sigma_px) if sigma_px else picture,
            alpha=_MEAN_LEVEL / max(float(picture.mean()), 1),
        )
        for picture in pictures[_LEAD_FRAMES:]
    ]
    truths = clip.truths[_LEAD_FRAMES:]
    starts = range(0, max(len(shown) - _TRACK_FRAMES, 1), _TRACK_FRAMES)
    spans = [slice(start, start + _TRACK_FRAMES + 1) for start in starts]
    return Score(*_markers(shown, truths), [each for span in spans for each in _tracks(shown[span], truths[span])])


def _raw(clip: Clip) -> list[Pixels]:
    return [frame.pixels for frame in clip.frames]


def _denoised(clip: Clip, settings: Settings) -> list[Pixels]:
    with settings.new_denoiser() as denoiser:
        return [result.pixels for result in denoiser.run(clip.frames)]


def _markers(pictures: Sequence[Pixels], truths: Sequence[Truth]) -> tuple[int, list[float]]:
    parameters = cv2.aruco.DetectorParameters()
    parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    parameters.relativeCornerRefinmentWinSize = 0.7  # the default is too small for these markers, even with no noise
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(markers.DICTIONARY), parameters)
    wall_size = optics.scene_size(pictures[0].shape[1::-1])
    on_wall, in_view, errors_px = markers.corners_of(wall_size) - (np.array(wall_size) - 1) / 2, 0, []
    for picture, truth in zip(pictures[::2], truths[::2], strict=True):
        true_corners = _in_picture(on_wall, truth)
        is_in_view = np.asarray(_is_inside(true_corners, picture).all(axis=1))
        corners, ids, _ = detector.detectMarkers(picture)
        in_view += int(is_in_view.sum())
        for number, found in dict(
            zip(() if ids is None else ids.astype(int).ravel().tolist(), corners, strict=True)
        ).items():
            if number < len(on_wall) and is_in_view[number]:
                errors_px.append(float(np.linalg.norm(found.reshape(4, 2) - true_corners[number], axis=1).mean()))
    return in_view, errors_px


def _tracks(pictures: Sequence[Pixels], truths: Sequence[Truth]) -> list[int]:
    """For how many frames Lucas and Kanade's tracker holds each of the first picture's corners that stays in view."""
    if (points := cv2.goodFeaturesToTrack(pictures[0], _FEATURES, 0.01, 8)) is None:
        return []
    points = points.reshape(-1, 2)
    on_wall = (points - _middle(truths[0])) @ _turn(truths[0]).T + truths[0].window_px
    stays, holds, lengths = np.ones(len(points), bool), np.ones(len(points), bool), np.zeros(len(points), int)
    for before, picture, truth in zip(pictures, pictures[1:], truths[1:], strict=False):
        points, is_found, _ = cv2.calcOpticalFlowPyrLK(before, picture, points, points.copy())
        true_points = _in_picture(on_wall, truth)
        stays &= _is_inside(true_points, picture)
        holds &= (is_found.ravel() > 0) & (np.linalg.norm(points.reshape(-1, 2) - true_points, axis=1) < _LOST_PX)
        lengths += holds
    return list(lengths[stays])


def _in_picture(from_walls_middle: Pixels, truth: Truth) -> Pixels:
    return np.asarray((from_walls_middle - truth.window_px) @ _turn(truth) + _middle(truth))


def _turn(truth: Truth) -> Pixels:
    cos, sin = np.cos(truth.roll_rad), np.sin(truth.roll_rad)
    return np.array([[cos, -sin], [sin, cos]])


def _middle(truth: Truth) -> Pixels:
    return np.asarray((np.array(truth.pixels.shape[1::-1]) - 1) / 2)


def _is_inside(points: Pixels, picture: Pixels) -> Pixels:
    return np.asarray(((points > _MARGIN_PX) & (points < np.array(picture.shape[1::-1]) - 1 - _MARGIN_PX)).all(axis=-1))
