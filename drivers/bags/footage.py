"""A bag's image topics as footage."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

from shutterwise.core import InputError, PixelFormat
from shutterwise.core.toning import Light

from ..files.footage import Footage, Picture
from ..files.metadata import Metadata, Place
from ..ros.images import Image, is_image
from .storage import Bag, Message

_TRIES = 10  # of a topic's first messages, for one that can be read


def survey(bag: Bag, wanted: Sequence[str] = ()) -> tuple[dict[str, list[int]], dict[str, str]]:
    """The image topics, or those `wanted`, each with its messages' log times; and why the others cannot be denoised."""
    times_ns: dict[str, list[int]] = {}
    reasons: dict[str, str] = {}
    for message in filter(is_image, bag.messages()):
        its = times_ns.setdefault(message.topic, [])
        if not its or (message.topic in reasons and len(its) < _TRIES):
            try:
                Image(message)
                reasons.pop(message.topic, None)
            except InputError as error:
                reasons[message.topic] = str(error)
        its.append(message.log_time_ns)
    usable = {topic: its for topic, its in times_ns.items() if topic not in reasons}
    named = {name.strip("/") for name in wanted}
    for name in sorted(named - {topic.strip("/") for topic in usable}):
        why = reasons.get(f"/{name}") or f"the bag's are {', '.join(usable) or 'none'}"
        raise InputError(f"/{name} is no image topic to denoise: {why}")
    if not usable:
        whys = [*(f"{topic}: {why}" for topic, why in reasons.items()), *bag.warnings]
        raise InputError(f"{bag.path} has no image topic to denoise" + (f" ({'; '.join(whys)})" if whys else ""))
    return {topic: its for topic, its in usable.items() if not named or topic.strip("/") in named}, reasons


def messages_on(bag: Bag, topic: str) -> Generator[Message, None, None]:
    with closing(bag.messages()) as messages:
        yield from (message for message in messages if message.topic == topic and is_image(message))


class Topic(Footage):
    """One image topic. The others of its bag are its further `series`, as positions."""

    def __init__(self, bag: Bag, name: str, times_ns: list[int], pixel_format: PixelFormat | None) -> None:
        super().__init__(bag.path, pixel_format)
        self._bag, self._name, self.warnings, self.frame_count = bag, name, bag.warnings, len(times_ns)
        self.files.add(*bag.files)
        self._series: list[Footage] = [self]
        with closing(self._pictures(0)) as pictures:
            is_mosaic = any(picture.layout for picture in islice(pictures, 1))
        self.facts = Metadata(position_name=name, light=Light.of_camera(is_mosaic))
        if len(times_ns) > 1 and times_ns[-1] > times_ns[0]:
            interval_s = (times_ns[-1] - times_ns[0]) / 1e9 / (len(times_ns) - 1)
            self.frame_rate_hz, self.facts = 1 / interval_s, replace(self.facts, interval_s=interval_s)

    @property
    def series(self) -> Sequence[Footage]:
        return self._series

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        """The picture before stands in for one that cannot be read, so that the count holds."""
        picture, first_ns = None, None
        with closing(messages_on(self._bag, self._name)) as messages:
            for position, message in enumerate(messages):
                if position < start and picture:
                    continue
                try:
                    image = Image(message)
                except InputError as error:
                    self.warn(f"an image on {self._name} is passed over: {error}")
                else:
                    first_ns = first_ns or image.stamp_ns
                    layout = image.layout if image.pixel_format.is_bayer else None
                    name = f"image {position} on {self._name}"
                    picture = Picture(image.pixels, name, timestamp_ns=image.stamp_ns - first_ns, layout=layout)
                if picture and position >= start:
                    yield picture


def open_bag(path: Path, pixel_format: PixelFormat | None, wanted: Sequence[str] = ()) -> Footage:
    topics = [Topic(bag, *each, pixel_format) for bag in [Bag(path)] for each in survey(bag, wanted)[0].items()]
    for position, topic in enumerate(topics):
        topic.place = Place(position)
    topics[0]._series = [*topics]
    return topics[0]
