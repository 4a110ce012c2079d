"""Finds parts that can never be taken, because an earlier part takes all that they match."""

import math
from collections.abc import Container, Iterator
from contextlib import suppress
from typing import NamedTuple

from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.engine.one_pass.threads import prefers_longest
from abnf_lark.errors import Diagnostic, LimitError, finding
from abnf_lark.lower import lower
from abnf_lark.model.algebra import EMPTY, NOTHING, repeat
from abnf_lark.model.analysis import (
    holds,
    mentions,
    reached_from,
    self_embedding,
    shortest_text,
    solve,
    uses,
    values_of,
)
from abnf_lark.model.characters import ALL_CODE_POINTS, is_subset
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Prose,
    Reference,
    Repetition,
)
from abnf_lark.model.graph import cycle_breakers, reachable
from abnf_lark.model.rules import CoreRules, LinkedRule, LinkedRules, Origin, Rule, helper_key
from abnf_lark.model.traversal import alternatives, children, first_place, references, rewrite, walk
from abnf_lark.notation.printer import print_briefly
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.shape import shape
from abnf_lark.shaping.nodes import Texts, white_space_rules
from abnf_lark.text import quoted

_MOST_STATES = 300
_MOST_PAIRS = 20_000
_DEEPEST_ENDING = 20
_ALL = helper_key("all")
_LEAST, _MOST = "least", "most"
_ANYTHING = repeat(CharacterSet(ALL_CODE_POINTS), 0, None)


def shadowed_alternatives(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each is proved: the least that the earlier matches holds the most that the later does."""
    reached, own = linked.under_check(start)
    choices = [
        (rule, part.items)
        for key, rule in reached.items()
        if key in own
        for part in walk(rule.body)
        if isinstance(part, Alternation) and not all(map(_is_terminal, part.items))
    ]
    items = {id(item): item for _, options in choices for item in options}
    if not items:
        return
    bounds = _bounds(reached, items)
    languages, samples = Languages(bounds, _MOST_STATES), solve(bounds, None, shortest_text)
    dialect, pairs = linked.root.dialect, 0
    for rule, options in choices:
        for index, later in enumerate(options):
            sample = samples[helper_key(id(later), _LEAST)]
            if sample is None or (pairs := pairs + index) > _MOST_PAIRS:
                continue
            rivals = (each for each in options[:index] if _beats(languages, each, later, sample))
            earlier = next(rivals, None)
            if earlier and shape(earlier, dialect) != shape(later, dialect):
                message = (
                    f"in `{rule.name}`, {_spelt(later, linked)} is never taken: "
                    f"{_spelt(earlier, linked)} comes first and matches all that it does, "
                    f"such as {quoted(sample, 40)}"
                )
                at = later.at if later.at.line_text else rule.at
                yield finding(at, "warning", "shadowed", message)


class _Meeting(NamedTuple):
    """A part that ends with a repeat, and the content of an optional part that follows it."""

    rule: LinkedRule
    ending: Expression
    both: Expression
    """The ending and then the content."""
    whole: Expression
    """The sequence that they stand in, with both of them present."""
    earlier: Expression
    later: Expression


def swallowed_options(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each is proved: an ending prefers its longest match, and matches itself with the content."""
    if linked.root.between:  # White space parts its tokens.
        return
    reached, own = linked.under_check(start)
    texts = Texts(reached, ())
    nodes = {key for key, rule in reached.items() if rule.makes_node} - white_space_rules(texts)
    nodes = {key for key in nodes if texts.longest(Reference(key)) > 1}
    meetings: list[_Meeting] = []
    for rule in (rule for key, rule in reached.items() if key in own):
        at_stake = set(nodes)
        for option in alternatives(rule.body):
            meetings += _meetings(rule, option, texts, at_stake)
            # In `[a] b / a [b]`, the first alternative gives `b` its node.
            at_stake.difference_update(each.name for each in references(option))
    if not meetings:
        return
    parts = (part for each in meetings for part in (each.ending, each.both, each.whole))
    bounds = _bounds(reached, {id(part): part for part in parts})
    languages, samples = Languages(bounds, _MOST_STATES), solve(bounds, None, shortest_text)
    reported = set()
    for rule, ending, both, whole, earlier, later in meetings:
        sample, shown = (samples[helper_key(id(part), _LEAST)] for part in (both, whole))
        # In `*x [y] *x`, the text gets the same nodes either way.
        if id(later) in reported or later == earlier or not sample or not shown:
            continue
        key = helper_key(id(ending), _LEAST)
        if _beats(languages, ending, both, sample) and prefers_longest(
            reached_from(bounds, [key]), key
        ):
            reported.add(id(later))
            message = (
                f"in `{rule.name}`, {_spelt(earlier, linked)} takes in all of "
                f"{_spelt(later, linked)} after it, which gets no node in {quoted(shown, 60)}; "
                "make the first stop where the second starts, as with `<A except B>`"
            )
            at = first_place(later)
            yield finding(at if at.line_text else rule.at, "warning", "swallowed", message)


def _meetings(
    rule: LinkedRule, option: Expression, texts: Texts, nodes: Container[str]
) -> Iterator[_Meeting]:
    for items in (part.items for part in walk(option) if isinstance(part, Concatenation)):
        for last, later in enumerate(items):
            contents = [] if texts.shortest(later) else _contents(later, texts)
            for content in (each for each in contents if mentions(each, nodes)):
                for first in reversed(range(last)):
                    for before, ending in _endings(items[first], texts):
                        if is_subset(texts.first(content), texts.values(ending)):
                            both = Concatenation((ending, content))
                            whole = Concatenation(
                                (*items[:first], *before, both, *items[last + 1 :])
                            )
                            yield _Meeting(rule, ending, both, whole, items[first], later)
                    if texts.shortest(items[first]):
                        break


def _contents(part: Expression, texts: Texts) -> list[Expression]:
    """What a part that can be empty holds otherwise, in pieces that cannot be."""
    inner = reachable([part], lambda each: () if texts.shortest(each) else _inside(each, texts))
    return [each for each in inner if 0 < texts.shortest(each) < math.inf]


def _inside(part: Expression, texts: Texts) -> tuple[Expression, ...]:
    return (texts.rules[part.name].body,) if isinstance(part, Reference) else children(part)


def _endings(part: Expression, texts: Texts) -> Iterator[tuple[tuple[Expression, ...], Expression]]:
    """The part, its last item, that one's and so on, each with what comes before it."""
    before: tuple[Expression, ...] = ()
    for _ in range(_DEEPEST_ENDING):
        is_wrapper = isinstance(part, Reference) or (isinstance(part, Repetition) and part.max == 1)
        if texts.longest(part) < math.inf:
            return
        if not is_wrapper:
            yield before, part
        if not is_wrapper and not isinstance(part, Concatenation):
            return
        *others, part = _inside(part, texts)
        before += tuple(others)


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
