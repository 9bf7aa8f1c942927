"""Moving through a file: scrubbing, stepping, playing, and choosing among its channels and planes."""

from collections.abc import Sequence
from datetime import UTC, datetime

from PySide6.QtCore import QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtGui import QAction, QColor, QKeySequence, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QLabel, QSlider, QStyle, QToolButton, QWidget

from shutterwise.core import Frame
from shutterwise.core.wording import on_a_clock
from shutterwise.drivers import Footage

from .as_recorded import NO_MARKS, Marks

_FASTEST_MS, _SLOWEST_MS = 10, 500  # between frames at their own speed, whatever the file says
_SPEEDS = (0.125, 0.25, 0.5, 1, 2, 4, 16, 64)
_GAP_COLOUR, _CUT_COLOUR = "#ff5a5a", "#9aa0ac"


class _Slider(QSlider):
    """A slider that jumps to a click, where Qt's own would move by a page. It shows `marks`."""

    marks = NO_MARKS

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        handle_px, half_px = (
            self.style().pixelMetric(QStyle.PixelMetric.PM_SliderLength, None, self),
            self.height() // 2,
        )
        span_px = self.width() - handle_px
        with QPainter(self) as painter:
            for positions, colour, top_px in (
                (self.marks.cuts, _CUT_COLOUR, half_px),
                (self.marks.gaps, _GAP_COLOUR, 0),
            ):
                for x_px in {QStyle.sliderPositionFromValue(0, self.maximum(), at, span_px) for at in positions}:
                    painter.fillRect(x_px + handle_px // 2 - 1, top_px, 2, half_px, QColor(colour))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            handle_px = self.style().pixelMetric(QStyle.PixelMetric.PM_SliderLength, None, self)
            place_px, span_px = round(event.position().x()) - handle_px // 2, self.width() - handle_px
            self.setValue(QStyle.sliderValueFromPosition(self.minimum(), self.maximum(), place_px, span_px))
        super().mousePressEvent(event)


class Timeline(QWidget):
    """The bar under a file. Playing goes on only while it `may_advance`, so that it passes none over unasked."""

    moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.slider, self._label, self.series = _Slider(Qt.Orientation.Horizontal), QLabel(), QComboBox()
        self.series.setToolTip("The channel, Z plane or position")
        self.series.setMaximumWidth(260)
        self.slider.setMinimumHeight(22)
        self.time, self.speed, self._period_ms = QLabel(), QComboBox(), 0.0
        self.time.setToolTip("From the start, and on this computer's clock")
        self.speed.setToolTip("The speed of playing. Above 1x it leaves frames out")
        for speed in _SPEEDS:
            self.speed.addItem(f"1/{1 / speed:g}x" if speed < 1 else f"{speed}x", speed)
        self.speed.setCurrentIndex(_SPEEDS.index(1))
        self.speed.currentIndexChanged.connect(self._keep_pace)
        self.again = QCheckBox("Denoise again")
        self.again.setToolTip("With the settings at the side, instead of showing the stream that was recorded")
        self.may_advance = True
        self._counts: Sequence[int] = ()
        self._timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._advance)
        row = QHBoxLayout(self)
        row.setContentsMargins(6, 0, 6, 0)
        self.back, self.play, self.forward, self.loop = (
            self._add_button(row, text, key)
            for text, key in (("Back", "Left"), ("Play", "Space"), ("Next", "Right"), ("Loop", "L"))
        )
        for widget in (self.speed, self.slider, self._label, self.time, self.series, self.again):
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            row.addWidget(widget, int(widget is self.slider))
        for action in (self.play, self.loop):
            action.setCheckable(True)
        self.play.toggled.connect(self._set_playing)
        self.back.triggered.connect(lambda: self._step(-1))
        self.forward.triggered.connect(lambda: self._step(1))
        self.series.currentIndexChanged.connect(self._fit_to_series)
        self.slider.valueChanged.connect(self._show_position)
        self.again.toggled.connect(self.moved)
        self.hide()

    def open(self, series: Sequence[Footage], counts: Sequence[int], has_own_stream: bool, marks: Marks) -> None:
        self._counts, self.slider.marks = counts, marks
        self.slider.setToolTip("Red marks lost frames, and grey the start of a segment" * any(marks))
        self.time.clear()
        rate_hz = series[0].picture_rate_hz or series[0].frame_rate_hz
        self._period_ms = min(max(1000 / rate_hz, _FASTEST_MS), _SLOWEST_MS)
        self._keep_pace()
        with QSignalBlocker(self.series), QSignalBlocker(self.slider), QSignalBlocker(self.again):
            self.series.clear()
            self.series.addItems(_titles(series))
            self.slider.setValue(0)
            self.again.setChecked(not has_own_stream)
        self.series.setVisible(len(series) > 1)
        self.again.setVisible(has_own_stream)
        self._fit_to_series()
        self.show()

    def show_time(self, frame: Frame, first: Frame) -> None:
        tenths = max(round((frame.timestamp_ns - first.timestamp_ns) / 1e8), 0)
        text = f"{on_a_clock(tenths // 10)}.{tenths % 10}"
        if frame.utc_ns and frame.utc_ns > 0:
            text += f"    {datetime.fromtimestamp(frame.utc_ns / 1e9, UTC).astimezone():%a %d %b %H:%M:%S}"
        self.time.setText(f"  {text}  ")

    def shut(self) -> None:
        self.play.setChecked(False)
        self.hide()

    def _add_button(self, row: QHBoxLayout, text: str, key: str) -> QAction:
        action, button = QAction(text, self), QToolButton()
        action.setShortcut(QKeySequence(key))
        action.setToolTip(f"{text} ({key})")
        button.setDefaultAction(action)
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        row.addWidget(button)
        return action

    def _keep_pace(self) -> None:
        self._timer.setInterval(round(self._period_ms / min(self.speed.currentData(), 1)))

    def _fit_to_series(self) -> None:
        with QSignalBlocker(self.slider):
            self.slider.setRange(0, self._counts[self.series.currentIndex()] - 1)
        self._show_position()

    def _show_position(self) -> None:
        self._label.setText(f"frame {self.slider.value() + 1} of {self.slider.maximum() + 1}")
        self.moved.emit()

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
        if self.may_advance and not self.slider.isSliderDown():
            is_at_the_end = self.slider.value() == self.slider.maximum()
            self.slider.setValue(0 if is_at_the_end else self.slider.value() + max(int(self.speed.currentData()), 1))
            self.play.setChecked(self.loop.isChecked() or self.slider.value() < self.slider.maximum())


def _titles(series: Sequence[Footage]) -> list[str]:
    varies = [len(set(numbers)) > 1 for numbers in zip(*(each.place for each in series), strict=True)]
    titles = []
    for each in series:
        position, plane, channel = each.place
        names = (
            f"{each.facts.position_name or 'Position'} ({position + 1})",
            f"Z {plane + 1}",
            each.facts.channel(channel).name or f"Channel {channel + 1}",
        )
        titles.append(", ".join(name for name, is_used in zip(names, varies, strict=True) if is_used))
    return titles
