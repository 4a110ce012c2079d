"""The nodes of a module that is not typed."""

from collections.abc import Callable
from typing import Any

from abnf_lark.export.python.runtime import _Grammar, _parse

_GRAMMAR = _Grammar({}, (), (), {}, is_utf8=False)
"""A module defines this after its rules."""


class Node:
    """A match of a rule. Its children are nodes, and strings for the text between."""

    __slots__ = ("_input", "children", "data", "span")

    def __init__(
        self,
        data: str,
        children: list[Any],
        span: tuple[int, int] = (0, 0),
        whole_input: str = "",
    ) -> None:
        self.data = data
        self.children = children
        self.span = span
        self._input = whole_input

    @property
    def text(self) -> str:
        return self._input[self.span[0] : self.span[1]]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        return self.data == other.data and self.children == other.children

    def __repr__(self) -> str:
        return f"Node({self.data!r}, {self.children!r})"


def parse(
    text: str | bytes,
    start: str | None = None,
    node: Callable[[str, list[Any]], Any] = Node,
) -> Any:
    """The tree of the whole text, or else a `ParseError`.

    Another `node` is called as `node(data, children)`, from the leaves up.
    """
    starts = _GRAMMAR.starts
    name = next(iter(starts)) if start is None else start.lower().replace("-", "_")
    if name not in starts:
        raise ValueError(f"start must be one of {', '.join(starts)}, not {start!r}")
    if node is Node:
        return _parse(text, name, _GRAMMAR, Node)
    return _parse(text, name, _GRAMMAR, lambda data, inner, *_: node(data, inner))
