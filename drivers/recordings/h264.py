"""A denoised stream in H.264 is rendered to be shown. `tones.csv` says how, so that its values can be had back."""

from bisect import bisect_right
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import TypeAlias

import numpy as np

from shutterwise.core import InputError, PixelFormat
from shutterwise.core.colour.sensor import IDENTITY
from shutterwise.core.look import Tone

from ..files import names, table
from ..files.footage import Picture
from ..files.text import read_text
from ..files.video import VideoFile

Tones: TypeAlias = list[tuple[int, Tone]]  # each with the time in the video from which it holds
_MATRIX = [f"matrix_{row}{column}" for row in "rgb" for column in "rgb"]
_COLUMNS = ("time_ms", *Tone._fields[:-1], *_MATRIX)
_OF_VERSION_3 = _COLUMNS[:7]
HEADER = ",".join(_COLUMNS) + "\n"


def format_tone(time_ns: int, tone: Tone) -> str:
    return ",".join(map(table.format_cell, (time_ns // 10**6, *map(float, (*tone[:-1], *tone.matrix))))) + "\n"


def read_tones(folder: Path) -> Tones:
    """A take's tones. There are none before format version 3, whose H.264 is only scaled to 8 bits."""
    if not (path := folder / names.TONES).exists() or not path.stat().st_size:
        return []
    tones, columns = [], _COLUMNS if "ceiling" in read_text(path).lower() else _OF_VERSION_3
    for cells in table.read_table(path, columns):
        if len(cells.texts) < len(columns):
            break  # a power cut has left half a row
        time_ms, *values = (cells.number(name) or 0.0 for name in columns)
        tone = Tone(*values[:8], matrix=tuple(values[8:]) or IDENTITY)  # type: ignore[arg-type, misc]
        is_singular = not np.linalg.det(np.reshape(tone.matrix, (3, 3)))
        if tone.white <= tone.black or min(tone.gamma, *tone.gains) <= 0 or is_singular:
            raise InputError(f"{cells.where}: that is no tone")
        tones.append((round(time_ms * 10**6), tone))
    return tones


def tone_at(tones: Tones, time_ns: int, raw_white: int) -> Tone:
    if not tones:
        return Tone.plain(raw_white)
    return tones[max(bisect_right(tones, time_ns, key=lambda entry: entry[0]) - 1, 0)][1]


class RestoredVideo(VideoFile):
    """H.264 in proportion to the measured values again, on a scale of so many `bits`. What was clipped stays so."""

    def __init__(self, path: Path, tones: Tones, raw_white: int, bits: int) -> None:
        super().__init__(path, None)
        self._tones, self._raw_white, self._format = tones, raw_white, PixelFormat("RGB", bits)

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        white = self._format.white_level
        with closing(super()._pictures(start)) as pictures:
            for picture in pictures:
                values = tone_at(self._tones, picture.timestamp_ns or 0, self._raw_white).undo(picture.pixels)
                values = np.rint(values * np.float32(white / self._raw_white)).clip(0, white)
                yield picture._replace(pixels=values.astype(self._format.dtype), bits=self._format.bits)
