"""Writes out the white space of a grammar that is written over tokens.

It may stand between any two tokens, and must where a *word* character (a letter, a digit or `_`)
would meet another. So what has been read is in one of three states: no token yet, or a last
character of either kind. The rules are multiplied by that small automaton (Bar-Hillel's
construction), but only as far as the state makes a difference. With `name = 1*ALPHA`:

    pair = name "=" name [name]     becomes     name *gap "=" *gap name [1*gap name]

White space goes between the parts of a rule, so no node starts or ends with it.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from enum import Flag
from functools import cache, partial
from typing import NamedTuple

from abnf_lark.errors import GrammarError
from abnf_lark.model.analysis import parts_of, reached_from, solve
from abnf_lark.model.characters import complement, intersection, terminal_sets
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Prose,
    Ranges,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.rules import LinkedRule, LinkedRules, Origin, Rule, helper_key
from abnf_lark.model.traversal import children, depth_of, inlined, is_loop

_WORD_VALUES: Ranges = ((0x30, 0x39), (0x41, 0x5A), (0x5F, 0x5F), (0x61, 0x7A))


class _Kind(Flag):
    """That of a character."""

    WORD = 1
    OTHER = 2


_NONE, _ANY = _Kind(0), _Kind.WORD | _Kind.OTHER
_VALUES = {_Kind.WORD: _WORD_VALUES, _Kind.OTHER: complement(_WORD_VALUES)}


class _Wanted(NamedTuple):
    """What a match has to end and start with."""

    last: _Kind = _ANY
    first: _Kind = _ANY
    is_in_token: bool = False


def with_between(
    rules: LinkedRules, starts: Iterable[str], between: str, tokens: Collection[str]
) -> dict[str, LinkedRule]:
    """Each start keeps its key, and may have white space at both ends. Its uses get copies."""
    sizes = [part.size for part in parts_of(rules) if isinstance(part, Counted)]
    core = [key for key, rule in rules.items() if rule.origin is Origin.CORE]
    inside = {k: r for k, r in reached_from(rules, [between]).items() if k not in core}
    calls: dict[str, Expression] = {key: Reference(helper_key(key, "between")) for key in inside}
    hidden = {
        helper_key(key, "between"): replace(
            rule, body=inlined(rule.body, calls), notes=rule.notes._replace(is_hidden=True)
        )
        for key, rule in inside.items()
    }
    lexical = {*reached_from(rules, [*tokens, *sizes, *core]), *hidden}
    spacer = _Spacer({**rules, **hidden}, lexical, calls.get(between, Reference(between)))
    try:
        return spacer.spaced(list(starts))
    except RecursionError:
        message = f"`{spacer.owner.name}` has too many parts for white space between them"
        raise GrammarError(f"{message}; name it among the tokens", spacer.owner.at) from None


class _Spacer:
    def __init__(self, rules: LinkedRules, lexical: Collection[str], between: Expression) -> None:
        self._given, self._lexical = rules, lexical
        self._nullable = solve(rules, False, _can_be_empty)
        self._edges = [solve(rules, _NONE, partial(self._kinds_at, end)) for end in (0, -1)]
        self._makers: dict[str, tuple[LinkedRule, Callable[[], Expression]]] = {}
        """For each new rule, the one that it is like, and how to make its body if it is used."""
        self._shared: dict[Expression, str] = {}
        self._filled, self._after = cache(self._new_filled), cache(self._new_after)
        self.owner = next(iter(rules.values()))
        self._gap = self._filled(between, _Wanted())

    def spaced(self, starts: list[str]) -> dict[str, LinkedRule]:
        def whole(body: Expression) -> Expression:
            gaps = repeat(self._gap, 0, None)
            tokens = sequence([self._filled(body, _Wanted()), gaps])
            return sequence([gaps, _or_else(tokens, self._empty(body))])

        for key in (key for key in starts if key not in self._lexical):
            self._makers[key] = self._given[key], partial(whole, self._given[key].body)
        rules: dict[str, LinkedRule] = {}
        pending = list(starts)
        for key in pending:
            if key not in rules:
                self.owner, make = self._makers.get(key) or (self._given[key], None)
                rules[key] = self.owner.with_body(make()) if make else self.owner
                pending += rules[key].uses
        return rules

    def _new_filled(self, part: Expression, wanted: _Wanted) -> Expression:
        """Its matches that are not empty, with no white space before them."""
        first, last = (self._kinds_at(end, part, self._edges[end]) for end in (0, -1))
        if not first & wanted.first or not last & wanted.last:
            return NOTHING
        # To ask for what every match has is to ask for nothing, and needs no copy of a rule.
        wanted = _Wanted(
            _ANY if last in wanted.last else wanted.last,
            _ANY if first in wanted.first else wanted.first,
            wanted.is_in_token or (isinstance(part, Reference) and part.name in self._lexical),
        )
        if wanted == _Wanted(is_in_token=True) and not _can_be_empty(part, self._nullable):
            return part
        match part:
            case Reference(key):
                name = wanted.first.value, wanted.last.value, "token" * wanted.is_in_token
                return self._copy(key, name, partial(self._filled, wanted=wanted))
            case CharacterSet(ranges) if (kind := wanted.first & wanted.last) is not _ANY:
                ranges = intersection(ranges, _VALUES.get(kind, ()))
                return CharacterSet(ranges, at=part.at) if ranges else NOTHING
            case Alternation(items):
                return choice(self._filled(item, wanted) for item in items)
            case Concatenation((head, *others)):
                rest, skipped = sequence(others), self._empty(head)
                if skipped != NOTHING:
                    skipped = sequence([skipped, self._rule_for(self._filled(rest, wanted))])
                return choice([self._starting_with(head, rest, wanted), skipped])
            case Repetition(item) if not isinstance(part, Counted):
                return self._starting_with(item, self._later_iterations(part), wanted)
        return part

    def _starting_with(self, head: Expression, rest: Expression, wanted: _Wanted) -> Expression:
        def head_ending(kinds: _Kind) -> Expression:
            return self._filled(head, wanted._replace(last=kinds))

        return self._in_turn(head_ending, list(_ANY), rest, wanted._replace(first=_ANY))

    def _new_after(self, part: Expression, before: _Kind, wanted: _Wanted) -> Expression:
        """All its matches after a character of that kind, with the white space before them."""
        if isinstance(part, Concatenation) and part.items:
            head, rest = part.items[0], sequence(part.items[1:])

            def head_ending(kinds: _Kind) -> Expression:
                return self._after(head, before, wanted._replace(last=kinds))

            return self._in_turn(head_ending, [~before, before], rest, wanted)
        if is_loop(part) and not isinstance(part, Counted):
            return self._loop(part, before, wanted)
        empty = self._empty(part) if before in wanted.last else NOTHING
        return _or_else(self._with_gap(part, before, wanted), empty)

    def _with_gap(self, part: Expression, before: _Kind, wanted: _Wanted) -> Expression:
        """Its matches that are not empty, after a character of that kind."""
        filled = self._filled(part, wanted)
        if wanted.is_in_token:
            return filled
        if before is _Kind.OTHER or _Kind.WORD not in self._kinds_at(0, part, self._edges[0]):
            return sequence([repeat(self._gap, 0, None), filled])
        touching = self._filled(part, wanted._replace(first=_Kind.OTHER))
        return choice([sequence([repeat(self._gap, 1, None), filled]), touching])

    def _in_turn(
        self,
        head_ending: Callable[[_Kind], Expression],
        kinds: list[_Kind],
        rest: Expression,
        wanted: _Wanted,
    ) -> Expression:
        """A head, and the rest in each state that the head can leave."""
        rests = {k: self._after(rest, k, wanted) for k in kinds if head_ending(k) != NOTHING}
        if len(alike := set(rests.values())) == 1:
            return sequence([head_ending(_ANY), alike.pop()])
        return choice(sequence([head_ending(k), self._rule_for(rests[k])]) for k in rests)

    def _loop(self, loop: Repetition[Expression], before: _Kind, wanted: _Wanted) -> Expression:
        def step(start: _Kind, end: _Kind) -> Expression:
            return self._with_gap(loop.item, start, wanted._replace(last=end))

        ends = self._kinds_at(-1, loop.item, self._edges[-1])
        least = 0 if _can_be_empty(loop.item, self._nullable) else loop.min
        never = EMPTY if not least and before in wanted.last else NOTHING
        if len({step(start, _ANY) for start in before | ends}) == 1:  # The state does not matter.
            if ends in wanted.last:
                return repeat(step(before, _ANY), least or int(never == NOTHING), loop.max)
            earlier = repeat(step(before, _ANY), max(least - 1, 0), loop.max and loop.max - 1)
            return _or_else(sequence([earlier, step(before, wanted.last)]), never)
        if least or loop.max or len(ends) == 1:
            rest = self._later_iterations(loop)
            return _or_else(self._in_turn(partial(step, before), list(_ANY), rest, wanted), never)
        # It goes round in this state, or over to the other one and back.
        other = ~before
        away = self._rule_for(sequence([step(before, other), repeat(step(other, other), 0, None)]))
        rounds = choice([step(before, before), sequence([away, step(other, before)])])
        ending = _or_else(away if other in wanted.last else NOTHING, never)
        return sequence([repeat(rounds, 0, None), ending])

    def _later_iterations(self, loop: Repetition[Expression]) -> Expression:
        least = 0 if _can_be_empty(loop.item, self._nullable) else max(loop.min - 1, 0)
        return repeat(loop.item, least, loop.max and loop.max - 1)

    def _empty(self, part: Expression) -> Expression:
        """Its empty match, which may have nodes."""
        if not _can_be_empty(part, self._nullable):
            return NOTHING
        if isinstance(part, Reference):
            return self._copy(part.name, ("empty",), self._empty)
        if isinstance(part, Repetition):
            return repeat(self._empty(part.item), part.min, part.min)
        items = map(self._empty, children(part))
        return choice(dict.fromkeys(items)) if isinstance(part, Alternation) else sequence(items)

    def _copy(
        self, key: str, kind: tuple[object, ...], change: Callable[[Expression], Expression]
    ) -> Expression:
        rule, copy = self._given[key], helper_key(key, "spaced", *kind)
        self._makers.setdefault(copy, (rule, partial(change, rule.body)))
        return Reference(copy)

    def _rule_for(self, part: Expression) -> Expression:
        """A helper for a part that stands in several places, so that no rule explodes."""
        if depth_of(part) <= 3:
            return part
        key = self._shared.setdefault(part, helper_key("spaced", len(self._shared)))
        rule = Rule(self.owner.name, part, Origin.HELPER, self.owner.at)
        self._makers.setdefault(key, (rule, lambda: part))
        return Reference(key)

    def _kinds_at(self, end: int, part: Expression, known: Mapping[str, _Kind]) -> _Kind:
        """Those of the first, or the last, character of its matches."""
        if isinstance(part, Reference):
            return known[part.name]
        if isinstance(part, Prose | Counted):
            return _Kind.OTHER
        kinds = _NONE
        if isinstance(part, Literal | CharacterSet):
            for kind, values in _VALUES.items():
                kinds |= kind if intersection(terminal_sets(part)[end], values) else _NONE
        for item in children(part)[:: end or 1]:
            kinds |= self._kinds_at(end, item, known)
            if isinstance(part, Concatenation) and not _can_be_empty(item, self._nullable):
                break
        return kinds


def _can_be_empty(part: Expression, known: Mapping[str, bool]) -> bool:
    """A counted field is a token, whatever its count."""
    match part:
        case Reference(key):
            return known[key]
        case Concatenation(items):
            return all(_can_be_empty(item, known) for item in items)
        case Alternation(items):
            return any(_can_be_empty(item, known) for item in items)
        case Repetition(item, least) if not isinstance(part, Counted):
            return not least or _can_be_empty(item, known)
    return False


def _or_else(filled: Expression, empty: Expression) -> Expression:
    return repeat(filled, 0, 1) if empty == EMPTY else choice([filled, empty])
