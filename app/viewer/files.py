"""Opening a file in the window, and exporting it. What is shown stays until the file has proved to open."""

import logging
from bisect import bisect_left
from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QWidget

from shutterwise.core import Look
from shutterwise.drivers import Recording
from shutterwise.drivers.files.stacks.flat import NeedsGeometry
from shutterwise.drivers.files.stacks.hyperstack import Hyperstack
from shutterwise.drivers.recordings.sets import members_of

from ..conversion.job import Job, Source
from ..settings.settings import Settings, changed, denoising_of
from . import dialogs, tasks
from .as_recorded import settings_at
from .messages import Activity
from .review import Review
from .session import Session
from .stage import Stage

_logger = logging.getLogger(__name__)


class Files:
    """The window's open file, among the `members` of its take. `error` is why the last one did not open."""

    def __init__(self, window: QWidget, session: Session, stage: Stage) -> None:
        self._window, self._session, self._stage = window, session, stage
        self.review: Review | None = None
        self.error: Exception | None = None
        self._opening: Review | None = None
        self.members: list[Path] = []
        self._wanted_index: int | None = None
        self._recorded: tuple[object, Settings | None] = None, None
        self._retired: list[Review] = []
        self._first_look = self._camera_look = Look()
        self._channel, self._looks = 0, dict[int, Look]()  # each channel has its own

    @property
    def activity(self) -> Activity | None:
        if self._opening:
            return Activity(f"Opening {self._opening.source.path.name}")
        return Activity("Denoising") if self._stage.is_waiting and not self._stage.timeline.play.isChecked() else None

    @property
    def recorded_settings(self) -> Settings | None:
        """Those of the take that is open, at the frame that is chosen."""
        footage = self.review and self.review.contents and self.review.contents.footage
        if self._recorded[0] != (place := (footage, self._stage.timeline.slider.value())):
            self._recorded = place, settings_at(footage, place[1]) if isinstance(footage, Recording) else None
        return self._recorded[1]

    @property
    def shown_settings(self) -> Settings:
        """A take's own, but for how it is shown and, if it is denoised again, how that is done. Else the viewer's."""
        own = self._session.settings
        if not (recorded := self.recorded_settings):
            return own
        again = denoising_of(own) if self._stage.timeline.again.isChecked() else {}
        return changed(replace(recorded, look=own.look), again)

    def ask_for_input(self, recordings: Path) -> None:
        near = self.review.source.path.parent if self.review else recordings if recordings.is_dir() else Path()
        dialogs.ask_for_input(self._window, near, self.open)

    def open(
        self, path: Path, pixel_format: str | None = None, size: tuple[int, int] | None = None, look: Look | None = None
    ) -> None:
        if self._session.is_recording or self._session.holds_camera:
            self._session.messages.tell(f"{path.name} is not opened, since the camera is at work: stop that first.")
            return
        self._retire(self._opening)
        path, self._wanted_index = next(iter(members_of(path)), path), None
        self._opening = Review(Source(path.absolute(), pixel_format, size), self._session.messages)
        self._first_look = look or Look()

    def show_member(self, number: int) -> None:
        """Go to another camera of the take, at the same index."""
        self.open(self.members[number], look=self._session.settings.look)
        self._wanted_index = self._stage.still.raw.index if self._stage.still else None

    def poll(self) -> None:
        self._retired = [review for review in self._retired if review.is_alive]
        if not (opening := self._opening):
            return
        path, error = opening.source.path, opening.error  # read once, since another thread sets it
        if isinstance(error, NeedsGeometry):
            dialogs.ask_for_geometry(self._window, path, lambda size, name: self.open(path, name, size))
        elif error:
            self._session.messages.tell_error(error, "file")
            self.error = error
        elif opening.contents:
            self._opening = None
            self.leave()
            self._session.disconnect()
            self._session.messages.settle("file", "camera")
            self._camera_look, self._channel, self._looks = self._session.settings.look, 0, {}
            self._use(self._first_look)
            self._stage.begin_review(opening.contents)
            if self._wanted_index is not None:
                indices = [row.index or 0 for row in opening.contents.footage.rows]
                self._stage.timeline.slider.setValue(bisect_left(indices, self._wanted_index))
            self.review, self.members = opening, members if path in (members := members_of(path.parent)) else [path]
            _logger.info("Opened %s", path)
            self._window.setWindowTitle(f"{path.name} - Shutterwise")
        else:
            return
        self._opening = None

    def show(self) -> bool:
        """Whether there is a file to show."""
        if not (self.review and (contents := self.review.contents)):
            return False
        channel = contents.series[self._stage.timeline.series.currentIndex()].place.channel
        if channel != self._channel:
            self._looks[self._channel], self._channel = self._session.settings.look, channel
            self._use(self._looks.get(channel, self._first_look))
        self._stage.show_review(self.review, contents, self._session.settings)
        return True

    def ask_for_export(self) -> None:
        if not (self.review and self.review.contents):
            return
        source = replace(self.review.source, size=self.review.contents.first.pixels.shape[1::-1])
        looks = self._looks | {self._channel: self._session.settings.look}
        job = Job(replace(self.shown_settings, look=self._first_look), looks=looks)

        def export(out: Path, overwrite: bool) -> None:
            self._session.begin_export(f"Exporting {out.name}", tasks.exporting(source, job, out, overwrite))

        suffix = ".tif" if isinstance(self.review.contents.footage, Hyperstack) else ".mp4"
        name = f"{source.path.name.partition('.')[0]}-denoised{suffix}"
        dialogs.ask_for_output(self._window, source.path.with_name(name), export)

    def leave(self) -> None:
        if self.review:
            self._use(self._camera_look)
            self._session.messages.settle("frame")
        for review in (self.review, self._opening):
            self._retire(review)
        self.review = self._opening = None
        self._window.setWindowTitle("Shutterwise")
        self._stage.clear()

    def close(self) -> None:
        self.leave()
        for review in self._retired:
            review.join()

    def _use(self, look: Look) -> None:
        self._session.settings = replace(self._session.settings, look=look)

    def _retire(self, review: Review | None) -> None:
        if review:
            review.close()
            self._retired.append(review)
