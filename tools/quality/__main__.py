"""Makes the quality table of docs/performance.md from the footage that the manifest lists."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from shutterwise.core import ShutterwiseError

from .cases import cases_of
from .footage import MANIFEST, read_manifest

_COLUMNS: dict[str, dict[str, Any]] = {
    "`live`": {},
    "look-ahead 0": {"look_ahead": 0},
    "`learned=on`": {"parameters": {"learned": "on"}},
    "`best`": {"method": "best"},
}


def table(manifest: dict[str, Any], folder: Path, names: Sequence[str]) -> Iterator[str]:
    """Lines of Markdown. A peer's score is the manifest's: no peer is run."""
    yield f"| Case | {' | '.join(_COLUMNS)} | Best peer | |"
    yield "|---" * (len(_COLUMNS) + 3) + "|"
    rows = []
    for name, case in cases_of(manifest, folder, names):
        rows.append([case.psnr_db(case.denoised(**options)) for options in _COLUMNS.values()])
        entry = manifest["cases"][name]
        peer = f"{entry['peer_db']:.2f} | {entry['peer']} |" if "peer" in entry else "| |"
        yield f"| {name}{', blind' * (case.sigmas is None)} | {_cells(rows[-1])} | {peer}"
    yield f"| **Mean of all {len(rows)}** | {_cells(np.mean(rows, axis=0))} | | |"


def _cells(scores_db: Sequence[float]) -> str:
    return " | ".join(f"{score_db:.2f}" for score_db in scores_db)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.quality", description=__doc__)
    parser.add_argument("footage", type=Path, help="the folder that holds the manifest's files")
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--manifest", type=Path, default=MANIFEST)
    arguments = parser.parse_args(words)
    try:
        for line in table(read_manifest(arguments.manifest), arguments.footage, arguments.cases):
            print(line, flush=True)
    except ShutterwiseError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
