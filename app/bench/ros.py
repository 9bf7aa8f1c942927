"""What a ROS subscriber gets from the node, and when."""

import os
import time
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from shutterwise.core import Denoised, Frame, Limits, ShutterwiseError
from shutterwise.drivers import Camera, CameraInfo, CameraOptions, Simulator
from shutterwise.drivers.bags.storage import Message
from shutterwise.drivers.ros.images import Image
from shutterwise.drivers.ros.link import Link
from shutterwise.drivers.ros.messages import IMAGE

from ..pipeline.group import PipelineGroup
from ..ros.node import RosNode
from ..settings.settings import Settings
from .speed import endless

SIZES = ((320, 240), (1440, 1080))
_RATE_HZ, _SETTLING_FRAMES = 30, 90
_LARGEST_LIVE_PX = 640 * 480  # beyond that, simulating would take the node's time
_TOPICS = ("image_raw", "image_denoised")


class _Loop(Camera):
    """A short clip without end. Each exposure has just ended when its frame comes."""

    def __init__(self, size: tuple[int, int]) -> None:
        super().__init__(CameraInfo("loop", "Loop", linear=True), Limits(frame_period_us=1e6 / _RATE_HZ))
        self._frames, self._index = endless("Mono8", size), 0
        self._start: tuple[int, int] | None = None

    def read(self, timeout_s: float = 1.0) -> Frame:
        host_ns, utc_ns = self._start = self._start or (time.perf_counter_ns(), time.time_ns())
        frame, since_ns = next(self._frames), self._index * 10**9 // _RATE_HZ
        time.sleep(max(host_ns + since_ns - time.perf_counter_ns(), 0) / 1e9)
        self._index += 1
        times = {
            "host_time_ns": host_ns + since_ns,
            "utc_ns": utc_ns + since_ns - round(500 * (frame.exposure_us or 0)),
        }
        return replace(frame, index=self._index - 1, timestamp_ns=since_ns, **times)  # type: ignore[arg-type]

    def close(self) -> None:
        pass


def delivery_table(
    settings: Settings, sizes: tuple[tuple[int, int], ...], count: int, python: str | None
) -> Iterator[str]:
    yield "| Size | Topic | Made a second | Arrived whole | Delay ms, median | 95% | Most |"
    yield "|---" * 7 + "|"
    for size in sizes:
        yield from _rows(replace(settings, low_delay=True), size, count, python)


def _rows(settings: Settings, size: tuple[int, int], count: int, python: str | None) -> Iterator[str]:
    """The subscriber is a node in a process of its own. Its delay includes handing each image back to this one."""
    made: dict[str, dict[int, int]] = {topic: {} for topic in _TOPICS}  # checksums by stamp
    heard: dict[str, dict[int, tuple[int, int]]] = {topic: {} for topic in _TOPICS}  # and times of arrival

    def note(topic: str, item: Frame | Denoised) -> None:
        frame = item.frame if isinstance(item, Denoised) else item
        if _SETTLING_FRAMES <= frame.index < _SETTLING_FRAMES + count:
            made[topic][frame.utc_ns or 0] = zlib.adler32(np.ascontiguousarray(item.pixels).data)

    def hear(topic: str, data: bytes | int) -> None:
        if isinstance(data, bytes):
            arrival_ns, image = time.time_ns(), Image(Message(topic, IMAGE, "cdr", 0, data))
            heard[topic][image.stamp_ns] = zlib.adler32(image.pixels.data), arrival_ns

    is_live, namespace = size[0] * size[1] <= _LARGEST_LIVE_PX, f"/shutterwise_bench_{os.getpid()}"
    with (
        RosNode(["--ros-args", "-r", f"__ns:={namespace}"], python=python) as node,
        closing(Link("subscriber", namespace, python=python)) as subscriber,
        Simulator(CameraOptions(size=size, pixel_format="Mono8")) if is_live else _Loop(size) as camera,
    ):
        node.publish(group := PipelineGroup([camera], settings))
        for topic in _TOPICS:
            subscriber.subscribe(topic, IMAGE, partial(hear, topic), is_reliable=True)
        (pipeline,) = group.pipelines
        pipeline.subscribe(raw=partial(note, _TOPICS[0]), picture=partial(note, _TOPICS[1]))
        with group:
            time.sleep((_SETTLING_FRAMES + count) / _RATE_HZ + 1)
        if failure := node.failure or subscriber.failure or pipeline.error:
            raise ShutterwiseError(f"the run failed: {failure}")
    for topic in _TOPICS:
        whole = [stamp for stamp, checksum in made[topic].items() if heard[topic].get(stamp, [None])[0] == checksum]
        delays_ms = [(heard[topic][stamp][1] - stamp) / 1e6 for stamp in whole] or [np.nan]
        figures = f"{len(made[topic]) * _RATE_HZ / count:.1f}", f"{len(whole)} of {len(made[topic])}"
        spread = (f"{each:.0f}" for each in np.percentile(delays_ms, (50, 95, 100)))
        yield f"| {' | '.join((f'{size[0]}x{size[1]}', topic, *figures, *spread))} |"
