"""A derivation is a flat list of events, which say where the nodes of its tree open and close.

Selectors and decoders look around in it as a tree of `Bare` nodes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any


@dataclass(frozen=True, slots=True, eq=False)
class Mark:
    """A node opens or closes."""

    opens: bool
    key: str = ""
    name: str = ""
    data: str = ""
    """Empty for a token: text that stays in a node which would have none."""


Event = tuple[int, tuple[Mark, ...]]
"""A position, and the marks there."""
Derivation = list[Event]


def node_count(events: Derivation) -> int:
    return sum(map(len, map(itemgetter(1), events))) // 2


class Matches(list[Any]):
    """The values of a field, as a decoder is given them. Many matches may be given the same."""

    _index: dict[str, list[Any]] | None = None

    def indexed(self, names_of: Callable[[Any], Iterable[str]]) -> dict[str, list[Any]]:
        """By name. It is worked out once, as a search for each match would take quadratic time."""
        if self._index is None:
            self._index = {}
            for value in self:
                for name in names_of(value):
                    self._index.setdefault(name, []).append(value)
        return self._index


class Bare:
    """A match of a rule."""

    __slots__ = ("children", "decoded", "end", "found", "key", "name", "parent", "start")

    key: str
    name: str
    start: int
    end: int
    parent: "Bare | None"
    children: "list[Bare]"
    decoded: tuple[str, object] | None
    """Once it is worked out: what it adds to the text around it, and its own value."""
    found: dict[Any, Matches] | None
    """The values of the fields in it that decoders have asked for."""

    def release(self) -> None:
        """Let go of what can be made again."""


def bare_roots(events: Iterable[Event]) -> list[Bare]:
    roots: list[Bare] = []
    graft(events, roots, None, 0)
    return roots


def graft(events: Iterable[Event], nodes: list[Bare], parent: Any, offset: int) -> None:
    """Add the outermost nodes of some events to `nodes`, as children of `parent`."""
    node, siblings = parent, nodes
    for pos, marks in events:
        pos += offset
        for mark in marks:
            if mark.opens:
                siblings.append(child := Bare())
                child.key, child.name, child.start = mark.key, mark.name, pos
                child.parent, child.decoded, child.found = node, None, None
                child.children = siblings = []
                node = child
            else:
                node.end = pos
                node = node.parent
                siblings = nodes if node is parent else node.children


def events_of(root: Bare, is_kept: Callable[[Bare], bool], events: Derivation) -> Derivation:
    """The events that made that root, with only its own marks and those of some of its nodes."""
    pending, opened, result = [root], [], []
    for pos, marks in events:
        kept = []
        for mark in marks:
            if mark.opens:
                opened.append(node := pending.pop())
                pending += reversed(node.children)
            else:
                node = opened.pop()
            kept += [mark] if node is root or is_kept(node) else []
        result.append((pos, tuple(kept)))
    return result


def unlink(nodes: Iterable[Bare]) -> None:
    """Undo their cycles, so that they go at once. The garbage collector would cost far more."""
    for node in (pending := list(nodes)):
        node.parent = None
        pending += node.children
