"""Lowers the denoiser's effort when it cannot keep up with the camera, and raises it again when it can."""

import math

_STEP = 0.88  # the share of the time that is left by one step down, roughly
_SETTLING_FRAMES = 5
_FULL_LOAD, _EASY_LOAD, _IDLE_LOAD = 0.97, 0.83, 0.4
_BEHIND_FRAMES = 2
_CATCHING_UP_FRAMES = 30  # in which a backlog is to be worked off
_FIRST_PATIENCE_FRAMES, _LONGEST_PATIENCE_FRAMES = 15, 900


class Governor:
    def __init__(self, deepest_cut: int) -> None:
        self.cut, self._deepest_cut = 0, deepest_cut
        self._load = 0.0  # the smoothed share of a frame period that a frame takes
        self._frames_at_cut = self._easy_frames = 0
        self._patience_frames = _FIRST_PATIENCE_FRAMES
        self._on_trial = self._pressed = False

    @property
    def is_overloaded(self) -> bool:
        """Whether even the lowest effort is too slow, so that frames which wait will never be caught up with."""
        return self.cut == self._deepest_cut and self._frames_at_cut >= 2 * _SETTLING_FRAMES and self._load > 1

    @property
    def is_pressed(self) -> bool:
        """Whether time is short enough to be worth saving. It does not waver, so results come at an even pace."""
        return self._pressed

    def update(self, busy_s: float, period_s: float, backlog_frames: int) -> int:
        """After each frame: how long it took, and how many are waiting. Returns the cut for the next."""
        self._frames_at_cut += 1
        self._load += (busy_s / period_s - self._load) / min(self._frames_at_cut, 12)
        self._easy_frames = self._easy_frames + 1 if self._load < _EASY_LOAD and backlog_frames <= 1 else 0
        self._pressed = self.cut > 0 or self._load > (_IDLE_LOAD if self._pressed else _EASY_LOAD)
        if self._on_trial and self._frames_at_cut > 10 * _FIRST_PATIENCE_FRAMES:
            self._on_trial, self._patience_frames = False, _FIRST_PATIENCE_FRAMES
        bearable = max(_FULL_LOAD - max(backlog_frames - _BEHIND_FRAMES, 0) / _CATCHING_UP_FRAMES, _EASY_LOAD)
        behind = backlog_frames >= _BEHIND_FRAMES and self._load > bearable
        if behind and self._frames_at_cut >= _SETTLING_FRAMES and self.cut < self._deepest_cut:
            if self._on_trial:  # the last step up was a mistake: wait longer before the next
                self._patience_frames = min(2 * self._patience_frames, _LONGEST_PATIENCE_FRAMES)
            self._step(min(max(round(math.log(bearable / self._load, _STEP)), 1), self._deepest_cut - self.cut))
        elif self._easy_frames >= self._patience_frames and self.cut > 0:
            self._step(-1)
        return self.cut

    def _step(self, change: int) -> None:
        self.cut += change
        self._frames_at_cut = self._easy_frames = 0
        self._on_trial = change < 0
