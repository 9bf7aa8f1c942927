"""A program that runs Aravis's fake GigE camera on loopback: `fake_gige.py LOST_SHARE`.

It answers each line on stdin with the camera's registers, and those that have changed with the values they have had.
"""

import ctypes
import json
import select
import socket
import sys

REGISTERS = {"width": 0x100, "height": 0x104, "exposure_us": 0x120, "gain": 0x110, "format": 0x128, "period_us": 0x138}
REGISTERS |= {"packet_size": 0xD04, "packet_delay": 0xD08}

if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "only inside a namespace of its own"
    aravis, pointer = ctypes.CDLL("libaravis-0.8.so.0"), ctypes.c_void_p
    aravis.arv_gv_fake_camera_new.restype = aravis.arv_gv_fake_camera_get_fake_camera.restype = pointer
    server = pointer(aravis.arv_gv_fake_camera_new(b"127.0.0.1", b"GV01"))
    aravis.g_object_set(server, b"gvsp-lost-ratio", ctypes.c_double(float(sys.argv[1])), None)
    camera, value = pointer(aravis.arv_gv_fake_camera_get_fake_camera(server)), ctypes.c_uint32()
    history = {name: [] for name in REGISTERS}
    while True:
        is_asked = select.select([sys.stdin], [], [], 0.01)[0]
        for name, address in REGISTERS.items():
            aravis.arv_fake_camera_read_register(camera, address, ctypes.byref(value))
            history[name] += [value.value] * (history[name][-1:] != [value.value])
        if is_asked:
            if not sys.stdin.readline():
                break
            print(json.dumps(history), flush=True)
