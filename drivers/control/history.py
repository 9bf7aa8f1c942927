"""Which of the values written to a control was in force for each frame."""

from collections import deque


class History:
    """A write first shows `delay_frames` after the first frame that arrives after it."""

    def __init__(self, value: float, delay_frames: int) -> None:
        self.delay_frames = delay_frames
        self.last_written = self._value = value
        self._unplaced: deque[tuple[float, float]] = deque()  # time and value
        self._coming: deque[tuple[int, float]] = deque()  # first frame and value
        self._last_number = -1

    def note_write(self, value: float, time_s: float) -> None:
        self.last_written = value
        self._unplaced.append((time_s, value))

    def value_for(self, number: int, arrival_s: float, period_s: float) -> float:
        """The value in force for this frame. Ask for each frame that arrives, in order."""
        while self._unplaced and self._unplaced[0][0] < arrival_s:
            time_s, value = self._unplaced.popleft()
            # Frames that were lost since the write took their part of the delay.
            following = max(number - int((arrival_s - time_s) / period_s), self._last_number + 1)
            self._coming.append((following + self.delay_frames, value))
        while self._coming and self._coming[0][0] <= number:
            self._value = self._coming.popleft()[1]
        self._last_number = number
        return self._value
