"""A grammar over tokens, in plain BNF: each rule's automaton, written out left-recursively."""

from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from abnf_lark.export.tokens.blanks import without_shared_blanks
from abnf_lark.export.tokens.texts import END, START, Arc, either, outline
from abnf_lark.lower.nullable import non_empty
from abnf_lark.model.algebra import EMPTY, NOTHING, choice, sequence
from abnf_lark.model.analysis import first_values, shortest, shortest_lengths
from abnf_lark.model.characters import intersection
from abnf_lark.model.expressions import Core, Ranges, Reference
from abnf_lark.model.graph import equivalent_states
from abnf_lark.model.rules import CoreRule, CoreRules, helper_key
from abnf_lark.model.traversal import walk

_MOST_OPTIONS_INLINED = 16


@dataclass(frozen=True, eq=False)
class Terminal:
    text: Core
    """Never empty."""
    owner: str
    whole: Core | None = None
    """Its text with the blanks around it, if those are left out of `text`."""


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
    parts: dict[str, CoreRule]
    """The regular rules that terminals are built from."""
    trimmed: set[str]
    """The rules that leave the white space at their edges to their callers."""

    def as_rules(self, spelt: Callable[[Symbol], Core]) -> dict[str, Core]:
        """The body of each head, given what stands for each symbol."""
        options: dict[str, list[Core]] = {self.start: []}
        for head, symbols in self.productions:
            options.setdefault(head, []).append(sequence(map(spelt, symbols)))
        return {head: choice(each) for head, each in options.items()}


def token_grammar(
    rules: CoreRules,
    start: str,
    kept: Collection[str],
    most_inlined: int,
    spend: Callable[[int], None],
    *,
    shares_tokens: bool = False,
) -> TokenGrammar:
    """No rule may call `start`.

    The same text is one token before the same call, so that the choice can wait; with
    `shares_tokens`, wherever it stands. Tokens that are apart can have lookaheads of their own.
    """
    written_out = outline(rules, start, kept, most_inlined, spend)
    (arcs, parts), trimmed = without_shared_blanks(written_out, start)
    lengths, first_of = shortest_lengths(parts), first_values(parts)

    def of_rule(name: Reference) -> Core:
        return non_empty(parts[name.name].body, lengths, of_rule)

    def split(arc: Arc) -> Iterator[Arc]:
        if (text := non_empty(arc.text, lengths, of_rule)) != NOTHING:
            yield arc._replace(text=text)
        if not shortest(arc.text, lengths):
            yield arc._replace(text=EMPTY)

    terminals: dict[object, Terminal] = {}
    productions: list[Production] = []
    owners: dict[str, str] = {}
    for key, own in arcs.items():
        written = []
        automaton = _minimal(_deterministic([s for arc in own for s in split(arc)], spend))
        for source, text, call, target in _joined(automaton, first_of):
            symbols: list[Symbol] = [] if source == START else [helper_key(key, source)]
            if text != EMPTY:
                is_whole = source == START and target == END
                place = None if shares_tokens and not is_whole else (call, call or key)
                symbols.append(terminals.setdefault((text, place), Terminal(text, key)))
            head = key if target == END else helper_key(key, target)
            written.append(Production(head, (*symbols, *filter(None, [call]))))
        productions += _inlined(written, key)
        owners |= {production.head: key for production in written}
    return TokenGrammar(start, productions, owners, list(terminals.values()), parts, trimmed)


def _deterministic(arcs: list[Arc], spend: Callable[[int], None]) -> list[Arc]:
    """The subset construction, where equal texts count as one symbol."""
    leaving: dict[int, list[Arc]] = {}
    for arc in arcs:
        leaving.setdefault(arc.source, []).append(arc)
    subsets: list[tuple[int, ...]] = [(START,)]
    numbers = {subsets[0]: START}
    result = []
    for number, subset in enumerate(subsets):
        targets: dict[tuple[Core, str | None], set[int]] = {}
        for arc in (arc for source in subset for arc in leaving.get(source, ())):
            spend(20 + 5 * sum(1 for _ in walk(arc.text)))
            targets.setdefault((arc.text, arc.call), set()).add(arc.target)
        for (text, call), found in targets.items():
            if call and (target := tuple(sorted(found))) not in numbers:
                numbers[target] = len(subsets)
                subsets.append(target)
            result.append(Arc(number, text, call, numbers[tuple(sorted(found))] if call else END))
    return result


def _minimal(arcs: list[Arc]) -> list[Arc]:
    kinds = {END: END, START: START} | {arc.target: 1 for arc in arcs if arc.call}
    edges: dict[int, list[tuple[Hashable, int]]] = {state: [] for state in kinds}
    for source, text, call, target in arcs:
        edges[source].append(((text, call), target))
    merged = equivalent_states(kinds, edges)
    kept = (arc for arc in arcs if merged[arc.source] == arc.source)
    return list(dict.fromkeys(arc._replace(target=merged[arc.target]) for arc in kept))


def _joined(arcs: list[Arc], first_of: Callable[[Core], Ranges]) -> list[Arc]:
    """Texts between the same two states become one if they can start alike, as they may overlap."""
    groups: dict[object, list[Arc]] = {}
    for arc in arcs:
        rivals = groups.setdefault((arc.source, arc.call, arc.target), [])
        alike = [each for each in rivals if intersection(first_of(each.text), first_of(arc.text))]
        rivals[:] = [each for each in rivals if each not in alike]
        rivals.append(arc._replace(text=either(each.text for each in [*alike, arc])))
    return [arc for rivals in groups.values() for arc in rivals]


def _inlined(productions: list[Production], key: str) -> list[Production]:
    """A state that is no loop needs no rule of its own, and then the parser need not reduce it."""
    for state in dict.fromkeys(head for head, _ in productions if head != key):
        options = [symbols for head, symbols in productions if head == state]
        users = [symbols for _, symbols in productions if symbols[:1] == (state,)]
        size_now = len(options) + len(users)
        is_cheap = len(options) * len(users) <= max(_MOST_OPTIONS_INLINED, size_now)
        if is_cheap and all(option[:1] != (state,) for option in options):
            productions = [
                Production(head, (*option, *symbols[1:]) if symbols[:1] == (state,) else symbols)
                for head, symbols in productions
                if head != state
                for option in (options if symbols[:1] == (state,) else [()])
            ]
    return sorted(dict.fromkeys(productions), key=lambda production: production.head != key)
