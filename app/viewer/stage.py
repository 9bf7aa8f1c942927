"""The pictures with all that goes with them, from a running camera or from a file."""

from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHBoxLayout, QProgressBar, QSplitter, QVBoxLayout, QWidget

from shutterwise.core import Frame, Look
from shutterwise.core.focus import FocusAid
from shutterwise.core.look import Tone
from shutterwise.core.spread import Spread, SteadySpread
from shutterwise.core.toning import Light, tone_for
from shutterwise.drivers.playback import light_of

from ..pipeline.pipeline import Pipeline
from ..settings.settings import Settings
from .histogram import Histogram
from .panes import AIM, Panes
from .plots import Plots
from .rendering import Still, describe
from .review import Contents, FrameRequest, Review
from .session import Newest
from .status import Banner
from .timeline import Timeline
from .widgets import plain_label


class Stage(QSplitter):
    """Draws frames. `still` is what is shown, with that `tone`. It `is_waiting` while a file's frame is not ready."""

    levels_set = Signal(tuple)

    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Vertical)
        self.banner, self.panes, self.readout, self.timeline = Banner(), Panes(), plain_label(elastic=True), Timeline()
        self.plots, self.histogram = Plots(), Histogram()
        self.focus, self.graphs = (
            QProgressBar(format="Focus: %p% of the sharpest so far, in what is in view"),
            QWidget(),
        )
        self._focus_aid: FocusAid | None = None
        self.still: Still | None = None
        self.tone, self.marks_clipping, self.is_waiting = Tone.plain(1), False, False
        self._spread, self._steady = Spread(0, 1), SteadySpread()
        self._result: object = None  # what a live still was made from
        self._place: object = None  # the series and position of a file's still
        self._drawn: object = None
        self._dragged_levels: tuple[float, float] | None = None
        self._lay_out()
        self.panes.outdated.connect(self.redraw)
        self.histogram.dragged.connect(self._drag_levels)

    def _lay_out(self) -> None:
        pictures, graphs = QWidget(), self.graphs
        self.focus.hide()
        column, row = QVBoxLayout(pictures), QHBoxLayout(graphs)
        for layout in (column, row):
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(2 * (layout is column))
        for widget in (self.banner, self.panes, self.focus, self.readout, self.timeline):
            column.addWidget(widget, int(widget is self.panes))
        row.addWidget(self.plots, 5)
        row.addWidget(self.histogram, 2)
        for view in (self.panes, self.plots, self.histogram):
            view.setAcceptDrops(False)  # so that the window gets them
        self.readout.setIndent(10)
        self.addWidget(pictures)
        self.addWidget(graphs)
        self.setStretchFactor(0, 1)
        self.setSizes([440, 170])

    def redraw(self) -> None:
        self._drawn = None

    def aid_focusing(self, is_on: bool) -> None:
        self._focus_aid = FocusAid() if is_on else None
        self.focus.setVisible(is_on)

    def set_bare(self, is_bare: bool) -> None:
        """Show only the pictures, and what must not be missed."""
        self.panes.set_bare(is_bare)
        for widget in (self.graphs, self.readout):
            widget.setVisible(not is_bare)

    def clear(self) -> None:
        self.still = self._result = self._place = self._drawn = None
        self._steady, self.is_waiting = SteadySpread(), False
        self.aid_focusing(bool(self._focus_aid))
        self.timeline.shut()
        self.plots.mark(None)
        self.plots.show()
        self.panes.clear_pictures()
        self.panes.set_contents(has_weights=True)

    def begin_review(self, contents: Contents) -> None:
        self.clear()
        self.plots.show_trace(contents.trace, live=False)
        self.plots.setVisible(bool(contents.trace))
        self.timeline.open(contents.series, contents.counts, contents.denoised is not None, contents.marks)

    def show_live(self, pipeline: Pipeline, live: Newest, look: Look) -> None:
        if not (newest := live.raw):
            return
        # Until there is a result, and after the denoiser has failed, raw alone is shown.
        result = None if pipeline.error or self.panes.view == AIM else live.result
        if (result or newest) is not self._result or not self.still:
            self._result, self.still = result or newest, Still.of(result) if result else Still(newest)
            self._spread = self._steady.follow(self.still.raw)
            self._follow_focus(newest)
        self._draw(self.still, look, light_of(pipeline.camera))

    def show_review(self, review: Review, contents: Contents, settings: Settings) -> None:
        timeline = self.timeline
        series = contents.series[number := timeline.series.currentIndex()]
        light, first = series.facts.light, contents.first.pixel_format
        needs_spread = not light.is_graded or first.is_bayer or first.bits >= 16 or settings.look.levels == "stretch"
        request = FrameRequest(
            number, timeline.slider.value(), settings if timeline.again.isChecked() else None, needs_spread
        )
        still, self.is_waiting = review.still_for(request)
        timeline.may_advance = not self.is_waiting
        # While other settings are being tried on it, the frame stays as it was.
        if still and not (self.is_waiting and request[:2] == self._place):
            if still is not self.still:
                self.still, self._place = still, request[:2]
                is_again = request.settings is not None
                self.panes.set_contents(is_again, series.facts.video.pixel_aspect, is_again or contents.has_raw)
                timeline.show_time(still.raw, contents.first)
                self._follow_focus(still.raw)
                self.plots.mark(contents.trace[request.position].time_s if contents.trace else None)
            self._spread = review.spreads.get(series.place.channel) or Spread(0, still.raw.white_level)
        if self.still:
            self._draw(self.still, settings.look, light)

    def show_figures(self) -> None:
        if self.still:
            self.histogram.show_frame(self.still.raw, self.tone, self._spread)
        self.readout.setText(describe(self.still, self.panes.cursor_px) if self.still else "")

    def _follow_focus(self, raw: Frame) -> None:
        if self._focus_aid:
            self._focus_aid.update(raw, self.panes.visible_area)
            self.focus.setValue(round(100 * self._focus_aid.share))

    def _draw(self, still: Still, look: Look, light: Light) -> None:
        look = replace(look, levels=self._dragged_levels or look.levels)
        self.tone = tone_for(look, light, still.raw, self._spread)
        if self._drawn != (drawn := (still, self.tone, self.marks_clipping)):
            self._drawn = drawn
            self.panes.show_still(*drawn)

    def _drag_levels(self, levels: tuple[float, float], is_finished: bool) -> None:
        self._dragged_levels = None if is_finished else (levels[0], levels[1])
        if is_finished:
            self.levels_set.emit(levels)
