"""Token grammars that are proved exact for a kind of parser, and their rules for the emitters.

For LALR the proof is: no conflict of either kind, and at each token of a valid input, no other
token of that parser state matches and this one has no other end. So the parser follows every
derivation, and the kept nodes can only be those of `parse`. The LALR(1) automaton (DeRemer, 1969)
is built here, because Lark's own settles some conflicts without a word.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain, product
from typing import NamedTuple

from abnf_lark.automata.ambiguity import Growth
from abnf_lark.errors import LimitError
from abnf_lark.export.fragments import Rewriter
from abnf_lark.export.tokens.grammar import (
    GrammarSymbol,
    Production,
    Terminal,
    TokenGrammar,
    token_grammar,
)
from abnf_lark.export.tokens.lexer import Lexer, Pair
from abnf_lark.limits import Budget, Limits, allowing
from abnf_lark.model.analysis import (
    first_values,
    reached_from,
    rules_of,
    self_embedding,
    shortest,
    shortest_lengths,
    shortest_text,
    solve,
    values_of,
)
from abnf_lark.model.characters import (
    ALL_CODE_POINTS,
    AT_END,
    WHITE_SPACE,
    complement,
    intersection,
)
from abnf_lark.model.expressions import (
    EMPTY,
    CharacterSet,
    Core,
    Literal,
    Reference,
    alternatives,
    sequence,
)
from abnf_lark.model.rules import CoreRule, CoreRules, Origin, helper, helper_key
from abnf_lark.model.traversal import inlined, rewrite
from abnf_lark.notation.lark import Form, LarkTerminal, described, for_lark, form_of, ranked
from abnf_lark.notation.regex import class_pattern, rule_patterns

_Item = tuple[int, int]
"""A production's number, and how much of it has been read."""
_Lookaheads = dict[_Item, set[Terminal | None]]
"""`None` is the end of the input."""


class ParserState(NamedTuple):
    path: tuple[GrammarSymbol, ...]
    """The fewest symbols that lead here."""
    actions: dict[Terminal | None, list[Production]]
    """For each token that can come next: the productions that it ends, and one that reads it."""


def parser_states(
    grammar: TokenGrammar, spend: Callable[[int], None], *, is_canonical: bool = False
) -> list[ParserState]:
    """Canonical LR(1) merges no states, so each has only tokens that can really come next."""
    productions = grammar.productions
    by_head: dict[GrammarSymbol, list[int]] = {}
    for number, (head, _) in enumerate(productions):
        by_head.setdefault(head, []).append(number)
    first_of = _first_sets(grammar)

    def closure(kernel: _Lookaheads) -> _Lookaheads:
        items = {item: set(tokens) for item, tokens in kernel.items()}
        pending = list(items)
        while pending:
            number, dot = item = pending.pop()
            symbols = productions[number].symbols
            if called := by_head.get(symbols[dot]) if dot < len(symbols) else None:
                spend(2 * len(called))
                first, can_be_empty = first_of(symbols[dot + 1 :])
                tokens = first | items[item] if can_be_empty else first
                for inner in called:
                    if (inner, 0) not in items or not tokens <= items[inner, 0]:
                        items.setdefault((inner, 0), set()).update(tokens)
                        pending.append((inner, 0))
        return items

    start: _Lookaheads = {(number, 0): {None} for number in by_head.get(grammar.start, ())}

    def identity(kernel: _Lookaheads) -> Hashable:
        return frozenset((i, frozenset(t) if is_canonical else None) for i, t in kernel.items())

    kernels = {identity(start): start}
    paths: dict[Hashable, tuple[GrammarSymbol, ...]] = {identity(start): ()}
    closures: dict[Hashable, _Lookaheads] = {}
    stale = dict.fromkeys(kernels)
    while stale:
        del stale[core := next(iter(stale))]
        closures[core] = closure(kernels[core])
        onward: dict[GrammarSymbol, _Lookaheads] = {}
        for (number, dot), tokens in sorted(closures[core].items()):
            for symbol in productions[number].symbols[dot : dot + 1]:
                onward.setdefault(symbol, {})[number, dot + 1] = tokens
        for symbol, kernel in onward.items():
            spend(5 * len(kernel))
            paths.setdefault(after := identity(kernel), (*paths[core], symbol))
            known = kernels.setdefault(after, {})
            for item, tokens in kernel.items():
                if item not in known or not tokens <= known[item]:
                    known.setdefault(item, set()).update(tokens)
                    stale[after] = None

    order = {token: index for index, token in enumerate([*grammar.terminals, None])}
    states = []
    for core, items in closures.items():
        shifts: dict[Terminal | None, Production] = {}
        actions: dict[Terminal | None, list[Production]] = {}
        for (number, dot), tokens in sorted(items.items()):
            production = productions[number]
            if dot == len(production.symbols):
                for token in tokens:
                    actions.setdefault(token, []).append(production)
            elif isinstance(symbol := production.symbols[dot], Terminal):
                shifts.setdefault(symbol, production)
        for token, production in shifts.items():
            actions.setdefault(token, []).append(production)
        in_order = {token: actions[token] for token in sorted(actions, key=order.__getitem__)}
        states.append(ParserState(paths[core], in_order))
    return states


def _first_sets(
    grammar: TokenGrammar,
) -> Callable[[tuple[GrammarSymbol, ...]], tuple[set[Terminal | None], bool]]:
    """Gives the tokens that some symbols can start with, and whether they can be empty."""
    numbers = {token: number for number, token in enumerate(grammar.terminals)}

    def spelt(symbol: GrammarSymbol) -> Core:
        return Literal((numbers[symbol],)) if isinstance(symbol, Terminal) else Reference(symbol)

    rules = {head: helper(body) for head, body in grammar.as_rules(spelt).items()}
    first, lengths = first_values(rules), shortest_lengths(rules)

    @cache
    def first_of(symbols: tuple[GrammarSymbol, ...]) -> tuple[set[Terminal | None], bool]:
        run = sequence(map(spelt, symbols))
        tokens = {token for low, high in first(run) for token in grammar.terminals[low : high + 1]}
        return {*tokens}, not shortest(run, lengths)

    return first_of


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


def _example(grammar: TokenGrammar, symbols: Sequence[GrammarSymbol]) -> str:
    def spelt(symbol: GrammarSymbol) -> Core:
        if isinstance(symbol, Terminal):
            return symbol.text
        return Reference(helper_key("rule", symbol))

    heads = {helper_key("rule", k): helper(body) for k, body in grammar.as_rules(spelt).items()}
    known = solve(grammar.parts | heads, None, shortest_text)
    return shortest_text(sequence(map(spelt, symbols)), known) or ""


_WORK = 500_000
"""For each token."""


def safe_for_re(proved: Proved) -> Proved:
    """With tokens on which `re` cannot backtrack for long. One that has no such form is unsure."""
    grammar, lookaheads = proved.grammar, proved.lookaheads
    rewriter = Rewriter(grammar.parts, work=_WORK)
    texts = {
        token: _made_safe(rewriter, token.text, lookaheads.get(token, EMPTY))
        for token in grammar.terminals
    }
    safe = {token: pair for token, pair in texts.items() if pair}
    return Proved(
        replace(grammar, parts=rewriter.rules),
        {token: ahead for token, (_, ahead) in safe.items()},
        proved.priorities,
        proved.as_patterns,
        [token for token in grammar.terminals if token not in safe],
        {token: text for token, (text, _) in safe.items()},
    )


def token_rules(proved: Proved, named: CoreRules, kept: Collection[str]) -> dict[str, CoreRule]:
    """`named` are the rules that it was made from."""
    grammar, lookaheads, priorities, as_patterns, _, rewritten = proved
    parts = grammar.parts
    keys = {token: helper_key("token", number) for number, token in enumerate(grammar.terminals)}

    def spelt(symbol: GrammarSymbol) -> Core:
        return Reference(keys[symbol] if isinstance(symbol, Terminal) else symbol)

    rules = {}
    for head, body in grammar.as_rules(spelt).items():
        owner = named[grammar.owners.get(head, head)]
        origin = Origin.HELPER if owner.origin is Origin.HELPER else Origin.OWN
        if head in kept or head == grammar.start:
            rules[head] = replace(owner, body=body, origin=origin, remarks=())
        else:
            rules[head] = helper(body, owner.name)
    for token, key in keys.items():
        name, text = named[token.owner].name, rewritten.get(token, token.text)
        if isinstance(text, Reference):
            name, text = (
                name if token.owner in kept else parts[text.name].name,
                parts[text.name].body,
            )
        elif isinstance(text, Literal | CharacterSet) and token.owner not in kept:
            name = described(text, parts)
        ending = ending_for(lookaheads.get(token, EMPTY), parts)
        form = Form.PATTERN if token in as_patterns and not ending else Form.COMPOSED
        body = string_in(text, parts) if form is Form.PATTERN else rewrite(text, as_part)
        rules[key] = LarkTerminal(name, body, at=named[token.owner].at, form=form, ending=ending)
        rules[key] = ranked(rules[key], priorities.get(token, 0))
    for key, rule in parts.items():
        rules[helper_key(key, "part")] = LarkTerminal(rule.name, rewrite(rule.body, as_part))
    return reached_from(rules, [grammar.start])


def as_part(part: Core) -> Core:
    return Reference(helper_key(part.name, "part")) if isinstance(part, Reference) else part


def string_in(text: Core, parts: CoreRules) -> Core:
    return string_in(parts[text.name].body, parts) if isinstance(text, Reference) else text


def ending_for(lookahead: Core, parts: CoreRules) -> str:
    """As a pattern."""
    if lookahead == EMPTY:
        return ""
    rules = rules_of(lookahead, parts)
    options = alternatives(lookahead)
    if AT_END in options and all(isinstance(each, CharacterSet) for each in options):
        others = complement(intersection(values_of(rules), ALL_CODE_POINTS))
        return f"(?!{class_pattern(others)})" if others else ""
    return f"(?={rule_patterns(rules, Limits())['']})"


def _made_safe(rewriter: Rewriter, text: Core, ahead: Core) -> tuple[Core, Core] | None:
    """A token and its lookahead, such that `re` takes at most quadratic time on the two."""
    for most in (Growth.QUADRATIC, Growth.UNAMBIGUOUS):
        if (
            (new_text := rewriter.within(text, most))
            and (new_ahead := rewriter.within(ahead, most))
            and rewriter.is_within(sequence([new_text, new_ahead]))
        ):
            return new_text, new_ahead
    return None


def without_text_in(
    rules: CoreRules, silent: Collection[str], tokens: Collection[str]
) -> dict[str, CoreRule]:
    """The `silent` rules, and their helpers, get no text but that of the `tokens`."""

    def helpers(key: str) -> list[str]:
        used = (each for each in result[key].uses if each not in tokens)
        return [k for k in used if rules[k].origin is Origin.HELPER and not form_of(rules[k])]

    result, quiet = dict(rules), list(silent)
    for key in quiet:  # A helper is copied, as a rule that keeps its text may use it too.
        copies = {used: helper_key(used, "quiet") for used in helpers(key) if used not in silent}
        for used, copy in copies.items():
            quiet += [] if copy in result else [copy]
            result.setdefault(copy, rules[used])
        calls: dict[str, Core] = {used: Reference(copy) for used, copy in copies.items()}
        result[key] = result[key].with_body(inlined(result[key].body, calls))
    dropped = {used for key in quiet for used in result[key].uses}
    return {
        key: replace(rule, is_dropped=key in dropped)
        if isinstance(rule, LarkTerminal)
        else replace(for_lark(rule), keeps_all=key not in quiet)
        for key, rule in result.items()
    }
