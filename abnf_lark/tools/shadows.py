"""Finds alternatives that can never be taken, because an earlier one matches all that they do."""

from collections.abc import Iterator
from contextlib import suppress

from abnf_lark.automaton.regular import Languages, TooManyStatesError
from abnf_lark.emit.printer import print_expression
from abnf_lark.errors import Diagnostic, LimitError, finding
from abnf_lark.model.analysis import (
    alphabet,
    holds,
    reached_from,
    self_embedding,
    shortest_text,
    solve,
    uses,
)
from abnf_lark.model.characters import LAST_CODE_POINT
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Counted,
    Expression,
    Literal,
    Prose,
    Reference,
    choice,
    repeat,
    rewrite,
    walk,
)
from abnf_lark.model.graph import cycle_breakers
from abnf_lark.model.rules import Origin, Rule, Rules
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.counts import uncounted
from abnf_lark.passes.prune import prune
from abnf_lark.resolve.link import Linked
from abnf_lark.resolve.shape import shape
from abnf_lark.text import quoted

_MOST_STATES = 300
_MOST_PAIRS = 20_000
_ALL = ">all"
_ANYTHING = repeat(CharacterSet(((0, LAST_CODE_POINT),)), 0, None)


def shadowed_alternatives(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each is proved: the least that the earlier matches holds the most that the later does."""
    unusable = linked.unusable()
    reached = reached_from(linked.rules, [linked.key_of(start)] if start else linked.own.values())
    own = set(linked.own.values())
    choices = [
        (rule, part.items)
        for key, rule in reached.items()
        if key not in unusable and key.partition(">part")[0] in own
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
            sample = samples[f"{id(later)}>least"]
            if sample is None or (pairs := pairs + index) > _MOST_PAIRS:
                continue
            earlier = next(
                (e for e in alternatives[:index] if _beats(languages, e, later, sample)), None
            )
            if earlier and shape(earlier, dialect) != shape(later, dialect):
                message = (
                    f"in `{rule.name}`, {_spelt(later, linked)} is never taken: "
                    f"{_spelt(earlier, linked)} comes first and matches all that it does, "
                    f"such as {quoted(sample, 40)}"
                )
                yield finding(
                    later.at if later.at.line_text else rule.at, "warning", "shadowed", message
                )


def _is_terminal(part: Expression) -> bool:
    return isinstance(part, Literal | CharacterSet)


def _beats(languages: Languages, earlier: Expression, later: Expression, sample: str) -> bool:
    with suppress(TooManyStatesError, LimitError):
        return languages.includes(f"{id(earlier)}>least", f"{id(later)}>most", sample)
    return False


def _bounds(rules: Rules, items: dict[int, Expression]) -> Rules:
    """Each item, and each rule, at `>least` and `>most` what it matches. None of those nests."""
    bodies = {key: rule.body for key, rule in rules.items()}
    bodies |= {str(number): item for number, item in items.items()}
    nesting = self_embedding(rules)
    cut = (
        cycle_breakers({**uses(rules), _ALL: [key for key in rules if key in nesting]}, _ALL)
        & nesting
    )

    def bounded(owner: str, suffix: str) -> Rule:
        def change(part: Expression) -> Expression:
            if isinstance(part, Reference):
                if part.name not in cut or owner not in nesting:
                    return Reference(part.name + suffix)
                wider = _any_of(reached_from(rules, [part.name]))
            elif isinstance(part, Prose | Counted):
                wider = uncounted(part) if isinstance(part, Counted) else _ANYTHING
            else:
                return part
            return wider if suffix == ">most" else NOTHING

        return Rule("bound", rewrite(bodies[owner], change), Origin.HELPER)

    bounds = {
        key + suffix: bounded(key, suffix) for key in bodies for suffix in (">least", ">most")
    }
    roots = [f"{number}{suffix}" for number in items for suffix in (">least", ">most")]
    bounds[_ALL] = Rule("all", choice(map(Reference, roots)), Origin.HELPER)
    pruned = merge_classes(prune(bounds, _ALL), _ALL, set(roots))
    del pruned[_ALL]
    dead = dict.fromkeys(roots, Rule("none", NOTHING, Origin.HELPER))
    return dead | pruned


def _any_of(rules: Rules) -> Expression:
    """Any run of the values that the rules use."""
    if holds(rules, Prose | Counted):
        return _ANYTHING
    return repeat(CharacterSet(values) if (values := alphabet(rules)) else NOTHING, 0, None)


def _spelt(part: Expression, linked: Linked) -> str:
    def written(node: Expression) -> Expression:
        if isinstance(node, Reference):
            return Reference(linked.rules[node.name].name)
        return Prose("...") if isinstance(node, Counted) or node in (EMPTY, NOTHING) else node

    text = print_expression(rewrite(part, written), linked.root.dialect)
    return f"`{text if len(text) < 50 else text[:45] + '...'}`"
