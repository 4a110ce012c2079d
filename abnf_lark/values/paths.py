"""A path such as `from/addr-spec` picks nodes by the rules around them.

All the paths of a parser are followed at once, by a small automaton over the rules' keys.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, assert_never

from abnf_lark.model.analysis import holders_of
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
from abnf_lark.values.events import Event
from abnf_lark.values.nodes import Bare
from abnf_lark.values.selectors import Condition, Field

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
        fields: Sequence[Field],
        omitted: Container[str],
        holders: Container[str],
        *,
        outermost: bool = False,
    ) -> None:
        """A first step matches at any depth, unless `outermost`. A later one never does.

        `holders` are the rules that can have the end of a path inside them.
        """
        self._holders = holders
        self._fields = fields
        self._omitted = omitted
        self.keys = {key for field in fields for key in field.keys}
        self.start = PathState(frozenset((number, 0) for number in range(len(fields))))
        self._always = frozenset() if outermost else self.start.waiting
        self._states = {self.start.waiting: self.start}
        self._tested = {key for f in fields for each in f.conditions for key in f.steps[each.step]}

    def move(self, state: PathState, key: str, failed: frozenset[_Place] = frozenset()) -> Move:
        """Into a node of that rule. It is no match of the steps whose conditions it `failed`."""
        if (case := (key, failed) if failed else key) in state.moves:
            return state.moves[case]
        waiting, found = set(self._always), []
        for number, index in state.waiting:
            steps = self._fields[number].steps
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
            if key in self._holders and inside and inside.waiting:
                pending += [(child, inside) for child in reversed(node.children)]

    def _failed(
        self, node: Bare, state: PathState, holds: Callable[[Bare, Condition], bool]
    ) -> frozenset[_Place]:
        return frozenset(
            (number, index)
            for number, index in state.waiting
            if node.key in self._fields[number].steps[index]
            for condition in self._fields[number].conditions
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
        return [self._count(n, rules, roots, is_least=False) for n in range(len(self._fields))]

    def least_matches(self, rules: CoreRules, roots: Core) -> list[int]:
        """How often each has to."""
        return [self._count(n, rules, roots, is_least=True) for n in range(len(self._fields))]

    def _count(self, field: int, rules: CoreRules, root: Core, *, is_least: bool) -> int:
        holders = holders_of(rules, self._fields[field].steps[-1])
        known: dict[tuple[str, PathState], int] = {}
        pick, initial = (min, 2) if is_least else (max, 0)

        def count(part: Core, state: PathState) -> int:
            match part:
                case Reference(key):
                    if key not in holders or not (move := self.move(state, key)).inside:
                        return 0
                    return known.setdefault((key, move.inside), initial) + move.found.count(field)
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
