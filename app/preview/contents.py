"""What the preview shows, made when it is asked for."""

import threading
from collections.abc import Callable
from weakref import WeakKeyDictionary

import cv2

from shutterwise.core.focus import FocusAid
from shutterwise.core.toning import Toner
from shutterwise.drivers.playback import light_of

from ..pipeline.group import PipelineGroup
from ..pipeline.pipeline import Pipeline
from ..pipeline.wording import camera_line, take_line

_MOST_SIDE_PX, _JPEG_QUALITY = 1280, 85


class Contents:
    """One request is served at a time, so that many browsers cannot take the cores from the camera."""

    def __init__(self, group_now: Callable[[], PipelineGroup | None]) -> None:
        self._group_now, self._lock = group_now, threading.Lock()
        self._aids: WeakKeyDictionary[Pipeline, tuple[Toner, FocusAid]] = WeakKeyDictionary()

    def status(self) -> dict[str, object]:
        if not (group := self._group_now()):
            return {"take": "No camera is open.", "cameras": []}
        with self._lock:
            return {"take": take_line(group), "cameras": list(map(self._camera, group.pipelines))}

    def picture(self, number: int) -> bytes | None:
        """The newest picture as JPEG; or where there is no denoising, the newest frame."""
        if not (group := self._group_now()) or number >= len(group.pipelines):
            return None
        with self._lock:
            pipeline = group.pipelines[number]
            if pipeline.is_denoising and (result := pipeline.newest_result):
                frame, pixels = result.frame, result.picture
            elif raw := pipeline.newest_raw:
                frame, pixels = raw, raw.pixel_format.demosaic(raw.pixels, raw.colour)
            else:
                return None
            if (scale := _MOST_SIDE_PX / max(pixels.shape)) < 1:
                size = max(round(scale * pixels.shape[1]), 1), max(round(scale * pixels.shape[0]), 1)
                pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
            shown = self._aids_of(pipeline)[0].tone(frame, pipeline.settings.look).render(pixels)
            in_opencvs_order = shown[..., ::-1] if shown.ndim == 3 else shown
            return cv2.imencode(".jpg", in_opencvs_order, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()

    def _camera(self, pipeline: Pipeline) -> dict[str, object]:
        focus = self._aids_of(pipeline)[1]
        if raw := pipeline.newest_raw:
            focus.update(raw)
        return {"name": pipeline.camera.info.name, "state": camera_line(pipeline), "focus": focus.share}

    def _aids_of(self, pipeline: Pipeline) -> tuple[Toner, FocusAid]:
        if pipeline not in self._aids:
            self._aids[pipeline] = Toner(light_of(pipeline.camera)), FocusAid()
        return self._aids[pipeline]
