"""A proved token grammar as rules that the emitters can write."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache

from abnf_lark.automaton.backtracking import backtracks_little
from abnf_lark.automaton.network import Network
from abnf_lark.automaton.regular import Languages, TooManyStatesError
from abnf_lark.automaton.spelling import spelt_out
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import reached_from, recursive, shortest, shortest_lengths
from abnf_lark.model.characters import literal_sets
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Expression,
    Literal,
    Reference,
    Repetition,
    choice,
    rewrite,
    sequence,
    walk,
)
from abnf_lark.model.rules import Origin, Rule, Rules
from abnf_lark.tokens.grammar import Symbol, Terminal
from abnf_lark.tokens.proof import Proved

_MOST_STATES = 300
_LONGEST_REWRITE = 2_000


def token_rules(
    proved: Proved, named: Rules, kept: Collection[str], *, for_re: bool = True
) -> dict[str, Rule]:
    """`named` are the rules that it was made from. `for_re`: a backtracking matcher will lex it."""
    grammar, lookaheads, unsure = proved
    parts = dict(grammar.parts)
    safe = _Tamer(parts).tamed if for_re else lambda text: text
    tokens = {token: f">token{number}" for number, token in enumerate(grammar.terminals)}

    def key_of(symbol: Symbol) -> str:
        return tokens[symbol] if isinstance(symbol, Terminal) else symbol

    ways: dict[str, list[Expression]] = {grammar.start: []}
    for head, symbols in grammar.productions:
        ways.setdefault(head, []).append(sequence(Reference(key_of(s)) for s in symbols))
    rules = {}
    for head, each in ways.items():
        owner = named[grammar.owners.get(head, head)]
        if head in kept or head == grammar.start:
            rules[head] = replace(owner, body=choice(each), origin=Origin.OWN, remarks=())
        else:
            rules[head] = Rule(owner.name, choice(each), Origin.HELPER)
    for token, key in tokens.items():
        name, text = named[token.owner].name, token.text
        if token in unsure:
            rules[key] = Rule(name, _within(text, Origin.HELPER), Origin.HELPER)
            continue
        if isinstance(text, Reference):
            is_whole = token.owner in kept and (token.owner, (token,)) in grammar.productions
            name, text = name if is_whole else parts[text.name].name, parts[text.name].body
        body = _within(safe(text), Origin.SPELT)
        if (ahead := lookaheads.get(token, EMPTY)) != EMPTY:
            rules[f"{key}>ahead"] = Rule(
                f"after-{name}", _within(safe(ahead), Origin.INLINED), Origin.LOOKAHEAD
            )
            body = sequence([body, Reference(f"{key}>ahead")])
        rules[key] = Rule(name, body, Origin.SPELT)
    for key, rule in list(parts.items()):
        rules[_inner(key, Origin.HELPER)] = Rule(
            rule.name, _within(rule.body, Origin.HELPER), Origin.HELPER
        )
    for origin in (Origin.SPELT, Origin.INLINED):
        done: set[str] = set()
        while needed := _undefined(rules, origin, parts) - done:
            done |= needed
            for key in (key for key in list(parts) if key in needed):
                rules[_inner(key, origin)] = Rule(
                    parts[key].name, _within(safe(parts[key].body), origin), origin
                )
    return reached_from(rules, [grammar.start])


def _inner(key: str, origin: Origin) -> str:
    return f"{key}>{origin.name}"


def _undefined(rules: Rules, origin: Origin, parts: Rules) -> set[str]:
    used = {p.name for rule in rules.values() for p in walk(rule.body) if isinstance(p, Reference)}
    return {key for key in parts if _inner(key, origin) in used}


def _within(text: Expression, origin: Origin) -> Expression:
    """The text, with the copies of its parts that are spelt in that way."""

    def changed(part: Expression) -> Expression:
        if isinstance(part, Literal) and part.fold and origin is Origin.INLINED:
            return sequence(map(CharacterSet, literal_sets(part)))  # JavaScript has no `(?i:`.
        return Reference(_inner(part.name, origin)) if isinstance(part, Reference) else part

    return rewrite(text, changed)


def _written_size(bodies: Mapping[str, Expression], key: str) -> int:
    """Lark writes each part of a terminal out at every use, which can be exponentially long."""

    @cache
    def size(name: str) -> int:
        return sum(size(p.name) if isinstance(p, Reference) else 1 for p in walk(bodies[name]))

    return size(key)


class _Tamer:
    """Rewrites each loop on which `re` could take exponential time from its DFA."""

    def __init__(self, parts: dict[str, Rule]) -> None:
        self._parts = parts
        self._known: dict[Expression, Expression] = {}

    def tamed(self, text: Expression) -> Expression:
        return rewrite(text, self._loop)

    def _loop(self, part: Expression) -> Expression:
        if (
            not isinstance(part, Repetition)
            or part.max == 1
            or isinstance(part.item, CharacterSet | Literal)
        ):
            return part
        if part not in self._known:
            self._known[part] = self._rewritten(part)
        return self._known[part]

    def _rewritten(self, loop: Repetition) -> Expression:
        key = f">loop{len(self._known)}"
        rules = reached_from(
            {key: Rule("", loop), ">none": Rule("", NOTHING), **self._parts}, [key, ">none"]
        )
        lengths = shortest_lengths(rules)
        loops = (p for rule in rules.values() for p in walk(rule.body) if isinstance(p, Repetition))
        is_solid = all(p.max == 1 or shortest(p.item, lengths) for p in loops)
        if (loop.max or 99) < 9 or (
            is_solid and backtracks_little(Network(rules, key, Limits().input_size))
        ):
            return loop
        try:
            bodies = spelt_out(key, Languages(rules, _MOST_STATES).difference(key, ">none"))
        except TooManyStatesError:
            return loop
        made = {name: Rule("part", body) for name, body in bodies.items()}
        if recursive(made) or _written_size(bodies, key) > _LONGEST_REWRITE:
            return loop
        self._parts |= made
        self._known |= {p: p for body in bodies.values() for p in walk(body)}
        return bodies[key]
