"""What a generated module has too, if one of its rules can start with itself."""

from collections.abc import Callable
from typing import Any

from abnf_lark.export.python.runtime import _Ends, _Guard, _Parser, _Rule, _rule

_Table = dict[_Rule, _Ends]


class _Cycle:
    """Rules that can start with each other. Their ends at a position grow together."""

    def __init__(self) -> None:
        self._bodies: list[_Rule] = []

    def rule(self, data: str, after: _Guard) -> Callable[[_Rule], _Rule]:
        """As `_rule`. `after` is what follows it where it does not start the cycle."""

        def decorate(body: _Rule) -> _Rule:
            def rule(p: _Parser, pos: int) -> _Ends:
                if pos in p.known[growing]:
                    return p.known[growing][pos]
                return grown(p, pos)

            def growing(p: _Parser, pos: int) -> _Ends:
                ends = body(p, pos).items()
                return {end: (data, pos, end, n) if data else n for end, n in ends}

            @_rule()
            def grown(p: _Parser, pos: int) -> _Ends:
                try:
                    ends = self._one_by_one(p, pos, growing, after)
                    return self._in_rounds(p, pos, growing) if ends is None else ends
                finally:
                    for each in self._bodies:
                        p.known[each].pop(pos, None)

            self._bodies.append(growing)
            return rule

        return decorate

    def _round(self, p: _Parser, pos: int, given: _Table) -> _Table:
        """The ends of each rule, if those that it starts with have the given ones."""
        for body in self._bodies:
            p.known[body][pos] = given.get(body, {})
        return {body: body(p, pos) for body in self._bodies}

    def _one_by_one(
        self,
        p: _Parser,
        pos: int,
        body: _Rule,
        after: _Guard,
    ) -> _Ends | None:
        """This takes linear time, but gives up wherever the order of ends matters."""
        first = self._round(p, pos, {})
        seeds = [(each, end) for each, ends in first.items() for end in ends]
        if len(seeds) > 1 or any(end == pos for _, end in seeds):
            return None
        found = {(each, end): first[each][end] for each, end in seeds}
        pending = list(seeds)
        while pending:
            inner, middle = pending.pop()
            given = {inner: {middle: found[inner, middle]}}
            for each, ends in self._round(p, pos, given).items():
                for end, nodes in ends.items():
                    if (each, end) in seeds:
                        continue
                    if (each, end) in found:
                        return None
                    found[each, end] = nodes
                    pending.append((each, end))
        own = {end: nodes for (each, end), nodes in found.items() if each is body}
        ends = {end: nodes for end, nodes in own.items() if after.match(p.text, end)}
        return ends if len(ends) < 2 else None

    def _in_rounds(self, p: _Parser, pos: int, body: _Rule) -> _Ends:
        """Until the order of ends stays. Each end's nodes are in a list of their own,
        so that a better way to that end reaches the longer matches made of it.
        """
        holders: dict[tuple[_Rule, int], list[Any]] = {}
        given: _Table = {each: {} for each in self._bodies}
        while True:
            found = self._round(p, pos, given)
            for each, ends in found.items():
                for end, nodes in ends.items():
                    holders.setdefault((each, end), [()])[0] = nodes
                found[each] = {end: holders[each, end] for end in ends}
            if all(list(found[each]) == list(given[each]) for each in found):
                return found[body]
            given = found
