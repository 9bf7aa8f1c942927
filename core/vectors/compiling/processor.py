"""Which machine code this processor can run."""

import hashlib
import sys
from typing import NamedTuple

import llvmlite
import numba
from llvmlite.binding import get_host_cpu_name, get_process_triple
from numba import config
from numba.core.codegen import get_host_cpu_features


class Processor(NamedTuple):
    """In LLVM's words. `features` are as in "+avx2,-avx512f"."""

    name: str
    features: str

    @property
    def instructions(self) -> set[str]:
        return {feature[1:] for feature in self.features.split(",") if feature.startswith("+")}

    @property
    def lanes(self) -> int:
        """Where vectors hold four floats, as NEON's do, LLVM uses two at a time."""
        return 16 if "avx512f" in self.instructions else 8

    @property
    def folder_name(self) -> str:
        """Machine code also holds only for one system, and one version of Python and of the compiler."""
        made_for = self, get_process_triple(), sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        return f"{self.name}-{hashlib.sha256(repr(made_for).encode()).hexdigest()[:8]}"


_V2 = "+cx16,+crc32,+popcnt,+sahf,+sse3,+ssse3,+sse4.1,+sse4.2"
_V3 = f"{_V2},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"
_V4 = f"{_V3},+avx512f,+avx512bw,+avx512cd,+avx512dq,+avx512vl"
_X86 = {f"x86-64-v{number}": features for number, features in ((4, _V4), (3, _V3), (2, _V2))}
_LEVELS_BY_FAMILY = {
    ("x86_64",): {name: Processor(name, features) for name, features in _X86.items()},
    ("aarch64", "arm64"): {"armv8-a": Processor("generic", "")},  # all have NEON
}
# Those of this computer's family, the fastest first.
LEVELS = next((each for family, each in _LEVELS_BY_FAMILY.items() if get_process_triple().startswith(family)), {})


def this_processor() -> Processor:
    """What numba compiles for."""
    name = get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    return Processor(name, get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)


def runnable() -> list[Processor]:
    """This processor, and the levels whose instructions it has. Whoever names a processor to numba gets that alone."""
    own = this_processor()
    levels = [level for level in LEVELS.values() if level.instructions <= own.instructions]
    return [own, *levels] if config.CPU_NAME is None else [own]
