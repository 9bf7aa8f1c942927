"""Footage on disk, as a camera."""

import time
from dataclasses import replace

from shutterwise.core import Frame, Limits
from shutterwise.core.toning import Light

from .camera import Camera, CameraInfo, EndOfStream
from .files.footage import Footage
from .files.stamps import resolved
from .recordings.recording import Recording

_LONGEST_PAUSE_S = 1.0


class Playback(Camera):
    """Plays footage: at its own pace if `realtime`, and waiting for a slow reader either way."""

    is_live = False

    def __init__(self, footage: Footage, realtime: bool = True) -> None:
        filmed_by = (
            footage.camera
            if isinstance(footage, Recording)
            else CameraInfo("", "", linear=footage.facts.light.is_linear)
        )
        info = replace(filmed_by, spec=str(footage.path), name=resolved(footage.path).name)
        limits = Limits(frame_period_us=1e6 / footage.frame_rate_hz)
        if rate_hz := footage.picture_rate_hz:
            limits = Limits(
                frame_period_us=1e6 / rate_hz, shortest_period_us=min(limits.frame_period_us, 1e6 / rate_hz)
            )
        super().__init__(info, limits)
        self._footage, self._realtime = footage, realtime
        self._reader = footage.frames()
        self._next = next(self._reader, None)  # so that a file that cannot be read fails here
        self._due_s = 0.0
        self._warned = 0
        self._ending: Exception = EndOfStream()
        self._pass_warnings_on()
        if not footage.states_rate:
            self.notify(f"{footage.path} states no rate, so it plays at {footage.frame_rate_hz:g} frames/s.")

    def _pass_warnings_on(self) -> None:
        for warning in self._footage.warnings[self._warned :]:
            self.notify(warning)
            self._warned += 1

    def read(self, timeout_s: float = 1.0) -> Frame | None:
        self._pass_warnings_on()
        if (frame := self._next) is None:
            raise self._ending
        early_s = self._due_s - time.perf_counter()
        time.sleep(min(max(early_s, 0), timeout_s))
        if early_s > timeout_s:
            return None
        try:
            self._next = next(self._reader, None)
        except Exception as error:  # the frame in hand is good, and comes first
            self._next, self._ending = None, error
        if self._next and self._realtime:
            pause_s = min(max((self._next.timestamp_ns - frame.timestamp_ns) / 1e9, 0), _LONGEST_PAUSE_S)
            self._due_s = max(
                self._due_s + pause_s, time.perf_counter() - pause_s if self._due_s else time.perf_counter() + pause_s
            )
        return replace(frame, host_time_ns=time.perf_counter_ns())

    def close(self) -> None:
        self._reader.close()
        self._next = None


def light_of(camera: Camera) -> Light:
    """What is known of its values, for showing them."""
    return camera._footage.facts.light if isinstance(camera, Playback) else Light.of_camera(camera.info.linear)
