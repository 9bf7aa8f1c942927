"""How every kernel is compiled, and how it is handed its scratch and its constants."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from ..arrays import Floats
from .compiling.kernel import Kernel
from .compiling.linking import HelperCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_LINE_BYTES = 64
# Kernels allocate nothing, so numba's reference counting, an atomic operation per array passed, is off.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
_OPTIONS |= {"fastmath": {"contract", "nsz", "arcp"}, "error_model": "numpy"}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
# A kernel's plain numbers are doubles, and each constant argument has a type of its own that costs a compilation.
single: Callable[[float], float] = cast(Any, np.float32)
integer: Callable[[float], int] = cast(Any, np.intp)


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls: free of the GIL and cached on disk."""
    return cast(Function, Kernel(cast(Any, function), _OPTIONS | {"nopython": True, "nogil": True}))


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it, so that vectors stay in registers."""
    return cast(Function, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a helper that is large and used in many places, where a copy in each would only slow compilation."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros in float32 that start on a cache line: a vector that lies across two takes twice as long to load."""
    memory = np.zeros(math.prod(shape) + _CACHE_LINE_BYTES // 4, np.float32)
    return memory[-memory.ctypes.data % _CACHE_LINE_BYTES // 4 :][: math.prod(shape)].reshape(shape)


def record_of(**shapes: tuple[int, ...]) -> Any:
    """The type of a record of float32 arrays. Kernels know their sizes when compiled, and pass it as one address."""
    return np.dtype([(name, np.float32, shape) for name, shape in shapes.items()])


def new_records(record: Any, count: int = 1) -> Any:
    return aligned_zeros(count * record.itemsize // 4).view(record)


def as_records(*tables: NamedTuple) -> Floats:
    """Tables of named numbers and lists of numbers, as one array of float32 records, which a kernel reads by name."""
    fields = [(name, np.float32, np.shape(value)) for name, value in tables[0]._asdict().items()]
    return np.array([tuple(table) for table in tables], fields)
