"""The pictures: up to three panes that zoom and pan as one."""

from fractions import Fraction
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal

from shutterwise.core import Frame
from shutterwise.core.arrays import Pixels
from shutterwise.core.look import Tone

from . import rendering
from .arranging import BAR_PX, TITLE_PX, arrange
from .rendering import Cutout, Still

SIDE_BY_SIDE, WIPE, REMOVED, AIM, DENOISED = VIEWS = ("Side by side", "Wipe", "Removed noise", "Newest raw", "Denoised")
_TITLES = {
    SIDE_BY_SIDE: ("Raw", "Denoised", "Weight map: share borrowed"),
    WIPE: ("Raw | denoised",),
    REMOVED: ("Denoised", f"Removed noise, {rendering.REMOVED_GAIN} times"),
    AIM: ("Newest raw frame, with no delay",),
    DENOISED: ("Denoised",),
}
_MARGIN_PX = 6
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


class Panes(pg.GraphicsView):  # type: ignore[misc]
    """Each shows the whole picture if they `fit`. Otherwise they have one scale and one middle."""

    region_drawn = Signal(tuple)
    outdated = Signal()  # only what is on the screen is drawn, so a change of view needs the pictures again

    def __init__(self) -> None:
        super().__init__()
        self.panes = [_Pane() for _ in range(3)]
        self._titles = [pg.LabelItem(justify="left") for _ in self.panes]
        self.colour_bar = pg.ColorBarItem(
            (0, 1), width=10, colorMap=pg.colormap.get("viridis"), interactive=False, colorMapMenu=False
        )
        self.colour_bar.getAxis("right").setWidth(28)
        self._weight_colours = pg.colormap.get("viridis").getLookupTable(nPts=256)
        self.wipe = pg.InfiniteLine(movable=True, pen=pg.mkPen(_MARK, width=2))
        self.wipe.sigDragged.connect(self.outdated)
        self.panes[0].addItem(self.wipe)
        self.cursor_px: tuple[int, int] | None = None
        self._size = 0, 0
        self._has_weights, self._has_raw, self._pixel_aspect, self._is_bare = True, True, 1.0, False
        self._zoom: tuple[QPointF, float] | None = None  # the middle, and the frame's pixels to one of the screen
        for pane in self.panes:
            pane.sigRangeChangedManually.connect(lambda _, pane=pane: self._follow(pane))
            pane.sigRangeChanged.connect(lambda *_: self.outdated.emit())
            pane.dragged.connect(self._draw_region)
        self.scene().sigMouseMoved.connect(self._track_cursor)
        self.set_view(SIDE_BY_SIDE)
        self.sigDeviceRangeChanged.connect(self._arrange)

    @property
    def visible_area(self) -> tuple[int, int, int, int]:
        """Of the frame, in the largest pane: left, top, right and bottom."""
        area = self._largest.viewRect().intersected(QRectF(0, 0, *self._size)).toRect()
        return area.x(), area.y(), area.x() + area.width(), area.y() + area.height()

    @property
    def _shown_view(self) -> str:
        return self.view if self._has_raw else DENOISED

    @property
    def _shown_panes(self) -> list[_Pane]:
        return self.panes[: min(len(_TITLES[self._shown_view]), 3 if self._has_weights else 2)]

    @property
    def _largest(self) -> _Pane:
        return max(self._shown_panes, key=lambda pane: pane.width())

    def set_contents(self, has_weights: bool, pixel_aspect: Fraction | None = None, has_raw: bool = True) -> None:
        """Say what there is to show. A pane that would stay empty takes no room."""
        if (contents := (has_weights, has_raw, float(pixel_aspect or 1))) != (
            self._has_weights,
            self._has_raw,
            self._pixel_aspect,
        ):
            self._has_weights, self._has_raw, self._pixel_aspect = contents
            for pane in self.panes:
                pane.setAspectLocked(ratio=self._pixel_aspect)
            self._arrange()

    def set_view(self, view: str) -> None:
        self.view = view
        self._arrange()

    def set_bare(self, is_bare: bool) -> None:
        """Leave out the margins, and the title of a single pane."""
        self._is_bare = is_bare
        self._arrange()

    def _arrange(self) -> None:
        panes, margin_px = self._shown_panes, 0 if self._is_bare else _MARGIN_PX
        title_px = 0 if self._is_bare and len(panes) == 1 else TITLE_PX
        room = self.viewport().width() - 2 * margin_px, self.viewport().height() - margin_px
        aspect = self._pixel_aspect * self._size[0] / self._size[1] if all(self._size) else 1
        shown = [*panes, *self._titles[: len(panes) * bool(title_px)], *[self.colour_bar] * (len(panes) == 3)]
        for item in (*self.panes, *self._titles, self.colour_bar):
            if (item in shown) != bool(item.scene()):
                (self.scene().addItem if item in shown else self.scene().removeItem)(item)
        for number, (left, top, width, height) in enumerate(arrange(len(panes), *room, aspect, title_px)):
            panes[number].setGeometry(margin_px + left, top, width, height)
            self._titles[number].setText(_TITLES[self._shown_view][number])
            self._titles[number].setGeometry(margin_px + left, top - TITLE_PX - 2, width, TITLE_PX)
            self.colour_bar.setGeometry(margin_px + left + width, top, BAR_PX, height)
        self.wipe.setVisible(self._shown_view == WIPE)
        self._keep_in_step()
        self.outdated.emit()

    def show_still(self, still: Still, tone: Tone, marks_clipping: bool) -> None:
        height, width = still.raw.pixels.shape[:2]
        if (width, height) != self._size:
            self._size, self._zoom = (width, height), None
            self.wipe.setBounds((0, width))
            self.wipe.setValue(width / 2)
            self._arrange()
        for number, pane in enumerate(self._shown_panes):
            visible = pane.viewRect()
            zoom = pane.width() * self.devicePixelRatioF() / visible.width()
            cutout = Cutout.of(still.raw, (visible.left(), visible.top(), visible.right(), visible.bottom()), zoom)
            if not cutout or (picture := self._picture(number, still, tone, marks_clipping, cutout)) is None:
                pane.image.clear()
                continue
            left, top, right, bottom = cutout.area
            pane.image.setImage(
                picture, autoLevels=False, levels=None, lut=self._weight_colours if number == 2 else None
            )
            pane.image.setRect(left, top, right - left, bottom - top)

    def _picture(self, pane: int, still: Still, tone: Tone, marks_clipping: bool, cutout: Cutout) -> Pixels | None:
        def drawn(frame: Frame) -> Pixels:
            return rendering.picture(frame, tone, cutout, marks_clipping)

        view, (left, _, right, _) = self._shown_view, cutout.area
        if view == AIM or not still.denoised:
            return None if pane else drawn(still.raw)
        if view == WIPE:
            x_px = (self.wipe.value() - left) * cutout.size[0] / (right - left)
            return rendering.wiped(drawn(still.raw), drawn(still.denoised), x_px)
        if view == SIDE_BY_SIDE:
            return rendering.weights(still, cutout) if pane == 2 else drawn(still.denoised if pane else still.raw)
        return rendering.removed(still.raw, still.denoised, tone, cutout) if pane else drawn(still.denoised)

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
        self._zoom = None
        self._keep_in_step()

    def actual_size(self) -> None:
        """Zoom to one pixel of the frame to one of the screen."""
        self._zoom = self._largest.viewRect().center(), self.devicePixelRatioF()
        self._keep_in_step()

    def _follow(self, leader: _Pane) -> None:
        self._zoom = leader.viewRect().center(), leader.viewRect().height() / leader.height()
        self._keep_in_step()

    def _keep_in_step(self) -> None:
        for pane in self._shown_panes if all(self._size) else ():
            area = QRectF(0, 0, *self._size)
            if self._zoom:
                middle, scale = self._zoom
                area = QRectF(0, 0, scale * pane.width() / self._pixel_aspect, scale * pane.height())
                area.moveCenter(middle)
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
