"""Decides for each rule of two grammars whether it still accepts the same.

A proof takes the rules that are known to be the same as opaque symbols, which keeps the automata
small. It may also assume the very rules that it is proving: equal equations have equal solutions.
A difference counts only once an input shows it, that one parser accepts and the other rejects.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

from abnf_lark.change import Change, Kind
from abnf_lark.engine.alphabets import Objects, Text
from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import object_names, uses
from abnf_lark.model.characters import ALL_CODE_POINTS, LAST_CODE_POINT, intersection, readable
from abnf_lark.model.expressions import Ranges
from abnf_lark.model.graph import components, reachable
from abnf_lark.model.rules import CoreRules, LinkedRules, Origin, Rule
from abnf_lark.read.regex import read_regex
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.tools.diff.products import Differences, Pair, are_identical, differences
from abnf_lark.tools.diff.sides import Side, Symbols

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
    alphabet, symbols = Objects(objects) if old.root.dialect.reads_objects else Text(), Symbols()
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
    alphabet, symbols = Text(), Symbols()
    rule = Side("old ", _rules_of(linked), alphabet, symbols, limits, linked)
    regex = Side("new ", {name: Rule(name, read_regex(pattern))}, alphabet, symbols, limits)
    return _Comparison(rule, regex, symbols, [name]).changes([name])[0]


def _rules_of(linked: Linked) -> LinkedRules:
    return linked.spaced(linked.rules, linked.rules)


class _Comparison:
    def __init__(self, old: Side, new: Side, symbols: Symbols, names: Iterable[str]) -> None:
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
