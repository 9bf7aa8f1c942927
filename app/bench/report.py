"""The experiment as one HTML page that needs no other file and runs no script."""

import base64
import math
from html import escape

import cv2
import numpy as np

from shutterwise.core import PixelFormat
from shutterwise.core.arrays import Pixels
from shutterwise.core.look import Tone
from shutterwise.core.toning import SCREEN_GAMMA
from shutterwise.drivers.files.export import encode_png

from .experiment import FRAME_RATE_HZ, Trial

_COLOURS = ("#888888", "#0072b2", "#000000", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
_CLOSE_UP_PX = 112
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #1c1e24 }
table { border-collapse: collapse } th, td { padding: 2px 12px; text-align: right; border-bottom: 1px solid #ddd }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left }
figure { display: inline-block; margin: 0 8px 8px 0 } img { width: 224px; image-rendering: pixelated; display: block }
svg { width: 100% } svg text { font-size: 13px }
"""


def render(trials: list[Trial], scene_name: str) -> str:
    height, width = trials[0].truth.shape[:2]
    frames = len(trials[0].outcomes[0].frame_psnr_db)
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f"<title>Shutterwise: {escape(scene_name)}</title><style>{_STYLE}</style>",
            f"<h1>Exposure and denoising: {escape(scene_name)}</h1>",
            f"<p>A simulated {width}x{height} camera zigzags over the scene at 0 to 750 px/s, for {frames} frames at "
            f"{FRAME_RATE_HZ} frames/s. Every method estimates the noise itself. The truth is the same frame with no "
            "blur and no noise. Figures are of 8-bit linear light, and pictures have a display gamma. PSNR comes from "
            "the error of the whole sequence. Flicker is the standard deviation of the error, in grey levels, at "
            "points of the scene that are followed through four frames.</p>",
            _table(trials),
            *map(_section, trials),
            "</html>",
        ]
    )


def _table(trials: list[Trial]) -> str:
    rows = ["<tr><th>Exposure<th>Method<th>PSNR dB<th>SSIM<th>Flicker<th>Frames/s"]
    for trial in trials:
        for outcome in trial.outcomes:
            speed = f"{outcome.frames_per_s:.3g}" if outcome.frames_per_s else ""
            cells = (
                trial.title,
                outcome.method,
                f"{outcome.psnr_db:.2f}",
                f"{outcome.ssim:.4f}",
                f"{outcome.flicker:.2f}",
                speed,
            )
            rows.append("<tr>" + "".join(f"<td>{escape(cell)}" for cell in cells))
    return f"<table>{''.join(rows)}</table>"


def _section(trial: Trial) -> str:
    area = _busiest_area(trial.truth)
    shown = [("truth", trial.truth), *((outcome.method, outcome.picture) for outcome in trial.outcomes)]
    close_ups = (
        _figure(Tone(0, PixelFormat.of(pixels).white_level, SCREEN_GAMMA).render(pixels[area]), name)
        for name, pixels in shown
    )
    maps = (
        _figure(np.rint(255 * outcome.weights).astype(np.uint8), outcome.method)
        for outcome in trial.outcomes
        if outcome.weights is not None
    )
    return (
        f"<h2>{trial.title}</h2>{_plot(trial)}<h3>Close-ups of frame {trial.shown_frame}</h3>{''.join(close_ups)}"
        f"<h3>Weight maps: white is all from other frames</h3>{''.join(maps)}"
    )


def _busiest_area(truth: Pixels) -> tuple[slice, slice]:
    side = min(_CLOSE_UP_PX, *truth.shape[:2])
    detail = cv2.blur(np.abs(cv2.Laplacian(truth[..., 1], cv2.CV_32F)), (side, side), anchor=(0, 0))
    left, top = cv2.minMaxLoc(detail[: len(detail) - side + 1, : detail.shape[1] - side + 1])[3]
    return slice(top, top + side), slice(left, left + side)


def _figure(pixels: Pixels, caption: str) -> str:
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(encode_png(pixels)).decode()}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _plot(trial: Trial) -> str:
    values = np.minimum([outcome.frame_psnr_db for outcome in trial.outcomes], 60)
    low, high = 5 * math.floor(values.min() / 5), 5 * math.floor(values.max() / 5) + 5
    xs = np.linspace(60, 860, values.shape[1])

    def y(psnr_db: float) -> float:
        return float(250 - 235 * (psnr_db - low) / (high - low))

    parts = ['<text x="460" y="290">frame</text>']
    for level in range(low, high + 1, 5):
        parts.append(
            f'<path d="M60 {y(level):.1f}H860" stroke="#ddd"/><text x="8" y="{y(level) + 4:.1f}">{level} dB</text>'
        )
    parts += [f'<text x="{xs[frame]:.1f}" y="270">{frame}</text>' for frame in range(0, len(xs), max(len(xs) // 9, 1))]
    for number, (outcome, curve) in enumerate(zip(trial.outcomes, values, strict=True)):
        colour = _COLOURS[number % len(_COLOURS)]
        points = " ".join(f"{x:.1f},{y(value):.1f}" for x, value in zip(xs, curve, strict=True))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.7"/>')
        parts.append(f'<text x="875" y="{24 + 20 * number}" fill="{colour}">{escape(outcome.method)}</text>')
    return f'<svg viewBox="0 0 980 296" role="img" aria-label="PSNR of each frame">{"".join(parts)}</svg>'
