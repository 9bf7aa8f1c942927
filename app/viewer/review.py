"""A recording that is open in the viewer: any frame, on request."""

from collections.abc import Generator
from pathlib import Path

from shutterwise.core import Frame, InputError
from shutterwise.drivers import Footage, Recording
from shutterwise.drivers.files.names import DENOISED

from ..pipeline import TracePoint
from .rendering import Still


class _Cursor:
    """Reads on where it can, and seeks where it must."""

    def __init__(self, footage: Footage) -> None:
        self._footage = footage
        self._frames: Generator[Frame, None, None] | None = None
        self._next_position = -1

    def frame_at(self, position: int) -> Frame | None:
        if self._frames is None or position != self._next_position:
            self.close()
            self._frames = self._footage.frames(position)
        self._next_position = position + 1
        return next(self._frames, None)

    def close(self) -> None:
        if self._frames:
            self._frames.close()


class Review:
    def __init__(self, path: Path) -> None:
        self.recording = Recording(path)
        if not (rows := self.recording.rows):
            raise InputError(f"{path} holds no frames")
        start_ns = rows[0].timestamp_ns or 0
        self.trace = [
            TracePoint(((row.timestamp_ns or 0) - start_ns) / 1e9, row.motion_px, row.exposure_us, row.gain_db)
            for row in rows
        ]
        self._raw, self._denoised = _Cursor(self.recording), None
        # A stream with gaps would show the wrong frame beside the raw one.
        if (path / DENOISED).exists() and self._matches(denoised := self.recording.denoised()):
            self._denoised = _Cursor(denoised)
        else:
            self.recording.warn("The denoised stream was not completed, so only the raw one is shown")

    def _matches(self, denoised: Footage) -> bool:
        complete = self.recording.description.get("denoised_complete")
        return bool(complete) or denoised.count_frames() == self.recording.frame_count

    def still_at(self, position: int) -> Still:
        if not (raw := self._raw.frame_at(position)):
            raise InputError(f"frame {position} of {self.recording.path} cannot be read")
        return Still(
            raw,
            self._denoised.frame_at(position) if self._denoised else None,
            None,
            self.recording.rows[position].sigma,
        )

    def close(self) -> None:
        for cursor in (self._raw, self._denoised):
            if cursor:
                cursor.close()
