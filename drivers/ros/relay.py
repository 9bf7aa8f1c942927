"""The child process that holds the node. It passes serialised messages on, and knows nothing of what they mean.

It runs under the Python of the user's ROS, which may be 3.10 and has nothing of ours: so it stands alone.
"""

import importlib
import os
import pickle
import queue
import sys
import threading
from typing import Any

_DEPTH = 4
_COUNTING_S, _ANSWER_S = 0.1, 10.0
_sending = threading.Lock()


def send(pipe: Any, *message: object) -> None:
    with _sending:
        try:
            pickle.dump(message, pipe, protocol=5)
            pipe.flush()
        except OSError:  # the application has gone
            os._exit(1)


def first_line(error: BaseException) -> str:
    return (str(error).strip() or repr(error)).splitlines()[0]


def message_type(kind: str) -> Any:
    package, _, name = kind.rpartition("/")
    return getattr(importlib.import_module(package.replace("/", ".")), name)


def plain(value: Any) -> Any:
    """A parameter's value in built-in types."""
    return value if value is None or isinstance(value, (bool, int, float, str)) else list(value)


class Relay:
    """Each public method is a command."""

    def __init__(self, pipe: Any, node: Any) -> None:
        self._pipe, self._node = pipe, node
        self._publishers: dict[str, Any] = {}
        self._heard: set[str] = set()
        self._answers: queue.SimpleQueue[tuple[str, dict[str, Any]]] = queue.SimpleQueue()
        self._consequences: dict[str, Any] = {}
        self._is_following = False
        node.create_timer(_COUNTING_S, self._look_around)

    def advertise(self, topic: str, kind: str) -> None:
        from rclpy.qos_overriding_options import QoSOverridingOptions

        overrides = QoSOverridingOptions.with_default_policies()
        publisher = self._node.create_publisher(message_type(kind), topic, _DEPTH, qos_overriding_options=overrides)
        self._publishers[topic] = publisher
        send(self._pipe, "done", publisher.topic_name)

    def publish(self, topic: str, data: bytes) -> None:
        self._publishers[topic].publish(data)

    def subscribe(self, topic: str, kind: str, is_reliable: bool) -> None:
        from rclpy.qos import qos_profile_sensor_data
        from rclpy.qos_overriding_options import QoSOverridingOptions

        try:
            events = importlib.import_module("rclpy.event_handler")
        except ImportError:  # Humble
            events = importlib.import_module("rclpy.qos_event")
        subscription = self._node.create_subscription(
            message_type(kind),
            topic,
            lambda data: send(self._pipe, "message", topic, bytes(data)),
            _DEPTH if is_reliable else qos_profile_sensor_data,
            event_callbacks=events.SubscriptionEventCallbacks(
                message_lost=lambda lost: send(self._pipe, "message", topic, lost.total_count_change)
            ),
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
            raw=True,
        )
        send(self._pipe, "done", subscription.topic_name)

    def declare(self, parameters: list[tuple[str, Any, str, bool]]) -> None:
        from rcl_interfaces.msg import ParameterDescriptor

        for name, value, description, is_fixed in parameters:
            # Of any type, so that 2 will do for 2.0, and a word for a number that is not set.
            descriptor = ParameterDescriptor(description=description, read_only=is_fixed, dynamic_typing=True)
            self._node.declare_parameter(name, value, descriptor, ignore_override=True)
        ours = {name for name, *_ in parameters}
        self._node.add_on_set_parameters_callback(lambda new: self._ask([each for each in new if each.name in ours]))
        send(self._pipe, "done", "")

    def answer(self, refusal: str, consequences: dict[str, Any]) -> None:
        self._answers.put((refusal, consequences))

    def _ask(self, parameters: list[Any]) -> Any:
        from rcl_interfaces.msg import SetParametersResult

        if self._is_following or not parameters:
            return SetParametersResult(successful=True)
        while not self._answers.empty():  # one that came too late
            self._answers.get()
        send(self._pipe, "set", {each.name: plain(each.value) for each in parameters})
        try:
            refusal, consequences = self._answers.get(timeout=_ANSWER_S)
        except queue.Empty:
            refusal, consequences = "Shutterwise does not answer", {}
        self._consequences.update(consequences)
        return SetParametersResult(successful=not refusal, reason=refusal)

    def _look_around(self) -> None:
        """Tell which topics have subscribers, and let parameters follow those that have been set."""
        from rclpy.parameter import Parameter

        heard = {topic for topic, each in self._publishers.copy().items() if each.get_subscription_count()}
        if heard != self._heard:
            self._heard = heard
            send(self._pipe, "heard", heard)
        if self._consequences:
            self._is_following = True
            self._node.set_parameters([Parameter(name, value=value) for name, value in self._consequences.items()])
            self._is_following, self._consequences = False, {}


def spin(pipe: Any, executor: Any) -> None:
    try:
        executor.spin()
    except Exception as error:
        send(pipe, "ended", first_line(error))


def main(name: str, namespace: str, *ros_args: str) -> None:
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # for whatever ROS prints
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions
    except Exception as error:
        send(pipe, "missing", first_line(error))
        return
    try:
        rclpy.init(args=["shutterwise", *ros_args], signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node(name, namespace=namespace)
    except Exception as error:
        send(pipe, "ended", first_line(error))
        return
    relay, executor = Relay(pipe, node), SingleThreadedExecutor()
    executor.add_node(node)
    (spinner := threading.Thread(target=spin, args=(pipe, executor), daemon=True)).start()
    # No public call lists what was given for parameters that are not declared yet.
    given = {name: plain(parameter.value) for name, parameter in node._parameter_overrides.items()}
    send(pipe, "ready", node.get_fully_qualified_name(), rclpy.get_rmw_implementation_identifier(), given)
    while True:
        try:
            command, *arguments = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):
            break
        try:
            getattr(relay, command)(*arguments)
        except Exception as error:
            send(pipe, "ended" if command == "publish" else "refused", first_line(error))
    executor.shutdown()
    spinner.join(1)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
