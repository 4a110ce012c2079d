"""Token grammars that are proved exact for a kind of parser, within a budget.

For LALR the proof is: no conflict of either kind, and at each token of a valid input, no other
token of that parser state matches and this one has no other end. So the parser follows every
derivation, and the kept nodes can only be those of `parse`.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, product
from typing import NamedTuple

from abnf_lark.errors import LimitError
from abnf_lark.export.tokens.grammar import Symbol, Terminal, TokenGrammar, token_grammar
from abnf_lark.export.tokens.lalr import ParserState, parser_states
from abnf_lark.export.tokens.lexer import Lexer, Pair
from abnf_lark.limits import Budget, allowing
from abnf_lark.model.algebra import sequence
from abnf_lark.model.analysis import first_values, self_embedding, shortest_text, solve
from abnf_lark.model.characters import WHITE_SPACE, intersection
from abnf_lark.model.expressions import Core, Reference
from abnf_lark.model.rules import CoreRules, helper, helper_key

# In steps of work, which take about a microsecond.
ONE_PROOF, SEARCH = 2_000_000, 6_000_000
_ONE_OF_MANY = 500_000
MOST_CALLS_INLINED = 40
_Cores = Mapping[Terminal, Terminal]
"""For each token that matters, the one that stands for it in the lexer's proof."""


class ConflictError(Exception):
    """After `before`, the parser cannot tell what to do with `text`."""

    def __init__(self, before: str, text: str, rules: Sequence[str]) -> None:
        self.before, self.text, self.rules = before, text, list(dict.fromkeys(rules))


class Proved(NamedTuple):
    grammar: TokenGrammar
    lookaheads: dict[Terminal, Core]
    priorities: Mapping[Terminal, int] = {}
    as_patterns: Collection[Terminal] = ()
    """Strings that a pattern beside them matches too. Lark would let that one stand in for them."""
    unsure: Collection[Terminal] = ()
    """The tokens on which `re` could backtrack for long."""
    rewritten: Mapping[Terminal, Core] = {}
    """The texts to write, where they are not the tokens' own."""


def for_lalr(
    rules: CoreRules, start: str, kept: Collection[str], budget: Budget | None = None
) -> Proved:
    """Raises a `ConflictError`, or a `LimitError` past the budget."""
    budget = budget or allowing(ONE_PROOF)
    cut = partial(token_grammar, rules, start, kept, MOST_CALLS_INLINED, budget.spend)
    with suppress(ConflictError):
        return _proved(cut(shares_tokens=True), budget)
    return _proved(cut(), budget)


def _proved(grammar: TokenGrammar, budget: Budget) -> Proved:
    states, lexer = parser_states(grammar, budget.spend), Lexer(grammar, budget)
    for conflict in chain(
        parser_conflicts(grammar, states), lexer_conflicts(grammar, states, lexer)
    ):
        raise conflict
    lookaheads = {token: lexer.lookahead(token) for token in grammar.terminals}
    return Proved(grammar, lookaheads, lexer.priorities, lexer.embedded(pairs_in(states)))


def parser_conflicts(grammar: TokenGrammar, states: list[ParserState]) -> Iterator[ConflictError]:
    for path, actions in states:
        for token, productions in actions.items():
            if len(productions) > 1:
                owners = [grammar.owners[head] for head, _ in productions]
                text = _example(grammar, [token] if token else [])
                yield ConflictError(_example(grammar, path), text, owners)


def lexer_conflicts(
    grammar: TokenGrammar, states: list[ParserState], lexer: Lexer, cores: _Cores | None = None
) -> Iterator[ConflictError]:
    """Those that no lookahead settles."""
    homes, tokens = pairs_in(states[::-1], cores), {c: t for t, c in (cores or {}).items()}

    def owner(core: Terminal, state: ParserState) -> str:
        """A string that has no name may be in many rules."""
        if core not in tokens or isinstance(tokens[core].text, Reference):
            return core.owner
        return grammar.owners[state.actions[tokens[core]][-1].head]

    for pair, text in lexer.settle(homes):
        owners = [owner(token, homes[pair]) for token in pair]
        yield ConflictError(_example(grammar, homes[pair].path), text, owners)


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
        batch, budget = pending.pop(), allowing(min(work, _ONE_OF_MANY))
        kept: list[str] = [*(best[1] if best else ()), *batch]
        try:
            best = for_lalr(rules, start, kept, budget), kept
        except (ConflictError, LimitError):
            half = len(batch) // 2
            pending += [batch[half:], batch[:half]] if half else []
        work -= budget.spent
    with suppress(ConflictError, LimitError):
        return best or (for_lalr(rules, start, (), allowing(_ONE_OF_MANY)), [])
    return None


def for_greedy_lexer(rules: CoreRules, start: str) -> TokenGrammar | None:
    """For Earley behind a lexer with no lookahead, as in llguidance."""
    budget = allowing(_ONE_OF_MANY)
    spend = budget.spend
    with suppress(LimitError):
        grammar = token_grammar(rules, start, (), MOST_CALLS_INLINED, spend, shares_tokens=True)
        if len(grammar.owners) <= 1:  # One token at most, which only the end of the input follows.
            return grammar
        states = parser_states(grammar, spend, is_canonical=True)
        pairs = pairs_in(states)
        if not any(parser_conflicts(grammar, states)) and not Lexer(grammar, budget).overruns(
            pairs
        ):
            return grammar
    return None


def pairs_in(states: list[ParserState], cores: _Cores | None = None) -> dict[Pair, ParserState]:
    """The tokens that the lexer has to tell apart, and the last state in which it has to."""
    homes = {}
    for state in states:
        tokens = [token for token in state.actions if token]
        tokens = tokens if cores is None else [cores[token] for token in tokens if token in cores]
        homes.update(dict.fromkeys(product(tokens, tokens), state))
    return homes


def _example(grammar: TokenGrammar, symbols: Sequence[Symbol]) -> str:
    def spelt(symbol: Symbol) -> Core:
        if isinstance(symbol, Terminal):
            return symbol.text
        return Reference(helper_key("rule", symbol))

    heads = {helper_key("rule", k): helper(body) for k, body in grammar.as_rules(spelt).items()}
    known = solve(grammar.parts | heads, None, shortest_text)
    return shortest_text(sequence(map(spelt, symbols)), known) or ""
