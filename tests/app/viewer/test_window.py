"""The real window under Xvfb, driven by mouse and keyboard."""

import shutil
import signal
import subprocess
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QAction, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog

from shutterwise.app import Settings
from shutterwise.app.cli import main
from shutterwise.app.pipeline.governor import Governor
from shutterwise.app.settings.file import load_settings, remembered_path
from shutterwise.app.viewer import display as display_module
from shutterwise.core import Denoiser, ShutterwiseError
from shutterwise.drivers import Recording, open_footage
from shutterwise.drivers.recordings.denoised_stream import DenoisedStream
from tests.app.viewer.driving import (
    LEFT,
    NONE,
    command,
    drag,
    drop,
    move_mouse,
    on_screen,
    press,
    record,
    shown,
    type_into,
)
from tests.footage import wait_until


def test_frames_appear_and_are_recorded(open_window, until):
    window = open_window()
    until(lambda: window.stage.still.raw.gain_db > 20 and len(window.stage.plots.curves[1].getData()[1]) > 10)
    assert [shown(window, pane).shape for pane in range(3)] == [(128, 160, 3), (128, 160, 3), (128, 160)]
    assert np.diff(1.0 * shown(window, 1)).std() < np.diff(1.0 * shown(window, 0)).std()
    assert all(
        word in window.status.rates.text() + window.status.drops.text()
        for word in ("Camera", "Delay", "Effort", "Lost 0")
    )
    assert window.stage.panes.colour_bar.scene()
    assert window.stage.histogram.bars[2].getData()[1].max() > 0
    recording = Recording(record(window, until))
    assert len(list(recording)) == len(list(recording.denoised())) >= 15
    assert not window.commands.record.isChecked()


def test_it_fits_a_small_screen_and_every_control_has_a_tooltip(open_window):
    window = open_window()
    assert window.minimumSizeHint().width() <= 1366
    assert window.minimumSizeHint().height() <= 700
    assert window.controls.height() <= window.tabs.height()
    assert window.controls.recording.sizeHint().height() <= window.tabs.height()
    assert all(field.toolTip() for field in window.controls.fields.values())
    keys = [action.shortcut().toString() for action in window.findChildren(QAction) if not action.shortcut().isEmpty()]
    assert len(keys) == len(set(keys)) > 15


def test_a_blocked_window_loses_nothing_and_catches_up(open_window, until):
    window = open_window()
    press(window, "Ctrl+R")
    before = window.stage.still.raw.index
    time.sleep(5)
    until(lambda: window.stage.still.raw.index > before)
    assert window.stage.still.raw.index > before + 120
    window.close()  # while it records
    until(lambda: not window.isVisible())
    recording = Recording(next(window.folder.glob("take-*")))
    assert recording.description["lost_frames"] == 0
    assert len(list(recording.denoised())) == recording.frame_count >= 149


def test_the_window_draws_less_often_while_the_denoiser_has_stepped_down(open_window, until, monkeypatch):
    window, steps = open_window(), Denoiser.MAX_EFFORT_CUT + 1
    for cut, interval_ms in ((2, 66), (0, 30)):
        monkeypatch.setattr(Governor, "update", lambda self, *_, cut=cut: setattr(self, "cut", cut) or cut)
        until(lambda cut=cut: f"Effort {steps - cut} of {steps}" in window.status.rates.text())
        assert window._timers[0].interval() == interval_ms


def test_a_full_disk_is_shown_and_the_preview_goes_on(open_window, until, monkeypatch):
    window = open_window()
    press(window, "Ctrl+R")
    until(lambda: window.session.pipeline.recording_status().frames > 3)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    until(lambda: "the disk is full" in window.stage.banner.text())
    index = window.stage.still.raw.index
    until(lambda: window.stage.still.raw.index > index + 5 and not window.commands.record.isChecked())


@pytest.fixture
def slow_completion(monkeypatch):
    """No live frame is written, and completing waits for this event."""
    free, run = threading.Event(), Denoiser.run
    monkeypatch.setattr(DenoisedStream, "offer", lambda *_: None)
    monkeypatch.setattr(Denoiser, "run", lambda *arguments: free.wait(120) and run(*arguments))
    return free


def test_the_next_take_starts_while_the_last_is_completed(open_window, until, slow_completion):
    window = open_window()
    for _ in range(2):
        press(window, "Ctrl+R")
        until(lambda: window.session.pipeline.recording_status().frames > 5)
        press(window, "Ctrl+R")
        until(lambda: "Completing take-" in window.status.activity.text())
    assert "and 1 more" in window.status.activity.text()
    slow_completion.set()
    until(lambda: window.stage.banner.text().count("Recorded") == 2)
    for recording in map(Recording, window.folder.glob("take-*")):
        assert len(list(recording.denoised())) == recording.frame_count > 5


def test_closing_twice_gives_completing_up_and_the_next_window_names_the_remedy(open_window, until, slow_completion):
    window = open_window()
    press(window, "Ctrl+R")
    until(lambda: window.session.pipeline.recording_status().frames > 5)
    for _ in range(2):
        window.close()
        assert window.isVisible()
    slow_completion.set()
    until(lambda: not window.isVisible())
    remedy = f"shutterwise finish {next(window.folder.glob('take-*'))}"
    assert remedy in window.session.farewells[0]
    window = open_window()
    until(lambda: remedy in window.stage.banner.text())


def test_low_delay_takes_the_place_of_the_look_ahead(open_window, until):
    window = open_window()
    fields, pipeline = window.controls.fields, window.session.pipeline
    fields["low-delay"].click()
    until(lambda: pipeline.settings.recipe().look_ahead == 0)
    assert not fields["look-ahead"].isEnabled()
    QTest.keyClicks(fields["method"], "be")
    assert (pipeline.settings.method, fields["method"].currentText()) == ("live", "live")


def test_settings_change_while_running_and_are_remembered(open_window, until):
    window = open_window()
    fields, pipeline = window.controls.fields, window.session.pipeline
    for name, text in (("blur-budget", "2.5"), ("strength", "1.5"), ("look-ahead", "1"), ("pre-roll", "2")):
        type_into(fields[name], text)
    QTest.keyClicks(fields["exposure-mode"], "ma")
    type_into(fields["exposure-us"], "777")
    QTest.keyClicks(fields["method"], "bm")
    until(lambda: window.stage.still.raw.exposure_us == 777 and not window.stage.still.weights.any())
    window.close()
    settings = load_settings(remembered_path())
    assert settings == pipeline.settings
    assert (settings.exposure.blur_budget_px, settings.strength, settings.look_ahead, settings.pre_roll_s) == (
        2.5,
        1.5,
        1,
        2,
    )


def test_saved_settings_serve_record_and_load_again(open_window, until, tmp_path, monkeypatch):
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / "mine.txt"), ""))
    window = open_window(pixel_format="Mono12")
    press(window, "Ctrl+S")
    assert main(["record", str(tmp_path / "out"), "--settings", str(tmp_path / "mine.txt"), "--frames", "2"]) == 0
    assert Recording(tmp_path / "out").description["pixel_format"] == "Mono12"
    (tmp_path / "mine.txt").write_text("camera = sim\nsize = 96x64\nstrength = 2")
    window.commands.load_settings.trigger()
    until(lambda: window.stage.still and window.stage.still.raw.pixels.shape == (64, 96, 3))
    assert window.controls.fields["strength"].value() == 2


def test_zoom_is_linked_and_goes_to_actual_size_and_back(open_window):
    window = open_window()
    view, point, panes = window.stage.panes.viewport(), on_screen(window, 40, 40, pane=1), window.stage.panes.panes
    move_mouse(window.stage.panes.viewport(), point)
    wheel = QWheelEvent(
        point,
        view.mapToGlobal(point),
        QPoint(),
        QPoint(0, 480),
        NONE,
        Qt.KeyboardModifier.NoModifier,
        Qt.ScrollPhase.NoScrollPhase,
        False,
    )
    QApplication.sendEvent(view, wheel)
    assert panes[0].viewRect().width() < 100
    zooms = [(*pane.viewRect().center().toTuple(), pane.viewRect().width() / pane.width()) for pane in panes]
    np.testing.assert_allclose(zooms, [zooms[1]] * 3, atol=0.01)
    press(window, "Ctrl+9")
    assert [pane.viewRect().width() / pane.width() for pane in panes] == pytest.approx([1] * 3, rel=0.01)
    press(window, "Ctrl+0")
    for pane in panes:
        assert min(pane.viewRect().width() / 160, pane.viewRect().height() / 128) == pytest.approx(1, abs=0.01)


def test_a_region_is_drawn_with_the_mouse(open_window, until):
    window = open_window()
    press(window, "Ctrl+M")
    drag(window, (20, 30), (110, 100))
    exposure = window.session.pipeline.settings.exposure
    assert exposure.metering == window.controls.fields["metering"].currentText() == "region"
    assert exposure.region == pytest.approx((20, 30, 90, 70), abs=1.5)
    press(window, "Ctrl+M")
    drag(window, (20, 30), (35, 45))
    until(lambda: "at least 32 pixels" in window.stage.banner.text())
    assert window.session.settings.exposure == exposure


def test_the_newest_raw_frame_has_no_delay(open_window, until):
    window = open_window()
    press(window, "Ctrl+4")
    until(
        lambda: (
            window.stage.still.denoised is None
            and window.stage.still.raw.index >= window.session.pipeline.newest_result.frame.index + 5
        )
    )


@pytest.fixture
def reviewing(open_window, until):
    """A window that shows frame 20 of a recording, which holds still; and that frame, raw and denoised."""
    window = open_window()
    path = record(window, until, frames=30)
    drop(window, path)
    until(lambda: window.files.review and window.stage.still and window.controls.showing.gamma.value() == 2.2)
    type_into(window.controls.showing.gamma, "1")
    window.controls.showing.setting_changed.emit("white-balance", "off")
    window.controls.showing.gamma.clearFocus()
    window.stage.timeline.slider.setValue(20)
    raw, denoised = (next(stream.frames(20)).pixels for stream in (Recording(path), Recording(path).denoised()))
    until(lambda: np.array_equal(shown(window), raw) and window.session.pipeline is None)
    return window, raw, denoised


def test_a_recording_can_be_stepped_and_played(reviewing, until):
    window, _, denoised = reviewing
    rows = window.files.review.contents.footage.rows
    assert np.array_equal(shown(window, 1), denoised)
    panes = window.stage.panes
    assert (panes.panes[2].scene(), panes.colour_bar.scene()) == (None, None)
    assert panes.panes[0].width() > 0.45 * panes.width()
    assert window.stage.plots.curves[2].getData()[1].tolist() == [row.gain_db for row in rows]
    for keys, position in (("Right", 21), ("Left", 20), ("Space", len(rows) - 1)):
        press(window, keys)
        until(lambda position=position: window.stage.still.raw.index == rows[position].index)
    assert window.stage.plots.markers[0].value() == window.files.review.contents.trace[-1].time_s
    type_into(window.controls.fields["strength"], "3")
    until(lambda: window.stage.still.weights is not None and panes.panes[2].scene())
    press(window, "Ctrl+F5")
    until(
        lambda: window.stage.still and window.stage.still.weights is not None and not window.stage.timeline.isVisible()
    )


def test_views_and_display_controls(reviewing, until):
    window, raw, denoised = reviewing
    move_mouse(window.stage.panes.viewport(), on_screen(window, 50.5, 60.5))
    until(lambda: f"x 50  y 60    raw {' '.join(map(str, raw[60, 50]))}" in window.stage.readout.text())
    press(window, "Ctrl+T")
    assert np.array_equal(next(iter(open_footage(next(window.folder.glob("snapshot-*/raw.png"))))).pixels, raw)
    press(window, "Ctrl+3")
    until(lambda: np.array_equal(shown(window, 1), (128 + 4 * (raw - 1.0 * denoised)).clip(0, 255)))
    press(window, "Ctrl+2")
    until(lambda: np.array_equal(shown(window), np.hstack([raw[:, :80], denoised[:, 80:]])))
    drag(window, (80, 64), (30, 64))
    until(
        lambda: (
            np.array_equal(shown(window)[:, 32:], denoised[:, 32:])
            and np.array_equal(shown(window)[:, :28], raw[:, :28])
        )
    )
    press(window, "Ctrl+1")
    type_into(window.controls.showing.gamma, "2")
    until(lambda: np.array_equal(shown(window), np.rint(255 * np.sqrt(raw / 255))))
    type_into(window.controls.showing.gamma, "1")
    QTest.mouseClick(window.controls.showing.balance, LEFT)
    # The balance leaves clipped places out, and how many there are depends on when the take began.
    until(lambda: np.ptp(shown(window).mean(axis=(0, 1))) < max(np.ptp(raw.mean(axis=(0, 1))) / 6, 2))
    assert np.ptp(raw.mean(axis=(0, 1))) > 2
    window.stage.still.raw.pixels[0, 0] = 255
    window.controls.showing.clipping.click()
    until(lambda: shown(window)[0, 0].tolist() == [255, 40, 40])


def test_picking_a_genicam_camera_and_editing_its_features(open_window, until, make_rig):
    rig = make_rig(UNPLUGGED=1)
    window = open_window(cti=(rig.cti,))
    picker, features = window.commands.camera, window.features
    until(lambda: window.session.cameras)
    rig["UNPLUGGED"] = 0
    press(window, "F5")
    until(lambda: picker.count() == 2)
    QTest.keyClick(picker, Qt.Key.Key_Up)
    until(
        lambda: (
            "BlackLevel" in features.items and window.stage.still and window.stage.still.raw.pixels.shape == (64, 96)
        )
    )
    window.tabs.setCurrentWidget(features)
    QTest.keyClicks(features.search, "black")
    assert [name for name, item in features.items.items() if not item.isHidden()] == ["BlackLevel"]
    for text, outcome in (
        ("7.5", lambda: features.items["BlackLevel"].text(1) == "7.5"),
        ("99", lambda: "from 0 to 50" in window.stage.banner.text()),
    ):
        features.tree.setCurrentItem(features.items["BlackLevel"])
        QTest.keyClick(features.tree, Qt.Key.Key_Return)
        type_into(QApplication.focusWidget(), text)
        until(outcome)
    assert rig["BLACK"] == 7.5
    QTest.mouseClick(window.stage.banner.dismiss, LEFT)
    rig["UNPLUGGED"] = 1
    until(lambda: "Test <b>Rig</b> was lost" in window.stage.banner.text())
    assert window.stage.banner.errors.textFormat() == Qt.TextFormat.PlainText
    rig["BLACK"], rig["UNPLUGGED"] = 1, 0
    until(lambda: "is back" in window.stage.banner.notices.text())
    assert (rig["BLACK"], window.stage.banner.errors.isVisible()) == (7.5, False)
    pipeline = window.session.pipeline
    press(window, "Ctrl+F5")
    until(lambda: window.session.pipeline not in (None, pipeline))
    assert (rig["BLACK"], window.session.settings_with_edits().options.nodes) == (7.5, ("BlackLevel=7.5",))


def test_a_camera_that_does_not_open_is_an_error_in_the_window(open_window, until):
    window = open_window(Settings(camera="genicam"), wait=False)
    until(lambda: "no GenICam camera" in window.stage.banner.text() and window.stage.banner.isVisible())
    assert not window.commands.record.isEnabled()


def test_the_command_opens_the_viewer_and_ends_on_ctrl_c(qapp, make_rig, tmp_path):
    rig = make_rig()
    with command("--camera", "genicam", "--cti", rig.cti) as process:
        wait_until(lambda: rig["LAST_FRAME"] > 60)
        process.send_signal(signal.SIGINT)
        assert (process.communicate()[0], process.returncode, rig["EXPOSURE_AUTO"]) == ("", 0, 1)
    with command("--camera", str(tmp_path / "gone"), "--cti", rig.cti) as process:
        assert process.communicate()[0].startswith("shutterwise: error: no camera or file")
    assert process.returncode == 1


def test_a_hang_up_closes_the_viewer_and_settings_with_a_typing_error_stay(qapp, make_rig):
    remembered_path().write_text("strenght = 2\n")
    rig = make_rig()
    with command("--camera", "genicam", "--cti", rig.cti) as process:
        wait_until(lambda: rig["LAST_FRAME"] > 60)
        process.send_signal(signal.SIGHUP)
        assert "did you mean strength" in process.communicate()[0]
    assert (process.returncode, rig["EXPOSURE_AUTO"], remembered_path().read_text()) == (0, 1, "strenght = 2\n")


def test_the_soak_benchmark_runs(qapp, tmp_path):
    with command("bench", "soak", "--seconds", "1", "--size", "64x64", cwd=tmp_path) as process:
        assert process.communicate()[0].endswith("and lost 0.\n")
    assert list(tmp_path.iterdir()) == []


def test_qt_never_aborts_and_missing_libraries_are_named(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "none-such")
    with pytest.raises(ShutterwiseError, match="Qt cannot open the display"):
        display_module.require_display()
    listing = "libxcb-icccm.so.4 => not found\nlibxkbcommon-x11.so.0 => not found\nlibEGL.so.1 => not found"
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(returncode=1, stdout=listing))
    with pytest.raises(ShutterwiseError, match=r"apt-get install libegl1 libxcb-icccm4 libxkbcommon-x11-0$"):
        display_module.require_display()
