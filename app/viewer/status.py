"""What the window says: the banner for messages, and the status bar."""

import math

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QStatusBar,
    QToolButton,
    QVBoxLayout,
)

from shutterwise.core import Denoiser
from shutterwise.core.wording import duration, on_a_clock, size_in_words
from shutterwise.drivers import RecordingStatus
from shutterwise.drivers.recordings.losses import in_words

from ..pipeline.pipeline import PipelineStatus
from .messages import Activity, Message
from .widgets import plain_label

_NOTICE_MS = 12_000
_LINES = 3


def _set_alarm(widget: QLabel, alarm: bool) -> None:
    if widget.property("alarm") != alarm:
        widget.setProperty("alarm", alarm)
        widget.style().polish(widget)


class Banner(QFrame):
    """Shows messages. Notices fade. An error stays, on red, until it no longer holds or is dismissed."""

    def __init__(self) -> None:
        super().__init__()
        self.errors, self.notices, self.dismiss = plain_label(True, True), plain_label(True, True), QToolButton()
        self.dismiss.setText("Dismiss")
        self.dismiss.clicked.connect(lambda: self._show([]))
        self._messages: list[Message] = []
        self._timer = QTimer(self, singleShot=True, interval=_NOTICE_MS)
        self._timer.timeout.connect(lambda: self._show([message for message in self._messages if message.is_error]))
        row, column = QHBoxLayout(self), QVBoxLayout()
        for label, name in ((self.errors, "errors"), (self.notices, "notices")):
            label.setObjectName(name)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            column.addWidget(label)
        column.setSpacing(0)
        row.setContentsMargins(0, 0, 4, 0)
        row.addLayout(column, 1)
        row.addWidget(self.dismiss)
        self.hide()

    def text(self) -> str:
        return "\n".join(message.text for message in self._messages)

    def add(self, message: Message) -> None:
        kept = [
            other
            for other in self._messages
            if other != message and not (message.topic and other.topic == message.topic)
        ]
        self._show(kept + [message] * bool(message.text))
        if message.text:
            self._timer.start()

    def _show(self, messages: list[Message]) -> None:
        self._messages = []
        for label in (self.errors, self.notices):
            its = [message for message in messages if message.is_error == (label is self.errors)][-_LINES:]
            label.setText("\n".join(message.text for message in its))
            label.setVisible(bool(its))
            self._messages += its
        self.setVisible(bool(messages))


class StatusBar(QStatusBar):
    def __init__(self) -> None:
        super().__init__()
        self.rates = plain_label()
        self.drops = plain_label()
        self.activity = plain_label(True)
        self.recording = plain_label()
        self.recording.setObjectName("recording")
        self.progress = QProgressBar(textVisible=False)
        self.progress.setFixedSize(140, 12)
        self.addWidget(self.rates)
        self.addWidget(self.drops)
        self.addWidget(self.progress)
        self.cancel = QToolButton()
        self.cancel.setText("Cancel")
        self.addWidget(self.cancel)
        self.addWidget(self.activity, 1)
        self.show_activity(None)
        self.addPermanentWidget(self.recording)

    def show_pipeline(self, status: PipelineStatus | None) -> None:
        if status is None:
            self.rates.clear()
            self.drops.clear()
            return
        steps = Denoiser.MAX_EFFORT_CUT + 1
        self.rates.setText(
            f"Camera {status.capture_hz:.1f}/s    Denoised {status.denoise_hz:.1f}/s    "
            f"Delay {status.delay_ms:.0f} ms    Effort {steps - status.effort_cut} of {steps}  "
        )
        faults = sum(count for name, count in status.faults.items() if "without" not in name)
        self.drops.setText(
            f"Lost {status.lost_frames}    Skipped {status.skipped_frames}" + (f"    Faults {faults}" if faults else "")
        )
        self.rates.setToolTip(
            ", ".join(f"{count} {name}" for name, count in status.faults.items()) or "No camera faults"
        )
        lost = in_words(status.lost_by_reason) or "none"
        self.drops.setToolTip(f"Lost: {lost}. Skipped: not denoised live, but still recorded.")
        _set_alarm(self.drops, bool(status.lost_frames or faults))

    def show_activity(self, activity: Activity | None) -> None:
        self.activity.setText(activity.text if activity else "")
        self.progress.setVisible(activity is not None)
        self.cancel.setVisible(bool(activity and activity.can_be_cancelled))
        if activity:
            self.progress.setRange(0, activity.total)
            self.progress.setValue(activity.done)

    def show_recording(self, status: RecordingStatus | None, events: int | None = None) -> None:
        """`events` counts the takes so far, while motion is waited for."""
        if status is None:
            self.recording.setText("" if events is None else f"WAITING FOR MOTION    Takes {events}")
            return
        parts = [f"REC {on_a_clock(status.seconds)}", size_in_words(status.size_bytes)]
        if (left_s := status.disk_left_s) is not None:
            parts.append("the ring fits" if left_s == math.inf else f"disk full in {duration(left_s)}")
        self.recording.setText("    ".join(parts + [f"{status.lost} LOST"] * bool(status.lost)))
        self.recording.setToolTip(f"{size_in_words(status.free_bytes)} free")
