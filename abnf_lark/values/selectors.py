"""A selector, such as `to|cc/mailbox{name=display-name:first}`, says which matches make a field.

Its path picks nodes by the rules around them. All the paths of a parser are followed at once, by a
small automaton over the rules' keys.
"""

import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple, assert_never

from abnf_lark.errors import GrammarError
from abnf_lark.model.analysis import ancestors_of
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
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRules, LinkedRules
from abnf_lark.model.traversal import children
from abnf_lark.text.display import split_outside_brackets
from abnf_lark.values.events import Bare, Event

Step = tuple[str, ...]
"""The keys of the rules that one name on a path means."""
KeysOf = Callable[[str], Step]

_ENDING = re.compile(r"(?s)(?P<path>.*?)(?:\{(?P<parts>.*)\})?(?::(?P<which>first|flat))?")
_TESTS = re.compile(r'(?P<names>[^\[\]{}]*)(?P<tests>(?:\[(?:"[^"]*"|[^\]"])*\])*)\s*')
_TEST = re.compile(
    r'\[(?P<path>[^=\]]*)(?P<equals>=?)\s*(?:"(?P<quoted>[^"]*)"\s*|(?P<text>[^\]]*))\]'
)


class Condition(NamedTuple):
    """A match of the step with that index counts only if it has such a field with that text."""

    step: int
    selector: "Selector"
    text: str


class Selector(NamedTuple):
    """A selector whose names have been looked up."""

    steps: tuple[Step, ...]
    is_first: bool = False
    conditions: tuple[Condition, ...] = ()
    parts: "tuple[tuple[str, Selector], ...] | None" = None
    """Those in its braces, each with its label."""
    is_flat: bool = False
    """Whether the lists among its values are joined."""

    @property
    def keys(self) -> tuple[str, ...]:
        """Those of all the rules that it names."""
        return tuple(chain(*self.steps, *(selector.keys for selector in self.inner)))

    @property
    def inner(self) -> Iterator["Selector"]:
        yield from (condition.selector for condition in self.conditions)
        yield from (selector for _, selector in self.parts or ())

    @property
    def is_path(self) -> bool:
        """Whether the names of rules alone decide what it gives."""
        return not self.conditions and self.parts is None and not self.is_flat

    @property
    def is_name(self) -> bool:
        """Whether it picks every match of its rules."""
        return self.is_path and len(self.steps) == 1 and not self.is_first

    @property
    def picked(self) -> tuple[str, ...]:
        """The keys of the rules whose matches it picks."""
        return tuple(chain(self.steps[-1], *(selector.picked for _, selector in self.parts or ())))

    def among(self, keys: Container[str]) -> "Selector":
        """For a parser that has only those rules."""
        steps = tuple(tuple(filter(keys.__contains__, step)) for step in self.steps)
        tests = tuple(each._replace(selector=each.selector.among(keys)) for each in self.conditions)
        return self._replace(steps=steps, conditions=tests)

    def cut(self, start: int, end: int | None = None) -> "Selector":
        """Some of its steps, with their conditions."""
        steps = self.steps[start:end]
        shifted = (each._replace(step=each.step - start) for each in self.conditions)
        return Selector(steps, conditions=tuple(c for c in shifted if 0 <= c.step < len(steps)))


def selectors_of(
    entries: Iterable[str], keys_of: KeysOf, is_rule: Callable[[str], object] = lambda _: False
) -> dict[str, Selector]:
    """Each entry may have a label. `is_rule` tells an RBNF name that looks like a selector."""
    selectors: dict[str, Selector] = {}
    for entry in entries:
        label, *written = [entry] if is_rule(entry) else split_outside_brackets(entry, "=")
        selector = selector_of("=".join(written) if written else entry, keys_of, is_rule)
        if selectors.setdefault(label, selector) != selector:
            raise GrammarError(f"two fields in keep have the label `{label}`")
    return selectors


def selector_of(
    written: str, keys_of: KeysOf, is_rule: Callable[[str], object] = lambda _: False
) -> Selector:
    if is_rule(written):
        return Selector((keys_of(written),))
    found = _ENDING.fullmatch(written.strip())
    assert found
    steps, conditions, path = [], [], found["path"]
    for index, text in enumerate([path] if is_rule(path) else split_outside_brackets(path, "/")):
        if not (step := _TESTS.fullmatch(text)):
            raise GrammarError(f"the selector `{written}` has a bracket that is out of place")
        names = split_outside_brackets(step["names"], "|")
        steps.append(tuple(dict.fromkeys(key for name in names for key in keys_of(name.strip()))))
        for test in _TEST.finditer(step["tests"]):
            if not test["equals"]:
                raise GrammarError(f"write a test as `[name=text]`, not as `{test[0]}`")
            wanted = test["text"].strip() if test["quoted"] is None else test["quoted"]
            conditions.append(Condition(index, selector_of(test["path"], keys_of, is_rule), wanted))
    parts = None
    if found["parts"] is not None:
        entries = (entry.strip() for entry in split_outside_brackets(found["parts"], ","))
        parts = tuple(selectors_of(filter(None, entries), keys_of, is_rule).items())
    which = found["which"]
    return Selector(tuple(steps), which == "first", tuple(conditions), parts, which == "flat")


def names_in(entries: Iterable[str]) -> list[str]:
    """Each entry, and each name that it has if it is a selector."""
    names = list(entries)

    def noted(name: str) -> Step:
        names.append(name)
        return ()

    for entry in list(names):
        with suppress(GrammarError):
            selectors_of([entry], noted)
    return names


_Place = tuple[int, int]
"""The number of a field, and the index of one of its steps."""


class PathState:
    """How far each path has come at some depth of a tree. Equal ones are one object."""

    __slots__ = ("moves", "waiting")

    def __init__(self, waiting: frozenset[_Place]) -> None:
        self.waiting = waiting
        """The number of each field that is under way, with the index of its next step."""
        self.moves: dict[object, Move] = {}


class Move(NamedTuple):
    inside: PathState | None
    """`None` inside an omitted rule."""
    found: tuple[int, ...]
    """The fields that the node is a match of."""


class Paths:
    def __init__(
        self,
        selectors: Sequence[Selector],
        omitted: Container[str],
        ancestors: Container[str],
        *,
        outermost: bool = False,
    ) -> None:
        """A first step matches at any depth, unless `outermost`. A later one never does.

        `ancestors` are the rules that can have the end of a path inside them.
        """
        self._ancestors = ancestors
        self._selectors = selectors
        self._omitted = omitted
        self.keys = {key for selector in selectors for key in selector.keys}
        self.start = PathState(frozenset((number, 0) for number in range(len(selectors))))
        self._always = frozenset() if outermost else self.start.waiting
        self._states = {self.start.waiting: self.start}
        self._tested = {
            key for f in selectors for each in f.conditions for key in f.steps[each.step]
        }

    def move(self, state: PathState, key: str, failed: frozenset[_Place] = frozenset()) -> Move:
        """Into a node of that rule. It is no match of the steps whose conditions it `failed`."""
        if (case := (key, failed) if failed else key) in state.moves:
            return state.moves[case]
        waiting, found = set(self._always), []
        for number, index in state.waiting:
            steps = self._selectors[number].steps
            if key not in steps[index] or (number, index) in failed:
                waiting.add((number, index))
            elif index + 1 < len(steps):
                waiting.add((number, index + 1))
            else:
                found.append(number)
        inside = self._states.setdefault(steps_due := frozenset(waiting), PathState(steps_due))
        move = Move(None, ()) if key in self._omitted else Move(inside, tuple(found))
        return state.moves.setdefault(case, move)

    def select(
        self, nodes: Sequence[Bare], holds: Callable[[Bare, Condition], bool]
    ) -> Iterator[tuple[int, Bare]]:
        """Each match at or below those nodes, in document order, with its field's number."""
        pending = [(node, self.start) for node in reversed(nodes)]
        while pending:
            node, state = pending.pop()
            if (key := node.key) in self._tested:
                inside, numbers = self.move(state, key, self._failed(node, state, holds))
            else:
                inside, numbers = state.moves.get(key) or self.move(state, key)
            for number in numbers:
                yield number, node
            if key in self._ancestors and inside and inside.waiting:
                pending += [(child, inside) for child in reversed(node.children)]

    def _failed(
        self, node: Bare, state: PathState, holds: Callable[[Bare, Condition], bool]
    ) -> frozenset[_Place]:
        return frozenset(
            (number, index)
            for number, index in state.waiting
            if node.key in self._selectors[number].steps[index]
            for condition in self._selectors[number].conditions
            if condition.step == index and not holds(node, condition)
        )

    def matches(self, events: Iterable[Event], state: Any) -> list[tuple[int, int, int]]:
        """The start, the end and the field's number of each, in document order.

        It is `select` for paths with no tests, which need no tree. `state` is the one at the start.
        """
        found: list[Any] = []
        opened: list[tuple[Any, int, int, tuple[int, ...]]] = []
        for pos, marks in events:
            for mark in marks:
                if not mark.opens:
                    state, start, index, numbers = opened.pop()
                    for number in numbers:
                        found[index] = start, pos, number
                        index += 1
                elif state:
                    inside, numbers = state.moves.get(mark.key) or self.move(state, mark.key)
                    opened.append((state, pos, len(found), numbers))
                    found += numbers  # This keeps their places, before those of inner matches.
                    state = inside
                else:
                    opened.append((None, pos, 0, ()))
        return found

    def fields_inside(self, rules: LinkedRules, keys: Iterable[str], state: PathState) -> set[int]:
        """The fields that can be found in the bodies of those rules, from that state."""
        found: set[int] = set()

        def callees(place: tuple[str, PathState]) -> Iterator[tuple[str, PathState]]:
            for key in rules[place[0]].uses:
                inside, numbers = self.move(place[1], key)
                found.update(numbers)
                if inside:
                    yield key, inside

        reachable([(key, state) for key in keys], callees)
        return found

    def most_matches(self, rules: CoreRules, roots: Core) -> list[int]:
        """How often each field can match in one match of `roots`: 0, 1, or 2 for more."""
        return [self._count(n, rules, roots, is_least=False) for n in range(len(self._selectors))]

    def least_matches(self, rules: CoreRules, roots: Core) -> list[int]:
        """How often each has to."""
        return [self._count(n, rules, roots, is_least=True) for n in range(len(self._selectors))]

    def _count(self, selector: int, rules: CoreRules, root: Core, *, is_least: bool) -> int:
        ancestors = ancestors_of(rules, self._selectors[selector].steps[-1])
        known: dict[tuple[str, PathState], int] = {}
        pick, initial = (min, 2) if is_least else (max, 0)

        def count(part: Core, state: PathState) -> int:
            match part:
                case Reference(key):
                    if key not in ancestors or not (move := self.move(state, key)).inside:
                        return 0
                    return known.setdefault((key, move.inside), initial) + move.found.count(
                        selector
                    )
                case Alternation(items):
                    return pick((count(item, state) for item in items), default=0)
                case Repetition(item, least, most):
                    return count(item, state) * (least if is_least else 1 if most == 1 else 2)
                case Concatenation() | Permutation() | Literal() | CharacterSet():
                    return sum(count(item, state) for item in children(part))
            assert_never(part)

        count(root, self.start)
        before = None
        while before != known:
            before, done = dict(known), 0
            while done < len(known):  # Callees first, as far as they have been found.
                places, done = list(known)[done:], len(known)
                for key, state in reversed(places):
                    known[key, state] = min(2, count(rules[key].body, state))
        return min(2, count(root, self.start))
