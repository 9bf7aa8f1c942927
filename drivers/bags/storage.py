"""A bag's messages in the order in which they are stored, and copying a bag with some of them changed."""

import re
import shutil
import sqlite3
import struct
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import zstandard
from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import CRCValidationError, StreamReader
from mcap.writer import Writer

from shutterwise.core import InputError

from ..files.disk import keep_reserve
from ..files.footage import add_warning

METADATA, MCAP, SQLITE = "metadata.yaml", ".mcap", ".db3"
_MAGIC = {MCAP: b"\x89MCAP0\r\n", SQLITE: b"SQLite format 3\0"}
_DAMAGE = (
    *(McapError, CRCValidationError, zstandard.ZstdError, struct.error, sqlite3.DatabaseError),
    *(ValueError, RuntimeError, MemoryError, KeyError),
)
_ROWS = "SELECT m.id, t.name, t.type, t.serialization_format, m.timestamp, m.data FROM messages m JOIN topics t"
_ROWS += " ON t.id = m.topic_id ORDER BY m.id"


class Message(NamedTuple):
    """`kind` is its type's name, and `encoding` as a rule "cdr"."""

    topic: str
    kind: str
    encoding: str
    log_time_ns: int
    data: bytes


Change = Callable[[Message], bytes]


def is_bag(path: Path) -> bool:
    """Whether it is named like one. A folder whose recorder was killed has no metadata yet."""
    if not path.is_dir():
        return path.suffix.lower() in _MAGIC
    first_parts = (f"*_0{suffix}{packed}" for suffix in _MAGIC for packed in ("", ".zstd"))
    return any(any(path.glob(name)) for name in first_parts) or ((path / METADATA).exists() and bool(_parts_in(path)))


def _parts_in(folder: Path) -> list[Path]:
    parts = (file for file in folder.iterdir() if file.suffix.lower() in _MAGIC)
    return sorted(parts, key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(20), file.name))


class Bag:
    """A file, or a folder of `parts`. One that is damaged gives what comes before the damage, and `warnings`."""

    def __init__(self, path: Path) -> None:
        self.path, self.parts = path, _parts_in(path) if path.is_dir() else [path]
        self.warnings: list[str] = []
        described = (path / METADATA).read_text(errors="replace") if (path / METADATA).exists() else ""
        if not self.parts or re.search(r"compression_mode:\W*(file|message)", described, re.IGNORECASE):
            raise InputError(f"{path} was compressed by rosbag2: `ros2 bag convert` unpacks it")
        for part in self.parts:
            with part.open("rb") as file:
                magic = _MAGIC[part.suffix.lower()]
                if not magic.startswith(file.read(len(magic))):
                    raise InputError(
                        f"{part} is no {'MCAP file' if part.suffix.lower() == MCAP else 'SQLite database'}"
                    )

    @property
    def files(self) -> list[Path]:
        return [*self.parts, *filter(Path.exists, [self.path / METADATA])]

    def messages(self) -> Generator[Message, None, None]:
        for part in self.parts:
            items = self._records(part) if part.suffix.lower() == MCAP else self._rows(part)
            yield from (message for _, message in items if message)

    def copy_to(self, out: Path, change: Change) -> None:
        """Write one MCAP file, or fill the folder `out`. `change` gives the data for each of `messages`, in turn."""
        if not out.is_dir():
            self._copy_mcap(self.parts, out, change)
            return
        for file in self.files:
            if file.suffix.lower() == MCAP:
                self._copy_mcap([file], out / file.name, change)
            elif file.suffix.lower() == SQLITE:
                self._copy_sqlite(file, out / file.name, change)
            else:
                shutil.copyfile(file, out / file.name)

    def _records(self, part: Path) -> Generator[tuple[records.McapRecord, Message | None], None, None]:
        kinds, channels = {0: ""}, {}
        with part.open("rb") as file:
            try:
                for record in StreamReader(file, validate_crcs=True).records:
                    message = None
                    if isinstance(record, records.Schema):
                        kinds[record.id] = record.name
                    elif isinstance(record, records.Channel):
                        channels[record.id] = record.topic, kinds[record.schema_id], record.message_encoding
                    elif isinstance(record, records.Message):
                        message = Message(*channels[record.channel_id], record.log_time, record.data)
                    yield record, message
            except _DAMAGE:
                self._warn_of_damage(part)

    def _rows(self, part: Path) -> Generator[tuple[int, Message], None, None]:
        try:
            with closing(_read_only(part)) as database:
                yield from ((row[0], Message(*row[1:])) for row in database.execute(_ROWS))
        except _DAMAGE:
            self._warn_of_damage(part)

    def _warn_of_damage(self, part: Path) -> None:
        add_warning(self.warnings, f"{part} is cut short or damaged; only what comes before that is read")

    def _copy_mcap(self, parts: Iterable[Path], out: Path, change: Change) -> None:
        with out.open("wb") as file:
            writer, is_started = Writer(file), False
            known: dict[object, int] = {}  # each part declares its schemas and channels again, and so does its summary
            for part in parts:
                schemas, channels = {0: 0}, {}
                for record, message in self._records(part):
                    if isinstance(record, records.Header) and not is_started:
                        writer.start(record.profile)
                        is_started = True
                    elif isinstance(record, records.Schema):
                        schema = record.name, record.encoding, record.data
                        schemas[record.id] = known[schema] = known.get(schema) or writer.register_schema(*schema)
                    elif isinstance(record, records.Channel):
                        channel = record.topic, record.message_encoding, schemas[record.schema_id]
                        key = *channel, *record.metadata.items()
                        channels[record.id] = known[key] = known.get(key) or writer.register_channel(
                            *channel, record.metadata
                        )
                    elif isinstance(record, records.Message) and message:
                        keep_reserve(out.parent, len(data := change(message)))
                        writer.add_message(
                            channels[record.channel_id], record.log_time, data, record.publish_time, record.sequence
                        )
                    elif isinstance(record, records.Attachment):
                        writer.add_attachment(
                            record.create_time, record.log_time, record.name, record.media_type, record.data
                        )
                    elif isinstance(record, records.Metadata):
                        writer.add_metadata(record.name, record.metadata)
            if not is_started:
                writer.start()
            writer.finish()  # type: ignore[no-untyped-call]

    def _copy_sqlite(self, part: Path, out: Path, change: Change) -> None:
        try:
            with closing(_read_only(part)) as source, closing(sqlite3.connect(out)) as copy:
                keep_reserve(out.parent, part.stat().st_size)
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = OFF")  # it is a draft
                for row, message in self._rows(part):
                    if (data := change(message)) is not message.data:
                        copy.execute("UPDATE messages SET data = ? WHERE id = ?", (data, row))
                copy.commit()
        except sqlite3.Error as error:
            raise InputError(f"{part} cannot be copied ({error}): `sqlite3 .recover` may mend it") from None


def _read_only(path: Path) -> sqlite3.Connection:
    # The viewer opens a bag on one thread, and may close it on another.
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False)
