"""How many floats the processor's widest vector holds."""

from numba import config
from numba.core.codegen import get_host_cpu_features

# numba's cache is keyed by these same features. Where vectors hold four, as NEON's do, LLVM uses two at a time.
_FEATURES: str = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES.split(",") else 8
