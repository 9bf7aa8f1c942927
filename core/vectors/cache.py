"""Keeps compiled kernels on disk, under a digest of all that their machine code is made from.

numba's own cache watches only a kernel's own file, so it would run stale code after a change to a helper or a constant.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from .width import LANES

# Their operators and options reach kernels without being named there.
TOOLKIT = ("jit", "memory", "simd")
_OURS = __name__.partition(".")[0]


class KernelCache(FunctionCache):  # type: ignore[misc]
    """A cache in which each signature has files of its own, so none is opened that names a class which has gone."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Choose a signature's files. numba asks for this before each load and save."""
        function = self._py_func
        digest = _digest((_toolkit_digest(), function_digest(function), [*map(_describe_type, signature)]))
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}-{digest}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, source_stamp=None)
        return codegen.magic_tuple()


@cache
def function_digest(function: FunctionType) -> str:
    """A digest of its instructions, and of the helpers and constants that they name. Comments do not count."""
    names = sorted(set(_names_in(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [value for value in used if isinstance(value, ModuleType) and value.__name__.startswith(_OURS)]
    used += [getattr(module, name) for module in modules for name in names if hasattr(module, name)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    others = [value for value in (*used, *cells) if getattr(value, "py_func", value) is not function]
    return _digest((function.__module__, function.__code__, function.__defaults__, others))


@cache
def _toolkit_digest() -> str:
    specs: list[Any] = [find_spec(f"{__package__}.{name}") for name in TOOLKIT]
    return _digest((LANES, [spec.loader.get_code(spec.name) for spec in specs]))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names_in(constant) if isinstance(constant, CodeType) else ()


def _digest(value: object) -> str:
    return hashlib.sha256(repr(_describe(value)).encode()).hexdigest()[:20]


def _describe(value: Any) -> object:
    """A value, in terms that are the same in every process."""
    if hasattr(value, "py_func"):
        return sorted(value.targetoptions), function_digest(value.py_func)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts)
    if isinstance(value, np.ndarray):
        return repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [*map(_describe, value)]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, type) and hasattr(value, "_fields"):
        return value.__module__, value.__name__, value._fields, _describe([*value._field_defaults.items()])  # type: ignore[attr-defined]
    return getattr(value, "__name__", None) or repr(value)


def _describe_type(numba_type: Any) -> object:
    """A type, with the fields that numba's own name for a named tuple leaves out."""
    members = [*map(_describe_type, getattr(numba_type, "types", ()))]
    return str(numba_type), getattr(numba_type, "instance_class", None), members
