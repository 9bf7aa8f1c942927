"""A part of some footage, in time and in the picture, perhaps at another rate."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

from shutterwise.core import Frame, InputError, PixelFormat
from shutterwise.core.mosaics import moved_pattern
from shutterwise.core.wording import counted

from .footage import Footage, Picture


@dataclass(frozen=True)
class Cut:
    """Frames from `start` up to but not including `stop`. `crop` is (left, top, width, height)."""

    start: int = 0
    stop: int | None = None
    crop: tuple[int, int, int, int] | None = None
    frame_rate_hz: float | None = None

    def __post_init__(self) -> None:
        if self.start < 0 or (self.stop is not None and self.stop <= self.start):
            raise InputError(f"the frames from {self.start} up to {self.stop} are none: they count from 0")
        if self.crop and (min(self.crop[:2]) < 0 or min(self.crop[2:]) < 2):
            raise InputError("a crop starts at 0 or more, and is at least 2 pixels each way")
        if self.frame_rate_hz is not None and not 1e-6 <= self.frame_rate_hz <= 1e6:
            raise InputError(f"the frame rate must be from 0.000001 to 1000000, not {self.frame_rate_hz:g}")


class Excerpt(Footage):
    def __init__(self, whole: Footage, cut: Cut) -> None:
        super().__init__(whole.path, None)
        self._whole, self._cut = whole, cut
        self.place, self.warnings, self.facts, self.files = whole.place, whole.warnings, whole.facts, whole.files
        self.frame_rate_hz = cut.frame_rate_hz or whole.frame_rate_hz
        count = whole.count_frames() if cut.start or cut.stop else whole.frame_count
        if count is not None:
            if cut.start and cut.start >= count:
                raise InputError(f"{whole.path} has only {counted(count)}, so none from {cut.start} on")
            if (cut.stop or 0) > count:
                self.warn(f"{whole.path} ends after {counted(count)}, before the range does")
            self.frame_count = min(cut.stop or count, count) - cut.start
        if cut.frame_rate_hz:
            self.facts = replace(self.facts, interval_s=1 / cut.frame_rate_hz, playback_hz=None)
        if cut.crop and cut.crop[1] % 2 and (video := self.facts.video).top_field_first is not None:
            self.facts = replace(self.facts, video=replace(video, top_field_first=not video.top_field_first))

    def count_frames(self) -> int:
        return min(self._whole.count_frames(), self._cut.stop or self._whole.count_frames()) - self._cut.start

    def _unchecked_frames(self, start: int) -> Generator[tuple[Frame, str], None, None]:
        cut = self._cut
        with closing(self._whole._unchecked_frames(cut.start + start)) as frames:
            count = None if cut.stop is None else max(cut.stop - cut.start - start, 0)
            for position, (frame, name) in enumerate(islice(frames, count), start):
                if cut.frame_rate_hz:
                    frame = replace(frame, timestamp_ns=round(position * 1e9 / cut.frame_rate_hz))
                yield self._cropped(frame, *cut.crop) if cut.crop else frame, name

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        raise NotImplementedError("its frames are made from those of the whole")

    def _cropped(self, frame: Frame, left: int, top: int, width: int, height: int) -> Frame:
        shape, pixel_format = frame.pixels.shape, frame.pixel_format
        if left + width > shape[1] or top + height > shape[0]:
            raise InputError(f"the crop {left},{top},{width},{height} reaches beyond the {shape[1]}x{shape[0]} picture")
        if pixel_format.is_bayer:
            layout = moved_pattern(pixel_format.layout, shape, lambda sites: sites[top % 2 :, left % 2 :])
            pixel_format = PixelFormat(layout, pixel_format.bits)
        area = slice(top, top + height), slice(left, left + width)
        alpha = None if frame.alpha is None else frame.alpha[area].copy()
        return replace(frame, pixels=frame.pixels[area].copy(), pixel_format=pixel_format, alpha=alpha)
