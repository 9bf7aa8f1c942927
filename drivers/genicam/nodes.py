"""A camera's node map: probing, reading, and writing in a way that can be undone."""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

from genicam import genapi, gentl

from shutterwise.core import Range

from ..camera import CameraError, Feature

Value: TypeAlias = bool | int | float | str
Undo: TypeAlias = list[tuple[str, Value]]
ERRORS = (genapi.GenericException, gentl.GenericException)
_KINDS = {
    genapi.IFloat: "number",
    genapi.IInteger: "integer",
    genapi.IBoolean: "flag",
    genapi.IEnumeration: "choice",
    genapi.IString: "text",
    genapi.ICommand: "command",
}
_FLAGS = {"true": True, "on": True, "yes": True, "1": True, "false": False, "off": False, "no": False, "0": False}


def reason(error: Exception) -> str:
    """The readable part of a GenICam error."""
    return " ".join(str(error).split(" : ")[0].split()) or type(error).__name__


class Nodes:
    """`undo` lists, in order, the values that nodes had before `change` wrote to them."""

    def __init__(self, node_map: Any, undo: Undo) -> None:
        self._map, self.undo = node_map, undo

    def find(self, name: str) -> Any:
        """The node if it exists and is available, else None."""
        try:
            node = self._map.get_node(name)
        except genapi.LogicalErrorException:
            return None
        return node if genapi.is_available(node) else None

    def is_writable(self, name: str) -> bool:
        return (node := self.find(name)) is not None and bool(genapi.is_writable(node))

    def first_writable(self, *names: str) -> str | None:
        return next((name for name in names if self.is_writable(name)), None)

    def read(self, *names: str) -> Any:
        """The value of the first of these that can be read, else None."""
        for name in names:
            with suppress(genapi.GenericException):
                if (node := self.find(name)) is not None and genapi.is_readable(node):
                    return node.value
        return None

    def kind(self, name: str) -> str | None:
        return _KINDS.get(type(self.find(name)))

    def choices(self, name: str) -> tuple[str, ...]:
        return tuple(self.find(name).symbolics) if self.kind(name) == "choice" else ()

    def range(self, name: str) -> Range:
        node = self.find(name)
        has_step = self.kind(name) == "integer" or node.has_inc()
        return Range(float(node.min), float(node.max), float(node.inc) if has_step else 0.0)

    def write_number(self, name: str, value: float) -> float:
        """Write the nearest allowed value, and return what the node then holds. A refusal leaves the old value."""
        allowed, node = self.range(name), self.find(name)
        nearest = allowed.snap(value + allowed.step / 2)
        with suppress(genapi.GenericException):
            node.value = round(nearest) if self.kind(name) == "integer" else float(nearest)
        return float(node.get_value(False, True))

    def remember(self, name: str) -> None:
        if (value := self.read(name)) is not None:
            self.undo.append((name, value))

    def change(self, name: str, value: Value) -> bool:
        """Write a value if the camera has this node and allows it. Returns whether the node now holds it."""
        kind = self.kind(name)
        if kind is None or (kind == "choice" and value not in self.choices(name)):
            return False
        if self.read(name) != value and self.is_writable(name):
            self.remember(name)
            if kind in ("number", "integer"):
                self.write_number(name, float(value))
            else:
                with suppress(genapi.GenericException):
                    self.find(name).value = value
        return bool(self.read(name) == value)

    def set_from_text(self, name: str, text: str) -> None:
        """As the user asks: exactly, or with an error that says why not."""
        if (kind := self.kind(name)) is None:
            known = [feature.name for feature in self.features()]
            close = difflib.get_close_matches(name, known, 1)
            raise CameraError(f"the camera has no feature {name}" + (f"; did you mean {close[0]}?" if close else ""))
        if not self.is_writable(name):
            raise CameraError(
                f"{name} cannot be written now; features that lock while streaming take --set {name}={text}"
            )
        node = self.find(name)
        try:
            if kind == "command":
                node.execute()
                return
            value = self._parse(name, kind, text.strip())
            self.remember(name)
            node.value = value
        except ERRORS as error:
            raise CameraError(f"the camera refuses {name}={text}: {reason(error)}") from None

    def _parse(self, name: str, kind: str, text: str) -> Value:
        if kind == "text":
            return text
        if kind in ("flag", "choice"):
            options: dict[str, Any] = (
                _FLAGS if kind == "flag" else {choice.lower(): choice for choice in self.choices(name)}
            )
            if text.lower() not in options:
                raise CameraError(f"{name} takes {', '.join(self.choices(name)) or 'true or false'}, not {text!r}")
            return options[text.lower()]  # type: ignore[no-any-return]
        allowed = self.range(name)
        with suppress(ValueError):
            number = float(text) if kind == "number" else int(text, 16 if text.startswith("0x") else 10)
            if allowed.minimum <= number <= allowed.maximum:
                return number
        wanted = f"a {'whole ' * (kind == 'integer')}number from {allowed.minimum:g} to {allowed.maximum:g}"
        raise CameraError(f"{name} takes {wanted}, not {text!r}")

    def restore(self) -> None:
        """Undo every change. What one order of writes refuses, as with a width and an offset, a second round mends."""
        for _ in range(2):
            for name, value in reversed(self.undo):
                with suppress(*ERRORS):
                    if self.is_writable(name) and self.read(name) != value:
                        self.find(name).value = value

    def features(self) -> list[Feature]:
        root = self.find("Root")
        return list({feature.name: feature for feature in self._walk(root, ())}.values()) if root is not None else []

    def _walk(self, category: Any, path: tuple[str, ...]) -> Iterator[Feature]:
        for child in category.features:
            name = child.node.name
            if isinstance(child, genapi.ICategory):
                yield from self._walk(child, (*path, child.node.display_name))
            elif child.node.visibility != genapi.EVisibility.Invisible and (kind := self.kind(name)):
                value = None if kind == "command" else self.read(name)
                text = f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)
                yield Feature(name, path, kind, text, self.is_writable(name), child.node.tooltip, self.choices(name))
