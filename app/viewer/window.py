"""The main window. A timer shows whatever is newest, so nothing ever waits for it."""

from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QFileDialog, QMainWindow, QScrollArea, QSplitter, QTabWidget, QVBoxLayout, QWidget

from shutterwise.core import ShutterwiseError
from shutterwise.drivers import CameraOptions

from ..settings import Settings, changed
from ..settings_file import load_settings, remembered_path, save_settings
from .commands import Commands
from .controls import Controls
from .features import FeatureTree
from .panes import AIM, Panes
from .plots import Plots
from .rendering import SCREEN_GAMMA, Still, describe, grey_world
from .review import Review
from .saving import fresh_path, save_snapshot
from .session import Session
from .status import Banner, StatusBar, plain_label
from .timeline import Timeline

_PICTURE_MS, _FIGURES_MS = 30, 200
_SPARING_PICTURE_MS = 66  # drawing takes time that a denoiser which has stepped down needs more


class Window(QMainWindow):
    """Recordings and snapshots go to `folder`. If it `remembers`, its settings are saved when it closes."""

    def __init__(self, settings: Settings, folder: Path, remembers: bool = True) -> None:
        super().__init__()
        self.setWindowTitle("Shutterwise")
        self.session, self.folder, self._remembers = Session(settings), folder, remembers
        self.review: Review | None = None
        self.still: Still | None = None
        self._shown: object = None  # what the panes were last drawn from
        self._known_pipeline: object = None
        self._known_features: object = None
        self._closing: Future[None] | None = None
        self.commands, self.controls, self.features = Commands(self), Controls(), FeatureTree()
        self.panes, self.plots, self.timeline = Panes(), Plots(), Timeline()
        self.banner, self.status, self.readout = Banner(), StatusBar(), plain_label(elastic=True)
        self._lay_out()
        self._connect_signals()
        self._apply(settings)
        self._timers = [QTimer(self, interval=interval_ms) for interval_ms in (_PICTURE_MS, _FIGURES_MS)]
        for timer, update in zip(self._timers, (self._update_pictures, self._update_figures), strict=True):
            timer.timeout.connect(update)
            timer.start()
        self.session.connect()
        self.session.refresh_cameras(tell_problems=False)
        self.session.look_for_unfinished(folder)

    def _lay_out(self) -> None:
        pictures = QWidget()
        column = QVBoxLayout(pictures)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        for widget in (self.banner, self.panes, self.readout, self.timeline):
            column.addWidget(widget, int(widget is self.panes))
        self.readout.setIndent(10)
        scroller = QScrollArea(widgetResizable=True)
        scroller.setWidget(self.controls)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.tabs = QTabWidget()
        self.tabs.addTab(scroller, "Settings")
        self.tabs.addTab(self.features, "Camera features")
        self.tabs.setMinimumWidth(self.controls.sizeHint().width() + 16)
        rows, columns = QSplitter(Qt.Orientation.Vertical), QSplitter()
        for splitter, parts, sizes in (
            (rows, (pictures, self.plots), [440, 170]),
            (columns, (rows, self.tabs), [1060, 270]),
        ):
            for part in parts:
                splitter.addWidget(part)
            splitter.setStretchFactor(0, 1)
            splitter.setSizes(sizes)
        self.setCentralWidget(columns)
        self.setStatusBar(self.status)
        self.resize(self.screen().availableSize() * 0.94)

    def _connect_signals(self) -> None:
        commands, controls = self.commands, self.controls
        for action, slot in (
            (commands.record, self._toggle_recording),
            (commands.snapshot, self._take_snapshot),
            (commands.choose_folder, self._choose_folder),
            (commands.open_recording, self._ask_for_recording),
            (commands.play_file, self._ask_for_video),
            (commands.load_settings, self._load_settings),
            (commands.save_settings, self._save_settings),
            (commands.quit, self.close),
            (commands.refresh, lambda: self.session.refresh_cameras()),
            (
                commands.reconnect,
                lambda: self.open_camera(commands.camera.currentData() or self.session.settings.camera),
            ),
            (commands.draw_region, self.panes.start_drawing_region),
            (commands.fit, self.panes.fit),
            (commands.actual_size, self.panes.actual_size),
        ):
            action.triggered.connect(slot)
        commands.views.triggered.connect(lambda action: self.panes.set_view(action.text()))
        commands.views.triggered.connect(self._redraw)
        commands.camera.activated.connect(commands.reconnect.trigger)
        controls.setting_changed.connect(self._change_setting)
        controls.look_changed.connect(self._redraw)
        controls.auto_balance.clicked.connect(self._balance_white)
        self.panes.outdated.connect(self._redraw)
        self.panes.region_drawn.connect(lambda region: self._change({"metering": "region", "region": tuple(region)}))
        self.features.edited.connect(self.session.set_feature)
        self.features.reload.clicked.connect(self.session.refresh_features)

    def open_camera(self, spec: str) -> None:
        settings, pipeline = self.session.settings, self.session.pipeline
        if spec != settings.camera and not (pipeline and spec == pipeline.camera.info.spec):
            # One camera's pixel format, size and nodes would be refused by the next.
            settings = replace(settings, options=CameraOptions(cti=settings.options.cti))
        self.session.settings = replace(settings, camera=spec)
        self._leave_review()
        self.session.connect()

    def open_recording(self, path: Path) -> None:
        with self._showing_errors():
            review = Review(path)
            self._leave_review()
            self.session.disconnect()
            self.review = review
            self.setWindowTitle(f"{path.name} - Shutterwise")
            self.timeline.open(len(review.trace), review.recording.frame_rate_hz)
            self.plots.show_trace(review.trace, live=False)
            self.controls.gamma.setValue(SCREEN_GAMMA if review.recording.camera.linear else 1)
            for warning in review.recording.warnings:
                self.session.tell(f"{warning}.")

    def close_in_good_order(self) -> None:
        """Unlike `close`, it gives nothing up when it is repeated."""
        if self._closing is None:
            self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        """The window stays, showing progress, until each take is done. Closing it again gives up completing them."""
        if self._closing is None:
            self._closing = self.session.begin_closing()
            with self._showing_errors():
                if self._remembers:
                    save_settings(self.session.settings, remembered_path())
        else:
            self.session.give_up_completing()
        if self.session.is_finishing:
            event.ignore()
            return
        for timer in self._timers:
            timer.stop()
        self._leave_review()
        self.session.close()

    @contextmanager
    def _showing_errors(self) -> Iterator[None]:
        try:
            yield
        except (ShutterwiseError, OSError) as error:
            self.session.tell_error(error)

    def _leave_review(self) -> None:
        if self.review:
            self.review.close()
        self.review = self.still = self._shown = None
        self.setWindowTitle("Shutterwise")
        self.timeline.shut()
        self.plots.mark(None)
        self.panes.clear_pictures()

    def _apply(self, settings: Settings) -> None:
        self.session.settings = settings
        self.controls.show_settings(settings)
        self.panes.show_region(settings.exposure.region if settings.exposure.metering == "region" else None)

    def _change(self, values: dict[str, object]) -> None:
        with self._showing_errors():
            self.session.settings = changed(self.session.settings, values)
        self._apply(self.session.settings)

    def _change_setting(self, name: str, value: object) -> None:
        values, frame = {name: value}, self.session.pipeline and self.session.pipeline.newest_raw
        if (name, value) == ("metering", "region") and not self.session.settings.exposure.region:
            self.session.tell("Drag over the picture to draw the metering region.")
            self.panes.start_drawing_region()
            values = {}
        elif (name, value) == ("exposure-mode", "manual") and frame and frame.exposure_us:
            values |= {"exposure-us": float(round(frame.exposure_us)), "gain-db": round(frame.gain_db or 0.0, 1)}
        self._change(values)

    def _balance_white(self) -> None:
        if self.still:
            self.controls.set_balance(grey_world(self.still.raw))

    def _toggle_recording(self) -> None:
        if self.session.is_recording:
            self.session.stop_recording()
        else:
            self.session.start_recording(fresh_path(self.folder, "take"))
        self._update_figures()

    def _take_snapshot(self) -> None:
        with self._showing_errors():
            if not self.still:
                raise ShutterwiseError("there is no picture to save yet")
            self.session.tell(f"Saved {save_snapshot(self.still, self.folder)}.")

    def _choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Save recordings and snapshots in", str(self.folder)):
            self.folder = Path(name)

    def _ask_for_recording(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open a recording's folder", str(self.folder)):
            self.open_recording(Path(name))

    def _ask_for_video(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Play a video or a TIFF stack")[0]:
            self.open_camera(name)

    def _load_settings(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load settings")[0]:
            with self._showing_errors():
                before = self.session.settings
                self._apply(settings := load_settings(Path(name)))
                if (settings.camera, settings.options) != (before.camera, before.options):
                    self.open_camera(settings.camera)

    def _save_settings(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save settings", "shutterwise.txt")[0]:
            with self._showing_errors():
                save_settings(self.session.settings, Path(name))

    def _redraw(self) -> None:
        self._shown = None

    def _update_pictures(self) -> None:
        pipeline, newest = self.session.pipeline, None
        if self.review:
            if (position := self.timeline.slider.value()) == self._shown:
                return
            self._shown = position
            self.plots.mark(self.review.trace[position].time_s)
            with self._showing_errors():
                self.still = self.review.still_at(position)
        elif pipeline and (newest := pipeline.newest_raw):
            # Until there is a result, and after the denoiser has failed, raw alone is shown.
            result = None if pipeline.error or self.panes.view == AIM else pipeline.newest_result
            if (result or newest) is self._shown:
                return
            self._shown, self.still = result or newest, Still.of(result) if result else Still(newest)
        if self.still and (self.review or newest):
            self.panes.show_still(self.still, self.controls.look)

    def _pace_pictures(self, interval_ms: int) -> None:
        if self._timers[0].interval() != interval_ms:  # setting it restarts the timer
            self._timers[0].setInterval(interval_ms)

    def _update_figures(self) -> None:
        session, pipeline = self.session, self.session.pipeline
        for message in session.poll():
            self.banner.add(message)
        if pipeline and pipeline is not self._known_pipeline and not self.review:
            self._known_pipeline = pipeline
            self.controls.gamma.setValue(SCREEN_GAMMA if pipeline.camera.info.linear else 1)
        if session.features is not self._known_features:
            self._known_features = session.features
            self.features.show_features(session.features)
        if pipeline and not self.review:
            self.plots.show_trace(pipeline.trace.copy(), live=True)
        if self.still:
            self.plots.show_histogram(self.still.raw)
        self.readout.setText(describe(self.still, self.panes.cursor_px) if self.still else "")
        self.controls.exposure_group.setEnabled(not pipeline or pipeline.camera.limits.exposure_us is not None)
        self.commands.show_cameras(session.cameras, pipeline.camera.info if pipeline and not session.activity else None)
        self.commands.show_recording(session.is_recording, possible=bool(pipeline) and not self._closing)
        status = pipeline.status() if pipeline else None
        self.status.show_pipeline(status)
        self._pace_pictures(_SPARING_PICTURE_MS if status and status.effort_cut else _PICTURE_MS)
        self.status.show_activity(session.activity)
        self.status.show_recording(pipeline.recording_status() if pipeline else None)
        if self._closing and self._closing.done() and not session.is_finishing:
            self.close()
