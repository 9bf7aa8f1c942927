"""Carries a video's sound over to another: copied where the new container allows, else encoded as AAC."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
from av.container import OutputContainer

from .decoding import open_video


class Sound(NamedTuple):
    """The sound of the video at `path`. On its clock, the output runs from `start_s` to `stop_s`."""

    path: Path
    start_s: float = 0.0
    stop_s: float = math.inf


class AudioCopier:
    def __init__(self, sound: Sound, output: OutputContainer) -> None:
        self._source, self._sound, self._output = open_video(sound.path), sound, output
        self._streams: dict[int, tuple[av.AudioStream, bool]] = {}
        for stream in self._source.streams.audio:
            name = stream.codec_context.codec.canonical_name
            # MP4 can hold more than players expect of it.
            copied = name in ("aac", "mp3", "ac3", "eac3", "opus", "alac") or (
                output.format.name == "matroska" and name in output.supported_codecs
            )
            if copied:
                twin = output.add_stream_from_template(stream)
            else:
                twin = output.add_stream("aac", 48_000, layout=f"{stream.channels}c", bit_rate=96_000 * stream.channels)
            self._streams[stream.index] = twin, copied
        self._packets = self._demux()
        self._reached_s = -math.inf

    def _demux(self) -> Iterator[av.Packet]:  # type: ignore[type-arg]
        try:
            if self._streams:
                yield from self._source.demux(*self._source.streams.audio)
        except av.FFmpegError:
            return  # the picture's reader reports a damaged file

    def copy_until(self, time_s: float) -> None:
        """Copy the sound up to this time. Keeping pace with the picture keeps the muxer's memory flat."""
        while self._reached_s <= time_s and (packet := next(self._packets, None)) is not None:
            twin, copied = self._streams[packet.stream.index]
            if packet.dts is not None:
                shift = round(self._sound.start_s / packet.time_base)
                if packet.dts * packet.time_base >= self._sound.stop_s or (
                    shift and packet.dts + (packet.duration or 0) <= shift
                ):
                    continue
                packet.dts, packet.pts = packet.dts - shift, None if packet.pts is None else packet.pts - shift
                self._reached_s = float(packet.dts * packet.time_base)
            if copied and packet.size:
                packet.stream = twin
                self._output.mux(packet)
            elif not copied:
                try:
                    sounds = packet.decode()
                except av.InvalidDataError:
                    continue
                for sound in sounds:
                    self._output.mux(twin.encode(sound))

    def finish(self) -> None:
        with self._source:
            self.copy_until(math.inf)
            for twin, copied in self._streams.values():
                if not copied:
                    self._output.mux(twin.encode(None))
