"""Spreads a job over a Dask cluster. Workers read the input and leave their pieces beside the output."""

import logging
import pickle
import uuid
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from shutterwise.core import ShutterwiseError
from shutterwise.core.analysis.window import EPOCH_FRAMES
from shutterwise.drivers import Footage
from shutterwise.drivers.files.formats import is_there
from shutterwise.drivers.files.replacing import discard, drafting

from ..commands.console import say
from .job import Job, Made, Source

_CONNECT_S = 10
_PATIENCE_S = 10


def denoise_piece(
    job: Job, source: Source, piece: range, folder: Path, expected_version: str
) -> tuple[Path, list[str]]:
    """A worker's task. Returns the file that holds the piece, and what the reader warned of."""
    if (found := version("shutterwise")) != expected_version:
        raise ShutterwiseError(f"a worker has Shutterwise {found}, but this is {expected_version}")
    if not (folder.is_dir() and is_there(source.path)):
        raise ShutterwiseError(f"a worker cannot see {source.path} and {folder.parent}: the storage must be shared")
    (footage,) = source.series_of(source.open())
    # A name of its own, since a worker that was given up for dead may still be writing this piece.
    with (path := folder / f"{piece.start}-{uuid.uuid4().hex}").open("wb") as file:
        for frame in job.run_piece(footage, piece):
            pickle.dump(frame, file, pickle.HIGHEST_PROTOCOL)
    return path, footage.warnings


def run_on_cluster(
    address: str, source: Source, chunk_frames: int, out: Path, job: Job, footage: Footage
) -> Generator[Made, None, None]:
    """The frames in order, by `Denoiser.run_piece`. Only a few pieces for each worker are on disk at a time."""
    if job.picture_rate_hz:
        raise ShutterwiseError(
            "frames that are merged into fewer pictures cannot be shared out: leave --scheduler away"
        )
    source = replace(source, chosen=footage.place)
    length, count = -(-chunk_frames // EPOCH_FRAMES) * EPOCH_FRAMES, footage.count_frames()
    pieces = (range(start, min(start + length, count)) for start in range(0, count, length))
    with _connect(address) as client, drafting(out.parent, out.name) as folder:
        running: deque[Any] = deque()
        try:
            folder.chmod(out.parent.stat().st_mode)  # workers may run as other users
            while True:
                room = max(2 * len(client.nthreads()), 2) - len(running)
                for piece in islice(pieces, max(room, 0)):
                    running.append(
                        client.submit(denoise_piece, job, source, piece, folder, version("shutterwise"), pure=False)
                    )
                if not running:
                    return
                path, warnings = _result(client, running[0])
                running.popleft()
                for warning in warnings:
                    footage.warn(warning)
                yield from _frames_in(path)
        finally:
            for future in running:
                future.cancel()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ShutterwiseError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ShutterwiseError(f"cannot reach the Dask scheduler at {address}: {error}") from None


def _result(client: Any, future: Any) -> tuple[Path, list[str]]:
    """Wait for a piece. Dask itself gives a dead worker's piece to another."""
    told = False
    while True:
        try:
            path, warnings = future.result(timeout=_PATIENCE_S)
        except TimeoutError:
            if not told and (told := not client.nthreads()):
                say("The cluster has no workers; waiting for `dask worker`.")
        except ShutterwiseError:
            raise
        except Exception as error:
            raise ShutterwiseError(f"the cluster failed: {str(error) or repr(error)}") from None
        else:
            return path, warnings


def _frames_in(path: Path) -> Iterator[Made]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
    discard(path)
