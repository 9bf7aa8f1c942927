"""The application's end of the relay."""

import queue
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from shutterwise.core import InputError, ShutterwiseError

from ..children import ChildProcess, Message

Setter: TypeAlias = Callable[[dict[str, Any]], dict[str, Any]]
_RELAY = Path(__file__).with_name("relay.py")
_REPLY_S, _CLOSING_S = 60.0, 3.0
_PLACE_IN_SOURCE = re.compile(r",? at \S+\.c(pp)?:\d+")
_MISSING = (
    "ROS 2 was not found ({}): source its setup first, as in `source /opt/ros/jazzy/setup.bash`, "
    "or name a Python that has rclpy with --ros-python"
)


class RosError(ShutterwiseError):
    """ROS is not there, refuses something, or has ended."""


class Parameter(NamedTuple):
    name: str
    value: Any
    description: str
    is_fixed: bool


class Link:
    """A node, under the `python` that is named or the first that has `rclpy`.

    `given` holds the parameters from its `ros_args`. `heard` has the topics with a subscriber, and `failure` says why
    it has ended.
    """

    def __init__(self, name: str, namespace: str, ros_args: Sequence[str] = (), python: str | None = None) -> None:
        self._hearers: dict[str, Callable[[bytes | int], None]] = {}
        self._setter: Setter = lambda _: {}
        self.heard: set[str] = set()
        reasons = []
        for each in _pythons(python):
            self._replies: queue.SimpleQueue[Message] = queue.SimpleQueue()
            self.failure: str | None = None
            self._child = ChildProcess("ros", [each, str(_RELAY), name, namespace, *ros_args], self)
            try:
                kind, *facts = self._reply()
            except BaseException:
                self.close()
                raise
            if kind == "ready":
                self.name, self.middleware, self.given = facts
                return
            self.close()
            reasons.append(facts[0])
        raise RosError(_MISSING.format(reasons[-1]))

    def advertise(self, topic: str, kind: str) -> str:
        """Returns the topic's whole name, after remapping."""
        return self._ask("advertise", topic, kind)

    def publish(self, topic: str, data: bytes) -> None:
        """Waits while the middleware does."""
        self._child.send("publish", topic, data)

    def subscribe(self, topic: str, kind: str, hear: Callable[[bytes | int], None], is_reliable: bool = False) -> str:
        """`hear` gets each message's data, and the count of any that were lost on the way. It must not wait."""
        self._hearers[topic] = hear
        return self._ask("subscribe", topic, kind, is_reliable)

    def declare(self, parameters: Sequence[Parameter], setter: Setter) -> None:
        """`setter` takes new values, and gives those that change with them. It refuses by raising `InputError`."""
        self._setter = setter
        self._ask("declare", list(map(tuple, parameters)))

    def close(self) -> None:
        self._child.close(_CLOSING_S)

    def put(self, message: Message | None, /) -> None:
        """Takes the relay's messages, on the thread that reads them."""
        kind, *contents = message or ("ended", "its process has gone")
        if kind == "message":
            self._hearers[contents[0]](contents[1])
        elif kind == "heard":
            self.heard = contents[0]
        elif kind == "set":
            try:
                self._child.send("answer", "", self._setter(contents[0]))
            except InputError as error:
                self._child.send("answer", str(error), {})
        else:
            if kind == "ended":
                self.failure = self.failure or contents[0]
            self._replies.put((kind, *contents))

    def _ask(self, *command: object) -> str:
        self._child.send(*command)
        return str(self._reply()[1])

    def _reply(self) -> Message:
        try:
            reply = self._replies.get(timeout=_REPLY_S)
        except queue.Empty:
            raise RosError("ROS does not answer") from None
        if reply[0] in ("ended", "refused"):
            raise RosError(f"ROS: {_PLACE_IN_SOURCE.sub('', reply[1])}")
        return reply


def _pythons(named: str | None) -> list[str]:
    """Ours first. A ROS from packages is built for the system's own."""
    if named and not shutil.which(named):
        raise InputError(f"there is no Python {named}")
    candidates = [named] if named else [sys.executable, "python3", "/usr/bin/python3"]
    return list(dict.fromkeys(filter(None, map(shutil.which, candidates))))
