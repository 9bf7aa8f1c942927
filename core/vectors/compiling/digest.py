"""Names a compiled kernel by a digest of all that its machine code is made from.

numba's own cache watches only a kernel's own file, so it would run stale code after a change to a helper or a constant.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..width import LANES

# Their operators and options reach kernels without being named there.
TOOLKIT = ("jit", "memory", "simd", "compiling.linking")
_NEXT_TO_NOTHING = 1e-12
_OURS = __name__.partition(".")[0]


def name_of(function: FunctionType, signature: tuple[Any, ...]) -> str:
    made_from = _toolkit_digest(), _function_digest(function), [*map(_describe_type, signature)]
    return f"{function.__name__}-{_digest(made_from)}"


def size_of(function: FunctionType) -> int:
    """Bytes of its instructions and its helpers', which the time to compile it roughly follows."""
    found = [function]
    for each in found:
        found += {value.py_func for value in _used_by(each) if hasattr(value, "py_func")}.difference(found)
    return sum(len(each.__code__.co_code) for each in found)


def _used_by(function: FunctionType) -> list[Any]:
    """The helpers and constants that it names."""
    names = sorted(set(_names_in(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [value for value in used if isinstance(value, ModuleType) and value.__name__.startswith(_OURS)]
    used += [getattr(module, name) for module in modules for name in names if hasattr(module, name)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [value for value in (*used, *cells) if getattr(value, "py_func", value) is not function]


@cache
def _function_digest(function: FunctionType) -> str:
    """Comments do not count."""
    return _digest((function.__module__, function.__code__, function.__defaults__, _used_by(function)))


@cache
def _toolkit_digest() -> str:
    specs: list[Any] = [find_spec(f"..{name}", __package__) for name in TOOLKIT]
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
        return sorted(value.targetoptions), _function_digest(value.py_func)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts)
    if isinstance(value, np.ndarray):
        # A table's zeros come out a little differently on each processor, and a copied cache must still serve.
        alike = np.where(np.abs(value) < _NEXT_TO_NOTHING, 0, value) if value.dtype.kind == "f" else value
        return repr(value.dtype), value.shape, hashlib.sha256(alike.tobytes()).digest()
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
