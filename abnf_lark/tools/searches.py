"""The findings that take a search for an input which shows them.

They are `shadowed`, `swallowed`, `split-word` and `no-precedence`.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import NamedTuple

from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.engine.derivation.methods import Methods
from abnf_lark.engine.derivation.walk import MarkedRules
from abnf_lark.engine.one_pass import prefers_longest
from abnf_lark.errors import Diagnostic, LimitError, finding
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import Alphabet, CoreGrammar, lower
from abnf_lark.model.analysis import (
    first_values,
    holds,
    lone_references,
    mentions,
    reached_from,
    recursive,
    self_embedding,
    shortest,
    shortest_lengths,
    shortest_text,
    solve,
    uses,
    values_of,
)
from abnf_lark.model.characters import ALL_CODE_POINTS, intersection, is_subset, union
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Expression,
    Literal,
    Prose,
    Ranges,
    Reference,
    Repetition,
    alternatives,
    repeat,
    sequence,
)
from abnf_lark.model.graph import cycle_breakers, inverted, reachable
from abnf_lark.model.rules import (
    CoreRules,
    LinkedRule,
    LinkedRules,
    Origin,
    Rule,
    helper,
    helper_key,
)
from abnf_lark.model.traversal import children, first_place, references, rewrite, walk
from abnf_lark.notation.printer import print_briefly
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.namespace import shape
from abnf_lark.shaping import Texts, white_space_rules
from abnf_lark.text.display import quoted
from abnf_lark.values.events import Mark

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
    """What a part that can be empty holds otherwise, in parts that cannot be."""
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


_ONE, _SEVERAL, _ANY = (helper_key(name) for name in ("one", "several", "any"))
_LETTERS: Ranges = ((0x61, 0x7A), (0x41, 0x5A), (0x30, 0x39))
_IN_A_WORD: Ranges = (*_LETTERS, *((ord(sign), ord(sign)) for sign in "+-./:=@_"))
_MOST_WORD_STATES = 1_000
_MOST_TRIED = 60
_LIMITS = Limits(work=300_000)


def split_words(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each has an input that is one match of the item, and that the repeat takes for several."""
    reached, own = linked.under_check(start)
    # Over the characters of words alone, most rules match nothing.
    words = (
        lower(reached, *reached, alphabet=Alphabet(union([_IN_A_WORD]))).rules if reached else {}
    )
    for key, rule in words.items():
        if key not in own:
            continue
        for part in walk(rule.body):
            if not isinstance(part, Repetition) or part.max is not None or part.min > 1:
                continue
            if chunks := _cut(part.item, words):
                whole = quoted("".join(chunks), 40)
                cut = " and ".join(quoted(chunk, 30) for chunk in chunks)
                message = (
                    f"in `{rule.name}`, a repeat with no separator cuts the word {whole} into "
                    f"{cut}; put the longer alternative first, or require a separator"
                )
                yield finding(rule.at, "warning", "split-word", message)


def _cut(item: Core, known: CoreRules) -> list[str] | None:
    if all(known[part.name].origin is Origin.CORE for part in references(item)):
        return None  # No node would show the cut.
    one = Reference(_ONE)
    roots = {_ONE: item, _SEVERAL: repeat(one, 2, None), _ANY: repeat(one, 0, None)}
    rules = reached_from({**known, **{k: helper(body) for k, body in roots.items()}}, roots)
    core = CoreGrammar(rules, tuple(roots)).merged(roots)
    if not intersection(first_values(core)(one), tuple(sorted(_LETTERS))):
        return None
    shown = MarkedRules.of(core, Mark(True, _ANY), {_ONE: Mark(True, _ONE)})
    methods = cache(lambda: Methods(shown, _LIMITS, is_guided=False, has_spines=False))
    with suppress(TooManyStatesError, LimitError):
        for text in islice(_words(core), _MOST_TRIED):
            events = methods().exact_trace(text, Budget(_LIMITS)) or []
            cuts = (pos for pos, marks in events for mark in marks if mark.key == _ONE)
            for pos in (pos for pos in cuts if 0 < pos < len(text)):
                if text[pos - 1 : pos + 1].isalnum():
                    return [text[:pos], text[pos:]]
    return None


def _words(rules: CoreRules) -> Iterator[str]:
    """Texts with no white space that match the item once, and also several times."""
    languages = Languages(rules, _MOST_WORD_STATES, Budget(_LIMITS))
    members = {
        bit: next((found for span in _IN_A_WORD if (found := intersection(ranges, (span,)))), ())
        for bit, ranges in languages.class_ranges.items()
    }
    letters = {bit: chr(found[0][0]) for bit, found in members.items() if found}
    for bits in languages.common_texts(_ONE, _SEVERAL, sum(letters)):
        yield "".join(map(letters.__getitem__, bits))


_Operation = tuple[Core, Core, Core]
"""The left operand, the operator and the right operand."""


def missing_precedence(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each rule has an alternative `x op y`, in which both `x` and `y` can be that whole rule."""
    reached, own = linked.under_check(start)
    rules = lower(reached, *reached).rules if own else {}
    lengths, samples = shortest_lengths(rules), solve(rules, None, shortest_text)
    users = inverted({key: lone_references(rule.body, lengths) for key, rule in rules.items()})
    for key in sorted(own & recursive(rules)):
        wholes = set(reachable([key], users.__getitem__))
        found = [
            (left, operator, right)
            for alternative in alternatives(rules[key].body)
            for left, operator, right in _operations(alternative, lengths)
            if (shortest_text(operator, samples) or "").strip()
            if all(wholes.intersection(lone_references(each, lengths)) for each in (left, right))
        ]
        if found and (sample := shortest_text(_chained(found), samples)):
            message = (
                f"`{rules[key].name}` can stand on both sides of its operator, so nothing says "
                f"how to group {quoted(sample, 60)}; write a rule for each level, as in "
                '"Give operators their precedence" in docs/trees.md'
            )
            yield finding(rules[key].at, "warning", "no-precedence", message)


def _operations(part: Core, lengths: Mapping[str, float]) -> Iterator[_Operation]:
    """The readings of `x op y` and of `x *(op y)`, less what may be empty around them."""
    if not isinstance(part, Concatenation) or not part.items:
        return
    *items, last = part.items
    for ending in alternatives(last.item) if isinstance(last, Repetition) else ():
        yield from _operations(sequence([*items, ending]), lengths)
    needed = [item for item in part.items if shortest(item, lengths)]
    if len(needed) > 2:
        yield needed[0], sequence(needed[1:-1]), needed[-1]


def _chained(operations: Sequence[_Operation]) -> Core:
    """Two operations in a row, with different operators if there are several."""
    (left, first, _), (middle, second, right) = operations[0], operations[-1]

    def picked(operator: Core, index: int) -> Core:
        return rewrite(operator, lambda p: p.items[index] if isinstance(p, Alternation) else p)

    return sequence([left, picked(first, 0), middle, picked(second, -1), right])
