"""The child process that owns a driver. It takes pickled commands on stdin and answers on stdout.

The first command is ("list", route) or ("open", route, key, options, undo, edits, colour). An open camera then
takes ("request", exposure_us, gain_db), ("rate", hz), ("features",), ("values", *names) and ("set", name, text), and
closes when stdin does.
"""

import faulthandler
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

from shutterwise.core import Limits

from ..camera import CameraError
from ..children import forward
from ..control.stream import ControlledStream
from ..options import CameraOptions
from . import pacing, setup
from .aravis import Aravis
from .child import HANG_S, Route
from .colour import FoundColour
from .device import GenICamDevice, Listener
from .gentl import Producer
from .nodes import ERRORS, Earlier, reason
from .transport import Driver

_OPENING_S = 30.0  # some producers search the network for this long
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
        route: Route = command[1]
        driver: Driver | None = None
        try:
            driver = Aravis(route.library) if route.is_aravis else Producer(route.library)
            if command[0] == "list":
                self.send("devices", [tuple(camera) for camera in driver.cameras()])
            else:
                self._serve(driver, *command[2:])
        except _Closing:
            pass
        except Exception as error:
            self._tell_error(error)
        self.watch(HANG_S)
        if driver:
            driver.close()

    def _tell_error(self, error: Exception) -> None:
        if not isinstance(error, (CameraError, OSError)):
            traceback.print_exception(error)  # for the log
        self.send("error", reason(error) if isinstance(error, ERRORS) else str(error) or repr(error))

    def _serve(
        self, driver: Driver, key: str, options: CameraOptions, undo: list[Any], edits: list[tuple[str, str]],
        colour: tuple[Any, Any] | None,
    ) -> None:  # fmt: skip
        listener = Listener(lambda text: self.send("notice", text), lambda text: self.send("state", text), self.tick)
        device = GenICamDevice(driver.open(key), options, [Earlier(*entry) for entry in undo], self._faults, listener)
        try:
            device.configure(colour and FoundColour(*colour))
            self.send("colour", tuple(device.found_colour))
            self._send_undo(device)
            device.start()
            has_ptp = setup.has_ptp(device.nodes)
            stream = ControlledStream(device, self._faults, listener.notify, needs_proof=False, has_ptp=has_ptp)
            if options.trigger and options.trigger.lower() != "off":
                stream.assume_triggered(device.wait_for_trigger(options.trigger))
            if options.sensor_rate_hz:
                stream.longest_period_us = device.run_fast().longest_period_us()
            for name, text in edits:
                try:
                    self._edit(device, stream, name, text)
                except CameraError as error:
                    listener.notify(f"An edit could not be made again: {error}.")
            self._send_undo(device)
            self._faults.clear()  # the probe's frames were nobody's
            self.send("facts", device.describe() | stream.describe())
            self.send("time source", "ptp" if has_ptp else "fit" if device.has_clock else "arrival")
            self.send("opened", _limits(device, stream))
            self.watch(HANG_S)
            self._stream(device, stream)
        except CameraError as error:  # now, since closing a camera that has gone may never end
            self._tell_error(error)
        finally:
            self.watch(HANG_S)
            device.close()

    def _send_undo(self, device: GenICamDevice) -> None:
        self.send("undo", [tuple(earlier) for earlier in device.nodes.undo])  # the application does without GenApi

    def _stream(self, device: GenICamDevice, stream: ControlledStream) -> None:
        checked_s, time_source = time.perf_counter(), ""
        faults: Counter[str] = Counter()
        while True:
            while not self._commands.empty():
                self._obey(self._commands.get(), device, stream)
            period_s, frame = device.period_s, stream.read(0)
            for loss in stream.take_losses():
                self.send("loss", loss)
            if frame:
                if time_source != stream.dater.source:
                    self.send("time source", time_source := stream.dater.source)
                self.send("frame", replace(frame, colour=device.colour(frame.pixel_format)))
            if faults != self._faults:
                faults = self._faults.copy()
                self.send("faults", faults)
            if time.perf_counter() - checked_s > _HOUSEKEEPING_S or (device.period_s < period_s and not device.fast):
                checked_s = time.perf_counter()
                self.send("limits", _limits(device, stream))

    def _obey(self, command: tuple[Any, ...] | None, device: GenICamDevice, stream: ControlledStream) -> None:
        if command is None:
            raise _Closing
        if command[0] == "request":
            stream.request(*command[1:])
        elif command[0] == "rate":
            device.limit_rate(command[1])
            self.send("limits", _limits(device, stream))
        elif command[0] == "features":
            self.watch(_OPENING_S)
            self.send("reply", device.nodes.features())
        elif command[0] == "values":
            self.send("reply", device.nodes.present_values(command[1:]))
        else:
            try:
                is_lasting = self._edit(device, stream, *command[1:])
            except CameraError as error:
                self.send("reply", error)
                return
            self._send_undo(device)
            self.send("limits", _limits(device, stream))
            self.send("reply", is_lasting)

    def _edit(self, device: GenICamDevice, stream: ControlledStream, name: str, text: str) -> bool:
        """Set a node, and say whether to do so again after a reconnection. Exposure and gain are the controller's."""
        controls = device.exposure_name, device.gain_name
        device.nodes.set_from_text(name, text)
        device.note_edit(name)
        if name in pacing.RATES:
            device.follow_rate()
        elif name == "TriggerMode":
            device.follow_trigger_mode()
        stream.note_outside_write(*(device.nodes.read(control) if control else None for control in controls))
        return name not in controls and device.nodes.kind(name) != "command"


def _limits(device: GenICamDevice, stream: ControlledStream) -> Limits:
    return device.fast.limits(stream.limits()) if device.fast else stream.limits()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Producers print to stdout, so the answers get a descriptor of their own.
    outgoing = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # So do the commands: on Windows, a library that looks at stdin as it loads would wait for our thread's read.
    incoming = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    with suppress(_Closing):
        Host(incoming, outgoing).run()
    os._exit(0)  # unloading a producer is one more place to hang


if __name__ == "__main__":
    main()
