"""A grammar over tokens, in plain BNF.

Kept rules stay, and enough others to break every nesting. Each becomes a *transition network*,
whose arcs are a regular text and then a call, and that is written out left-recursively.

In JSON, `ws` stands on both sides of each bracket and of each comma, so a blank between them could
be in either token. Without the inner one the language is the same, and each token has one end.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple, assert_never

from abnf_lark.errors import GrammarError
from abnf_lark.lower.recursion import non_empty, recursion_to_loops
from abnf_lark.model.analysis import first_values, shortest, shortest_lengths, uses
from abnf_lark.model.characters import WHITE_SPACE, intersection, is_subset
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
    alternatives,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.graph import components, cycles, equivalent_states, reachable
from abnf_lark.model.rules import CoreRule, CoreRules, helper_key
from abnf_lark.model.traversal import inlined, references, walk

START, END = 0, -1
_DEEPEST_INLINED = 20


@dataclass(frozen=True, slots=True)
class _Call(Literal):
    """A call of a rule that stays a rule. To the passes it is one more terminal."""

    key: str = ""


class Arc(NamedTuple):
    source: int
    text: Core
    call: str | None
    """`None` for the text that ends the rule."""
    target: int


class TransitionNetwork(NamedTuple):
    arcs: dict[str, list[Arc]]
    parts: dict[str, CoreRule]
    """The regular rules that texts refer to."""


_Texts = dict[tuple[int, int], Core]
"""What can stand between two calls, or the start or the end, with no other call in it."""


def transition_network(
    rules: CoreRules,
    start: str,
    kept: Collection[str],
    most_inlined: int,
    spend: Callable[[int], None],
) -> TransitionNetwork:
    """A hidden rule with calls in it is spelt out where it is used, if it has few enough."""
    called = {start, *kept}
    rules = recursion_to_loops(_as_calls(rules, called))
    while groups := cycles(graph := uses(rules)):
        nearest_first = reachable(sorted(called & rules.keys()), graph.__getitem__)
        spend(20 * len(rules))
        called |= {min(group, key=[*nearest_first, *group].index) for group in groups}
        rules = recursion_to_loops(_as_calls(rules, called))
    sizes: dict[str, int] = {}
    depths: dict[str, int] = {}
    for key in (key for group in components(uses(rules)) for key in group):
        inner = [part.name for part in references(rules[key].body) if sizes.get(part.name)]
        calls = sum(isinstance(part, _Call) for part in walk(rules[key].body))
        sizes[key] = calls + sum(1 if name in called else sizes[name] for name in inner)
        depths[key] = 1 + max((depths[name] for name in inner if name not in called), default=0)
        if sizes[key] > most_inlined or depths[key] > _DEEPEST_INLINED:
            called.add(key)
    rules = _as_calls(rules, called)
    arcs: dict[str, list[Arc]] = {}
    pending = [start]
    for key in pending:
        if key not in arcs:
            arcs[key] = _Speller(rules, sizes, spend).arcs(rules[key].body)
            pending += (arc.call for arc in arcs[key] if arc.call)
    parts = {key: rule for key, rule in rules.items() if not sizes.get(key) and key not in called}
    return TransitionNetwork(arcs, parts)


def _as_calls(rules: CoreRules, called: Collection[str]) -> dict[str, CoreRule]:
    calls: dict[str, Core] = {key: _Call((), key=key) for key in called}
    return {key: rule.with_body(inlined(rule.body, calls)) for key, rule in rules.items()}


def either(texts: Iterable[Core]) -> Core:
    options: list[Core] = [*dict.fromkeys(o for text in texts for o in alternatives(text))]
    if EMPTY in options and len(options) > 1:
        return repeat(choice(option for option in options if option != EMPTY), 0, 1)
    return choice(options)


class _Speller:
    """Glushkov's construction, with calls for positions and texts on the edges."""

    def __init__(
        self, rules: CoreRules, sizes: dict[str, int], spend: Callable[[int], None]
    ) -> None:
        self._rules, self._sizes, self._spend = rules, sizes, spend
        self._calls: dict[int, str] = {}

    def arcs(self, body: Core) -> list[Arc]:
        texts = self._texts(body)
        return [Arc(p, text, self._calls.get(q), q) for (p, q), text in texts.items()]

    def _has_calls(self, part: Core) -> bool:
        has_own = any(isinstance(each, _Call) for each in walk(part))
        return has_own or any(self._sizes.get(each.name) for each in references(part))

    def _texts(self, part: Core) -> _Texts:
        if not self._has_calls(part):
            return {} if part == NOTHING else {(START, END): part}
        match part:
            case _Call(key=key):
                self._calls[position := len(self._calls) + 1] = key
                return {(START, position): EMPTY, (position, END): EMPTY}
            case Reference(name):
                return self._texts(self._rules[name].body)
            case Alternation(items):
                return self._merged(map(self._texts, items))
            case Concatenation(items):
                return reduce(self._joined, map(self._texts, items), {(START, END): EMPTY})
            case Repetition():
                return self._repeated(part)
            case Permutation() | Literal() | CharacterSet():
                raise GrammarError("elements that come in any order cannot be cut into tokens")
        assert_never(part)

    def _repeated(self, part: Repetition[Core]) -> _Texts:
        texts: _Texts = {(START, END): EMPTY}
        if part.max is None:
            texts = self._looped(self._texts(part.item), is_optional=not part.min)
        for _ in range(0 if part.max is None else part.max - part.min):
            longer = self._joined(self._texts(part.item), texts)
            texts = self._merged([longer, {(START, END): EMPTY}])
        for _ in range(part.min - 1 if part.max is None else part.min):
            texts = self._joined(self._texts(part.item), texts)
        return texts

    def _merged(self, options: Iterable[_Texts]) -> _Texts:
        merged: _Texts = {}
        for texts in options:
            self._spend(3 * len(texts))
            for edge, text in texts.items():
                merged[edge] = either([merged[edge], text]) if edge in merged else text
        return merged

    def _joined(self, first: _Texts, second: _Texts) -> _Texts:
        lasts = [(p, text) for (p, q), text in first.items() if q == END]
        firsts = [(q, text) for (p, q), text in second.items() if p == START]
        self._spend(20 * len(lasts) * len(firsts))
        across = {(p, q): sequence([one, other]) for p, one in lasts for q, other in firsts}
        inside = {edge: text for edge, text in first.items() if edge[1] != END}
        return self._merged([inside, across, {e: t for e, t in second.items() if e[0] != START}])

    def _looped(self, once: _Texts, *, is_optional: bool) -> _Texts:
        plain = once.pop((START, END), NOTHING)
        around = {(START, END): repeat(plain, 0, None)}
        lasts = {edge: text for edge, text in once.items() if edge[1] == END}
        firsts = {edge: text for edge, text in once.items() if edge[0] == START}
        again = self._joined(self._joined(lasts, around), firsts)
        whole = self._joined(self._joined(around, once), around)
        through = repeat(plain, 0 if is_optional else 1, None)
        return self._merged([whole, again, {} if through == NOTHING else {(START, END): through}])


_LEFT, _RIGHT = 0, -1


def without_shared_blanks(
    network: TransitionNetwork, start: str
) -> tuple[TransitionNetwork, set[str]]:
    """Also gives the rules whose matches may now have less white space."""
    arcs, parts = network
    texts = [s.text for each in arcs.values() for s in each] + [r.body for r in parts.values()]
    changed: set[str] = set()
    for blank in dict.fromkeys(p for text in texts for p in walk(text) if _is_blank(p)):
        for side in (_LEFT, _RIGHT):
            for key in _covered(arcs, parts, start, blank, side):
                trim = partial(_trimmed, parts=parts, blank=blank, side=side)
                trimmed = [
                    s._replace(text=trim(s.text)) if _is_at(s, side) else s for s in arcs[key]
                ]
                changed |= {key} if trimmed != arcs[key] else set()
                arcs = arcs | {key: trimmed}
    return TransitionNetwork(arcs, parts), changed


def _is_blank(part: Core) -> bool:
    if not isinstance(part, Repetition) or (part.min, part.max) != (0, None):
        return False
    item = part.item
    return isinstance(item, CharacterSet) and is_subset(item.ranges, WHITE_SPACE)


def _is_at(arc: Arc, side: int) -> bool:
    return arc.source == START if side == _LEFT else arc.target == END


def _covered(
    arcs: dict[str, list[Arc]], parts: CoreRules, start: str, blank: Core, side: int
) -> list[str]:
    """The rules that have the blank beside them, on that side, wherever they are called."""
    exposed = {start}
    through: list[tuple[str, str]] = []
    for owner, own in arcs.items():
        calls = {arc.target: arc.call for arc in own}
        for arc in own:
            call = arc.call if side == _LEFT else calls.get(arc.source)
            if call and not _has_edge(arc.text, parts, blank, ~side):
                if arc.text == EMPTY and _is_at(arc, side):
                    through.append((owner, call))
                else:
                    exposed.add(call)
    while more := {call for owner, call in through if owner in exposed} - exposed:
        exposed |= more
    return [key for key in arcs if key not in exposed]


def _has_edge(text: Core, parts: CoreRules, blank: Core, side: int) -> bool:
    match text:
        case Reference(name):
            return _has_edge(parts[name].body, parts, blank, side)
        case Alternation(items):
            return all(_has_edge(item, parts, blank, side) for item in items)
        case Concatenation(items) if items:
            return _has_edge(items[side], parts, blank, side)
        case Concatenation() | Permutation() | Repetition() | Literal() | CharacterSet():
            return text == blank
    assert_never(text)


def _trimmed(text: Core, parts: CoreRules, blank: Core, side: int) -> Core:
    match text:
        case Reference(name):
            body = _trimmed(parts[name].body, parts, blank, side)
            return text if body == parts[name].body else body
        case Alternation(items):
            trimmed = tuple(_trimmed(item, parts, blank, side) for item in items)
            return text if trimmed == items else either(trimmed)
        case Concatenation(items) if items:
            inner = list(items)
            inner[side] = _trimmed(inner[side], parts, blank, side)
            if inner[side] == EMPTY:
                return _trimmed(sequence(inner), parts, blank, side)
            return text if inner[side] == items[side] else sequence(inner)
        case Concatenation() | Permutation() | Repetition() | Literal() | CharacterSet():
            return EMPTY if text == blank else text
    assert_never(text)


_MOST_OPTIONS_INLINED = 16


@dataclass(frozen=True, eq=False)
class Terminal:
    text: Core
    """Never empty."""
    owner: str
    whole: Core | None = None
    """Its text with the blanks around it, if those are left out of `text`."""


GrammarSymbol = Terminal | str


class Production(NamedTuple):
    head: str
    symbols: tuple[GrammarSymbol, ...]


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

    def as_rules(self, spelt: Callable[[GrammarSymbol], Core]) -> dict[str, Core]:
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
    written_out = transition_network(rules, start, kept, most_inlined, spend)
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
            symbols: list[GrammarSymbol] = [] if source == START else [helper_key(key, source)]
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
