"""Public names that are imported when first used, so that a camera's child process starts without the denoiser."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any


def import_on_use(package: dict[str, Any], modules: Sequence[str]) -> None:
    """Make a package's `globals()` lazy. Each name in its `__all__` is looked for in `modules`, the lightest first."""

    def find(name: str) -> Any:
        for module in modules if name in package["__all__"] else ():
            if name in (names := vars(import_module(f".{module}", package["__name__"]))):
                return package.setdefault(name, names[name])
        raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")

    package.update(__getattr__=find, __dir__=lambda: sorted({*package, *package["__all__"]}))
