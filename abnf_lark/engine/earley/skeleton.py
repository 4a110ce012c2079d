"""Earley assembles a tree on the skeleton of a grammar: the rules whose nodes can nest.

The lexer cuts a derivation into tokens, each a stretch in which no node sits inside another of its
rule. A node that has such nesting in it is one token for its head and one after each nested child:

    array: ARRAY (value ONWARD)*

Tokens fit that in one way only, so Earley takes linear time.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import lark
from lark.parsers.earley_forest import TokenNode

from abnf_lark import costs
from abnf_lark.engine.derivation.marking import ROOT, MarkedRules
from abnf_lark.engine.earley import forest_parser
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.algebra import EMPTY, choice, repeat, sequence
from abnf_lark.model.analysis import holders_of, mentions, self_embedding, uses
from abnf_lark.model.expressions import Reference
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRule, Rule, helper_key
from abnf_lark.notation.lark import lark_source
from abnf_lark.notation.terminals import Form, LarkTerminal
from abnf_lark.values.events import Derivation

_ONWARD = helper_key("onward")
_NESTS = 1

_Cut = tuple[int, int]
"""A mark, as the index of its event and its index in that."""


class Stretch:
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

    def tokens(self, derivation: Derivation, most: int | None = None) -> list[Stretch]:
        """No tokens at all if there would be more than `most`."""
        cuts = self._cuts(derivation, most) if self._watched else []
        if cuts is None:
            return []
        if not cuts:
            return [Stretch(self._heads[derivation[0][1][0].key], derivation)]
        tokens = []
        end = len(derivation) - 1, len(derivation[-1][1])
        for (first, skipped), (last, kept) in zip([(0, 0), *cuts], [*cuts, end], strict=True):
            events = derivation[first : last + 1]
            events[-1] = events[-1][0], events[-1][1][:kept]
            events[0] = events[0][0], events[0][1][skipped:]
            mark = events[0][1][0]
            tokens.append(Stretch(self._heads[mark.key] if mark.opens else self._onward, events))
        return tokens

    def _assemble(self, tokens: list[Stretch]) -> Derivation:
        """Have Earley parse the tokens, and read the derivation off its forest."""
        Budget(self._limits).check(costs.TOKEN_BYTES * len(tokens))
        forest: Any = self.lark.parse(tokens)
        events: Derivation = []
        pending = [forest]
        while pending:
            part = pending.pop()
            if isinstance(part, TokenNode):
                stretch: Any = part.token
                events += stretch.events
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
    holders = holders_of(marked.rules, self_embedding(marked.rules) & visible)

    def nested_in(key: str) -> list[str]:
        below = reachable(graph[key], lambda inner: () if inner in visible else graph[inner])
        return [inner for inner in below if inner in visible and inner in holders]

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

    def lex(self, tokens: list[Stretch]) -> Iterator[Any]:  # type: ignore[override]
        return iter(tokens)
