"""When each frame was taken, from the places in which microscopes' programs state that."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import TiffFile, TiffPage

from shutterwise.core.arrays import Pixels

from .dng import MALFORMED
from .tiff_metadata import seconds_in

_NUMBER = r"(\d+\.?\d*(?:[eE][-+]?\d+)?)"
_ELAPSED = {
    re.compile(rf"""ElapsedTime-ms["']?\s*[:=]\s*["']?{_NUMBER}"""): 1e6,  # Micro-Manager
    re.compile(rf"(?:frameTimestamps_sec|Frame Timestamp\(s\))\s*=\s*{_NUMBER}"): 1e9,  # ScanImage
}
_HAMAMATSU = re.compile(rf"Time_From_Start\s*=\s*(\d+):(\d+):{_NUMBER}")
_METAMORPH = re.compile(r'"acquisition-time-local"[^>]*value="(\d{8} \d\d:\d\d:\d\d)(?:\.(\d{1,3}))?')
_EPOCH = datetime(2000, 1, 1)
_STK_2000 = 2_451_545  # a Julian day
_NONE = np.empty(0, np.int64)


def page_time_ns(page: TiffPage) -> int | None:
    with suppress(*MALFORMED):
        info = (page.tags.valueof("IJMetadata") or {}).get("Info", "")
        text = f"{page.description} {page.tags.valueof('MicroManagerMetadata', '')} {info}"
        for pattern, unit_ns in _ELAPSED.items():
            if match := pattern.search(text):
                return round(float(match[1]) * unit_ns)
        if match := _HAMAMATSU.search(text):
            return round(1e9 * (3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])))
        if match := _METAMORPH.search(text):  # whose milliseconds have no leading zeros
            return _since_epoch_ns(datetime.strptime(match[1], "%Y%m%d %H:%M:%S")) + int(match[2] or 0) * 10**6
    return None


def listed_times_ns(tiff: TiffFile, image: Element | None, numbers: Pixels) -> Pixels:
    """The times in a list for the whole file. `numbers` are those of the first plane of each time point."""
    with suppress(*MALFORMED):
        if image is not None:
            return _ome_times_ns(image)
        if tiff.is_stk and (said := tiff.stk_metadata):
            days, times_ms = (np.asarray(said[name], np.int64)[numbers] for name in ("DateCreated", "TimeCreated"))
            return np.asarray((days - _STK_2000 * bool(days[0])) * 86_400_000 + times_ms) * 10**6
        if (said := tiff.lsm_metadata) and len(times_s := np.asarray(said["TimeStamps"])) == len(numbers):
            return np.asarray(np.rint(1e9 * times_s), np.int64)
    return _NONE


def _ome_times_ns(image: Element) -> Pixels:
    times_s = {
        int(plane.attrib["TheT"]): float(plane.attrib["DeltaT"]) * seconds_in(plane.get("DeltaTUnit"))
        for plane in image.iterfind("{*}Pixels/{*}Plane")
        if plane.get("TheZ") == plane.get("TheC") == "0"
    }
    start_ns = 0
    with suppress(ValueError, OverflowError):
        start_ns = _since_epoch_ns(datetime.fromisoformat(image.findtext("{*}AcquisitionDate", "")))
    start_ns *= abs(start_ns) < 2**62
    return np.array([start_ns + round(1e9 * times_s[time]) for time in range(len(times_s))], np.int64)


def _since_epoch_ns(moment: datetime) -> int:
    return (moment.replace(tzinfo=None) - _EPOCH) // timedelta(microseconds=1) * 1000
