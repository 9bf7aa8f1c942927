"""A camera's node map: probing, reading, and writing in a way that can be undone. A node's error stays its own."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from genicam import genapi, gentl

from shutterwise.core import Range
from shutterwise.core.wording import YES_OR_NO

from ..camera import CameraError, Feature

Value: TypeAlias = bool | int | float | str


class TransportError(Exception):
    """Raised when Aravis could not do what it was asked."""


class Earlier(NamedTuple):
    """What a node held, and how the selectors stood, which say which of its several values that is."""

    name: str
    value: Value
    selectors: tuple[tuple[str, Value], ...]


Undo: TypeAlias = list[Earlier]
# A refusal by the camera itself comes as the transport's error, and a text that is not UTF-8 as Python's own.
ERRORS = (genapi.GenericException, gentl.GenericException, TransportError, UnicodeError)
_TRIES = 2  # a busy camera may refuse once
_KINDS = {
    genapi.IFloat: "number",
    genapi.IInteger: "integer",
    genapi.IBoolean: "flag",
    genapi.IEnumeration: "choice",
    genapi.IString: "text",
    genapi.ICommand: "command",
}


def reason(error: Exception) -> str:
    """The readable part of a GenICam error."""
    return " ".join(str(error).split(" : ")[0].split()) or type(error).__name__


def printable_text(text: str) -> str:
    """The text without the surrogates that GenApi makes of bytes that are not UTF-8: no file or terminal takes them."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def _value_of(node: Any) -> Any:
    try:
        return node.value
    except UnicodeDecodeError as error:
        return error.object.decode(errors="replace")


class Nodes:
    """A node map. `undo` lists, in order, the values that nodes had before `change` wrote to them."""

    def __init__(self, node_map: Any, undo: Undo) -> None:
        self._map, self.undo = node_map, undo
        self._known_ranges: dict[str, Range] = {}
        self._known_numbers: dict[str, float] = {}

    def find(self, name: str) -> Any:
        """The node if it exists and is available, else None."""
        with suppress(*ERRORS):
            if genapi.is_available(node := self._map.get_node(name)):
                return node
        return None

    def exists(self, name: str) -> bool:
        """Whether the description has the node, though it may not be available now."""
        with suppress(*ERRORS):
            return self._map.get_node(name) is not None
        return False

    def is_writable(self, name: str) -> bool:
        with suppress(*ERRORS):
            return (node := self.find(name)) is not None and bool(genapi.is_writable(node))
        return False

    def first_writable(self, *names: str) -> str | None:
        return next((name for name in names if self.is_writable(name)), None)

    def read(self, *names: str) -> Any:
        """The value of the first of these that can be read, else None."""
        for name in names:
            for _ in range(_TRIES):
                with suppress(*ERRORS):
                    if (node := self.find(name)) is None or not genapi.is_readable(node):
                        break
                    return _value_of(node)
        return None

    def read_each(self, selector: str, choices: Iterable[str], *names: str) -> list[Any]:
        """`read` under each of these choices of a selector, which is then put back."""
        offered, before, values = self.choices(selector), self.read(selector), []
        for choice in choices:
            values.append(self.read(*names) if choice in offered and self._write(selector, choice) else None)
        if before in offered:
            self._write(selector, before)
        return values

    def answers(self, name: str) -> bool:
        """Whether the camera itself, and not a cache, gives this node's value."""
        with suppress(*ERRORS):
            self._map.get_node(name).get_value(False, True)
            return True
        return False

    def execute(self, name: str) -> None:
        self._map.get_node(name).execute()

    def kind(self, name: str) -> str | None:
        return _KINDS.get(type(self.find(name)))

    def unit(self, name: str) -> str:
        with suppress(*ERRORS):
            return str(self._map.get_node(name).unit)
        return ""

    def choices(self, name: str) -> tuple[str, ...]:
        with suppress(*ERRORS):
            return tuple(self._map.get_node(name).symbolics) if self.kind(name) == "choice" else ()
        return ()

    def choices_by_number(self, name: str) -> dict[int, str]:
        with suppress(*ERRORS):
            return {entry.value: entry.symbolic for entry in self._map.get_node(name).entries}
        return {}

    def range(self, name: str) -> Range:
        """A node's range, or the last known if the camera does not say now. If it never did, only the present value."""
        for _ in range(_TRIES):
            with suppress(*ERRORS):
                node = self._map.get_node(name)
                step = float(node.inc) if isinstance(node, genapi.IInteger) or node.has_inc() else 0.0
                # An integer with no minimum has -2^63, from which steps cannot be counted in floating point.
                lowest = max(node.min, node.min % node.inc - node.inc * 2**32) if step else node.min
                self._known_ranges[name] = Range(float(lowest), float(node.max), step)
                break
        if name in self._known_ranges:
            return self._known_ranges[name]
        return Range(value := float(self.read(name) or 0), value)

    def write_number(self, name: str, value: float) -> float:
        """Write the nearest allowed value, and return what the node then holds. A refusal leaves the old value."""
        allowed = self.range(name)
        nearest = allowed.snap(value + allowed.step / 2)
        if self._write(name, round(nearest) if self.kind(name) == "integer" else float(nearest)):
            self._known_numbers[name] = nearest
        with suppress(*ERRORS):
            self._known_numbers[name] = float(self._map.get_node(name).get_value(False, True))
        return self._known_numbers.get(name, nearest)

    def remember(self, name: str) -> None:
        if (value := self.read(name)) is None:
            return
        # Not every description says which selectors a node has, so all that have been moved count too.
        selectors = [earlier.name for earlier in self.undo if earlier.name.endswith("Selector")]
        with suppress(*ERRORS):
            selectors += [selector.node.name for selector in self._map.get_node(name).node.selecting_features]
        stands = ((selector, self.read(selector)) for selector in dict.fromkeys(selectors) if selector != name)
        self.undo.append(Earlier(name, value, tuple(stand for stand in stands if stand[1] is not None)))

    def change(self, name: str, value: Value) -> bool:
        """Write a value if the camera has this node and allows it. Returns whether the node now holds it."""
        kind = self.kind(name)
        if not self.takes(name, value):
            return False
        if self.read(name) != value and self.is_writable(name):
            self.remember(name)
            if kind in ("number", "integer"):
                self.write_number(name, float(value))
            else:
                self._write(name, value)
        return bool(self.read(name) == value)

    def takes(self, name: str, value: Value) -> bool:
        """Whether there is such a node, of this value's kind. One name may be of another kind on another camera."""
        if isinstance(value, str):
            return value in self.choices(name)
        return self.kind(name) in (("flag",) if isinstance(value, bool) else ("number", "integer"))

    def _write(self, name: str, value: Value) -> bool:
        for _ in range(_TRIES):
            with suppress(*ERRORS):
                self._map.get_node(name).value = value
                return True
        return False

    def set_from_text(self, name: str, text: str) -> None:
        """Set a node as the user asks: exactly, or with an error that says why not."""
        if (kind := self.kind(name)) is None:
            known = [feature.name for feature in self.features()]
            close = difflib.get_close_matches(name, known, 1)
            raise CameraError(f"the camera has no feature {name}" + (f"; did you mean {close[0]}?" if close else ""))
        if not self.is_writable(name):
            raise CameraError(
                f"{name} cannot be written now; features that lock while streaming take --set {name}={text}"
            )
        try:
            node = self._map.get_node(name)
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
                YES_OR_NO if kind == "flag" else {choice.lower(): choice for choice in self.choices(name)}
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

    def restore(self) -> list[str]:
        """Undo every change, and name the nodes that refuse.

        What one order of writes refuses, as with a width and an offset, a second round mends.
        """
        selectors = {name for earlier in self.undo for name, _ in earlier.selectors}
        refused = self._replay({earlier.name for earlier in self.undo})
        return sorted(self._replay(refused | selectors) & refused) if refused else []

    def _replay(self, names: set[str]) -> set[str]:
        refused = set()
        for earlier in reversed(self.undo):
            if earlier.name in names:
                for name, value in (*earlier.selectors, (earlier.name, earlier.value)):
                    if (now := self.read(name)) is not None and now != value and not self._write(name, value):
                        refused.add(name)
        return refused

    def features(self) -> list[Feature]:
        root = self.find("Root")
        return list({feature.name: feature for feature in self._walk(root, ())}.values()) if root is not None else []

    def _walk(self, category: Any, path: tuple[str, ...]) -> Iterator[Feature]:
        for child in category.features:
            with suppress(*ERRORS):
                name = child.node.name
                if isinstance(child, genapi.ICategory):
                    yield from self._walk(child, (*path, printable_text(child.node.display_name)))
                elif child.node.visibility != genapi.EVisibility.Invisible and (kind := self.kind(name)):
                    tooltip = printable_text(child.node.tooltip)
                    yield Feature(
                        name, path, kind, self._text(name), self.is_writable(name), tooltip, self.choices(name)
                    )

    def present_values(self, names: Sequence[str]) -> dict[str, tuple[str, bool]]:
        """Each one's text, from the camera and not from a cache, and whether it can be written."""
        for name in names:
            if self.kind(name) != "command":
                self.answers(name)
        return {name: (self._text(name), self.is_writable(name)) for name in names}

    def _text(self, name: str) -> str:
        value = None if self.kind(name) == "command" else self.read(name)
        return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)
