"""Holds all parsing of input by Lark's Earley parser, and all use of its internals.

`FullEarley` parses the whole grammar by characters, and the walk picks a tree from its forest.

`SkeletonEarley` assembles a tree on the rules whose nodes can nest. A derivation is cut into
tokens, in each of which no node sits inside another of its rule. A node with such nesting is one
token for its head and one after each nested child, as in `array: ARRAY (value ONWARD)*`. Tokens fit
that in one way only, so Earley takes linear time.
"""

from collections.abc import Iterator
from contextvars import ContextVar
from functools import cached_property
from typing import Any, NamedTuple

import lark
from lark.parsers.earley_forest import SymbolNode, TokenNode

from abnf_lark.automata.dfa import Dfa, Symbols
from abnf_lark.automata.nfa import Direction, Nfa
from abnf_lark.automata.scanner import matches
from abnf_lark.engine.derivation.walk import ROOT, TOP, Chart, MarkedRules, Walker, every_derivation
from abnf_lark.limits import (
    COLUMN_BYTES,
    EARLEY_ITEM_BYTES,
    FAMILY_BYTES,
    TOKEN_BYTES,
    Budget,
    Limits,
    enforce,
)
from abnf_lark.model.analysis import (
    ancestors_of,
    can_derive_itself,
    holds,
    mentions,
    reached_from,
    self_embedding,
    uses,
)
from abnf_lark.model.expressions import EMPTY, Permutation, Reference, choice, repeat, sequence
from abnf_lark.model.graph import longest_chain, reachable
from abnf_lark.model.rules import CoreRule, Rule, helper_key
from abnf_lark.notation.lark import Form, LarkSource, LarkTerminal, lark_source
from abnf_lark.text.display import as_characters
from abnf_lark.values.events import Derivation


def forest_parser(source: LarkSource, start: str, **options: Any) -> lark.Lark:
    name = source.names[start]
    return lark.Lark(source.text, start=name, ambiguity="forest", ordered_sets=False, **options)


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


class FullEarley:
    def __init__(self, marked: MarkedRules, start: str, limits: Limits) -> None:
        rules = reached_from(marked.rules, [start])
        # Lark's analysis goes over all rules once for each link of the longest chain of them.
        work = len(rules) * longest_chain(uses(rules))
        enforce(limits, "work", work, "Lark's analysis of these rules")
        source = lark_source(rules, start, limits)
        nfa = Nfa(marked.rules, TOP, limits.input_size)
        self._limits = limits
        self._walker = Walker(nfa, marked.brackets)
        self._numbers = {source.names[key]: nfa.numbers[key] for key in rules}
        self._cyclic = can_derive_itself(rules)
        self._is_loose = holds(rules, Permutation)
        """Whether Lark's grammar takes more than the rules do."""
        self.lark = forest_parser(source, start)
        _meter(self.lark.parser.parser)

    def derive(self, accepted: Symbols, budget: Budget) -> Derivation:
        return self._chart(accepted, budget).derivation()

    def every(self, accepted: Symbols, budget: Budget) -> Iterator[Derivation]:
        return every_derivation(self._chart(accepted, budget).walk(), len(accepted), budget)

    def _chart(self, symbols: Symbols, budget: Budget) -> Chart:
        budget.hold(COLUMN_BYTES * len(symbols))
        previous = _budget.set(budget)
        try:
            forest = self.lark.parse(as_characters(symbols))
        finally:
            _budget.reset(previous)
        starts = {(self._walker.nfa.numbers[ROOT], len(symbols)): {0}}
        for node in _symbol_nodes(forest):
            rule = None if node.is_intermediate else self._numbers.get(node.s.name)
            if rule is None:
                continue
            if not self._is_loose or self._confirms(rule, symbols[node.start : node.end], budget):
                starts.setdefault((rule, node.end), set()).add(node.start)
        whole = TOP, 0, len(symbols)
        return Chart(
            self._walker, self._cyclic, lambda *end: starts.get(end, ()), symbols, whole, budget
        )

    def _confirms(self, rule: int, text: Symbols, budget: Budget) -> bool:
        return matches(self._dfa, self._walker.nfa.keys[rule], text, budget)

    @cached_property
    def _dfa(self) -> Dfa:
        return Dfa(Direction(self._walker.nfa), self._limits)


def _symbol_nodes(forest: Any) -> Iterator[Any]:
    seen = {forest}
    pending = [forest]
    while pending:
        yield (node := pending.pop())
        for packed in node:
            for child in (packed.left, packed.right):
                if isinstance(child, SymbolNode) and child not in seen:
                    seen.add(child)
                    pending.append(child)


def _meter(earley: Any) -> None:
    """Charge each of Earley's columns to the budget of the parse under way; Lark has no hook."""
    fill_column = earley.predict_and_complete

    def metered(index: int, to_scan: Any, columns: Any, *rest: Any) -> None:
        fill_column(index, to_scan, columns, *rest)
        if budget := _budget.get():
            column = columns[index]
            searched = sum(len(columns[item.start]) for item in column if item.is_complete)
            families = sum(len(list(item.node)) for item in column if item.node)
            budget.reach(index)
            budget.spend(len(column) + len(to_scan) + 3 * families + searched // 16)
            budget.hold(EARLEY_ITEM_BYTES * len(column) + FAMILY_BYTES * families)

    earley.predict_and_complete = metered


_ONWARD = helper_key("onward")
_NESTS = 1

_Cut = tuple[int, int]
"""A mark, as the index of its event and its index in that."""


class _Token:
    """A token: the events from one cut to the next. Earley reads only its `type`."""

    __slots__ = ("events", "type")

    def __init__(self, terminal: str, events: Derivation) -> None:
        self.type, self.events = terminal, events


class _Open(NamedTuple):
    cut: _Cut
    beside: int


class SkeletonEarley:
    def __init__(
        self,
        marked: MarkedRules,
        start: str,
        limits: Limits,
        most_tokens: int | None,
    ) -> None:
        self._limits, self._most_tokens = limits, most_tokens
        skeleton = _skeleton(marked, start)
        source = lark_source(skeleton, start, limits)
        nesting = [key for key, rule in skeleton.items() if not isinstance(rule, LarkTerminal)]
        self._heads = {key: source.names[helper_key(key, "head")] for key in nesting}
        self._onward = source.names[_ONWARD]
        can_nest = mentions(skeleton[start].body, [_ONWARD])
        numbered = enumerate(nesting if can_nest else (), 1)
        self._bits = {m: _NESTS << n for n, key in numbered for m in marked.brackets.get(key, ())}
        self._watched = frozenset(self._bits)
        self.lark = forest_parser(source, start, lexer=_GivenTokens)

    def assembled(self, events: Derivation) -> Derivation:
        """The derivation as Earley has put it together again, unless it has too many tokens."""
        tokens = self.tokens(events, self._most_tokens)
        return self._assemble(tokens) if tokens else events

    def tokens(self, derivation: Derivation, most: int | None = None) -> list[_Token]:
        """No tokens at all if there would be more than `most`."""
        cuts = self._cuts(derivation, most) if self._watched else []
        if cuts is None:
            return []
        if not cuts:
            return [_Token(self._heads[derivation[0][1][0].key], derivation)]
        tokens = []
        end = len(derivation) - 1, len(derivation[-1][1])
        for (first, skipped), (last, kept) in zip([(0, 0), *cuts], [*cuts, end], strict=True):
            events = derivation[first : last + 1]
            events[-1] = events[-1][0], events[-1][1][:kept]
            events[0] = events[0][0], events[0][1][skipped:]
            mark = events[0][1][0]
            tokens.append(_Token(self._heads[mark.key] if mark.opens else self._onward, events))
        return tokens

    def _assemble(self, tokens: list[_Token]) -> Derivation:
        """Have Earley parse the tokens, and read the derivation off its forest."""
        Budget(self._limits).check(TOKEN_BYTES * len(tokens))
        forest: Any = self.lark.parse(tokens)
        events: Derivation = []
        pending = [forest]
        while pending:
            part = pending.pop()
            if isinstance(part, TokenNode):
                token: Any = part.token
                events += token.events
            elif part is not None:
                (packed,) = part
                pending += packed.right, packed.left
        return events

    def _cuts(self, derivation: Derivation, most: int | None) -> list[_Cut] | None:
        """The marks of the nodes that have nesting in them, other than the root."""
        cuts: list[_Cut] = []
        opened: list[_Open] = []
        inside = 0
        is_flat, bits = self._watched.isdisjoint, self._bits
        for number, (_, marks) in enumerate(derivation):
            for index, mark in () if is_flat(marks) else enumerate(marks):
                if not (bit := bits.get(mark)):
                    continue
                if mark.opens:
                    opened.append(_Open((number, index), inside))
                    inside = 0
                    continue
                cut, beside = opened.pop()
                if inside & (bit | _NESTS) and cut != (0, 0):
                    inside |= _NESTS
                    cuts += cut, (number, index)
                    if most is not None and len(cuts) >= most:
                        return None
                inside |= beside | bit
        return sorted(cuts)


def _skeleton(marked: MarkedRules, start: str) -> dict[str, CoreRule]:
    graph = uses(marked.rules)
    visible = marked.brackets.keys() - {ROOT}
    ancestors = ancestors_of(marked.rules, self_embedding(marked.rules) & visible)

    def nested_in(key: str) -> list[str]:
        below = reachable(graph[key], lambda inner: () if inner in visible else graph[inner])
        return [inner for inner in below if inner in visible and inner in ancestors]

    skeleton: dict[str, CoreRule] = {_ONWARD: LarkTerminal("onward", EMPTY, form=Form.DECLARED)}
    # Callers first, or Lark's analysis would need a pass for each link of a chain.
    for key in reachable([start], nested_in):
        name = marked.rules[key].name
        child = sequence([choice(map(Reference, nested_in(key))), Reference(_ONWARD)])
        head = helper_key(key, "head")
        skeleton[key] = Rule(name, sequence([Reference(head), repeat(child, 0, None)]))
        skeleton[head] = LarkTerminal(name, EMPTY, form=Form.DECLARED)
    return skeleton


class _GivenTokens(lark.lexer.Lexer):
    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, tokens: list[_Token]) -> Iterator[Any]:  # type: ignore[override]
        return iter(tokens)
