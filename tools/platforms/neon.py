"""Reads the machine code in an ARM64 cache: qemu cannot tell whether it is fast, but it shows whether it is vectors."""

import pickle
import re
import subprocess
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_ARITHMETIC = re.compile(r"\tf(?:add|sub|mul|div|ml[as]|n?madd|n?msub|sqrt)\t(v\d+\.4s|[sd]\d+|v\d+\.2[sd])")
# Those that take most of a frame's time.
HOT_KERNELS = {
    "add_to_sheet", "merge_band", "filter_band", "refine_level", "refine_affine", "halve_frame", "balance_mosaic",
    "find_colour", "find_brightness", "join_colour", "run_stem", "run_block", "run_tiled",
}  # fmt: skip


class Count(NamedTuple):
    """Instructions of floating-point arithmetic: on four lanes, and on fewer."""

    kernel: str
    full: int
    narrow: int

    @property
    def is_vector_code(self) -> bool:
        """Scalar code has none on four lanes. A kernel that is written with vectors does most of its sums there."""
        return 4 * self.full > 2 * self.narrow


def counts_in(cache: Path) -> Iterator[Count]:
    """Of each hot kernel's newest entry."""
    files = sorted(cache.glob("*/*-*"), key=lambda file: file.stat().st_mtime)
    for name, file in sorted({file.name.partition("-")[0]: file for file in files}.items()):
        if name in HOT_KERNELS:
            (_, _, (machine_code, _)), *_ = pickle.loads(zlib.decompress(file.read_bytes()))
            with tempfile.NamedTemporaryFile() as elf:
                Path(elf.name).write_bytes(machine_code)
                listing = subprocess.check_output(["aarch64-linux-gnu-objdump", "-d", elf.name], text=True)
            is_full = [first.endswith(".4s") for first in _ARITHMETIC.findall(listing)]
            yield Count(name, sum(is_full), len(is_full) - sum(is_full))
