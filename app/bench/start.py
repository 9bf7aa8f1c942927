"""How soon a new program has its first raw frame and its first denoised picture on the disk."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import PIPE, STDOUT

from shutterwise.core import ShutterwiseError
from shutterwise.core.vectors.compiling.store import FOLDER_VARIABLE
from shutterwise.drivers.files import names

from ..preparing import prepare

_POLL_S = 0.02


def start_table(size: tuple[int, int], pixel_formats: Sequence[str]) -> Iterator[str]:
    yield "| Format | Cache | First raw frame, s | First denoised picture, s |"
    yield "|---|---|---|---|"
    for pixel_format in pixel_formats:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            camera, cache = ("--size", f"{size[0]}x{size[1]}", "--pixel-format", pixel_format), Path(folder, "cache")
            for state in ("empty", "prepared"):
                if state == "prepared":
                    prepare(pixel_formats=[pixel_format], folder=cache)
                raw_s, denoised_s = time_to_first_rows(Path(folder, state), cache, camera)
                yield f"| {pixel_format} | {state} | {raw_s:.1f} | {denoised_s:.1f} |"


def time_to_first_rows(take: Path, cache: Path, camera: Sequence[str]) -> list[float]:
    """In the tables of raw frames and of pictures. A row is written after its frame."""
    command = [sys.executable, "-P", "-m", "shutterwise.app", "record", str(take), "--camera", "sim", *camera]
    environment, started_s, times_s = os.environ | {FOLDER_VARIABLE: str(cache)}, time.perf_counter(), []
    with subprocess.Popen(command, env=environment, stdout=PIPE, stderr=STDOUT, text=True) as program:
        try:
            for table in (take / names.FRAMES, take / names.DENOISING):
                while not (table.exists() and table.read_bytes().count(b"\n") > 1):
                    if program.poll() is not None:
                        raise ShutterwiseError(f"recording has failed: {program.communicate()[0].strip()}")
                    time.sleep(_POLL_S)
                times_s.append(time.perf_counter() - started_s)
        finally:
            program.kill()
    return times_s
