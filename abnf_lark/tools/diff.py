"""Decides for each rule of two grammars whether it still accepts the same.

It goes from the rules that use no others upwards, and compares each pair on the product of their
DFAs. Rules that are known to be the same are opaque symbols, which keeps the automata small. It may
also assume the very rules that it is proving: equal equations have equal solutions. A difference
counts only once an input shows it, that one parser accepts and the other rejects.
"""

import typing
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple, assert_never

from abnf_lark.automata.dfa import Dfa, DfaState, dfa_of
from abnf_lark.automata.regular import Languages, Product
from abnf_lark.automata.scanner import matches
from abnf_lark.engine.inputs import InputAlphabet, Objects, Text
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import parser_spec
from abnf_lark.errors import GrammarError, LimitError
from abnf_lark.limits import Budget, Limits, allowing
from abnf_lark.lower import Alphabet, CoreGrammar, lower
from abnf_lark.model.analysis import (
    ancestors_of,
    keys_with,
    object_names,
    self_embedding,
    shortest_text,
    solve,
    uses,
)
from abnf_lark.model.characters import (
    ALL_CODE_POINTS,
    END_OF_TEXT,
    LAST_CODE_POINT,
    intersection,
    readable,
    terminal_sets,
)
from abnf_lark.model.expressions import (
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Expression,
    Literal,
    Permutation,
    Prose,
    Ranges,
    Reference,
    Repetition,
    repeat,
)
from abnf_lark.model.graph import components, reachable
from abnf_lark.model.rules import (
    CoreRule,
    CoreRules,
    LinkedRules,
    Origin,
    Rule,
    helper,
    helper_key,
    rewrite_rules,
)
from abnf_lark.model.traversal import children, walk
from abnf_lark.read.regex import read_regex
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.tools.generate import Generator

Kind = typing.Literal["same", "changed", "added", "removed", "undecided"]


@dataclass(frozen=True, slots=True)
class Change:
    rule: str
    kind: Kind
    only_old: Any = None
    """A short input that only the old rule accepts, if one was found."""
    only_new: Any = None
    is_inherited: bool = False
    """Whether only the rules that it uses have changed."""


_ANY_TEXT = Repetition(CharacterSet(ALL_CODE_POINTS), 0, None)


class StandIns:
    """Values past the last code point, which stand for prose and for whole rules."""

    def __init__(self) -> None:
        self._values: dict[str, int] = {}
        self.names: dict[int, str] = {}

    def __getitem__(self, name: str) -> CharacterSet:
        value = self._values.setdefault(name, END_OF_TEXT + 1 + len(self._values))
        self.names[value] = name
        return CharacterSet(((value, value),))


class Side:
    def __init__(
        self,
        prefix: str,
        rules: LinkedRules,
        alphabet: InputAlphabet,
        symbols: StandIns,
        limits: Limits,
        linked: Linked | None = None,
    ) -> None:
        """A pattern has no `linked`."""
        self._prefix, self._limits, self._linked, self.alphabet = prefix, limits, linked, alphabet

        def prefixed(part: Expression) -> Expression:
            if isinstance(part, Counted):
                return replace(part, size=prefix + part.size)
            if isinstance(part, Reference):
                return Reference(prefix + part.name)
            return Alphabet(ALL_CODE_POINTS).clipped(part)

        self._written = {prefix + key: rule for key, rule in rewrite_rules(rules, prefixed).items()}
        self.rules = self._lowered(lambda prose: symbols[" ".join(prose.text.split())])
        """Prose is a symbol here, which is the same for the same words."""
        self.unusable = {prefix + key for key in (linked.unusable() if linked else ())}
        self.counting, self.with_prose = map(self._reaching, (Counted, Prose))
        self.nesting = self_embedding(self.rules)
        self._recognizers: dict[str, Recognizer] = {}

    def key_of(self, name: str) -> str | None:
        key = self._linked.find(name) if self._linked else name
        return key and self._prefix + key

    def folds(self, key: str) -> list[str]:
        own = key.removeprefix(self._prefix)
        return [self._prefix + fold for fold in self._linked.folds_for(own)] if self._linked else []

    def accepts(self, key: str, text: str) -> bool:
        """What its parser says."""
        if self._linked and (key in self.counting or self.folds(key)):
            return self._recognizer(key).matches(self.alphabet.data(text))
        return matches(self._least, key, text, Budget(self._limits))

    def rejects(self, key: str, text: str) -> bool:
        """Whatever its prose may mean."""
        if key in self.with_prose and matches(self._most, key, text, Budget(self._limits)):
            return False
        return not self.accepts(key, text)

    def cover(self, key: str) -> list[str]:
        """Texts that take each of its alternatives and bounds."""
        if not self._linked:
            return []
        try:
            generator = Generator(recognizer := self._recognizer(key), 0, as_bytes=False)
            texts = generator.cover(together=False)
        except (GrammarError, LimitError):
            return []
        if codes := self.alphabet.codes:  # Its parser numbers the objects in its own way.
            return ["".join(map(codes.__getitem__, recognizer.alphabet.data(t))) for t in texts]
        return texts

    def contexts(self, key: str, closed: Container[str]) -> Iterator[tuple[str, str, str]]:
        """Each use of a `closed` rule in that rule, between the shortest texts around it."""
        texts = self.shortest_texts
        pending: list[tuple[str, Core, str]] = [("", self._least.nfa.rules[key].body, "")]
        entered = {key}
        for before, part, after in pending:
            match part:
                case Reference(name) if name in closed:
                    yield before, name, after
                case Reference(name):
                    if name not in entered:
                        entered.add(name)
                        pending.append((before, self._least.nfa.rules[name].body, after))
                case Alternation(items):
                    pending += ((before, item, after) for item in items)
                case Concatenation(items) | Permutation(items):
                    inner = [shortest_text(item, texts) or "" for item in items]
                    for index, item in enumerate(items):
                        left, right = "".join(inner[:index]), "".join(inner[index + 1 :])
                        pending.append((before + left, item, right + after))
                case Repetition(item, least):
                    others = shortest_text(repeat(item, max(least - 1, 0), None), texts)
                    pending.append((before, item, (others or "") + after))
                case Literal() | CharacterSet():
                    pass
                case _:
                    assert_never(part)

    @cached_property
    def shortest_texts(self) -> dict[str, str | None]:
        return solve(self._least.nfa.rules, None, shortest_text)

    def _reaching(self, kind: type) -> set[str]:
        return ancestors_of(self._written, keys_with(self._written, kind))

    def _lowered(self, meaning: Callable[[Prose], Expression]) -> CoreRules:
        rules = rewrite_rules(self._written, lambda p: meaning(p) if isinstance(p, Prose) else p)
        return lower(rules, *rules, alphabet=self.alphabet).rules

    @cached_property
    def _least(self) -> Dfa:
        return self._automaton(NOTHING)

    @cached_property
    def _most(self) -> Dfa:
        return self._automaton(_ANY_TEXT)

    def _automaton(self, prose: Core) -> Dfa:
        rules = self._lowered(lambda _: prose)
        return dfa_of(rules, next(iter(rules)), self._limits)

    def _recognizer(self, key: str) -> Recognizer:
        if key not in self._recognizers:
            assert self._linked
            spec = parser_spec(self._linked, key.removeprefix(self._prefix), None, self._limits)
            self._recognizers[key] = Recognizer(spec)
        return self._recognizers[key]


_MOST_EXAMPLES = 12
_WORK_FOR_A_STATE = 1_000
_ROOTS = helper_key("old"), helper_key("new")

Pair = tuple[str, str]
"""A key of the old side, and one of the new."""


class Differences(NamedTuple):
    only: tuple[list[list[Ranges]], list[list[Ranges]]]
    """Some texts that only the first rule matches, and only the second; the shortest first."""
    is_complete: bool
    """If so, an empty list proves that there is none."""

    @property
    def is_same(self) -> bool:
        return self.is_complete and not any(self.only)


def are_identical(rules: CoreRules, pair: Pair, known: set[Pair]) -> bool:
    """Whether they, and all that they use, differ only in names. `known` collects such pairs."""
    pairs = [pair]
    seen, sizes = {pair}, set()
    for old, new in pairs:
        for one, other in zip_longest(walk(rules[old].body), walk(rules[new].body)):
            if _form(one) != _form(other):
                return False
            if isinstance(one, Counted) and isinstance(other, Counted):
                sizes.add((one.size, other.size))
            elif isinstance(one, Reference) and isinstance(other, Reference):
                inner = one.name, other.name
                if inner not in seen and inner not in known:
                    seen.add(inner)
                    pairs.append(inner)
    # A count is that of the latest match of a rule, so that rule must stand in the same places.
    if any((old == size) != (new == other) for size, other in sizes for old, new in seen | known):
        return False
    if not sizes:
        known |= seen
    return True


def _form(part: Core | None) -> object:
    """All that defines it but its parts and the names in it."""
    if isinstance(part, Counted):
        return Counted, part.base
    if isinstance(part, Repetition):
        return part.min, part.max
    if isinstance(part, Literal | CharacterSet):
        return terminal_sets(part)
    return type(part), part and len(children(part))


def differences(
    rules: CoreRules,
    pair: Pair,
    symbols: Mapping[str, Core],
    most_states: int,
    *,
    wants_one: bool = False,
) -> Differences:
    """Inside the two rules, each key of `symbols` is just that one value."""
    cut: dict[str, CoreRule] = {root: rules[key] for root, key in zip(_ROOTS, pair, strict=True)}
    pending = [key for rule in cut.values() for key in rule.uses]
    for key in pending:
        if key not in cut:
            cut[key] = helper(symbols[key]) if key in symbols else rules[key]
            pending += cut[key].uses
    budget = allowing(_WORK_FOR_A_STATE * most_states)
    languages = Languages(CoreGrammar(cut, _ROOTS).merged(_ROOTS), most_states, budget)

    def steps(states: _States) -> Iterator[tuple[int, _States]]:
        # Where one rule alone goes on, the other side has nothing more to learn.
        old, new = (languages.steps(state) if state else {} for state in states)
        wanted = {
            *(old if len(only[0]) < _MOST_EXAMPLES else ()),
            *(new if len(only[1]) < _MOST_EXAMPLES else ()),
        }
        return (
            (bit, (old.get(bit), new.get(bit))) for bit in sorted(wanted, key=order.__getitem__)
        )

    ranges = languages.class_ranges
    order = {bit: _awkwardness(each) for bit, each in ranges.items()}
    only: tuple[list[list[Ranges]], list[list[Ranges]]] = [], []
    product = Product[_States]((languages.start(_ROOTS[0]), languages.start(_ROOTS[1])), steps)
    try:
        for count, states in enumerate(product):
            old, new = (bool(state and languages.accepts(state)) for state in states)
            if old != new and len(found := only[0 if old else 1]) < _MOST_EXAMPLES:
                found.append([ranges[bit] for bit in product.path_to(states)])
            if count > most_states or (wants_one and any(only)):
                return Differences(only, is_complete=False)
    except LimitError:
        return Differences(only, is_complete=False)
    return Differences(only, is_complete=True)


_States = tuple[DfaState | None, DfaState | None]


def _awkwardness(ranges: Ranges) -> tuple[bool, bool, int]:
    """Of two texts that are as short, the one with plainer characters is found first."""
    if ranges[0][0] > LAST_CODE_POINT:
        return False, False, ranges[0][0]
    char = readable(ranges)
    return not " " <= char <= "~", not (char.islower() or char.isdigit()), ord(char)


_FEWEST_STATES, _FEW_STATES, _MANY_STATES = 30, 150, 800
"""For a rule that is known to differ, for any other, and for one that nothing else decides."""
_MOST_TRIED = 300
_FAILURES_ALLOWED = 2
"""Of proofs with many states, which take seconds each."""


def diff(old: Linked, new: Linked, names: Sequence[str], limits: Limits) -> list[Change]:
    if old.root.dialect is not new.root.dialect:
        raise GrammarError(
            "one grammar is ABNF and the other RBNF, so they have no input in common"
        )
    objects = dict.fromkeys([*object_names(old.rules), *object_names(new.rules)])
    alphabet, symbols = Objects(objects) if old.root.dialect.reads_objects else Text(), StandIns()
    first, second = (
        Side(prefix, _rules_of(linked), alphabet, symbols, limits, linked)
        for prefix, linked in (("old ", old), ("new ", new))
    )
    for name in names:
        if not old.find(name):
            new.key_of(name)  # This raises if neither has it.
    own = [linked.rules[key].name for linked in (old, new) for key in linked.own.values()]
    comparison = _Comparison(first, second, symbols, [*own, *names])
    wanted = names or {old.root.fold(name): name for name in own}.values()
    return comparison.changes(list(wanted))


def diff_with_regex(linked: Linked, name: str | None, pattern: str, limits: Limits) -> Change:
    """The rule is the old side, and the pattern the new."""
    if linked.root.dialect.reads_objects:
        raise GrammarError("an RBNF rule matches objects, not text, so no regex is like it")
    name = linked.needed_by(key := linked.key_of(name))[key].name
    alphabet, symbols = Text(), StandIns()
    rule = Side("old ", _rules_of(linked), alphabet, symbols, limits, linked)
    regex = Side("new ", {name: Rule(name, read_regex(pattern))}, alphabet, symbols, limits)
    return _Comparison(rule, regex, symbols, [name]).changes([name])[0]


def _rules_of(linked: Linked) -> LinkedRules:
    return linked.spaced(linked.rules, linked.rules)


class _Comparison:
    def __init__(self, old: Side, new: Side, symbols: StandIns, names: Iterable[str]) -> None:
        self._sides, self._symbols = (old, new), symbols
        self._rules = {**old.rules, **new.rules}
        self._unusable, self._counting = old.unusable | new.unusable, old.counting | new.counting
        self._nesting = old.nesting | new.nesting
        self._pairs: dict[str, Pair] = {}
        """By either key."""
        imported = [_by_unique_name(side.rules) for side in self._sides]
        namesakes = [(key, imported[1].get(name)) for name, key in imported[0].items()]
        for one, other in [*((old.key_of(n), new.key_of(n)) for n in names), *namesakes]:
            if one and other and self._pairs.keys().isdisjoint((one, other)):
                self._pairs[one] = self._pairs[other] = one, other
        self._attempts_left = _FAILURES_ALLOWED
        self._same: set[Pair] = set()
        self._identical: set[Pair] = set()
        self._examples: dict[Pair, list[str | None]] = defaultdict(lambda: [None, None])
        """An input that only the old rule accepts, and one that only the new does."""

    def changes(self, names: list[str]) -> list[Change]:
        keys = [(self._sides[0].key_of(name), self._sides[1].key_of(name)) for name in names]
        graph = {key: [*rule.uses, *self._pairs.get(key, ())] for key, rule in self._rules.items()}
        roots = [key for old, new in keys if old and new for key in (old, new)]
        for group in components({key: graph[key] for key in reachable(roots, graph.__getitem__)}):
            self._decide(list(dict.fromkeys(filter(None, map(self._pairs.get, group)))))
        return [self._change(name, *pair) for name, pair in zip(names, keys, strict=True)]

    def _change(self, name: str, old: str | None, new: str | None) -> Change:
        if not old or not new:
            return Change(self._rules[old or new or ""].name, "removed" if old else "added")
        pair, name = (old, new), self._rules[new].name
        folds = zip_longest(self._sides[0].folds(old), self._sides[1].folds(new))
        if pair in self._same and all(
            one and other and are_identical(self._rules, (one, other), self._identical)
            for one, other in folds
        ):
            return Change(name, "same")
        if pair in self._same:  # The folds differ.
            for side in (0, 1):
                texts = self._sides[side].cover(pair[side])
                for fold in self._sides[side].folds(pair[side]):
                    gap = self._sides[side].shortest_texts[fold] or ""
                    self._try(pair, side, (text[:1] + gap + text[1:] for text in texts))
        kind: Kind = "changed" if self._is_changed(pair) else "undecided"
        is_inherited = pair in self._same or self._is_inherited(pair)
        examples = self._examples[pair]
        if kind == "changed" and not is_inherited and self._uses_a_change(pair):
            examples = self._own_examples(pair) or examples
        data = self._sides[0].alphabet.data
        only: list[Any] = [text if text is None else data(text) for text in examples]
        return Change(name, kind, only[0], only[1], is_inherited)

    def _uses_a_change(self, pair: Pair) -> bool:
        graph = uses(self._rules)
        used = reachable([key for each in pair for key in graph[each]], graph.__getitem__)
        return any(self._pairs.get(key, pair) not in (pair, *self._same) for key in used)

    def _own_examples(self, pair: Pair) -> list[str | None] | None:
        """Those in which each rule that it uses has a text that both grammars take for that."""
        known = self._examples.pop(pair)
        pairs = set(self._pairs.values())
        for view in (pairs, (pairs - self._same) | self._opaque_same()):
            if not self._is_changed(pair):
                self._confirm(pair, self._compared(pair, view, _FEW_STATES), shares_texts=True)
        own, self._examples[pair] = self._examples[pair], known
        return own if own != [None, None] else None

    def _shared_text(self, pair: Pair) -> str:
        (old, new), (one, other) = self._sides, pair

        def texts() -> Iterator[str]:
            yield from (old.shortest_texts[one] or "", new.shortest_texts[other] or "")
            yield from old.cover(one)

        return next((t for t in texts() if old.accepts(one, t) and new.accepts(other, t)), "")

    def _is_inherited(self, pair: Pair) -> bool:
        others = set(self._pairs.values()) - self._same
        if not self._uses_a_change(pair):
            return False
        views = (others | self._same, others | self._opaque_same())
        return any(
            self._compared(pair, view, _FEW_STATES * 4, wants_one=True).is_same for view in views
        )

    def _decide(self, group: list[Pair]) -> None:
        """For rules that use each other, and else only rules that are decided."""
        usable = [pair for pair in group if self._unusable.isdisjoint(pair)]
        self._same.update(p for p in usable if are_identical(self._rules, p, self._identical))
        open_pairs = [pair for pair in usable if pair not in self._same]
        for _ in open_pairs[:2]:  # An example may lead to another rule's.
            for pair in open_pairs:
                self._inherit(pair)
        self._prove(self._undecided(open_pairs), _FEW_STATES)
        for pair in open_pairs:
            if pair not in self._same:
                self._search(pair)
                self._inherit(pair)
        for pair in self._undecided(open_pairs):
            self._inherit(pair)
        for pair in self._undecided(open_pairs):
            for side in (0, 1):
                self._try(pair, side, self._sides[side].cover(pair[side]))
        if self._undecided(open_pairs) and self._attempts_left:
            self._prove(self._undecided(open_pairs), _MANY_STATES)
            self._attempts_left -= 1 if self._undecided(open_pairs) else 0

    def _undecided(self, pairs: list[Pair]) -> list[Pair]:
        return [pair for pair in pairs if pair not in self._same and not self._is_changed(pair)]

    def _is_changed(self, pair: Pair) -> bool:
        return self._examples[pair] != [None, None]

    def _prove(self, pairs: list[Pair], most_states: int) -> None:
        assumed = {pair for pair in pairs if self._counting.isdisjoint(pair)}

        def holds(pair: Pair) -> bool:
            for view in (self._same | assumed, self._opaque_same() | assumed):
                found = self._compared(
                    pair, view, most_states, wants_one=most_states == _FEW_STATES
                )
                self._confirm(pair, found)
                # The next view has more states, so it helps only against a false difference.
                if self._is_changed(pair) or not any(found.only):
                    return found.is_same
            return False

        while failed := [pair for pair in pairs if pair in assumed and not holds(pair)]:
            assumed.difference_update(failed)
        self._same |= assumed

    def _search(self, pair: Pair) -> None:
        """Look for an example on each side, in ever more detail."""
        for view in (self._same, self._opaque_same(), set()):
            was_changed = self._is_changed(pair)
            found = self._compared(pair, view, _FEWEST_STATES if was_changed else _FEW_STATES)
            self._confirm(pair, found)
            unshown = [s for s in (0, 1) if self._examples[pair][s] is None and found.only[s]]
            if not unshown and self._is_changed(pair):
                return

    def _inherit(self, pair: Pair) -> None:
        """Try the examples of the rules that it uses, each in a text of its own."""
        for side in (0, 1):
            contexts = self._sides[side].contexts(pair[side], self._pairs)
            inner = ((a, self._examples[self._pairs[key]][side], b) for a, key, b in contexts)
            self._try(pair, side, (a + text + b for a, text, b in inner if text is not None))

    def _confirm(self, pair: Pair, found: Differences, *, shares_texts: bool = False) -> None:
        def spelt(side: int, ranges: Ranges) -> str:
            if ranges[0][0] <= LAST_CODE_POINT:
                return readable(intersection(ranges, ALL_CODE_POINTS))
            keys = self._pairs.get(self._symbols.names[ranges[0][0]])
            if keys and shares_texts:
                return self._shared_text(keys)
            return (keys and self._sides[side].shortest_texts[keys[side]]) or ""

        for side, paths in enumerate(found.only):
            self._try(pair, side, ("".join(spelt(side, each) for each in path) for path in paths))

    def _try(self, pair: Pair, side: int, texts: Iterable[str]) -> None:
        """Note the shortest text that only this side accepts."""
        mine, other, known = self._sides[side], self._sides[1 - side], self._examples[pair][side]
        for text in sorted(dict.fromkeys(texts), key=len)[:_MOST_TRIED]:
            if known is not None and len(known) <= len(text):
                return
            if other.rejects(pair[1 - side], text) and mine.accepts(pair[side], text):
                self._examples[pair][side] = text
                return

    def _compared(
        self, pair: Pair, opaque: set[Pair], most_states: int, *, wants_one: bool = False
    ) -> Differences:
        symbols = {key: self._symbols[each[0]] for each in sorted(opaque) for key in each}
        return differences(self._rules, pair, symbols, most_states, wants_one=wants_one)

    def _opaque_same(self) -> set[Pair]:
        """Those of the same rules that no automaton can spell out."""
        return {pair for pair in self._same if not self._nesting.isdisjoint(pair)}


def _by_unique_name(rules: CoreRules) -> dict[str, str]:
    """Core rules are left out: they are small, and grammars often spell them out."""
    named = [
        (rule.name.lower(), key) for key, rule in rules.items() if rule.origin is Origin.IMPORTED
    ]
    counts = Counter(name for name, _ in named)
    return {name: key for name, key in named if counts[name] == 1}
