"""Pictures as cameras send them, written bit by bit from the formats' definitions."""

import re

import numpy as np


def ramp(name, width, height, padding=0):
    """The bytes of a picture that runs through a format's values, and the array that they stand for."""
    if match := re.fullmatch(r"(?:Mono|Bayer..)(\d+)(p|Packed)?", name):
        bits = int(match[1])
        values = (np.arange(width * height).reshape(height, width) * 37 + 11) % 2**bits
        values[0, :2] = 0, 2**bits - 1
        runs = values if padding else values.reshape(1, -1)
        lines, expected = (
            [_sensor_line(run.tolist(), bits, match[2]) for run in runs],
            values.astype(f"u{1 + (bits > 8)}"),
        )
    else:
        ramps = (np.arange(height * width * 3).reshape(height, width, 3) * 7 % 256).astype(np.uint8)
        pixels, expected = _yuv(name, ramps) if name.startswith("Y") else (_colour(name, ramps), ramps)
        lines = [line.tobytes() for line in pixels]
    return b"".join(line + b"\xee" * padding for line in lines), expected


def _sensor_line(values, bits, packing):
    if packing == "p":
        return sum(value << bits * place for place, value in enumerate(values)).to_bytes(
            -(-bits * len(values) // 8), "little"
        )
    if packing == "Packed":
        low, line = bits - 8, []
        for first, second in zip(values[::2], [*values[1::2], 0], strict=False):
            line += [first >> low, first % 2**low + 16 * (second % 2**low), second >> low]
        return bytes(line[: -(-3 * len(values) // 2)])
    return b"".join(value.to_bytes(1 + (bits > 8), "little") for value in values)


def _colour(name, rgb):
    planes = {"R": rgb[..., 0], "G": rgb[..., 1], "B": rgb[..., 2], "a": np.full_like(rgb[..., 0], 255)}
    return np.dstack([planes[letter] for letter in name[:-1]])


def _yuv(name, ramps):
    y, u, v = ramps[..., 0], ramps[:, ::2, 1], ramps[:, ::2, 2]
    order = [u, y[:, ::2], v, y[:, 1::2]] if name.endswith("UYVY") else [y[:, ::2], u, y[:, 1::2], v]
    blue, red = (plane.repeat(2, axis=1) - 128.0 for plane in (u, v))
    rgb = np.dstack([y + 1.402 * red, y - 0.344136 * blue - 0.714136 * red, y + 1.772 * blue])
    return np.dstack(order), np.rint(rgb).clip(0, 255).astype(np.uint8)
