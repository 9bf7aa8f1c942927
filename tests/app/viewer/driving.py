"""Mouse and keyboard for the real window."""

import subprocess
import sys

from PySide6.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QKeySequence, QMouseEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QDialog, QPlainTextEdit

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def press(window, keys):
    QTest.keySequence(window, QKeySequence(keys))


def type_into(field, text):
    field.selectAll()
    QTest.keyClicks(field, text)
    QTest.keyClick(field, Qt.Key.Key_Return)


def on_screen(window, x, y, pane=0):
    return window.stage.panes.mapFromScene(window.stage.panes.panes[pane].mapViewToScene(QPointF(x, y)))


def move_mouse(view, point, buttons=NONE):
    QTest.qWait(25)  # the scene ignores moves that come faster
    QApplication.sendEvent(
        view,
        QMouseEvent(
            QEvent.Type.MouseMove, point, view.mapToGlobal(point), NONE, buttons, Qt.KeyboardModifier.NoModifier
        ),
    )


def drag_in(view, start, end):
    move_mouse(view, start)
    QTest.mousePress(view, LEFT, pos=start)
    for point in ((start + end) / 2, end):
        move_mouse(view, point, LEFT)
    QTest.mouseRelease(view, LEFT, pos=end)


def drag(window, start, end):
    drag_in(window.stage.panes.viewport(), on_screen(window, *start), on_screen(window, *end))


def drop(window, *paths):
    (data := QMimeData()).setUrls([QUrl.fromLocalFile(path) for path in paths])
    details = Qt.DropAction.CopyAction, data, LEFT, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(window, entering := QDragEnterEvent(QPoint(200, 200), *details))
    assert entering.isAccepted()
    QApplication.sendEvent(window, QDropEvent(QPointF(200, 200), *details))


def dialog_of(window, kind=QDialog):
    return next((dialog for dialog in window.findChildren(kind) if dialog.isVisible()), None)


def text_of(window):
    """Of the dialog that shows a result, once there is one."""
    texts = [text for text in window.findChildren(QPlainTextEdit) if text.isVisible()]
    return texts[-1].toPlainText() if texts else ""


def command(*words, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([sys.executable, "-m", "shutterwise.app", *words], text=True, **streams | options)


def shown(window, pane=0):
    return window.stage.panes.panes[pane].image.image


def record(window, until, frames=15):
    press(window, "Ctrl+R")
    until(
        lambda: (
            window.session.pipeline.recording_status().frames >= frames
            and "disk full in" in window.status.recording.text()
        )
    )
    press(window, "Ctrl+R")
    until(lambda: "Recorded" in window.stage.banner.text())
    return next(window.folder.glob("take-*"))
