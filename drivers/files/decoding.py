"""Which frames a video holds, so that frame n is the same whether it is read on to or sought.

FFmpeg's decoders pass over a packet that they cannot decode, but its index does not. A video that lacks frames near
its start is therefore indexed by decoding all of it, and those frames are left out. Any other is indexed by its
packets, which is quick, and a frame that turns out to be lacking gets the one before as a stand-in.
"""

import heapq
import math
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import cached_property
from itertools import chain, dropwhile, groupby, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import av
from av.container import InputContainer

from shutterwise.core import InputError

from .formats import READ

Packet: TypeAlias = "av.Packet[Any]"
_NO_VIDEOS = ("tty", "bin", "xbin", "adf", "idf", "fits")  # FFmpeg draws text, and rescales FITS
_STORED_WHOLE = ("avi", "nut", "mov,mp4,m4a,3gp,3g2,mj2")  # where a packet is marked only if the file ends in it
_OWN_FRAME = 0.75  # of a period: a packet that is nearer to a frame is its second field, or is not meant to be shown
PROBED_PIXELS, _PROBED_FRAMES = 200_000_000, 5000  # about a second's work


class Slot(NamedTuple):
    """A frame and its `time`, in the stream's own units. A frame that will not decode is `None`."""

    time: int | None
    frame: av.VideoFrame | None


def open_video(path: Path) -> InputContainer:
    """Open a local file and no other, whatever the name looks like or a playlist inside it asks for."""
    try:
        container = av.open(f"file:{path}", options={"protocol_whitelist": "file"}, metadata_errors="replace")
    except av.FFmpegError as error:
        raise InputError(f"cannot read {path} as video: {error.strerror}. These can be read: {READ}") from None
    if (
        not container.streams.video
        or container.streams.video[0].codec_context is None
        or container.format.name in _NO_VIDEOS
    ):
        container.close()
        raise InputError(f"{path} holds no video that can be read. These can: {READ}")
    return container


class Decoder:
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn

    @cached_property
    def times(self) -> list[int]:
        """Each frame's time. Empty if frames cannot be found by their times, since some have none or they go back."""
        leading, has_gaps = self._probe
        with open_video(self._path) as container:
            if has_gaps:
                times = [slot.time for slot in self._slots(container) if slot.frame]
            else:
                runs = ([each.pts for each in run if not each.is_discard] for run in self._runs(container))
                times = [time for run in runs for time in sorted(run, key=lambda time: time or 0)][leading:]
        known = [time for time in times if time is not None]
        return known if len(known) == len(times) and all(a <= b for a, b in pairwise(known)) else []

    def slots(self, start: int) -> Generator[Slot, None, None]:
        """The slots from frame `start` on. Each has a frame, if only a stand-in."""
        with open_video(self._path) as container:
            if 0 < start < len(self.times) and (found := self._sought(container, start)):
                yield from found
                return
        with open_video(self._path) as container:
            yield from islice(self._filled(self._slots(container)), start, None)

    @cached_property
    def _probe(self) -> tuple[int, bool]:
        """How many packets come before the first frame, and whether frames are lacking soon after it."""
        with open_video(self._path) as container:
            stream = container.streams.video[0]
            count = min(PROBED_PIXELS // max(stream.width * stream.height, 1) + 1, _PROBED_FRAMES)
            slots = self._slots(container)
            leading = next((number for number, slot in enumerate(slots) if slot.frame), 0)
            return leading, any(not slot.frame for slot in islice(slots, count))

    def _filled(self, slots: Iterable[Slot]) -> Iterator[Slot]:
        before = None
        for slot in slots:
            if slot.frame:
                before = slot.frame
                yield slot
            elif before and not self._probe[1]:
                self._warn(f"{self._path} has frames that cannot be decoded: the one before stands in for each")
                yield Slot(slot.time, before)
            elif before and (slot.time or 0) - (before.pts or 0) > _OWN_FRAME * (before.duration or 0):
                self._warn(f"{self._path} has frames that cannot be decoded, which are left out")

    def _sought(self, container: InputContainer, start: int) -> Iterator[Slot] | None:
        """A seek may land beyond the frame, or in damage: go further and further back until it does not."""
        wanted = self.times[start]
        first = bisect_left(self.times, wanted)  # of those that share its time
        back = start - first + 1  # before it, since a decoder patches a damaged frame from the last
        while back < start:
            try:
                container.seek(self.times[start - back], stream=container.streams.video[0])
            except av.FFmpegError:
                return None
            slots = dropwhile(lambda slot: not slot.frame, self._slots(container))
            time, frame = landed = next(slots, Slot(None, None))
            if frame and frame.key_frame and not frame.is_corrupt and time is not None and time < wanted:
                rest = dropwhile(lambda slot: (slot.time or 0) < wanted, self._filled(chain([landed], slots)))
                return islice(rest, start - first, None)
            back = 2 * back + 8
        return None

    def _packets(self, container: InputContainer) -> Iterator[Packet]:
        try:
            for packet in container.demux(video=0):
                if packet.is_corrupt and container.format.name in _STORED_WHOLE:
                    self._warn(f"{self._path} is cut short inside a frame, which is left out")
                elif packet.size:
                    yield packet
        except av.FFmpegError as error:
            self._warn(f"{self._path} is damaged and was read as far as it goes: {error.strerror}")

    def _runs(self, container: InputContainer) -> Iterator[Iterator[Packet]]:
        """Runs of packets. In joined videos, times start again at a key frame that is earlier than one before it."""
        run, latest = 0, -math.inf

        def run_of(packet: Packet) -> int:
            nonlocal run, latest
            if packet.pts is not None:
                starts_again = packet.is_keyframe and packet.pts < latest
                run, latest = run + starts_again, packet.pts if starts_again else max(latest, packet.pts)
            return run

        return (packets for _, packets in groupby(self._packets(container), run_of))

    def _slots(self, container: InputContainer) -> Iterator[Slot]:
        """The slots in the order in which they are shown."""
        codec = container.streams.video[0].codec_context
        for packets in self._runs(container):
            awaited: list[int] = []
            for packet in chain(packets, [None]):
                if packet and packet.pts is not None and not packet.is_discard:
                    heapq.heappush(awaited, packet.pts)
                for frame in self._decoded(codec, packet):
                    while awaited and frame.pts is not None and awaited[0] < frame.pts:
                        yield Slot(heapq.heappop(awaited), None)
                    if awaited and awaited[0] == frame.pts:
                        heapq.heappop(awaited)
                    yield Slot(frame.pts, frame)
            yield from (Slot(time, None) for time in sorted(awaited))
            codec.flush_buffers()

    def _decoded(self, codec: av.VideoCodecContext, packet: "Packet | None") -> list[av.VideoFrame]:
        if codec.name == "ffv1" and packet and not any(memoryview(packet)[:16]):
            return []  # it would take zeros for a frame, and fill that with whatever is in memory
        try:
            frames = codec.decode(packet)
        except av.FFmpegError:
            self._warn(f"{self._path} has damaged frames")
            return []
        if any(frame.is_corrupt for frame in frames):
            self._warn(f"{self._path} has damaged frames, whose missing parts FFmpeg has guessed")
        return frames
