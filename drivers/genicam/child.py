"""The application's end of a host process."""

import logging
import subprocess
import sys
import threading
import time
from typing import IO, NamedTuple

from ..children import ChildProcess, Mailbox, Message

HANG_S = 5.0  # a host whose producer does not return for this long ends itself
_LINE_BYTES = 1000
_BURST_LINES, _LINES_A_SECOND = 200, 2  # a producer that prints for every frame must not fill the disk
_logger = logging.getLogger(__name__)


class Route(NamedTuple):
    """A way to reach cameras: `library` is a GenTL producer's file, or libaravis."""

    library: str
    is_aravis: bool = False

    @property
    def name(self) -> str:
        return "Aravis" if self.is_aravis else f"the producer {self.library}"


def _log_output(pipe: IO[bytes], log: logging.Logger) -> None:
    allowance, left_out, last_s = float(_BURST_LINES), 0, time.perf_counter()
    with pipe:
        while line := pipe.readline(_LINE_BYTES):
            now_s = time.perf_counter()
            allowance, last_s = min(allowance + (now_s - last_s) * _LINES_A_SECOND, _BURST_LINES), now_s
            if allowance < 1:
                left_out += 1
            elif text := line.decode(errors="replace").strip():
                log.info("Producer: %s%s", text, f" (after {left_out} lines that were left out)" if left_out else "")
                allowance, left_out = allowance - 1, 0


class Child(ChildProcess):
    """A running `host.py`. What it prints goes to the `log`."""

    def __init__(self, command: Message, mailbox: Mailbox | None = None, log: logging.Logger = _logger) -> None:
        super().__init__("genicam", [sys.executable, "-P", "-m", f"{__package__}.host"], mailbox, log, subprocess.PIPE)
        self._listener = threading.Thread(
            target=_log_output, args=[self._process.stderr, log], name="shutterwise-producer-log", daemon=True
        )
        self._listener.start()
        self.send(*command)

    def close(self, patience_s: float = HANG_S) -> bool:
        is_in_order = super().close(patience_s)
        self._listener.join(1)  # a helper that the producer started may hold the pipe open
        return is_in_order
