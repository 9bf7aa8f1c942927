"""The side panel: settings, by the names that the command line has for them."""

from collections.abc import Iterable
from typing import TypeAlias

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QGroupBox,
    QVBoxLayout,
    QWidget,
)

from shutterwise.core.denoiser import MAX_LOOK_AHEAD, MAX_STRENGTH, METHODS, MIN_STRENGTH
from shutterwise.core.exposure.settings import LEAST_BUDGET_PX, METERINGS, MODES, WHEN_DARK
from shutterwise.drivers.recordings.denoised_stream import CODECS
from shutterwise.drivers.recordings.keeping import KEEPS

from ..settings.settings import MAX_HOLD_S, MAX_PRE_ROLL_S, OPTIONS, Settings, value_of
from .look_controls import LookControls
from .widgets import compact_form, plain_label, spin_box

Field: TypeAlias = QCheckBox | QComboBox | QDoubleSpinBox


class Controls(QWidget):
    """The settings of recording have a page of their own, `recording`."""

    setting_changed = Signal(str, object)

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Field] = {}
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(6, 2, 6, 2)
        self._column.setSpacing(2)
        self.exposure_group = self._add_group("Exposure")
        self._exposure_form = self._form
        self._add_choice("Mode", "exposure-mode", MODES)
        (budget := spin_box(0, 100, 0.25, 2, " px")).setSpecialValueText("automatic")
        self._add_number("Blur budget", "blur-budget", budget, least=LEAST_BUDGET_PX)
        (longest := spin_box(0, 1e8, 500, 0, " \N{MICRO SIGN}s")).setSpecialValueText("no limit")
        self._add_number("Longest exposure", "max-exposure-us", longest)
        self._add_number("Brightness", "brightness", spin_box(0.01, 0.9, 0.05, 2))
        self._add_choice("Metering", "metering", METERINGS)
        self._add_choice("When dark, stay", "when-dark", WHEN_DARK)
        self._add_choice("Mains flicker", "mains", (None, 50, 60))
        self._add_switch("Same for all", "share-exposure")
        self._add_number("Exposure", "exposure-us", spin_box(1, 1e8, 500, 0, " \N{MICRO SIGN}s"))
        self._add_number("Gain", "gain-db", spin_box(-20, 100, 1, 1, " dB"))
        self._denoising_group = self._add_group("Denoising")
        self._add_choice("Method", "method", METHODS)
        self._add_number("Look-ahead", "look-ahead", spin_box(0, MAX_LOOK_AHEAD, 1, 0, " frames"))
        self._add_switch("Low delay", "low-delay")
        self._add_number("Strength", "strength", spin_box(MIN_STRENGTH, MAX_STRENGTH, 0.1, 1))
        self._add_recording_page()
        self.showing = LookControls()
        self._column.addWidget(self.showing)
        self._column.addStretch()

    def show_settings(self, settings: Settings) -> None:
        for name, field in self.fields.items():
            value = value_of(settings, name)
            with QSignalBlocker(field):
                if isinstance(field, QComboBox):
                    field.setCurrentIndex(max(field.findData(value), 0))
                elif isinstance(field, QCheckBox):
                    field.setChecked(value)
                else:
                    field.setValue(value or 0)
        for names, has_effect in (
            (["look-ahead"], not settings.low_delay),
            (["denoised-codec"], settings.keep != "raw"),
            (["ring-hours", "ring-gb"], bool(settings.segment_s) and not settings.on_motion),
            (["hold", "motion-threshold"], settings.on_motion),
        ):
            for name in names:
                self.fields[name].setEnabled(has_effect)
        manual = settings.exposure.mode == "manual"
        self._exposure_form.setRowVisible(self.fields["share-exposure"], bool(settings.other_cameras) and not manual)
        for name in ("blur-budget", "brightness", "when-dark", "mains", "exposure-us", "gain-db"):
            self._exposure_form.setRowVisible(self.fields[name], manual == (name in ("exposure-us", "gain-db")))

    def call_recorded(self, has_exposure: bool, has_denoising: bool) -> None:
        """Say in the groups' titles that they show a take's settings, and not the viewer's."""
        self.exposure_group.setTitle("Exposure" + ", as recorded" * has_exposure)
        self._denoising_group.setTitle("Denoising" + ", as recorded" * has_denoising)

    def _add_recording_page(self) -> None:
        self.recording, self.disk = QWidget(), plain_label(wraps=True)
        page = QVBoxLayout(self.recording)
        page.setContentsMargins(6, 2, 6, 2)
        streams = self._add_group("Streams", page)
        self._add_choice("Keep", "keep", KEEPS)
        self._add_choice("Denoised as", "denoised-codec", CODECS)
        self.fixed_for_a_take = streams, self._add_group("Segments", page)
        for label, name, box, none in (
            ("Each", "segment", spin_box(0, 86_400, 60, 1, " s"), "one file"),
            ("Keep the last", "ring-hours", spin_box(0, 1e5, 1, 2, " hours"), "all hours"),
            ("and at most", "ring-gb", spin_box(0, 1e6, 10, 2, " GB"), "any size"),
        ):
            box.setSpecialValueText(none)
            self._add_number(label, name, box)
        self._add_group("Start", page)
        self._add_number("Pre-roll", "pre-roll", spin_box(0, MAX_PRE_ROLL_S, 1, 1, " s"))
        self._add_switch("On motion", "on-motion")
        self._add_number("Hold", "hold", spin_box(0, MAX_HOLD_S, 1, 1, " s"))
        self._add_number("Threshold", "motion-threshold", spin_box(1, 100, 0.5, 1))
        page.addWidget(self.disk)
        page.addStretch()

    def _add_group(self, title: str, column: QVBoxLayout | None = None) -> QGroupBox:
        group = QGroupBox(title)
        self._form = compact_form(group)
        (column or self._column).addWidget(group)
        return group

    def _add_field(self, label: str, name: str, field: Field) -> None:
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

    def _add_switch(self, label: str, name: str) -> None:
        box = QCheckBox()
        box.toggled.connect(lambda is_on: self.setting_changed.emit(name, is_on))
        self._add_field(label, name, box)

    def _add_number(self, label: str, name: str, box: QDoubleSpinBox, least: float = 0) -> None:
        default = value_of(Settings(), name)

        def setting(value: float) -> object:
            if default is None:  # the lowest step stands for none
                return max(value, least) if value else None
            return type(default)(value)

        box.valueChanged.connect(lambda value: self.setting_changed.emit(name, setting(value)))
        self._add_field(label, name, box)
