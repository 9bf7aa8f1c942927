"""Starts Qt and the window."""

from importlib.resources import files
from pathlib import Path

import pyqtgraph as pg
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QColor, QIcon, QPalette
from PySide6.QtWidgets import QApplication

from ..commands.console import say
from ..commands.signals import HANG_UP, on_stop_signals
from ..settings.settings import Settings
from .window import Window

_BACKGROUND, _PANEL, _TEXT = "#16181d", "#23262e", "#d0d4dc"


def style(application: QApplication) -> None:
    """Give the window a dark style, so that it does not outshine a dim picture."""
    assets = files("shutterwise.assets")
    palette = QPalette(QColor("#30343e"), QColor(_PANEL))
    palette.setColor(QPalette.ColorRole.Base, QColor(_BACKGROUND))
    palette.setColor(QPalette.ColorRole.Highlight, QColor("#3d7dca"))
    palette.setColor(QPalette.ColorRole.Link, QColor("#6ba8ff"))
    palette.setColor(QPalette.ColorRole.PlaceholderText, QColor("#7c828e"))
    for role in (QPalette.ColorRole.Text, QPalette.ColorRole.WindowText, QPalette.ColorRole.ButtonText):
        palette.setColor(role, QColor(_TEXT))
        palette.setColor(QPalette.ColorGroup.Disabled, role, QColor("#7c828e"))
    application.setStyle("Fusion")
    application.styleHints().setColorScheme(Qt.ColorScheme.Dark)
    application.setPalette(palette)
    application.setStyleSheet((assets / "style.qss").read_text())
    application.setWindowIcon(QIcon(str(assets / "icon.svg")))
    pg.setConfigOptions(background=_BACKGROUND, foreground=_TEXT)


def launch(settings: Settings, file: Path | None, remembers: bool) -> int:
    """Run the viewer. A named file or camera that does not open is the command's error, and not only the window's."""
    application = QApplication(["shutterwise"])
    style(application)
    window = Window(settings, Path("recordings").absolute(), remembers, file)
    failures: list[Exception] = []

    def watch_opening() -> None:
        if error := window.files.error or window.session.open_error:
            failures.append(error)
            window.close()
        if error or window.session.pipeline or window.files.review:
            watcher.stop()

    watcher = QTimer(interval=50)
    watcher.timeout.connect(watch_opening)
    if file or settings.camera != "auto":
        watcher.start()
    window.show()
    with on_stop_signals(
        lambda number: QTimer.singleShot(0, window.close_in_good_order if number == HANG_UP else window.close)
    ):
        application.exec()
    for message in window.session.farewells:
        say(message)
    if failures:
        raise failures[0]
    return 0
