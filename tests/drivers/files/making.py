"""Making users' files with other programs, and reading ours back with other programs."""

import json
import struct
import subprocess
from pathlib import Path

import cv2
import numpy as np

from shutterwise.drivers import Footage, open_footage
from shutterwise.drivers.files import export as exporting
from shutterwise.drivers.files.footage import Picture
from shutterwise.drivers.files.tiff_output import Series
from tests.systems import program

# Smooth, so that halved colour and lossy codecs keep it.
RGB = np.array(
    [np.dstack([*np.mgrid[40:136:2, 60:188:2] + 5 * k, np.full((48, 64), 200 - 9 * k)]) for k in range(12)], np.uint8
)


def numbered(*shape, dtype=np.uint16):
    """Smooth planes of 20x24, each with other values than the rest."""
    planes = 7 * np.arange(np.prod(shape, dtype=int)).reshape(*shape, 1, 1)
    return (planes + np.add.outer(np.arange(20), 2 * np.arange(24))).astype(dtype)


def encode(path, *options, frames=RGB, pix_fmt="rgb24"):
    source = "-f", "rawvideo", "-pix_fmt", pix_fmt, "-s", f"{frames.shape[2]}x{frames.shape[1]}", "-r", "10", "-i", "-"
    subprocess.run(
        [program("ffmpeg"), "-v", "error", *source, *options, f"file:{path}"], input=frames.tobytes(), check=True
    )
    return path


def write_ser(path, values, colour=0, flag=0, count=None, trailer=b"", software=b"LUCAM-RECORDER"):
    sizes = values.shape[2], values.shape[1], 8 * values.itemsize, len(values) if count is None else count
    path.write_bytes(struct.pack("<14s7i136x", software, 0, colour, flag, *sizes) + values.tobytes() + trailer)
    return path


def probe(path, stream=0):
    command = [program("ffprobe"), "-v", "error", "-show_streams", "-of", "json", path]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["streams"][stream]


def by_ffmpeg(path, size, pix_fmt="rgb24", *options):
    command = [
        program("ffmpeg"),
        "-v",
        "error",
        "-i",
        path,
        *options,
        "-fps_mode",
        "passthrough",
        "-f",
        "rawvideo",
        "-pix_fmt",
        pix_fmt,
        "-",
    ]
    data = subprocess.run(command, capture_output=True, check=True).stdout
    return np.frombuffer(data, "<u2" if "16" in pix_fmt else "u1").reshape(
        -1, size[1], size[0], *[3] * (pix_fmt == "rgb24")
    )


def by_libtiff(path):
    return np.array(cv2.imreadmulti(str(path), flags=cv2.IMREAD_UNCHANGED)[1])


def pixels_of(path, *pixel_format, **options):
    return np.array([frame.pixels for frame in open_footage(path, *pixel_format, **options)])


def hyperstack_of(footage):
    """As [position, time, Z plane, channel]."""
    counts = [1 + number for number in footage.series[-1].place]
    series = np.array([[frame.pixels for frame in each] for each in footage.series])
    return np.moveaxis(series.reshape(*counts, *series.shape[1:]), 3, 1)


class InMemory(Footage):
    def __init__(self, frames):
        super().__init__(Path("memory"), frames[0].pixel_format)
        self._frames, self.frame_count = frames, len(frames)

    def _pictures(self, start):
        yield from (Picture(frame.pixels, "", frame.alpha) for frame in self._frames[start:])


def export(source, path, frames=None, **options):
    """Frames or footage as they are, or other `frames` in their place."""
    source = source if isinstance(source, Footage) else InMemory(source)
    return exporting.export([Series(each, frames or each) for each in source.series], path, **options)
