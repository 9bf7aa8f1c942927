"""Conversions whose output is a bag: another bag with its images denoised, or a take or file as two topics."""

import heapq
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from mcap.writer import Writer

from shutterwise.core import Frame, InputError
from shutterwise.drivers import Recording
from shutterwise.drivers.bags.footage import messages_on, survey
from shutterwise.drivers.bags.storage import MCAP, SQLITE, Bag, Message, is_bag
from shutterwise.drivers.files.disk import keep_reserve
from shutterwise.drivers.files.footage import add_warning
from shutterwise.drivers.files.formats import names_a_format
from shutterwise.drivers.files.overwriting import check_output
from shutterwise.drivers.files.replacing import staged
from shutterwise.drivers.ros.images import Image, is_image
from shutterwise.drivers.ros.messages import IMAGE, as_image, definition_of_image

from ..calibration.calibrating import calibrate_recording
from ..pipeline.noise_report import NoiseReport
from .converting import Conversion, Outcome, Work
from .job import Job, Source

Progress = Callable[[int, int | None], None]
_RAW_TOPIC, _DENOISED_TOPIC, _FRAME_ID = "/camera/image_raw", "/camera/image_denoised", "camera"


class BagCopy:
    """Each image topic is read a second time, a little ahead, for its denoiser. So nothing waits in memory."""

    def __init__(self, source: Source, job: Job, out: Path, overwrite: bool) -> None:
        self._bag, self._job, self._out, self._is_folder = Bag(source.path), job, out, out.suffix.lower() != MCAP
        self._wanted, self._outcome = source.topics, Outcome()
        if replace(source, topics=(), size=None) != Source(source.path) or job.picture_rate_hz:
            raise InputError("a bag keeps all its frames as they are: give a part, a rate or a format another output")
        if not self._is_folder and any(part.suffix.lower() == SQLITE for part in self._bag.parts):
            raise InputError(f"{source.path} is stored in SQLite, and stays so: name a folder as the output")
        self._token = check_output(out, self._bag.files, overwrite, self._is_folder, source.path)

    def run(self, progress: Progress, work: Work = Job.run) -> Outcome:
        outcome, (topics, left_alone) = self._outcome, survey(self._bag, self._wanted)
        total = sum(map(len, topics.values()))
        with ExitStack() as stack:
            denoised = {topic: stack.enter_context(closing(self._denoised(topic))) for topic in topics}

            def change(message: Message) -> bytes:
                if message.topic not in denoised or not is_image(message):
                    return message.data
                if (data := next(denoised[message.topic], None)) is None:
                    raise InputError(f"{self._bag.path} has changed while it was read")
                outcome.frames += 1
                progress(outcome.frames, max(total, outcome.frames))
                return data

            with staged(self._out, self._token, self._is_folder) as draft:
                self._bag.copy_to(draft, change)
        outcome.warnings = self._bag.warnings
        outcome.notes = [f"Denoised: {', '.join(topics)}."]
        outcome.notes += [f"{topic} is copied as it is, since {why}." for topic, why in left_alone.items()]
        return outcome

    def _denoised(self, topic: str) -> Generator[bytes, None, None]:
        """The data for each message. A change of size or encoding begins a new stream."""

        def images() -> Iterator[Image | bytes]:
            for message in messages_on(self._bag, topic):
                try:
                    yield Image(message)
                except InputError as error:
                    add_warning(self._bag.warnings, f"an image on {topic} is copied as it is: {error}")
                    yield message.data

        def kind(image: Image | bytes) -> object:
            return isinstance(image, Image) and (image.pixels.shape, image.pixel_format)

        waiting: deque[Image] = deque()
        with self._job.settings.new_denoiser() as denoiser:
            for _, run in groupby(images(), kind):
                for index, image in enumerate(run):
                    if isinstance(image, bytes):
                        yield image
                        continue
                    waiting.append(image)
                    frame = Frame(image.pixels.copy(), image.pixel_format, index=index, timestamp_ns=image.stamp_ns)
                    results = denoiser.push(frame, self._job.sigma, hurry=self._job.settings.look_ahead > 0)
                    yield from (waiting.popleft().with_pixels(result.pixels) for result in results)
                yield from (waiting.popleft().with_pixels(result.pixels) for result in denoiser.flush())


class BagExport:
    """Footage as a raw and a denoised topic. A frame has one stamp on both: its `utc_ns`, if it has one."""

    def __init__(self, source: Source, job: Job, out: Path, overwrite: bool, tell: Callable[[str], None]) -> None:
        self._footage, self._out, self._tell = source.open(), out, tell
        self._job = replace(job, picture_rate_hz=job.picture_rate_hz or self._footage.picture_rate_hz)
        self._series, self._is_cropped = source.series_of(self._footage), bool(source.cut.crop)
        if len(self._series) > 1:
            raise InputError(
                f"{source.path} has {len(self._series)} series: choose one with --position, --plane or --channel"
            )
        self._token = check_output(out, list(self._footage.files), overwrite, False, source.path)

    def run(self, progress: Progress, work: Work = Job.run) -> Outcome:
        (series,), job, outcome = self._series, self._job, Outcome(series=self._series, noise={0: NoiseReport()})
        if isinstance(self._footage, Recording) and job.settings.use_calibration and not self._is_cropped:
            job = replace(job, calibration=calibrate_recording(self._footage, self._tell))
        with staged(self._out, self._token) as draft, draft.open("wb") as file:
            (writer := Writer(file)).start("ros2")
            schema = writer.register_schema(IMAGE, "ros2msg", definition_of_image())
            raw, clean = (writer.register_channel(topic, "cdr", schema) for topic in (_RAW_TOPIC, _DENOISED_TOPIC))
            with closing(series.frames()) as frames, closing(work(job, series)) as results:

                def pictures() -> Iterator[tuple[int, Frame]]:
                    for made in results:
                        outcome.noise[0].add(made.sigma, made.frozen_sigma)
                        yield clean, made.frame

                both = heapq.merge(
                    ((raw, frame) for frame in frames), pictures(), key=lambda each: each[1].timestamp_ns
                )
                for channel, frame in both:
                    stamp_ns = max(frame.timestamp_ns if frame.utc_ns is None else frame.utc_ns, 0)
                    keep_reserve(draft.parent, frame.pixels.nbytes)
                    writer.add_message(channel, stamp_ns, as_image(frame, stamp_ns, _FRAME_ID), stamp_ns)
                    outcome.frames += channel == raw
                    progress(outcome.frames, series.frame_count and max(series.frame_count, outcome.frames))
            writer.finish()  # type: ignore[no-untyped-call]
        outcome.warnings = self._footage.warnings
        return outcome


def conversion_for(
    source: Source, job: Job, out: Path, overwrite: bool, tell: Callable[[str], None]
) -> Conversion | BagCopy | BagExport:
    """A folder is a bag if the input is a bag of rosbag2's, and otherwise gets images."""
    is_mcap, is_rosbag2 = out.suffix.lower() == MCAP, source.path.is_dir() or source.path.suffix.lower() == SQLITE
    if is_bag(source.path) and (is_mcap or (is_rosbag2 and not names_a_format(out.suffix.lower()))):
        return BagCopy(source, job, out, overwrite)
    return (BagExport if is_mcap else Conversion)(source, job, out, overwrite, tell)
