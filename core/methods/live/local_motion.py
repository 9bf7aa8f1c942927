"""The motion of each block between the frames in hand. It is found when it is first asked for, and kept."""

from collections.abc import Sequence

from ...analysis.records import Analysed, Step
from ...analysis.window import FrameWindow
from ...arrays import BlockMap
from ...motion.tracking import Motion, extend, local_motion, turn_back


class LocalMotion:
    """Finds and keeps motion. Each call is told where to look: blocks that are not `moving` follow the whole."""

    def __init__(self, window: FrameWindow) -> None:
        self._frames, self._stopwatch = window.frames, window.context.stopwatch
        self._onward: dict[int, tuple[Step, Motion]] = {}  # from each frame to the next, and the step that it rests on

    def forget_up_to(self, number: int) -> None:
        self._onward = {other: known for other, known in self._onward.items() if other > number}

    def back(self, analysed: Analysed, moving: BlockMap) -> Motion:
        """The motion to the frame before; found quickly, if that from there is known."""
        previous = self._frames[analysed.number - 1]
        way = (analysed.view, previous.view, *analysed.step_to(previous), moving)
        there = self._known(previous, analysed)
        with self._stopwatch("motion"):
            return turn_back(*way, there) if there else local_motion(*way)

    def onward(self, analysed: Analysed, moving: Sequence[BlockMap]) -> list[tuple[Analysed, Motion]]:
        """The next frames, each with the motion to it. `moving` is for this frame, and each of those but the last."""
        found: list[tuple[Analysed, Motion]] = []
        for number, its_moving in enumerate(moving, analysed.number):
            source, target = self._frames[number], self._frames[number + 1]
            with self._stopwatch("motion"):
                if not (motion := self._known(source, target)):
                    motion = local_motion(source.view, target.view, *source.step_to(target), its_moving)
                    self._onward[number] = source.step_to(target), motion
                if found:
                    motion = extend(
                        analysed.view, target.view, found[-1][1], motion, (-1) ** (len(found) + 1), moving[0]
                    )
            found.append((target, motion))
        return found

    def _known(self, source: Analysed, target: Analysed) -> Motion | None:
        """The motion that has been found, unless the frames have been analysed anew since."""
        step, motion = self._onward.get(source.number, (None, None))
        return motion if step is target.from_previous else None
