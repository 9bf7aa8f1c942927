"""The `shutterwise` command: it starts, and whatever happens it ends in a line and an exit status.

Nothing heavy is imported up here, since Ctrl-C would give a traceback until `main` runs.
"""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from .commands.signals import on_stop_signals

_AGAIN_S = 0.05
_logger = logging.getLogger(__name__)


class _Interruption:
    """Lets a signal raise `KeyboardInterrupt` only while a command runs: not amid imports, nor amid the last words."""

    def __init__(self) -> None:
        self.has_come = self._is_allowed = False

    def on_signal(self, number: int) -> None:
        self.has_come = True
        if self._is_allowed:
            raise KeyboardInterrupt

    @contextmanager
    def allowed(self) -> Iterator[None]:
        before = sys.unraisablehook, threading.excepthook
        try:
            sys.unraisablehook, threading.excepthook, self._is_allowed = self._on_stray, self._on_stray, True
            if self.has_come:
                raise KeyboardInterrupt
            yield
        finally:
            self._is_allowed = False
            sys.unraisablehook, threading.excepthook = before

    def _on_stray(self, stray: Any) -> None:
        """Handle an exception with nowhere to go, such as a Ctrl-C in a finaliser or in the compiler's callbacks."""
        if isinstance(stray.exc_value, KeyboardInterrupt):
            again = threading.Timer(_AGAIN_S, self._interrupt_again)
            again.daemon = True
            again.start()
        else:
            _logger.error("A fault was passed over", exc_info=stray.exc_value)

    def _interrupt_again(self) -> None:
        if self._is_allowed:
            signal.raise_signal(signal.SIGINT)


def main(argv: Sequence[str] | None = None) -> int:
    interruption = _Interruption()
    if argv is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # which holds again while Python ends
    with on_stop_signals(interruption.on_signal):
        _fill_closed_descriptors()
        return _run(list(sys.argv[1:] if argv is None else argv), interruption)


def _fill_closed_descriptors() -> None:
    """Open the null device on 0 to 2, or a recording might get stderr's number, and whatever a library prints."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _run(words: list[str], interruption: _Interruption) -> int:
    from importlib.metadata import version

    import cv2

    from shutterwise.drivers.notices import hearing_the_log

    from .commands.console import INTERRUPTED, say
    from .commands.parsing import parse
    from .commands.progress import showing_compilation
    from .pipeline.process import tuned_process

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    arguments = parse(words)
    with tuned_process(), hearing_the_log(say, logging.DEBUG) if arguments.verbose else nullcontext():
        _logger.info("Shutterwise %s on %s", version("shutterwise"), sys.platform)
        try:
            with showing_compilation(), interruption.allowed():
                return int(arguments.run(arguments))
        except (Exception, KeyboardInterrupt) as error:
            # A library may turn Ctrl-C into an error of its own.
            if isinstance(error, KeyboardInterrupt) or (interruption.has_come and not _cause(error)):
                say("Interrupted.")
                return INTERRUPTED
            _logger.debug("The command has failed", exc_info=True)
            unforeseen = f"{type(error).__name__}: {error}. That is a fault of ours: --verbose shows where"
            say(f"shutterwise: error: {_cause(error) or unforeseen}")
            return 1


def _cause(error: Exception) -> str | None:
    """The error in words, if it is one that the user can put right."""
    from shutterwise.core import ShutterwiseError

    if isinstance(error, OSError):
        return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror or error}"
    if isinstance(error, MemoryError):
        return "there is not enough memory for frames of this size"
    return str(error) if isinstance(error, ShutterwiseError) else None
