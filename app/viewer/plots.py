"""Motion, exposure and gain over time."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from ..pipeline.capturing import TracePoint

_LIVE_SPAN_S = 10.0
_TRACES = (("Motion, px a frame", "#5cc8ff", 1.0), ("Exposure, ms", "#ffc857", 1e-3), ("Gain, dB", "#ff7a90", 1.0))


def add_plot(view: pg.GraphicsLayoutWidget, title: str) -> pg.PlotItem:
    plot = view.addPlot(enableMenu=False)
    plot.setTitle(title, size="9pt", justify="left")
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    plot.disableAutoRange()
    plot.getAxis("left").setWidth(28)
    for side in ("left", "bottom"):
        plot.getAxis(side).setStyle(maxTickLevel=0)
    return plot


class Plots(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.ci.setContentsMargins(6, 0, 10, 0)
        self._plots = [add_plot(self, title) for title, _, _ in _TRACES]
        self.curves = [
            plot.plot(pen=colour, connect="finite", autoDownsample=True)
            for plot, (_, colour, _) in zip(self._plots, _TRACES, strict=True)
        ]
        self.markers = [plot.addLine(x=0, pen="w") for plot in self._plots]
        self._tops = [0.0] * len(_TRACES)
        self._span_s = 0.0, 0.0
        self.mark(None)

    def show_trace(self, trace: Sequence[TracePoint], live: bool) -> None:
        """A live trace ends at time zero, so that the axes, which are slow to draw, stay as they are."""
        table = np.array(trace, float).reshape(-1, len(TracePoint._fields))
        times_s = table[:, 0] - (table[-1, 0] if live and len(table) else 0)
        span_s = (-_LIVE_SPAN_S, 0.0) if live else (0.0, max(times_s.max(initial=0), 0.1))
        shown = times_s >= span_s[0]
        for number, (plot, curve, (_, _, factor)) in enumerate(zip(self._plots, self.curves, _TRACES, strict=True)):
            values = table[shown, number + 1] * factor
            known = np.isfinite(values)
            curve.setData(*((times_s[shown], values) if known.any() else ([], [])))
            top = max(values[known].max(initial=0), 1.0)
            if not self._tops[number] / 3 < top <= self._tops[number] or span_s != self._span_s:
                self._tops[number] = 1.2 * top
                plot.setRange(xRange=span_s, yRange=(0, self._tops[number]), padding=0.02)
        self._span_s = span_s

    def mark(self, time_s: float | None) -> None:
        for marker in self.markers:
            marker.setVisible(time_s is not None)
            marker.setValue(time_s or 0)
