"""Lowers the denoiser's effort when it cannot keep up with the camera, and raises it again when it can.

A step saves about an eighth of the time, so the best that a load allows often lies between two efforts. A frame or two
may wait, and that lets the effort alternate between them, slowly. For low delay none may wait, so it is the load
alone that counts, and room is kept for the frames that take longer than most.
"""

import math

_STEP = 0.88  # the share of the time that is left by one step down, roughly
_SETTLING_FRAMES = 5
_FULL_LOAD, _EASY_LOAD, _CATCHING_UP_LOAD, _IDLE_LOAD = 0.99, 0.9, 0.8, 0.4
_LONGEST_FRAME = 2.5  # in periods; more than that is a hiccup, which says nothing of the frames to come
_BEHIND_FRAMES = 2
_LOW_DELAY_SHARE = 0.6  # of a period, that a frame may take on average
_CATCHING_UP_FRAMES = 30  # in which a backlog is to be worked off
_FIRST_PATIENCE_FRAMES, _LONGEST_PATIENCE_FRAMES, _TRIAL_FRAMES = 6, 48, 30


class Governor:
    """Chooses the effort. It `is_pressed` while time is worth saving; that does not waver, so results come evenly."""

    def __init__(self, deepest_cut: int, low_delay: bool = False) -> None:
        self._low_delay = low_delay
        self.cut, self.is_pressed, self._deepest_cut = 0, False, deepest_cut
        self._load = 0.0  # the smoothed share of a frame period that a frame takes
        self._frames_at_cut = self._easy_frames = self._long_frames = 0
        self._patience_frames = _FIRST_PATIENCE_FRAMES
        self._on_trial = False

    @property
    def is_overloaded(self) -> bool:
        """Whether even the lowest effort is too slow, so that frames which wait will never be caught up with."""
        return self.cut == self._deepest_cut and self._frames_at_cut >= 2 * _SETTLING_FRAMES and self._load > 1

    def update(self, busy_s: float, period_s: float, backlog_frames: int) -> int:
        """The cut for the next frame, given how long this one took and how many are waiting."""
        self._learn(busy_s / period_s / (_LOW_DELAY_SHARE if self._low_delay else 1))
        self._easy_frames = self._easy_frames + 1 if self._load < _EASY_LOAD and backlog_frames <= 1 else 0
        self.is_pressed = self.cut > 0 or self._load > (_IDLE_LOAD if self.is_pressed else _CATCHING_UP_LOAD)
        if self._on_trial and self._frames_at_cut > _TRIAL_FRAMES:
            self._on_trial, self._patience_frames = False, _FIRST_PATIENCE_FRAMES
        bearable = max(_FULL_LOAD - max(backlog_frames - _BEHIND_FRAMES, 0) / _CATCHING_UP_FRAMES, _CATCHING_UP_LOAD)
        behind = (self._low_delay or backlog_frames >= _BEHIND_FRAMES) and self._load > bearable
        if behind and self._frames_at_cut >= _SETTLING_FRAMES and self.cut < self._deepest_cut:
            if self._on_trial:  # the last step up was a mistake: wait longer before the next
                self._patience_frames = min(2 * self._patience_frames, _LONGEST_PATIENCE_FRAMES)
            self._step(min(max(_steps_between(self._load, bearable), 1), self._deepest_cut - self.cut))
        elif self._easy_frames >= self._patience_frames and self.cut > 0:
            self._step(-min(max(_steps_between(_EASY_LOAD, self._load), 1), self.cut))
        return self.cut

    def _learn(self, load: float) -> None:
        self._long_frames = self._long_frames + 1 if load > _LONGEST_FRAME else 0
        if self._long_frames in (1, 2):
            load = max(self._load, 1)
        self._frames_at_cut += 1
        self._load += (load - self._load) / min(self._frames_at_cut, 12)

    def _step(self, change: int) -> None:
        self.cut += change
        self._frames_at_cut = self._easy_frames = 0
        self._on_trial = change < 0


def _steps_between(higher_load: float, lower_load: float) -> int:
    """How many steps of effort part two loads: rounded down, since one too many costs more than one too few."""
    return math.floor(math.log(max(lower_load, 1e-3) / higher_load, _STEP))
