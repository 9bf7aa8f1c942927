"""Long takes from the window, and the views for daily work."""

import shutil
import urllib.request

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import QRect

from shutterwise.app import Settings
from shutterwise.app.viewer.arranging import arrange
from shutterwise.drivers import CameraOptions, Recording
from tests.app.commands import run
from tests.app.viewer.driving import press, record, shown, type_into


@given(st.integers(1, 3), st.integers(300, 3000), st.integers(200, 2000), st.floats(0.2, 8))
def test_panes_stay_inside_and_apart(count, width, height, aspect):
    areas = [QRect(*place) for place in arrange(count, width, height, aspect)]
    assert all(QRect(0, 0, width, height).contains(area) for area in areas)
    assert not any(area.intersects(other) for number, area in enumerate(areas) for other in areas[:number])


@pytest.mark.parametrize(("count", "aspect", "least_share"), [(3, 4 / 3, 0.75), (3, 16 / 9, 0.7), (2, 8, 0.5)])
def test_pictures_use_the_space(count, aspect, least_share):
    assert sum(place.picture_px(aspect) for place in arrange(count, 1030, 480, aspect)) > least_share * 1030 * 480


def test_full_screen_shows_the_denoised_picture_alone_and_focus_can_be_followed(open_window, until):
    window = open_window()
    press(window, "Ctrl+F")
    until(lambda: window.stage.focus.isVisible() and window.stage.focus.value() > 50)
    press(window, "Ctrl+F")
    press(window, "F11")
    until(lambda: window.stage.panes.panes[0].size() == window.size())
    until(lambda: np.array_equal(shown(window), window.stage.tone.render(window.stage.still.denoised.pixels)))
    window.commands.leave_full_screen.trigger()
    assert (window.tabs.isVisible(), window.stage.panes.view, window.isFullScreen()) == (True, "Side by side", False)


def test_a_take_of_pictures_in_segments_is_recorded_and_reviewed(open_window, until):
    window = open_window()
    fields = window.controls.fields
    assert not fields["ring-gb"].isEnabled()
    window.tabs.setCurrentWidget(window.controls.recording)
    until(lambda: "the disk lasts about" in window.controls.disk.text())
    fields["keep"].setCurrentText("denoised")
    type_into(fields["segment"], "0.5")
    type_into(fields["ring-gb"], "0.05")
    until(lambda: "the ring fits" in window.controls.disk.text())
    type_into(fields["ring-gb"], "0")
    take = Recording(path := record(window, until, frames=40))
    assert (len(take.segments) > 2, take.has_raw) == (True, False)
    window.files.open(path)
    until(lambda: [bool(pane.scene()) for pane in window.stage.panes.panes] == [True, False, False])
    assert window.stage.still.raw.pixels.shape == next(iter(take)).pixels.shape


def test_record_waits_for_motion(open_window, until):
    options = CameraOptions(size=(160, 128), path="still", visit_every_s=6)
    window = open_window(Settings(camera="sim", options=options, hold_s=0.5))
    window.controls.fields["on-motion"].setChecked(True)
    assert window.session.settings.pre_roll_s == 2
    press(window, "Ctrl+R")
    until(lambda: "Recorded" in window.stage.banner.text() and "WAITING FOR MOTION" in window.status.recording.text())
    press(window, "Ctrl+R")
    assert not window.session.is_recording
    assert Recording(min(window.folder.glob("take-*"))).frame_count > 15


def test_review_shows_the_takes_own_settings_times_and_marks(open_window, until, tmp_path):
    line = f"record {tmp_path / 'take'} --camera sim --size 96x64 --frames 75 --segment 0.5 --strength 1.5"
    assert run(f"{line} --blur-budget 2") == 0
    shutil.rmtree(tmp_path / "take/segment-000003")
    window = open_window(Settings(look_ahead=2), file=tmp_path / "take")
    fields, timeline = window.controls.fields, window.stage.timeline
    until(lambda: "lacks segment-000003" in window.stage.banner.text() and fields["strength"].value() == 1.5)
    assert [fields[name].value() for name in ("blur-budget", "look-ahead", "segment")] == [2, 5, 0.5]
    assert timeline.slider.marks == ([30], [15, 30, 45])
    timeline.speed.setCurrentText("16x")
    positions = []
    timeline.slider.valueChanged.connect(positions.append)
    press(window, "Space")
    until(lambda: timeline.time.text().split()[0] == "0:02.5")
    assert positions == [16, 32, 48, 59]
    type_into(fields["look-ahead"], "1")
    assert (timeline.again.isChecked(), window.session.settings.strength) == (True, 1.5)


def test_the_tree_follows_the_camera_and_a_browser_can_look(open_window, until, make_rig, monkeypatch):
    monkeypatch.setattr("shutterwise.app.viewer.window.USUAL_PORT", 0)
    rig = make_rig()
    window = open_window(Settings(camera="genicam", options=CameraOptions(cti=(rig.cti,))))
    window.tabs.setCurrentWidget(window.features)
    window.features.search.setText("ExposureTime")
    until(lambda: "ExposureTime" in window.features.items)
    window.controls.setting_changed.emit("exposure-mode", "manual")
    window.controls.setting_changed.emit("exposure-us", 1230.0)
    until(lambda: float(window.features.items["ExposureTime"].text(1)) == pytest.approx(1230, abs=20))
    window.commands.preview.trigger()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        window.session.preview.url + "0.jpg"
    ) as answer:
        assert answer.read(2) == b"\xff\xd8"
