"""Moving through a recording: scrubbing, stepping and playing."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QHBoxLayout, QLabel, QSlider, QToolButton, QWidget


class Timeline(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.slider, self._label = QSlider(Qt.Orientation.Horizontal), QLabel()
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._advance)
        row = QHBoxLayout(self)
        row.setContentsMargins(6, 0, 6, 0)
        self.back, self.play, self.forward = QAction("Back", self), QAction("Play", self), QAction("Next", self)
        for action, key in ((self.back, "Left"), (self.play, "Space"), (self.forward, "Right")):
            action.setShortcut(QKeySequence(key))
            action.setToolTip(f"{action.text()} ({key})")
            button = QToolButton()
            button.setDefaultAction(action)
            row.addWidget(button)
        row.addWidget(self.slider, 1)
        row.addWidget(self._label)
        self.play.setCheckable(True)
        self.play.toggled.connect(self._set_playing)
        self.back.triggered.connect(lambda: self._step(-1))
        self.forward.triggered.connect(lambda: self._step(1))
        self.slider.valueChanged.connect(self._show_position)
        self.hide()

    def open(self, frames: int, frame_rate_hz: float) -> None:
        self._timer.setInterval(round(1000 / frame_rate_hz))
        self.slider.setRange(0, frames - 1)
        self.slider.setValue(0)
        self._show_position()
        self.show()

    def shut(self) -> None:
        self.play.setChecked(False)
        self.hide()

    def _show_position(self) -> None:
        self._label.setText(f"frame {self.slider.value() + 1} of {self.slider.maximum() + 1}")

    def _step(self, frames: int) -> None:
        self.play.setChecked(False)
        self.slider.setValue(self.slider.value() + frames)

    def _set_playing(self, playing: bool) -> None:
        if not playing:
            self._timer.stop()
            return
        if self.slider.value() == self.slider.maximum():
            self.slider.setValue(0)
        self._timer.start()

    def _advance(self) -> None:
        self.slider.setValue(self.slider.value() + 1)
        self.play.setChecked(self.slider.value() < self.slider.maximum())
