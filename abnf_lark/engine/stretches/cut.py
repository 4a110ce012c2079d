"""An input in stretches. Each is derived only when its nodes are asked for."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any

from abnf_lark.engine.stretches.contexts import Crossing, Origin, Stretch
from abnf_lark.values.events import Derivation, Event, Mark
from abnf_lark.values.nodes import Bare, graft, unlink


class Cut:
    """Its derivation lacks only nodes that the query would pass over."""

    def __init__(
        self,
        values: str | bytes,
        bounds: Sequence[int],
        crossings: list[Crossing],
        is_valid: bool,
        last: Origin,
        derive: Callable[[Any, str, bool], Derivation],
    ) -> None:
        """`bounds` has each stretch's start, and the last one's end. It uses up `crossings`."""
        self._values, self.bounds, self._derive = values, bounds, derive
        self.is_valid = is_valid
        """Whether strict mode accepts it. If so, this is strict mode's derivation."""
        thread, stretch = last
        self._stretches = stretches = [stretch]
        while crossings:
            thread, stretch = crossings.pop().origins[thread]
            stretches.append(stretch)
        stretches.reverse()

    def events(self, *, of_wanted: bool = True) -> Iterator[Event]:
        """Those of the outline, of the stretches that may have a defect, and of the wanted ones."""
        for index, stretch in _noted(self._stretches):
            pos = self.bounds[index]
            if stretch.marks:
                yield pos, stretch.marks
            if stretch.may_have_defect[self.is_valid] or (of_wanted and stretch.is_wanted):
                for offset, marks in self._inside(index, stretch):
                    yield pos + offset, marks

    def roots(self) -> list[Bare]:
        top = node = _OutlineNode(self, Mark(True), 0, None)
        for index, stretch in _noted(self._stretches):
            for mark in stretch.marks:
                if mark.opens:
                    node.inner.append(node := _OutlineNode(self, mark, index, node))
                else:
                    node.last, node.end = index, self.bounds[index]
                    node = node.parent or top
        return list(top.inner)

    def nodes_in(self, first: int, last: int, parent: Bare) -> list[Bare]:
        """Those of the stretches between two cuts."""
        nodes: list[Bare] = []
        for index, stretch in _noted(self._stretches[first:last], first):
            if stretch.is_wanted:
                graft(self._inside(index, stretch), nodes, parent, self.bounds[index])
        return nodes

    def _inside(self, index: int, stretch: Stretch) -> Derivation:
        text = self._values[self.bounds[index] : self.bounds[index + 1]]
        return self._derive(text, stretch.item, self.is_valid)


def _noted(stretches: list[Stretch | None], first: int = 0) -> Iterator[tuple[int, Any]]:
    return compress(enumerate(stretches, first), stretches)


class _OutlineNode(Bare):
    """It spans whole stretches, so a large input need not have all its nodes at once."""

    __slots__ = ("_cut", "_is_whole", "first", "inner", "last")
    parent: "_OutlineNode | None"

    def __init__(self, cut: Cut, mark: Mark, first: int, parent: "_OutlineNode | None") -> None:
        self.key, self.name, self.start = mark.key, mark.name, cut.bounds[first]
        self.parent, self.decoded, self.found = parent, None, None
        self._cut, self.first, self.last = cut, first, first
        self._is_whole = False
        self.inner: list[_OutlineNode] = []

    def __getattr__(self, name: str) -> list[Bare]:
        """Its `children`, while that slot is empty."""
        if name != "children":
            raise AttributeError(name)
        children, done = [], self.first
        for node in self.inner:
            if done < node.first:
                children += self._cut.nodes_in(done, node.first, self)
            children.append(node)
            done = node.last
        self.children = children + self._cut.nodes_in(done, self.last, self)
        self._is_whole = True
        return self.children

    def release(self) -> None:
        if self._is_whole:
            unlink(child for child in self.children if type(child) is Bare)
            del self.children
            self._is_whole = False
        for node in self.inner:
            node.release()
