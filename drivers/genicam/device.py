"""One open camera in harvesters: starting, fetching and closing, each guarded against what real producers do."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from harvesters.core import Callback, ParameterKey, ParameterSet
from harvesters.util.pfnc import dict_by_ints

from shutterwise.core import Range

from .. import pixel_formats
from ..camera import CameraError
from ..control.clock import FrameClock
from ..control.device import Capture
from . import setup
from .nodes import ERRORS, Nodes, Undo

_BUFFERS = 16
_POLL_S = 0.002
_COUNTERS = ("ChunkFrameID", "ChunkFrameCounter", "ChunkFramecounter", "ChunkCounterValue", "ChunkTimestamp")


def ask(source: Any, name: str, default: Any = None) -> Any:
    """A producer may refuse any question about a buffer or a device."""
    try:
        return getattr(source, name)
    except ERRORS:
        return default


class _Calling(Callback):  # type: ignore[misc]
    def __init__(self, function: Callable[[], None]) -> None:
        self._function = function

    def emit(self, context: object = None) -> None:
        self._function()


class GenICamDevice:
    """A `Device`. `tick` is called often while it waits for frames, to show that it is alive."""

    def __init__(
        self,
        harvester: Any,
        device_info: Any,
        undo: Undo,
        faults: Counter[str],
        notify: Callable[[str], None],
        tick: Callable[[], None],
    ) -> None:
        self._faults, self._notify, self._tick = faults, notify, tick
        # Chunks are parsed by hand: an error inside a fetch would lose the buffer for good.
        config = ParameterSet(
            {ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False, ParameterKey.NUM_BUFFERS_FOR_FETCH_CALL: _BUFFERS}
        )
        self._acquirer = harvester.create(device_info, config=config)
        self._acquirer.add_callback(self._acquirer.Events.INCOMPLETE_BUFFER, _Calling(self._note_incomplete))
        self.nodes = Nodes(self._acquirer.remote_device.node_map, undo)
        self.clock = FrameClock(faults, lambda: ask(self._acquirer.data_streams[0], "num_underrun", 0))
        self._chunk_counters: list[object] = []
        self._chunks_on = False
        self._told: set[str] = set()
        self.period_s, self.gain_is_db = 1 / 30, False
        self.exposure_name: str | None = None
        self.gain_name: str | None = None
        self.software_trigger = False
        self._triggered_s = 0.0

    def start(self, frame_rate_hz: float | None) -> None:
        self.exposure_name = setup.exposure_node(self.nodes)
        self.gain_name, self.gain_is_db = setup.gain_node(self.nodes)
        self._chunks_on = bool(self.nodes.read("ChunkModeActive"))
        self._asked_format = pixel_formats.standard_name(self.nodes.read("PixelFormat") or "")
        self._tick_hz = ask(self._acquirer.device, "timestamp_frequency") or self.nodes.read(
            "GevTimestampTickFrequency"
        )
        self._acquirer.start()
        self.period_s = 1 / frame_rate_hz if frame_rate_hz else self._measure_period_s()

    def stop(self) -> None:
        self._acquirer.stop()

    def close(self) -> None:
        for step in (self.stop, self.nodes.restore, self._acquirer.destroy):
            with suppress(*ERRORS):
                step()

    def exposure_range_us(self) -> Range | None:
        return self.nodes.range(self.exposure_name) if self.exposure_name else None

    def gain_range(self) -> Range | None:
        return self.nodes.range(self.gain_name) if self.gain_name else None

    def write_exposure(self, exposure_us: float) -> float:
        return self.nodes.write_number(self.exposure_name or "", exposure_us)

    def write_gain(self, gain: float) -> float:
        return self.nodes.write_number(self.gain_name or "", gain)

    def capture(self, timeout_s: float) -> Capture | None:
        self._tick()
        if self.software_trigger and time.perf_counter() - self._triggered_s >= self.period_s:
            self._triggered_s = time.perf_counter()
            self.nodes.find("TriggerSoftware").execute()
        # Raw, because harvesters' own decoding keeps line padding and breaks on some formats. Zero would mean for ever.
        buffer = self._acquirer.try_fetch(timeout=max(timeout_s, _POLL_S), is_raw=True)
        if isinstance(buffer, list):
            raise CameraError("cameras with several data streams are not supported")
        if buffer is None:
            return None
        try:
            return self._unpack(buffer, time.perf_counter())
        finally:
            buffer.parent.queue_buffer(buffer)

    def _measure_period_s(self) -> float:
        times_ns: list[int] = []
        deadline_s = time.perf_counter() + 2
        while len(times_ns) < 6 and time.perf_counter() < deadline_s:
            if capture := self.capture(0.05):
                times_ns.append(capture.timestamp_ns)
        return max(float(np.median(np.diff(times_ns))) / 1e9, 1e-4) if len(times_ns) > 1 else 1.0

    def _unpack(self, buffer: Any, fetched_s: float) -> Capture | None:
        width, height = ask(buffer, "width"), ask(buffer, "height")
        if width is None or height is None:
            width, height = self.nodes.read("Width"), self.nodes.read("Height")
        if not width or not height:
            self._lose(buffer, "empty frames")
            return None
        code = ask(buffer, "pixel_format")
        name = pixel_formats.standard_name(dict_by_ints.get(code, f"0x{code:08X}")) if code else self._asked_format
        if self._asked_format not in ("", name):
            self._tell_once(f"The camera is set to {self._asked_format} but sends {name}: using {name}.")
        data = np.frombuffer(buffer.raw_buffer, np.uint8)[
            ask(buffer, "image_offset", 0) : ask(buffer, "size_filled") or None
        ]
        try:
            pixels, pixel_format = pixel_formats.decode(
                name, data, pixel_formats.Geometry(width, height, ask(buffer, "padding_x", 0))
            )
        except pixel_formats.ShortBuffer:
            self._lose(buffer, "incomplete frames")
            return None
        place = self.clock.place(ask(buffer, "frame_id"), self._timestamp_ns(buffer), fetched_s)
        return Capture(pixels, pixel_format, *place, *self._read_chunks(buffer))

    def _note_incomplete(self) -> None:
        # harvesters does not say which buffer it was, but the event that brought it still knows.
        event = next(iter(self._acquirer._new_buffer_event_monitor_dict.values()))
        self._lose(ask(event, "buffer"), "incomplete frames")

    def _lose(self, buffer: Any, fault: str) -> None:
        self._faults[fault] += 1
        self.clock.lose(buffer and ask(buffer, "frame_id"), "incomplete", time.perf_counter())

    def _timestamp_ns(self, buffer: Any) -> int | None:
        if time_ns := ask(buffer, "timestamp_ns"):
            return int(time_ns)
        return int(ticks * 10**9 // self._tick_hz) if self._tick_hz and (ticks := ask(buffer, "timestamp")) else None

    def _read_chunks(self, buffer: Any) -> tuple[float | None, float | None]:
        if not self._chunks_on:
            return None, None
        try:
            # harvesters' public way to this decodes the picture first, and reuses the layout of an earlier frame.
            self._acquirer._has_attached_chunk = False
            self._acquirer._update_chunk_data(buffer=buffer, is_manual=True)
        except ERRORS:
            self._faults["unreadable chunks"] += 1
            self._tell_once(
                "The camera's chunk data cannot be read: exposure and gain come from the history of requests."
            )
            return None, None
        # The nodes keep the last frame's values when a buffer has no chunks, so a counter must have moved.
        before, self._chunk_counters = self._chunk_counters, [self.nodes.read(name) for name in _COUNTERS]
        if self._chunk_counters == before or all(value is None for value in self._chunk_counters):
            return None, None
        exposure_us = self.nodes.read("ChunkExposureTime")
        if exposure_us is None or not 0 < exposure_us < 1e9:
            return None, None
        gain = self.nodes.read(*(("ChunkGainAll",) if self.gain_name == "GainRaw" else ("ChunkGain",)))
        return float(exposure_us), None if gain is None else float(gain)

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._notify(text)
