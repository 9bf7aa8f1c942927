"""ScanImage's TIFF files: what their settings say of the order of their pages."""

import math
import re

from tifffile import TiffPage

_SETTING = re.compile(r"^(?:SI|scanimage\.SI\d*|state)\.([\w.]+) ?= ?([^\r\n]*)", re.MULTILINE)
# Each as its versions have named it, the latest first.
_CHANNELS = ("hChannels.channelSave", "channelsSave")
_SLICES = ("hStackManager.actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "acq.numberOfZSlices")
_FRAMES = ("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
_AVERAGED = ("hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave")
_IS_FAST = ("hFastZ.enable", "fastZEnable")
_PER_VOLUME = ("hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume")
_RATE = ("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate")


class ScanImage:
    def __init__(self, page: TiffPage) -> None:
        text = f"{page.description}\n{page.software}".replace("\r", "\n")
        self._said = dict(_SETTING.findall(text))

    def __bool__(self) -> bool:
        return bool(self._said)

    def axes(self, pages: int) -> list[tuple[str, int]]:
        """The axes: channels come fastest, then a slice's frames. Only the pages say how many volumes there are."""
        listed = re.findall(r"\d+", self._text(_CHANNELS))
        channels = len(listed) or self._count(("acq.numberOfChannelsSave",))
        frames, slices = self._volume()
        slices = min(slices, -(-pages // (frames * channels)))
        return [("T", -(-pages // (slices * frames * channels))), ("Z", slices), ("T", frames), ("C", channels)]

    def interval_s(self) -> float | None:
        rate_hz, (frames, slices) = self._number(_RATE), self._volume()
        return self._count(_AVERAGED) * (slices if frames == 1 else 1) / rate_hz if rate_hz else None

    def _volume(self) -> tuple[int, int]:
        """The frames of each slice, and the slices. Those in which the focus flies back count as slices."""
        slices = self._count(_SLICES)
        if slices == 1 or self._text(("hStackManager.enable",)) == "false":
            return 1, 1
        if self._text(_IS_FAST) in ("true", "1"):
            frames = self._count(_FRAMES[:1]) if self._count(_PER_VOLUME) >= slices * self._count(_FRAMES[:1]) else 1
            return frames, max(self._count(_PER_VOLUME) // frames, slices)
        return max(self._count(_FRAMES) // self._count(_AVERAGED), 1), slices

    def _text(self, names: tuple[str, ...]) -> str:
        return next((str(self._said[name]).strip() for name in names if name in self._said), "")

    def _number(self, names: tuple[str, ...]) -> float | None:
        try:
            return value if 0 < (value := float(self._text(names))) < math.inf else None
        except ValueError:
            return None

    def _count(self, names: tuple[str, ...]) -> int:
        return max(int(self._number(names) or 1), 1)
