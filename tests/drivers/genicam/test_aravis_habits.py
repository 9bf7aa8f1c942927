"""What Aravis and real descriptions do that its fake camera does not, against a stand-in for the library."""

import ctypes
import os
import struct

import pytest

from shutterwise.drivers import CameraError
from shutterwise.drivers.genicam import aravis
from shutterwise.drivers.genicam.nodes import Nodes
from shutterwise.drivers.genicam.usb import forbidden_cameras
from tests.rigs.description import HEAD

PACKET_SIZE_AT = 0xD04


def register(name, address, order="BigEndian"):
    return (
        f'<IntReg Name="{name}"><Address>{address}</Address><Length>4</Length><AccessMode>RW</AccessMode>'
        f"<pPort>Device</pPort><Sign>Unsigned</Sign><Endianess>{order}</Endianess></IntReg>"
    )


class Library:
    """Its camera has these nodes, and its registers hold numbers, which lie in its memory in the `order`."""

    def __init__(self, nodes, order=">", head=HEAD, **answers):
        self.xml = ctypes.create_string_buffer(f'{head}{nodes}<Port Name="Device"/></RegisterDescription>'.encode())
        self.registers, self.order, self.answers, self.calls = {0: 640, PACKET_SIZE_AT: 1400}, order, answers, []

    def has(self, name):
        return True

    def set_properties(self, *_):
        pass

    def __call__(self, name, *arguments):
        self.calls.append(name := name.removeprefix("arv_"))
        if name == "device_get_genicam_xml":
            arguments[1]._obj.value = len(self.xml)
            return ctypes.addressof(self.xml)
        if name == "device_read_register":
            arguments[2]._obj.value = self.registers[arguments[1]]
        elif name == "device_read_memory":
            arguments[3].raw = struct.pack(f"{self.order}I", self.registers[arguments[1]])
        elif name == "gv_device_auto_packet_size":
            self.registers[PACKET_SIZE_AT] = 9000
        elif name == "buffer_get_data":
            arguments[1]._obj.value = 8
            return ctypes.addressof(self.xml)
        return self.answers.get(name, 0)


def opened(library):
    transport = aravis.AravisTransport(library, 1, "127.0.0.1")
    return transport, Nodes(transport.node_map, [])


def test_a_negotiated_packet_size_is_read_past_the_cache():
    nodes = '<Integer Name="GevSCPSPacketSize"><pValue>Size</pValue></Integer>' + register("Size", PACKET_SIZE_AT)
    transport, nodes = opened(Library(nodes + register("GevSCPSFireTestPacket", 0)))
    assert nodes.read("GevSCPSPacketSize") == 1400
    assert transport.negotiate(nodes)
    assert nodes.read("GevSCPSPacketSize") == 9000


@pytest.mark.parametrize(("kind", "value"), [("Integer", "0"), ("Boolean", "false")])
def test_parameters_are_locked_and_small_frames_get_more_buffers(kind, value):
    nodes = f'<{kind} Name="TLParamsLocked"><Value>{value}</Value></{kind}>'
    nodes += '<Integer Name="PayloadSize"><Value>307200</Value></Integer>'
    nodes += '<Command Name="AcquisitionStart"><Value>0</Value><CommandValue>1</CommandValue></Command>'
    transport, nodes = opened(library := Library(nodes, device_create_stream=2))
    transport.start(30)
    assert nodes.read("TLParamsLocked") == 1
    assert library.calls.count("stream_push_buffer") * 307200 > 8 << 20
    transport.stop()
    assert nodes.read("TLParamsLocked") == 0


def test_a_little_endian_camera_is_read_as_memory_unless_its_schema_is_the_first():
    width, old_head = (
        register("Width", 0, "LittleEndian"),
        HEAD.replace('SchemaMinorVersion="1"', 'SchemaMinorVersion="0"'),
    )
    assert opened(Library(width, "<"))[1].read("Width") == 640
    opened(library := Library(width, head=old_head.replace("1_1", "1_0")))[1].read("Width")
    assert "device_read_memory" not in library.calls


def test_an_illegal_name_of_a_choice_does_not_cost_the_camera():
    entry = "".join(f'<EnumEntry Name="UTC{"-+"[n]}12:00"><Value>{n}</Value></EnumEntry>' for n in range(2))
    zone = f'<Enumeration Name="Zone">{entry}<pValue>\n Z</pValue></Enumeration>'
    zone += '<Integer Name="Z"><Value>0</Value></Integer>'
    assert opened(Library(zone))[1].read("Zone") == "UTCMinus12_00"


@pytest.mark.parametrize(("payload_type", "has_chunks"), [(1, False), (4, True), (5, True)])
def test_chunks_go_by_the_type_of_payload(payload_type, has_chunks):
    transport, _ = opened(Library("", stream_timeout_pop_buffer=3, buffer_get_payload_type=payload_type))
    attached = []
    transport._chunks.attach = attached.append
    with transport.fetch(0) as delivery:
        delivery.attach_chunks()
    assert len(attached) == has_chunks


def test_a_release_with_other_functions_is_refused(monkeypatch):
    monkeypatch.setattr(aravis, "Library", lambda name: Library("", get_minor_version=10))
    with pytest.raises(CameraError, match=r"Aravis 0\.10"):
        aravis.Aravis("libaravis.so")


def test_a_usb_camera_that_may_not_be_used_gets_a_rule(tmp_path, monkeypatch):
    for name, vendor, kind in (("2-1", "1ab2", "ef"), ("2-2", "046d", "0e")):
        device = {"idVendor": vendor, "busnum": "2", "devnum": name[-1]}
        for folder, facts in ((name, device), (f"{name}:1.0", {"bInterfaceClass": kind, "bInterfaceSubClass": "05"})):
            (folder := tmp_path / "sys/bus/usb/devices" / folder).mkdir(parents=True)
            for fact, text in facts.items():
                (folder / fact).write_text(text + "\n")
    assert ['ATTRS{idVendor}=="1ab2"' in text for text in forbidden_cameras(tmp_path)] == [True]
    monkeypatch.setattr(os, "access", lambda path, mode: path == tmp_path / "dev/bus/usb/002/001")
    assert forbidden_cameras(tmp_path) == []
