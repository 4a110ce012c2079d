"""Cuts a grammar into the rules that can nest, for Earley, and regular stretches, for the lexer.

Each branch of the skeleton opens with a stretch that has a terminal of its own, and a stretch
follows each loop, even if these are empty. The tokens then fit the skeleton in one way only, and
Earley takes linear time. Stretches that open no branch decide nothing, and share one terminal.
"""

from dataclasses import replace
from itertools import groupby

from abnf_lark.model.analysis import mentions, self_embedding, uses
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    Concatenation,
    Expression,
    Permutation,
    Reference,
    Repetition,
    choice,
    repeat,
    rewrite,
    sequence,
    without_option,
)
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Origin, Rule, Rules

_ONWARD = ">onward"


class Skeleton:
    def __init__(self, rules: Rules, start: str) -> None:
        graph = uses(rules)
        self._nesting = set(reachable(self_embedding(rules), inverted(graph).__getitem__))
        # Callers first, or Lark's analysis would need a pass for each link of a chain.
        self.nesting = [
            key for key in reachable([start], graph.__getitem__) if key in self._nesting
        ]
        """The rules in which a rule can sit inside itself, other than as a loop."""
        self.rules = dict(rules)
        """The same grammar, with a hidden rule around each stretch."""
        self.for_lark = {_ONWARD: Rule("onward", EMPTY, Origin.DECLARED)}
        self.terminals: dict[str, str] = {}
        """The key in `for_lark` of the terminal for a stretch, or for a rule's flat matches: those
        in which nothing nests. They too are regular."""
        self.rounds: set[str] = set()
        """The hidden rules around the rounds of open loops. A run of flat rounds is one token."""
        for key in self.nesting or [start]:
            rule = rules[key]
            ways: list[Expression] = [Reference(self._terminal(key, f"{rule.name}-flat"))]
            if self.nesting:
                cut = self._nested if isinstance(rule.body, Alternation) else self._branch
                self.rules[key] = replace(rule, body=cut(rule.body, rule.name))
                ways.append(rewrite(self.rules[key].body, self._as_terminal))
            self.for_lark[key] = replace(rule, body=choice(ways))

    def _terminal(self, key: str, name: str) -> str:
        terminal = self.terminals[key] = f"{key}>terminal"
        self.for_lark[terminal] = Rule(name, EMPTY, Origin.DECLARED)
        return terminal

    def _as_terminal(self, part: Expression) -> Expression:
        if not isinstance(part, Reference) or part.name in self._nesting:
            return part
        terminal = Reference(self.terminals[part.name])
        if part.name in self.rounds:
            return choice([terminal, rewrite(self.rules[part.name].body, self._as_terminal)])
        return terminal

    def _stretch(self, parts: list[Expression], owner: str, *, opens_branch: bool) -> Reference:
        key = f">stretch{len(self.rules)}"
        self.rules[key] = Rule(owner, sequence(parts), Origin.HELPER)
        self.terminals[key] = self._terminal(key, owner) if opens_branch else _ONWARD
        return Reference(key)

    def _branch(self, body: Expression, owner: str) -> Expression:
        cut: list[Expression] = []
        run: list[Expression] = [EMPTY]
        for part in body.items if isinstance(body, Concatenation) else [body]:
            if not mentions(part, self._nesting):
                run.append(part)
                continue
            if run:
                cut.append(self._stretch(run, owner, opens_branch=not cut))
            cut.append(self._nested(part, owner))
            run = [EMPTY] if isinstance(part, Repetition | Permutation) else []
        if run:
            cut.append(self._stretch(run, owner, opens_branch=not cut))
        return sequence(cut)

    def _nested(self, part: Expression, owner: str) -> Expression:
        match part:
            case Alternation(items):
                ways: list[Expression] = []
                for nests, group in groupby(items, lambda item: mentions(item, self._nesting)):
                    run = list(group)
                    ways += run if nests else [choice(run)]
                return choice([self._branch(way, owner) for way in ways])
            case Repetition(item, 0 | 1 as least, None):
                body = self._branch(item, owner)
                self.rounds.add(key := f">round{len(self.rules)}")
                self.rules[key] = Rule(owner, body, Origin.HELPER)
                self._terminal(key, f"{owner}-rounds")
                return repeat(Reference(key), least, None)
            case Repetition(item, least, most):
                return repeat(self._branch(item, owner), least, most)
            case Permutation(items):
                return Permutation(tuple(self._member(item, owner) for item in items))
        return part

    def _member(self, item: Expression, owner: str) -> Expression:
        """An optional member of a permutation stays visibly so, which keeps the search small."""
        branch = self._branch(filled := without_option(item), owner)
        return branch if filled is item else repeat(branch, 0, 1)
