"""The experiment of Portz, Zhang and Jiang: their three rules of exposure and ours, denoised by each method."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from shutterwise.core import Denoiser
from shutterwise.core.arrays import Pixels
from shutterwise.drivers import CameraOptions

from ..settings.needs import compile_kernels
from ..settings.settings import Settings
from .filming import AUTOMATIC, BEST_CONSTANT, BUDGETED, LONG, PLAIN, SHORT, Clip, film
from .measures import flicker, psnr_db, squared_error, ssim

RULES = {
    SHORT: "Constant short exposure",
    LONG: "Constant long exposure",
    BEST_CONSTANT: "Best constant exposure",
    PLAIN: "Motion-based, the paper's law",
    BUDGETED: "Motion-based, predicted for 1 px",
    AUTOMATIC: "Motion-based, automatic",
}
AS_FILMED = "as filmed"
FRAME_RATE_HZ = 7.5


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method's scores. `picture` and `weights` are of the frame with the fastest motion."""

    method: str
    frame_psnr_db: list[float]
    psnr_db: float
    ssim: float
    flicker: float
    frames_per_s: float | None
    picture: Pixels
    weights: Pixels | None


@dataclass(frozen=True, eq=False)
class Trial:
    title: str
    shown_frame: int
    truth: Pixels
    outcomes: list[Outcome]


def run_experiment(
    scene: str | None,
    size: tuple[int, int],
    count: int,
    methods: Sequence[str],
    progress: Callable[[int, int, str], None],
) -> list[Trial]:
    options = CameraOptions(scene=scene, size=size, frame_rate_hz=FRAME_RATE_HZ, control_delay_frames=0)
    trials, done = [], 0
    for rule, title in RULES.items():
        clip = film(rule, options, count)
        steps_px = np.hypot(
            *np.diff([truth.window_px for truth in clip.truths], axis=0, prepend=[clip.truths[0].window_px]).T
        )
        # Of the fast frames, the one with most neighbours.
        shown = int(min(np.flatnonzero(steps_px >= 0.95 * steps_px.max()), key=lambda frame: abs(frame - count / 2)))
        outcomes = [_judge(AS_FILMED, [frame.pixels for frame in clip.frames], clip, shown, None, None)]
        for method in methods:
            compile_kernels(Settings(method=method))
            results, started_s = [], time.perf_counter()
            with Denoiser(method) as denoiser:
                for result in denoiser.run(clip.frames):
                    results.append(result)
                    progress(done := done + 1, len(RULES) * len(methods) * count, f"{rule}, {method}")
            rate = count / (time.perf_counter() - started_s)
            outcomes.append(
                _judge(method, [result.pixels for result in results], clip, shown, rate, results[shown].weight_map)
            )
        trials.append(Trial(title, shown, clip.truths[shown].pixels, outcomes))
    return trials


def _judge(
    method: str, results: list[Pixels], clip: Clip, shown: int, frames_per_s: float | None, weights: Pixels | None
) -> Outcome:
    pairs = [(result, truth.pixels) for result, truth in zip(results, clip.truths, strict=True)]
    errors = [squared_error(*pair) for pair in pairs]
    return Outcome(
        method,
        [psnr_db(error, 255) for error in errors],
        psnr_db(float(np.mean(errors)), 255),
        float(np.mean([ssim(*pair, 255) for pair in pairs])),
        flicker(
            [result.astype(np.int16) - truth for result, truth in pairs], [truth.window_px for truth in clip.truths]
        ),
        frames_per_s,
        results[shown],
        weights,
    )
