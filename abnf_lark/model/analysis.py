"""Facts about rules: what they use, how their matches start, and how they recurse.

Most are least fixpoints, which `solve` finds. For `a = "x" a / "y"`, the shortest length of `a`
goes from infinity to 1, and stays there.
"""

import math
from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from types import UnionType
from typing import assert_never

from abnf_lark.model.characters import (
    LAST_CODE_POINT,
    intersection,
    is_letter,
    readable,
    terminal_sets,
    union,
)
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    E,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Ranges,
    Reference,
    Repetition,
    T,
    alternatives,
    choice,
    repeat,
)
from abnf_lark.model.graph import components, cycles, gathered, inverted, reachable
from abnf_lark.model.rules import (
    CoreRule,
    CoreRules,
    Fault,
    LinkedRule,
    LinkedRules,
    Rule,
    helper,
    rewrite_rules,
)
from abnf_lark.model.traversal import children, references, rewrite, walk

_LONGER_THAN_ANY_INPUT = 1e30
_LONGEST_SAMPLE = 300


def uses(rules: LinkedRules) -> dict[str, tuple[str, ...]]:
    """The keys that each rule refers to."""
    return {key: rule.uses for key, rule in rules.items()}


def reached_from(rules: Mapping[str, Rule[E]], starts: Iterable[str]) -> dict[str, Rule[E]]:
    """The rules that the starts need, in the grammar's order."""
    needed = set(reachable(starts, lambda key: rules[key].uses))
    return {key: rule for key, rule in rules.items() if key in needed}


def rules_of(part: Core, rules: CoreRules) -> dict[str, CoreRule]:
    """The part as a rule with the key `""`, and the rules that it needs."""
    return reached_from({"": helper(part), **rules}, [""])


def ancestors_of(rules: Mapping[str, Rule[E]], keys: Iterable[str]) -> set[str]:
    """Those rules, and all that can hold one."""
    return set(reachable(filter(rules.__contains__, keys), inverted(uses(rules)).__getitem__))


def around(rules: LinkedRules, keys: Iterable[str], closed: Container[str] = ()) -> set[str]:
    """The rules that can have one of those inside, other than in a `closed` one."""
    users = inverted({key: () if key in closed else rule.uses for key, rule in rules.items()})
    return set(reachable([user for key in keys for user in users.get(key, ())], users.__getitem__))


def solve(
    rules: Mapping[str, Rule[E]], initial: T, evaluate: Callable[[E, Mapping[str, T]], T]
) -> dict[str, T]:
    """Evaluate each rule's body, given the values of the others, until nothing changes."""
    graph = uses(rules)
    users = inverted(graph)
    values = dict.fromkeys(rules, initial)
    for group in components(graph):
        members, waiting, queue = set(group), set(group), deque(reversed(group))
        while queue:
            waiting.remove(key := queue.popleft())
            value = evaluate(rules[key].body, values)
            if value != values[key]:
                values[key] = value
                stale = [user for user in users[key] if user in members and user not in waiting]
                waiting.update(stale)
                queue += stale
    return values


def shortest(expression: Expression, lengths: Mapping[str, float]) -> float:
    """The length of the shortest match: 0 if it can be empty, infinite if there is none."""
    match expression:
        case Reference(name):
            return lengths[name]
        case Literal(values):
            return len(values)
        case CharacterSet() | Object():
            return 1
        case Alternation(items):
            return min((shortest(item, lengths) for item in items), default=math.inf)
        case Concatenation(items) | Permutation(items):
            return _capped(sum(shortest(item, lengths) for item in items))
        case Repetition(item, least):
            return _capped(least * shortest(item, lengths)) if least else 0
        case Prose():
            return math.inf
    assert_never(expression)


def longest(part: Expression, known: Mapping[str, float]) -> float:
    """The length of the longest match, or infinity."""
    inner = [longest(item, known) for item in children(part)]
    if isinstance(part, Reference):
        return known[part.name]
    if isinstance(part, Literal | CharacterSet):
        return len(terminal_sets(part))
    if isinstance(part, Repetition):
        return inner[0] and inner[0] * (part.max or math.inf)
    if isinstance(part, Prose | Object):
        return math.inf
    return max(inner, default=0) if isinstance(part, Alternation) else sum(inner)


def _capped(length: float) -> float:
    """Keep lengths that multiply from overflowing into "no match"."""
    return length if length == math.inf else min(length, _LONGER_THAN_ANY_INPUT)


def shortest_lengths(rules: LinkedRules) -> dict[str, float]:
    return solve(rules, math.inf, shortest)


def leading(expression: E, lengths: Mapping[str, float]) -> Iterator[E]:
    """The references and terminals that a match can start with."""
    match expression:
        case Reference() | Literal() | CharacterSet():
            yield expression
        case Concatenation(items):
            for item in items:
                yield from leading(item, lengths)
                if shortest(item, lengths):
                    break
        case Alternation() | Permutation() | Repetition() | Prose() | Object():
            for item in children(expression):
                yield from leading(item, lengths)
        case _:
            assert_never(expression)


def _leading_calls(rules: LinkedRules, lengths: Mapping[str, float]) -> dict[str, list[str]]:
    firsts = {key: leading(rule.body, lengths) for key, rule in rules.items()}
    return {key: [p.name for p in firsts[key] if isinstance(p, Reference)] for key in rules}


def first_values(rules: LinkedRules) -> Callable[[Expression], Ranges]:
    """Gives the FIRST set of an expression over these rules: the values that it can start with."""
    lengths = shortest_lengths(rules)
    firsts: dict[str, Ranges] = {}

    def first(expression: Expression) -> Ranges:
        parts = list(leading(expression, lengths))
        called = [firsts.get(part.name, ()) for part in parts if isinstance(part, Reference)]
        read = [terminal_sets(p)[0] for p in parts if isinstance(p, Literal | CharacterSet)]
        return union([*called, *read])

    own = {key: first(rule.body) for key, rule in rules.items()}
    firsts |= gathered(_leading_calls(rules, lengths), own.__getitem__, union)
    return first


def last_values(rules: CoreRules) -> Callable[[Core], Ranges]:
    """Gives the values that a match of an expression can end with."""

    def mirrored(part: Core) -> Core:
        if isinstance(part, Literal):
            return Literal(part.values[::-1], part.fold)
        return Concatenation(part.items[::-1]) if isinstance(part, Concatenation) else part

    first = first_values(rewrite_rules(rules, mirrored))
    return lambda part: first(rewrite(part, mirrored))


def left_recursive_groups(rules: CoreRules) -> list[list[str]]:
    """The sets of rules that can start with each other."""
    return cycles(_leading_calls(rules, shortest_lengths(rules)))


def lone_references(expression: Core, lengths: Mapping[str, float]) -> list[str]:
    """The keys of the rules of which one match can be the whole of the expression."""
    items = children(expression)
    match expression:
        case Reference(name):
            return [name]
        case Repetition(item, least) if least > 1 and shortest(item, lengths):
            return []
        case Concatenation() | Permutation():
            needed = tuple(item for item in items if shortest(item, lengths))
            if len(needed) > 1:
                return []
            items = needed or items
    return [key for item in items for key in lone_references(item, lengths)]


def can_derive_itself(rules: CoreRules) -> set[str]:
    """The rules that can sit inside themselves with no text around them."""
    lengths = shortest_lengths(rules)
    graph = {key: lone_references(rule.body, lengths) for key, rule in rules.items()}
    return {key for group in cycles(graph) for key in group}


def recursive(rules: LinkedRules) -> set[str]:
    return {key for group in cycles(uses(rules)) for key in group}


def self_embedding(rules: LinkedRules) -> set[str]:
    """The recursive rules, other than those that only recurse at one end, as a loop would."""
    embedding: set[str] = set()
    for group in cycles(uses(rules)):
        members = set(group)
        bodies = [rules[key].body for key in group]
        if not any(all(_only_at_end(body, members, end) for body in bodies) for end in (0, -1)):
            embedding |= members
    return embedding


def mentions(expression: Expression, keys: Container[str]) -> bool:
    return any(reference.name in keys for reference in references(expression))


def _only_at_end(expression: Expression, keys: Container[str], end: int) -> bool:
    match expression:
        case Alternation() | Repetition(max=1):
            return all(_only_at_end(item, keys, end) for item in children(expression))
        case Concatenation(items) if items:
            others = Concatenation(items[:-1] if end else items[1:])
            return _only_at_end(items[end], keys, end) and not mentions(others, keys)
        case Concatenation() | Permutation() | Repetition():
            return not mentions(expression, keys)
        case Reference() | Literal() | CharacterSet() | Prose() | Object():
            return True
    assert_never(expression)


def parts_of(rules: LinkedRules) -> Iterator[Expression]:
    return (part for rule in rules.values() for part in walk(rule.body))


def terminals_of(rules: LinkedRules) -> set[Ranges]:
    """What each place of the rules' strings and ranges matches."""
    terminals = {part for part in parts_of(rules) if isinstance(part, Literal | CharacterSet)}
    return {ranges for terminal in terminals for ranges in terminal_sets(terminal)}


def values_of(rules: LinkedRules) -> Ranges:
    return union(terminals_of(rules))


def ends_in_high_octets(rules: CoreRules) -> bool:
    """Whether the highest value is in %x80-FF, as in a grammar that spells UTF-8."""
    terminals = (part for part in parts_of(rules) if isinstance(part, Literal | CharacterSet))
    highs = (max(p.values) if isinstance(p, Literal) else p.ranges[-1][1] for p in terminals)
    return 0x80 <= max(highs, default=0) <= 0xFF


def is_count_of_octets(part: Expression) -> bool:
    """Whether a counted field takes octets past ASCII, and no higher value."""
    return isinstance(part, Counted) and 0x80 <= part.item.ranges[-1][1] <= 0xFF


def treats_high_octets_alike(rules: LinkedRules) -> bool:
    """If so, no rule would read the UTF-8 of a character as some other character."""
    highs = {intersection(ranges, ((0x80, LAST_CODE_POINT),)) for ranges in terminals_of(rules)}
    return highs <= {(), ((0x80, 0xFF),)}


def object_names(rules: LinkedRules) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts_of(rules) if isinstance(part, Object)))


def holds(rules: LinkedRules, kind: type | UnionType) -> bool:
    return any(isinstance(part, kind) for part in parts_of(rules))


def keys_with(rules: LinkedRules, kind: type) -> list[str]:
    """Those of the rules that have such a part in their own bodies."""
    return [key for key, rule in rules.items() if holds({key: rule}, kind)]


def repeats_empty(rules: CoreRules, *, options_too: bool) -> bool:
    """Whether some repetition's item can be empty."""
    lengths = shortest_lengths(rules)
    loops = (part for part in parts_of(rules) if isinstance(part, Repetition))
    return any((options_too or p.max != 1) and not shortest(p.item, lengths) for p in loops)


def shortest_text(part: Core, known: Mapping[str, str | None]) -> str | None:
    """A shortest text that it matches, if it has one that is not too long."""
    inner = [shortest_text(item, known) for item in children(part)]
    texts = [text for text in inner if text is not None]
    match part:
        case Reference(name):
            return known[name]
        case Literal(values):
            return "".join(map(chr, values))
        case CharacterSet(ranges):
            return readable(ranges)
        case Alternation():
            return min(texts, key=lambda text: (len(text), not text.isalnum(), text), default=None)
        case Repetition(min=0):
            return ""
        case Repetition() | Concatenation() | Permutation():
            count = part.min if isinstance(part, Repetition) else 1
            is_short = count * sum(map(len, texts)) <= _LONGEST_SAMPLE
            return "".join(texts) * count if is_short and len(texts) == len(inner) else None
    assert_never(part)


def size_of(rules: LinkedRules) -> int:
    """In elements."""
    return sum(1 for _ in parts_of(rules))


def written_size(part: Core, known: Mapping[str, int]) -> int:
    """In elements, with each rule written out wherever it is used. `known` has those of rules."""
    return sum(known[each.name] if isinstance(each, Reference) else 1 for each in walk(part))


def opening_of(rules: CoreRules, key: str) -> str:
    """The text that each match of a rule starts with, as far as its first line goes."""
    pending: list[Core] = [Reference(key)]
    text = ""
    while pending and len(text) < _LONGEST_SAMPLE:
        match pending.pop():
            case Reference(name):
                pending.append(rules[name].body)
            case Concatenation(items):
                pending += reversed(items)
            case Repetition(item, least) if least:
                pending = [item]
            case Literal(values):
                text += "".join(map(chr, values))
            case CharacterSet(((low, high),)) if low == high:
                text += chr(low)
            case _:
                break
    return text.partition("\r")[0].partition("\n")[0]


def keywords_of(body: Expression) -> tuple[str, ...]:
    """The names that a field starts with, as `Subject` in `"Subject:" text`, in lower case."""
    return tuple("".join(map(chr, name.values)).lower() for name in field_names(body))


def field_names(body: Expression) -> list[Literal]:
    """The strings that it starts with, less the punctuation at their ends, if all are words."""
    first = body.items[0] if isinstance(body, Concatenation) and body.items else body
    names = []
    for part in alternatives(first):
        if not isinstance(part, Literal) or not any(map(is_letter, part.values)):
            return []
        length = max(n for n, value in enumerate(part.values, 1) if chr(value).isalnum())
        names.append(Literal(part.values[:length], part.fold, at=part.at))
    return names


def without_faults(
    rules: LinkedRules, is_unwanted: Callable[[Fault], bool] = lambda fault: not fault.is_suspect
) -> dict[str, LinkedRule]:
    """The unwanted ones match nothing, and nothing uses them. By default that is strict mode."""
    gone = {
        key for key, rule in rules.items() if (fault := rule.notes.fault) and is_unwanted(fault)
    }
    return _without(rules, gone)


def without_obsolete(rules: LinkedRules) -> dict[str, LinkedRule]:
    """An obsolete rule that can be empty stays so, as HTTP's `BWS` must."""
    obsolete = {key for key, rule in rules.items() if rule.notes.is_obsolete}
    lengths = shortest_lengths(rules) if obsolete else {}
    emptied = {key: rules[key].with_body(EMPTY) for key in obsolete if not lengths[key]}
    return _without({**rules, **emptied}, obsolete - emptied.keys())


def _without(rules: LinkedRules, gone: set[str]) -> dict[str, LinkedRule]:
    if not gone:
        return dict(rules)

    def changed(key: str, body: Expression) -> Expression:
        if key in gone:
            return NOTHING
        return without_names(body, lambda name: name.name in gone) if mentions(body, gone) else body

    return {key: rule.with_body(changed(key, rule.body)) for key, rule in rules.items()}


def without_names(body: Expression, is_gone: Callable[[Reference], bool]) -> Expression:
    """The expression as if those references matched nothing."""

    def simplified(part: Expression) -> Expression:
        if isinstance(part, Reference) and is_gone(part):
            return NOTHING
        if NOTHING not in (inner := children(part)):
            return part
        if isinstance(part, Repetition):
            return repeat(NOTHING, part.min, part.max)
        return choice(inner) if isinstance(part, Alternation) else NOTHING

    return rewrite(body, simplified)
