"""Fits the constants of `live` on crops of the manifest's cases, and checks each step on other crops."""

import argparse
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from shutterwise.core import InputError, ShutterwiseError
from shutterwise.core.denoiser import DEFAULT_LOOK_AHEAD
from shutterwise.core.methods.live import tuning

from ..quality.cases import cases_of
from ..quality.footage import MANIFEST, read_manifest
from .constants import constants_in
from .fitting import crop_of, fit, score_db, set_up


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.tuning", description=__doc__)
    parser.add_argument("footage", type=Path, help="the folder that holds the manifest's files")
    parser.add_argument("out", type=Path, help="the new tuning.py, written after each step that the check bears out")
    parser.add_argument("--cases", nargs="+", default=(), metavar="CASE", help="default: all")
    parser.add_argument("--only", default="", metavar="REGEX", help="the constants to fit, such as FILTER or mismatch")
    parser.add_argument("--steps", type=int, default=5)
    parser.add_argument("--crops", type=int, default=1, help="of each case")
    parser.add_argument("--look-ahead", type=int, default=DEFAULT_LOOK_AHEAD)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--manifest", type=Path, default=MANIFEST)
    try:
        _run(parser.parse_args())
    except (ShutterwiseError, OSError, re.error) as error:
        sys.exit(f"error: {error}")


def _run(arguments: argparse.Namespace) -> None:
    source, random = Path(tuning.__file__).read_text(encoding="utf-8"), np.random.default_rng(arguments.seed)
    if not (constants := constants_in(source, arguments.only)):
        raise InputError(f"no constant matches; there are {', '.join(each.name for each in constants_in(source))}")
    if arguments.crops < 1 or arguments.steps < 1:
        raise InputError("--crops and --steps must be at least 1")
    cases = cases_of(read_manifest(arguments.manifest), arguments.footage, arguments.cases)
    crops = [crop_of(case, random) for _, case in cases for _ in range(2 * arguments.crops)]
    fitted, others = crops[::2], crops[1::2]
    with ProcessPoolExecutor(
        mp_context=get_context("spawn"), initializer=set_up, initargs=(arguments.look_ahead,)
    ) as pool:
        start_db, checked_db = (score_db(source, some, pool.map) for some in (fitted, others))
        print(f"{len(constants)} constants: {start_db:.3f} dB, and {checked_db:.3f} on the other crops", flush=True)
        for number, step in enumerate(islice(fit(source, constants, fitted, pool.map), arguments.steps), 1):
            other_db = score_db(step.source, others, pool.map)
            if is_better := other_db > checked_db:
                checked_db = other_db
                arguments.out.write_text(step.source, encoding="utf-8")
            fate = f"wrote {arguments.out}" if is_better else "not written"
            print(f"Step {number}: {step.score_db:.3f} dB, and {other_db:.3f} on the other crops: {fate}", flush=True)


if __name__ == "__main__":
    main()
