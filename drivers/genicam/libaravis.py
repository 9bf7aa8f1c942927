"""The few functions of libaravis 0.8 that we call, with its errors as exceptions."""

import ctypes
from ctypes import POINTER, byref, c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any

from .nodes import TransportError

_OBJECT, _TEXT, _SIZE_OUT = c_void_p, c_char_p, POINTER(c_size_t)
_MAY_FAIL = object()  # stands for a last argument of GError **
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "arv_get_minor_version": (c_int,),
    "arv_update_device_list": (None,),
    "arv_get_n_devices": (c_int,),
    **{f"arv_get_device_{fact}": (_TEXT, c_int) for fact in ("id", "serial_nbr", "vendor", "model", "address")},
    "arv_get_device_protocol": (_TEXT, c_int),
    "arv_open_device": (_OBJECT, _TEXT, _MAY_FAIL),
    "arv_device_get_genicam_xml": (c_void_p, _OBJECT, _SIZE_OUT),
    "arv_device_read_memory": (c_int, _OBJECT, c_uint64, c_uint32, c_void_p, _MAY_FAIL),
    "arv_device_write_memory": (c_int, _OBJECT, c_uint64, c_uint32, c_char_p, _MAY_FAIL),
    "arv_device_read_register": (c_int, _OBJECT, c_uint64, POINTER(c_uint32), _MAY_FAIL),
    "arv_device_write_register": (c_int, _OBJECT, c_uint64, c_uint32, _MAY_FAIL),
    "arv_device_create_stream": (_OBJECT, _OBJECT, c_void_p, c_void_p, _MAY_FAIL),
    "arv_gv_device_is_controller": (c_int, _OBJECT),
    "arv_gv_device_auto_packet_size": (c_int, _OBJECT, _MAY_FAIL),
    "arv_uv_device_set_usb_mode": (None, _OBJECT, c_int),
    "arv_stream_push_buffer": (None, _OBJECT, _OBJECT),
    "arv_stream_timeout_pop_buffer": (_OBJECT, _OBJECT, c_uint64),
    "arv_stream_get_statistics": (None, _OBJECT, c_void_p, c_void_p, POINTER(c_uint64)),
    "arv_buffer_new_allocate": (_OBJECT, c_size_t),
    "arv_buffer_get_data": (c_void_p, _OBJECT, _SIZE_OUT),
    **{
        f"arv_buffer_get_{fact}": (c_int, _OBJECT) for fact in ("status", "payload_type", "image_width", "image_height")
    },
    **{f"arv_buffer_get_{fact}": (c_uint64, _OBJECT) for fact in ("frame_id", "timestamp")},
    "arv_buffer_get_image_pixel_format": (c_uint32, _OBJECT),
    "arv_buffer_get_image_padding": (None, _OBJECT, POINTER(c_int), c_void_p),
    "arv_buffer_has_chunks": (c_int, _OBJECT),
    "g_object_unref": (None, _OBJECT),
    "g_error_free": (None, c_void_p),
}


class _GError(ctypes.Structure):
    _fields_ = (("domain", c_uint32), ("code", c_int), ("message", c_char_p))


class Library:
    def __init__(self, name: str) -> None:
        self._library = ctypes.CDLL(name)

    def has(self, function: str) -> bool:
        """Whether the library has a function. Early releases of 0.8 lack some."""
        return hasattr(self._library, function)

    def __call__(self, name: str, *arguments: Any) -> Any:
        function, (result_type, *types) = getattr(self._library, name), _SIGNATURES[name]
        if function.argtypes is None:
            function.restype = result_type
            function.argtypes = [c_void_p if kind is _MAY_FAIL else kind for kind in types]
        if _MAY_FAIL not in types:
            return function(*arguments)
        error = POINTER(_GError)()
        result = function(*arguments, byref(error))
        if error:
            message = error.contents.message.decode(errors="replace")
            self("g_error_free", error)
            raise TransportError(message)
        return result

    def set_properties(self, target: int, properties: dict[str, int]) -> None:
        for name, value in properties.items():
            self._library.g_object_set(c_void_p(target), name.encode(), c_int(value), None)
