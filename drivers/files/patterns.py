"""A fixed pattern as JSON. Its pixels are signed bytes, deflated and in base64, so that one file can hold it all."""

import base64
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from shutterwise.core.noise.pattern import NO_PIXELS, Pattern

_MOST_SAMPLES = 1 << 28


@lru_cache(3)  # a recording describes its calibration anew at each change of settings
def to_json(pattern: Pattern) -> dict[str, Any]:
    contents = {"columns": pattern.columns.tolist(), "rows": pattern.rows.tolist()}
    if not len(pattern.pixels):
        return contents
    steps = np.rint(pattern.pixels / pattern.pixel_step).astype(np.int8).tobytes()
    return contents | {"pixel_step": pattern.pixel_step, "pixels": base64.b64encode(zlib.compress(steps, 1)).decode()}


def from_json(contents: dict[str, Any]) -> Pattern:
    """The pattern. Raises `KeyError`, `TypeError` or `ValueError`."""
    columns, rows = (np.array(contents[name], np.float32) for name in ("columns", "rows"))
    if (columns.ndim, rows.ndim) != (2, 1) or not 0 < len(rows) * columns.shape[1] <= _MOST_SAMPLES:
        raise ValueError("a pattern's columns or rows have the wrong shape")
    if "pixels" not in contents:
        return Pattern(columns, rows, NO_PIXELS)
    inflater, count = zlib.decompressobj(), len(rows) * columns.shape[1]
    try:
        steps = inflater.decompress(base64.b64decode(contents["pixels"]), count + 1)
    except zlib.error:
        steps = b""
    if len(steps) != count or not inflater.eof:
        raise ValueError("a pattern's pixels cannot be read")
    step = np.float32(float(contents["pixel_step"]))
    return Pattern(columns, rows, np.frombuffer(steps, np.int8).reshape(len(rows), -1) * step)
