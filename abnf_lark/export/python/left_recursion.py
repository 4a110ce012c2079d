"""What a generated module has too, if one of its rules can start with itself."""

import re
from collections.abc import Generator
from typing import Any

from abnf_lark.export.python.runtime import _Ends, _Parser, _Rule, _Search, _Shared

_Table = dict[_Rule, _Ends]
_Round = Generator[Any, _Ends, _Table]
_Attempt = Generator[Any, _Ends, _Ends | None]


class _Growing(_Shared):
    """One of some rules that can start with each other. Their ends grow together.

    `outside` is what follows it where it does not start one of that `cycle`.
    """

    def __init__(
        self, cycle: list[_Rule], data: str, *, first: str, after: str, outside: str
    ) -> None:
        super().__init__(data, first=first, after=after)
        self._cycle, self._outside = cycle, re.compile(outside).match
        cycle.append(self)

    def search(self, parser: _Parser, pos: int) -> _Search:
        ends = yield from self._one_by_one(parser, pos)
        if ends is None:
            ends = yield from self._in_rounds(parser, pos)
        for rule in self._cycle:
            del parser.known[rule, pos]
        return ends

    def _round(self, parser: _Parser, pos: int, given: _Table) -> _Round:
        """The ends of each rule, if those that it starts with have the given ones."""
        for rule in self._cycle:
            parser.known[rule, pos] = given.get(rule, {})
        found = {}
        for rule in self._cycle:
            found[rule] = yield from parser.search(rule, pos)
        return found

    def _one_by_one(self, parser: _Parser, pos: int) -> _Attempt:
        """This takes linear time, but gives up wherever the order of ends matters."""
        first = yield from self._round(parser, pos, {})
        seeds = [(rule, end) for rule, ends in first.items() for end in ends]
        if len(seeds) > 1 or any(end == pos for _, end in seeds):
            return None
        found = {(rule, end): first[rule][end] for rule, end in seeds}
        pending = list(seeds)
        while pending:
            inner, middle = pending.pop()
            given = {inner: {middle: found[inner, middle]}}
            for rule, ends in (yield from self._round(parser, pos, given)).items():
                for end, trail in ends.items():
                    if (rule, end) in seeds:
                        continue
                    if (rule, end) in found:
                        return None
                    found[rule, end] = trail
                    pending.append((rule, end))
        own = {end: trail for (rule, end), trail in found.items() if rule is self}
        ends = {end: own[end] for end in own if self._outside(parser.text, end)}
        return ends if len(ends) < 2 else None

    def _in_rounds(self, parser: _Parser, pos: int) -> _Search:
        """Until the order of ends stays. Each end's trail is in a list of its own,
        so that a better way to that end reaches the longer matches made of it.
        """
        holders: dict[tuple[_Rule, int], list[Any]] = {}
        given: _Table = {rule: {} for rule in self._cycle}
        while True:
            found = yield from self._round(parser, pos, given)
            for rule, ends in found.items():
                for end, trail in ends.items():
                    holders.setdefault((rule, end), [()])[0] = trail
                found[rule] = {end: holders[rule, end] for end in ends}
            if all(list(found[rule]) == list(given[rule]) for rule in found):
                return found[self]
            given = found
