import pytest
from PySide6.QtWidgets import QApplication

from shutterwise.app import Settings
from shutterwise.app.viewer.launch import style
from shutterwise.app.viewer.window import Window
from shutterwise.drivers import CameraOptions


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)


@pytest.fixture
def open_window(qapp, leaves_nothing, qtbot, until, tmp_path):
    """Opens the real window, and at the end checks that it closes and leaves no thread or process."""
    windows = []

    def open_one(settings=None, wait=True, file=None, **options):
        style(qapp)
        window = Window(
            settings or Settings(camera="sim", options=CameraOptions(**{"size": (160, 128)} | options)),
            tmp_path,
            file=file,
        )
        windows.append(window)
        window.resize(1366, 700)
        window.show()
        window.activateWindow()
        until(lambda: QApplication.activeWindow() is window)
        until(
            lambda: (
                not wait
                or (window.stage.still and window.stage.still.denoised and (file or window.status.rates.text()))
            )
        )
        return window

    yield open_one
    for window in windows:
        window.close()
        until(lambda window=window: not window.isVisible())
        window.deleteLater()
