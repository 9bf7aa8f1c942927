"""Against a stand-in for `cv2.VideoCapture` that has each back end's units and lies."""

import os
import subprocess
import sys
import threading
import time
from collections import deque
from dataclasses import replace

import cv2
import numpy as np
import pytest

from shutterwise.app import Pipeline
from shutterwise.drivers import CameraError, CameraOptions, open_camera
from shutterwise.drivers.webcam import backends, device
from tests.footage import pan, wait_until

SCENE = pan(1, (64, 48))[0] / 255
V4L2, MSMF, DSHOW, AVFOUNDATION = (
    *backends.BACKENDS["linux"],
    *backends.BACKENDS["win32"],
    *backends.BACKENDS["darwin"],
)
YUYV, MJPEG = (cv2.VideoWriter.fourcc(*code) for code in ("YUYV", "MJPG"))


class Lens:
    def __init__(self, api, responds=True):
        self.api, self.responds, self.plugged, self.released = api, responds, True, False
        self.auto, self.exposure_us, self.gain, self.count = True, 5000, 10, 0
        self.pipeline = deque([(5000, 10)] * 2, maxlen=2)

    def isOpened(self):
        return self.plugged

    def release(self):
        self.released = True

    def set(self, name, value):
        if name == cv2.CAP_PROP_AUTO_EXPOSURE:
            self.auto = value != (1 if self.api == cv2.CAP_V4L2 else 0)
        elif name == cv2.CAP_PROP_EXPOSURE and not self.auto and self.responds:
            self.exposure_us = 100 * value if self.api == cv2.CAP_V4L2 else 1e6 * 2.0**value
        elif name == cv2.CAP_PROP_GAIN:
            self.gain = min(value, 100)
        return True

    def get(self, name):
        truthful = {cv2.CAP_PROP_EXPOSURE: self.exposure_us / 100, cv2.CAP_PROP_GAIN: self.gain}
        return 100 if name == cv2.CAP_PROP_FPS else truthful.get(name, 0) if self.api == cv2.CAP_V4L2 else 0

    def read(self):
        time.sleep(0.01)
        self.pipeline.append((self.exposure_us, self.gain))
        exposure_us, gain = self.pipeline[0]
        pixels = (255 * np.minimum(SCENE * exposure_us / 20_000 * (1 + gain / 20), 1) ** 0.8).astype(np.uint8)
        self.count += 1
        return self.plugged, pixels[..., ::-1] if self.plugged else None


@pytest.fixture
def plug_in(monkeypatch, leaves_nothing):
    def plug(backend, kind=Lens, **options):
        lens = kind(backend.api, **options)
        monkeypatch.setattr(backends, "BACKENDS", {backends.sys.platform: (backend,)})
        monkeypatch.setattr(cv2, "VideoCapture", lambda number, api: lens)
        return lens

    return plug


@pytest.mark.parametrize(("backend", "expected_us"), [(V4L2, 2100), (MSMF, 1e6 / 512), (DSHOW, 1e6 / 512)])
def test_control_is_proved_and_in_the_right_units_and_auto_is_restored(plug_in, backend, expected_us):
    lens = plug_in(backend)
    with open_camera("webcam:0") as camera:
        assert not lens.auto
        camera.request(2150, 9)
        frame = wait_until(lambda: (frame := camera.read()).exposure_us == expected_us and frame.gain_db > 1 and frame)
        assert (lens.exposure_us, frame.settings_source) == (expected_us, "predicted")
        assert 20 * np.log10(1 + lens.gain / 20) == pytest.approx(frame.gain_db, abs=1)
        assert frame.pixels[..., 0].mean() > frame.pixels[..., 2].mean()
    assert lens.auto
    assert lens.released


@pytest.mark.parametrize("backend", [V4L2, AVFOUNDATION])
def test_without_a_response_it_only_denoises_and_says_so(plug_in, backend):
    lens = plug_in(backend, responds=False)
    with open_camera("webcam") as camera:
        assert "denoising only" in camera.take_notices()[0]
        assert (camera.limits.exposure_us, camera.read().exposure_us, lens.auto) == (None, None, True)
        with pytest.raises(CameraError, match="no exposure control"):
            camera.request(1000, 0)


def test_a_slow_reader_gets_fresh_frames_and_sees_the_gap(plug_in):
    lens = plug_in(AVFOUNDATION)
    with open_camera("webcam") as camera:
        wait_until(lambda: lens.count > 30)
        index = camera.read().index
        assert index >= 26
        assert [(*loss.indices, loss.reason) for loss in camera.take_losses()] == [
            (n, "computer") for n in range(index)
        ]


def test_a_failure_in_its_thread_ends_the_take(plug_in, tmp_path):
    lens = plug_in(AVFOUNDATION)
    with open_camera("webcam") as camera, Pipeline(camera) as pipeline:
        pipeline.start_recording(tmp_path)
        wait_until(lambda: pipeline.recording_status().frames)
        lens.read = lambda: 1 / 0
        assert pipeline.wait_for_recording(20)
        assert "failed: division by zero" in pipeline.finish_recording().failure


def test_it_resumes_after_an_unplug(plug_in):
    lens = plug_in(AVFOUNDATION)
    with open_camera("webcam") as camera:
        before = camera.read()
        lens.plugged = False
        wait_until(lambda: "was lost" in " ".join(camera.take_notices()))
        lens.plugged = True
        assert wait_until(lambda: (frame := camera.read()) and frame.index > before.index + 50)


def test_a_missing_webcam_is_named(plug_in):
    plug_in(V4L2).plugged = False
    with pytest.raises(CameraError, match="webcam 3 cannot be opened"):
        open_camera("webcam:3")


class UsbTwo(Lens):
    """It has 1280x720 at the most: at 10 frames/s plain, and at 30 compressed."""

    def __init__(self, api):
        super().__init__(api)
        self.held = {cv2.CAP_PROP_FOURCC: YUYV, cv2.CAP_PROP_FRAME_WIDTH: 640, cv2.CAP_PROP_FRAME_HEIGHT: 480}

    def set(self, name, value):
        if name in self.held:
            self.held[name] = min(
                value, {cv2.CAP_PROP_FRAME_WIDTH: 1280, cv2.CAP_PROP_FRAME_HEIGHT: 720}.get(name, value)
            )
        return super().set(name, value)

    def get(self, name):
        is_slow = self.held[cv2.CAP_PROP_FOURCC] == YUYV and self.held[cv2.CAP_PROP_FRAME_WIDTH] > 640
        return (10 if is_slow else 30) if name == cv2.CAP_PROP_FPS else self.held.get(name) or super().get(name)

    def read(self):
        size = self.held[cv2.CAP_PROP_FRAME_WIDTH], self.held[cv2.CAP_PROP_FRAME_HEIGHT]
        return True, cv2.resize(super().read()[1], size, interpolation=cv2.INTER_NEAREST)


@pytest.mark.parametrize(
    ("options", "code", "told"),
    [
        ({}, YUYV, []),
        ({"size": (1280, 720)}, MJPEG, ["compresses"]),
        ({"size": (1280, 720), "frame_rate_hz": 10}, YUYV, []),
        ({"frame_rate_hz": 60}, YUYV, ["30 frames/s, not 60"]),
        ({"size": (1920, 1080)}, MJPEG, ["compresses", "1280x720, not 1920x1080"]),
    ],
)
def test_mjpeg_is_taken_only_for_more_and_what_is_not_granted_is_told(plug_in, options, code, told):
    lens = plug_in(replace(V4L2, exposures_us=None), UsbTwo)
    with open_camera("webcam", CameraOptions(**options)) as camera:
        assert camera.read()
        notices = [notice for notice in camera.take_notices() if "denoising only" not in notice]
    assert lens.held[cv2.CAP_PROP_FOURCC] == code
    assert [words in notice for words, notice in zip(told, notices, strict=True)] == [True] * len(told)


class Refusing(Lens):
    """As on Windows, where a value outside the range is refused and the range is not told."""

    def set(self, name, value):
        least, most = {cv2.CAP_PROP_EXPOSURE: (-11, -2), cv2.CAP_PROP_GAIN: (1, 64)}.get(name, (value, value))
        return least <= value <= most and super().set(name, value)


def test_on_windows_the_ranges_are_what_is_not_refused(plug_in):
    lens = plug_in(MSMF, Refusing)
    with open_camera("webcam") as camera:
        assert (camera.limits.exposure_us.minimum, camera.take_notices()) == (1e6 / 2**11, [])
        camera.request(1, 100)
        frame = wait_until(lambda: (frame := camera.read()).exposure_us < 1000 and frame.gain_db > 9 and frame)
        assert (frame.exposure_us, lens.gain) == (lens.exposure_us, 64)


def test_a_webcam_that_stays_in_manual_says_so(plug_in):
    lens = plug_in(V4L2)
    with open_camera("webcam") as camera:
        lens.set = lambda name, value: name != cv2.CAP_PROP_AUTO_EXPOSURE
    assert ["stays in manual" in notice for notice in camera.take_notices()] == [True]


class Echoing(UsbTwo):
    """As DirectShow: it repeats the rate that was asked for, and a new size or rate undoes the format."""

    def set(self, name, value):
        if name in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FPS):
            self.held |= {cv2.CAP_PROP_FOURCC: YUYV} | ({name: value} if name == cv2.CAP_PROP_FPS else {})
        return name == cv2.CAP_PROP_FPS or super().set(name, value)

    def get(self, name):
        return self.held.get(name, 0)

    def read(self):
        time.sleep(1 / super().get(cv2.CAP_PROP_FPS) - 0.01)
        return super().read()


def test_a_rate_that_is_only_repeated_is_timed(plug_in):
    lens = plug_in(replace(DSHOW, exposures_us=None), Echoing)
    with open_camera("webcam", CameraOptions(size=(1280, 720), frame_rate_hz=200)) as camera:
        assert (lens.held[cv2.CAP_PROP_FOURCC], 30_000 < camera.limits.frame_period_us < 60_000) == (MJPEG, True)
        assert "frames/s, not 200" in camera.take_notices()[1]


def test_media_foundations_switch_is_set_before_opencv_is_imported():
    name = "OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS"
    code = f"import os, sys, shutterwise.app; print(os.environ['{name}'], 'cv2' in sys.modules)"
    unset = {key: value for key, value in os.environ.items() if key != name}
    assert subprocess.check_output([sys.executable, "-c", code], env=unset, text=True).split() == ["0", "False"]


def test_on_macos_one_number_is_tried_and_the_permission_is_named(plug_in, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    lens, tried = plug_in(AVFOUNDATION), []
    lens.isOpened = lambda: tried.append(1)
    assert (backends.find_webcams(), len(tried)) == ({}, 1)
    with pytest.raises(CameraError, match="allow it and start again"):
        open_camera("webcam:0")
    for search in ("find_cameras", "find_aravis_cameras"):
        monkeypatch.setattr(f"shutterwise.drivers.opening.{search}", lambda *_: ([], []))
    with open_camera("auto", CameraOptions(size=(32, 32))) as camera:
        assert "allow it and start again" in camera.take_notices()[-1]


class Particular(Lens):
    """It has no manual mode 1, and it notes which threads set anything."""

    def __init__(self, api):
        super().__init__(api)
        self.threads = set()

    def set(self, name, value):
        self.threads.add(threading.get_ident())
        if name == cv2.CAP_PROP_AUTO_EXPOSURE:
            return value in (0, 2) and super().set(name, value // 2)
        return super().set(name, value)


def test_a_second_manual_mode_is_tried_and_one_thread_does_it_all(plug_in):
    lens = plug_in(V4L2, Particular)
    with open_camera("webcam") as camera:
        camera.request(2100, 0)
        wait_until(lambda: camera.read().exposure_us == 2100)
    assert (len(lens.threads), lens.auto) == (1, True)


def test_one_long_wait_for_nothing_is_a_loss(plug_in, monkeypatch):
    monkeypatch.setattr(device, "_SILENCE_BEFORE_LOSS_S", 0.2)
    lens = plug_in(AVFOUNDATION)
    with open_camera("webcam") as camera:
        lens.read = lambda: (time.sleep(0.3), None)
        wait_until(lambda: "was lost" in " ".join(camera.take_notices()))
        assert camera.faults["empty frames"] < 3


def test_a_raspberry_pis_codecs_are_no_webcams(tmp_path):
    for number, name, index in ((0, "C270", 0), (1, "C270", 1), (10, "bcm2835-codec-decode", 0)):
        (folder := tmp_path / f"video{number}").mkdir()
        (folder / "name").write_text(f"{name}\n")
        (folder / "index").write_text(f"{index}\n")
    assert backends.linux_names(tmp_path) == {0: "C270"}
