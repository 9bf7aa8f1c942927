"""The side panel: settings, by the names that the command line has for them, and how pictures are shown."""

from collections.abc import Iterable
from dataclasses import replace

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QGroupBox,
    QHBoxLayout,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from shutterwise.core.denoiser import MAX_LOOK_AHEAD, MAX_STRENGTH, METHODS, MIN_STRENGTH
from shutterwise.core.exposure.settings import LEAST_BUDGET_PX, METERINGS, MODES, WHEN_DARK
from shutterwise.drivers.recordings.denoised_stream import CODECS

from ..settings import MAX_PRE_ROLL_S, OPTIONS, Settings, value_of
from .rendering import Look


def _spin_box(low: float, high: float, step: float, decimals: int, suffix: str = "") -> QDoubleSpinBox:
    box = QDoubleSpinBox(decimals=decimals, minimum=low, maximum=high, singleStep=step, suffix=suffix)
    box.setKeyboardTracking(False)
    return box


class Controls(QWidget):
    setting_changed = Signal(str, object)
    look_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.look = Look()
        self.fields: dict[str, QComboBox | QDoubleSpinBox] = {}
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(6, 4, 6, 4)
        self.exposure_group = self._add_group("Exposure")
        self._exposure_form = self._form
        self._add_choice("Mode", "exposure-mode", MODES)
        (budget := _spin_box(0, 100, 0.25, 2, " px")).setSpecialValueText("automatic")
        self._add_number("Blur budget", "blur-budget", budget)
        self._add_number("Brightness", "brightness", _spin_box(0.01, 0.9, 0.05, 2))
        self._add_choice("Metering", "metering", METERINGS)
        self._add_choice("When dark, stay", "when-dark", WHEN_DARK)
        self._add_choice("Mains flicker", "mains", (None, 50, 60))
        self._add_number("Exposure", "exposure-us", _spin_box(1, 1e8, 500, 0, " \N{MICRO SIGN}s"))
        self._add_number("Gain", "gain-db", _spin_box(-20, 100, 1, 1, " dB"))
        self._add_group("Denoising")
        self._add_choice("Method", "method", METHODS)
        self._add_number("Look-ahead", "look-ahead", _spin_box(0, MAX_LOOK_AHEAD, 1, 0, " frames"))
        self._add_number("Strength", "strength", _spin_box(MIN_STRENGTH, MAX_STRENGTH, 0.1, 1))
        self._add_group("Recording")
        self._add_choice("Denoised as", "denoised-codec", CODECS)
        self._add_number("Pre-roll", "pre-roll", _spin_box(0, MAX_PRE_ROLL_S, 1, 1, " s"))
        self._add_display_group()
        self._column.addStretch()

    def show_settings(self, settings: Settings) -> None:
        for name, field in self.fields.items():
            value = value_of(settings, name)
            with QSignalBlocker(field):
                if isinstance(field, QComboBox):
                    field.setCurrentIndex(max(field.findData(value), 0))
                else:
                    field.setValue(value or 0)
        manual = settings.exposure.mode == "manual"
        for name in ("blur-budget", "brightness", "when-dark", "mains", "exposure-us", "gain-db"):
            self._exposure_form.setRowVisible(self.fields[name], manual == (name in ("exposure-us", "gain-db")))

    def set_balance(self, balance: tuple[float, float, float]) -> None:
        self.red.setValue(balance[0])
        self.blue.setValue(balance[2])

    def _add_group(self, title: str) -> QGroupBox:
        group = QGroupBox(title)
        self._form = QFormLayout(group)
        self._form.setContentsMargins(6, 6, 6, 6)
        self._form.setVerticalSpacing(3)
        self._column.addWidget(group)
        return group

    def _add_field(self, label: str, name: str, field: QComboBox | QDoubleSpinBox) -> None:
        field.setToolTip(f"{label}: {OPTIONS[name].help} (--{name})")
        field.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.fields[name] = field
        self._form.addRow(label, field)

    def _add_choice(self, label: str, name: str, choices: Iterable[str | int | None]) -> None:
        box = QComboBox()
        for choice in choices:
            box.addItem(choice if isinstance(choice, str) else f"{choice} Hz" if choice else "ignore", choice)
        box.currentIndexChanged.connect(lambda: self.setting_changed.emit(name, box.currentData()))
        self._add_field(label, name, box)

    def _add_number(self, label: str, name: str, box: QDoubleSpinBox) -> None:
        default = value_of(Settings(), name)

        def setting(value: float) -> object:
            if default is None:  # the lowest step stands for none
                return max(value, LEAST_BUDGET_PX) if value else None
            return type(default)(value)

        box.valueChanged.connect(lambda value: self.setting_changed.emit(name, setting(value)))
        self._add_field(label, name, box)

    def _add_display_group(self) -> None:
        self._add_group("Display only")
        self.gamma, self.red, self.blue = (
            _spin_box(0.5, 4, 0.1, 1),
            _spin_box(0.2, 5, 0.05, 2),
            _spin_box(0.2, 5, 0.05, 2),
        )
        for box, tip in (
            (self.gamma, "2.2 shows linear light as the eye expects it"),
            (self.red, "Red gain"),
            (self.blue, "Blue gain"),
        ):
            box.setValue(1)
            box.setToolTip(tip)
            box.valueChanged.connect(self._read_look)
        self.auto_balance = QPushButton("Balance white")
        self.auto_balance.setToolTip("Make the picture grey on average")
        self.clipping = QCheckBox("Mark clipping")
        self.clipping.setToolTip("Red where saturated, blue where black")
        self.clipping.toggled.connect(self._read_look)
        balance = QHBoxLayout()
        balance.addWidget(self.red)
        balance.addWidget(self.blue)
        self._form.addRow("Gamma", self.gamma)
        self._form.addRow("Red, blue", balance)
        self._form.addRow(self.clipping, self.auto_balance)

    def _read_look(self) -> None:
        balance = self.red.value(), 1.0, self.blue.value()
        self.look = replace(
            self.look, gamma=self.gamma.value(), balance=balance, marks_clipping=self.clipping.isChecked()
        )
        self.look_changed.emit()
