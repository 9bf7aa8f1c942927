"""The child process that owns a producer. It takes pickled commands on stdin and answers on stdout.

The first command is ("list", producer) or ("open", producer, serial, options, undo). An open camera then takes
("request", exposure_us, gain_db), ("features",) and ("set", name, text), and closes when stdin does.
"""

import ctypes
import faulthandler
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Any, BinaryIO

from harvesters.core import Harvester

from ..camera import CameraError
from ..control.stream import ControlledStream
from ..options import CameraOptions
from . import setup
from .child import HANG_S, forward
from .device import GenICamDevice, ask
from .nodes import ERRORS, Undo, reason

_OPENING_S = 30.0  # some producers search the network for this long
_SILENCE_S = 3.0
_HOUSEKEEPING_S = 0.5


class _Closing(Exception):
    """The application has hung up."""


class Host:
    def __init__(self, incoming: BinaryIO, outgoing: BinaryIO) -> None:
        self._outgoing = outgoing
        self._commands: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=forward, args=(incoming, self._commands), daemon=True)
        self._reader.start()
        self._faults: Counter[str] = Counter()
        self._watched_s = 0.0

    def send(self, *message: object) -> None:
        try:
            pickle.dump(message, self._outgoing, pickle.HIGHEST_PROTOCOL)
            self._outgoing.flush()
        except OSError:
            raise _Closing from None

    def notify(self, text: str) -> None:
        self.send("notice", text)

    def watch(self, seconds: float) -> None:
        """End this process unless it is called again in time. The timer needs no GIL, which a hung producer holds."""
        self._watched_s = time.perf_counter()
        faulthandler.dump_traceback_later(seconds, exit=True)

    def tick(self) -> None:
        if not self._reader.is_alive():
            raise _Closing
        if time.perf_counter() - self._watched_s > _HOUSEKEEPING_S:
            self.watch(HANG_S)

    def run(self) -> None:
        if (command := self._commands.get()) is None:
            return
        self.watch(_OPENING_S)
        harvester = Harvester()
        try:
            ctypes.CDLL(command[1])  # harvesters would only log why a producer does not load
            harvester.add_file(command[1])
            harvester.update()
            if command[0] == "list":
                self.send("devices", [_describe(info) for info in harvester.device_info_list])
            else:
                self._serve(harvester, *command[2:])
        except _Closing:
            pass
        except Exception as error:
            self.send("error", reason(error) if isinstance(error, ERRORS) else str(error) or repr(error))
        self.watch(HANG_S)
        harvester.reset()

    def _serve(self, harvester: Any, serial: str, options: CameraOptions, undo: Undo) -> None:
        if (info := next((info for info in harvester.device_info_list if _describe(info)[0] == serial), None)) is None:
            raise CameraError("it is not connected")
        try:
            device = GenICamDevice(harvester, info, undo, self._faults, self.notify, self.tick)
        except ERRORS as error:
            raise CameraError(f"{reason(error)} (is another program using it?)") from None
        try:
            rate_hz = setup.configure(device.nodes, options, self.notify)
            self.send("undo", undo)
            device.start(rate_hz)
            stream = ControlledStream(device, self._faults, self.notify, needs_proof=False)
            if triggered := bool(options.trigger and options.trigger.lower() != "off"):
                device.stop()
                setup.set_trigger(device.nodes, options.trigger or "")
                device.start(1 / device.period_s)
                device.software_trigger = device.nodes.read("TriggerSource") == "Software"
                stream.assume_triggered()
            self.send("undo", undo)
            self.send("opened", stream.limits())
            self.watch(HANG_S)
            self._stream(device, stream, waits_for_a_signal=triggered and not device.software_trigger)
        finally:
            self.watch(HANG_S)
            device.close()

    def _stream(self, device: GenICamDevice, stream: ControlledStream, waits_for_a_signal: bool) -> None:
        heard_s = checked_s = time.perf_counter()
        faults: Counter[str] = Counter()
        while True:
            while not self._commands.empty():
                self._obey(self._commands.get(), device, stream)
            frame = stream.read(0)
            for loss in stream.take_losses():
                self.send("loss", loss)
            if frame:
                self.send("frame", frame)
            now_s = time.perf_counter()
            if frame or faults != self._faults:
                heard_s = now_s
            if faults != self._faults:
                faults = self._faults.copy()
                self.send("faults", faults)
            if now_s - checked_s > _HOUSEKEEPING_S:
                checked_s = now_s
                self.send("limits", stream.limits())
                if waits_for_a_signal:  # silence is no sign of trouble then, but a failing read is
                    device.nodes.find("TriggerMode").get_value(False, True)
                elif now_s - heard_s > _SILENCE_S + 2 * device.period_s:
                    raise CameraError("it has stopped sending frames")

    def _obey(self, command: tuple[Any, ...] | None, device: GenICamDevice, stream: ControlledStream) -> None:
        if command is None:
            raise _Closing
        if command[0] == "request":
            stream.request(*command[1:])
        elif command[0] == "features":
            self.watch(_OPENING_S)
            self.send("reply", device.nodes.features())
        else:
            try:
                device.nodes.set_from_text(*command[1:])
            except CameraError as error:
                self.send("reply", error)
                return
            if command[1] in setup.RATES and (rate_hz := setup.frame_rate_hz(device.nodes)):
                device.period_s = 1 / rate_hz
            stream.note_outside_write(
                *(device.nodes.read(name) if name else None for name in (device.exposure_name, device.gain_name))
            )
            self.send("undo", device.nodes.undo)
            self.send("limits", stream.limits())
            self.send("reply", None)


def _describe(info: Any) -> tuple[str, str]:
    """Serial number and name."""
    name = " ".join(part for part in (ask(info, "vendor"), ask(info, "model")) if part)
    return ask(info, "serial_number") or info.id_, name or "GenICam camera"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Producers print to stdout, so the answers get a descriptor of their own.
    outgoing = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(_Closing):
        Host(sys.stdin.buffer, outgoing).run()
    os._exit(0)  # unloading a producer is one more place to hang


if __name__ == "__main__":
    main()
