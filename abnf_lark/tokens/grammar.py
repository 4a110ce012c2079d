"""A grammar over tokens, in plain BNF: each rule's automaton, written out left-recursively."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from abnf_lark.model.analysis import first_values, shortest, shortest_lengths
from abnf_lark.model.characters import intersection
from abnf_lark.model.expressions import EMPTY, NOTHING, Expression, Ranges, walk
from abnf_lark.model.rules import Rule, Rules
from abnf_lark.passes.empties import filled
from abnf_lark.tokens.blanks import without_shared_blanks
from abnf_lark.tokens.texts import END, START, Step, either, outline

_MOST_WAYS_INLINED = 16


@dataclass(frozen=True, eq=False)
class Terminal:
    text: Expression
    """Never empty."""
    owner: str


Symbol = Terminal | str


class Production(NamedTuple):
    head: str
    symbols: tuple[Symbol, ...]


@dataclass
class TokenGrammar:
    start: str
    productions: list[Production]
    owners: dict[str, str]
    """For each head, the rule that it is, or is a part of."""
    terminals: list[Terminal]
    parts: dict[str, Rule]
    """The regular rules that terminals are built from."""
    trimmed: set[str]
    """The rules that leave the white space at their edges to their callers."""


def token_grammar(
    rules: Rules,
    start: str,
    kept: Collection[str],
    most_inlined: int,
    spend: Callable[[int], None],
    *,
    shares_tokens: bool = False,
) -> TokenGrammar:
    """For pruned rules with no counted fields. No rule may call `start`.

    The same text is one token before the same call, so that the choice can wait; with
    `shares_tokens`, wherever it stands. Tokens that are apart can have lookaheads of their own.
    """
    (steps, parts), trimmed = without_shared_blanks(
        outline(rules, start, kept, most_inlined, spend), start
    )
    lengths, first_of = shortest_lengths(parts), first_values(parts)

    def non_empty(text: Expression) -> Expression:
        return filled(text, lengths, lambda name: non_empty(parts[name.name].body))

    def split(step: Step) -> Iterator[Step]:
        if (text := non_empty(step.text)) != NOTHING:
            yield step._replace(text=text)
        if not shortest(step.text, lengths):
            yield step._replace(text=EMPTY)

    terminals: dict[object, Terminal] = {}
    productions: list[Production] = []
    owners: dict[str, str] = {}
    for key, own in steps.items():
        written = []
        automaton = _minimal(_deterministic([s for step in own for s in split(step)], spend))
        for source, text, call, target in _joined(automaton, first_of):
            symbols: list[Symbol] = [f"{key}>{source}"] * (source != START)
            if text != EMPTY:
                is_whole = source == START and target == END
                place = None if shares_tokens and not is_whole else (call, call or key)
                symbols.append(terminals.setdefault((text, place), Terminal(text, key)))
            head = key if target == END else f"{key}>{target}"
            written.append(Production(head, (*symbols, *filter(None, [call]))))
        productions += _inlined(written, key)
        owners |= {production.head: key for production in written}
    return TokenGrammar(start, productions, owners, list(terminals.values()), parts, trimmed)


def _deterministic(steps: list[Step], spend: Callable[[int], None]) -> list[Step]:
    """The subset construction, where equal texts count as one symbol."""
    leaving: dict[int, list[Step]] = {}
    for step in steps:
        leaving.setdefault(step.source, []).append(step)
    subsets: list[tuple[int, ...]] = [(START,)]
    numbers = {subsets[0]: START}
    result = []
    for number, subset in enumerate(subsets):
        targets: dict[tuple[Expression, str | None], set[int]] = {}
        for step in (step for source in subset for step in leaving.get(source, ())):
            spend(20 + 5 * sum(1 for _ in walk(step.text)))
            targets.setdefault((step.text, step.call), set()).add(step.target)
        for (text, call), found in targets.items():
            if call and (target := tuple(sorted(found))) not in numbers:
                numbers[target] = len(subsets)
                subsets.append(target)
            result.append(Step(number, text, call, numbers[tuple(sorted(found))] if call else END))
    return result


def _minimal(steps: list[Step]) -> list[Step]:
    """States with the same future become one (Moore)."""
    blocks = {END: END, START: START} | {step.target: 1 for step in steps if step.call}
    while True:
        futures: dict[int, set[object]] = {state: set() for state in blocks}
        for source, text, call, target in steps:
            futures[source].add((text, call, blocks[target]))
        firsts: dict[object, int] = {}
        finer = {s: firsts.setdefault((blocks[s], frozenset(futures[s])), s) for s in blocks}
        if len(firsts) == len(set(blocks.values())):
            kept = (step for step in steps if finer[step.source] == step.source)
            return list(dict.fromkeys(step._replace(target=finer[step.target]) for step in kept))
        blocks = finer


def _joined(steps: list[Step], first_of: Callable[[Expression], Ranges]) -> list[Step]:
    """Texts between the same two states become one if they can start alike, as they may overlap."""
    groups: dict[object, list[Step]] = {}
    for step in steps:
        rivals = groups.setdefault((step.source, step.call, step.target), [])
        alike = [each for each in rivals if intersection(first_of(each.text), first_of(step.text))]
        rivals[:] = [each for each in rivals if each not in alike]
        rivals.append(step._replace(text=either(each.text for each in [*alike, step])))
    return [step for rivals in groups.values() for step in rivals]


def _inlined(productions: list[Production], key: str) -> list[Production]:
    """A state that is no loop needs no rule of its own, and then the parser need not reduce it."""
    for state in dict.fromkeys(head for head, _ in productions if head != key):
        ways = [symbols for head, symbols in productions if head == state]
        users = [symbols for _, symbols in productions if symbols[:1] == (state,)]
        is_cheap = len(ways) * len(users) <= max(_MOST_WAYS_INLINED, len(ways) + len(users))
        if is_cheap and all(way[:1] != (state,) for way in ways):
            productions = [
                Production(head, (*way, *symbols[1:]) if symbols[:1] == (state,) else symbols)
                for head, symbols in productions
                if head != state
                for way in (ways if symbols[:1] == (state,) else [()])
            ]
    return sorted(dict.fromkeys(productions), key=lambda production: production.head != key)
