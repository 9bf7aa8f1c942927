"""Two jobs of a night, as fast as they go: a long take in a ring, and takes that start on motion."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from shutterwise.core import ExposureSettings, Frame, ShutterwiseError
from shutterwise.drivers import CameraOptions, Notice, Recording, Simulator
from shutterwise.drivers.recordings.streams import size_of
from shutterwise.drivers.simulator.paths import VISIT_S

from ..pipeline.group import PipelineGroup
from ..settings.settings import Settings
from .measures import memory_mb
from .verdict import judge

_SEGMENT_FRAMES, _SHORTEST_SEGMENT_FRAMES, _RING_SEGMENTS, _RATE_HZ = 300, 10, 5, 30
_POLL_S = 0.1
_VISITS, _DARKNESS, _MAINS_FLICKER_HZ = 5, 0.01, 100


def long_take(settings: Settings, size: tuple[int, int], count: int) -> Iterator[str]:
    """Each segment is read as soon as it is closed, before the ring has it."""
    segment_frames = min(_SEGMENT_FRAMES, max(count // (4 * _RING_SEGMENTS), _SHORTEST_SEGMENT_FRAMES))
    segment_s, lead_frames = segment_frames / _RATE_HZ, (_RING_SEGMENTS - 1) * segment_frames
    settings = replace(settings, segment_s=segment_s, ring_hours=_RING_SEGMENTS * segment_s / 3600, ring_gb=None)
    samples_mb: list[float] = []
    disk_mb: list[float] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        _HeldBack(CameraOptions(size=size, pixel_format="Mono8", realtime=False)) as camera,
    ):
        group, audit, removals = PipelineGroup([camera], settings), _Audit(take := Path(folder, "take")), [0]
        (recorder,) = group.start_recording(take, frames=count)

        def hear(notice: Notice) -> None:
            removals[0] += notice.startswith("The ring has removed")

        group.subscribe_to_notices(hear)
        with group:
            while not group.wait_for_recording(_POLL_S):
                audit.read_closed()
                camera.allowed_frames = audit.next_index + lead_frames
                if (done := recorder.accepted) >= (len(samples_mb) + 0.5) * count / 10:
                    samples_mb.append(memory_mb())
                    disk_mb.append(sum(map(size_of, take.glob("segment-*"))) / 1e6)
                    yield f"{done:7d} frames: {samples_mb[-1]:.0f} MB of memory, {disk_mb[-1]:.1f} MB on the disk"
        audit.read_closed()
    yield f"{audit.next_index} indices in order, in {audit.segments} segments, of which the ring removed {removals[0]}."
    if audit.next_index != count or recorder.failure:
        raise ShutterwiseError(
            f"the run failed: {recorder.failure or f'index {audit.next_index} is not accounted for'}"
        )
    judge(samples_mb or [0], recorder.status().lost)


class _HeldBack(Simulator):
    """It waits for the audit, from which the ring would otherwise take segments unread."""

    allowed_frames = _frames = 0

    def read(self, timeout_s: float = 1.0) -> Frame | None:
        if self._frames >= self.allowed_frames:
            time.sleep(min(timeout_s, _POLL_S))
            return None
        self._frames += 1
        return super().read(timeout_s)


class _Audit:
    def __init__(self, take: Path) -> None:
        self._take, self.segments, self.next_index = take, 0, 0

    def read_closed(self) -> None:
        while (path := self._take / f"segment-{self.segments + 1:06d}").exists():
            segment = Recording(path)
            indices = [frame.index for frame in segment]
            pictures = len(indices) if segment.description["keep"] == "raw" else segment.denoised().count_frames()
            if indices != list(range(self.next_index, self.next_index + pictures)) or segment.warnings:
                raise ShutterwiseError(f"the run failed: {path.name} is not whole, or does not follow the last")
            self.segments, self.next_index = self.segments + 1, self.next_index + pictures


def visits(settings: Settings, size: tuple[int, int], seconds: float) -> Iterator[str]:
    """A dark, still scene under a lamp that flickers, through which a mouse runs five times."""
    every_s = seconds / _VISITS
    options = CameraOptions(
        size=size, pixel_format="Mono12", path="still", visit_every_s=every_s, flicker_hz=_MAINS_FLICKER_HZ,
        readout_ms=20, realtime=False,
    )  # fmt: skip
    settings = replace(settings, keep="raw", pre_roll_s=2.0, hold_s=min(5, every_s / 5), exposure=ExposureSettings())
    with tempfile.TemporaryDirectory() as folder, Simulator(options) as camera:
        camera.light, group = _DARKNESS, PipelineGroup([camera], settings)
        group.pipelines[0].denoises, events = False, group.record_on_motion(folder)
        with group:
            while events.seconds < seconds and not events.failure and group.pipelines[0].is_capturing:
                time.sleep(_POLL_S)
        takes = [Recording(recorder.path) for recorder in events.take_ended()]
        spans_s = [[(take.rows[at].timestamp_ns or 0) / 1e9 for at in (0, -1)] for take in takes]
    starts_s = [(number + 0.5) * every_s for number in range(_VISITS)]
    yield f"Visits of {VISIT_S:g} s began at {', '.join(f'{start_s:g}' for start_s in starts_s)} s."
    yield f"Takes: {', '.join(f'{first_s:.1f} to {last_s:.1f} s' for first_s, last_s in spans_s) or 'none'}."
    pairs = zip(spans_s, starts_s, strict=False)
    if len(takes) != _VISITS or not all(first < start < start + VISIT_S < last for (first, last), start in pairs):
        raise ShutterwiseError("the run failed: there is not one take that holds each visit")
