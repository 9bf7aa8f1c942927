"""Makes a seeded test case from clean footage, as an entry of the manifest describes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from shutterwise.core import Denoiser, Frame, InputError, PixelFormat
from shutterwise.core.arrays import Floats, Pixels

from .footage import checked_pictures

_PAN_PX, _PAN_FRAMES, _PAN_HZ, _PHOTO_SIZE = 512, 45, 7.5, (3600, 2400)
_SHORTEST_S, _SIGMA_AT_SHORTEST = 1e-3, 25


@dataclass(frozen=True)
class Case:
    """Noisy frames and their truth. The `sigmas` are each frame's, or None if the denoiser is not told them."""

    truth: Pixels
    noisy: Pixels
    sigmas: Floats | None

    def denoised(self, method: str = "live", **options: Any) -> Pixels:
        is_mosaic, plain = self.noisy.ndim < self.truth.ndim, PixelFormat.of(self.noisy[0])
        pixel_format = PixelFormat("BayerRG", plain.bits) if is_mosaic else plain
        frames = (Frame(pixels, pixel_format, index=index) for index, pixels in enumerate(self.noisy))
        with Denoiser(method, **options) as denoiser:
            results = denoiser.run(frames, None if self.sigmas is None else self.sigmas.tolist())
            return np.array([result.picture for result in results])

    def psnr_db(self, result: Pixels) -> float:
        """The PSNR of the whole sequence's mean squared error, so that clean frames cannot hide noisy ones."""
        error = np.mean(np.square(result.astype(np.float32) - self.truth), dtype=float)
        return float(10 * np.log10(np.iinfo(self.truth.dtype).max ** 2 / error))


def cases_of(manifest: dict[str, Any], folder: Path, names: Sequence[str] = ()) -> Iterator[tuple[str, Case]]:
    """The cases that are named, or all of them."""
    if unknown := set(names) - set(manifest["cases"]):
        raise InputError(f"there is no case {min(unknown)}; there are {', '.join(manifest['cases'])}")
    for name in names or manifest["cases"]:
        entry = manifest["cases"][name]
        yield name, make_case(checked_pictures(folder / entry["of"], manifest["footage"][entry["of"]]), entry)


def make_case(clean: Pixels, entry: dict[str, Any]) -> Case:
    if entry.get("noise") == "demosaiced":
        return _demosaiced(clean)
    if entry.get("noise") == "mixed":
        return _mixed(clean)
    if "roll_degrees" in entry:
        clean, sigmas = _pan(clean[0], entry["roll_degrees"])
    else:
        sigmas = np.full(len(clean), float(entry["sigma"]))
    # Grey gets the first of three channels' noise, as the peers did.
    draws = np.random.default_rng(1).standard_normal((*clean.shape[:3], 3), np.float32)
    noise = draws * sigmas.reshape(-1, 1, 1, 1)
    noisy = _quantised(clean + (noise if clean.ndim == 4 else noise[..., 0]))
    return Case(clean, _rggb(noisy), None) if entry.get("mosaic") else Case(clean, noisy, sigmas)


def _quantised(values: Floats) -> Pixels:
    return np.rint(values).clip(0, 255).astype(np.uint8)


def _rggb(frames: Pixels) -> Pixels:
    rows, columns = np.indices(frames.shape[1:3])
    return np.ascontiguousarray(frames[:, rows, columns, rows % 2 + columns % 2])


def _pan(photo: Pixels, roll_degrees: float) -> tuple[Pixels, Floats]:
    """A zigzag of three legs at up to 100 px a frame, and the sigmas of exposures that blur it by one pixel."""
    photo, frames, sigmas = cv2.resize(photo, _PHOTO_SIZE, interpolation=cv2.INTER_CUBIC), [], []
    steps_px = [100 * np.sin(np.pi * number / 15) ** 2 for number in range(_PAN_FRAMES)]
    travelled_px, moved_px = 0.0, np.zeros(2)
    for number, step_px in enumerate(steps_px):
        heading = 2.92 if number // 15 == 1 else 0.22
        travelled_px += step_px
        moved_px += step_px * np.array([np.cos(heading), np.sin(heading)])
        # It is drawn at twice the size, and reduced, so that no frame is sharper than another.
        view = cv2.getRotationMatrix2D((_PAN_PX, _PAN_PX), -roll_degrees * np.sin(travelled_px / 160), 1)
        view[:, 2] += 2 * np.add((450, 320), moved_px) - _PAN_PX
        large = cv2.warpAffine(photo, view, (2 * _PAN_PX,) * 2, flags=cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP)
        frames.append(cv2.resize(large, (_PAN_PX,) * 2, interpolation=cv2.INTER_AREA))
        exposure_s = max(1 / (max(steps_px[number - 1], 1) * _PAN_HZ), _SHORTEST_S)
        sigmas.append(_SIGMA_AT_SHORTEST * _SHORTEST_S / exposure_s)
    return np.array(frames), np.array(sigmas)


def _demosaiced(clean: Pixels) -> Case:
    """Read noise of 6 and shot noise on a mosaic, which is demosaiced as a camera would."""
    mosaics = _rggb(clean)
    draws = np.random.default_rng(2).standard_normal(mosaics.shape)

    def in_colour(frames: Pixels) -> Pixels:
        return np.array([cv2.cvtColor(frame, cv2.COLOR_BayerRGGB2RGB_EA) for frame in frames])

    return Case(in_colour(mosaics), in_colour(_quantised(mosaics + draws * np.sqrt(6**2 + 2.0 * mosaics))), None)


def _mixed(clean: Pixels) -> Case:
    """Shot noise at 5 steps a photon, read noise of 10, and a fifth of the pixels at black or white."""
    random = np.random.default_rng(3)
    photons = random.poisson(clean / 5)
    noisy = _quantised(5 * photons + random.normal(0, 10, clean.shape))
    impulses = np.nonzero(random.random(clean.shape[:3]) < 0.2)
    noisy[impulses] = 255 * random.integers(0, 2, (len(impulses[0]), 3))
    return Case(clean, noisy, None)
