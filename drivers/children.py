"""A child process that takes pickled commands on its standard input, and gives pickled messages on its output."""

import logging
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Any, Protocol

Message = tuple[Any, ...]
_PIPE_BYTES = 1 << 20  # with the usual 64 kB, each frame would wake the reader dozens of times
_logger = logging.getLogger(__name__)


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


class ChildProcess:
    """A running `program`. Its messages go to `mailbox`, or else to `messages`, from a thread of this object's own."""

    def __init__(
        self, name: str, program: Sequence[str], mailbox: Mailbox | None = None, log: logging.Logger = _logger,
        stderr: int | None = None,
    ) -> None:  # fmt: skip
        self.messages: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        # Away from the terminal, so that Ctrl-C reaches only the application, which then closes it in good order.
        self._process = subprocess.Popen(
            program,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdin
        assert self._process.stdout
        self._commands, self._answers = self._process.stdin, self._process.stdout
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                for pipe in (self._answers, self._commands):
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._lock = threading.Lock()
        self._reader = threading.Thread(
            target=forward, args=(self._answers, mailbox or self.messages, log), name=f"shutterwise-{name}", daemon=True
        )
        self._reader.start()

    def send(self, *command: object) -> None:
        """Send a command. If the child has gone, the mailbox says so."""
        with self._lock, suppress(OSError, ValueError):
            pickle.dump(command, self._commands, protocol=5)
            self._commands.flush()

    def close(self, patience_s: float) -> bool:
        """End the child, and say whether it ended in good order."""
        deadline_s = time.perf_counter() + patience_s
        if not self._lock.acquire(timeout=patience_s):  # it has stopped reading, and a sender is stuck
            self._process.kill()
            self._lock.acquire()
        with suppress(OSError):
            self._commands.close()
        self._lock.release()
        try:
            self._process.wait(max(deadline_s - time.perf_counter(), 0))
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join()
        self._answers.close()
        return self._process.returncode == 0
