"""Compares two rules, by their form or on the product of their DFAs."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import NamedTuple

from abnf_lark.automata.dfa import DfaState
from abnf_lark.automata.regular import Languages, Product
from abnf_lark.errors import LimitError
from abnf_lark.limits import allowing
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.characters import LAST_CODE_POINT, readable, terminal_sets
from abnf_lark.model.expressions import (
    CharacterSet,
    Core,
    Counted,
    Literal,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key
from abnf_lark.model.traversal import children, walk

_MOST_EXAMPLES = 12
_WORK_FOR_A_STATE = 1_000
_ROOTS = helper_key("old"), helper_key("new")

Pair = tuple[str, str]
"""A key of the old side, and one of the new."""


class Differences(NamedTuple):
    only: tuple[list[list[Ranges]], list[list[Ranges]]]
    """Some texts that only the first rule matches, and only the second; the shortest first."""
    is_complete: bool
    """If so, an empty list proves that there is none."""

    @property
    def is_same(self) -> bool:
        return self.is_complete and not any(self.only)


def are_identical(rules: CoreRules, pair: Pair, known: set[Pair]) -> bool:
    """Whether they, and all that they use, differ only in names. `known` collects such pairs."""
    pairs = [pair]
    seen, sizes = {pair}, set()
    for old, new in pairs:
        for one, other in zip_longest(walk(rules[old].body), walk(rules[new].body)):
            if _form(one) != _form(other):
                return False
            if isinstance(one, Counted) and isinstance(other, Counted):
                sizes.add((one.size, other.size))
            elif isinstance(one, Reference) and isinstance(other, Reference):
                inner = one.name, other.name
                if inner not in seen and inner not in known:
                    seen.add(inner)
                    pairs.append(inner)
    # A count is that of the latest match of a rule, so that rule must stand in the same places.
    if any((old == size) != (new == other) for size, other in sizes for old, new in seen | known):
        return False
    if not sizes:
        known |= seen
    return True


def _form(part: Core | None) -> object:
    """All that defines it but its parts and the names in it."""
    if isinstance(part, Counted):
        return Counted, part.base
    if isinstance(part, Repetition):
        return part.min, part.max
    if isinstance(part, Literal | CharacterSet):
        return terminal_sets(part)
    return type(part), part and len(children(part))


def differences(
    rules: CoreRules,
    pair: Pair,
    symbols: Mapping[str, Core],
    most_states: int,
    *,
    wants_one: bool = False,
) -> Differences:
    """Inside the two rules, each key of `symbols` is just that one value."""
    cut: dict[str, CoreRule] = {root: rules[key] for root, key in zip(_ROOTS, pair, strict=True)}
    pending = [key for rule in cut.values() for key in rule.uses]
    for key in pending:
        if key not in cut:
            cut[key] = helper(symbols[key]) if key in symbols else rules[key]
            pending += cut[key].uses
    budget = allowing(_WORK_FOR_A_STATE * most_states)
    languages = Languages(CoreGrammar(cut, _ROOTS).merged(_ROOTS), most_states, budget)

    def steps(states: _States) -> Iterator[tuple[int, _States]]:
        # Where one rule alone goes on, the other side has nothing more to learn.
        old, new = (languages.steps(state) if state else {} for state in states)
        wanted = {
            *(old if len(only[0]) < _MOST_EXAMPLES else ()),
            *(new if len(only[1]) < _MOST_EXAMPLES else ()),
        }
        return (
            (bit, (old.get(bit), new.get(bit))) for bit in sorted(wanted, key=order.__getitem__)
        )

    ranges = languages.class_ranges
    order = {bit: _awkwardness(each) for bit, each in ranges.items()}
    only: tuple[list[list[Ranges]], list[list[Ranges]]] = [], []
    product = Product[_States]((languages.start(_ROOTS[0]), languages.start(_ROOTS[1])), steps)
    try:
        for count, states in enumerate(product):
            old, new = (bool(state and languages.accepts(state)) for state in states)
            if old != new and len(found := only[0 if old else 1]) < _MOST_EXAMPLES:
                found.append([ranges[bit] for bit in product.path_to(states)])
            if count > most_states or (wants_one and any(only)):
                return Differences(only, is_complete=False)
    except LimitError:
        return Differences(only, is_complete=False)
    return Differences(only, is_complete=True)


_States = tuple[DfaState | None, DfaState | None]


def _awkwardness(ranges: Ranges) -> tuple[bool, bool, int]:
    """Of two texts that are as short, the one with plainer characters is found first."""
    if ranges[0][0] > LAST_CODE_POINT:
        return False, False, ranges[0][0]
    char = readable(ranges)
    return not " " <= char <= "~", not (char.islower() or char.isdigit()), ord(char)
