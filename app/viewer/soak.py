"""The long run: the real window records the simulator, and memory is watched. Used by `shutterwise bench soak`."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from shutterwise.core import ShutterwiseError
from shutterwise.drivers import CameraOptions, Recording

from ..bench.measures import memory_mb
from ..bench.verdict import judge
from ..settings.settings import Settings
from .launch import style
from .window import Window

_SAMPLES = 10


def _let_run(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def soak(seconds: float, size: tuple[int, int]) -> Iterator[str]:
    """Records into the current folder, so as to test its disk, and removes the recording afterwards."""
    application = QApplication(["shutterwise"])
    style(application)
    with tempfile.TemporaryDirectory(prefix="soak-", dir=".") as folder:
        settings = Settings(camera="sim", options=CameraOptions(pixel_format="Mono8", size=size))
        window = Window(settings, Path(folder), remembers=False)
        window.show()
        try:
            while not (pipeline := window.session.pipeline):
                _let_run(0.2)
                if window.session.open_error:
                    raise window.session.open_error
            window.session.start_recording(Path(folder))
            started_s, skipped_before, samples_mb = time.perf_counter(), pipeline.status().skipped_frames, []
            for sample in range(1, _SAMPLES + 1):
                _let_run(max(started_s + seconds * sample / _SAMPLES - time.perf_counter(), 0))
                if not (take := pipeline.recording_status()) or not window.session.is_recording:
                    raise ShutterwiseError(f"the recording ended early: {window.stage.banner.text()}")
                status = pipeline.status()
                skipped = status.skipped_frames - skipped_before
                live = f"{skipped} skipped, {status.eased_frames} eased"
                samples_mb.append(memory_mb())
                yield f"{take.seconds:5.0f} s: {take.frames} frames, {take.lost} lost, {live}, {samples_mb[-1]:.0f} MB"
            window.session.stop_recording()
            while window.session.is_finishing:
                _let_run(0.2)
        finally:
            window.close()
            while window.isVisible():
                _let_run(0.2)
        recording = Recording(next(Path(folder).glob("take-*")))
        counts = f"{recording.frame_count} rows, {recording.denoised().count_frames()} denoised frames"
        yield f"The recording has {counts}, and lost {recording.description['lost_frames']}."
        judge(samples_mb, recording.description["lost_frames"], skipped)
