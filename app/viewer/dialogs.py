"""The window's dialogs. None of them blocks it."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QLineEdit,
    QMessageBox,
    QPlainTextEdit,
    QVBoxLayout,
    QWidget,
)

from shutterwise.core.colour.sensor import LARGEST_ENTRY, Matrix
from shutterwise.drivers.files import formats

from .format_panel import PLAIN_FORMATS
from .widgets import compact_form, in_a_row, plain_label, spin_box

_Buttons = QDialogButtonBox.StandardButton
OUTPUTS = {f"{kind.written_as} (*{end})": end for end, kind in formats.OUTPUTS.items()} | {"A folder of PNG (*)": ""}


def show(dialog: QDialog, title: str, is_modal: bool = True) -> None:
    dialog.setWindowTitle(title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setModal(is_modal)
    dialog.show()


class _FileOrFolder(QFileDialog):
    """A dialog that takes either, as no system's own does. It goes by its line of text, since its list lags."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setOption(QFileDialog.Option.DontUseNativeDialog)
        self.setFileMode(QFileDialog.FileMode.ExistingFile)
        self._line = self.findChild(QLineEdit, "fileNameEdit") or QLineEdit()
        self.currentChanged.connect(self._name_folders_too)

    @property
    def chosen(self) -> Path:
        return Path(self.directory().absolutePath(), Path(self._line.text()).expanduser())

    def _name_folders_too(self, path: str) -> None:
        if not self._line.hasFocus() and Path(path).parent == Path(self.directory().absolutePath()):
            self._line.setText(Path(path).name)

    def accept(self) -> None:
        if formats.is_there(self.chosen):
            QDialog.accept(self)
        else:
            super().accept()  # which says that there is no such file


def ask_for_input(parent: QWidget, folder: Path, then: Callable[[Path], None]) -> None:
    dialog = _FileOrFolder(parent)
    dialog.setDirectory(str(folder))
    dialog.accepted.connect(lambda: then(dialog.chosen))
    dialog.resize(820, 520)
    show(dialog, "Open a recording, a video, a stack or a folder of images")


def ask_for_output(parent: QWidget, suggested: Path, then: Callable[[Path, bool], None]) -> None:
    """Ask for a name. `then` also hears whether the user has agreed to replace what is there."""
    kind = next(title for title, suffix in OUTPUTS.items() if suffix == suggested.suffix)
    name, kind = QFileDialog.getSaveFileName(parent, "Export", str(suggested.with_suffix("")), ";;".join(OUTPUTS), kind)
    if name:
        path = Path(name if Path(name).suffix else name + OUTPUTS.get(kind, ""))
        then(path, path == Path(name) and path.is_file())


def ask_for_geometry(parent: QWidget, path: Path, then: Callable[[tuple[int, int], str], None]) -> None:
    dialog, formats, sides = QDialog(parent), QComboBox(editable=True), [spin_box(1, 100_000, 1, 0) for _ in range(2)]
    formats.addItems(PLAIN_FORMATS)
    for box, value in zip(sides, (1440, 1080), strict=True):
        box.setValue(value)
    (label := plain_label()).setText(f"{path.name} has no header. What are its frames?")
    buttons, form = QDialogButtonBox(_Buttons.Ok | _Buttons.Cancel), compact_form(dialog)
    form.setSpacing(8)
    form.addRow(label)
    form.addRow("Width, height", in_a_row(*sides))
    form.addRow("Pixel format", formats)
    form.addRow(buttons)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    dialog.accepted.connect(lambda: then((round(sides[0].value()), round(sides[1].value())), formats.currentText()))
    show(dialog, "Frames with no header")


def ask_for_matrix(parent: QWidget, matrix: Matrix, then: Callable[[Matrix], None]) -> None:
    dialog, boxes = QDialog(parent), [spin_box(-LARGEST_ENTRY, LARGEST_ENTRY, 0.05, 3) for _ in matrix]
    (label := plain_label()).setText("Each colour that is shown, from the camera's balanced red, green and blue:")
    buttons, form = QDialogButtonBox(_Buttons.Ok | _Buttons.Cancel), compact_form(dialog)
    form.setSpacing(8)
    form.addRow(label)
    for box, value in zip(boxes, matrix, strict=True):
        box.setValue(value)
    for row, name in enumerate(("Red", "Green", "Blue")):
        form.addRow(name, in_a_row(*boxes[3 * row : 3 * row + 3]))
    form.addRow(buttons)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    dialog.accepted.connect(lambda: then(tuple(box.value() for box in boxes)))
    show(dialog, "Colour matrix")


def confirm(parent: QWidget, title: str, text: str, then: Callable[[], None]) -> None:
    box = QMessageBox(parent)
    box.setText(text)
    box.setStandardButtons(QMessageBox.StandardButton.Ok | QMessageBox.StandardButton.Cancel)
    box.button(QMessageBox.StandardButton.Ok).setText("Start")
    box.button(QMessageBox.StandardButton.Ok).clicked.connect(lambda: then())
    show(box, title)


def show_lines(parent: QWidget, title: str, lines: list[str]) -> None:
    dialog = QDialog(parent)
    text = QPlainTextEdit("\n".join(lines), readOnly=True)
    buttons = QDialogButtonBox(_Buttons.Close)
    text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
    buttons.rejected.connect(dialog.reject)
    column = QVBoxLayout(dialog)
    column.addWidget(text)
    column.addWidget(buttons)
    dialog.resize(820, min(140 + 18 * len(lines), 620))
    show(dialog, title, is_modal=False)
