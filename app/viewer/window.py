"""The main window. A timer shows whatever is newest, so nothing ever waits for it."""

from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QFileDialog, QMainWindow, QScrollArea, QSplitter, QTabWidget

from shutterwise.core import Look, ShutterwiseError
from shutterwise.core.colour.illuminant import grey_world
from shutterwise.core.spread import Spread, saturation_of
from shutterwise.core.toning import stretched
from shutterwise.drivers import CameraOptions
from shutterwise.drivers.recordings.status import disk_in_words

from ..calibration.steps import Step
from ..check.steps import USUAL_SECONDS
from ..preview.server import USUAL_PORT
from ..settings.file import load_settings, remembered_path, save_settings
from ..settings.settings import GROUPS, Settings, changed, denoising_of, with_implied
from . import dialogs, tasks
from .commands import Commands
from .controls import Controls
from .features import FeatureTree
from .files import Files
from .format_panel import FormatPanel
from .help import show_about, show_keys, show_manual
from .panes import DENOISED, VIEWS
from .saving import save_snapshot
from .session import Session
from .stage import Stage
from .status import StatusBar

_PICTURE_MS, _FIGURES_MS = 30, 200
_SPARING_PICTURE_MS = 66  # drawing takes time that a denoiser which has stepped down needs more
_DENOISING = {option.name for option in GROUPS["denoising"]}


class Window(QMainWindow):
    """The viewer, on the `file` or else the camera. Takes go to `folder`. If it `remembers`, it saves its settings."""

    def __init__(self, settings: Settings, folder: Path, remembers: bool = True, file: Path | None = None) -> None:
        super().__init__()
        self.session, self.folder, self._remembers = Session(settings), folder, remembers
        self._closing: Future[None] | None = None
        self.commands, self.controls, self.features = Commands(self), Controls(), FeatureTree()
        self.stage, self.formats, self.status = Stage(), FormatPanel(), StatusBar()
        self.files = Files(self, self.session, self.stage)
        self._lay_out()
        self._connect_commands()
        self._connect_panels()
        self._timers = [QTimer(self, interval=interval_ms) for interval_ms in (_PICTURE_MS, _FIGURES_MS)]
        for timer, update in zip(self._timers, (self._update_pictures, self._update_figures), strict=True):
            timer.timeout.connect(update)
            timer.start()
        if file:
            self.files.open(file, settings.options.pixel_format, settings.options.size, settings.look)
            settings = replace(settings, options=replace(settings.options, pixel_format=None, size=None))
        self._apply(settings)
        if not file:
            self.session.connect()
        self.session.refresh_cameras(tell_problems=False)
        self.session.look_for_unfinished(folder)

    def _lay_out(self) -> None:
        self.setWindowTitle("Shutterwise")
        self.setAcceptDrops(True)
        scroller = QScrollArea(widgetResizable=True)
        scroller.setWidget(self.controls)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.tabs, columns = QTabWidget(), QSplitter()
        pages = {
            "Settings": scroller,
            "Recording": self.controls.recording,
            "Format": self.formats,
            "Features": self.features,
        }
        for title, page in pages.items():
            page.setAutoFillBackground(True)
            self.tabs.addTab(page, title)
        self.tabs.setMinimumWidth(max(self.controls.sizeHint().width() + 16, self.tabs.tabBar().sizeHint().width()))
        columns.addWidget(self.stage)
        columns.addWidget(self.tabs)
        columns.setStretchFactor(0, 1)
        columns.setSizes([1060, 270])
        self.setCentralWidget(columns)
        self.setStatusBar(self.status)
        self.resize(self.screen().availableSize() * 0.94)

    def _connect_commands(self) -> None:
        commands, panes = self.commands, self.stage.panes
        for action, slot in (
            (commands.record, self._toggle_recording),
            (commands.snapshot, self._take_snapshot),
            (commands.choose_folder, self._choose_folder),
            (commands.open, lambda: self.files.ask_for_input(self.folder)),
            (commands.export, self.files.ask_for_export),
            (commands.load_settings, self._load_settings),
            (commands.save_settings, self._save_settings),
            (commands.quit, self.close),
            (commands.refresh, self.session.refresh_cameras),
            (
                commands.reconnect,
                self._reconnect,
            ),
            (commands.draw_region, panes.start_drawing_region),
            (commands.check, self._ask_to_check),
            *((action, partial(self._ask_to_calibrate, step)) for step, action in commands.calibrate.items()),
            (commands.auto_contrast, self._stretch_contrast),
            (commands.leave_full_screen, commands.full_screen.trigger),
            (
                commands.preview,
                lambda: self.session.serve_preview(USUAL_PORT if commands.preview.isChecked() else None),
            ),
            (commands.fit, panes.fit),
            (commands.actual_size, panes.actual_size),
            (commands.manual, partial(show_manual, self)),
            (commands.keys, partial(show_keys, self)),
            (commands.about, partial(show_about, self)),
        ):
            action.triggered.connect(lambda _=False, slot=slot: slot())
        commands.full_screen.toggled.connect(self._fill_the_screen)
        commands.focus.toggled.connect(self.stage.aid_focusing)
        commands.views.triggered.connect(lambda action: panes.set_view(action.text()))
        commands.camera.activated.connect(lambda: self.open_camera(commands.camera.currentData()))
        commands.add_camera.triggered.connect(lambda action: self._add_camera(action.data()))
        commands.shown.activated.connect(self._show_member)

    def _connect_panels(self) -> None:
        showing, stage = self.controls.showing, self.stage
        for controls in (self.controls, showing):
            controls.setting_changed.connect(self._change_setting)
        showing.balance.clicked.connect(self._balance_white)
        showing.edit_matrix.clicked.connect(self._ask_for_matrix)
        showing.reset.clicked.connect(lambda: self._apply(replace(self.session.settings, look=Look())))
        showing.clipping.toggled.connect(lambda marks: setattr(stage, "marks_clipping", marks))
        stage.levels_set.connect(lambda levels: self._change({"levels": tuple(levels)}))
        stage.panes.region_drawn.connect(lambda region: self._change({"metering": "region", "region": tuple(region)}))
        stage.timeline.moved.connect(self._update_pictures)
        self.formats.applied.connect(self._change_format)
        self.features.edited.connect(self.session.set_feature)
        self.features.reload.clicked.connect(self.session.refresh_features)
        self.status.cancel.clicked.connect(self.session.cancel_tasks)

    def open_camera(self, spec: str, *others: str) -> None:
        settings = self.session.settings
        if spec not in (*settings.cameras, *self.session.specs):
            # One camera's pixel format, size, nodes and look would not suit the next.
            settings = replace(settings, options=CameraOptions(cti=settings.options.cti), look=Look())
        self._apply(replace(settings, camera=spec, other_cameras=others))
        self.files.leave()
        self.session.connect()

    def _reconnect(self) -> None:
        settings, chosen = self.session.settings, self.commands.camera.currentData()
        self.open_camera(*(settings.cameras if settings.other_cameras or not chosen else [chosen]))

    def _add_camera(self, spec: str) -> None:
        if spec != "sim" and spec in self.session.specs:
            self.session.messages.tell("That camera is open already.")
        else:
            self.open_camera(*self.session.specs, spec)

    def _show_member(self, number: int) -> None:
        if self.files.review:
            self.files.show_member(number)
        else:
            self.session.shown = number
            self.session.refresh_features()
            self.stage.clear()

    def _fill_the_screen(self, is_full: bool) -> None:
        views = self.commands.views
        if is_full:
            self._view_before = views.checkedAction()
        (views.actions()[VIEWS.index(DENOISED)] if is_full else self._view_before).trigger()
        for widget in (self.menuBar(), self.commands.bar, self.tabs):
            widget.setVisible(not is_full)
        self.stage.set_bare(is_full)
        self.commands.leave_full_screen.setEnabled(is_full)
        state, full = self.windowState(), Qt.WindowState.WindowFullScreen
        self.setWindowState(state | full if is_full else state & ~full)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        event.acceptProposedAction()
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if len(paths) == 1:
            self.files.open(paths[0])
        else:
            self.session.messages.tell("Drop one file, or the folder that holds them all.")

    def close_in_good_order(self) -> None:
        """Close, but give nothing up when it is repeated, as `close` would."""
        if self._closing is None:
            self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        """Stay open, showing progress, until each take and export is done. Closing again gives those up."""
        if self._closing is None:
            self.files.leave()
            self._closing = self.session.begin_closing()
            with self.session.messages.trying("settings file"):
                if self._remembers:
                    save_settings(self.session.settings, remembered_path())
        else:
            self.session.give_up()
        if self.session.is_finishing:
            event.ignore()
            return
        for timer in self._timers:
            timer.stop()
        self.files.close()
        self.session.close()

    def _apply(self, settings: Settings) -> None:
        self.session.settings = settings
        self._show_settings()
        self.stage.panes.show_region(settings.exposure.region if settings.exposure.metering == "region" else None)

    def _panel_now(self) -> tuple[Settings, bool, bool]:
        """The settings to show, and whether those of exposure and of denoising are a take's."""
        is_recorded = bool(self.files.recorded_settings)
        return self.files.shown_settings, is_recorded, is_recorded and not self.stage.timeline.again.isChecked()

    def _show_settings(self) -> None:
        self._panel = self._panel_now()
        self.controls.show_settings(self._panel[0])
        self.controls.call_recorded(*self._panel[1:])

    def _change(self, values: dict[str, object]) -> None:
        with self.session.messages.trying("setting"):
            if values.keys() & _DENOISING:  # the others stay as they are shown
                self.session.settings = changed(self.session.settings, denoising_of(self.files.shown_settings))
                self.stage.timeline.again.setChecked(True)
            self.session.settings = changed(self.session.settings, values)
        self._apply(self.session.settings)

    def _change_setting(self, name: str, value: object) -> None:
        values, frame = {name: value}, self.session.pipeline and self.session.newest.raw
        if (name, value) == ("metering", "region") and not self.session.settings.exposure.region:
            self.session.messages.tell("Drag over the picture to draw the metering region.")
            self.stage.panes.start_drawing_region()
            values = {}
        elif (name, value) == ("exposure-mode", "manual") and frame and frame.exposure_us:
            values |= {"exposure-us": float(round(frame.exposure_us)), "gain-db": round(frame.gain_db or 0.0, 1)}
        elif (name, value) in (("segment", None), ("on-motion", True)):
            values = with_implied(values, self.session.settings) | {"ring-hours": None, "ring-gb": None}
        self._change({name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})

    def _change_format(self, values: dict[str, object]) -> None:
        if review := self.files.review:
            name = values["pixel-format"]
            self.files.open(review.source.path, str(name) if name else None, review.source.size)
            return
        with self.session.messages.trying("setting"):
            values = {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
            values |= {"levels": Look().levels} if "pixel-format" in values else {}
            self.session.reformat(changed(self.session.settings, values))
            self.stage.clear()

    def _balance_white(self) -> None:
        if still := self.stage.still:
            raw, tone = still.raw, self.stage.tone
            gains = grey_world(raw.pixels, raw.pixel_format, saturation_of(raw), tone.black - tone.lift)
            self._change({"white-balance": tuple(round(gain, 2) for gain in gains)})

    def _ask_for_matrix(self) -> None:
        dialogs.ask_for_matrix(self, self.stage.tone.matrix, lambda matrix: self._change({"colour-matrix": matrix}))

    def _stretch_contrast(self) -> None:
        if still := self.stage.still:
            self._change({"levels": stretched(Spread.of(still.raw), still.raw)})

    def _ask_to_calibrate(self, step: Step) -> None:
        text = f"{step.value}\n\nThe picture stops meanwhile. The result replaces what was measured in this way before."
        dialogs.confirm(
            self, "Calibrate", text, lambda: self.session.use_camera("Calibrating", tasks.calibrating(step))
        )

    def _ask_to_check(self) -> None:
        text = "Point the camera at a still, lit scene.\n\nThe picture stops for about a minute."
        work = tasks.checking(self.folder, USUAL_SECONDS)
        dialogs.confirm(self, "Check the camera", text, lambda: self.session.use_camera("Checking the camera", work))

    def _toggle_recording(self) -> None:
        if self.session.is_recording:
            self.session.stop_recording()
        else:
            self.session.start_recording(self.folder)
        self._update_figures()

    def _take_snapshot(self) -> None:
        with self.session.messages.trying("snapshot"):
            if not self.stage.still:
                raise ShutterwiseError("there is no picture to save yet")
            self.session.messages.tell(f"Saved {save_snapshot(self.stage.still, self.stage.tone, self.folder)}.")

    def _choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Save recordings and snapshots in", str(self.folder)):
            self.folder = Path(name)

    def _load_settings(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load settings")[0]:
            with self.session.messages.trying("settings file"):
                before = self.session.settings
                self._apply(settings := load_settings(Path(name)))
                if (settings.cameras, settings.options) != (before.cameras, before.options):
                    self.open_camera(*settings.cameras)

    def _save_settings(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save settings", "shutterwise.txt")[0]:
            with self.session.messages.trying("settings file"):
                save_settings(self.session.settings_with_edits(), Path(name))

    def _update_pictures(self) -> None:
        if not self.files.show() and (pipeline := self.session.pipeline):
            self.stage.show_live(pipeline, self.session.newest, self.session.settings.look)

    def _update_figures(self) -> None:
        session, stage = self.session, self.stage
        self.files.poll()
        for result in session.poll():
            dialogs.show_lines(self, *result)
        for message in session.messages.take():
            stage.banner.add(message)
        pipeline = None if self.files.review else session.pipeline
        if pipeline:
            stage.plots.show_trace(pipeline.trace.copy(), live=True)
        stage.show_figures()
        if stage.still:
            self.controls.showing.show_tone(stage.tone, session.settings.look, stage.still.raw)
        self._update_side_panels()
        self.commands.show_cameras(session.cameras, pipeline.camera.info if pipeline and not session.activity else None)
        if review := self.files.review:
            members = self.files.members
            self.commands.show_members([path.name for path in members], members.index(review.source.path))
        else:
            self.commands.show_members(group.names if (group := session.group) else [], session.shown)
        self.commands.show_state(
            session.is_recording,
            pipeline.camera if pipeline else None,
            bool(self.files.review),
            session.holds_camera or bool(self._closing),
        )
        status = pipeline.status() if pipeline else None
        self.status.show_pipeline(status)
        interval_ms = _SPARING_PICTURE_MS if status and status.effort_cut > 0 else _PICTURE_MS
        if self._timers[0].interval() != interval_ms:  # setting it restarts the timer
            self._timers[0].setInterval(interval_ms)
        self.status.show_activity(session.activity or session.compiling or self.files.activity)
        events = session.group and session.group.events
        self.status.show_recording(session.recording_status(), events.count if events else None)
        self.status.setVisible(session.is_recording or not self.commands.full_screen.isChecked())
        self.commands.preview.setChecked(bool(session.preview))
        if self._closing and self._closing.done() and not session.is_finishing:
            self.close()

    def _update_side_panels(self) -> None:
        session, review, pipeline = self.session, self.files.review, self.session.pipeline
        why_not = ""
        if review and review.contents:
            self.formats.show_source(
                "", review.contents.first, review.contents.footage.frame_rate_hz, CameraOptions(), []
            )
        elif pipeline:
            kind, rate_hz = pipeline.camera.info.spec.partition(":")[0], 1e6 / pipeline.camera.limits.frame_period_us
            self.formats.show_source(kind, session.newest.raw, rate_hz, session.settings.options, session.features)
            why_not = "A recording has one format: stop it first." if session.is_recording else ""
        else:
            why_not = "No camera is open."
        self.formats.allow(why_not)
        if self._panel_now() != self._panel:
            self._show_settings()
        self.controls.recording.setEnabled(not review)
        for group in self.controls.fixed_for_a_take:
            group.setEnabled(not session.is_recording)
        if self.controls.disk.isVisible():
            left_s = session.group and not review and session.group.disk_left_s(self.folder)
            self.controls.disk.setText(
                f"In {self.folder}, {disk_in_words(left_s)}." if isinstance(left_s, float) else ""
            )
        session.refresh_values(self.features.next_in_view())
        self.features.show_features([] if review else session.features, _why_no_features(session, bool(review)))
        self.controls.exposure_group.setEnabled(
            not review and (not pipeline or pipeline.camera.limits.exposure_us is not None)
        )


def _why_no_features(session: Session, is_file: bool) -> str:
    if is_file or not session.pipeline:
        return "A file has no features." if is_file else "No camera is open."
    name, is_genicam = session.pipeline.camera.info.name, session.spec.startswith(("genicam:", "aravis:"))
    return (
        f"The features of {name} have not been read."
        if is_genicam
        else f"{name} is no GenICam camera, and only those list features."
    )
