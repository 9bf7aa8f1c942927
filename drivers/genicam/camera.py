"""A GenICam camera as the application sees it: a host process that is replaced whenever the camera is lost."""

import queue
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from shutterwise.core import Frame, Limits

from ..camera import Camera, CameraError, CameraInfo, Feature
from ..children import Message
from ..notices import link_fault, link_restored
from ..options import CameraOptions
from ..resuming import FrameQueue, Lateness
from .child import Child
from .discovery import Found

Edits: TypeAlias = tuple[tuple[str, str], ...]  # of features, in order
_WIRE = "wire"  # whichever inputs it reaches
_RETRY_S = 1.0
_REPLY_S = 30.0


class GenICamCamera(Camera):
    """A camera in a child process. While it opens, `tell` hears of trouble with the link, on another thread."""

    def __init__(self, found: Found, options: CameraOptions, tell: Callable[[str], None] | None = None) -> None:
        super().__init__(CameraInfo(found.spec, found.name, found.serial, linear=True), Limits())
        self._found, self._options, self._tell_state = found, options, tell or self.notify
        self.trigger = None if (options.trigger or "off").lower() in ("off", "software") else _WIRE
        self._frames = FrameQueue(300, self._losses.append)
        self._lateness = Lateness(self.notify)
        self._facts: dict[str, str] = {}
        self._state = ""
        self.edits: Edits = ()  # made again whenever the camera comes back
        self._undo: list[Any] = []  # outlives a host that crashes, so that the next one can restore the settings
        self._colour: object = None  # and so does what the first found of the camera's colours
        self._earlier_faults: Counter[str] = Counter()
        self._told: set[str] = set()
        self._last_request: tuple[float, float] | None = None
        self._sensor_limit_hz: float | None = None
        self._states: queue.SimpleQueue[str | None] = queue.SimpleQueue()  # None for opened, else why it ended
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._asking = threading.Lock()
        self._closing, self._streaming = threading.Event(), threading.Event()
        self._open_by_any_route()
        self._tell_state = self.notify
        self._keeper = threading.Thread(target=self._keep, name="shutterwise-reconnect", daemon=True)
        self._keeper.start()

    def read(self, timeout_s: float = 1.0) -> Frame | None:
        if frame := self._frames.get(timeout_s):
            self._lateness.note(frame)
        return frame

    def request(self, exposure_us: float, gain_db: float) -> None:
        if self.limits.exposure_us is None:
            super().request(exposure_us, gain_db)
        self._last_request = float(exposure_us), float(gain_db)
        self._child.send("request", *self._last_request)

    def limit_sensor_rate(self, rate_hz: float) -> bool:
        limits = self.limits
        if can_slow := bool(limits.exposure_us and limits.exposure_us.maximum > 0.9 * limits.frame_period_us):
            self._sensor_limit_hz = rate_hz
            self._child.send("rate", rate_hz)
        return can_slow and limits.shortest_period_us is not None

    def features(self) -> list[Feature]:
        return list(self._ask("features"))

    def present_values(self, names: Sequence[str]) -> dict[str, tuple[str, bool]]:
        """Of these features, each with whether it can be written. It is far quicker than `features`."""
        return dict(self._ask("values", *names))

    def describe(self) -> dict[str, str]:
        return {"driver": self._route.name} | self._facts

    def set_feature(self, name: str, value: str) -> None:
        if self._ask("set", name, value):
            self.edits = _with_edit(self.edits, name, value)
        self.journal.info("The feature %s is now %s", name, value)

    def close(self) -> None:
        if not self._closing.is_set():
            self._closing.set()
            self._states.put("closed")
            self._keeper.join()

    def _ask(self, *command: str) -> Any:
        with self._asking:
            while not self._replies.empty():
                self._replies.get()
            if not self._streaming.is_set():
                raise CameraError(f"{self.info.name} is not connected")
            self._child.send(*command)
            try:
                reply = self._replies.get(timeout=_REPLY_S)
            except queue.Empty:
                reply = CameraError(f"{self.info.name} does not answer")
        if isinstance(reply, CameraError):
            raise reply
        return reply

    def _open_by_any_route(self) -> None:
        """A producer may list a camera that it cannot open."""
        failures = {}
        for route in self._found.routes:
            self._route = route
            self._child = self._start_host()
            try:
                if (failure := self._states.get()) is None:
                    return
            except BaseException:
                self._child.close()
                raise
            self._child.close()
            failures[failure] = f"{failure}, with {route.name}"
        reasons = "; ".join(failures.values() if len(failures) > 1 else failures)
        raise CameraError(f"cannot open {self._found.name} {self._found.serial}: {reasons}")

    def _start_host(self) -> Child:
        self._failure = "its driver crashed or hung"
        self._earlier_faults = self.faults.copy()
        command = ("open", self._route, self._found.key, self._options, self._undo, self.edits, self._colour)
        return Child(command, self, self.journal)

    def put(self, message: Message | None, /) -> None:
        """Takes the host's messages, on the thread that reads them."""
        kind, contents = message or ("ended", None)
        if kind == "frame":
            self._frames.put(contents)
        elif kind == "loss":
            self._frames.lose(contents)
        elif kind in ("opened", "limits"):
            self.limits = contents
            if kind == "opened":
                self._streaming.set()
                self._states.put(None)
        elif kind == "faults":
            self.faults = self._earlier_faults + contents
        elif kind == "notice" and contents not in self._told:
            self._told.add(contents)
            self.notify(contents)
        elif kind == "state" and contents != self._state:  # each try to reconnect would say the same
            self._state = contents
            self._tell_state(contents)
        elif kind == "facts":
            self._facts = contents
        elif kind == "time source":
            self.info = replace(self.info, time_source=contents)
        elif kind == "undo":
            self._undo = contents
        elif kind == "colour":
            self._colour = contents
        elif kind == "reply":
            self._replies.put(contents)
        elif kind == "error":
            self._failure = contents
        elif kind == "ended":
            self._streaming.clear()
            self._frames.note_absence(self.limits.sensor_period_us)
            self._replies.put(CameraError(f"{self.info.name} is not connected"))
            self._states.put(self._failure)

    def _keep(self) -> None:
        try:
            self._keep_connected()
        except Exception as error:
            self.journal.exception("Reconnecting failed")
            self._frames.fail(CameraError(f"{self.info.name} cannot be reconnected: {str(error) or repr(error)}"))

    def _keep_connected(self) -> None:
        connected = True
        while (failure := self._states.get()) is None or not self._closing.is_set():
            if failure is None:
                connected, self._state = True, ""
                self.notify(link_restored(f"{self.info.name} is back."))
                if self._sensor_limit_hz:
                    self._child.send("rate", self._sensor_limit_hz)
                if self._last_request:
                    self._child.send("request", *self._last_request)
            else:
                if connected:
                    self.faults = self.faults + Counter({"disconnections": 1})
                    self.notify(link_fault(f"{self.info.name} was lost ({failure}). Capture resumes when it is back."))
                self._child.close()
                connected = False
                if self._closing.wait(_RETRY_S):
                    break
                self._child = self._start_host()
        if not self._child.close() and connected:
            self.notify(f"The driver of {self.info.name} crashed or hung while closing, and was ended.")
        elif not connected:
            self.notify(f"{self.info.name} is still away, so its settings may not have been restored.")


def _with_edit(edits: Edits, name: str, value: str) -> Edits:
    """The edits with one more. It replaces an earlier one of that name, unless it is or follows a selector."""
    start = max((place + 1 for place, (other, _) in enumerate(edits) if other.endswith("Selector")), default=0)
    return (*edits[:start], *(edit for edit in edits[start:] if edit[0] != name), (name, value))
