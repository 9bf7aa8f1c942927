"""The one kind of bounded queue."""

import math
import threading
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .budget import Share

Item = TypeVar("Item")
_MOST_NOTES = 100_000
_channels: "dict[Share, tuple[weakref.ref[Channel[Any]], ...]]" = dict.fromkeys(Share, ())
_joining = threading.Lock()


class Channel(Generic[Item]):
    """A queue between threads. It holds at most `most_frames`, within its `share` of the budget.

    An item with a size is a frame. One without is a note, such as a loss, which keeps its turn and is never dropped
    for a frame's sake. `on_drop` may give a note in place of a frame that goes. `changed` guards all of it.
    """

    def __init__(
        self, share: Share, most_frames: float = math.inf, on_drop: Callable[[Item], Item] | None = None
    ) -> None:
        self.most_frames, self._share, self._on_drop = most_frames, share, on_drop
        self.frames = self.held_bytes = self.dropped = 0
        self.changed, self.is_closed = threading.Condition(), False
        self._items: deque[tuple[Item, int]] = deque()
        self._passed: deque[Item] = deque(maxlen=_MOST_NOTES)  # notes from before a frame that was dropped
        with _joining:
            _channels[share] = (*(other for other in _channels[share] if other() is not None), weakref.ref(self))

    def __len__(self) -> int:
        return len(self._passed) + len(self._items)

    @property
    def limit_bytes(self) -> float:
        """What the other channels of its share leave, but at least an equal part, so that none can starve it."""
        others = [held for each in _channels[self._share] if (other := each()) is not self and (held := _held(other))]
        return max(self._share.size_bytes - sum(others), self._share.size_bytes / (len(others) + 1))

    def has_room(self, size_bytes: int) -> bool:
        """An empty channel has room for any frame."""
        return not self.frames or (self.frames < self.most_frames and self.held_bytes + size_bytes <= self.limit_bytes)

    def put(self, item: Item, size_bytes: int = 0) -> None:
        """Add an item. The oldest frames make room for it, and are counted in `dropped`."""
        with self.changed:
            while (size_bytes and not self.has_room(size_bytes)) or len(self._items) >= _MOST_NOTES:
                oldest, its_bytes = self._pop()
                self.dropped += its_bytes > 0
                if not its_bytes or self._on_drop:
                    self._passed.append(self._on_drop(oldest) if its_bytes and self._on_drop else oldest)
            self._items.append((item, size_bytes))
            self.frames, self.held_bytes = self.frames + (size_bytes > 0), self.held_bytes + size_bytes
            self.changed.notify_all()

    def offer(self, item: Item, size_bytes: int) -> bool:
        """Add a frame if there is room for it, and say whether there was."""
        with self.changed:
            if fits := self.has_room(size_bytes):
                self.put(item, size_bytes)
            return fits

    def wait_and_put(self, item: Item, size_bytes: int) -> None:
        """Add a frame once there is room for it, or the channel is closed."""
        with self.changed:
            self.changed.wait_for(lambda: self.is_closed or self.has_room(size_bytes))
            self.put(item, size_bytes)

    def get(self, timeout_s: float | None = None) -> Item | None:
        """The oldest item. None means that the time is up, or that the channel is closed and empty."""
        with self.changed:
            self.changed.wait_for(lambda: len(self) or self.is_closed, timeout_s)
            self.changed.notify_all()
            return self._passed.popleft() if self._passed else self._pop()[0] if self._items else None

    def oldest(self) -> Item | None:
        with self.changed:
            return self._passed[0] if self._passed else self._items[0][0] if self._items else None

    def items(self) -> list[Item]:
        with self.changed:
            return [*self._passed, *(item for item, _ in self._items)]

    def forget_while(self, is_stale: Callable[[Item], bool]) -> None:
        with self.changed:
            while len(self) and is_stale(self._passed[0] if self._passed else self._items[0][0]):
                self.get()

    def drop(self, matches: Callable[[Item], bool] = lambda item: True) -> list[Item]:
        """Take out these frames, wherever they wait, and count them in `dropped`."""
        with self.changed:
            gone = []
            for item, size_bytes in [self._pop() for _ in range(len(self._items))]:
                if size_bytes and matches(item):
                    gone.append(item)
                else:
                    self.put(item, size_bytes)
            self.dropped += len(gone)
            self.changed.notify_all()
            return gone

    def close(self) -> None:
        """Let nobody wait from now on. What is inside can still be had."""
        with self.changed:
            self.is_closed = True
            self.changed.notify_all()

    def _pop(self) -> tuple[Item, int]:
        _, size_bytes = oldest = self._items.popleft()
        self.frames, self.held_bytes = self.frames - (size_bytes > 0), self.held_bytes - size_bytes
        return oldest


def _held(channel: Channel[Any] | None) -> int:
    return 0 if channel is None else channel.held_bytes
