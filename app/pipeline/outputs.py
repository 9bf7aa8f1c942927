"""Hands frames, pictures, losses and notices to all who have subscribed."""

from collections.abc import Callable

from shutterwise.drivers import Camera, Notice, Severity
from shutterwise.drivers.files.disk import cause_of

from .subscription import Kind, Subscription

_PATIENCE_S = 2.0  # at the end, with an output that does not return


class Outputs:
    """A pipeline's subscriptions. `error` is the first that a stage or an output has raised."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self.subscriptions: list[Subscription] = []
        self.error: Exception | None = None

    def publish(self, kind: Kind, item: object, size_bytes: int = 0) -> bool:
        """Offer an item to every output, and say whether any has taken it."""
        return any([each._offer(kind, item, size_bytes) for each in self.subscriptions.copy()])  # noqa: C419

    def tell(self, text: str, source: str, severity: Severity = Severity.WARNING) -> None:
        self._camera.journal.log(severity, "%s", text)
        self.pass_on(Notice(text, severity, source))

    def teller(self, source: str) -> Callable[[str], None]:
        return lambda text: self.tell(text, source)

    def fail(self, what: str, source: str, error: Exception) -> None:
        self._camera.journal.error("%s", what, exc_info=error)
        self.pass_on(Notice(f"{what}: {cause_of(error)}.", Severity.ERROR, source))

    def stop_with(self, what: str, source: str, error: Exception) -> None:
        self.fail(what, source, error)
        self.error = self.error or error

    def pass_on(self, text: str) -> None:
        """Publish a notice. A program that has not subscribed to them looks in `camera.take_notices`."""
        if not self.publish("notice", notice := Notice.of(text)):
            self._camera._notices.append(notice)

    def pass_on_the_cameras(self) -> None:
        if any("notice" in each._handlers for each in self.subscriptions):
            for notice in self._camera.take_notices():
                self.pass_on(notice)

    def stop_waiting(self) -> None:
        for each in self.subscriptions:
            each._stop_waiting()

    def have_settled(self) -> bool:
        return all([each._has_settled(_PATIENCE_S) for each in self.subscriptions])  # noqa: C419

    def close(self) -> None:
        for each in self.subscriptions:
            each._close()
