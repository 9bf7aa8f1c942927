"""One output of a pipeline, with its own queue and thread."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, Literal, TypeAlias

import numpy as np

from shutterwise.core import Denoised, Frame
from shutterwise.core.arrays import Pixels
from shutterwise.drivers.budget import Share
from shutterwise.drivers.channel import Channel

Kind: TypeAlias = Literal["raw", "picture", "loss", "notice"]
Policy: TypeAlias = Literal["queue", "newest", "direct"]


class Subscription:
    """An output. `missed` counts the frames and pictures that it had no time for or raised on. `error` is its first."""

    def __init__(
        self, name: str, handlers: Mapping[Kind, Callable[[Any], object]], policy: Policy, backlog_frames: int, *,
        writable: bool, waits: bool, report: Callable[["Subscription", Exception], None],
    ) -> None:  # fmt: skip
        self.name, self._handlers, self._policy, self._report = name, handlers, policy, report
        self._protect = np.copy if writable else read_only
        self._waits, self._failed = waits and policy == "queue", 0
        self._streams = max(len({"raw", "picture"} & handlers.keys()), 1)
        self._most_frames = self._streams * (1 if policy == "newest" else backlog_frames)
        self._queue: Channel[tuple[Kind, object]] = Channel(Share.OUTPUTS, self._most_frames)
        self._is_cancelled, self._unanswered, self._busy_since_s = False, 0, 0.0
        self.error: Exception | None = None
        # A daemon, since nothing can end a call that does not return.
        self._thread = threading.Thread(target=self._run, name=f"shutterwise-{name}", daemon=True)

    @property
    def missed(self) -> int:
        return self._queue.dropped + self._failed

    def cancel(self) -> None:
        """Make no more calls to the output. Any thread may cancel, its own too."""
        self._is_cancelled = True
        self._queue.close()

    def _offer(self, kind: Kind, item: object, size_bytes: int) -> bool:
        """Queue or deliver an item, and say whether the output takes this kind."""
        if kind not in self._handlers or (queue := self._queue).is_closed:
            return False
        if self._policy == "direct":
            self._deliver(kind, item)
            return True
        with queue.changed:
            if not self._thread.ident:
                self._thread.start()
            if self._policy == "newest":
                queue.drop(lambda waiting: waiting[0] == kind)
            elif size_bytes and not (self._waits or queue.has_room(size_bytes)):
                queue.most_frames = self._streams  # a queue bridges a hiccup; under lasting overload it only delays
            (queue.wait_and_put if self._waits and size_bytes else queue.put)((kind, item), size_bytes)
        return True

    def _stop_waiting(self) -> None:
        """Hold nobody up from now on, and miss what there is no time for."""
        with (queue := self._queue).changed:
            self._waits = False
            queue.most_frames += 2  # for whoever waits now
            queue.changed.notify_all()

    def _has_settled(self, patience_s: float) -> bool:
        """Whether it has had all that it will get. One that is stuck for too long is given up, unless it `waits`."""
        with self._queue.changed:
            is_stuck = self._busy_since_s and time.perf_counter() - self._busy_since_s > patience_s and not self._waits
            if is_stuck and not self._queue.is_closed:
                self._failed += self._unanswered
                self._queue.drop()
                self.cancel()
            return bool(is_stuck) or not (self._busy_since_s or (len(self._queue) and not self._is_cancelled))

    def _close(self) -> None:
        self._queue.close()
        if self._thread.ident and not self._busy_since_s:
            self._thread.join()

    def _run(self) -> None:
        while True:
            with (queue := self._queue).changed:
                self._busy_since_s = 0
                if not queue.frames:
                    queue.most_frames = self._most_frames
                if not (waiting := queue.get()) or self._is_cancelled:
                    queue.forget_while(lambda _: True)
                    return
                self._busy_since_s, self._unanswered = time.perf_counter(), waiting[0] in ("raw", "picture")
            self._deliver(*waiting)

    def _deliver(self, kind: Kind, item: object) -> None:
        try:
            self._handlers[kind](with_arrays(item, self._protect))
        except Exception as error:
            self._failed += kind in ("raw", "picture")
            if not self.error:
                self.error = error
                self._report(self, error)


def read_only(pixels: Pixels) -> Pixels:
    view = pixels.view()
    view.flags.writeable = False
    return view


def with_arrays(item: Any, change: Callable[[Pixels], Pixels]) -> Any:
    """A frame or a result whose arrays have all been through `change`. Anything else comes back as it is."""
    if not isinstance(item, Frame | Denoised):
        return item
    parts = {field.name: getattr(item, field.name) for field in fields(item)}
    for name, part in parts.items():
        parts[name] = change(part) if isinstance(part, np.ndarray) else with_arrays(part, change)
    return type(item)(**parts)
