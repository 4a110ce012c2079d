"""Each rule that stays a rule, as a small automaton whose steps are a text and then a call.

Kept rules stay, and enough others to break every nesting. The rest is regular text between them.
"""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from abnf_lark.model.analysis import uses
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    Concatenation,
    Expression,
    Object,
    Reference,
    Repetition,
    alternatives,
    choice,
    repeat,
    sequence,
    walk,
)
from abnf_lark.model.graph import components, cycles, reachable
from abnf_lark.model.rules import Rule, Rules, rewrite_rules
from abnf_lark.passes.loops import recursion_to_loops

START, END = 0, -1
_DEEPEST_INLINED = 20


class Step(NamedTuple):
    source: int
    text: Expression
    call: str | None
    """`None` for the text that ends the rule."""
    target: int


class Outline(NamedTuple):
    steps: dict[str, list[Step]]
    parts: dict[str, Rule]
    """The regular rules that texts refer to."""


_Texts = dict[tuple[int, int], Expression]
"""What can stand between two calls, or the start or the end, with no other call in it."""


def outline(
    rules: Rules, start: str, kept: Collection[str], most_inlined: int, spend: Callable[[int], None]
) -> Outline:
    """A hidden rule with calls in it is spelt out where it is used, if it has few enough."""
    called = {start, *kept}
    rules = recursion_to_loops(_as_calls(rules, called))
    while groups := cycles(graph := uses(rules)):
        nearest_first = reachable(sorted(called & rules.keys()), graph.__getitem__)
        spend(20 * len(rules))
        called |= {min(group, key=[*nearest_first, *group].index) for group in groups}
        rules = recursion_to_loops(_as_calls(rules, called))
    sizes: dict[str, int] = {}
    depths: dict[str, int] = {}
    for key in (key for group in components(uses(rules)) for key in group):
        inner = [
            p.name for p in walk(rules[key].body) if isinstance(p, Reference) and sizes.get(p.name)
        ]
        calls = sum(isinstance(part, Object) for part in walk(rules[key].body))
        sizes[key] = calls + sum(1 if name in called else sizes[name] for name in inner)
        depths[key] = 1 + max((depths[name] for name in inner if name not in called), default=0)
        if sizes[key] > most_inlined or depths[key] > _DEEPEST_INLINED:
            called.add(key)
    rules = _as_calls(rules, called)
    steps: dict[str, list[Step]] = {}
    pending = [start]
    for key in pending:
        if key not in steps:
            steps[key] = _Speller(rules, sizes, spend).steps(rules[key].body)
            pending += (step.call for step in steps[key] if step.call)
    return Outline(
        steps,
        {key: rule for key, rule in rules.items() if not sizes.get(key) and key not in called},
    )


def _as_calls(rules: Rules, called: Collection[str]) -> dict[str, Rule]:
    """An `Object` stands for a call, so that passes take it for a terminal."""
    return rewrite_rules(
        rules, lambda p: Object(p.name) if isinstance(p, Reference) and p.name in called else p
    )


def either(texts: Iterable[Expression]) -> Expression:
    ways = dict.fromkeys(way for text in texts for way in alternatives(text))
    if EMPTY in ways and len(ways) > 1:
        return repeat(choice(way for way in ways if way != EMPTY), 0, 1)
    return choice(ways)


class _Speller:
    """Glushkov's construction, with calls for positions and texts on the edges."""

    def __init__(self, rules: Rules, sizes: dict[str, int], spend: Callable[[int], None]) -> None:
        self._rules, self._sizes, self._spend = rules, sizes, spend
        self._calls: dict[int, str] = {}

    def steps(self, body: Expression) -> list[Step]:
        texts = self._texts(body)
        return [Step(p, text, self._calls.get(q), q) for (p, q), text in texts.items()]

    def _has_calls(self, part: Expression) -> bool:
        return any(
            isinstance(p, Object) or (isinstance(p, Reference) and self._sizes.get(p.name))
            for p in walk(part)
        )

    def _texts(self, part: Expression) -> _Texts:
        if not self._has_calls(part):
            return {} if part == NOTHING else {(START, END): part}
        if isinstance(part, Object):
            self._calls[position := len(self._calls) + 1] = part.name
            return {(START, position): EMPTY, (position, END): EMPTY}
        if isinstance(part, Reference):
            return self._texts(self._rules[part.name].body)
        if isinstance(part, Alternation):
            return self._merged(map(self._texts, part.items))
        texts: _Texts = {(START, END): EMPTY}
        if isinstance(part, Concatenation):
            for item in part.items:
                texts = self._joined(texts, self._texts(item))
            return texts
        assert isinstance(part, Repetition)
        if part.max is None:
            texts = self._looped(self._texts(part.item), is_optional=not part.min)
        for _ in range(0 if part.max is None else part.max - part.min):
            texts = self._merged(
                [self._joined(self._texts(part.item), texts), {(START, END): EMPTY}]
            )
        for _ in range(part.min - (part.max is None)):
            texts = self._joined(self._texts(part.item), texts)
        return texts

    def _merged(self, ways: Iterable[_Texts]) -> _Texts:
        merged: _Texts = {}
        for texts in ways:
            self._spend(3 * len(texts))
            for edge, text in texts.items():
                merged[edge] = either([merged[edge], text]) if edge in merged else text
        return merged

    def _joined(self, first: _Texts, second: _Texts) -> _Texts:
        lasts = [(p, text) for (p, q), text in first.items() if q == END]
        firsts = [(q, text) for (p, q), text in second.items() if p == START]
        self._spend(20 * len(lasts) * len(firsts))
        across = {(p, q): sequence([one, other]) for p, one in lasts for q, other in firsts}
        inside = {edge: text for edge, text in first.items() if edge[1] != END}
        return self._merged([inside, across, {e: t for e, t in second.items() if e[0] != START}])

    def _looped(self, once: _Texts, *, is_optional: bool) -> _Texts:
        plain = once.pop((START, END), NOTHING)
        around = {(START, END): repeat(plain, 0, None)}
        lasts = {edge: text for edge, text in once.items() if edge[1] == END}
        firsts = {edge: text for edge, text in once.items() if edge[0] == START}
        again = self._joined(self._joined(lasts, around), firsts)
        whole = self._joined(self._joined(around, once), around)
        through = repeat(plain, int(not is_optional), None)
        return self._merged([whole, again, {} if through == NOTHING else {(START, END): through}])
