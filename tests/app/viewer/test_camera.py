"""Running the camera from the real window."""

import numpy as np
import pytest
from PySide6.QtCore import QUrl
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QDoubleSpinBox, QListWidget, QMessageBox, QTextBrowser

from shutterwise.app import Settings
from shutterwise.app.calibration.steps import Step
from shutterwise.app.viewer import window as window_module
from shutterwise.app.viewer.help import PAGES
from shutterwise.core import PixelFormat
from shutterwise.drivers import CameraOptions, load_calibration
from tests.app.viewer.driving import LEFT, dialog_of, press, record, shown, text_of, type_into
from tests.test_project import ROOT


@pytest.fixture
def restarting(until):
    def restart(window, action):
        pipeline = window.session.pipeline
        action()
        until(lambda: window.session.pipeline not in (None, pipeline) and not window.session.activity)

    return restart


def test_format_region_binning_rate_and_trigger_are_set_with_a_restart(open_window, until, make_rig, restarting):
    rig = make_rig()
    window = open_window(Settings(camera="genicam", options=CameraOptions(cti=(rig.cti,))))
    formats = window.formats
    window.tabs.setCurrentWidget(formats)
    until(lambda: formats.trigger.count() == 3 and formats.isEnabled())
    formats.pixel_format.setCurrentText("BayerRG8")
    for box, text in zip(
        (*formats.size_px, *formats.offset_px, formats.binning, formats.frame_rate),
        ["32", "24", "8", "4", "2", "50"],
        strict=True,
    ):
        type_into(box, text)
    restarting(window, lambda: QTest.mouseClick(formats.apply, LEFT))
    until(lambda: window.stage.still and window.stage.still.raw.pixels.shape == (24, 32))
    assert (window.stage.still.raw.pixel_format.name, rig["LEFT"], rig["TOP"], rig["BIN_X"]) == ("BayerRG8", 8, 4, 2)
    assert window.session.pipeline.camera.limits.frame_period_us == pytest.approx(20_000, rel=0.02)
    until(lambda: any((each.name, each.value) == ("OffsetX", "8") for each in window.session.features))
    QTest.qWait(450)  # until the panel shows the new features, which would undo a choice
    until(formats.isEnabled)
    formats.trigger.setCurrentText("Line0")
    restarting(window, lambda: QTest.mouseClick(formats.apply, LEFT))
    assert (rig["TRIGGER_MODE"], rig["LEFT"], window.session.pipeline.newest_raw) == (1, 8, None)
    until(formats.isEnabled)
    restarting(window, lambda: QTest.mouseClick(formats.defaults, LEFT))
    until(lambda: window.stage.still and window.stage.still.raw.pixels.shape == (64, 96))


def test_a_format_that_is_refused_leaves_the_camera_as_it_was_and_its_error_goes_later(open_window, until, restarting):
    window = open_window()
    formats, banner = window.formats, window.stage.banner
    assert "Simulator is no GenICam camera" in window.features.why_none.text()
    formats.pixel_format.addItem("Mono32f")
    formats.pixel_format.setCurrentText("Mono32f")
    restarting(window, formats.apply.click)
    until(
        lambda: (
            "8 to 16 bits" in banner.errors.text()
            and formats.pixel_format.currentText() == "RGB8"
            and formats.isEnabled()
        )
    )
    formats.pixel_format.setCurrentText("Mono12")
    restarting(window, formats.apply.click)
    until(lambda: not banner.errors.isVisible() and window.stage.still and window.stage.still.raw.white_level == 4095)
    press(window, "Ctrl+R")
    until(lambda: not formats.isEnabled() and "stop it first" in formats.note.text())


def test_calibration_and_check_run_from_the_window_and_the_picture_comes_back(
    open_window, until, restarting, monkeypatch
):
    monkeypatch.setattr(window_module, "USUAL_SECONDS", 1)
    window = open_window(pixel_format="Mono12")
    for action, words in (
        (window.commands.calibrate[Step.SCENE], "Black level"),
        (window.commands.check, "Ready to film"),
    ):
        until(action.isEnabled)
        action.trigger()
        restarting(window, dialog_of(window, QMessageBox).button(QMessageBox.StandardButton.Ok).click)
        until(lambda words=words: words in text_of(window))
    assert load_calibration(window.session.pipeline.camera.info, PixelFormat("Mono", 12)).width == 160
    assert "Linearity" in next(window.folder.glob("check-*.txt")).read_text()
    until(lambda: "Using the calibration" in window.stage.banner.text())


def test_a_chart_gives_a_matrix_that_can_be_turned_off_and_edited(open_window, until, restarting):
    sensor = {"imbalance": (2.2, 3.5), "crosstalk": 0.3, "black_level": 240}
    window = open_window(pixel_format="BayerRG12", scene="chart", path="still", size=(256, 192), **sensor)
    showing, action = window.controls.showing, window.commands.calibrate[Step.CHART]
    until(lambda: action.isEnabled() and showing.blue.value() > 2.5 and not showing.uses_matrix.isEnabled())
    action.trigger()
    restarting(window, dialog_of(window, QMessageBox).button(QMessageBox.StandardButton.Ok).click)
    until(lambda: "Colour matrix: 1.5" in text_of(window) and showing.uses_matrix.isChecked())
    assert window.stage.tone.gains == pytest.approx((2.2, 1, 3.5), rel=0.02)
    dialog_of(window).reject()
    until(lambda: shown(window, 1) is not None)
    vivid = np.ptp(shown(window, 1), axis=2).mean()
    showing.uses_matrix.click()
    until(lambda: np.ptp(shown(window, 1), axis=2).mean() < 0.8 * vivid)
    showing.edit_matrix.click()
    type_into(dialog_of(window).findChild(QDoubleSpinBox), "1.25")
    until(lambda: window.stage.tone.matrix == (1.25, 0, 0, 0, 1, 0, 0, 0, 1))


def test_help_has_the_whole_manual_and_every_key(open_window):
    window = open_window()
    assert set(PAGES) == {page.stem for page in (ROOT / "docs").glob("*.md")} - {"architecture", "tools"}
    press(window, "F1")
    text = dialog_of(window).findChild(QTextBrowser)
    assert text.toPlainText().startswith("The viewer")
    text.anchorClicked.emit(QUrl("cameras.md#calibration"))
    assert dialog_of(window).findChild(QListWidget).currentItem().text() == "Cameras"
    assert text.verticalScrollBar().value() > 0
    window.commands.keys.trigger()
    assert all(key in text_of(window) for key in ("Ctrl+L        Set black and white", "Space", "Wheel"))
    window.commands.about.trigger()
    assert "Qt 6" in text_of(window)


def test_several_cameras_are_recorded_while_one_is_shown_and_open_again_as_one_take(open_window, until):
    window = open_window()
    shown, session = window.commands.shown, window.session
    until(lambda: window.commands.add_camera.isEnabled() and window.commands.add_camera.actions())
    window.commands.add_camera.actions()[-1].trigger()
    until(lambda: shown.isVisible() and shown.count() == 2 and window.commands.record.isEnabled())
    assert window.controls.fields["share-exposure"].isVisible()
    session.group.pipelines[1].camera.light = 0
    shown.activated.emit(1)
    until(
        lambda: (
            window.stage.still and window.stage.still.raw.exposure_us and np.median(window.stage.still.raw.pixels) < 9
        )
    )
    take = record(window, until)
    until(lambda: not session.is_finishing)
    window.files.open(take)
    until(lambda: window.files.review and window.stage.still and shown.currentText() == "camera-1")
    window.stage.timeline.slider.setValue(5)
    index = window.files.review.contents.footage.rows[5].index
    until(lambda: window.stage.still.raw.index == index)
    shown.activated.emit(1)
    until(lambda: window.files.review.source.path.name == "camera-2" and window.stage.still)
    until(lambda: window.stage.still.raw.index == index and np.median(window.stage.still.raw.pixels) < 9)


def test_a_fast_sensor_is_chosen_recorded_and_reviewed_by_its_pictures(open_window, until):
    window = open_window(size=(96, 64), pixel_format="Mono8")
    until(lambda: window.formats.sensor_rate.isEnabled())
    window.formats.sensor_rate.setCurrentText("max")
    window.formats.apply.click()
    until(lambda: window.session.pipeline and window.session.pipeline.camera.limits.shortest_period_us)
    until(lambda: window.commands.record.isEnabled() and window.stage.still)
    take = record(window, until, 80)
    until(lambda: not window.session.is_finishing)
    window.files.open(take)
    until(lambda: window.files.review and window.stage.still)
    rows = window.files.review.contents.footage.denoising
    assert window.stage.timeline.slider.maximum() + 1 == len(rows) < window.files.review.contents.footage.frame_count
    for is_again, position in ((False, 3), (True, 5)):
        window.stage.timeline.again.setChecked(is_again)
        window.stage.timeline.slider.setValue(position)
        until(lambda at=position: window.stage.still.denoised and window.stage.still.raw.index == rows[at].index)
