"""Cameras through a GenTL producer and harvesters, guarded against what real producers do."""

import ctypes
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from harvesters.core import Callback, Harvester, ParameterKey, ParameterSet

from ..camera import CameraError
from .nodes import ERRORS, Nodes, printable_text, reason
from .transport import BUFFERS, Delivery, Listed, buffers_at

_POLL_S = 0.002
_ADJUSTING_S = 3.0
_SEARCH_ITS_FOLDER_AND_PATH = 8  # Windows' LOAD_WITH_ALTERED_SEARCH_PATH; by default ctypes leaves PATH out


def _ask(source: Any, name: str, default: Any = None) -> Any:
    """A producer may refuse any question about a buffer or a device."""
    try:
        return getattr(source, name)
    except ERRORS:
        return default


def _listed(info: Any) -> Listed:
    name = " ".join(part for part in (_ask(info, "vendor"), _ask(info, "model")) if part)
    serial = printable_text(_ask(info, "serial_number") or info.id_)
    return Listed(serial, serial, printable_text(name) or "GenICam camera")


class Producer:
    """A `Driver`."""

    def __init__(self, path: str) -> None:
        self._harvester = Harvester()
        self._harvester.add_file(path)
        self._harvester.update()
        if not self._harvester.device_info_list:  # harvesters would only log why a producer does not load
            ctypes.CDLL(path, winmode=_SEARCH_ITS_FOLDER_AND_PATH)

    def cameras(self) -> list[Listed]:
        return [_listed(info) for info in self._harvester.device_info_list]

    def open(self, key: str) -> "GenTLTransport":
        if (
            info := next((info for info in self._harvester.device_info_list if _listed(info).key == key), None)
        ) is None:
            raise CameraError("it is not connected")
        # Chunks are parsed by hand: an error inside a fetch would lose the buffer for good.
        config = {ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False, ParameterKey.NUM_BUFFERS_FOR_FETCH_CALL: BUFFERS}
        try:
            return GenTLTransport(self._harvester.create(info, config=ParameterSet(config)), _ask(info, "tl_type", ""))
        except ERRORS as error:
            raise CameraError(f"{reason(error)} (is another program using it?)") from None

    def close(self) -> None:
        self._harvester.reset()


class _Calling(Callback):  # type: ignore[misc]
    def __init__(self, function: Callable[[], None]) -> None:
        self._function = function

    def emit(self, context: object = None) -> None:
        self._function()


class GenTLTransport:
    """A `Transport`."""

    overruns_are_frames = True

    def __init__(self, acquirer: Any, kind: str) -> None:
        self._acquirer, self.node_map = acquirer, acquirer.remote_device.node_map
        self._incomplete: Delivery | None = None
        acquirer.add_callback(acquirer.Events.INCOMPLETE_BUFFER, _Calling(self._note_incomplete))
        nodes = Nodes(self.node_map, [])
        self.is_gige = kind == "GEV" or nodes.find("GevSCPSPacketSize") is not None
        number = nodes.read("GevCurrentIPAddress")
        self.address = ".".join(map(str, (number & 0xFFFFFFFF).to_bytes(4))) if number else None
        self.tick_hz: int | None = _ask(acquirer.device, "timestamp_frequency")

    def negotiate(self, nodes: Nodes) -> bool:
        """Negotiate the packet size. Each maker has its own nodes for this, on the stream or on the camera."""
        maps = (_ask(stream, "node_map") for stream in self._acquirer.data_streams)
        negotiates = False
        for module in (*(Nodes(node_map, []) for node_map in maps if node_map), nodes):
            module.change("StreamPacketResendEnable", True)
            negotiates = negotiates or module.change("StreamAutoNegotiatePacketSize", True) or _adjusts(module)
        return negotiates

    def start(self, frame_rate_hz: float) -> None:
        self._acquirer.num_buffers = buffers_at(frame_rate_hz)
        self._acquirer.start()

    @contextmanager
    def fetch(self, timeout_s: float) -> Iterator[Delivery | None]:
        self._incomplete = None
        # Raw, because harvesters' own decoding keeps line padding and breaks on some formats. Zero would mean for ever.
        buffer = self._acquirer.try_fetch(timeout=max(timeout_s, _POLL_S), is_raw=True)
        if isinstance(buffer, list):
            raise CameraError("cameras with several data streams are not supported")
        if buffer is None:
            yield self._incomplete
            return
        try:
            picture = slice(_ask(buffer, "image_offset", 0), _ask(buffer, "size_filled") or None)
            yield Delivery(
                frame_id=_ask(buffer, "frame_id"),
                data=np.frombuffer(buffer.raw_buffer, np.uint8)[picture],
                width=_ask(buffer, "width"),
                height=_ask(buffer, "height"),
                padding_bytes=_ask(buffer, "padding_x", 0),
                format_code=_ask(buffer, "pixel_format"),
                time_ns=_ask(buffer, "timestamp_ns"),
                ticks=_ask(buffer, "timestamp"),
                attach_chunks=partial(self._attach_chunks, buffer),
            )
        finally:
            buffer.parent.queue_buffer(buffer)

    def count_overruns(self) -> int:
        return int(_ask(self._acquirer.data_streams[0], "num_underrun", 0))

    def stop(self) -> None:
        self._acquirer.stop()

    def close(self) -> None:
        self._acquirer.destroy()

    def _note_incomplete(self) -> None:
        # harvesters does not say which buffer it was, but the event that brought it still knows.
        buffer = _ask(next(iter(self._acquirer._new_buffer_event_monitor_dict.values())), "buffer")
        self._incomplete = Delivery(frame_id=buffer and _ask(buffer, "frame_id"))

    def _attach_chunks(self, buffer: Any) -> None:
        # harvesters' public way to this decodes the picture first, and reuses the layout of an earlier frame.
        self._acquirer._has_attached_chunk = False
        self._acquirer._update_chunk_data(buffer=buffer, is_manual=True)


def _adjusts(nodes: Nodes) -> bool:
    with suppress(*ERRORS):
        if command := nodes.find("GVSPAdjustPacketSize"):
            command.execute()
            deadline_s = time.perf_counter() + _ADJUSTING_S
            while not command.is_done() and time.perf_counter() < deadline_s:
                time.sleep(0.01)
            return True
    return False
