"""The pictures: up to three panes that zoom and pan as one."""

from fractions import Fraction
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal

from shutterwise.core.arrays import Pixels
from shutterwise.core.look import Tone

from . import rendering
from .rendering import Cutout, Still

SIDE_BY_SIDE, WIPE, REMOVED, AIM = VIEWS = ("Side by side", "Wipe", "Removed noise", "Newest raw")
_TITLES = {
    SIDE_BY_SIDE: ("Raw", "Denoised", "Weight map: share borrowed"),
    WIPE: ("Raw | denoised",),
    REMOVED: ("Denoised", f"Removed noise, {rendering.REMOVED_GAIN} times"),
    AIM: ("Newest raw frame, with no delay",),
}
_GAP_PX, _BAR_PX = 4, 44
_MARK = "#ffc857"


class _Pane(pg.ViewBox):  # type: ignore[misc]
    """One picture. Dragging pans, unless a region is being drawn."""

    dragged = Signal(QRectF, bool)

    def __init__(self) -> None:
        super().__init__(lockAspect=True, invertY=True, enableMenu=False, defaultPadding=0)
        self.disableAutoRange()
        self.draws_region = False
        self.image = pg.ImageItem(axisOrder="row-major")
        self.outline = pg.PlotCurveItem(pen=pg.mkPen(_MARK, width=2))
        self.addItem(self.image)
        self.addItem(self.outline)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if self.draws_region and event.button() == Qt.MouseButton.LeftButton:
            event.accept()
            corners = self.mapToView(event.buttonDownPos()), self.mapToView(event.pos())
            self.dragged.emit(QRectF(*corners).normalized(), event.isFinish())
        else:
            super().mouseDragEvent(event, axis)


class Panes(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    region_drawn = Signal(tuple)
    outdated = Signal()  # only what is on the screen is drawn, so a change of view needs the pictures again

    def __init__(self) -> None:
        super().__init__()
        self.ci.setContentsMargins(6, 0, 6, 6)
        self.ci.setSpacing(_GAP_PX)
        self.panes = [_Pane() for _ in range(3)]
        self._titles = [pg.LabelItem(justify="left") for _ in self.panes]
        self.colour_bar = pg.ColorBarItem(
            (0, 1), width=10, colorMap=pg.colormap.get("viridis"), interactive=False, colorMapMenu=False
        )
        self.colour_bar.getAxis("right").setWidth(28)
        self._weight_colours = pg.colormap.get("viridis").getLookupTable(nPts=256)
        self.wipe = pg.InfiniteLine(movable=True, pen=pg.mkPen(_MARK, width=2))
        self.wipe.sigDragged.connect(self.outdated)
        for changed in (self.panes[0].sigRangeChanged, self.panes[0].sigResized):
            changed.connect(lambda *_: self.outdated.emit())
        self.panes[0].addItem(self.wipe)
        self.cursor_px: tuple[int, int] | None = None
        self._size = 0, 0
        self._fits, self._has_weights, self._pixel_aspect = True, True, 1.0
        for pane in self.panes:
            pane.sigRangeChangedManually.connect(lambda _, pane=pane: self._follow(pane))
            pane.sigResized.connect(self._keep_in_step)
            pane.dragged.connect(self._draw_region)
        self.scene().sigMouseMoved.connect(self._track_cursor)
        self.set_view(SIDE_BY_SIDE)
        self.sigDeviceRangeChanged.connect(self._share_width)

    @property
    def _shown_titles(self) -> tuple[str, ...]:
        return _TITLES[self.view][: 3 if self._has_weights else 2]

    def set_contents(self, has_weights: bool, pixel_aspect: Fraction | None = None) -> None:
        """Say what there is to show. A pane that would stay empty takes no room."""
        if (has_weights, float(pixel_aspect or 1)) != (self._has_weights, self._pixel_aspect):
            self._has_weights, self._pixel_aspect = has_weights, float(pixel_aspect or 1)
            for pane in self.panes:
                pane.setAspectLocked(ratio=self._pixel_aspect)
            self.set_view(self.view)

    def set_view(self, view: str) -> None:
        self.view = view
        self.ci.clear()
        for column, (pane, label) in enumerate(zip(self.panes, self._titles, strict=True)):
            shown = column < len(self._shown_titles)
            if shown:
                label.setText(_TITLES[view][column])
                self.ci.addItem(label, 0, column)
                self.ci.addItem(pane, 1, column)
        if len(self._shown_titles) == 3:
            self.ci.addItem(self.colour_bar, 1, 3)
        self.wipe.setVisible(view == WIPE)
        self._share_width()
        self.outdated.emit()

    def _share_width(self) -> None:
        """Make the panes equally wide, whatever their titles: others would show different scales."""
        count = len(self._shown_titles)
        width = (self.viewport().width() - 12 - _GAP_PX * count - _BAR_PX * (count == 3)) // count
        for column in range(len(self.panes)):
            self.ci.layout.setColumnFixedWidth(column, max(width, 1) if column < count else 0)

    def show_still(self, still: Still, tone: Tone, marks_clipping: bool) -> None:
        height, width = still.raw.pixels.shape[:2]
        if (width, height) != self._size:
            self._size = width, height
            self.wipe.setBounds((0, width))
            self.wipe.setValue(width / 2)
            self.fit()
        first = self.panes[0]
        visible = first.viewRect()
        zoom = first.width() * self.devicePixelRatioF() / visible.width()
        if not (
            cutout := Cutout.of(still.raw, (visible.left(), visible.top(), visible.right(), visible.bottom()), zoom)
        ):
            self.clear_pictures()
            return
        left, top, right, bottom = cutout.area
        for pane, picture in zip(self.panes, self._pictures(still, tone, marks_clipping, cutout), strict=False):
            if picture is None:
                pane.image.clear()
            else:
                colours = self._weight_colours if pane is self.panes[2] else None
                pane.image.setImage(picture, autoLevels=False, levels=None, lut=colours)
                pane.image.setRect(left, top, right - left, bottom - top)

    def _pictures(self, still: Still, tone: Tone, marks_clipping: bool, cutout: Cutout) -> list[Pixels | None]:
        if self.view == AIM or not still.denoised:
            return [rendering.picture(still.raw, tone, cutout, marks_clipping), None, None]
        denoised = rendering.picture(still.denoised, tone, cutout, marks_clipping)
        if self.view == REMOVED:
            return [denoised, rendering.removed(still.raw, still.denoised, tone, cutout)]
        raw, (left, _, right, _) = rendering.picture(still.raw, tone, cutout, marks_clipping), cutout.area
        if self.view == WIPE:
            return [rendering.wiped(raw, denoised, (self.wipe.value() - left) * cutout.size[0] / (right - left))]
        return [raw, denoised, rendering.weights(still, cutout)]

    def clear_pictures(self) -> None:
        for pane in self.panes:
            pane.image.clear()

    def show_region(self, region: tuple[float, float, float, float] | None) -> None:
        left, top, width, height = region or (0, 0, 0, 0)
        for pane in self.panes:
            pane.outline.setData(left + width * np.array([0, 1, 1, 0, 0]), top + height * np.array([0, 0, 1, 1, 0]))
            pane.outline.setVisible(region is not None)

    def start_drawing_region(self) -> None:
        self.setCursor(Qt.CursorShape.CrossCursor)
        for pane in self.panes:
            pane.draws_region = True

    def fit(self) -> None:
        self._fits = True
        self._keep_in_step()

    def actual_size(self) -> None:
        """Zoom to one pixel of the frame to one of the screen."""
        first = self.panes[0]
        area = QRectF(QPointF(), first.size() * self.devicePixelRatioF())
        area.moveCenter(first.viewRect().center())
        first.setRange(area, padding=0)
        self._follow(first)

    def _follow(self, leader: _Pane) -> None:
        self._fits = False
        for pane in self.panes:
            if pane is not leader:
                pane.setRange(leader.viewRect(), padding=0)

    def _keep_in_step(self) -> None:
        area = QRectF(0, 0, *self._size) if self._fits else self.panes[0].viewRect()
        if not area.isEmpty():
            for pane in self.panes:
                pane.setRange(area, padding=0)

    def _draw_region(self, area: QRectF, finished: bool) -> None:
        whole = area.intersected(QRectF(0, 0, *self._size)).toRect()
        region = whole.x(), whole.y(), whole.width(), whole.height()
        self.show_region(region)
        if finished:
            self.unsetCursor()
            for pane in self.panes:
                pane.draws_region = False
            self.region_drawn.emit(region)

    def _track_cursor(self, position: QPointF) -> None:
        self.cursor_px = None
        for pane in self.panes:
            if pane.scene() and pane.sceneBoundingRect().contains(position):
                point = pane.mapSceneToView(position)
                self.cursor_px = int(point.x() // 1), int(point.y() // 1)
