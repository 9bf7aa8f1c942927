import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from shutterwise.app import Pipeline, Settings
from shutterwise.app.bench.filming import AUTOMATIC, BEST_CONSTANT, BUDGETED, LONG, film
from shutterwise.app.pipeline.governor import Governor
from shutterwise.core import Denoiser, denoise
from shutterwise.drivers import CameraOptions, Recording, Simulator
from tests.footage import psnr, wait_until
from tests.takes import before_each_live_frame

pytestmark = pytest.mark.usefixtures("leaves_nothing")


def camera(**options):
    return Simulator(CameraOptions(**{"size": (96, 64), "pixel_format": "Mono8", "frame_rate_hz": 100} | options))


def test_a_stuck_denoiser_stalls_nothing_and_the_recording_is_completed(tmp_path, monkeypatch):
    monkeypatch.setattr(Governor, "update", lambda *_: 0)  # so that the frames made live can be compared too
    free, steps = threading.Event(), []
    before_each_live_frame(monkeypatch, free.wait)
    pipeline = Pipeline(camera())
    pipeline.start_recording(tmp_path, frames=160)
    with pipeline:
        assert pipeline.wait_for_recording(60)
        assert len({point.exposure_us for point in pipeline.trace.copy()}) > 20
        assert pipeline.status().skipped_frames > 40
        free.set()
        status = pipeline.finish_recording(lambda done, total: steps.append((done, total)))
    recording = Recording(tmp_path)
    assert (status.frames, status.lost, steps[-1]) == (160, 0, (160, 160))
    raw, denoised = ([frame.pixels for frame in stream] for stream in (recording, recording.denoised()))
    agreement = [psnr(live, again) for live, again in zip(denoised[20:], list(denoise(raw))[20:], strict=True)]
    assert np.median(agreement) > 37
    assert min(agreement) > 27  # the first after the gap has no past, and the clock decides how noisy that one is
    assert all(row.sigma > 0 for row in recording.rows)


def test_every_frame_is_denoised_or_counted_and_effort_follows_the_load(monkeypatch):
    results, pause_s = [], [0.02]
    before_each_live_frame(monkeypatch, lambda: time.sleep(pause_s[0]))
    with Pipeline(camera(frame_rate_hz=60), on_result=results.append) as pipeline:
        wait_until(lambda: pipeline.status().effort_cut == Denoiser.MAX_EFFORT_CUT)
        pause_s[0] = 0
        wait_until(lambda: pipeline.status().effort_cut < Denoiser.MAX_EFFORT_CUT)
    status = pipeline.status()
    assert len(results) + status.skipped_frames == status.captured_frames
    assert status.eased_frames > 0


def test_a_camera_that_can_wait_loses_nothing():
    indices = []
    with Pipeline(camera(realtime=False), on_result=lambda result: indices.append(result.frame.index)):
        wait_until(lambda: len(indices) > 30)
    assert indices == list(range(len(indices)))


def test_the_pre_roll_goes_into_the_recording(tmp_path):
    with Pipeline(camera(), Settings(pre_roll_s=0.5)) as pipeline:
        wait_until(lambda: pipeline.status().captured_frames > 80)
        before = pipeline.newest_raw.index
        pipeline.start_recording(tmp_path, seconds=0.8)
        after = pipeline.newest_raw.index
        assert pipeline.wait_for_recording(60)
    indices = [row.index for row in Recording(tmp_path).rows]
    assert before - 50 <= indices[0] <= after - 49
    assert indices == list(range(indices[0], indices[0] + 80))
    assert len(list(Recording(tmp_path).denoised())) == 80


def test_settings_change_while_running_and_no_frame_falls_between():
    results = []
    with Pipeline(camera(realtime=False), on_result=results.append) as pipeline:
        for change in ({"look_ahead": 0}, {"method": "bm3d"}):
            pipeline.settings, count = replace(pipeline.settings, **change), len(results)
            wait_until(lambda count=count: len(results) > count + 15)
    assert [result.frame.index for result in results] == list(range(len(results)))
    assert results[3].weight_map.any()
    assert not results[-1].weight_map.any()


def test_a_failing_denoiser_is_reported_and_raw_goes_on(tmp_path, monkeypatch):
    before_each_live_frame(monkeypatch, lambda: 1 / 0)
    pipeline = Pipeline(camera())
    pipeline.start_recording(tmp_path, frames=30)
    with pipeline:
        assert pipeline.wait_for_recording(60)
    assert isinstance(pipeline.error, ZeroDivisionError)
    assert len(list(Recording(tmp_path).denoised())) == 30


@pytest.mark.parametrize(("path", "least_lead_db"), [("zigzag", 0.1), ("hand", -1)])
def test_the_loop_keeps_to_a_budget_and_holds_its_own_against_the_best_constant_exposure(path, least_lead_db):
    timing = {"control_delay_frames": 2, "exposure_timing": "starts", "focal_length_px": 400}
    options = CameraOptions(size=(160, 160), pixel_format="Mono8", path=path, **timing)
    scores = {rule: film(rule, options, 60).denoised_db(Settings()) for rule in (LONG, BEST_CONSTANT, AUTOMATIC)}
    assert scores[AUTOMATIC] > max(scores[BEST_CONSTANT] + least_lead_db, scores[LONG] + 8)
    budgeted = film(BUDGETED, options, 120)
    blur_px = np.array([truth.blur_px for truth in budgeted.truths])
    exposure_us, gain_db = np.transpose([(frame.exposure_us, frame.gain_db) for frame in budgeted.frames])
    assert (blur_px <= 1).mean() >= 0.85
    assert np.median(np.maximum(blur_px, exposure_us / 33_333)) >= 0.45
    assert np.median(np.abs(np.diff(np.log(exposure_us * 10 ** (gain_db / 20))))) < 0.01


@pytest.mark.parametrize("slow", ["denoiser", "output"])
def test_under_lasting_overload_frames_are_skipped_and_the_rest_do_not_wait(monkeypatch, slow):
    lags = []
    before_each_live_frame(monkeypatch, lambda: time.sleep(0.04 * (slow == "denoiser")))

    def dawdle(result):
        lags.append(pipeline.newest_raw.index - result.frame.index)
        time.sleep(0.04 * (slow == "output"))

    with (pipeline := Pipeline(camera(frame_rate_hz=60), Settings(look_ahead=0), dawdle)):
        wait_until(lambda: pipeline.status().skipped_frames if slow == "denoiser" else pipeline.status().missed)
        lags.clear()
        wait_until(lambda: len(lags) >= 40)
    assert np.median(lags[20:40]) < 12  # a full queue would hold 60


def test_with_low_delay_a_late_denoiser_takes_the_newest_frame_and_raw_is_whole(tmp_path, monkeypatch):
    free, indices = threading.Event(), []
    before_each_live_frame(monkeypatch, lambda: len(indices) >= 3 and free.wait())
    pipeline = Pipeline(camera(frame_rate_hz=30), Settings(low_delay=True), lambda one: indices.append(one.frame.index))
    pipeline.start_recording(tmp_path, frames=40)
    with pipeline:
        wait_until(lambda: len(indices) >= 3)
        late = wait_until(lambda: pipeline.newest_raw.index > indices[-1] + 12 and pipeline.newest_raw.index)
        free.set()
        assert pipeline.wait_for_recording(60)
        assert pipeline.finish_recording().lost == 0
    assert sum(index < late - 1 for index in indices) <= 5
    assert len(list(Recording(tmp_path))) == len(list(Recording(tmp_path).denoised())) == 40
