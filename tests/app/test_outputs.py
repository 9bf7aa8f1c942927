"""Outputs that are slow, raise or draw, and what the others then get."""

import logging
import pickle
import sys
import threading
import time

import cv2
import pytest
import tifffile

from shutterwise.app import Pipeline, Settings
from shutterwise.app.pipeline import outputs
from shutterwise.core import InputError
from shutterwise.core.workers import Workers
from shutterwise.drivers import CameraOptions, Notice, Recording, Severity, Simulator, open_camera
from shutterwise.drivers.budget import Share
from tests.footage import noisy, pan, wait_until
from tests.takes import with_room_for

pytestmark = pytest.mark.usefixtures("leaves_nothing")


def camera(kind=Simulator, **options):
    return kind(CameraOptions(**{"size": (64, 48), "pixel_format": "Mono8", "frame_rate_hz": 50} | options))


@pytest.fixture
def clip(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noisy(pan(30, colour=False), 10))
    with open_camera(str(tmp_path / "in.tif"), CameraOptions(realtime=False)) as playback:
        yield playback


@pytest.mark.parametrize("pixel_format", ["Mono8", "BayerRG8"])
def test_drawing_spoils_nothing_for_the_others(tmp_path, pixel_format):
    def draw(result):
        for pixels in (result.picture, result.pixels, result.frame.pixels):
            pixels[:8] = 255

    seen = []
    pipeline = Pipeline(camera(pixel_format=pixel_format), Settings(pre_roll_s=1), draw)
    refused, _ = pipeline.subscribe(picture=draw, name="careless"), pipeline.subscribe(picture=seen.append)
    with pipeline:
        wait_until(lambda: pipeline.newest_result)
        draw(pipeline.newest_result)
        pipeline.start_recording(tmp_path, frames=20)
        pipeline.wait_for_recording()
    take = Recording(tmp_path)
    pictures = [*(frame.pixels for stream in (take, take.denoised()) for frame in stream), *(it.picture for it in seen)]
    assert len(pictures) > 40
    assert not any((pixels[:8] == 255).all() for pixels in pictures)
    assert ("read-only" in str(refused.error), pipeline.status().missed.keys()) == (True, {"careless"})


def test_one_that_raises_is_told_of_once_and_all_go_on(clip):
    good, flaky, notices = [], [], []
    pipeline = Pipeline(clip, on_result=lambda result: flaky.append(1 / (result.frame.index % 3)))
    pipeline.subscribe(picture=good.append, notice=notices.append)
    with pipeline:
        wait_until(lambda: not pipeline.is_denoising)
    assert (len(good), len(flaky), pipeline.status().missed) == (30, 20, {"on_result": 10})
    (told,) = [notice for notice in notices if notice.severity is Severity.ERROR]
    assert (told.source, "'on_result' has failed: division by zero" in told) == ("output", True)
    assert (type(pipeline.error), clip.take_notices()) == (ZeroDivisionError, [])


def test_a_file_waits_for_a_queue_but_not_for_one_that_wants_the_newest(clip):
    every, newest, free = [], [], threading.Event()
    pipeline = Pipeline(clip, on_result=lambda result: (time.sleep(0.01), every.append(result.frame.index)))
    hasty = pipeline.subscribe(
        raw=lambda frame: free.wait() and newest.append(("raw", frame.index)),
        picture=lambda result: newest.append(("picture", result.frame.index)),
        policy="newest",
    )
    with pipeline:
        wait_until(lambda: len(every) == 30)
        free.set()
    assert every == list(range(30))
    assert (newest[1:], hasty.missed) == ([("raw", 29), ("picture", 29)], 57)


def test_a_stuck_one_costs_the_take_nothing_and_does_not_hold_up_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "_PATIENCE_S", 0.2)
    free, pictures = threading.Event(), []
    pipeline = Pipeline(camera(frame_rate_hz=25))
    stuck, _ = pipeline.subscribe(picture=lambda result: free.wait()), pipeline.subscribe(picture=pictures.append)
    pipeline.start_recording(tmp_path, frames=40)
    with pipeline:
        pipeline.wait_for_recording()
    assert [(row.live, row.effort_cut) for row in Recording(tmp_path).denoising] == [(True, 0)] * 40
    assert stuck.missed == len(pictures) >= 40
    free.set()
    stuck._thread.join()


def test_losses_come_in_their_turn_even_to_one_that_misses_frames():
    class Gappy(Simulator):
        def read(self, timeout_s=1.0):
            frame = super().read(timeout_s)
            return None if frame and frame.index % 5 == 3 else frame

    seen, pipeline = [], Pipeline(camera(Gappy, frame_rate_hz=200))
    slow = pipeline.subscribe(
        raw=lambda frame: (time.sleep(0.03), seen.append(frame.index)),
        loss=lambda it: seen.extend(it.indices),
        backlog=1,
    )
    with pipeline:
        wait_until(lambda: slow.missed > 20)
    status = pipeline.status()
    assert seen == sorted(seen)
    assert set(range(3, seen[-1], 5)) <= set(seen)
    assert len(seen) + slow.missed == status.captured_frames + status.lost_frames


def test_every_listener_hears_the_cameras_notices_and_a_cancelled_one_no_more():
    source, first, second = camera(), [], []
    with Pipeline(source) as pipeline:
        leaving, _ = pipeline.subscribe(notice=first.append), pipeline.subscribe(notice=second.append)
        source.notify("one")
        wait_until(lambda: first and second)
        leaving.cancel()
        source.notify(pickle.loads(pickle.dumps(Notice("two", Severity.ERROR, "link"))))
    assert first == ["one"]
    assert [(it, it.severity, it.source) for it in second] == [
        ("one", Severity.WARNING, "camera"),
        ("two", Severity.ERROR, "link"),
    ]


def test_each_take_has_only_its_own_cameras_log(tmp_path):
    level, pipelines = logging.getLogger("shutterwise").level, {name: Pipeline(camera()) for name in ("left", "right")}
    for name, pipeline in pipelines.items():
        pipeline.camera.notify(f"early {name}")
        pipeline.start_recording(tmp_path / name)
    for name, pipeline in pipelines.items():
        pipeline.camera.notify(f"late {name}")
    for pipeline in pipelines.values():
        pipeline.close()
    said = (tmp_path / "left" / "recording.log").read_text()
    assert ("early left" in said, "late left" in said, " right" in said, level) == (True, True, False, logging.NOTSET)


def test_the_pre_rolls_pictures_stay_within_the_budget():
    with with_room_for(10 * 5 * 64 * 48, Share.OUTPUTS):
        source = camera(pixel_format="BayerRG8", realtime=False)
        with Pipeline(source, Settings(pre_roll_s=30)) as pipeline:
            wait_until(lambda: pipeline.status().captured_frames > 40)
    assert 0 < pipeline._takes._recent_denoised.frames <= 10 < pipeline._takes._recent.frames


def test_the_process_is_tuned_only_meanwhile_and_the_denoiser_takes_the_threads_given(monkeypatch):
    counts, make = [], Workers.__init__
    monkeypatch.setattr(Workers, "__init__", lambda self, count=None: counts.append(count) or make(self, count))
    before = cv2.getNumThreads(), sys.getswitchinterval()
    with Pipeline(camera(), threads=3) as pipeline:
        with Pipeline(camera(), threads=1):
            wait_until(lambda: {1, 3} <= set(counts))
        assert (cv2.getNumThreads(), sys.getswitchinterval(), pipeline.error) == (1, pytest.approx(0.001), None)
    assert (cv2.getNumThreads(), sys.getswitchinterval()) == before


@pytest.mark.parametrize(
    ("wrong", "words"), [({"policy": "latest"}, "choose from queue"), ({"backlog": 0}, "at least")]
)
def test_a_wrong_subscription_is_refused(wrong, words):
    with pytest.raises(InputError, match=words):
        Pipeline(camera()).subscribe(raw=print, **wrong)
