"""Another driver's image topic, as a camera."""

import statistics
import time
from collections import deque
from dataclasses import replace

from shutterwise.core import Frame, InputError, Limits

from ..bags.storage import Message
from ..budget import Share
from ..camera import Camera, CameraError, CameraInfo, Loss
from ..channel import Channel
from .images import Image
from .link import Link
from .messages import COMPRESSED, IMAGE

_WAITING_FRAMES, _INTERVALS = 30, 15
_LONGEST_INTERVAL_NS = 10**10
_KEPT_IMAGES = 64  # more than can wait for the denoiser and be inside it


class TopicCamera(Camera):
    """Opening it waits for two images, which tell the rate. `kind` is its messages' type."""

    def __init__(self, link: Link, topic: str) -> None:
        self.kind = COMPRESSED if topic.endswith("/compressed") else IMAGE
        self._link, self._next_index = link, 0
        self._arrivals: Channel[tuple[int, int, Message]] = Channel(Share.CAPTURE, _WAITING_FRAMES)
        self._images: deque[tuple[int, Image]] = deque(maxlen=_KEPT_IMAGES)
        self._intervals_ns: deque[int] = deque(maxlen=_INTERVALS)
        self._last: Frame | None = None
        self._first: list[Frame] = []
        self.topic = topic
        self.topic = link.subscribe(topic, self.kind, self._hear)
        super().__init__(CameraInfo(f"ros:{self.topic}", self.topic, time_source="arrival"), Limits())

    def wait_for_images(self, timeout_s: float) -> bool:
        if len(self._first) < 2 and (frame := self._next(timeout_s)):
            self._first.append(frame)
        return len(self._first) == 2

    def read(self, timeout_s: float = 1.0) -> Frame | None:
        return self._first.pop(0) if self._first else self._next(timeout_s)

    def image_of(self, frame: Frame) -> Image | None:
        """The message that a frame came in. It and all before it are then forgotten."""
        while self._images and self._images[0][0] <= frame.index:
            index, image = self._images.popleft()
            if index == frame.index:
                return image
        return None

    def close(self) -> None:
        self._arrivals.close()

    def _hear(self, data: bytes | int) -> None:
        if isinstance(data, bytes) and not self._arrivals.is_closed:
            message = Message(self.topic, self.kind, "cdr", time.time_ns(), data)
            self._arrivals.put((self._next_index, time.perf_counter_ns(), message), len(data))
        self._next_index += data if isinstance(data, int) else 1

    def _next(self, timeout_s: float) -> Frame | None:
        if not (arrival := self._arrivals.get(timeout_s)):
            if self._link.failure:
                raise CameraError(f"ROS has ended: {self._link.failure}")
            return None
        index, host_time_ns, message = arrival
        try:
            image = Image(message)
        except InputError as error:
            if not self._last:
                raise CameraError(f"{self.topic} cannot be denoised: {error}") from None
            self._losses.append(Loss(range(index, index + 1), "incomplete", self._last.timestamp_ns))
            return None
        self._images.append((index, image))
        frame = Frame(image.pixels, image.pixel_format, index=index, host_time_ns=host_time_ns, utc_ns=image.stamp_ns)
        self._last = replace(frame, timestamp_ns=self._timestamp_ns(frame))
        return self._last

    def _timestamp_ns(self, frame: Frame) -> int:
        """By the stamps; but by arrival where they stand still or jump, as when a bag starts again."""
        if not (last := self._last):
            return 0
        interval_ns = (frame.utc_ns or 0) - (last.utc_ns or 0)
        if not 0 < interval_ns < _LONGEST_INTERVAL_NS:
            interval_ns = max(frame.host_time_ns - last.host_time_ns, 1)
        self._intervals_ns.append(interval_ns // (frame.index - last.index))
        self.limits = Limits(frame_period_us=max(statistics.median(self._intervals_ns) / 1e3, 1))
        return last.timestamp_ns + interval_ns
