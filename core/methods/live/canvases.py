"""Which canvas a frame goes into, and is made from. There is one, but for the few frames around a new start."""

from collections.abc import Iterator

from ...analysis.records import Analysed
from ...analysis.window import FrameWindow
from .canvas import Canvas, Sheets
from .efforts import Effort

HEAD_START_FRAMES = 8  # of an epoch's canvas, so that it does not start from nothing
_CUT = 0.45  # the share of the picture that must be hidden from one frame to the next


class Canvases:
    """A cut, or a light that changes most of the scene, starts a new canvas. The frames before it keep the old one."""

    def __init__(self, window: FrameWindow, look_ahead: int, minds_blur: bool) -> None:
        self._window, self._look_ahead, self._minds_blur = window, look_ahead, minds_blur
        self._stock = Sheets(window.context.layout)
        self._by_epoch: dict[int, list[Canvas]] = {}  # oldest first

    def __iter__(self) -> Iterator[Canvas]:
        return (canvas for canvases in self._by_epoch.values() for canvas in canvases)

    def add(self, analysed: Analysed, effort: Effort) -> None:
        """Add a frame for the epoch of the one that is due; and near the end of that, for the next too."""
        epochs, due = self._window.epochs, max(analysed.number - self._look_ahead, self._window.context.first_number)
        for ended in self._by_epoch.pop(epochs.of(due) - 1, ()):
            ended.close()
        for epoch in range(epochs.of(due), epochs.of(analysed.number + HEAD_START_FRAMES) + 1):
            canvases = self._by_epoch.setdefault(epoch, [])
            if not canvases or self._is_cut(canvases[-1], analysed, effort):
                canvases.append(Canvas(self._window, self._stock, self._minds_blur, analysed.number))
                canvases[-1].add(analysed, effort)
            while len(canvases) > 1 and canvases[1].first <= due:
                canvases.pop(0).close()

    def of(self, analysed: Analysed) -> Canvas:
        canvases = self._by_epoch[self._window.epochs.of(analysed.number)]
        return next(canvas for canvas in reversed(canvases) if canvas.first <= analysed.number)

    @staticmethod
    def _is_cut(canvas: Canvas, analysed: Analysed, effort: Effort) -> bool:
        """Add the frame, and say whether the canvas would have next to none of it."""
        return canvas.add(analysed, effort) > _CUT
