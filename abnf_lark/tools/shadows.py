"""Finds alternatives that can never be taken, because an earlier one matches all that they do."""

from collections.abc import Iterator
from contextlib import suppress

from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.errors import Diagnostic, LimitError, finding
from abnf_lark.lower import lower
from abnf_lark.model.algebra import EMPTY, NOTHING, repeat
from abnf_lark.model.analysis import (
    holds,
    reached_from,
    self_embedding,
    shortest_text,
    solve,
    uses,
    values_of,
)
from abnf_lark.model.characters import ALL_CODE_POINTS
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Counted,
    Expression,
    Literal,
    Prose,
    Reference,
)
from abnf_lark.model.graph import cycle_breakers
from abnf_lark.model.rules import CoreRules, LinkedRule, LinkedRules, Origin, Rule, helper_key
from abnf_lark.model.traversal import rewrite, walk
from abnf_lark.notation.printer import print_briefly
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.shape import shape
from abnf_lark.text import quoted

_MOST_STATES = 300
_MOST_PAIRS = 20_000
_ALL = helper_key("all")
_LEAST, _MOST = "least", "most"
_ANYTHING = repeat(CharacterSet(ALL_CODE_POINTS), 0, None)


def shadowed_alternatives(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each is proved: the least that the earlier matches holds the most that the later does."""
    unusable = linked.unusable()
    reached = reached_from(linked.rules, [linked.key_of(start)] if start else linked.own.values())
    own = set(linked.own.values())
    choices = [
        (rule, part.items)
        for key, rule in reached.items()
        if key not in unusable and linked.owners.get(key, key) in own
        for part in walk(rule.body)
        if isinstance(part, Alternation) and not all(map(_is_terminal, part.items))
    ]
    items = {id(item): item for _, alternatives in choices for item in alternatives}
    if not items:
        return
    bounds = _bounds(reached, items)
    languages, samples = Languages(bounds, _MOST_STATES), solve(bounds, None, shortest_text)
    dialect, pairs = linked.root.dialect, 0
    for rule, alternatives in choices:
        for index, later in enumerate(alternatives):
            sample = samples[helper_key(id(later), _LEAST)]
            if sample is None or (pairs := pairs + index) > _MOST_PAIRS:
                continue
            rivals = (
                each for each in alternatives[:index] if _beats(languages, each, later, sample)
            )
            earlier = next(rivals, None)
            if earlier and shape(earlier, dialect) != shape(later, dialect):
                message = (
                    f"in `{rule.name}`, {_spelt(later, linked)} is never taken: "
                    f"{_spelt(earlier, linked)} comes first and matches all that it does, "
                    f"such as {quoted(sample, 40)}"
                )
                at = later.at if later.at.line_text else rule.at
                yield finding(at, "warning", "shadowed", message)


def _is_terminal(part: Expression) -> bool:
    return isinstance(part, Literal | CharacterSet)


def _beats(languages: Languages, earlier: Expression, later: Expression, sample: str) -> bool:
    with suppress(TooManyStatesError, LimitError):
        least, most = helper_key(id(earlier), _LEAST), helper_key(id(later), _MOST)
        return languages.includes(least, most, sample)
    return False


def _bounds(rules: LinkedRules, items: dict[int, Expression]) -> CoreRules:
    """Each item, and each rule, as the least and the most that it matches. None of those nests."""
    bodies = {key: rule.body for key, rule in rules.items()}
    bodies |= {str(number): item for number, item in items.items()}
    nesting = self_embedding(rules)
    graph = {**uses(rules), _ALL: [key for key in rules if key in nesting]}
    cut = cycle_breakers(graph, _ALL) & nesting

    def bounded(owner: str, side: str) -> LinkedRule:
        def change(part: Expression) -> Expression:
            if isinstance(part, Reference):
                if part.name not in cut or owner not in nesting:
                    return Reference(helper_key(part.name, side))
                wider = _any_of(reached_from(rules, [part.name]))
            elif isinstance(part, Prose | Counted):
                wider = repeat(part.item, 0, None) if isinstance(part, Counted) else _ANYTHING
            else:
                return part
            return wider if side == _MOST else NOTHING

        return Rule("bound", rewrite(bodies[owner], change), Origin.HELPER)

    bounds = {helper_key(k, side): bounded(k, side) for k in bodies for side in (_LEAST, _MOST)}
    roots = [helper_key(number, side) for number in items for side in (_LEAST, _MOST)]
    return lower(bounds, *roots).merged(set(roots))


def _any_of(rules: LinkedRules) -> Expression:
    """Any run of the values that the rules use."""
    if holds(rules, Prose | Counted):
        return _ANYTHING
    return repeat(CharacterSet(values) if (values := values_of(rules)) else NOTHING, 0, None)


def _spelt(part: Expression, linked: Linked) -> str:
    def written(node: Expression) -> Expression:
        if isinstance(node, Reference):
            return Reference(linked.rules[node.name].name)
        return Prose("...") if isinstance(node, Counted) or node in (EMPTY, NOTHING) else node

    return f"`{print_briefly(rewrite(part, written), linked.root.dialect)}`"
