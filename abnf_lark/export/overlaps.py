"""Takes out of an alternative what an earlier one matches too, as our trees never use it for that.

So `reg-name` is no `IPv4address`, and LALR has one way to read a host. No tree changes.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress

from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.errors import LimitError
from abnf_lark.export.unambiguous import expression_of
from abnf_lark.limits import allowing
from abnf_lark.model.algebra import EMPTY, NOTHING, choice, repeat, sequence
from abnf_lark.model.analysis import first_values, holders_of, mentions, reached_from, recursive
from abnf_lark.model.characters import complement, intersection, terminal_sets
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key
from abnf_lark.model.traversal import elements, inlined, rewrite

_MOST_STATES = 300
_WORK = 500_000
_LONGEST_WORD = 8

_Word = tuple[Ranges, ...]


def without_overlaps(
    rules: CoreRules, nodes: Collection[str]
) -> tuple[dict[str, CoreRule], dict[str, str]]:
    """Gives the original of each narrower copy of `nodes` too."""
    narrower = _Narrower(rules, set(nodes))
    for key, rule in rules.items():
        narrower.rules[key] = rule.with_body(rewrite(rule.body, narrower.of))
    return narrower.rules, narrower.originals


def with_copies_apart(rules: CoreRules, nodes: set[str]) -> dict[str, CoreRule]:
    """A lexer tells a leaf from its narrower copy by what follows, so no two rules share one."""
    names = Counter(rules[key].name for key in rules if key in nodes)
    holders = holders_of(rules, nodes | recursive(rules))
    leaves = {key for key in nodes if key in rules and holders.isdisjoint(rules[key].uses)}
    result = dict(rules)
    for key, rule in rules.items():
        shared = (used for used in rule.uses if used in leaves and names[rules[used].name] > 1)
        copies = {used: helper_key(used, "in", key) for used in shared}
        result |= {copy: rules[used] for used, copy in copies.items()}
        nodes.update(copies.values())
        calls: dict[str, Core] = {used: Reference(copy) for used, copy in copies.items()}
        result[key] = rule.with_body(inlined(rule.body, calls))
    return result


class _Narrower:
    def __init__(self, rules: CoreRules, nodes: set[str]) -> None:
        self.rules, self._given, self._nodes = dict(rules), dict(rules), nodes
        self._holders, self._nesting = holders_of(rules, nodes), holders_of(rules, recursive(rules))
        self.originals: dict[str, str] = {}
        self._first, self._budget = first_values(rules), allowing(_WORK)

    def of(self, part: Core) -> Core:
        if not isinstance(part, Alternation) or not mentions(part, self._holders):
            return part
        items = list(part.items)
        flat = [i for i, item in enumerate(items) if not mentions(item, self._nesting)]
        for later, earlier in ((b, a) for b in flat for a in flat if a < b):
            pair = part.items[earlier], items[later]
            if mentions(sequence(pair), self._holders) and intersection(*map(self._first, pair)):
                with suppress(LimitError, TooManyStatesError):
                    if self._languages(*pair).may_overlap("first", "second"):
                        items[later] = self._minus(items[later], part.items[earlier])
        return choice(items)

    def _languages(self, first: Core, second: Core) -> Languages:
        rules = {"first": helper(first), "second": helper(second)}
        rules = reached_from(self._given | rules, rules)
        return Languages(rules, _MOST_STATES, self._budget)

    def _minus(self, part: Core, other: Core) -> Core:
        """Or the part itself, if that cannot be said with the same nodes."""
        if not mentions(part, self._holders):
            table = self._languages(part, other).minimal_dfa("first", "second")
            return (expression_of(table) or part) if table else NOTHING
        if isinstance(part, Reference):
            return self._copy(part.name, self._minus(self._given[part.name].body, other))
        if isinstance(part, Alternation):
            return choice(self._minus(item, other) for item in part.items)
        while isinstance(other, Reference):
            other = self._given[other.name].body
        mine, theirs = list(elements(part)), list(elements(other))
        shared = []
        while mine and theirs and mine[0] == theirs[0]:
            shared.append(mine.pop(0))
            theirs.pop(0)
        if (word := self._word(sequence(theirs))) is None:
            return part
        others = (piece for rest, piece in self._along(sequence(mine), word) if rest != ())
        return sequence([*shared, choice(others)])

    def _word(self, part: Core) -> _Word | None:
        """What each place matches, if it is a short row of characters."""
        if isinstance(part, Literal | CharacterSet):
            return tuple(terminal_sets(part))
        if isinstance(part, Reference):
            return self._word(self._given[part.name].body)
        words = list(map(self._word, part.items)) if isinstance(part, Concatenation) else [None]
        word = sum(filter(None, words), ())
        return None if None in words or len(word) > _LONGEST_WORD else word

    def _along(self, part: Core, word: _Word | None) -> list[tuple[_Word | None, Core]]:
        """Its matches, by what is left of the word after them. `None` if they depart from it."""
        found: dict[_Word | None, list[Core]] = {}
        for rest, piece in self._ways(part, word) if word is not None else [(None, part)]:
            self._budget.spend(100)
            found.setdefault(rest, []).extend([] if piece == NOTHING else [piece])
        return [(rest, choice(pieces)) for rest, pieces in found.items() if pieces]

    def _ways(self, part: Core, word: _Word) -> Iterator[tuple[_Word | None, Core]]:
        if isinstance(part, Reference):
            ways = self._along(self._given[part.name].body, word)
            yield from ((rest, self._copy(part.name, b) if ways[1:] else part) for rest, b in ways)
        elif isinstance(part, Alternation):
            yield from (way for item in part.items for way in self._along(item, word))
        elif isinstance(part, Literal):
            yield from self._along(sequence(map(CharacterSet, terminal_sets(part))), word)
        elif isinstance(part, CharacterSet):
            due = word[0] if word else ()
            for rest, ranges in ((word[1:], due), (None, complement(due))):
                if ranges := intersection(part.ranges, ranges):
                    yield rest, CharacterSet(ranges)
        elif isinstance(part, Repetition):
            more = repeat(part.item, max(part.min - 1, 0), part.max and part.max - 1)
            for rest, piece in self._along(part.item, word):
                if rest != word or part.min:
                    yield from ((r, sequence([piece, p])) for r, p in self._along(more, rest))
            yield from [] if part.min else [(word, EMPTY)]
        elif part.items:
            for rest, piece in self._along(part.items[0], word):
                others = self._along(sequence(part.items[1:]), rest)
                yield from ((left, sequence([piece, after])) for left, after in others)
        else:
            yield word, EMPTY

    def _copy(self, key: str, body: Core) -> Core:
        if body == self._given[key].body or key not in self._nodes or body == NOTHING:
            return Reference(key) if body == self._given[key].body else body
        name = helper_key(key, body)
        self.rules[name] = self._given[name] = self._given[key].with_body(body)
        self._first = first_values(self._given)
        self.originals[name] = self.originals.get(key, key)
        for keys in (self._nodes, self._holders):
            keys.add(name)
        return Reference(name)
