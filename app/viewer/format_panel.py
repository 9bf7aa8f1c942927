"""What a camera can change only while it is stopped: pixel format, region, binning, rates and trigger."""

from collections.abc import Sequence

from PySide6.QtCore import Signal
from PySide6.QtGui import QRegularExpressionValidator
from PySide6.QtWidgets import QComboBox, QPushButton, QWidget

from shutterwise.core import Frame
from shutterwise.core.mosaics import RED_SITES
from shutterwise.drivers import CameraOptions, Feature
from shutterwise.drivers.pixel_formats import is_supported

from .widgets import compact_form, in_a_row, plain_label, spin_box

OFF = "Off"
PLAIN_FORMATS = [f"{layout}{bits}" for layout in ("Mono", "RGB", *RED_SITES) for bits in (8, 10, 12, 14, 16)]
_GENICAM = ("pixel-format", "size", "offset", "binning", "frame-rate", "sensor-rate", "trigger")
_TAKES = {
    "genicam": _GENICAM,
    "aravis": _GENICAM,
    "sim": ("pixel-format", "size", "frame-rate", "sensor-rate"),
    "webcam": ("size", "frame-rate"),
}
_OF_A_FILE = ("pixel-format",)


class FormatPanel(QWidget):
    applied = Signal(dict)  # the options that the user has changed, by name

    def __init__(self) -> None:
        super().__init__()
        self.pixel_format, self.trigger = QComboBox(), QComboBox()
        self.sensor_rate = QComboBox(editable=True)
        self.sensor_rate.setValidator(QRegularExpressionValidator(rf"{OFF}|max|\d{{1,5}}", self))
        self.size_px = [spin_box(16, 100_000, 16, 0) for _ in range(2)]
        self.offset_px = [spin_box(0, 100_000, 16, 0) for _ in range(2)]
        self.binning, self.frame_rate = spin_box(1, 16, 1, 0), spin_box(0.1, 10_000, 1, 2, " /s")
        self.apply, self.defaults, self.note = QPushButton("Apply"), QPushButton("Defaults"), plain_label(wraps=True)
        self.apply.setToolTip("Stop the camera, set it so, and start it again")
        self.defaults.setToolTip("Leave all of these to the camera again")
        rows: dict[str, tuple[str, Sequence[QWidget]]] = {
            "pixel-format": ("Pixel format", [self.pixel_format]),
            "size": ("Width, height", self.size_px),
            "offset": ("Left, top", self.offset_px),
            "binning": ("Binning", [self.binning]),
            "frame-rate": ("Frame rate", [self.frame_rate]),
            "sensor-rate": ("Sensor rate", [self.sensor_rate]),
            "trigger": ("Trigger", [self.trigger]),
        }
        form = compact_form(self)
        form.setVerticalSpacing(6)
        for name, (label, widgets) in rows.items():
            form.addRow(label, in_a_row(*widgets))
            for widget in widgets:
                widget.setToolTip(f"{label} (--{name})")
        form.addRow(in_a_row(self.apply, self.defaults))
        form.addRow(self.note)
        self._widgets = {name: widgets for name, (_, widgets) in rows.items()}
        self._shown: dict[str, object] = {}
        self._takes: Sequence[str] = ()
        self._known: object = None
        self.apply.clicked.connect(self._apply)
        self.defaults.clicked.connect(lambda: self.applied.emit(dict.fromkeys(self._takes)))

    def show_source(
        self, kind: str, frame: Frame | None, rate_hz: float, options: CameraOptions, features: Sequence[Feature]
    ) -> None:
        """Show a source; `kind` is its spec's first word. What the user is changing stays, unless the source does."""
        nodes = {feature.name: feature for feature in features}

        def number(name: str, otherwise: float) -> float:
            return float(nodes[name].value) if name in nodes and nodes[name].value.isdecimal() else otherwise

        height, width = frame.pixels.shape[:2] if frame else (16, 16)
        formats, sources = (nodes[name].choices if name in nodes else () for name in ("PixelFormat", "TriggerSource"))
        present = nodes["PixelFormat"].value if formats else frame.pixel_format.name if frame else ""
        numbers = (
            *(number("Width", width), number("Height", height), number("OffsetX", 0), number("OffsetY", 0)),
            *(number("BinningVertical", 1), round(rate_hz, 1)),
        )
        if self._known == (
            known := (kind, present, numbers, options.trigger, options.sensor_rate_hz, formats, sources)
        ):
            return
        self._known, self._takes = known, _TAKES.get(kind, _OF_A_FILE)
        _offer(self.pixel_format, [name for name in formats if is_supported(name)] or PLAIN_FORMATS, present)
        _offer(self.trigger, [OFF, *sources], options.trigger or OFF)
        _offer(self.sensor_rate, [OFF, "max"], str(options.sensor_rate_hz or OFF).removesuffix(".0"))
        for box, value in zip((*self.size_px, *self.offset_px, self.binning, self.frame_rate), numbers, strict=True):
            box.setValue(value)
        for name, widgets in self._widgets.items():
            for widget in widgets:
                widget.setEnabled(name in self._takes)
        self._shown = self._values()

    def allow(self, why_not: str) -> None:
        self.setEnabled(not why_not)
        is_file = self._takes == _OF_A_FILE
        usual = (
            "For a file, say here that it is a mosaic or uses fewer bits."
            if is_file
            else "The camera stops and starts again by itself."
        )
        self.note.setText(why_not or usual)

    def _values(self) -> dict[str, object]:
        typed = self.sensor_rate.currentText()
        return {
            "sensor-rate": "max" if typed.startswith("m") else float(typed) if typed[:1].isdecimal() else None,
            "pixel-format": self.pixel_format.currentText(),
            "size": tuple(round(box.value()) for box in self.size_px),
            "offset": tuple(round(box.value()) for box in self.offset_px),
            "binning": round(self.binning.value()),
            "frame-rate": self.frame_rate.value(),
            "trigger": None if self.trigger.currentText() == OFF else self.trigger.currentText(),
        }

    def _apply(self) -> None:
        values = self._values()
        changes = {name: value for name, value in values.items() if value != self._shown.get(name)}
        if "binning" in changes:  # a region that was stated before is in other pixels now
            changes = {"size": None, "offset": None} | changes
        elif "size" in changes and "offset" in self._takes:  # a new size would put it back in the corner
            changes["offset"] = values["offset"]
        if changes:
            self._known = None
            self.applied.emit(changes)


def _offer(box: QComboBox, choices: list[str], present: str) -> None:
    box.clear()
    box.addItems(choices + [present] * (present.lower() not in map(str.lower, choices)))
    box.setCurrentIndex([box.itemText(place).lower() for place in range(box.count())].index(present.lower()))
