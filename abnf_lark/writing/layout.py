"""Works out, for any place in a message, the shortest ways to each field after it."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple, assert_never

from abnf_lark.limits import Limits
from abnf_lark.lower.left_recursion import left_recursion_as_loops
from abnf_lark.model.algebra import repeat
from abnf_lark.model.analysis import left_recursive_groups, recursive, shortest, shortest_lengths
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import CoreRules
from abnf_lark.model.traversal import references
from abnf_lark.values.paths import Paths, PathState
from abnf_lark.writing.filler import Filler, filler_of, fillers_of

_MOST_TRIED = 5_000
_MOST_NESTED = 2
"""Rules that nest have endless ways on. One search follows each recursive call so often."""


class Rest:
    """All that is still to be written: a part, and then the rest after it. Equal ones are one."""

    __slots__ = ("after", "done", "fields", "length", "part", "state", "steps")

    def __init__(self, part: Core, state: PathState, done: int, after: "Rest | None") -> None:
        self.part, self.state, self.after = part, state, after
        self.done = done
        """The iterations so far, if the part is a repetition."""
        self.fields = 0
        """A bit for each field that it can hold."""
        self.length = 0.0
        """That of its shortest text."""
        self.steps: list[Placement] | None = None


class Placement(NamedTuple):
    """Filler, and then a match of a rule that is a field or, with no `key`, the end."""

    filler: Filler
    key: str | None
    state: PathState
    after: Rest | None


class Layout:
    def __init__(self, rules: CoreRules, start: str, paths: Paths, limits: Limits) -> None:
        self._rules, self._paths = dict(rules), paths
        for group in filter(paths.keys.isdisjoint, left_recursive_groups(rules)):
            loops = left_recursion_as_loops({k: rules[k].body for k in group}, limits.expansion)
            self._rules |= {key: rules[key].with_body(body) for key, body in (loops or {}).items()}
        self._fillers, self._lengths = fillers_of(self._rules), shortest_lengths(self._rules)
        self._rests: dict[tuple[int, PathState, int, Rest | None], Rest] = {}
        self._recursive = recursive(self._rules)
        self._held = cache(lambda key, state: paths.fields_inside(self._rules, [key], state))
        self._root = Reference(start)
        self.first = self._rest(self._root, paths.start, None)

    def fields_inside(self, key: str, state: PathState) -> int:
        """A bit for each field that a match of that rule can hold, other than itself."""
        inside = self._paths.move(state, key).inside
        return sum(1 << number for number in self._held(key, inside)) if inside else 0

    def steps(self, rest: Rest | None) -> list[Placement]:
        """For each place, the shortest filler, and the shortest that is not empty."""
        if rest is None:
            return [Placement(Filler(), None, self._paths.start, None)]
        if rest.steps is None:
            rest.steps = list(self._search(rest))
        return rest.steps

    def _search(self, first: Rest) -> Iterator[Placement]:
        order, seen = count(1), set[tuple[Rest | None, bool]]()
        calls: Counter[int] = Counter()
        heap: list[tuple[int, float, int, Filler, Rest | None]] = [(0, 0, 0, Filler(), first)]
        while heap and len(seen) < _MOST_TRIED:
            *_, filler, rest = heappop(heap)
            if (rest, bool(filler.text)) in seen:
                continue
            seen.add((rest, bool(filler.text)))
            if rest is None:
                yield Placement(filler, None, self._paths.start, None)
                continue
            if (
                isinstance(rest.part, Reference)
                and self._paths.move(rest.state, rest.part.name).found
            ):
                yield Placement(filler, rest.part.name, rest.state, rest.after)
            elif isinstance(rest.part, Reference) and rest.part.name in self._recursive:
                calls[id(rest.part)] += 1
            may_enter = calls[id(rest.part)] <= _MOST_NESTED
            for more, after in (
                self._ways_on(rest, not filler.text) if may_enter else self._past(rest)
            ):
                longer = Filler(filler.text + more.text, filler.needs + more.needs)
                length = len(longer.text) + (after.length if after else 0)
                heappush(heap, (len(longer.needs), length, next(order), longer, after))

    def _past(self, rest: Rest) -> list[tuple[Filler, Rest | None]]:
        """The way over the part, if it holds no field."""
        if self._fields_in(rest.part, rest.state):
            return []
        filler = filler_of(rest.part, self._rules, self._fillers)
        return [(filler, rest.after)] if filler else []

    def _ways_on(self, rest: Rest, seeks_text: bool) -> Iterator[tuple[Filler, Rest | None]]:
        """With `seeks_text`, a part that can be empty is also entered."""
        part, state, after, nothing = rest.part, rest.state, rest.after, Filler()
        if not self._fields_in(part, state):
            yield from (past := self._past(rest))
            if not seeks_text or not past or past[0][0].text:
                return
        match part:
            case Reference(key):
                inside, numbers = self._paths.move(state, key)
                if numbers:  # Only an error comes of this, which says what was missing.
                    yield Filler("", ((self._rules[key].node_name,),)), after
                elif inside:
                    yield nothing, self._rest(self._rules[key].body, inside, after)
            case Alternation(items):
                yield from ((nothing, self._rest(item, state, after)) for item in items)
            case Concatenation(items) | Permutation(items):
                for item in reversed(items):
                    after = self._rest(item, state, after)
                yield nothing, after
            case Repetition(item, least, most):
                if rest.done >= least:
                    yield nothing, after
                done = min(rest.done + 1, most or least)
                again = after if done == most else self._rest(part, state, after, done)
                yield nothing, self._rest(item, state, again)
            case Literal() | CharacterSet():
                pass
            case _:
                assert_never(part)

    def _rest(self, part: Core, state: PathState, after: Rest | None, done: int = 0) -> Rest:
        if (rest := self._rests.get(name := (id(part), state, done, after))) is None:
            rest = Rest(part, state, done, after)
            rest.fields = self._fields_in(part, state) | (after.fields if after else 0)
            own = (
                repeat(part.item, max(part.min - done, 0), None)
                if isinstance(part, Repetition)
                else part
            )
            rest.length = shortest(own, self._lengths) + (after.length if after else 0)
            self._rests[name] = rest
        return rest

    def _fields_in(self, part: Core, state: PathState) -> int:
        fields = 0
        for key in {reference.name for reference in references(part)}:
            fields |= self._bits(key, state) | self.fields_inside(key, state)
        return fields

    def _bits(self, key: str, state: PathState) -> int:
        return sum({1 << number for number in self._paths.move(state, key).found})
