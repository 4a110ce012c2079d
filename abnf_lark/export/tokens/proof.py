"""Token grammars that are proved exact for a kind of parser, within a budget.

For LALR the proof is: no conflict of either kind, and at each token of a valid input, no other
token of that parser state matches and this one has no other end. So the parser follows every
derivation, and the kept nodes can only be those of `parse`.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import NamedTuple

from abnf_lark.errors import LimitError
from abnf_lark.export.tokens.grammar import Symbol, Terminal, TokenGrammar, token_grammar
from abnf_lark.export.tokens.lalr import ParserState, parser_states
from abnf_lark.export.tokens.lexer import Lexer
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.algebra import sequence
from abnf_lark.model.analysis import (
    first_values,
    self_embedding,
    shortest_text,
    solve,
    written_size,
)
from abnf_lark.model.characters import WHITE_SPACE, intersection
from abnf_lark.model.expressions import Core, Reference
from abnf_lark.model.rules import CoreRules, helper, helper_key

# In steps of work, which take about a microsecond.
ONE_PROOF, SEARCH = 2_000_000, 6_000_000
_ONE_OF_MANY = 500_000
_LARGEST_TOKEN = 3_000
"""In elements, written out. Lark takes seconds to load a larger one."""
_MOST_CALLS_INLINED = 40


class ConflictError(Exception):
    """After `before`, the parser cannot tell what to do with `text`."""

    def __init__(self, before: str, text: str, rules: Sequence[str]) -> None:
        self.before, self.text, self.rules = before, text, list(dict.fromkeys(rules))


class Proved(NamedTuple):
    grammar: TokenGrammar
    lookaheads: dict[Terminal, Core]
    unsure: Collection[Terminal] = ()
    """For Earley: the tokens that may have several ends, and must be read by characters."""
    rewritten: Mapping[Terminal, Core] = {}
    """The texts to write, where they are not the tokens' own."""


def _allowing(work: int) -> Budget:
    return Budget(Limits(work=work))


def for_lalr(
    rules: CoreRules, start: str, kept: Collection[str], budget: Budget | None = None
) -> Proved:
    """Raises a `ConflictError`, or a `LimitError` past the budget."""
    budget = budget or _allowing(ONE_PROOF)
    cut = partial(token_grammar, rules, start, kept, _MOST_CALLS_INLINED, budget.spend)
    with suppress(ConflictError):
        return _proved(cut(shares_tokens=True), budget)
    return _proved(cut(), budget)


def _proved(grammar: TokenGrammar, budget: Budget) -> Proved:
    states = _without_conflicts(grammar, parser_states(grammar, budget.spend))
    lexer = Lexer(grammar, budget)
    homes = {pair: state for state in reversed(states) for pair in _pairs(state)}
    for (due, rival), text in lexer.settle(homes):
        before = _example(grammar, homes[due, rival].path)
        raise ConflictError(before, text, [due.owner, rival.owner])
    return Proved(grammar, {token: lexer.lookahead(token) for token in grammar.terminals})


def most_for_lalr(
    rules: CoreRules, start: str, wanted: Sequence[str], work: int = SEARCH
) -> tuple[Proved, list[str]] | None:
    """Keeps as many of the rules as it finds a proof for, the earlier ones first."""
    best = None
    first_of, nesting = first_values(rules), self_embedding(rules)
    # White space at an edge is what most often has two owners, so those rules are tried last.
    flat = (key for key in wanted if key not in nesting)
    blank = [key for key in flat if intersection(first_of(Reference(key)), WHITE_SPACE)]
    pending = [batch for batch in (blank, [key for key in wanted if key not in blank]) if batch]
    while pending and work > 0:
        batch, budget = pending.pop(), _allowing(min(work, _ONE_OF_MANY))
        kept: list[str] = [*(best[1] if best else ()), *batch]
        try:
            best = for_lalr(rules, start, kept, budget), kept
        except (ConflictError, LimitError):
            half = len(batch) // 2
            pending += [batch[half:], batch[:half]] if half else []
        work -= budget.spent
    with suppress(ConflictError, LimitError):
        return best or (for_lalr(rules, start, (), _allowing(_ONE_OF_MANY)), [])
    return None


def for_earley(rules: CoreRules, start: str, kept: Collection[str]) -> Proved:
    """Lark's dynamic lexer tries every token, but only one end for each."""
    grammar = token_grammar(rules, start, kept, 0, _allowing(SEARCH).spend)
    lexer = Lexer(grammar, _allowing(ONE_PROOF))
    sizes = solve(grammar.parts, 0, written_size)
    small = [t for t in grammar.terminals if written_size(t.text, sizes) <= _LARGEST_TOKEN]
    whole = {s[0] for head, s in grammar.productions if head in kept and len(s) == 1}
    with suppress(LimitError):
        lexer.settle_alone(small)
        lexer.budget = _allowing(_ONE_OF_MANY)
        rest = [token for token in small if (token, token) not in lexer.settled]
        for is_whole in (True, False):  # The texts of kept rules matter most.
            list(lexer.settle((token, token) for token in rest if (token in whole) is is_whole))
    lexer.budget = _allowing(SEARCH)  # For writing out what was settled.
    unsure = [token for token in grammar.terminals if (token, token) not in lexer.settled]
    sure = (token for token in grammar.terminals if token not in unsure)
    return Proved(grammar, {token: lexer.lookahead(token) for token in sure}, unsure)


def for_greedy_lexer(rules: CoreRules, start: str) -> TokenGrammar | None:
    """For Earley behind a lexer with no lookahead, as in llguidance."""
    budget = _allowing(_ONE_OF_MANY)
    spend = budget.spend
    with suppress(ConflictError, LimitError):
        grammar = token_grammar(rules, start, (), _MOST_CALLS_INLINED, spend, shares_tokens=True)
        if len(grammar.owners) <= 1:  # One token at most, which only the end of the input follows.
            return grammar
        states = _without_conflicts(grammar, parser_states(grammar, spend, is_canonical=True))
        if not Lexer(grammar, budget).overruns(pair for state in states for pair in _pairs(state)):
            return grammar
    return None


def _pairs(state: ParserState) -> list[tuple[Terminal, Terminal]]:
    tokens = list(filter(None, state.actions))
    return list(product(tokens, tokens))


def _without_conflicts(grammar: TokenGrammar, states: list[ParserState]) -> list[ParserState]:
    for path, actions in states:
        for token, productions in actions.items():
            if len(productions) > 1:
                owners = [grammar.owners[head] for head, _ in productions]
                text = _example(grammar, [token] if token else [])
                raise ConflictError(_example(grammar, path), text, owners)
    return states


def _example(grammar: TokenGrammar, symbols: Sequence[Symbol]) -> str:
    def spelt(symbol: Symbol) -> Core:
        if isinstance(symbol, Terminal):
            return symbol.text
        return Reference(helper_key("rule", symbol))

    heads = {helper_key("rule", k): helper(body) for k, body in grammar.as_rules(spelt).items()}
    known = solve(grammar.parts | heads, None, shortest_text)
    return shortest_text(sequence(map(spelt, symbols)), known) or ""
