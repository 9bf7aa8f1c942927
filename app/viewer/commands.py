"""The window's menus and tool bar."""

from collections.abc import Sequence

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QComboBox, QMainWindow, QMenu, QToolBar

from shutterwise.drivers import Camera, CameraInfo

from ..calibration.steps import Step
from .panes import VIEWS

_CALIBRATING = "on a scene", "with the lens cap on", "on a plain surface", "on a colour chart"


class Commands:
    def __init__(self, window: QMainWindow) -> None:
        self._window = window
        files, camera, view, helps = (
            window.menuBar().addMenu(title) for title in ("&File", "&Camera", "&View", "&Help")
        )
        self.record = self._add(files, "Record", "Ctrl+R", "Start or stop recording, as the tab Recording says")
        self.record.setCheckable(True)
        self.snapshot = self._add(files, "Snapshot", "Ctrl+T", "Save this frame as PNG")
        self.choose_folder = self._add(files, "Choose where to save...", "", "The folder for recordings and snapshots")
        files.addSeparator()
        self.open = self._add(files, "Open...", "Ctrl+O", "Open a recording, a video, a stack or a folder of images")
        self.export = self._add(files, "Export...", "Ctrl+E", "Denoise the whole of the open file with these settings")
        files.addSeparator()
        self.load_settings = self._add(files, "Load settings...", "", "From a file")
        self.save_settings = self._add(
            files, "Save settings...", "Ctrl+S", "To a file, for `shutterwise record --settings`"
        )
        files.addSeparator()
        self.quit = self._add(files, "Quit", "Ctrl+Q", "Finish any recording and close")
        self.refresh = self._add(camera, "Refresh", "F5", "Look for cameras")
        self.reconnect = self._add(camera, "Reconnect", "Ctrl+F5", "Open the chosen camera again")
        self.add_camera = camera.addMenu("Add a camera")
        self.draw_region = self._add(camera, "Draw region", "Ctrl+M", "Drag over the picture to meter on that part")
        camera.addSeparator()
        self.check = self._add(camera, "Check...", "", "Try the camera for a minute, and write a report")
        self.calibrate = {
            step: self._add(camera, f"Calibrate {where}...", "", step.value)
            for step, where in zip(Step, _CALIBRATING, strict=True)
        }
        self.views = QActionGroup(window)
        for number, name in enumerate(VIEWS, 1):
            self.views.addAction(self._add(view, name, f"Ctrl+{number}", name)).setCheckable(True)
        self.views.actions()[0].setChecked(True)
        view.addSeparator()
        self.full_screen = self._add(view, "Full screen", "F11", "The denoised picture alone, until Esc")
        self.leave_full_screen = self._add(None, "Leave full screen", "Esc", "Leave full screen")
        self.leave_full_screen.setEnabled(False)
        self.focus = self._add(view, "Focus", "Ctrl+F", "Show how sharp the part in view is")
        self.preview = self._add(view, "In a browser", "", "Serve a page with the picture, to this computer alone")
        for action in (self.full_screen, self.focus, self.preview):
            action.setCheckable(True)
        view.addSeparator()
        self.fit = self._add(view, "Fit", "Ctrl+0", "Show the whole picture")
        self.actual_size = self._add(view, "1:1", "Ctrl+9", "One pixel of the camera to one of the screen")
        self.auto_contrast = self._add(view, "Auto contrast", "Ctrl+L", "Set black and white to this frame's range")
        self.manual = self._add(helps, "Manual", "F1", "Show the manual")
        self.keys = self._add(helps, "Keys and mouse", "", "List them")
        self.about = self._add(helps, "About", "", "Versions, and where settings are kept")
        self.camera = QComboBox(
            minimumContentsLength=16, sizeAdjustPolicy=QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.camera.setToolTip("The camera")
        self.shown = QComboBox()
        self.shown.setToolTip("The camera that is shown; all of them are recorded")
        self._cameras: list[CameraInfo] = []
        self.bar = bar = QToolBar("Tools", movable=False)
        bar.addWidget(self.camera)
        self._shown_in_bar = bar.addWidget(self.shown)
        self._shown_in_bar.setVisible(False)
        for group in (
            [self.refresh, self.reconnect],
            [self.record, self.snapshot],
            self.views.actions(),
            [self.fit, self.actual_size, self.focus, self.auto_contrast, self.draw_region],
        ):
            bar.addActions(group)
            bar.addSeparator()
        bar.widgetForAction(self.record).setObjectName("record")
        bar.toggleViewAction().setVisible(False)
        window.addToolBar(bar)

    def show_cameras(self, found: list[CameraInfo], current: CameraInfo | None) -> None:
        cameras = [*found, current] if current and all(current.spec != camera.spec for camera in found) else found
        if cameras != self._cameras:
            self._cameras = cameras
            self.camera.clear()
            self.add_camera.clear()
            for camera in cameras:
                title = camera.name + (f" {camera.serial}" if camera.spec.startswith(("genicam", "aravis")) else "")
                self.camera.addItem(title, camera.spec)
                self.add_camera.addAction(title.replace("&", "&&")).setData(camera.spec)
        if current and not self.camera.view().isVisible():
            self.camera.setCurrentIndex(self.camera.findData(current.spec))

    def show_members(self, names: Sequence[str], shown: int) -> None:
        """Offer the cameras of a group or of a take, if there are several."""
        if list(names) != [self.shown.itemText(place) for place in range(self.shown.count())]:
            self.shown.clear()
            self.shown.addItems(names)
            self._shown_in_bar.setVisible(len(names) > 1)
        if names and not self.shown.view().isVisible():
            self.shown.setCurrentIndex(shown % len(names))

    def show_state(self, is_recording: bool, camera: Camera | None, has_file: bool, is_busy: bool) -> None:
        self.record.setChecked(is_recording)
        self.record.setText("Stop" if is_recording else "Record")
        self.record.setEnabled(bool(camera) and not is_busy)
        self.export.setEnabled(has_file)
        is_free = not (is_recording or is_busy)  # one slip of the mouse must not end a take
        for control in (self.camera, self.reconnect, self.open, self.load_settings):
            control.setEnabled(is_free)
        self.add_camera.setEnabled(is_free and bool(camera))
        self.check.setEnabled(is_free and not has_file and (not camera or camera.is_live))
        for action in self.calibrate.values():
            action.setEnabled(is_free and bool(camera and camera.limits.exposure_us))

    def _add(self, menu: QMenu | None, text: str, keys: str, tip: str) -> QAction:
        action = QAction(text, self._window)
        action.setShortcut(QKeySequence(keys))
        action.setToolTip(f"{tip} ({keys})" if keys else tip)
        self._window.addAction(action)  # so that its keys work while the menus are hidden
        if menu:
            menu.addAction(action)
            menu.setToolTipsVisible(True)
        return action
