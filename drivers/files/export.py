"""Writes frames to the kind of output that a name asks for. Nothing has that name until all is written."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path

import cv2
import numpy as np

from shutterwise.core import Frame, InputError
from shutterwise.core.arrays import Pixels
from shutterwise.core.look import Look, Tone
from shutterwise.core.spread import Spread
from shutterwise.core.toning import tone_for

from . import names, table
from .audio import Sound
from .depths import SixteenBits, rendered
from .disk import keep_reserve
from .encoders import EncodedVideo
from .footage import Footage, spread_of
from .formats import OUTPUTS, Format, Reader, names_a_format, output_format
from .metadata import Place
from .overwriting import check_output
from .replacing import OverwriteToken, staged
from .tiff_output import Series, write_tiff
from .tiles import grid_for, side_by_side

_HIGH_DYNAMIC_RANGE = (16, 18)  # the transfer curves PQ and HLG, which would band in 8 bits
_PLACE_LABELS = ("pos", "z", "ch")


def check_export(path: Path, source: Footage, overwrite: bool) -> OverwriteToken:
    """What `export` may replace. Raises `InputError` if `path` cannot or may not be written."""
    suffix, is_folder = path.suffix.lower(), not output_format(path)
    token = check_output(path, list(source.files), overwrite, is_folder, source.path)
    if is_folder and not path.is_dir() and names_a_format(suffix):
        raise InputError(
            f"cannot write {suffix}: end the output in {', '.join(sorted(OUTPUTS))}, or name a folder for PNG"
        )
    return token


def export(
    every: Sequence[Series],
    path: Path,
    look_of: Callable[[int], Look] = lambda channel: Look(),
    sound: Sound | None = None,
    token: OverwriteToken | None = None,
    start_ns: int | None = None,
) -> list[str]:
    """Write .mkv, .mp4, .tif or a folder of PNG. Returns what the user should know of how the values were stored.

    A video's time zero is `start_ns`, or else the start of its sound or its first frame.
    """
    kind, notes = output_format(path), list[str]()
    with staged(path, token, is_folder=not kind) as draft:
        every = [Series(source, _while_there_is_room(frames, draft.parent, len(every))) for source, frames in every]
        first, every = _first_of(every)
        if kind and kind.reader is Reader.TIFF:
            return write_tiff(every, first, draft, is_ome=path.stem.lower().endswith(".ome"))
        _refuse_mixed_types(every)
        if kind and kind.is_rendered:
            every = _fit_to_show(every, look_of, notes)
        elif first.pixel_format.bits == 32:
            scale = SixteenBits([source for source, _ in every])
            notes.append(f"The {scale}.")
            every = [Series(source, scale(frames)) for source, frames in every]
        if kind:
            zero_ns = round(1e9 * sound.start_s) if sound else first.timestamp_ns if start_ns is None else start_ns
            _write_video(every, zero_ns, first, draft, kind, sound, notes)
        else:
            _write_folder(every, draft)
    return notes


def _while_there_is_room(frames: Iterable[Frame], folder: Path, series_count: int) -> Iterator[Frame]:
    for frame in frames:
        keep_reserve(folder, (series_count + 1) * frame.pixels.nbytes)
        yield frame


def _first_of(every: Sequence[Series]) -> tuple[Frame, list[Series]]:
    rest = iter(every[0].frames)
    if (first := next(rest, None)) is None:
        raise InputError("there are no frames to write")
    return first, [Series(every[0].source, chain([first], rest)), *every[1:]]


def _refuse_mixed_types(every: Sequence[Series]) -> None:
    firsts = {series.source.place.position: series.source for series in every}.values() if len(every) > 1 else ()
    if len(types := {source.first_frame().pixels.dtype.name for source in firsts}) > 1:
        raise InputError(
            f"the positions hold {' and '.join(sorted(types))} values: write .tif, or choose with --position"
        )


def _fit_to_show(every: Sequence[Series], look_of: Callable[[int], Look], notes: list[str]) -> list[Series]:
    """A channel has one tone in all its planes and positions, so that they can be compared."""
    shown: dict[int, Series] = {}
    for channel in sorted({series.source.place.channel for series in every}):
        its = {number: series for number, series in enumerate(every) if series.source.place.channel == channel}
        sources = [series.source for series in its.values()]
        raw = sources[0].first_frame()
        light, look = sources[0].facts.light, look_of(channel)
        tone = tone_for(
            look,
            light,
            raw,
            Spread.of(raw) if light.is_graded and look == Look() and raw.pixel_format.bits < 16 else spread_of(sources),
        )
        is_plain = tone == Tone.plain(raw.white_level)
        if not is_plain:
            notes.append(f"In channel {channel + 1}, {tone}." if len(its) < len(every) else f"In the picture, {tone}.")
        stays_deep = (
            is_plain and 8 < raw.pixel_format.bits < 32 and sources[0].facts.video.transfer in _HIGH_DYNAMIC_RANGE
        )
        shown |= {
            number: each if stays_deep else Series(each.source, rendered(each.frames, tone))
            for number, each in its.items()
        }
    return [shown[number] for number in range(len(every))]


def _write_video(
    every: Sequence[Series], start_ns: int, like: Frame, path: Path, kind: Format, sound: Sound | None, notes: list[str]
) -> None:
    source, frames = every[0]
    if len(every) > 1:
        grid = grid_for(len(every), len({series.source.place.channel for series in every}), like.pixels.shape)
        frames = side_by_side([series.frames for series in every], grid, path.parent)
        notes.append(
            f"The {len(every)} series stand side by side, {grid[1]} to a row: by position, Z plane and channel."
        )
    with ExitStack() as stack:
        video = None
        for frame in frames:
            if video is None:
                video = EncodedVideo(
                    path,
                    kind.container,
                    frame,
                    source.frame_rate_hz,
                    lossless=not kind.is_rendered,
                    tags=source.facts.video,
                    sound=sound,
                )
                stack.enter_context(closing(video))
            video.write(frame.pixels, frame.timestamp_ns - start_ns, frame.alpha)
    notes += video.clock.notes() if video else []
    if not source.states_rate:
        notes.append(f"The input states no rate, so {source.frame_rate_hz:g} frames/s is taken: --frame-rate sets it.")


def encode_png(pixels: Pixels, alpha: Pixels | None = None) -> bytes:
    """A PNG of 8 or 16 bits."""
    if pixels.ndim == 3 or alpha is not None:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR if pixels.ndim == 3 else cv2.COLOR_GRAY2BGR)
    return cv2.imencode(".png", pixels if alpha is None else np.dstack([pixels, alpha]))[1].tobytes()


def _write_folder(every: Sequence[Series], folder: Path) -> None:
    varies = [len(set(numbers)) > 1 for numbers in zip(*(series.source.place for series in every), strict=True)]
    for number, (source, frames) in enumerate(every):
        with ExitStack() as stack:
            rows = None
            for position, frame in enumerate(frames):
                name = f"frame_{position:06d}{_labels(source.place, varies)}.png"
                (folder / name).write_bytes(encode_png(frame.pixels, frame.alpha))
                if number == position == 0 and (source.states_rate or frame.exposure_us is not None):
                    rows = stack.enter_context((folder / names.FRAMES).open("w", encoding="utf-8"))
                    rows.write(table.HEADER)
                if rows:
                    rows.write(table.format_row(frame, None))


def _labels(place: Place, varies: list[bool]) -> str:
    return "".join(
        f"_{label}{number + 1}" for label, number, used in zip(_PLACE_LABELS, place, varies, strict=True) if used
    )
