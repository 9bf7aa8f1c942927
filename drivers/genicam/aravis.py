"""GigE and USB3 cameras through Aravis, which needs nothing from the camera's maker.

Aravis carries only registers and buffers here. The camera's description is read by GenApi, as with a producer.
"""

import ctypes
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import byref
from functools import partial
from typing import Any

import numpy as np
from genicam import genapi

from shutterwise.core.arrays import Pixels

from ..camera import CameraError
from .description import is_little_endian, mended
from .libaravis import Library
from .nodes import ERRORS, Nodes, TransportError, reason
from .transport import BUFFERS, Delivery, Listed, buffers_at

_SUCCESS, _PAYLOADS_WITH_A_PICTURE, _ASYNCHRONOUS_USB = 0, (1, 5, 10), 1
_SOCKET_BYTES = 16_000_000  # the system may grant less
_PAYLOADS_WITH_CHUNKS = (4, 5)  # before 0.8.32, `arv_buffer_has_chunks` denies it of the second
# It submits up to 8 MB of USB transfers at once, and before 0.8.28 it spins while it has no buffer for more.
_BUFFERED_BYTES, _MOST_BUFFERS = 10_000_000, 1000
_GIVING_UP_S = 1.0


class Aravis:
    """A `Driver`. Making it searches every network of this computer."""

    def __init__(self, library: str) -> None:
        self._call = Library(library)
        if self._call.has("arv_get_minor_version") and (minor := self._call("arv_get_minor_version")) != 8:
            raise CameraError(f"Aravis 0.{minor} has other functions than 0.8, which is needed")
        self._call("arv_update_device_list")

    def cameras(self) -> list[Listed]:
        return [self._listed(number) for number in range(self._call("arv_get_n_devices"))]

    def open(self, key: str) -> "AravisTransport":
        if (camera := next((camera for camera in self.cameras() if camera.key == key), None)) is None:
            raise CameraError("it is not connected")
        try:
            device = self._call("arv_open_device", key.encode())
        except TransportError as error:
            hint = "is its address on this computer's subnet?" if camera.address else "is another program using it?"
            raise CameraError(f"{reason(error)} ({hint})") from None
        if camera.address and not self._call("arv_gv_device_is_controller", device):
            raise CameraError("another program is using it")
        return AravisTransport(self._call, device, camera.address or None)

    def close(self) -> None:
        pass

    def _listed(self, number: int) -> Listed:
        key, serial, vendor, model, address, protocol = (
            (self._call(f"arv_get_device_{fact}", number) or b"").decode(errors="replace")
            for fact in ("id", "serial_nbr", "vendor", "model", "address", "protocol")
        )
        return Listed(key, serial or key, f"{vendor} {model}".strip() or key, address * (protocol == "GigEVision"))


class _Port(genapi.AbstractPort):  # type: ignore[misc]
    """A camera's port. Some GigE cameras take their registers only by the commands for registers, not for memory."""

    def __init__(self, call: Library, device: int, by_register: bool) -> None:
        super().__init__()
        self._call, self._device, self._by_register = call, device, by_register
        self._timed_out_s = -math.inf

    def is_open(self) -> bool:
        return True

    def get_access_mode(self) -> Any:
        return genapi.EAccessMode.RW

    def read(self, address: int, size: int) -> bytes:
        if self._is_register(address, size):
            self._access("arv_device_read_register", address, byref(value := ctypes.c_uint32()))
            return value.value.to_bytes(4)
        self._access("arv_device_read_memory", address, size, data := ctypes.create_string_buffer(size))
        return data.raw

    def write(self, address: int, data: bytes) -> None:
        if self._is_register(address, len(data)):
            self._access("arv_device_write_register", address, int.from_bytes(data))
        else:
            self._access("arv_device_write_memory", address, len(data), bytes(data))

    def _is_register(self, address: int, size: int) -> bool:
        return self._by_register and size == 4 and address % 4 == 0

    def _access(self, function: str, *arguments: Any) -> None:
        """A camera that has gone would cost seconds for each register."""
        if (started_s := time.perf_counter()) - self._timed_out_s < _GIVING_UP_S:
            raise TransportError("the camera does not answer")
        try:
            self._call(function, self._device, *arguments)
        except TransportError:
            if time.perf_counter() - started_s > _GIVING_UP_S:
                self._timed_out_s = time.perf_counter()
            raise


def load_node_map(text: str, port: Any) -> Any:
    node_map = genapi.NodeMap()
    node_map.load_xml_from_string(text)
    node_map.connect(port, "Device")
    return node_map


def buffers_for(payload_bytes: int) -> int:
    return min(max(BUFFERS, math.ceil(_BUFFERED_BYTES / payload_bytes)), _MOST_BUFFERS)


class Chunks:
    """Shows the chunk data of one buffer in a node map."""

    def __init__(self, node_map: Any, is_gige: bool) -> None:
        self._adapter = (genapi.ChunkAdapterGEV if is_gige else genapi.ChunkAdapterU3V)(node_map)
        self._attached = b""

    def attach(self, data: Pixels) -> None:
        earlier, self._attached = self._attached, data.tobytes()  # the adapter keeps a bare pointer
        self._adapter.attach_buffer(self._attached, len(self._attached))
        del earlier


class AravisTransport:
    """A `Transport`. Aravis asks for lost packets again by itself, and turns ticks into nanoseconds."""

    tick_hz: int | None = None
    overruns_are_frames = False  # it counts packets, or turns of a loop

    def __init__(self, call: Library, device: int, address: str | None) -> None:
        self._call, self._device, self.address, self.is_gige = call, device, address, address is not None
        self._stream: int | None = None
        self._earlier_overruns = 0
        xml = call("arv_device_get_genicam_xml", device, byref(size := ctypes.c_size_t()))
        text = mended(ctypes.string_at(xml, size.value), self.is_gige)
        self._port = _Port(call, device, self.is_gige and not is_little_endian(text))
        self.node_map = load_node_map(text, self._port)
        self._chunks, self._nodes = Chunks(self.node_map, self.is_gige), Nodes(self.node_map, [])
        if not self.is_gige and call.has("arv_uv_device_set_usb_mode"):  # the other mode loses frames at high rates
            call("arv_uv_device_set_usb_mode", device, _ASYNCHRONOUS_USB)

    def negotiate(self, nodes: Nodes) -> bool:
        if nodes.find("GevSCPSFireTestPacket") is None:
            return False
        self._call("arv_gv_device_auto_packet_size", self._device)
        self.node_map._invalidate_nodes()  # invalidating the one node would leave the register behind it cached
        return True

    def start(self, frame_rate_hz: float) -> None:
        if not (payload_bytes := self._nodes.read("PayloadSize")):
            raise TransportError("the camera does not say how large its frames are")
        self._stream = stream = self._call("arv_device_create_stream", self._device, None, None)
        if self.is_gige:
            self._call.set_properties(stream, {"socket-buffer": 0, "socket-buffer-size": _SOCKET_BYTES})
        # With USB, more would not fit the system's memory for transfers.
        for _ in range(max(buffers_for(payload_bytes), buffers_at(frame_rate_hz) if self.is_gige else 0)):
            self._call("arv_stream_push_buffer", stream, self._call("arv_buffer_new_allocate", payload_bytes))
        self._lock(True)
        self._nodes.execute("AcquisitionStart")

    @contextmanager
    def fetch(self, timeout_s: float) -> Iterator[Delivery | None]:
        if not (
            buffer := self._call("arv_stream_timeout_pop_buffer", self._stream, round(max(timeout_s, 0.002) * 1e6))
        ):
            yield None
            return
        try:
            yield self._delivery(buffer)
        finally:
            self._call("arv_stream_push_buffer", self._stream, buffer)

    def count_overruns(self) -> int:
        overruns = ctypes.c_uint64()
        if self._stream:
            self._call("arv_stream_get_statistics", self._stream, None, None, byref(overruns))
        return self._earlier_overruns + overruns.value

    def stop(self) -> None:
        if self._stream:
            with suppress(*ERRORS):
                self._nodes.execute("AcquisitionStop")
            self._lock(False)
            self._earlier_overruns, stream, self._stream = self.count_overruns(), self._stream, None
            self._call("g_object_unref", stream)

    def close(self) -> None:
        self._call("g_object_unref", self._device)

    def _lock(self, is_locked: bool) -> None:
        any(self._nodes.change("TLParamsLocked", value) for value in (int(is_locked), is_locked))

    def _delivery(self, buffer: int) -> Delivery:
        def fact(name: str, *arguments: Any) -> Any:
            return self._call(f"arv_buffer_get_{name}", buffer, *arguments)

        if fact("status") != _SUCCESS:
            return Delivery(frame_id=fact("frame_id"))
        start = fact("data", byref(size := ctypes.c_size_t()))
        data = np.ctypeslib.as_array(ctypes.cast(start, ctypes.POINTER(ctypes.c_uint8)), (size.value,))
        known: dict[str, Any] = {}
        if fact("payload_type") in _PAYLOADS_WITH_A_PICTURE:
            padding = ctypes.c_int()
            if self._call.has("arv_buffer_get_image_padding"):
                fact("image_padding", byref(padding), None)
            known = {"width": fact("image_width"), "height": fact("image_height"), "padding_bytes": padding.value}
            known["format_code"] = fact("image_pixel_format")
        if fact("payload_type") in _PAYLOADS_WITH_CHUNKS or self._call("arv_buffer_has_chunks", buffer):
            known["attach_chunks"] = partial(self._chunks.attach, data)
        return Delivery(frame_id=fact("frame_id"), data=data, time_ns=fact("timestamp"), **known)
