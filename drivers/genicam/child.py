"""The application's end of a host process."""

import logging
import pickle
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO, Any, NamedTuple, Protocol

HANG_S = 5.0  # a host whose producer does not return for this long ends itself
Message = tuple[Any, ...]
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


class Mailbox(Protocol):
    def put(self, item: Message | None, /) -> None: ...


def forward(pipe: IO[bytes], mailbox: Mailbox, log: logging.Logger = _logger) -> None:
    """Put each message from the pipe into the mailbox, and None when it has closed."""
    try:
        while True:
            mailbox.put(pickle.load(pipe))
    except (EOFError, OSError, pickle.UnpicklingError):
        pass
    except Exception:
        log.exception("A message from the other process could not be taken")
    mailbox.put(None)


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


class Child:
    """A running `host.py`. Its messages go to `mailbox`, from a thread of this object's own."""

    def __init__(self, command: Message, mailbox: Mailbox | None = None, log: logging.Logger = _logger) -> None:
        self.messages: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        # In a group of its own, so that Ctrl-C reaches only the application, which then closes it in good order.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.host"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin
        assert self._process.stdout
        self._commands, self._answers = self._process.stdin, self._process.stdout
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # with the usual 64 kB, each frame would wake the reader dozens of times
                fcntl.fcntl(self._answers, fcntl.F_SETPIPE_SZ, 1 << 20)
        self._lock = threading.Lock()
        self._reader = threading.Thread(
            target=forward, args=(self._answers, mailbox or self.messages, log), name="shutterwise-genicam", daemon=True
        )
        self._reader.start()
        self._listener = threading.Thread(
            target=_log_output, args=[self._process.stderr, log], name="shutterwise-producer-log", daemon=True
        )
        self._listener.start()
        self.send(*command)

    def send(self, *command: object) -> None:
        """Send a command. If the host has gone, the mailbox says so."""
        with self._lock, suppress(OSError, ValueError):
            pickle.dump(command, self._commands)
            self._commands.flush()

    def close(self, patience_s: float = HANG_S) -> bool:
        """End the host, and say whether it ended in good order."""
        with self._lock, suppress(OSError):
            self._commands.close()
        try:
            self._process.wait(patience_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join()
        self._listener.join(1)  # a helper that the producer started may hold the pipe open
        self._answers.close()
        return self._process.returncode == 0
