"""Each rule that stays a rule, as a small automaton whose arcs are a text and then a call.

Kept rules stay, and enough others to break every nesting. The rest is regular text between them.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, assert_never

from abnf_lark.errors import GrammarError
from abnf_lark.lower.loops import recursion_to_loops
from abnf_lark.model.algebra import EMPTY, NOTHING, choice, repeat, sequence
from abnf_lark.model.analysis import uses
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
from abnf_lark.model.graph import components, cycles, reachable
from abnf_lark.model.rules import CoreRule, CoreRules
from abnf_lark.model.traversal import alternatives, inlined, references, walk

START, END = 0, -1
_DEEPEST_INLINED = 20


@dataclass(frozen=True, slots=True)
class _Call(Literal):
    """A call of a rule that stays a rule. To the passes it is one more terminal."""

    key: str = ""


class Arc(NamedTuple):
    source: int
    text: Core
    call: str | None
    """`None` for the text that ends the rule."""
    target: int


class Outline(NamedTuple):
    arcs: dict[str, list[Arc]]
    parts: dict[str, CoreRule]
    """The regular rules that texts refer to."""


_Texts = dict[tuple[int, int], Core]
"""What can stand between two calls, or the start or the end, with no other call in it."""


def outline(
    rules: CoreRules,
    start: str,
    kept: Collection[str],
    most_inlined: int,
    spend: Callable[[int], None],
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
        inner = [part.name for part in references(rules[key].body) if sizes.get(part.name)]
        calls = sum(isinstance(part, _Call) for part in walk(rules[key].body))
        sizes[key] = calls + sum(1 if name in called else sizes[name] for name in inner)
        depths[key] = 1 + max((depths[name] for name in inner if name not in called), default=0)
        if sizes[key] > most_inlined or depths[key] > _DEEPEST_INLINED:
            called.add(key)
    rules = _as_calls(rules, called)
    arcs: dict[str, list[Arc]] = {}
    pending = [start]
    for key in pending:
        if key not in arcs:
            arcs[key] = _Speller(rules, sizes, spend).arcs(rules[key].body)
            pending += (arc.call for arc in arcs[key] if arc.call)
    parts = {key: rule for key, rule in rules.items() if not sizes.get(key) and key not in called}
    return Outline(arcs, parts)


def _as_calls(rules: CoreRules, called: Collection[str]) -> dict[str, CoreRule]:
    calls: dict[str, Core] = {key: _Call((), key=key) for key in called}
    return {key: rule.with_body(inlined(rule.body, calls)) for key, rule in rules.items()}


def either(texts: Iterable[Core]) -> Core:
    options: list[Core] = [*dict.fromkeys(o for text in texts for o in alternatives(text))]
    if EMPTY in options and len(options) > 1:
        return repeat(choice(option for option in options if option != EMPTY), 0, 1)
    return choice(options)


class _Speller:
    """Glushkov's construction, with calls for positions and texts on the edges."""

    def __init__(
        self, rules: CoreRules, sizes: dict[str, int], spend: Callable[[int], None]
    ) -> None:
        self._rules, self._sizes, self._spend = rules, sizes, spend
        self._calls: dict[int, str] = {}

    def arcs(self, body: Core) -> list[Arc]:
        texts = self._texts(body)
        return [Arc(p, text, self._calls.get(q), q) for (p, q), text in texts.items()]

    def _has_calls(self, part: Core) -> bool:
        has_own = any(isinstance(each, _Call) for each in walk(part))
        return has_own or any(self._sizes.get(each.name) for each in references(part))

    def _texts(self, part: Core) -> _Texts:
        if not self._has_calls(part):
            return {} if part == NOTHING else {(START, END): part}
        match part:
            case _Call(key=key):
                self._calls[position := len(self._calls) + 1] = key
                return {(START, position): EMPTY, (position, END): EMPTY}
            case Reference(name):
                return self._texts(self._rules[name].body)
            case Alternation(items):
                return self._merged(map(self._texts, items))
            case Concatenation(items):
                return reduce(self._joined, map(self._texts, items), {(START, END): EMPTY})
            case Repetition():
                return self._repeated(part)
            case Permutation() | Literal() | CharacterSet():
                raise GrammarError("elements that come in any order cannot be cut into tokens")
        assert_never(part)

    def _repeated(self, part: Repetition[Core]) -> _Texts:
        texts: _Texts = {(START, END): EMPTY}
        if part.max is None:
            texts = self._looped(self._texts(part.item), is_optional=not part.min)
        for _ in range(0 if part.max is None else part.max - part.min):
            longer = self._joined(self._texts(part.item), texts)
            texts = self._merged([longer, {(START, END): EMPTY}])
        for _ in range(part.min - 1 if part.max is None else part.min):
            texts = self._joined(self._texts(part.item), texts)
        return texts

    def _merged(self, options: Iterable[_Texts]) -> _Texts:
        merged: _Texts = {}
        for texts in options:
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
        through = repeat(plain, 0 if is_optional else 1, None)
        return self._merged([whole, again, {} if through == NOTHING else {(START, END): through}])
