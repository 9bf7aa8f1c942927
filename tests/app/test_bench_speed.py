"""The benchmark of speed, and a guard on speed that needs no clock."""

import cProfile
import pstats

import pytest

from shutterwise.app.cli import main
from shutterwise.core import Denoiser, Frame, PixelFormat
from tests.footage import mosaic, noisy, pan


def test_the_speed_table_has_a_row_for_each_format(capsys, monkeypatch):
    monkeypatch.setattr("shutterwise.app.bench.speed.FORMATS", ("BayerRG8",))
    assert main(["bench", "--size", "64x64", "--frames", "8"]) == 0
    header, _, row = (line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines())
    figures = {title: float(cell.split()[0]) for title, cell in zip(header[2:], row[2:], strict=True)}
    assert figures["ns a pixel"] * 64 * 64 * figures["frames/s"] == pytest.approx(1e9, rel=0.02)
    assert 50 < figures["Peak MB"] < 1000
    stages_ms = sum(figure for title, figure in figures.items() if title.endswith(" ms") and title != "Delay ms")
    frame_ms = 1000 / (figures["on one core"] - 0.05)
    assert 0.5 * frame_ms < stages_ms < frame_ms + 0.3  # most time is in a stage, and none in two, rounding aside


@pytest.mark.parametrize(("name", "most_calls"), [("Mono8", 1950), ("BayerRG8", 2700), ("RGB8", 2000)])
def test_a_frame_takes_no_more_calls_from_python_than_it_did(name, most_calls):
    """Python between the kernels holds the GIL, and slows `live` unnoticed. The limits have 15% to spare."""
    truth = pan(40, (320, 240), colour=name != "Mono8")
    clip = noisy(mosaic(truth) if name == "BayerRG8" else truth, 15)
    frames = [Frame(pixels, PixelFormat.parse(name), index=index) for index, pixels in enumerate(clip)]
    for _ in range(2):  # the first loads the kernels
        with Denoiser(threads=1) as denoiser:
            for frame in frames[:16]:
                denoiser.push(frame)
            with cProfile.Profile() as profile:
                results = [result for frame in frames[16:] for result in denoiser.push(frame)]
    assert pstats.Stats(profile).total_calls / len(results) < most_calls
