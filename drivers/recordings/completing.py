"""Makes the denoised stream match the raw one, from what the folder holds and nothing else.

So it is the same work for a take that has just ended and for one that was killed last week.
"""

import math
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TypeAlias

import av

from shutterwise.core import Denoised, Frame, InputError, ShutterwiseError
from shutterwise.core.denoiser import CONTEXT_FRAMES
from shutterwise.core.look import Tone
from shutterwise.core.toning import tone_for

from ..files import ebml, matroska, names, table
from ..files.decoding import open_video
from ..files.disk import GrowingFile, keep_reserve, sync
from ..files.encoders import EncodedVideo, FastLosslessVideo
from ..files.footage import spread_of
from ..files.replacing import discard, rewrite_text, rewriting
from ..files.text import read_text
from ..files.video import VideoFile
from . import h264
from .denoised_stream import Video, as_shown, lossless_codec, new_video
from .description import read_description, write_description
from .pairing import first_time_ns
from .pictures_only import RawInWaiting
from .recipe import HEADER, DenoisingRow, Recipe, Setup, format_rows, read_denoising, recipes_for
from .recording import Recording
from .sealing import amend

Denoise: TypeAlias = Callable[[Iterator[Frame]], Iterator[Denoised]]
Progress: TypeAlias = Callable[[int, int], None]


def stretches_around(missing: Iterable[int], count: int) -> list[range]:
    """The runs of frames to denoise so that each of the rising positions `missing` has its context."""
    stretches: list[range] = []
    for position in missing:
        start, stop = max(position - CONTEXT_FRAMES, 0), min(position + CONTEXT_FRAMES + 1, count)
        if stretches and start <= stretches[-1].stop:
            start = stretches.pop().start
        stretches.append(range(start, stop))
    return stretches


def complete(folder: Path, progress: Progress, denoise: Denoise | None = None, checked: bool = False) -> None:
    """Make each missing frame, with the settings that held when it was captured, unless `denoise` is given.

    `progress(done, total)` is called only if there is work to do, and may raise to give it up. The frames that are
    there already are read only if they are to be `checked`.
    """
    if (description := read_description(folder)).get("keep") == "raw":
        write_description(folder, description | {"denoised_complete": True})
        return
    recording = _raw_of(folder)
    completion = _Completion(recording, progress, denoise, checked) if recording.rows else None
    if completion and (beyond_repair := completion.beyond_repair()):
        amend(folder, beyond_repair, "interrupted" if description.get("ended_early") else "damaged")
        complete(folder, progress, denoise, checked)
        return
    if completion:
        completion.run()
    else:
        discard(folder / names.DENOISED)
        discard(folder / names.DENOISING)
        discard(folder / names.TONES)
    if is_spent := description.get("keep") == "denoised":
        sync(*filter(Path.exists, (folder / name for name in (names.DENOISED, names.DENOISING, names.TONES))))
    write_description(folder, recording.description | {"denoised_complete": True})
    if is_spent:
        discard(folder / names.RAW)


def is_complete(folder: Path) -> bool:
    """Whether the denoised stream has a sound frame for each raw one, if it is to. It changes nothing."""
    if (recording := _raw_of(folder)).description.get("keep") == "raw":
        return True
    has_rows = (folder / names.DENOISING).exists() or recording.description["format_version"] < 2
    return not recording.rows or (has_rows and _Completion(recording, lambda done, total: None, None, True).is_done)


def _raw_of(folder: Path) -> Recording:
    return RawInWaiting(folder) if read_description(folder).get("keep") == "denoised" else Recording(folder)


def fill_in_sigmas(folder: Path, made: Iterable[DenoisingRow]) -> None:
    """A table that somebody has saved in another form is theirs, and stays as it is."""
    header, *lines = read_text(path := folder / names.FRAMES).splitlines(keepends=True)
    rows, column = [line.split(",") for line in lines], table.COLUMNS.index("sigma")
    if header not in table.OUR_HEADERS or any(len(cells) != header.count(",") + 1 for cells in rows):
        return
    sigmas: defaultdict[str, deque[float | None]] = defaultdict(deque)  # a program may give all frames one index
    for row in made:
        sigmas[str(row.index)].append(row.sigma)
    for cells in rows:
        if its := sigmas.get(cells[0]):
            cells[column] = table.format_cell(its.popleft()) or cells[column]
    if (filled := [",".join(cells) for cells in rows]) != lines:
        rewrite_text(path, header + "".join(filled))


class _Completion:
    """One run of completing. Pictures are named by their position in the whole denoised stream."""

    def __init__(self, raw: Recording, progress: Progress, denoise: Denoise | None, checked: bool) -> None:
        self._raw, self._progress, self._denoise = raw, progress, denoise
        self._folder, self._path, self._count = raw.path, raw.path / names.DENOISED, len(raw.picture_frames)
        self._codec = raw.description.get("denoised_codec", "lossless")
        self._frame_rate_hz = raw.description.get("frame_rate_hz") or raw.frame_rate_hz
        shown, times_ns = [picture.shown for picture in raw.picture_frames], raw._times_ns()
        self._indices = [at if (index := raw.rows[at].index) is None else index for at in shown]
        self._times_ns = [times_ns[at] for at in shown]
        if len(raw.rows) < (stated := raw.description.get("frame_count") or 0):
            raise ShutterwiseError(f"{names.RAW} holds only {len(raw.rows)} of {stated} frames")
        self._shown = as_shown(raw._blank())
        self._old_count, self._is_closed = 0, False
        self._tones: h264.Tones = []
        self._old: matroska.Contents | None = None
        self._rows: dict[int, DenoisingRow] = {}
        # Whatever cannot be read of a stream that is only derived is made again.
        with suppress(InputError, FileNotFoundError):
            self._take_stock(checked)
        self._unbroken = next(position for position in range(self._count + 1) if position not in self._rows)

    @property
    def is_done(self) -> bool:
        return self._unbroken == self._count == self._old_count and self._is_closed

    def beyond_repair(self) -> list[range]:
        """The indices of frames that have neither a picture nor a raw frame to make it from."""
        lacking = (picture.merged for at, picture in enumerate(self._raw.picture_frames) if at not in self._rows)
        rows = (self._raw.rows[at] for merged in lacking if not self._raw._with_raw(merged) for at in merged)
        return [range(row.index or 0, (row.index or 0) + 1) for row in rows]

    def run(self) -> None:
        try:
            if self.is_done:
                self._write_rows()
            elif self._old and self._unbroken == len(self._rows):
                self._append()
            else:
                self._rebuild()
        except BaseException:
            with suppress(ShutterwiseError):
                self._fill_in_sigmas()
            raise
        self._fill_in_sigmas()

    def _take_stock(self, checked: bool) -> None:
        """A frame counts if its row and its time agree on which it is, and so do all before it."""
        if self._codec == "h264":
            self._tones = h264.read_tones(self._folder)
            if not self._tones and self._raw.description.get("first_timestamp_ns") is not None:
                return  # without them its values cannot be had back
        contents = matroska.scan(self._path, checked)
        times_ns, tick_ns, self._is_closed = _sound_frames(self._path, contents, checked)
        self._old_count = len(times_ns)
        rows = read_denoising(self._folder)
        if not rows and self._old_count == self._count:  # format version 1 has no rows
            rows = [DenoisingRow(index) for index in self._indices]
        positions, due_ns = iter(range(self._count)), -tick_ns
        for row, time_ns in zip(rows, times_ns, strict=False):
            position = next((position for position in positions if self._indices[position] == row.index), None)
            if position is None:
                break
            due_ns = max(self._times_ns[position], due_ns + tick_ns)  # a time that does not advance was moved on
            if min(abs(time_ns - due_ns), abs(time_ns - self._times_ns[position])) > tick_ns:
                break
            self._rows[position] = row
        if contents and contents.damage:  # what lies behind it is made again, in its place
            sound = bisect_left(contents.places, contents.damage[0].start)
            contents.end, contents.damage, self._is_closed = contents.damage[0].start, [], False
            del contents.ticks[sound:], contents.places[sound:]
            self._rows = dict(islice(self._rows.items(), sound))
        if contents and contents.track == lossless_codec(self._shown, self._frame_rate_hz).track:
            self._old = contents  # its frames can be copied, and more added

    def _append(self) -> None:
        """Add frames that are missing at the end. That needs no new file, and those that are made stay made."""
        self._write_rows()
        codec = lossless_codec(self._shown, self._frame_rate_hz)
        with (
            closing(FastLosslessVideo(self._path, codec, self._old)) as video,
            closing(GrowingFile(self._folder / names.DENOISING, resume=True)) as rows,
            closing(self._made_again()) as new,
        ):
            video.file.keep(self._unbroken)
            for position in self._steps(self._unbroken):
                self._add(video, position, *next(new))
                rows.append(format_rows([self._rows[position]]).encode())

    def _rebuild(self) -> None:
        with rewriting(self._folder, names.DENOISED, names.DENOISING) as new:
            self._write_video(new / names.DENOISED)
            (new / names.DENOISING).write_bytes(self._table().encode())

    def _write_video(self, draft: Path) -> None:
        with (
            closing(new_video(draft, self._shown, self._codec, self._frame_rate_hz)) as video,
            closing(self._made_again()) as new,
        ):
            # Each H.264 frame builds on the one before, so only those before the first gap can stay as they are.
            copied = isinstance(video, EncodedVideo) and self._unbroken and video.copy_start(self._path, self._unbroken)
            start = self._unbroken if copied else 0
            with closing(self._old_frames(start)) as old:
                for position in self._steps(start):
                    if position not in self._rows:
                        self._add(video, position, *next(new))
                    elif self._old and isinstance(video, FastLosslessVideo):
                        video.file.write(memoryview(next(old)), self._times_ns[position])
                    else:
                        video.write(next(old), self._times_ns[position])

    def _steps(self, start: int) -> Iterator[int]:
        for position in range(start, self._count):
            self._progress(position, self._count)
            keep_reserve(self._folder, self._shown.pixels.nbytes)
            yield position
        if start < self._count:
            self._progress(self._count, self._count)

    def _add(self, video: Video, position: int, result: Denoised, recipe: Recipe | None) -> None:
        if self._raw.picture_rate_hz and result.frame.index != self._indices[position]:  # live, it had other frames
            self._indices[position] = result.frame.index
            self._times_ns[position] = result.frame.timestamp_ns - first_time_ns(self._raw.description, self._raw.rows)
        time_ns = self._times_ns[position]
        is_rendered = isinstance(video, EncodedVideo)
        video.write(
            self._tone(result.frame, time_ns).render(result.picture) if is_rendered else result.picture, time_ns
        )
        self._rows[position] = DenoisingRow.of(result, recipe, live=False)._replace(index=self._indices[position])

    def _tone(self, raw: Frame, time_ns: int) -> Tone:
        """The tone of the live frames around, so that nothing flickers. With none of those, one for the whole take."""
        if not self._tones and not self._rows and self._raw.description["format_version"] >= 3:
            look = Setup(self._raw.description.get("settings") or {}).look
            self._tones = [(0, tone_for(look, self._raw.facts.light, raw, spread_of([self._raw])))]
            rewrite_text(self._folder / names.TONES, h264.HEADER + h264.format_tone(*self._tones[0]))
        return h264.tone_at(self._tones, time_ns, raw.white_level)

    def _table(self) -> str:
        return HEADER + format_rows(row for _, row in sorted(self._rows.items()))

    def _write_rows(self) -> None:
        text, path = self._table(), self._folder / names.DENOISING
        if not path.exists() or path.read_bytes() != text.encode():
            rewrite_text(path, text)

    def _fill_in_sigmas(self) -> None:
        fill_in_sigmas(self._folder, (row for _, row in sorted(self._rows.items())))

    def _old_frames(self, start: int) -> Generator[Any, None, None]:
        """The frames that are there: as packets where they can be copied, and otherwise as pixels."""
        if self._old:
            with open_video(self._path) as container:
                yield from container.demux(video=0)
        else:
            with closing(VideoFile(self._path, None).frames(start)) as frames:
                yield from (frame.pixels for frame in frames)
        raise ShutterwiseError(f"{self._path} is damaged: remove it, and it is made again")

    def _made_again(self) -> Generator[tuple[Denoised, Recipe | None], None, None]:
        recipes = list(recipes_for(self._indices, self._raw.description, self._folder))
        missing = [position for position in range(self._count) if position not in self._rows]
        for stated, group in groupby(missing, recipes.__getitem__):
            recipe = stated or (None if self._denoise else Recipe())
            own = replace(stated or Recipe(), picture_rate_hz=self._raw.picture_rate_hz)
            for result in self._denoised_at(list(group), self._denoise or own.denoise):
                yield result, recipe

    def _denoised_at(self, positions: Sequence[int], denoise: Denoise) -> Iterator[Denoised]:
        wanted = set(positions)
        for stretch in stretches_around(positions, self._count):
            spans = {at: span for at in stretch if (span := self._raw._with_raw(self._raw.picture_frames[at].merged))}
            with closing(self._raw.frames(spans[min(spans)][0])) as frames:
                results = denoise(islice(frames, sum(map(len, spans.values()))))
                for position, result in zip(spans, results, strict=True):
                    if position in wanted:
                        yield result


def _sound_frames(path: Path, contents: matroska.Contents | None, checked: bool) -> tuple[list[int], int, bool]:
    """The times of the undamaged frames, how finely the video keeps those, and whether it ends as it should."""
    if contents:
        return [tick * matroska.TICK_NS for tick in contents.ticks], matroska.TICK_NS, contents.is_closed
    sound_bytes, is_closed = ebml.sound_part(path) if checked else (path.stat().st_size, True)
    times = []
    with open_video(path) as container, suppress(av.FFmpegError):
        tick_ns = math.ceil((container.streams.video[0].time_base or 1) * 10**9)
        for packet in container.demux(video=0):
            if packet.pts is None or (packet.pos or 0) >= sound_bytes:
                break
            times.append(packet.pts * tick_ns)
    return times, tick_ns, is_closed
