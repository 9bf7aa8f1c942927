"""The histogram of raw values, with the black and white points to drag."""

import math

import cv2
import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal

from shutterwise.core import Frame
from shutterwise.core.look import Tone
from shutterwise.core.spread import Spread, sample

from .plots import add_plot

_BINS = 96
_MARGIN = 0.15  # of what is in use, so that a point can be dragged outwards
_COLOURS = ("#ff6b6b", "#6bdc8b", "#6ba8ff")


class Histogram(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    dragged = Signal(tuple, bool)  # the two points, and whether the mouse has let go

    def __init__(self) -> None:
        super().__init__()
        self.ci.setContentsMargins(6, 0, 14, 0)
        self.setToolTip("Drag the lines to set what is shown as black and as white")
        self.plot = add_plot(self, "Raw values; drag black and white")
        self.plot.hideAxis("left")
        self.bars = [self.plot.plot(stepMode="center") for _ in _COLOURS]
        self.black, self.white = (self._add_point(colour) for colour in ("#8a919e", "#ffffff"))
        self._span, self._least_gap = (0.0, 1.0), 1.0

    def _add_point(self, colour: str) -> pg.InfiniteLine:
        line = pg.InfiniteLine(movable=True, pen=pg.mkPen(colour, width=2), hoverPen=pg.mkPen("#ffc857", width=4))
        line.addMarker("o", 0.92, 9)
        line.setCursor(Qt.CursorShape.SizeHorCursor)
        line.sigDragged.connect(lambda: self._tell(line, False))
        line.sigPositionChangeFinished.connect(lambda: self._tell(line, True))
        line.hide()
        self.plot.addItem(line)
        return line

    def _tell(self, line: pg.InfiniteLine, is_finished: bool) -> None:
        """Emit the two points. One cannot pass the other."""
        if line is self.black:
            line.setValue(min(line.value(), self.white.value() - self._least_gap))
        else:
            line.setValue(max(line.value(), self.black.value() + self._least_gap))
        digits = max(-math.floor(math.log10(self._least_gap)), 0)
        self.dragged.emit(tuple(round(float(point.value()), digits) for point in (self.black, self.white)), is_finished)

    def show_frame(self, frame: Frame, tone: Tone, spread: Spread) -> None:
        is_float = frame.pixel_format.bits == 32
        if not (self.black.moving or self.white.moving):
            self._choose_span(min(tone.black, spread.low), max(tone.white, spread.high), frame)
            for line, value in ((self.black, tone.black), (self.white, tone.white)):
                line.setValue(value)
                line.show()
        low, high = self._span
        self._least_gap = (high - low) / 1000 if is_float else 2.0
        # Whole numbers need bins of a whole width, or the counts would form a comb.
        width, low = (
            ((high - low) / _BINS, low) if is_float else (math.ceil((high - low) / _BINS), math.floor(low) - 0.5)
        )
        edges = low + width * np.arange(math.ceil((high - low) / width) + 1)
        samples = sample(frame).astype(np.float32)
        counts = np.array(
            [
                cv2.calcHist([samples], [channel], None, [len(edges) - 1], [edges[0], edges[-1]]).ravel()
                for channel in range(samples.shape[2])
            ]
        )
        for number, bars in enumerate(self.bars):
            bars.setVisible(number < len(counts))
            if number < len(counts):
                pen = _COLOURS[number] if len(counts) > 1 else "#d0d4dc"
                bars.setData(edges, counts[number] / max(counts.max(), 1), pen=pen)

    def _choose_span(self, low: float, high: float, frame: Frame) -> None:
        """Set the axis. It stays for as long as it will do, since the axis is slow to draw."""
        margin = _MARGIN * (high - low)
        wanted = low - margin, high + margin
        if frame.pixel_format.bits < 32:
            wanted = max(wanted[0], min(low, 0)), min(wanted[1], max(high, frame.white_level))
        lacks = max(self._span[0] - wanted[0], wanted[1] - self._span[1])
        if (
            lacks > margin / 2
            or low < self._span[0]
            or high > self._span[1]
            or np.ptp(self._span) > 1.5 * np.ptp(wanted)
        ):
            self._span = wanted
            self.plot.setRange(xRange=wanted, yRange=(0, 1.05), padding=0.02)
