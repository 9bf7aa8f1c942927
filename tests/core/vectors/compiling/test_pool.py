"""Other processes compile, and a rehearsal tells them all that a stream will call."""

import json
import os
import subprocess
import sys

import pytest

from shutterwise.core import ExposureSettings, PixelFormat
from shutterwise.core.vectors.compiling import pool
from shutterwise.core.vectors.compiling.pool import Need, Pool
from shutterwise.core.warmup import need_for_metering
from shutterwise.drivers.simulator.sensor import read_out_a_little
from tests.test_project import ROOT

pytestmark = pytest.mark.slow
SMALL = [Need(read_out_a_little, (PixelFormat("Mono", bits),)) for bits in (8, 10, 12)]


def new_pool(folder):
    kept, shown = {}, []
    return Pool({"NUMBA_CACHE_DIR": str(folder)}, kept.__setitem__, shown.append), kept, shown


def test_each_job_is_done_once_and_nothing_is_left_running(tmp_path, leaves_nothing):
    compiler, kept, shown = new_pool(tmp_path)
    compiler.compile(SMALL)
    assert (len([*tmp_path.glob("*/digitise-*")]), kept, compiler.failure) == (2, {}, None)
    assert (sorted(shown), shown[-1], shown.count(100)) == (shown, 100, 1)
    compiler, _, shown = new_pool(tmp_path)
    compiler.compile(SMALL)
    assert shown == []


def test_with_no_folder_the_code_comes_back_and_an_earlier_need_comes_first(tmp_path, monkeypatch):
    (blocked := tmp_path / "a file").touch()
    monkeypatch.setattr(pool, "available_cores", lambda: 1)
    compiler, kept, _ = new_pool(blocked)
    compiler.compile([SMALL[0], need_for_metering(PixelFormat("Mono", 8), ExposureSettings())])
    assert [name.partition("-")[0] for name in kept] == ["digitise", "refine_affine", "halve_frame", "halve"]


@pytest.mark.parametrize(
    ("need", "python", "why"),
    [
        (Need(int, ("x",)), sys.executable, "ValueError"),
        (Need(os._exit, (1,)), sys.executable, "a process that compiles has failed"),
        (SMALL[0], "no such program", "a process that compiles has failed"),
    ],
)
def test_a_failure_keeps_nobody_waiting(tmp_path, monkeypatch, need, python, why):
    monkeypatch.setattr(sys, "executable", python)
    compiler = new_pool(tmp_path)[0]
    compiler.compile([need])
    assert why in compiler.failure
    assert not compiler.is_busy


def test_whoever_waits_can_give_up_and_stopping_ends_the_processes(tmp_path, leaves_nothing):
    compiler = new_pool(tmp_path)[0]
    with pytest.raises(ZeroDivisionError):
        compiler.compile(SMALL, lambda: 1 / 0)
    compiler.stop()
    compiler.compile(SMALL)
    assert not [*tmp_path.glob("*/*")]


CASES = """
import gc, json, sys
from shutterwise.core import Denoiser, ExposureSettings, Frame, Meter, PixelFormat
from shutterwise.core.vectors.compiling.kernel import Kernel
from shutterwise.core.vectors.compiling.worker import jobs_of
from shutterwise.core.warmup import need_for_metering
from tests.footage import mosaic, noisy, pan
name, options, step = json.loads(sys.argv[1])
pixel_format, denoiser, meter = PixelFormat.parse(name), Denoiser(**options), Meter()
needs = need_for_metering(pixel_format, ExposureSettings()), denoiser._need(pixel_format)
def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, Kernel)]
    return sorted(each.name_for(signature) for each in kernels for signature in each.signatures)
if step == "rehearse":
    sys.exit(print(json.dumps([job.name for need in needs for job in jobs_of(need)])))
for need in needs:
    need.run()
warm, clip = loaded(), pan(30, (162, 118))
for number, frame in enumerate(clip):
    frame[20:44, 4 * number : 4 * number + 30] = 200, 40, 90
clip = noisy({"Mono": clip[..., 1], "RGB": clip}.get(pixel_format.layout, mosaic(clip)), 12)
for number, pixels in enumerate(clip.astype(pixel_format.dtype) << pixel_format.bits - 8):
    frame = Frame(pixels, pixel_format, index=number, timestamp_ns=number * 10**7, exposure_us=5000, gain_db=0)
    denoiser.push(frame, measurement=meter.measure(frame))
denoiser.flush()
print(json.dumps([warm, loaded()]))
"""


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Mono8", {"look_ahead": 0}),
        ("BayerGB12", {"method": "best"}),
        ("RGB8", {"parameters": {"learned": "on"}}),
        ("BayerRG8", {"picture_rate_hz": 25}),
    ],
)
def test_a_rehearsal_and_a_warm_up_name_all_that_a_stream_calls(name, options, kernels):
    rehearsed, (warm, used) = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-W", "error::RuntimeWarning", "-c", CASES, json.dumps([name, options, step])],
                cwd=ROOT,
            )
        )
        for step in ("rehearse", "run")
    )
    assert len(used) > 30
    assert {*used} - {*warm} == {*used} - {*rehearsed} == set()
