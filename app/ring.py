"""The bounded buffer between capture and denoising."""

import threading
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class RingBuffer(Generic[Item]):
    """First in, first out. When it is full the oldest item goes, and is counted in `dropped`."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.dropped = capacity, 0
        self._items: deque[Item] = deque()
        self._changed = threading.Condition()
        self._closed = False

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item, wait: bool = False) -> None:
        """With `wait`, room is waited for and nothing is dropped until the buffer is closed."""
        with self._changed:
            self._changed.wait_for(lambda: not wait or self._closed or len(self._items) < self.capacity)
            while len(self._items) >= self.capacity:
                self._items.popleft()
                self.dropped += 1
            self._items.append(item)
            self._changed.notify_all()

    def get(self) -> Item | None:
        """Waits for an item. None means closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            self._changed.notify_all()
            return self._items.popleft() if self._items else None

    def close(self, discard: bool = False) -> None:
        with self._changed:
            if discard:
                self.dropped += len(self._items)
                self._items.clear()
            self._closed = True
            self._changed.notify_all()
