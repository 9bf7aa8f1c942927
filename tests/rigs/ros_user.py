"""A ROS program such as a user would write. It runs under ROS's Python, and evaluates each line that it is given."""

import json
import sys
import threading
import time
import zlib
from collections import defaultdict

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from sensor_msgs.msg import CameraInfo, Image

rclpy.init()
node = rclpy.create_node("user")
heard = defaultdict(list)


def facts_of(message):
    header = message.header
    facts = {"stamp_ns": header.stamp.sec * 10**9 + header.stamp.nanosec, "frame_id": header.frame_id}
    if isinstance(message, DiagnosticArray):
        (status,) = message.status
        return facts | {"level": ord(status.level), "message": status.message} | {v.key: v.value for v in status.values}
    facts["size"] = message.width, message.height
    if isinstance(message, CameraInfo):
        roi = message.roi
        region = roi.x_offset, roi.y_offset, roi.width, roi.height, roi.do_rectify
        return facts | {"k": list(message.k), "d": list(message.d), "roi": region, "binning": message.binning_x}
    values = np.frombuffer(message.data, "<u2" if "16" in message.encoding else "u1").astype(float)
    grain = float(np.abs(values[6:] - values[:-6]).mean())
    return facts | {"encoding": message.encoding, "crc": zlib.crc32(message.data), "grain": grain}


def listen(*topics):
    for topic in topics:
        kind = Image if "image" in topic else CameraInfo if "info" in topic else DiagnosticArray
        node.create_subscription(kind, topic, lambda message, topic=topic: heard[topic].append(facts_of(message)), 10)


def call(kind, service, **request):
    client = node.create_client(kind, service)
    for _ in range(10):  # an answer is lost if the server has not yet found the client
        assert client.wait_for_service(30)
        future, deadline_s = client.call_async(kind.Request(**request)), time.monotonic() + 3
        while time.monotonic() < deadline_s:
            if future.done():
                return future.result()
            time.sleep(0.01)
    raise TimeoutError(service)


def set_parameter(name, value, of="/camera/shutterwise"):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    (result,) = call(SetParameters, f"{of}/set_parameters", parameters=parameters).results
    return result.successful or result.reason


def get_parameter(name, of="/camera/shutterwise"):
    return parameter_value_to_python(call(GetParameters, f"{of}/get_parameters", names=[name]).values[0])


def drive(topic):
    """Be a driver of a flat, noisy scene, with stamps of its own."""
    publisher, random, stamps_ns = node.create_publisher(Image, topic, 10), np.random.default_rng(0), iter(range(10**9))

    def publish():
        image = Image(
            width=96, height=64, step=288, encoding="bgr8", data=random.integers(80, 120, 64 * 288, "u1").tobytes()
        )
        image.header.frame_id = "theirs"
        image.header.stamp.sec, image.header.stamp.nanosec = divmod(10**9 + 50_000_000 * next(stamps_ns), 10**9)
        publisher.publish(image)

    node.create_timer(0.05, publish)


threading.Thread(target=rclpy.spin, args=[node], daemon=True).start()
for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
