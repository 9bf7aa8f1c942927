"""The controls for how pictures are shown. They show the numbers in force, and a change makes one stated."""

import math

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QCheckBox, QDoubleSpinBox, QGroupBox, QPushButton

from shutterwise.core import Frame, Look
from shutterwise.core.colour.sensor import IDENTITY, MAX_COLOUR_GAIN, MIN_COLOUR_GAIN
from shutterwise.core.look import MAX_GAMMA, MIN_GAMMA, Tone

from .widgets import compact_form, in_a_row, spin_box


class LookControls(QGroupBox):
    setting_changed = Signal(str, object)

    def __init__(self) -> None:
        super().__init__("Showing")
        self.black, self.white = (spin_box(-1e12, 1e12, 1, 0) for _ in range(2))
        self.red, self.blue = (spin_box(MIN_COLOUR_GAIN, MAX_COLOUR_GAIN, 0.05, 2) for _ in range(2))
        self.gamma = spin_box(MIN_GAMMA, MAX_GAMMA, 0.1, 1)
        self.uses_matrix, self.edit_matrix = QCheckBox("On"), QPushButton("Edit...")
        self.clipping = QCheckBox("Mark clipping")
        self.balance = QPushButton("Balance white")
        self.reset = QPushButton("Automatic")
        for widget, tip in (
            (self.black, "The value that is shown as black (--levels)"),
            (self.white, "The value that is shown as white (--levels)"),
            (self.red, "Red gain (--white-balance)"),
            (self.blue, "Blue gain (--white-balance)"),
            (self.gamma, "2.2 shows linear light as the eye expects it (--gamma)"),
            (self.uses_matrix, "That of the camera, the file or the calibration, if there is one (--colour-matrix)"),
            (self.edit_matrix, "See the colour matrix, or give your own"),
            (self.clipping, "Red where saturated, blue where black"),
            (self.balance, "Make this picture grey on average: show the camera a grey card"),
            (self.reset, "Let all of these follow the picture again"),
        ):
            widget.setToolTip(tip)
        self._connect("levels", self.black, self.white)
        self._connect("white-balance", self.red, self.blue)
        self.gamma.valueChanged.connect(lambda value: self.setting_changed.emit("gamma", value))
        self.uses_matrix.clicked.connect(lambda on: self.setting_changed.emit("colour-matrix", "auto" if on else "off"))
        form = compact_form(self)
        form.addRow("Black, white", in_a_row(self.black, self.white))
        form.addRow("Red, blue", in_a_row(self.red, self.blue))
        form.addRow("Matrix", in_a_row(self.uses_matrix, self.edit_matrix))
        form.addRow("Gamma", in_a_row(self.gamma, self.clipping))
        form.addRow(in_a_row(self.balance, self.reset))

    def _connect(self, name: str, first: QDoubleSpinBox, second: QDoubleSpinBox) -> None:
        for box in (first, second):
            box.valueChanged.connect(lambda: self.setting_changed.emit(name, (first.value(), second.value())))

    def show_tone(self, tone: Tone, look: Look, frame: Frame) -> None:
        decimals = max(3 - math.floor(math.log10(tone.white - tone.black)), 0) if frame.pixel_format.bits == 32 else 0
        gains = tone.red_gain / tone.green_gain, tone.blue_gain / tone.green_gain
        for box, value in zip(
            (self.black, self.white, self.red, self.blue, self.gamma),
            (tone.black, tone.white, *gains, tone.gamma),
            strict=True,
        ):
            with QSignalBlocker(box):
                if box in (self.black, self.white) and box.decimals() != decimals:
                    box.setDecimals(decimals)
                    box.setSingleStep(10.0**-decimals)
                if not box.hasFocus():  # or what is being typed would be lost
                    box.setValue(value)
        for widget in (self.red, self.blue, self.balance, self.edit_matrix):
            widget.setEnabled(frame.pixel_format.layout != "Mono")
        self.uses_matrix.setChecked(tone.matrix != IDENTITY)
        self.uses_matrix.setEnabled(
            self.edit_matrix.isEnabled() and (tone.matrix != IDENTITY or bool(frame.colour.matrix))
        )
        self.reset.setEnabled(look != Look())
