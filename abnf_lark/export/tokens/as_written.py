"""Proves an LALR file as it stands: on the productions and terminals that Lark makes of it.

JSON's `ws "[" ws` lets a blank be in either of two tokens, so its tokens are ambiguous. That does
no harm if all such blanks are optional, and no token has another use for one at its start.
Whichever token takes them, the rest can go on. So the proof is about the tokens less those blanks.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import lark

from abnf_lark.export.fragments import Rewriter, takes_longest
from abnf_lark.export.lark_rules import with_endings
from abnf_lark.export.tokens.grammar import GrammarSymbol, Production, Terminal, TokenGrammar
from abnf_lark.export.tokens.lexer import Lexer, Pair
from abnf_lark.export.tokens.proof import (
    ConflictError,
    ParserState,
    ending_for,
    lexer_conflicts,
    pairs_in,
    parser_conflicts,
    parser_states,
    string_in,
)
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.analysis import first_values, shortest, shortest_lengths
from abnf_lark.model.characters import WHITE_SPACE, intersection, is_subset, terminal_sets, union
from abnf_lark.model.expressions import (
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Ranges,
    Reference,
    Repetition,
    elements,
    repeat,
    sequence,
)
from abnf_lark.model.following import is_one
from abnf_lark.model.rules import CoreRules, helper, helper_key
from abnf_lark.model.traversal import rewrite
from abnf_lark.notation.lark import Form, LarkTerminal, described, form_of, lark_source
from abnf_lark.read.regex import read_regex

_TOP, _MAYBE_BLANKS = helper_key("top"), helper_key("blanks")
_DEEPEST_LOOKAHEAD = 2
"""A deeper one is too long to review."""


class Verdict(NamedTuple):
    rules: CoreRules
    """With the lookaheads that they need."""
    conflicts: list[ConflictError]
    shares_blanks: bool = False


def prove(rules: CoreRules, starts: Sequence[str], budget: Budget, *, finds_all: bool) -> Verdict:
    """Unless it `finds_all`, it stops at the parser's conflicts, or at the lexer's first."""
    grammar, sizes = _compiled(rules, starts)
    states = parser_states(grammar, budget.spend)
    if (conflicts := list(parser_conflicts(grammar, states))) and not finds_all:
        return Verdict(rules, conflicts)
    whole = {token: token for token in grammar.terminals}
    inner, cores = _without_blanks(grammar, states, sizes) or (grammar, whole)
    lexer = Lexer(inner, budget, _DEEPEST_LOOKAHEAD)
    lexer.narrow(_befores(states, cores))
    conflicts += islice(lexer_conflicts(grammar, states, lexer, cores), None if finds_all else 1)
    embedded = lexer.embedded(pairs_in(states, cores))
    marked = {*embedded, *filter(lexer.levels.get, lexer.levels)}
    needy = {t: core for t, core in cores.items() if core in marked or lexer.priorities[core]}
    if conflicts and not finds_all:
        return Verdict(rules, conflicts)
    if (named := _with_names(rules, {string_in(t.text, rules) for t in needy})) != rules:
        return prove(named, starts, budget, finds_all=finds_all)
    result, endings = dict(rules), {}
    for token, core in needy.items():
        rule = rules[token.owner]
        if not isinstance(rule, LarkTerminal):
            conflicts.append(ConflictError("", "", [token.owner]))
            continue
        result[token.owner] = rule = replace(rule, priority=lexer.priorities[core])
        if not lexer.levels[core]:
            pattern = replace(rule, body=string_in(rule.body, rules), form=Form.PATTERN)
            result[token.owner] = pattern if core in embedded else rule
            continue
        ahead = lexer.lookahead(core)
        is_safe = Rewriter(inner.parts).is_within(sequence([token.text, ahead]))
        if not is_safe or (core.whole and _edges(core.whole, rules)[2]):
            conflicts.append(ConflictError("", "", [token.owner]))
        endings[token.owner] = ending_for(ahead, inner.parts)
    return Verdict(with_endings(result, endings), conflicts, inner is not grammar)


def _befores(
    states: list[ParserState], cores: Mapping[Terminal, Terminal]
) -> dict[Pair, set[GrammarSymbol]]:
    """For two tokens, the symbols after which both may come; unless that is unknown for some."""
    found: dict[Pair, set[GrammarSymbol]] = {}
    unknown: set[Pair] = set()
    for state in states:
        last = state.path[-1] if state.path else None
        before = cores.get(last) if isinstance(last, Terminal) else last
        for pair in pairs_in([state], cores):
            if before is None:
                unknown.add(pair)
            else:
                found.setdefault(pair, set()).add(before)
    return {pair: symbols for pair, symbols in found.items() if pair not in unknown}


def _compiled(
    rules: CoreRules, starts: Sequence[str]
) -> tuple[TokenGrammar, dict[GrammarSymbol, int]]:
    """And the length of each token's pattern."""
    text, names = lark_source(rules, starts[0], Limits(), has_our_root=True)
    loaded = lark.Lark(text, start=["start", *(names[key] for key in starts[1:])])
    keys = {name: key for key, name in names.items()}
    patterns = {t.name: t.pattern for t in loaded.terminals if t.name not in loaded.ignore_tokens}
    owners = {"start": starts[0], _TOP: starts[0], **keys}
    for rule in loaded.rules:  # Those that Lark or the writer adds come after their users.
        for symbol in rule.expansion:
            owners.setdefault(symbol.name, owners.get(rule.origin.name, starts[0]))

    @cache
    def symbol_for(name: str) -> GrammarSymbol:
        if name not in patterns:
            return name
        if name in keys:
            return Terminal(Reference(keys[name]), keys[name])
        if (pattern := patterns[name]).type == "str":
            return Terminal(
                Literal(tuple(map(ord, pattern.value)), bool(pattern.flags)), owners[name]
            )
        return Terminal(read_regex(pattern.to_regexp()), owners[name])

    productions = [
        Production(str(rule.origin.name), tuple(symbol_for(each.name) for each in rule.expansion))
        for rule in loaded.rules
    ]
    for number, name in enumerate(loaded.options.start):  # As if a token chose the start.
        chooser = [Terminal(Literal((number,)), starts[0])] if starts[1:] else []
        productions.append(Production(_TOP, (*chooser, name)))
    symbols = dict.fromkeys(symbol for _, row in productions for symbol in row)
    terminals = [symbol for symbol in symbols if isinstance(symbol, Terminal)]
    parts = {key: rule for key, rule in rules.items() if form_of(rule)}
    heads = {head: owners.get(head, starts[0]) for head, _ in productions}
    sizes = {symbol_for(name): len(pattern.value) for name, pattern in patterns.items()}
    return TokenGrammar(_TOP, productions, heads, terminals, parts, set()), sizes


def _with_names(rules: CoreRules, texts: Collection[Core]) -> CoreRules:
    """Each of those strings and classes becomes a terminal wherever a rule has it."""
    wanted = {_identity(text) for text in texts}
    result = dict(rules)

    def named(part: Core) -> Core:
        if not isinstance(part, Literal | CharacterSet) or _identity(part) not in wanted:
            return part
        key = helper_key("named", _identity(part))
        result.setdefault(key, LarkTerminal(described(part, rules), part))
        return Reference(key, at=part.at)

    for key, rule in rules.items():
        if not isinstance(rule, LarkTerminal):
            result[key] = rule.with_body(rewrite(rule.body, named))
        elif rule.form is Form.STRING and _identity(rule.body) in wanted:
            result[key] = replace(rule, form=Form.COMPOSED)
    return result


def _identity(text: Core) -> object:
    items = elements(text)
    leaves = [item for item in items if isinstance(item, Literal | CharacterSet)]
    sets = tuple(union([ranges]) for leaf in leaves for ranges in terminal_sets(leaf))
    return sets if len(leaves) == len(items) else text


def _without_blanks(
    grammar: TokenGrammar, states: list[ParserState], sizes: Mapping[GrammarSymbol, int]
) -> tuple[TokenGrammar, dict[Terminal, Terminal]] | None:
    """A grammar in which blanks stand apart, and the rest of each token; if that does no harm."""
    parts, first = grammar.parts, first_values(grammar.parts)
    gaps = {token: run for token in grammar.terminals if (run := _run_in(token.text, parts))}
    edges = {token: _edges(token.text, parts) for token in grammar.terminals if token not in gaps}
    kinds = {run for before, _, after in edges.values() for run in (before, after) if run}
    if len(kinds) != 1 or not kinds.issuperset(gaps.values()):
        return None
    (blanks,), lengths, known = kinds, shortest_lengths(parts), set(grammar.productions)
    for _, text, _ in edges.values():
        if not shortest(text, lengths) or intersection(first(text), blanks):
            return None
    for head, row in grammar.productions:
        shorter = (row[:index] + row[index + 1 :] for index, each in enumerate(row) if each in gaps)
        if not known.issuperset(Production(head, each) for each in shorter):
            return None
    for state in states:  # Of two that can be as long, Lark tries the longer pattern first.
        own = [token for token in state.actions if token and token in gaps]
        leading = (token for token in state.actions if token and token in edges and edges[token][0])
        if own[1:] or any(sizes[token] <= sizes[gap] for token in leading for gap in own):
            return None
    if not all(takes_longest(t.text, parts) for t in grammar.terminals if t in gaps or edges[t][2]):
        return None
    cores = {
        token: Terminal(text, token.owner, token.text) for token, (_, text, _) in edges.items()
    }
    gap = Terminal(repeat(CharacterSet(blanks), 1, None), grammar.owners[_TOP])

    def spelt(symbol: GrammarSymbol) -> list[GrammarSymbol]:
        if isinstance(symbol, str) or symbol in gaps:
            return [symbol if isinstance(symbol, str) else _MAYBE_BLANKS]
        before, _, after = edges[symbol]
        return [*[_MAYBE_BLANKS] * bool(before), cores[symbol], *[_MAYBE_BLANKS] * bool(after)]

    productions = [Production(h, tuple(chain(*map(spelt, row)))) for h, row in grammar.productions]
    productions += Production(_MAYBE_BLANKS, (gap,)), Production(_MAYBE_BLANKS, ())
    owners, tokens = grammar.owners | {_MAYBE_BLANKS: gap.owner}, [*cores.values(), gap]
    return replace(grammar, productions=productions, owners=owners, terminals=tokens), cores


def _edges(text: Core, parts: CoreRules) -> tuple[Ranges, Core, Ranges]:
    """The optional blanks at its start, what is left, and those at its end."""
    if not isinstance(body := string_in(text, parts), Concatenation):
        return (), text, ()
    ends = (body.items[0], body.items[-1])
    before, after = (
        _run_in(e, parts) if isinstance(e, Repetition) and not e.min else () for e in ends
    )
    return before, sequence(body.items[bool(before) : len(body.items) - bool(after)]), after


def _run_in(text: Core, parts: CoreRules) -> Ranges:
    """The blanks of which it is any run, if that is all that it is."""
    if not isinstance(body := string_in(text, parts), Repetition) or body.min > 1:
        return ()
    item = CoreGrammar({**parts, "": helper(body.item)}, ("",)).merged()[""].body
    if body.max is None and isinstance(item, Literal | CharacterSet) and is_one(item):
        return values if is_subset(values := terminal_sets(item)[0], WHITE_SPACE) else ()
    return _run_in(body.item, parts)
