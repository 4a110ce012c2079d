"""Finds where a lexer could take a wrong token, and the least lookahead that prevents it.

A terminal's lookahead has a level: 0 is none, 1 is the next character, and each further level puts
one more token before that character.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from abnf_lark.automaton.dfa import State
from abnf_lark.automaton.regular import Languages
from abnf_lark.limits import Budget
from abnf_lark.model.analysis import first_values, reached_from
from abnf_lark.model.characters import END_OF_TEXT, intersection, readable, union
from abnf_lark.model.expressions import (
    EMPTY,
    CharacterSet,
    Expression,
    Reference,
    choice,
    sequence,
    walk,
)
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import Origin, Rule
from abnf_lark.tokens.grammar import Symbol, Terminal, TokenGrammar

DEEPEST_LOOKAHEAD = 4
_MOST_STATES = 3_000
_DEEPEST_CALLS = 6
_END = CharacterSet(((END_OF_TEXT, END_OF_TEXT),))

_Item = tuple[int, int]
_Place = tuple[int, int, tuple[_Item, ...]]
"""A production, how much of it has been read, and the items that it returns to, if known."""
Pair = tuple[Terminal, Terminal]
"""The token that is due, and one that the lexer tries there too."""


class _Side(NamedTuple):
    """One reading of a text. With no state, it has matched, whatever follows."""

    state: State | None
    is_past_token: bool = False


class Lexer:
    def __init__(self, grammar: TokenGrammar, budget: Budget) -> None:
        self._grammar = grammar
        self._budget = budget
        self._spend = budget.spend
        self._keys = {token: f">token{number}" for number, token in enumerate(grammar.terminals)}
        self.levels = dict.fromkeys(grammar.terminals, 0)
        self._by_head: dict[Symbol, list[int]] = {}
        self._uses: dict[Symbol, list[_Item]] = {head: [] for head in grammar.owners}
        for number, (head, symbols) in enumerate(grammar.productions):
            self._by_head.setdefault(head, []).append(number)
            for dot, symbol in enumerate(symbols, 1):
                self._uses.setdefault(symbol, []).append((number, dot))
        texts = {key: _helper(token.text) for token, key in self._keys.items()}
        self._regular = grammar.parts | texts
        first_of = first_values(grammar.parts)
        self._firsts = {token: first_of(token.text) for token in grammar.terminals}
        self.settled: set[Pair] = set()
        """The pairs that start alike, and were shown not to clash."""
        self._lookaheads: dict[tuple[Terminal, int], Expression] = {}

    def lookahead(self, token: Terminal) -> Expression:
        level = self.levels[token]
        if (token, level) not in self._lookaheads:
            places: list[_Place] = [(number, dot, ()) for number, dot in self._uses[token]]
            self._lookaheads[token, level] = self._ahead(places, level) if level else EMPTY
        return self._lookaheads[token, level]

    def settle(self, pairs: Iterable[Pair]) -> Iterator[tuple[Pair, str]]:
        """Raise lookaheads until no pair clashes. Gives those that still do, each with a text."""
        pending = [pair for pair in dict.fromkeys(pairs) if self._start_alike(*pair)]
        while pending:
            languages = self._languages()
            clashing = []
            for pair in pending:
                if (text := self._clash(languages, *pair)) is None:
                    self.settled.add(pair)
                elif self.levels[pair[1]] == DEEPEST_LOOKAHEAD:
                    yield pair, text
                else:
                    clashing.append(pair)
            for rival in {rival for _, rival in clashing}:
                self.levels[rival] += 1
            pending = clashing

    def overruns(self, pairs: Iterable[Pair]) -> bool:
        """Whether a lexer that reads on while any token can, and never backs up, could go wrong."""
        languages = self._languages()
        wide = sum(
            bit
            for bit, ranges in languages.class_ranges.items()
            if 0x80 <= ranges[-1][1] < END_OF_TEXT
        )
        for due, rival in (pair for pair in dict.fromkeys(pairs) if self._start_alike(*pair)):
            follow = languages.start(f"{self._keys[due]}>follow")
            ahead = sum(bit for bit, _ in languages.steps(follow))
            ahead |= wide if ahead & wide else 0  # Such characters may share their first octets.
            found = [(languages.start(self._keys[due]), languages.start(self._keys[rival]))]
            seen = set(found)
            for mine, theirs in found:
                others = dict(languages.steps(theirs))
                if languages.accepts(mine) and (
                    sum(others) & ahead or (due is not rival and languages.accepts(theirs))
                ):
                    return True
                onward = {
                    (state, others[bit]) for bit, state in languages.steps(mine) if bit in others
                }
                found += onward - seen
                seen |= onward
        return False

    def _start_alike(self, one: Terminal, other: Terminal) -> bool:
        return bool(intersection(self._firsts[one], self._firsts[other]))

    def _clash(self, languages: Languages, due: Terminal, rival: Terminal) -> str | None:
        """A text in a valid input that starts with one token, where the lexer finds the other."""
        follow = _Side(languages.start(f"{self._keys[due]}>follow"), True)
        looks = languages.start(f"{self._keys[rival]}>ahead") if self.levels[rival] else None

        def turns(side: _Side, after: _Side) -> list[_Side]:
            can_end = not side.is_past_token and side.state and languages.accepts(side.state)
            return [side, after] if can_end else [side]

        texts = {
            (_Side(languages.start(self._keys[due])), _Side(languages.start(self._keys[rival]))): ""
        }
        found = list(texts)
        for real, guess in found:
            text = texts[real, guess]
            if len(found) > _MOST_STATES:
                return text
            for mine in turns(real, follow):
                for theirs in turns(guess, _Side(looks, True)):
                    if due is rival and mine is not real and theirs is not guess:
                        continue  # That is the same token.
                    assert mine.state
                    others = dict(languages.steps(theirs.state)) if theirs.state else None
                    self._spend(10)
                    for bit, state in languages.steps(
                        mine.state, -1 if others is None else sum(others)
                    ):
                        ranges = languages.class_ranges[bit]
                        longer = text + (readable(ranges) if ranges[0][0] != END_OF_TEXT else "")
                        if others is None or (
                            theirs.is_past_token and languages.accepts(others[bit])
                        ):
                            return longer
                        pair = mine._replace(state=state), theirs._replace(state=others[bit])
                        if pair not in texts:
                            texts[pair] = longer
                            found.append(pair)
        return None

    def _languages(self) -> Languages:
        """Each token, all that can follow it to the end of a valid input, and its lookahead."""
        productions = self._grammar.productions

        def key(symbol: Symbol) -> str:
            return self._keys[symbol] if isinstance(symbol, Terminal) else f">rule>{symbol}"

        def spelt(symbols: tuple[Symbol, ...]) -> list[Expression]:
            return [Reference(key(symbol)) for symbol in symbols]

        bodies: dict[str, Expression] = {}
        for symbol, items in self._uses.items():
            ways = [sequence(spelt(productions[n].symbols)) for n in self._by_head.get(symbol, ())]
            bodies |= {key(symbol): choice(ways)} if ways else {}
            bodies[f"{key(symbol)}>follow"] = choice(
                [_END] * (symbol == self._grammar.start)
                + [
                    sequence(
                        [
                            *spelt(productions[n].symbols[dot:]),
                            Reference(f"{key(productions[n].head)}>follow"),
                        ]
                    )
                    for n, dot in items
                ]
            )
        bodies |= {
            f"{key(token)}>ahead": self.lookahead(token)
            for token in self._keys
            if self.levels[token]
        }
        rules = reached_from(
            self._regular | {k: _helper(body) for k, body in bodies.items()},
            [*self._keys.values(), *bodies],
        )
        self._spend(sum(1 for rule in rules.values() for _ in walk(rule.body)) * 20)
        return Languages(rules, _MOST_STATES, self._budget)

    def _ahead(self, places: list[_Place], level: int) -> Expression:
        onward, can_end = self._next_tokens(places)
        self._spend(50 * len(onward))
        if level == 1:
            values = union(self._firsts[token] for token in onward)
            ways: list[Expression] = [CharacterSet(values)] * bool(values)
        else:
            ways = [
                sequence([t.text, self._ahead(after, level - 1)]) for t, after in onward.items()
            ]
        return choice([*dict.fromkeys(ways), *[_END] * can_end])

    def _next_tokens(self, places: list[_Place]) -> tuple[dict[Terminal, list[_Place]], bool]:
        """The tokens that can come next, each with the places after it; and whether the end can."""
        productions = self._grammar.productions

        def moves(place: _Place) -> list[_Place]:
            number, dot, calls = place
            head, symbols = productions[number]
            self._spend(4)
            if dot == len(symbols):
                if not calls:
                    return [(*item, ()) for item in self._uses[head]]
                again = [
                    (n, 1, calls)
                    for n in self._by_head[head]
                    if productions[n].symbols[:1] == (head,)
                ]
                return [(*calls[-1], calls[:-1]), *again]
            item, called = (number, dot + 1), symbols[dot]
            deeper = () if item in calls or len(calls) == _DEEPEST_CALLS else (*calls, item)
            return [
                (n, 0, deeper)
                for n in self._by_head.get(called, ())
                if productions[n].symbols[:1] != (called,)
            ]

        onward: dict[Terminal, list[_Place]] = {}
        can_end = False
        for number, dot, calls in reachable(places, moves):
            head, symbols = productions[number]
            if dot == len(symbols):
                can_end |= head == self._grammar.start
            elif isinstance(token := symbols[dot], Terminal):
                onward.setdefault(token, []).append((number, dot + 1, calls))
        return onward, can_end


def _helper(body: Expression) -> Rule:
    return Rule("token", body, Origin.HELPER)
