"""Which raw frames a take needs that keeps only its pictures: those that have none, to make it afterwards."""

from collections import deque

from shutterwise.core import Frame
from shutterwise.core.denoiser import CONTEXT_FRAMES, MAX_LOOK_AHEAD
from shutterwise.core.stacking.moments import picture_number

_LATE_S = 3.0


def patience_s(frame_rate_hz: float) -> float:
    """The longest that a frame's picture is waited for."""
    return _LATE_S + (MAX_LOOK_AHEAD + 2) / frame_rate_hz


class Sparing:
    """Frames and pictures both come in order. With `merges`, a picture stands for all the frames of its period."""

    def __init__(self, frame_rate_hz: float, merges: bool) -> None:
        self._rate_hz, self._merges = frame_rate_hz, merges
        self._pictures: deque[int] = deque()
        self._has_pictures = True
        self._last, self._context = -1, -1  # the moment of the last frame, and how many more are to be kept

    def note_picture(self, frame: Frame | None) -> None:
        """Note that this frame's picture is on the disk; or with None, that no more will be."""
        if frame:
            self._pictures.append(self._moment_of(frame))
        self._has_pictures = frame is not None

    def can_tell(self, frame: Frame, newest_ns: int) -> bool:
        """Whether its picture has been written, or will not be in time."""
        is_answered = bool(self._pictures) and self._pictures[-1] >= self._moment_of(frame)
        is_late = newest_ns - frame.timestamp_ns > 1e9 * patience_s(self._rate_hz)
        return is_answered or is_late or not self._has_pictures

    def needs(self, frame: Frame) -> bool:
        """A few frames after one with no picture are needed too, to lend it their detail."""
        moment = self._moment_of(frame)
        while self._pictures and self._pictures[0] < moment:
            self._pictures.popleft()
        self._context, self._last = self._context - (moment != self._last), moment
        if not (self._pictures and self._pictures[0] == moment):
            self._context = CONTEXT_FRAMES
        return self._context >= 0

    def _moment_of(self, frame: Frame) -> int:
        return picture_number(frame.timestamp_ns, self._rate_hz) if self._merges else frame.timestamp_ns
