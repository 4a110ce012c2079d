"""What the classes of a typed module rest on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any


class Node:
    """A match of a rule. `children` has its nodes and its varying text, in order."""

    children: Sequence[Node | str] = ()
    span: tuple[int, int] = (0, 0)
    _input: str = ""

    @property
    def text(self) -> str:
        return self._input[self.span[0] : self.span[1]]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        return type(self) is type(other) and self.children == other.children

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.children))})"


def _maker(classes: dict[str, Any], giving_way: set[str]) -> Callable[..., Any]:
    """Both are by the name of the attribute that holds such a node."""
    layouts, new = {}, object.__new__
    for name, kind in classes.items():
        lists = [each.name for each in fields(kind) if "list[" in str(each.type)]
        layouts[name] = kind, lists
        kind._attribute = name
        for each in fields(kind):
            setattr(kind, each.name, None)

    def make(name: str, children: list[Any], span: tuple[int, int], text: str) -> Any:
        if name in giving_way and len(children) == 1 and type(children[0]) is not str:
            children[0]._attribute = name
            return children[0]
        kind, lists = layouts[name]
        node = new(kind)
        node.children = children
        node.span = span
        node._input = text
        for each in lists:
            setattr(node, each, [])
        for child in children:
            if type(child) is str:
                continue
            if child._attribute in lists:
                getattr(node, child._attribute).append(child)
            else:
                setattr(node, child._attribute, child)
        return node

    return make
