"""Token grammars that are proved exact for a kind of parser, within a budget.

For LALR the proof is: no conflict of either kind, and at each token of a valid input, no other
token of that parser state matches and this one has no other end. So the parser follows every
derivation, and the kept nodes can only be those of `parse`.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import NamedTuple

from abnf_lark.errors import LimitError
from abnf_lark.model.analysis import shortest_text, solve
from abnf_lark.model.expressions import Expression, Reference, choice, sequence
from abnf_lark.model.rules import Rule, Rules
from abnf_lark.tokens.grammar import Symbol, Terminal, TokenGrammar, token_grammar
from abnf_lark.tokens.lalr import ParserState, parser_states
from abnf_lark.tokens.lexer import Lexer

# In steps of a few microseconds.
ONE_PROOF, SEARCH = 600_000, 2_500_000
_MOST_CALLS_INLINED = 40


class OverBudgetError(Exception):
    pass


class ClashError(Exception):
    """After `before`, the parser cannot tell what to do with `text`."""

    def __init__(self, before: str, text: str, rules: Sequence[str]) -> None:
        self.before, self.text, self.rules = before, text, list(dict.fromkeys(rules))


class Proved(NamedTuple):
    grammar: TokenGrammar
    lookaheads: dict[Terminal, Expression]
    unsure: Collection[Terminal] = ()
    """For Earley: the tokens that may have several ends, and must be read by characters."""


class Allowance:
    def __init__(self, steps: int) -> None:
        self.left = steps

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise OverBudgetError


def for_lalr(rules: Rules, start: str, kept: Collection[str], allowance: Allowance) -> Proved:
    cut = partial(token_grammar, rules, start, kept, _MOST_CALLS_INLINED, allowance.spend)
    with suppress(ClashError):
        return _proved(cut(shares_tokens=True), allowance)
    return _proved(cut(), allowance)


def _proved(grammar: TokenGrammar, allowance: Allowance) -> Proved:
    states = _without_conflicts(grammar, allowance)
    lexer = Lexer(grammar, allowance.spend)
    homes = {pair: state for state in reversed(states) for pair in _pairs(state)}
    try:
        for (due, rival), text in lexer.settle(homes):
            before = _example(grammar, homes[due, rival].path)
            raise ClashError(before, text, [due.owner, rival.owner])
    except LimitError:
        raise OverBudgetError from None
    return Proved(grammar, {token: lexer.lookahead(token) for token in grammar.terminals})


def most_for_lalr(
    rules: Rules, start: str, wanted: Sequence[str]
) -> tuple[Proved, list[str]] | None:
    """Keeps as many of the rules as it finds a proof for, the earlier ones first."""
    best = None
    left = SEARCH
    pending = [list(wanted)]
    while pending and left > 0:
        batch, allowance = pending.pop(), Allowance(given := min(left, ONE_PROOF // 3))
        kept = [*(best[1] if best else ()), *batch]
        try:
            best = for_lalr(rules, start, kept, allowance), kept
        except (ClashError, OverBudgetError):
            half = len(batch) // 2
            pending += [batch[half:], batch[:half]] if half else []
        left -= given - allowance.left
    with suppress(ClashError, OverBudgetError):
        return best or (for_lalr(rules, start, (), Allowance(ONE_PROOF)), [])
    return None


def for_earley(rules: Rules, start: str, kept: Collection[str]) -> Proved:
    """Lark's dynamic lexer tries every token, but only one end for each."""
    grammar = token_grammar(rules, start, kept, 0, Allowance(SEARCH).spend)
    lexer = Lexer(grammar, Allowance(SEARCH).spend)
    try:
        unsure = [
            due for (due, _), _ in lexer.settle((token, token) for token in grammar.terminals)
        ]
    except (OverBudgetError, LimitError):
        unsure = [token for token in grammar.terminals if token not in lexer.settled]
    sure = (token for token in grammar.terminals if token not in unsure)
    return Proved(grammar, {token: lexer.lookahead(token) for token in sure}, unsure)


def for_greedy_lexer(rules: Rules, start: str) -> TokenGrammar | None:
    """For a lexer with no lookahead, such as llguidance's."""
    allowance = Allowance(ONE_PROOF)
    with suppress(ClashError, OverBudgetError, LimitError):
        grammar = token_grammar(rules, start, (), _MOST_CALLS_INLINED, allowance.spend)
        if len(grammar.owners) == 1:  # One token, which only the end of the input follows.
            return grammar
        pairs = [pair for state in _without_conflicts(grammar, allowance) for pair in _pairs(state)]
        if not Lexer(grammar, allowance.spend).overruns(pairs):
            return grammar
    return None


def _pairs(state: ParserState) -> list[tuple[Terminal, Terminal]]:
    tokens = list(filter(None, state.actions))
    return list(product(tokens, tokens))


def _without_conflicts(grammar: TokenGrammar, allowance: Allowance) -> list[ParserState]:
    states = parser_states(grammar, allowance.spend)
    for path, actions in states:
        for token, productions in actions.items():
            if len(productions) > 1:
                owners = [grammar.owners[head] for head, _ in productions]
                raise ClashError(
                    _example(grammar, path), _example(grammar, [token] if token else []), owners
                )
    return states


def _example(grammar: TokenGrammar, symbols: Sequence[Symbol]) -> str:
    def spelt(run: Sequence[Symbol]) -> Expression:
        return sequence(s.text if isinstance(s, Terminal) else Reference(f">rule>{s}") for s in run)

    ways: dict[str, list[Expression]] = {}
    for head, run in grammar.productions:
        ways.setdefault(f">rule>{head}", []).append(spelt(run))
    rules = grammar.parts | {key: Rule("", choice(each)) for key, each in ways.items()}
    return shortest_text(spelt(symbols), solve(rules, None, shortest_text)) or ""
