"""One open camera, whichever library reaches it: starting, and turning buffers into captures."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from harvesters.util.pfnc import dict_by_ints

from shutterwise.core import PixelFormat, Range, SensorColour
from shutterwise.core.arrays import Pixels
from shutterwise.core.samples import has_swapped_bytes

from .. import pixel_formats
from ..control.clock import FrameClock, Stamp
from ..control.device import Capture
from ..options import USUAL_RATE_HZ, CameraOptions
from . import pacing, setup
from .colour import FoundColour, stated_colour
from .fast_sensor import FastSensor
from .link import Link, Watch
from .nodes import ERRORS, Nodes, Undo
from .transport import Delivery, Transport

_COUNTERS = ("ChunkFrameID", "ChunkFrameCounter", "ChunkFramecounter", "ChunkCounterValue", "ChunkTimestamp")
_TRIAL_FRAMES, _TRIAL_S, _BURST_DAMAGE = 6, 1.0, 2
_TOO_HIGH_FRAMES = 2  # one is damage, and more are the camera's way
_PAUSE_AFTER_AN_ERROR_S = 0.005


class Listener(NamedTuple):
    """Who hears a device: `notify` of what holds for it, `report` of what holds for now, `tick` of signs of life."""

    notify: Callable[[str], None]
    report: Callable[[str], None]
    tick: Callable[[], None]


class GenICamDevice:
    """A `Device`. `capture` raises `CameraError` when the camera is lost."""

    def __init__(
        self, transport: Transport, options: CameraOptions, undo: Undo, faults: Counter[str], listener: Listener
    ) -> None:
        self._transport, self._options, self._faults, self._listener = transport, options, faults, listener
        self.nodes = Nodes(transport.node_map, undo)
        self.clock = FrameClock(faults, transport.count_overruns, overruns_are_frames=transport.overruns_are_frames)
        self._link = Link(transport, self.nodes, setup.set_by_hand(options))
        self._watch = Watch(transport.is_gige, lambda: self.nodes.answers("Width"), listener.report, self.clock.now_s)
        self._chunk_counters: list[object] = []
        self._chunks_on = False
        self._too_high = 0  # frames in a row with values beyond their depth
        self._is_swapped: bool | None = None
        self._told: set[str] = set()
        self._colours: dict[PixelFormat, SensorColour] = {}
        self.period_s, self.gain_is_db = 1 / 30, False
        self.exposure_name: str | None = None
        self.gain_name: str | None = None
        self._triggered_s: float | None = None  # if the trigger is ours to pull
        self.fast: FastSensor | None = None
        self._pace: pacing.TriggerPace | None = None
        self._was_idle = self.has_clock = False

    def configure(self, found: FoundColour | None = None) -> None:
        """What an earlier process `found` of the camera's colours holds, since that may have left them turned off."""
        as_it_was = setup.configure(self.nodes, self._link, self._options, self._listener.notify)
        self.found_colour, self._rate_hz = found or as_it_was, pacing.frame_rate_hz(self.nodes)
        self.period_s = 1 / (self._rate_hz or 1)
        self.exposure_name = setup.exposure_node(self.nodes)
        self.gain_name, self.gain_is_db = setup.gain_node(self.nodes)
        self._chunks_on = bool(self.nodes.read("ChunkModeActive"))
        self._asked_format = pixel_formats.standard_name(self.nodes.read("PixelFormat") or "")
        self._format_names = dict_by_ints | self.nodes.choices_by_number("PixelFormat")
        self._tick_hz = self._transport.tick_hz or self.nodes.read("GevTimestampTickFrequency")

    def start(self) -> None:
        """Stream, with no trigger. What the first frames show to be wrong with the link is mended, if it can be."""
        self._start_stream()
        captures, damaged = self._try_stream()
        if not captures and not damaged and self._transport.is_gige:
            self._transport.stop()
            if self._link.fall_back_to_plain_packets():
                self._listener.notify(f"Large packets do not get through: using {self._link.packet_bytes} bytes.")
            self._start_stream()
            captures, damaged = self._try_stream()
        if damaged and not captures and self._chunks_on and "ChunkModeActive" not in setup.set_by_hand(self._options):
            captures, damaged = self._try_without_chunks(damaged)
        if not self._rate_hz and len(captures) > 1:
            steps_s, steps = np.diff([(capture.arrival_s, capture.number) for capture in captures], axis=0).T
            self.period_s = max(float(np.median(steps_s / steps)), 1e-4)
        if damaged >= _BURST_DAMAGE and self._transport.is_gige:
            self._transport.stop()
            if self._link.spread_packets(1 / self.period_s):
                self._listener.notify("Packets were lost, so the camera now spreads them over the frame period.")
            self._start_stream()

    def wait_for_trigger(self, source: str) -> float:
        """Returns the microseconds after each exposure in which the camera is deaf to it."""
        self._transport.stop()
        deaf_us = pacing.set_trigger(self.nodes, source, "TriggerOverlap" not in setup.set_by_hand(self._options))
        self._start_stream()
        if self.nodes.read("TriggerSource") == "Software":
            self._triggered_s = 0.0
        else:
            self._watch.waits_for_a_signal, self._pace = True, pacing.TriggerPace(self.period_s)
        return deaf_us

    def run_fast(self) -> FastSensor:
        """From now on, let the period follow the exposure."""
        picture_period_us = 1e6 / (self._options.frame_rate_hz or USUAL_RATE_HZ)
        self.fast = FastSensor(self.nodes, self.exposure_name, 1e6 * self.period_s, picture_period_us)
        if not self.fast.can_slow:
            self._listener.notify(
                "The camera's rate is locked while it streams, so no exposure can be longer than a frame."
            )
        return self.fast

    def limit_rate(self, rate_hz: float) -> None:
        if self.fast:
            self.fast.limit_rate(rate_hz)
            self.period_s = self.fast.period_us / 1e6

    def follow_rate(self) -> None:
        if rate_hz := pacing.frame_rate_hz(self.nodes):
            self.period_s, self._pace = 1 / rate_hz, self._pace and pacing.TriggerPace(1 / rate_hz)

    def follow_trigger_mode(self) -> None:
        """Note a change that the user has made: silence from a camera that waits is no loss."""
        self._watch.waits_for_a_signal = self.nodes.read("TriggerMode") == "On" and self._triggered_s is None

    def colour(self, pixel_format: PixelFormat) -> SensorColour:
        if pixel_format not in self._colours:
            self._colours[pixel_format] = stated_colour(self.nodes, self.found_colour, pixel_format)
        return self._colours[pixel_format]

    def note_edit(self, name: str) -> None:
        if name.startswith(("Balance", "BlackLevel", "ColorTransformation")) or "LightSource" in name:
            self._colours.clear()

    def close(self) -> None:
        with suppress(*ERRORS):
            self._transport.stop()
        refused = self.nodes.restore()
        with suppress(*ERRORS):
            try:
                if refused:
                    self._listener.notify(f"The camera would not take back its earlier {', '.join(refused)}.")
            finally:
                self._transport.close()

    def describe(self) -> dict[str, str]:
        chunks = [name for name in ("ChunkExposureTime", "ChunkGain", "ChunkGainAll") if self.nodes.kind(name)]
        formats = self.nodes.choices("PixelFormat")
        found = {
            "exposure node": self.exposure_name,
            "gain node": self.gain_name,
            "frame rate node": next((name for name in pacing.RATES if self.nodes.kind(name)), None),
            "chunk nodes": ", ".join(chunks),
            "trigger sources": ", ".join(self.nodes.choices("TriggerSource")),
            "formats": ", ".join(name for name in formats if pixel_formats.is_supported(name)),
            "unsupported formats": ", ".join(name for name in formats if not pixel_formats.is_supported(name)),
        }
        return {name: text or "none" for name, text in found.items()} | self._link.describe()

    def exposure_range_us(self) -> Range | None:
        stated = self.nodes.range(self.exposure_name) if self.exposure_name else None
        return self.fast.exposure_range_us(stated) if self.fast and stated else stated

    def gain_range(self) -> Range | None:
        return self.nodes.range(self.gain_name) if self.gain_name else None

    def write_exposure(self, exposure_us: float) -> float:
        if not self.fast:
            return self.nodes.write_number(self.exposure_name or "", exposure_us)
        written_us = self.fast.write_exposure(exposure_us)
        self.period_s = self.fast.period_us / 1e6
        return written_us

    def write_gain(self, gain: float) -> float:
        return self.nodes.write_number(self.gain_name or "", gain)

    def capture(self, timeout_s: float) -> Capture | None:
        is_heard, capture = self._fetch(timeout_s)
        if capture and self._pace and capture.stamp.device_ns:
            self.period_s = self._pace.period_s(capture.number, capture.timestamp_ns)
        if is_heard:
            self._watch.note_frame(capture is not None)
        else:
            self._watch.note_silence(self.period_s)
        return capture

    def _start_stream(self) -> None:
        self._transport.start(1 / self.period_s)
        self._watch.restart()

    def _try_without_chunks(self, damaged: int) -> tuple[list[Capture], int]:
        """Some cameras' frames with chunks have another size than they announce."""
        self._restart_with_chunks(False)
        if (tried := self._try_stream())[0]:
            self._listener.notify("The camera's frames are whole only without chunk data, which is now off.")
            return tried
        self._restart_with_chunks(True)
        return [], damaged

    def _restart_with_chunks(self, are_on: bool) -> None:
        self._transport.stop()
        self.nodes.change("ChunkModeActive", are_on)
        self._chunks_on = bool(self.nodes.read("ChunkModeActive"))
        self._start_stream()

    def _try_stream(self) -> tuple[list[Capture], int]:
        """The first whole frames, and the number of damaged ones among them."""
        captures: list[Capture] = []
        damaged, deadline_s = 0, time.perf_counter() + _TRIAL_S + 2 * self.period_s
        wanted = _TRIAL_FRAMES if self._transport.is_gige or not self._rate_hz else 1
        while len(captures) < wanted and len(captures) + damaged < _TRIAL_FRAMES and time.perf_counter() < deadline_s:
            is_heard, capture = self._fetch(0.05)
            captures += [capture] if capture else []
            damaged += is_heard and not capture
        if captures or damaged:
            self._watch.restart()
        return captures, damaged

    def _fetch(self, timeout_s: float) -> tuple[bool, Capture | None]:
        """Whether a frame came, and the frame if it is whole."""
        self._listener.tick()
        is_heard, capture = False, None
        try:
            if self._triggered_s is not None and time.perf_counter() - self._triggered_s >= self.period_s:
                self._triggered_s = time.perf_counter()
                self.nodes.execute("TriggerSoftware")
            # Only after a look that found nothing is it sure that a frame has not lain in a queue.
            with self._transport.fetch(timeout_s if self._was_idle else 0) as delivery:
                fetched_s, was_idle, self._was_idle = time.perf_counter(), self._was_idle, delivery is None
                if is_heard := delivery is not None:
                    capture = self._unpack(delivery, fetched_s, was_idle)
        except ERRORS:
            self._faults["driver errors"] += 1
            time.sleep(_PAUSE_AFTER_AN_ERROR_S)
        return is_heard, capture

    def _unpack(self, delivery: Delivery, fetched_s: float, was_waited_for: bool) -> Capture | None:
        if delivery.data is None:
            return self._lose(delivery, "incomplete frames")
        width, height, code = delivery.width, delivery.height, delivery.format_code
        if width is None or height is None:
            width, height = self.nodes.read("Width"), self.nodes.read("Height")
        if not width or not height:
            return self._lose(delivery, "empty frames")
        name = (
            pixel_formats.standard_name(self._format_names.get(code, f"0x{code:08X}")) if code else self._asked_format
        )
        if self._asked_format not in ("", name):
            self._tell_once(f"The camera is set to {self._asked_format} but sends {name}: using {name}.")
        try:
            geometry = pixel_formats.Geometry(width, height, delivery.padding_bytes)
            pixels, pixel_format = pixel_formats.decode(name, delivery.data, geometry)
        except pixel_formats.ShortBuffer:
            return self._lose(delivery, "incomplete frames")
        if pixel_formats.has_two_bytes(name):
            self._mend_byte_order(pixels, pixel_format)
            if self._too_high < _TOO_HIGH_FRAMES:
                self._too_high = self._too_high + 1 if pixels.max() > pixel_format.white_level else 0
            if self._too_high >= _TOO_HIGH_FRAMES:
                self._tell_once(f"The camera sends values too high for {name}, so they are taken as 16 bits.")
                pixel_format = PixelFormat(pixel_format.layout, 16)
            elif self._too_high:
                return self._lose(delivery, "frames with impossible values")
        time_ns = delivery.time_ns or (delivery.ticks and self._tick_hz and delivery.ticks * 10**9 // self._tick_hz)
        stamp = Stamp(delivery.frame_id, int(time_ns) if time_ns else None, fetched_s, was_waited_for)
        self.has_clock = bool(time_ns)
        return Capture(pixels, pixel_format, *self.clock.place(stamp), *self._read_chunks(delivery), stamp)

    def _lose(self, delivery: Delivery, fault: str) -> Capture | None:
        self._faults[fault] += 1
        self.clock.lose(delivery.frame_id, "incomplete")
        return None

    def _mend_byte_order(self, pixels: Pixels, pixel_format: PixelFormat) -> None:
        if self._is_swapped is None:
            fits_only_swapped = pixels.max() > pixel_format.white_level >= pixels.byteswap().max()
            self._is_swapped = bool(fits_only_swapped) or has_swapped_bytes(pixels)
        if self._is_swapped:
            pixels.byteswap(inplace=True)
            self._tell_once(f"The camera sends {pixel_format.name} in big-endian byte order, which is put right.")

    def _read_chunks(self, delivery: Delivery) -> tuple[float | None, float | None]:
        if not self._chunks_on:
            return None, None
        try:
            delivery.attach_chunks()
        except ERRORS:
            self._faults["unreadable chunks"] += 1
            self._tell_once(
                "The camera's chunk data cannot be read: exposure and gain come from the history of requests."
            )
            return None, None
        # The nodes keep the last frame's values when a buffer has no chunks, so a counter must have moved.
        before, self._chunk_counters = self._chunk_counters, [self.nodes.read(name) for name in _COUNTERS]
        if self._chunk_counters == before or all(value is None for value in self._chunk_counters):
            return None, None
        exposure_us = self.nodes.read("ChunkExposureTime")
        if exposure_us is None or not 0 < exposure_us < 1e9:
            return None, None
        gain = self.nodes.read(*(("ChunkGainAll",) if self.gain_name == "GainRaw" else ("ChunkGain",)))
        return float(exposure_us), None if gain is None else float(gain)

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._listener.notify(text)
