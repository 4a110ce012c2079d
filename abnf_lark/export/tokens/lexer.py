"""Finds where a lexer could take a wrong token, and the least lookahead that prevents it.

A terminal's lookahead has a level: 0 is none, 1 is the next character, and each further level puts
one more token before that character.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

from abnf_lark.automata.dfa import DfaState
from abnf_lark.automata.regular import Languages, Product
from abnf_lark.export.fragments import takes_longest
from abnf_lark.export.tokens.grammar import GrammarSymbol, Terminal, TokenGrammar
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.analysis import (
    first_values,
    longest,
    reached_from,
    shortest_text,
    size_of,
    solve,
)
from abnf_lark.model.characters import (
    ALL_CODE_POINTS,
    AT_END,
    END_OF_TEXT,
    intersection,
    readable,
    union,
)
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Core,
    Literal,
    Reference,
    choice,
    sequence,
)
from abnf_lark.model.following import Ahead, Following
from abnf_lark.model.graph import components, cycles, reachable
from abnf_lark.model.rules import CoreRules, helper, helper_key
from abnf_lark.notation.lark import as_string
from abnf_lark.notation.regex import rule_patterns

_MOST_STATES = 3_000
_DEEPEST_CALLS = 6

_Item = tuple[int, int]
_StackedItem = tuple[int, int, tuple[_Item, ...]]
"""A production, how much of it has been read, and the items that it returns to, if known."""
Pair = tuple[Terminal, Terminal]
"""The token that is due, and one that the lexer tries there too."""


class _Side(NamedTuple):
    """One reading of a text. With no state, it has matched, whatever follows."""

    state: DfaState | None
    is_past_token: bool = False


_FOUND = _Side(None), _Side(None)
"""Where a search ends: both readings have matched."""


class Lexer:
    def __init__(self, grammar: TokenGrammar, budget: Budget, deepest: int = 4) -> None:
        self._grammar, self._deepest = grammar, deepest
        self.budget = budget
        self._keys = {t: helper_key("token", number) for number, t in enumerate(grammar.terminals)}
        self.levels = dict.fromkeys(grammar.terminals, 0)
        self.priorities = dict.fromkeys(grammar.terminals, 0)
        self._by_head: dict[GrammarSymbol, list[int]] = {}
        self._uses: dict[GrammarSymbol, list[_Item]] = {head: [] for head in grammar.owners}
        for number, (head, symbols) in enumerate(grammar.productions):
            self._by_head.setdefault(head, []).append(number)
            for dot, symbol in enumerate(symbols, 1):
                self._uses.setdefault(symbol, []).append((number, dot))
        texts = {key: helper(token.text) for token, key in self._keys.items()}
        self._regular = grammar.parts | texts
        first_of = first_values(grammar.parts)
        self._firsts = {token: first_of(token.text) for token in grammar.terminals}
        most = solve(grammar.parts, 0.0, longest)
        self._widths = {t: longest(t.whole or t.text, most) for t in grammar.terminals}
        samples = solve(grammar.parts, None, shortest_text)
        fixed = (t for t in grammar.terminals if _is_string(t.whole or t.text, grammar.parts))
        self._strings = {token: shortest_text(token.text, samples) for token in fixed}
        self._takes_longest = cache(
            lambda token: takes_longest(token.whole or token.text, grammar.parts)
        )
        self._places: dict[Pair, frozenset[_Item]] = {}
        """The uses of the token that is due, if only some can meet that rival."""
        self._lookaheads: dict[tuple[Terminal, int], Core] = {}

    @cached_property
    def _next_values(self) -> dict[str, Ahead]:
        """By the key of each token."""

        def spelt(symbol: GrammarSymbol) -> Core:
            return Reference(symbol if isinstance(symbol, str) else self._keys[symbol])

        bodies = self._grammar.as_rules(spelt)
        bodies |= {key: CharacterSet(self._firsts[token]) for token, key in self._keys.items()}
        bodies[""] = sequence([Reference(self._grammar.start), AT_END])
        return Following({key: helper(body) for key, body in bodies.items()}).of_rule

    def lookahead(self, token: Terminal) -> Core:
        level = self.levels[token]
        if level == 1:
            values = self._next_values[self._keys[token]].possible
            chars = intersection(values, ALL_CODE_POINTS)
            can_end = intersection(values, AT_END.ranges)
            return choice(
                [CharacterSet(chars) if chars else NOTHING, AT_END if can_end else NOTHING]
            )
        if (token, level) not in self._lookaheads:
            items: list[_StackedItem] = [(number, dot, ()) for number, dot in self._uses[token]]
            self._lookaheads[token, level] = self._ahead(items, level) if level else EMPTY
        return self._lookaheads[token, level]

    def narrow(self, befores: Mapping[Pair, Collection[GrammarSymbol]]) -> None:
        """Note that each pair meets only after one of some symbols."""
        after = cache(lambda before: self._next_tokens([(*i, ()) for i in self._uses[before]])[0])
        for (due, rival), symbols in befores.items():
            if self._uses[due][1:] and self._start_alike(due, rival):
                items = (item for before in symbols for item in after(before).get(due, ()))
                self._places[due, rival] = frozenset(item[:2] for item in items)

    def settle(self, pairs: Iterable[Pair]) -> Iterator[tuple[Pair, str]]:
        """Gives the pairs that still conflict, each with a text.

        Lark takes the first token that matches. So where only one of two can be mistaken for the
        other, their order settles it. Tokens that can be mistaken in a circle need lookaheads.
        """
        pending = [pair for pair in dict.fromkeys(pairs) if self._start_alike(*pair)]
        texts: dict[Pair, str] = {}
        highest: dict[Pair, int] = {}  # The rival's last level at which the pair conflicted.

        def rivals() -> dict[Terminal, list[Terminal]]:
            found: dict[Terminal, list[Terminal]] = {t: [] for pair in highest for t in pair}
            for due, rival in (p for p, level in highest.items() if self.levels[p[1]] <= level):
                found[due].append(rival)
            return found

        while pending:
            languages = self._languages()
            for pair in pending:
                if (text := self._conflict(languages, *pair)) is not None:
                    texts[pair], highest[pair] = text, self.levels[pair[1]]
            graph = rivals()
            raised = {token for circle in cycles(graph) for token in self._to_raise(circle, graph)}
            pending = [(due, rival) for due in graph for rival in graph[due] if rival in raised]
            self.levels |= {token: self.levels[token] + 1 for token in raised}
        for token in filter(self.levels.get, self.levels):  # Some were raised to no avail.
            while self.levels[token] and not cycles(rivals()):
                self.levels[token] -= 1
                if cycles(rivals()):
                    self.levels[token] += 1
                    break
        for group in components(graph := rivals()):
            for due, rival in ((each, rival) for each in group for rival in graph[each]):
                if rival in group:
                    yield (due, rival), texts[due, rival]
                least = self.priorities[rival] + (self._widths[rival] >= self._widths[due])
                self.priorities[due] = max(self.priorities[due], least * (rival not in group))

    def _to_raise(
        self, circle: list[Terminal], rivals: Mapping[Terminal, list[Terminal]]
    ) -> list[Terminal]:
        """Those with several ends, or else the narrowest, such as a keyword beside a name."""
        able = [token for token in circle if self.levels[token] < self._deepest]
        narrowest = min(map(self._widths.__getitem__, able), default=0)
        unsure = [token for token in able if token in rivals[token]]
        return unsure or [token for token in able if self._widths[token] == narrowest]

    def embedded(self, pairs: Iterable[Pair]) -> set[Terminal]:
        """The strings that another token matches, where both may come."""
        found, patterns = set(), cache(lambda: rule_patterns(self._regular, Limits()))
        for due, rival in (pair for pair in dict.fromkeys(pairs) if self._start_alike(*pair)):
            is_pattern = rival not in self._strings or self.levels[rival]
            is_pattern = is_pattern and self.priorities[due] == self.priorities[rival]
            if due is not rival and is_pattern and (string := self._strings.get(due)):
                found.update([due] if re.fullmatch(patterns()[self._keys[rival]], string) else [])
        return found

    def overruns(self, pairs: Iterable[Pair]) -> bool:
        """Whether a lexer that reads on while any token can, and never backs up, could go wrong."""
        languages = self._languages()
        classes = languages.class_ranges.items()
        wide = sum(bit for bit, ranges in classes if 0x80 <= ranges[-1][1] < END_OF_TEXT)

        def shared_steps(pair: tuple[DfaState, DfaState]) -> list[tuple[int, Any]]:
            return [(bit, after) for bit, after in languages.paired_steps(pair) if after[1]]

        for due, rival in (pair for pair in dict.fromkeys(pairs) if self._start_alike(*pair)):
            follow = languages.start(helper_key(self._keys[due], "follow"))
            ahead = sum(languages.steps(follow))
            if ahead & wide:  # Such characters may share their first octets.
                ahead |= wide
            start = languages.start(self._keys[due]), languages.start(self._keys[rival])
            for mine, theirs in Product(start, shared_steps):
                if languages.accepts(mine) and (
                    sum(languages.steps(theirs)) & ahead
                    or (due is not rival and languages.accepts(theirs))
                ):
                    return True
        return False

    def _start_alike(self, one: Terminal, other: Terminal) -> bool:
        return bool(intersection(self._firsts[one], self._firsts[other]))

    def _conflict(self, languages: Languages, due: Terminal, rival: Terminal) -> str | None:
        """A text in a valid input that starts with one token, where the lexer finds the other."""
        places = self._places.get((due, rival))
        key = helper_key(self._keys[due], "follow") if places is None else _key_of(places)
        follow = _Side(languages.start(key), True)
        ahead = helper_key(self._keys[rival], "ahead")
        looks = languages.start(ahead) if self.levels[rival] else None

        is_greedy = due is rival and not looks and self._takes_longest(due)

        def turns(side: _Side, after: _Side) -> list[_Side]:
            can_end = not side.is_past_token and side.state and languages.accepts(side.state)
            return [side, after] if can_end else [side]

        def steps(pair: tuple[_Side, _Side]) -> Iterator[tuple[int, tuple[_Side, _Side]]]:
            real, guess = pair
            for mine, theirs in product(turns(real, follow), turns(guess, _Side(looks, True))):
                if due is rival and mine is not real and theirs is not guess:
                    continue  # That is the same token.
                if is_greedy and theirs is not guess and not real.is_past_token:
                    continue  # That is a shorter match, which `re` would not take.
                assert mine.state
                self.budget.spend(10)
                for bit, (state, other) in languages.paired_steps((mine.state, theirs.state)):
                    if not theirs.state or (
                        other and theirs.is_past_token and languages.accepts(other)
                    ):
                        yield bit, _FOUND
                    elif other:
                        yield bit, (mine._replace(state=state), theirs._replace(state=other))

        one, other = (_Side(languages.start(self._keys[token])) for token in (due, rival))
        pairs = Product((one, other), steps)
        for pair in pairs:
            if _FOUND in pairs or len(pairs.pairs) > _MOST_STATES:
                path = pairs.path_to(_FOUND if _FOUND in pairs else pair)
                ranges = (languages.class_ranges[bit] for bit in path)
                return "".join(readable(each) for each in ranges if each[0][0] != END_OF_TEXT)
        return None

    def _languages(self) -> Languages:
        """Each token, all that can follow it to the end of a valid input, and its lookahead."""
        productions = self._grammar.productions

        def key(symbol: GrammarSymbol) -> str:
            return helper_key("rule", symbol) if isinstance(symbol, str) else self._keys[symbol]

        def spelt(symbol: GrammarSymbol) -> Core:
            return Reference(key(symbol))

        def follow(symbol: GrammarSymbol) -> str:
            return helper_key(key(symbol), "follow")

        bodies = {key(head): body for head, body in self._grammar.as_rules(spelt).items()}
        places = {follow(symbol): items for symbol, items in self._uses.items()}
        for name, items in (
            places | {_key_of(p): sorted(p) for p in self._places.values()}
        ).items():
            options: list[Core] = [AT_END] if name == follow(self._grammar.start) else []
            for head, rest in ((productions[n].head, productions[n].symbols[i:]) for n, i in items):
                options.append(sequence([*map(spelt, rest), Reference(follow(head))]))
            bodies[name] = choice(options)
        for token in filter(self.levels.get, self._keys):
            bodies[helper_key(key(token), "ahead")] = self.lookahead(token)
        rules = self._regular | {name: helper(body) for name, body in bodies.items()}
        rules = reached_from(rules, [*self._keys.values(), *bodies])
        self.budget.spend(size_of(rules) * 20)
        return Languages(rules, _MOST_STATES, self.budget)

    def _ahead(self, items: list[_StackedItem], level: int) -> Core:
        onward, can_end = self._next_tokens(items)
        self.budget.spend(50 * len(onward))
        if level == 1:
            values = union(self._firsts[token] for token in onward)
            options: list[Core] = [CharacterSet(values)] if values else []
        else:
            options = [sequence([t.text, self._ahead(onward[t], level - 1)]) for t in onward]
        return choice([*dict.fromkeys(options), AT_END if can_end else NOTHING])

    def _next_tokens(
        self, items: list[_StackedItem]
    ) -> tuple[dict[Terminal, list[_StackedItem]], bool]:
        """The tokens that can come next, each with the items after it; and whether the end can."""
        productions = self._grammar.productions

        def moves(stacked: _StackedItem) -> list[_StackedItem]:
            number, dot, calls = stacked
            head, symbols = productions[number]
            self.budget.spend(4)
            if dot == len(symbols):
                if not calls:
                    return [(*item, ()) for item in self._uses[head]]
                own = self._by_head[head]
                again = [(n, 1, calls) for n in own if productions[n].symbols[:1] == (head,)]
                return [(*calls[-1], calls[:-1]), *again]
            item, called = (number, dot + 1), symbols[dot]
            deeper = () if item in calls or len(calls) == _DEEPEST_CALLS else (*calls, item)
            own = self._by_head.get(called, [])
            return [(n, 0, deeper) for n in own if productions[n].symbols[:1] != (called,)]

        onward: dict[Terminal, list[_StackedItem]] = {}
        can_end = False
        for number, dot, calls in reachable(items, moves):
            head, symbols = productions[number]
            if dot == len(symbols):
                can_end |= head == self._grammar.start
            elif isinstance(token := symbols[dot], Terminal):
                onward.setdefault(token, []).append((number, dot + 1, calls))
        return onward, can_end


def _key_of(places: Iterable[_Item]) -> str:
    return helper_key("follow", *sorted(places))


def _is_string(text: Core, parts: CoreRules) -> bool:
    if isinstance(text, Reference):
        return _is_string(parts[text.name].body, parts)
    return isinstance(text, Literal | CharacterSet) and as_string(text) is not None
