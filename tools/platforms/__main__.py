"""Sets up emulated computers, runs the main jobs and some tests on each, and compares its pictures with this one's."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np
import tifffile

from .machines import MACHINES, ROOT, Machine, this_computer
from .neon import HOT_KERNELS, counts_in

Outcome: TypeAlias = tuple[bool, str]
_FOLDER = ROOT / ".venv" / "platforms"
_METHODS = "live", "best"
_EVERYWHERE = "test_main_jobs.py", "core/vectors/test_vectors.py", "drivers/test_pixel_formats.py"
# Under qemu, whatever compiles or waits for a camera takes too long. Wine runs at this computer's speed.
_TESTS = {
    "windows": (*_EVERYWHERE, "core/vectors/compiling", "drivers/recordings", "drivers/files", "app/test_replacing.py"),
    "arm64": _EVERYWHERE,
    "no-avx": _EVERYWHERE,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run platforms", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(MACHINES)}; by default all")
    if unknown := {*(names := parser.parse_args().names or list(MACHINES))} - {*MACHINES}:
        parser.error(f"there is no platform named {unknown.pop()}")
    native, faults = this_computer(_FOLDER / "native"), 0
    take = native.checkout.with_name("take")
    filming = "--camera sim --size 200x150 --pixel-format BayerRG12 --moving-object --frames 12 --overwrite"
    if not native.run(*native.shutterwise, "record", take, *filming.split(), log=take.with_name("log")):
        raise SystemExit(f"this computer cannot record: see {take.with_name('log')}")
    expected = {method: _denoised(native, take, method) for method in _METHODS}
    for name in names:
        print(f"{name}: setting up; the log will be {_FOLDER / name / 'log'}", flush=True)
        (_FOLDER / name).mkdir(exist_ok=True)
        (_FOLDER / name / "log").write_text("")
        for holds, text in _outcomes(name, MACHINES[name](_FOLDER / name), take, expected):
            print(f"{name}: {'ok' if holds else 'FAULT'}: {text}", flush=True)
            faults += not holds
    return int(faults > 0)


def _denoised(machine: Machine, take: Path, method: str) -> np.ndarray | None:
    """Paths are relative, which suits Windows too."""
    out, log = machine.checkout.with_name(f"{method}.tif"), machine.checkout.with_name("log")
    source = Path("../..", take.relative_to(_FOLDER))
    words = "denoise", source, f"../{out.name}", "--method", method, "--overwrite"
    return tifffile.imread(out).astype(int) if machine.run(*machine.shutterwise, *words, log=log) else None


def _outcomes(name: str, machine: Machine, take: Path, expected: dict[str, np.ndarray | None]) -> Iterator[Outcome]:
    log, kernels = machine.checkout.with_name("log"), machine.checkout.with_name("kernels")
    for method, ours in expected.items():
        if (theirs := _denoised(machine, take, method)) is None or ours is None:
            yield False, f"{method} has failed"
            continue
        levels = np.abs(theirs - ours)
        worst = int(levels.max())
        yield worst <= 1, f"{method}: {np.count_nonzero(levels)} of {levels.size} samples differ, by up to {worst}"
    if name == "no-avx":
        yield "Compiling" not in log.read_text(), "it runs from a cache that was prepared elsewhere"
    if name == "arm64":
        counts = list(counts_in(kernels))
        yield len(counts) == len(HOT_KERNELS), f"machine code of {len(counts)} kernels"
        for count in counts:
            shares = f"{count.in_all:.0%} of its arithmetic, and {count.in_loops:.0%} in its inner loops"
            yield count.is_vector_code, f"{count.kernel} has NEON for {shares}"
    pytest = "-m", "pytest", "--quiet", "-p", "no:cacheprovider", "-p", "no:pytest-qt"
    passes = machine.run(*machine.python, *pytest, *(f"tests/{each}" for each in _TESTS[name]), log=log)
    yield passes, log.read_text(errors="replace").splitlines()[-1]


if __name__ == "__main__":
    sys.exit(main())
