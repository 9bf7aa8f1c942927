"""Builds producer.c, and gives tests its registers."""

import subprocess
from pathlib import Path

import numpy as np
from harvesters.util.pfnc import dict_by_names

from shutterwise.drivers import CameraOptions, open_camera

from .description import NAME_AT, PROCESSING, describe

HANG, CRASH, READS_STDIN = 1, 2, 3
# As the camera comes out of its box, with its own automatic modes and gamma on.
_CAMERA = {
    **{"WIDTH": 96, "HEIGHT": 64, "LEFT": 0, "TOP": 0, "BIN_X": 1, "BIN_Y": 1, "PAYLOAD": 0, "LOCKED": 0},
    **{"PIXEL_FORMAT": dict_by_names["Mono8"], "TICK_HZ": 125_000_000, "BLACK": 4, "GAMMA_ENABLED": 1},
    **{"EXPOSURE": 7000, "GAIN": 0, "EXPOSURE_AUTO": 1, "GAIN_AUTO": 1, "RATE": 13, "RATE_ENABLED": 0, "RATE_AUTO": 1},
    **{"BALANCE_SELECTOR": 0, "RED": 1.2, "BLUE": 2.4, "PACKET_SIZE": 1500, "THROUGHPUT": 125e6, "ADJUST_PACKETS": 0},
    **{name: boxed for name, (boxed, _) in PROCESSING.items()},
    **{"BALANCE_AUTO": 0, "MATRIX_SELECTOR": 0, **{f"MATRIX_{entry}": entry % 4 == 0 for entry in range(9)}},
    **dict.fromkeys(("TRIGGER_SELECTOR", "TRIGGER_MODE", "START_TRIGGER_MODE"), 0),
    **dict.fromkeys(("TRIGGER_SOURCE", "SOFTWARE_TRIGGER", "START", "STOP"), 0),
    **dict.fromkeys(("CHUNK_MODE", "CHUNK_SELECTOR", "CHUNK_ENABLED", "OVERLAP", "CONVERTER", "PTP_STATUS"), 0),
}
_WORLD = {
    "LIGHT": 0.006,  # grey levels for a microsecond
    **dict.fromkeys(("SWAY_PX", "LAMP_SHARE", "FLICKER", "FETCH_ERRORS"), 0),
    **dict.fromkeys(("SENSOR_BITS", "SHIFT_BITS", "SWAPS_BYTES"), 0),  # for formats of two bytes
    **{"PATH_MTU": 9000, "PATH_BYTES_S": 1e9},  # larger packets vanish, and faster ones are lost
    **{"UNREADABLE": -1, "REFUSED": -1, "REFUSALS": 0},  # a register's `number`, and how often a write to it fails
    "GAIN_UNITY": 0,  # the gain value that means a factor of 1; zero if gain is in dB
    **{"FIRST_ID": 1, "SERIAL": 4711},
    "PRESET_HOLDS_COLOUR": 0,  # turning the light source's preset off resets the ratios and the matrix
    **dict.fromkeys(("EXPOSURE_DELAY", "GAIN_DELAY", "PADDING", "PLAYS_BYTES", "SENDS_FORMAT", "SHORT_IDS"), 0),
    "CLOCK": 0,  # 1: ticks only, 2: none
    "CLOCK_SCALE": 1,  # its seconds for one of ours
    **dict.fromkeys(("CLOCK_ZERO_S", "STAMPS_START", "JITTER_S", "STARTED_S", "CHUNKS_SPOIL"), 0),
    "SWALLOWS": 0,  # 1: writes change nothing, 2: they also read back
    "UNPLUGGED": 0,  # 1: errors, 2: silence
    **dict.fromkeys(("INCOMPLETE_EVERY", "EMPTY_EVERY", "DROP_EVERY", "BACKWARD_EVERY", "CHUNKLESS_EVERY"), 0),
    **dict.fromkeys(("BROKEN_CHUNKS", "CHUNKS_RUN_AHEAD", "STALL_S", "BUSY", "COMPLAINS"), 0),
    "DROPS_ARE_UNDERRUNS": 0,  # DROP_EVERY is then for want of a free buffer
    **dict.fromkeys(("WHILE_LOADING", "WHILE_STREAMING", "WHILE_CLOSING"), 0),  # HANG, CRASH or READS_STDIN
    **dict.fromkeys(("TRIGGERS", "LAST_FRAME", "CONTROL_WRITES", "OPENINGS", "UNDERRUNS"), 0),
}
REGISTERS = [*_CAMERA, *_WORLD]
_PLACES = {"TRUTH": 256, "TRUTH_FRAMES": 4096, "URL_AT": 0x11000, "XML_AT": 0x12000, "BYTES_AT": 0x30000}
_GAINS = {"abs-raw": {"GAIN": 36, "GAIN_UNITY": 36}, "linear-gain": {"GAIN": 1, "GAIN_UNITY": 1}}


def number(register):
    return REGISTERS.index(register)


def build(folder):
    constants = {name: number for number, name in enumerate(REGISTERS)} | _PLACES
    (folder / "registers.h").write_text("".join(f"#define {name} {value}\n" for name, value in constants.items()))
    source = Path(__file__).with_suffix(".c")
    subprocess.run(
        ["cc", "-O2", "-shared", "-fPIC", "-I", folder, "-o", folder / "rig.cti", source, "-lm", "-ldl"], check=True
    )
    return folder / "rig.cti"


class Rig:
    """`rig["NAME"]` is a register, which the running producer shares."""

    def __init__(self, cti, path, family="standard", chunks=False, gige=None, habits="", **registers):
        self.cti, self.path = str(cti), path
        self._bytes = np.memmap(path, np.uint8, "w+", shape=1 << 19)
        self._values = self._bytes.view(np.float64)
        for name, value in (_CAMERA | _WORLD | _GAINS.get(family, {}) | registers).items():
            self[name] = value
        xml = describe(REGISTERS, family, chunks, gige, set(habits.split())).encode()
        self._put("XML_AT", xml)
        self._put("URL_AT", f"local:rig.xml;{_PLACES['XML_AT']:x};{len(xml):x}".encode())

    def __getitem__(self, name):
        return float(self._values[REGISTERS.index(name)])

    def __setitem__(self, name, value):
        self._values[REGISTERS.index(name)] = value

    def name(self, data):
        """Its DeviceUserID."""
        self._bytes[NAME_AT:][: len(data)] = np.frombuffer(data, np.uint8)

    def _put(self, place, data):
        self._bytes[_PLACES[place] :][: len(data)] = np.frombuffer(data, np.uint8)

    def play(self, data):
        """Send these bytes as every picture."""
        self._put("BYTES_AT", data)
        self["PLAYS_BYTES"] = 1

    def settings(self):
        """The camera's own registers, as the next program would find them."""
        return {name: self[name] for name in _CAMERA if name not in ("START", "STOP", "PAYLOAD", "SOFTWARE_TRIGGER")}

    def truth(self):
        """[frame, (exposure_us, gain_db)] so far."""
        return self._values[_PLACES["TRUTH"] :][: 2 * int(self["LAST_FRAME"] + 1)].reshape(-1, 2).copy()

    def options(self, **options):
        return CameraOptions(**{"cti": (self.cti,), "frame_rate_hz": 100} | options)

    def open(self, **options):
        return open_camera("genicam", self.options(**options))
