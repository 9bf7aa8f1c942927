"""Reads the machine code in an ARM64 cache: qemu cannot tell whether it is fast, but it shows whether it is vectors."""

import pickle
import re
import subprocess
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# From a line's start only: a kernel's mangled name is thousands of letters long, and each would be tried.
_ARITHMETIC = re.compile(r"(?m)^ *(\w+):\tf(?:add|sub|mul|div|ml[as]|n?madd|n?msub|sqrt)\t(\S+),")
_JUMP = re.compile(r"(?m)^ *(\w+):\t(?:b|b\.\w+|[ct]bn?z)\t.*?\b(\w+) <")
_DISASSEMBLER = "aarch64-linux-gnu-objdump", "--disassemble", "--no-show-raw-insn"
# Those that take most of a frame's time.
HOT_KERNELS = {
    "add_to_sheet", "merge_band", "filter_band", "refine_level", "refine_affine", "halve_frame", "balance_mosaic",
    "find_colour", "find_brightness", "join_colour", "run_stem", "run_block", "run_tiled",
}  # fmt: skip


class Count(NamedTuple):
    """The share of its floating-point arithmetic that is on four lanes: in all its code, and in its innermost loops.

    Scalar code has none in either. One alone would mislead: the ends of rows take many instructions but little time,
    and a vector's own loop over a block leaves no loop in the code.
    """

    kernel: str
    in_all: float
    in_loops: float

    @property
    def is_vector_code(self) -> bool:
        return max(self.in_all, self.in_loops) > 0.5


def counts_in(cache: Path) -> Iterator[Count]:
    """Of each hot kernel's newest entry."""
    files = sorted(cache.glob("*/*-*"), key=lambda file: file.stat().st_mtime)
    for name, file in sorted({file.name.partition("-")[0]: file for file in files}.items()):
        if name in HOT_KERNELS:
            (_, _, (machine_code, _)), *_ = pickle.loads(zlib.decompress(file.read_bytes()))
            with tempfile.NamedTemporaryFile() as elf:
                Path(elf.name).write_bytes(machine_code)
                listing = subprocess.check_output([*_DISASSEMBLER, elf.name], text=True)
            yield count_in(name, listing)


def count_in(kernel: str, listing: str) -> Count:
    loops = {(first, last) for at, to in _JUMP.findall(listing) if (first := int(to, 16)) <= (last := int(at, 16))}
    inner = [(first, last) for first, last in loops if sum(first <= a and b <= last for a, b in loops) == 1]
    is_full = {int(at, 16): result.endswith(".4s") for at, result in _ARITHMETIC.findall(listing)}
    in_loops = [full for at, full in is_full.items() if any(first <= at <= last for first, last in inner)]
    return Count(kernel, *(sum(each) / max(len(each), 1) for each in ([*is_full.values()], in_loops)))
