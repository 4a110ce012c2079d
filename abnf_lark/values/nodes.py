"""A derivation as a bare tree, for the selectors and decoders that look around in it."""

from abnf_lark.values.events import Derivation


class Bare:
    """A match of a rule. `decoded` is set once its value has been worked out."""

    __slots__ = ("children", "decoded", "end", "key", "name", "parent", "start")
    end: int

    def __init__(self, key: str, name: str, start: int, parent: "Bare | None") -> None:
        self.key, self.name, self.start, self.parent = key, name, start, parent
        self.children: list[Bare] = []
        self.decoded: tuple[str, object] | None = None
        """What it adds to the text around it, and its own value."""


def bare_tree(events: Derivation) -> Bare:
    """The node above the root."""
    top = node = Bare("", "", 0, None)
    for pos, marks in events:
        for mark in marks:
            if mark.opens:
                node.children.append(node := Bare(mark.key, mark.name, pos, node))
            else:
                node.end = pos
                node = node.parent or top
    return top
