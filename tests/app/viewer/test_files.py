"""Files in the real window."""

import signal
import threading
import time

import numpy as np
import pytest
import tifffile
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QFileDialog, QLineEdit

from shutterwise.app.settings.file import remembered_path
from shutterwise.core import Denoiser, Look
from shutterwise.drivers import Footage, open_footage
from tests.app.test_bags import write as write_bag
from tests.app.viewer.driving import LEFT, command, dialog_of, drag_in, drop, press, record, shown, type_into
from tests.drivers.files.making import by_ffmpeg, by_libtiff, encode
from tests.footage import pan

TRUTH = pan(30, (96, 64), step=(1, 0))[..., 1]
DIM = np.random.default_rng(0).normal(np.stack([480 + TRUTH / 3, 9000 - TRUTH], axis=1), 4).astype(np.uint16)


@pytest.fixture
def stack(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "dim.tif", DIM, ome=True, metadata={"axes": "TCYX", "Channel": {"Name": ["GFP", "RFP"]}}
    )
    return path


@pytest.fixture
def at(until):
    def wait(window, position, channel=0):
        stage = window.stage
        until(
            lambda: (
                stage.still and stage.still.denoised and np.array_equal(stage.still.raw.pixels, DIM[position, channel])
            )
        )

    return wait


def test_a_dim_stack_is_a_picture_that_can_be_stepped_scrubbed_and_looped(open_window, until, at, stack):
    window = open_window(file=stack)
    timeline, tone = window.stage.timeline, window.stage.tone
    assert (window.session.pipeline, window.stage.plots.isVisible(), np.ptp(shown(window, 1)) > 200) == (
        None,
        False,
        True,
    )
    QTest.mouseClick(timeline.slider, LEFT, pos=QPoint(timeline.slider.width() * 20 // 29 - 3, 8))
    at(window, 20)
    assert np.std(window.stage.still.denoised.pixels - (480 + TRUTH[20] / 3)) < 2
    for keys, position in (("Left", 19), ("Right", 20)):
        press(window, keys)
        at(window, position)
    seen = []
    timeline.slider.valueChanged.connect(seen.append)
    press(window, "L")
    press(window, "Space")
    until(lambda: 3 in seen)
    press(window, "Space")
    assert (seen[:13], timeline.play.isChecked(), window.stage.tone) == ([*range(21, 30), 0, 1, 2, 3], False, tone)


def test_settings_are_tried_on_a_frame_and_exported_with_each_channels_levels(
    open_window, until, at, stack, monkeypatch
):
    window = open_window(file=stack)
    before, showing = window.stage.still.denoised.pixels, window.controls.showing
    type_into(window.controls.fields["strength"], "0.1")
    until(lambda: np.std(window.stage.still.denoised.pixels - 1.0 * DIM[0, 0]) < np.std(before - 1.0 * DIM[0, 0]) / 2)
    until(lambda: showing.white.value() > 500)
    type_into(showing.white, "1500")
    series = window.stage.timeline.series
    assert [series.itemText(number) for number in range(2)] == ["GFP", "RFP"]
    series.setCurrentIndex(1)
    at(window, 0, channel=1)
    until(lambda: window.stage.tone.black > 8000)
    for name, kind in (("out", "TIFF, with the measured values (*.tif)"), ("out.mp4", "")):
        monkeypatch.setattr(
            QFileDialog, "getSaveFileName", lambda *_, name=name, kind=kind: (str(stack.with_name(name)), kind)
        )
        window.commands.export.trigger()
        until(
            lambda name=name: (
                f"Wrote 60 frames, in 2 channels, to {stack.with_name(name)}" in window.stage.banner.text()
            )
        )
    assert np.std(by_libtiff(stack.with_name("out.tif")).reshape(DIM.shape) - 1.0 * DIM) < 2
    video = by_ffmpeg(stack.with_name("out.mp4"), (192, 64), "gray")
    assert video[..., :90].max() < 40 < 200 < video[..., 96:].max()


def test_an_export_can_be_cancelled_and_leaves_nothing(open_window, until, stack, monkeypatch):
    window, free, run = open_window(file=stack), threading.Event(), Denoiser.run
    monkeypatch.setattr(Denoiser, "run", lambda *arguments: free.wait(120) and run(*arguments))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(stack.with_name("out.tif")), ""))
    until(window.commands.export.isEnabled)
    press(window, "Ctrl+E")
    until(window.status.cancel.isVisible)
    QTest.mouseClick(window.status.cancel, LEFT)
    free.set()
    until(lambda: not window.session.is_finishing)
    assert list(stack.parent.glob("out*")) == []
    assert window.stage.banner.text() in ("", "dim.tif states no rate, so it plays at 30 frames/s.")


def test_black_and_white_are_dragged_on_the_histogram_and_set_by_a_key(open_window, until, stack):
    window = open_window(file=stack)
    histogram = window.stage.histogram
    until(lambda: histogram.white.value() == window.stage.tone.white)

    def place(value):
        return histogram.mapFromScene(histogram.plot.vb.mapViewToScene(QPointF(value, 0.5)))

    for line, value in ((histogram.white, 540), (histogram.black, 500)):
        drag_in(histogram.viewport(), place(line.value()), place(value))
    assert window.session.settings.look.levels == (500, 540)
    until(lambda: np.abs(shown(window) - (255 * (DIM[0, 0] - 500.0) / 40).clip(0, 255)).max() < 1)
    press(window, "Ctrl+T")
    assert np.array_equal(
        next(iter(open_footage(next(window.folder.glob("snapshot-*/shown.png"))))).pixels, shown(window, 1)
    )
    press(window, "Ctrl+L")
    assert window.session.settings.look.levels == pytest.approx(np.percentile(DIM[0, 0], (0.1, 99.95)), abs=2)
    until(window.controls.showing.reset.isEnabled)
    QTest.mouseClick(window.controls.showing.reset, LEFT)
    assert window.session.settings.look == Look()


def test_a_file_that_fails_leaves_the_camera_running_and_its_error_goes_when_one_opens(open_window, until, tmp_path):
    window = open_window()
    pipeline, banner = window.session.pipeline, window.stage.banner
    (tmp_path / "bad.tif").write_text("text")
    drop(window, tmp_path / "bad.tif")
    until(lambda: "cannot read" in banner.errors.text())
    take = record(window, until)
    assert (window.session.pipeline, "Recorded" in banner.notices.text(), "Recorded" in banner.errors.text()) == (
        pipeline,
        True,
        False,
    )
    for path in (take, encode(tmp_path / "clip.mp4")):
        until(window.commands.open.isEnabled)
        window.commands.open.trigger()
        name = dialog_of(window, QFileDialog).findChild(QLineEdit, "fileNameEdit")
        QTest.keyClicks(name, str(path))
        QTest.keyClick(name, Qt.Key.Key_Return)
        until(lambda path=path: window.windowTitle().startswith(path.name) and window.stage.still)
    until(lambda: not banner.errors.isVisible() and window.session.pipeline is None)
    assert window.features.why_none.text() == "A file has no features."


def test_nothing_is_read_on_the_windows_thread(open_window, at, stack, monkeypatch):
    threads, frames = set(), Footage.frames

    def noted(*arguments):
        for frame in frames(*arguments):
            threads.add(threading.current_thread().name)
            yield frame

    monkeypatch.setattr(Footage, "frames", noted)
    (window := open_window(file=stack)).stage.timeline.slider.setValue(29)
    at(window, 29)
    assert threads == {"shutterwise-review"}


def test_frames_with_no_header_are_asked_about_and_can_be_called_a_mosaic(open_window, until, at, tmp_path):
    DIM[:, 0].tofile(tmp_path / "frames.raw")
    window = open_window(file=tmp_path / "frames.raw", wait=False)
    until(lambda: dialog_of(window))
    for box, value in zip(dialog_of(window).findChildren(QDoubleSpinBox), (96, 64), strict=True):
        box.setValue(value)
    dialog_of(window).findChild(QComboBox).setCurrentText("Mono12")
    dialog_of(window).accept()
    at(window, 0)
    until(lambda: window.formats.pixel_format.currentText() == "Mono12")
    window.formats.pixel_format.setCurrentText("BayerRG12")
    window.formats.apply.click()
    until(lambda: window.stage.still and window.stage.still.raw.pixel_format.name == "BayerRG12")


def test_the_command_opens_a_file_or_says_why_not(qapp, stack):
    (bad := stack.with_name("bad.ser")).write_text("text")
    for path, words in ((bad, "has no SER header"), (stack.with_name("gone.tif"), "does not exist")):
        with command(str(path)) as process:
            assert words in process.communicate()[0]
        assert process.returncode == 1
    remembered_path().unlink()
    with command(str(stack), "--strength", "2", "--verbose") as process:
        while "Opened" not in (line := process.stdout.readline()):
            assert line
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
    assert (process.returncode, "strength = 2" in remembered_path().read_text()) == (0, True)


def test_a_bags_topics_are_offered_and_shown(open_window, until, tmp_path):
    write_bag(tmp_path / "bag")
    window = open_window(file=tmp_path / "bag")
    series = window.stage.timeline.series
    assert series.itemText(3) == "/bayer (4)"
    series.setCurrentIndex(3)
    until(lambda: window.stage.still.denoised and window.stage.still.raw.pixel_format.name == "BayerGR8")
