"""`recording.log`: what a take's journal says, and what its camera's says and has said just before."""

import queue
import threading
from contextlib import suppress
from pathlib import Path

from ..notices import Journal
from .lock import lock


class RecordingLog(Journal):
    """A take's log, which also holds its lock. Whoever logs never waits for the disk."""

    def __init__(self, folder: Path, camera: Journal | None = None) -> None:
        super().__init__()
        self._file, self._camera = lock(folder), camera or Journal()
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._lines.put("".join(self._camera.earlier.copy()))
        for journal in (self, self._camera):
            journal.listeners.add(self._lines.put)
        self._thread = threading.Thread(target=self._write, name="shutterwise-log", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._camera.listeners.discard(self._lines.put)
        self._lines.put(None)
        self._thread.join()

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):  # the frames' own writers report the disk
                self._file.write(line.encode(errors="backslashreplace"))
        with suppress(OSError):
            self._file.close()
